package unravel.views;

/** A view that knows who holds it. Its locks cannot tell, since other views take them too. */
final class Tracked extends View {
    private final View view;
    private final Holders holders = new Holders();

    Tracked(View view) {
        this.view = view;
    }

    @Override
    public boolean isHeld() {
        return holders.contains(ThreadIds.current());
    }

    @Override
    void take() {
        view.take();
        enter();
    }

    @Override
    boolean tryTake() {
        boolean isTaken = view.tryTake();
        if (isTaken) enter();
        return isTaken;
    }

    @Override
    void give() {
        leave();
        view.give();
    }

    private void enter() {
        holders.add(ThreadIds.current());
    }

    private void leave() {
        holders.remove(ThreadIds.current());
    }

    @Override
    void announceTaken(boolean wasTried) {
        view.announceTaken(wasTried);
    }

    @Override
    void announceGiven() {
        view.announceGiven();
    }
}
