package java.lang;

import static java.lang.UnravelAgent.UNSAFE;

import jdk.internal.vm.annotation.ForceInline;
import jdk.internal.vm.annotation.Stable;

/**
 * Counts the first calls of each method. Each of them begins a span, so that the trace shows what the method
 * does even to variables that its caller has just used. A span for every call would undo folding.
 */
final class UnravelFirstCalls {
    private static final int CALLS = 255;

    /** Kept after each such call begins, repeats too. No probe marks its end, so these stand for what follows it. */
    static final int UNFOLDED_ACCESSES = 32;

    /** Methods whose sites agree in these bits share a count. */
    private static final int SITE_MASK = (1 << 18) - 1;

    /** Threads race on these, and so allow a few calls more. */
    private static final long COUNTS = UnravelFilter.zeroed(SITE_MASK + 1);

    /** The JIT treats a true entry as a constant, so compiled code does not test it. */
    @Stable private static final boolean[] ARE_OVER = new boolean[SITE_MASK + 1];

    private UnravelFirstCalls() {}

    @ForceInline
    static boolean areOver(int site) {
        return ARE_OVER[site & SITE_MASK];
    }

    /** Returns whether this call is one of them. */
    static boolean count(int site) {
        if (areOver(site)) return false;
        int calls = (UNSAFE.getByte(COUNTS + (site & SITE_MASK)) & 0xFF) + 1;
        UNSAFE.putByte(COUNTS + (site & SITE_MASK), (byte) calls);
        if (calls >= CALLS) ARE_OVER[site & SITE_MASK] = true;
        return true;
    }
}
