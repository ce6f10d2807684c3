package unravel.views;

/** One way of holding one lock. */
final class Mode extends View {
    private final ViewLock lock;
    private final int group, groups;

    Mode(ViewLock lock, int group, int groups) {
        this.lock = lock;
        this.group = group;
        this.groups = groups;
    }

    @Override
    void take() {
        if (group == ViewLock.EXCLUSIVE) requested(lock);
        else requestedShared(lock);
        lock.lock(group);
    }

    @Override
    boolean tryTake() {
        return lock.tryLock(group);
    }

    @Override
    void give() {
        lock.unlock(group);
    }

    @Override
    void announceTaken(boolean wasTried) {
        if (group == ViewLock.EXCLUSIVE) {
            if (wasTried) tried(lock);
            else locked(lock);
            return;
        }
        if (wasTried) triedShared(lock);
        else lockedShared(lock);
        // A trace has one shared mode, so the order between groups is shown as messages.
        for (int other = 0; other < groups; other++) {
            if (other != group) followsGroup(lock, other);
        }
    }

    @Override
    void announceGiven() {
        if (group == ViewLock.EXCLUSIVE) {
            unlocked(lock);
            return;
        }
        if (groups > 1) leavesGroup(lock, group);
        unlockedShared(lock);
    }

    // The recorder turns calls of these into events.

    private static void requested(ViewLock lock) {}

    private static void requestedShared(ViewLock lock) {}

    private static void locked(ViewLock lock) {}

    private static void lockedShared(ViewLock lock) {}

    private static void tried(ViewLock lock) {}

    private static void triedShared(ViewLock lock) {}

    private static void unlocked(ViewLock lock) {}

    private static void unlockedShared(ViewLock lock) {}

    private static void followsGroup(ViewLock lock, int group) {}

    private static void leavesGroup(ViewLock lock, int group) {}
}
