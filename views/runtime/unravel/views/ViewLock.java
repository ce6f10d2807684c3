package unravel.views;

import java.lang.invoke.MethodHandles;
import java.lang.invoke.VarHandle;
import java.util.Objects;
import java.util.concurrent.locks.LockSupport;
import java.util.concurrent.locks.ReentrantLock;

/**
 * The lock of one clique of incompatible views. Any number of threads of one <em>group</em> may hold it, or one
 * thread exclusively. With no groups it is a mutex, and with one a read-write lock.
 *
 * <p>A thread joins the group that the lock is open to by marking a stripe of its own, so readers share no cache line
 * that is written. Everything else happens under {@code gate}: a writer holds that, closes the lock and waits for the
 * stripes to empty. No monitor is used, so a virtual thread that waits is not pinned.
 *
 * <p>A thread that holds it may take it in any other mode too, and then waits to be the only holder.
 */
public final class ViewLock {
    static final int EXCLUSIVE = -1;

    /** Most holds end sooner than a thread can be parked and woken. */
    private static final int SPINS = Runtime.getRuntime().availableProcessors() > 1 ? 1 << 9 : 0;
    private static final long FIRST_PATIENCE_NANOS = 2_000_000;

    private static final VarHandle STATE = Fields.handle(MethodHandles.lookup(), "state", int.class);
    private static final VarHandle DRAINER = Fields.handle(MethodHandles.lookup(), "drainer", Thread.class);

    private final int groups;
    private final ReentrantLock gate;
    private final Holders sharers;
    /** The group of all the sharers, complemented while the lock is closed. Only the gate's holder changes it. */
    private int state;
    /** The gate's holder, while it is parked until the sharers have left. */
    private Thread drainer;

    /** {@code groups} is how many views of the clique are compatible with themselves. */
    public ViewLock(int groups) {
        this.groups = groups;
        // Fair, so that stepping aside lets the queue through. Every other attempt barges first.
        gate = new ReentrantLock(groups > 0);
        sharers = groups > 0 ? new Holders() : null;
    }

    public View exclusive() {
        return new Mode(this, EXCLUSIVE, groups);
    }

    /** Groups count from 0. */
    public View shared(int group) {
        return new Mode(this, Objects.checkIndex(group, groups), groups);
    }

    void lock(int group) {
        if (groups == 0) gate.lock();
        else if (!joinIfOpen(group)) lockSlowly(group, true);
    }

    boolean tryLock(int group) {
        return groups == 0 ? gate.tryLock() : joinIfOpen(group) || lockSlowly(group, false);
    }

    void unlock(int group) {
        if (group == sharingGroup() && groups > 0 && leave(ThreadIds.current())) return;
        if (groups > 0 && gate.getHoldCount() == 1) STATE.setRelease(this, sharingGroup());
        gate.unlock();
    }

    private boolean joinIfOpen(int group) {
        if (group == EXCLUSIVE || state() != group) return false;
        long self = ThreadIds.current();
        sharers.add(self);
        // Closing writes the state and then reads the stripes, so one side sees the other.
        if (state() == group) return true;
        leave(self);
        return false;
    }

    private boolean leave(long self) {
        if (!sharers.remove(self)) return false;
        Thread waiting = (Thread) DRAINER.getVolatile(this);
        if (waiting != null) LockSupport.unpark(waiting);
        return true;
    }

    private boolean lockSlowly(int group, boolean waits) {
        long self = ThreadIds.current();
        if (group != EXCLUSIVE && sharers.contains(self)) {
            if (group == sharingGroup()) {
                sharers.add(self);
                return true;
            }
            // Being in two groups excludes everyone.
            group = EXCLUSIVE;
        }
        if (gate.isHeldByCurrentThread()) return gate.tryLock();
        for (int spins = 0; gate.isLocked() || !gate.tryLock(); spins++) {
            if (joinIfOpen(group)) return true;
            if (!waits) return false;
            if (spins == SPINS) {
                gate.lock();
                break;
            }
            Thread.onSpinWait();
        }
        // Those whom a waiting writer holds back may be what the sharers are waiting for. So it steps aside now and
        // then, and only held views can deadlock. Its patience doubles, so that it cannot starve.
        long patience = waits ? FIRST_PATIENCE_NANOS : 0;
        while (state() != group && !drain(self, patience)) {
            STATE.setVolatile(this, sharingGroup());
            gate.unlock();
            if (!waits) return false;
            gate.lock();
            patience *= 2;
        }
        if (group != EXCLUSIVE) {
            sharers.add(self);
            STATE.setVolatile(this, group);
            gate.unlock();
        }
        return true;
    }

    /** Closes the lock, and says whether all other sharers left in time. */
    private boolean drain(long self, long patience) {
        STATE.setVolatile(this, ~state());
        for (int spins = 0; spins <= SPINS; spins++) {
            if (sharers.hasNoneBut(self)) return true;
            Thread.onSpinWait();
        }
        long deadline = System.nanoTime() + patience;
        boolean wasInterrupted = false;
        DRAINER.setVolatile(this, Thread.currentThread());
        try {
            for (long left = patience; !sharers.hasNoneBut(self); left = deadline - System.nanoTime()) {
                if (left <= 0) return false;
                LockSupport.parkNanos(this, left);
                wasInterrupted |= Thread.interrupted();
            }
            return true;
        } finally {
            DRAINER.setVolatile(this, (Thread) null);
            if (wasInterrupted) Thread.currentThread().interrupt();
        }
    }

    private int state() {
        return (int) STATE.getVolatile(this);
    }

    private int sharingGroup() {
        int now = state();
        return now < 0 ? ~now : now;
    }
}
