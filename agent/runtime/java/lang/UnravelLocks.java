package java.lang;

import static java.lang.UnravelEncoder.ABSENT;

import jdk.internal.vm.annotation.DontInline;

/**
 * The locks that one thread holds, and their events.
 *
 * <p>An acquire is timed inside the lock. A release needs no time: a reader places it at the thread's last
 * one, which is before the next holder's. So a release may be written after the lock has been let go.
 */
final class UnravelLocks {
    static final int MONITOR = 0, EXCLUSIVE = 1, SHARED = 2;

    /** For a hold that does not end with any frame of the shadow stack. */
    static final int NO_FRAME = -1;

    /** A thread that takes locks and leaves it to others to release them must not fill the heap. */
    private static final int MAX_HOLDS = 1 << 20;

    private static final class Hold {
        /** Null for a class's monitor and for an explicit lock. */
        Object object;
        /** 0 while the hold is quiet: not written, because nothing has happened inside it. */
        long id;
        int mode, frame;
    }

    private static final Hold[] NONE = {};

    private final UnravelLog log;
    private Hold[] holds = NONE;
    int count;
    /** The monitor that the thread has begun to wait on, until its wake has been written. */
    private long waitingOn;
    private boolean hasQuietHolds;

    UnravelLocks(UnravelLog log) {
        this.log = log;
    }

    void acquired(int site, Object object, long id, int type, int mode, int frame, boolean tried) {
        log.readsOptimistically = false;
        if (!log.readyAt(site)) return;
        Hold hold = nextHold();
        writeOpaque();
        log.out.time(true);
        log.out.sync((tried ? UnravelEncoder.TRY_ACQUIRE : UnravelEncoder.ACQUIRE) | mode, id, type);
        hold.object = object;
        hold.id = id;
        hold.mode = mode;
        hold.frame = frame;
        count++;
        log.synchronised();
    }

    /** For a lock of the JDK's own, which must order nothing unless the program's code runs under it. */
    void acquiredQuietly(Object object, int mode) {
        Hold hold = nextHold();
        hold.object = object;
        hold.id = 0;
        hold.mode = mode;
        hold.frame = NO_FRAME;
        count++;
        hasQuietHolds = log.needsAttention = true;
        log.beginSpan();
    }

    /** Only a thread that holds a lock can be part of a deadlock. */
    void blocking(long id, int type, int mode) {
        if (count > 0 && find(id, mode) < 0 && log.readyAt(UnravelLog.NO_SITE)) {
            log.out.sync(UnravelEncoder.BLOCKED | mode, id, type);
        }
    }

    /** The latest hold of this object, or -1. */
    int find(Object object, int mode) {
        int index = count - 1;
        while (index >= 0 && (holds[index].object != object || holds[index].mode != mode)) index--;
        return index;
    }

    int find(long id, int mode) {
        int index = count - 1;
        while (index >= 0 && (holds[index].id != id || holds[index].mode != mode)) index--;
        return index;
    }

    long idAt(int index) {
        return holds[index].id;
    }

    /** Returns false if the thread was not known to hold it. */
    boolean released(int site, Object object, int mode) {
        int index = find(object, mode);
        if (index >= 0 && holds[index].id == 0) {
            remove(index);
            return true;
        }
        // Catching up may release monitors whose frames have ended, so look again after it.
        if (index < 0 || !log.readyAt(site) || (index = find(object, mode)) < 0) return false;
        release(index);
        return true;
    }

    /** An explicit lock may have been taken by another thread. */
    void released(long id, int mode) {
        if (!log.readyAt(UnravelLog.NO_SITE)) return;
        int index = find(id, mode);
        if (index >= 0) {
            release(index);
        } else {
            log.out.time(true);
            log.out.sync(UnravelEncoder.RELEASE | mode, id, ABSENT);
            log.synchronised();
        }
    }

    /** Synchronized methods end this way, and so do blocks whose exit a stack overflow hid. */
    @DontInline
    void releaseMonitorsFrom(int frame) {
        for (int index = count - 1; index >= 0; index--) {
            if (holds[index].frame == NO_FRAME) continue;
            if (holds[index].frame < frame) return;
            log.out.popTo(holds[index].frame + 1);
            release(index);
        }
    }

    /** Returns false if the thread does not hold the lock, and so is about to fail. */
    boolean waiting(long id, int mode) {
        if (id == waitingOn || find(id, mode) < 0 || !log.readyAt(UnravelLog.NO_SITE)) return false;
        writeOpaque();
        log.out.sync(UnravelEncoder.WAIT | mode, id, ABSENT);
        if (mode == MONITOR) {
            // No probe runs if the wait throws, so the wake is left to whichever comes next.
            waitingOn = id;
            log.needsAttention = true;
        }
        log.synchronised();
        return true;
    }

    void woke(long id, int mode) {
        log.out.time(true);
        log.out.sync(UnravelEncoder.WAKE | mode, id, ABSENT);
        waitingOn = 0;
        log.synchronised();
    }

    void wakeIfWaiting() {
        if (waitingOn != 0) woke(waitingOn, MONITOR);
    }

    boolean isWaiting() {
        return waitingOn != 0;
    }

    void writeQuietHolds() {
        if (!hasQuietHolds) return;
        for (int index = 0; index < count; index++) {
            Hold hold = holds[index];
            if (hold.id != 0) continue;
            UnravelType type = UnravelType.of(log, hold.object.getClass());
            long id = UnravelObjects.idOf(log, hold.object, type);
            log.out.time(true);
            log.out.sync(UnravelEncoder.ACQUIRE | hold.mode, id, type.id);
            hold.id = id;
            log.ranOpaqueCode = true;
            log.syncCount++;
        }
        hasQuietHolds = false;
    }

    private void release(int index) {
        writeOpaque();
        log.out.sync(UnravelEncoder.RELEASE | holds[index].mode, holds[index].id, ABSENT);
        remove(index);
        log.synchronised();
    }

    private void remove(int index) {
        Hold spare = holds[index];
        spare.object = null;
        count--;
        for (int later = index; later < count; later++) holds[later] = holds[later + 1];
        holds[count] = spare;
    }

    private void writeOpaque() {
        if (log.ranOpaqueCode && count > 0) log.out.event(UnravelEncoder.OPAQUE, ABSENT, ABSENT);
        log.ranOpaqueCode = false;
    }

    private Hold nextHold() {
        if (count == MAX_HOLDS) remove(0);
        if (count == holds.length) {
            Hold[] larger = new Hold[2 * count + 2];
            System.arraycopy(holds, 0, larger, 0, count);
            holds = larger;
        }
        if (holds[count] == null) holds[count] = new Hold();
        return holds[count];
    }
}
