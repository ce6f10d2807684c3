package unravel.views;

/**
 * One view of one object: the locks that it stands for, each in its mode.
 *
 * <p>Classes that {@code unravel views build} wrote call the public members of this package, so those never change.
 *
 * <p>The recorder knows this package only by {@code views.models}, and an acquire is announced once it has succeeded.
 * So a trace shows locks being taken, and neither their workings nor the attempts that backed off.
 */
public abstract class View implements AutoCloseable {
    /** Excludes nothing. */
    public static final View NONE = new Together(new View[0]);

    View() {}

    /** All of these at once. A thread never holds one while it waits for another. */
    public static View of(View... parts) {
        return parts.length == 1 ? parts[0] : new Together(parts.clone());
    }

    /** The same view, able to answer {@link #isHeld}. */
    public final View tracked() {
        return new Tracked(this);
    }

    /** Whether this thread holds it. Only a {@link #tracked} view knows; any other says no. */
    public boolean isHeld() {
        return false;
    }

    /** Waits, uninterruptibly, until no other thread holds an incompatible view. It is re-entrant. */
    public final View acquire() {
        take();
        announceTaken(false);
        return this;
    }

    /** Does not wait. It may fail while another thread is only trying for an incompatible view. */
    public final boolean tryAcquire() {
        boolean isTaken = tryTake();
        if (isTaken) announceTaken(true);
        return isTaken;
    }

    /** Undoes one acquire by this thread. */
    @Override
    public final void close() {
        announceGiven();
        give();
    }

    abstract void take();

    abstract boolean tryTake();

    abstract void give();

    abstract void announceTaken(boolean wasTried);

    abstract void announceGiven();
}
