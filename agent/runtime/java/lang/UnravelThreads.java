package java.lang;

import static java.lang.UnravelAgent.UNSAFE;

import jdk.internal.vm.annotation.DontInline;
import jdk.internal.vm.annotation.ForceInline;

/**
 * Finds the current thread's log, and records threads starting, ending and being joined.
 *
 * <p>Logs are in a table by thread id. A {@code ThreadLocal} would be wiped by some pools, and a field in
 * {@code Thread} can be added only at the price of class data sharing.
 */
final class UnravelThreads {
    private static final int MASK = (1 << 15) - 1;
    private static final UnravelLog[] LOGS = new UnravelLog[MASK + 1];
    private static final UnravelSpinLock LOCK = new UnravelSpinLock();

    /** {@code getId} can be overridden. */
    private static final long ID = UNSAFE.objectFieldOffset(Thread.class, "tid");

    /** Some pools rename a thread for each task. */
    private static final int MAX_RENAMES = 4;

    private UnravelThreads() {}

    @ForceInline
    static long idOf(Thread thread) {
        return UNSAFE.getLong(thread, ID);
    }

    @ForceInline
    static UnravelLog current() {
        long id = idOf(Thread.currentThread());
        UnravelLog first = LOGS[(int) id & MASK];
        return first != null && first.thread == id ? first : findOrCreate(id);
    }

    @ForceInline
    static UnravelLog currentOrOff() {
        long id = idOf(Thread.currentThread());
        UnravelLog first = LOGS[(int) id & MASK];
        return first != null && first.thread == id ? first : UnravelLog.OFF;
    }

    /** Null if the thread has not recorded anything. */
    static UnravelLog existing() {
        long id = idOf(Thread.currentThread());
        UnravelLog log = LOGS[(int) id & MASK];
        while (log != null && log.thread != id) log = log.next;
        return log;
    }

    /** The JDK works for the program in a method that traced code called, or on an object that it handled. */
    static UnravelLog currentIfCalledByProgram(Object receiver, int entry) {
        UnravelLog log = existing();
        if (log != null && log.depth > 0 && log.depth <= log.sites.length) {
            int call = log.sites[log.depth - 1];
            if (call >= 0 && UnravelSites.mayCall(call, entry)) {
                log.sites[log.depth - 1] |= UnravelLog.ANSWERED;
                return log;
            }
        }
        return receiver != null && UnravelObjects.isHandled(log, receiver) ? current() : UnravelLog.OFF;
    }

    static void starting(UnravelLog log, Thread child) {
        UnravelReferences.link(log, null, child, UnravelLog.NO_SITE);
        if (!log.readyAt(UnravelLog.NO_SITE)) return;
        log.out.time(true);
        log.out.event(UnravelEncoder.START, idOf(child), UnravelEncoder.ABSENT);
        log.synchronised();
    }

    /** Unlike {@code isAlive}, this tells a thread that has ended from one that has not started. */
    static boolean isLeaving(Thread thread) {
        return thread.getThreadGroup() == null;
    }

    static void joined(UnravelLog log, Thread other) {
        log.muted++;
        try {
            if (other.isAlive() || !log.readyAt(UnravelLog.NO_SITE)) return;
        } finally {
            log.muted--;
        }
        log.out.time(true);
        log.out.event(UnravelEncoder.JOIN, idOf(other), UnravelEncoder.ABSENT);
        log.synchronised();
    }

    static void renamed(Thread thread) {
        UnravelLog log = thread == Thread.currentThread() ? existing() : null;
        if (log == null || log.renames++ < MAX_RENAMES) name(thread);
    }

    static void ending(Thread thread) {
        UnravelLog log = thread == Thread.currentThread() ? existing() : null;
        if (log == null) return;
        if (log.out.position != 0 && log.catchUp()) {
            log.out.event(UnravelEncoder.END, UnravelEncoder.ABSENT, UnravelEncoder.ABSENT);
        }
        UnravelAgent.reportLosses();
        log.isOff = log.needsAttention = true;
        log.freeTable();
        int bucket = (int) log.thread & MASK;
        LOCK.lock();
        try {
            // Its own link stays, for a thread that is walking the bucket.
            if (LOGS[bucket] == log) LOGS[bucket] = log.next;
            for (UnravelLog other = LOGS[bucket]; other != null; other = other.next) {
                if (other.next == log) other.next = log.next;
            }
        } finally {
            LOCK.held = 0;
        }
    }

    @DontInline
    private static UnravelLog findOrCreate(long id) {
        // A native thread that attaches has no id until its Thread is constructed.
        UnravelLog log = id == 0 ? UnravelLog.OFF : existing();
        if (log != null) return log;
        UnravelHeap.beforeAllocating();
        log = new UnravelLog(id);
        name(Thread.currentThread());
        LOCK.lock();
        try {
            log.next = LOGS[(int) id & MASK];
            UNSAFE.storeFence();
            LOGS[(int) id & MASK] = log;
        } finally {
            LOCK.held = 0;
        }
        return log;
    }

    private static void name(Thread thread) {
        boolean isVirtual = thread.getClass().getName().equals("java.lang.VirtualThread");
        UnravelAgent.nameThread(idOf(thread), thread.getName(), isVirtual);
    }
}
