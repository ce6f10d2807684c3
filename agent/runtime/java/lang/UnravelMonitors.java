package java.lang;

import static java.lang.UnravelLocks.MONITOR;

/** Turns what happens to an object's monitor into lock events. */
final class UnravelMonitors {
    private UnravelMonitors() {}

    /** {@code lock} is null for the class of {@code site}. */
    static void entered(UnravelLog log, Object lock, int site) {
        if (log.isOff) return;
        UnravelType type = typeOf(log, lock == null ? Class.class : lock);
        long id = lock != null ? UnravelObjects.idOf(log, lock, type)
            : UnravelType.withId(UnravelSites.type(UnravelSites.ofClass(log, site, true))).object;
        int frame = log.depth <= log.sites.length ? log.depth - 1 : UnravelLocks.NO_FRAME;
        log.locks.acquired(site, lock, id, type.id, MONITOR, frame, false);
    }

    static void exited(UnravelLog log, Object lock, int site) {
        if (log.isOff) return;
        if (!log.locks.released(site, lock, MONITOR) && log.depth <= log.blindFrom) log.blindFrom = Integer.MAX_VALUE;
    }

    /** A thread-safe class of the JDK has taken a monitor that the program can take too. */
    static void enteredInJdk(UnravelLog log, Object lock) {
        UnravelType type = typeOf(log, lock);
        long id = UnravelObjects.idOf(log, lock, type);
        log.locks.acquired(UnravelLog.NO_SITE, lock, id, type.id, MONITOR, UnravelLocks.NO_FRAME, false);
        log.ranOpaqueCode = true;
    }

    static void waiting(Object lock) {
        UnravelLog log = UnravelThreads.existing();
        if (log == null || log.isOff || lock == null || log.locks.count == 0) return;
        long id = heldId(log, lock);
        if (id != 0) log.locks.waiting(id, MONITOR);
    }

    static void notifying(UnravelLog log, Object lock) {
        long id = lock == null || log.isOff ? 0 : heldId(log, lock);
        if (id != 0) UnravelChannels.signal(log, UnravelLog.NO_SITE, true, UnravelChannels.NOTIFY, id, 0);
    }

    static void contending(Object lock) {
        UnravelLog log = UnravelThreads.existing();
        if (log == null || log.isOff || log.locks.count == 0 || log.locks.isWaiting()) return;
        // A monitor without an id has never been taken by traced code, so its holder is unknown anyway.
        long id = UnravelObjects.existingId(log, lock);
        if (id != 0) log.locks.blocking(id, typeOf(log, lock).id, MONITOR);
    }

    /** 0 if the trace does not show the thread holding it. */
    private static long heldId(UnravelLog log, Object lock) {
        int index = log.locks.find(lock, MONITOR);
        if (index < 0 && lock instanceof Class) index = log.locks.find(UnravelObjects.idOf(log, lock), MONITOR);
        return index < 0 ? 0 : log.locks.idAt(index);
    }

    private static UnravelType typeOf(UnravelLog log, Object lock) {
        // So that a report can say which class's lock it is.
        if (lock instanceof Class<?> mirror && mirror != Class.class) UnravelType.describe(log, mirror);
        return UnravelType.of(log, lock.getClass());
    }
}
