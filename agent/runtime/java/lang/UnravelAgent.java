package java.lang;

import jdk.internal.misc.Unsafe;
import jdk.internal.vm.annotation.DontInline;

/** The native half of the recorder, and the global clock. A native that fails returns 0, -1 or null. */
final class UnravelAgent {
    static {
        registerNatives();
    }

    static final Unsafe UNSAFE = Unsafe.getUnsafe();

    /** Whether every access is kept. */
    static final boolean FULL = setting(0) != 0;

    private static final long CLOCK = setting(1);
    private static final long LOST_EVENTS = setting(2);

    /** Why a probe last gave up, until that has been reported. Threads race on it, and so undercount. */
    static Throwable failure;
    private static boolean hasReportedFault;

    private UnravelAgent() {}

    /** A time after every time taken so far. Even. */
    static long tick() {
        return UNSAFE.getAndAddLong(null, CLOCK, 2) + 2;
    }

    /** A time after every tick so far and before the next. Odd. */
    static long now() {
        return UNSAFE.getLongVolatile(null, CLOCK) + 1;
    }

    @DontInline
    static void reportLosses() {
        Throwable cause = failure;
        if (cause == null) return;
        if (cause instanceof VirtualMachineError || cause == UnravelHeap.FULL) {
            if (cause instanceof OutOfMemoryError) UnravelHeap.exhausted();
            UNSAFE.getAndAddLong(null, LOST_EVENTS, 1);
            failure = null;
            return;
        }
        failure = null;
        if (hasReportedFault) return;
        hasReportedFault = true;
        StackTraceElement[] stack = cause.getStackTrace();
        noteFault(stack.length == 0 ? cause.getClass().getName() : cause.getClass().getName() + " at " + stack[0]);
    }

    private static native void registerNatives();

    private static native long setting(int which);

    /** The address of {@code size} zeroed bytes in the trace, or 0 once recording has ended. */
    static native long chunk(long thread, int size);

    static native void nameThread(long thread, String name, boolean isVirtual);

    /** Ends the recording for good, because ids or another resource ran out. */
    static native void giveUp(String reason);

    private static native void noteFault(String description);

    /** Lets other threads run. Unlike {@code Thread.yield} it never unmounts a virtual thread. */
    static native void pause();

    /** Null if the class is to stay as it is. */
    static native byte[] rewrite(ClassLoader loader, byte[] hiddenClass);

    // Sites. The bits of these answers are named in UnravelSites.

    static native long describeSite(int site);

    /** The class of the innermost frame that is not the recorder's. */
    static native Class<?> caller();

    /** The class through which a site names its field, or null if that is the site's own. */
    static native String fieldOwner(int site);

    static native boolean declaresField(int site, int type);

    static native long bindField(int site, int type);

    // Classes. The bits of these answers are named in UnravelType.

    /** Its id, traits, family and number of instance fields. */
    static native long[] describeClass(Class<?> type, long object);

    /** For each method that the class declares, the bit that the id of its name selects. */
    static native long methodNames(Class<?> type);

    /** The first character of the descriptor of an instance field that the class declares, or 0. */
    static native int fieldKind(Class<?> type, String name);

    /** The name of a class's static or instance field, counting those from 0, or null past the last. */
    static native String fieldName(int type, boolean isStatic, int index);

    /** The id of the field that {@link #fieldName} names. */
    static native int fieldId(int type, boolean isStatic, int index);

    // Models

    /** The numbers of a rule, in the order of UnravelRule's fields. */
    static native long[] describeRule(int rule);

    /** A step of one of a rule's paths, or null past the last. */
    static native String ruleField(int rule, int path, int step);

    /** A field that the models name for a class, in one of the roles in UnravelType, or null. */
    static native String modelField(Class<?> type, int role);

    /** What a method, by the id of its name, does to an object of an unsafe family. */
    static native int use(int family, int name);
}
