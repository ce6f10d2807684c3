package java.lang;

import static java.lang.UnravelAgent.UNSAFE;
import static java.lang.UnravelFilter.ELEMENTS;
import static java.lang.UnravelFilter.READ_DONE;
import static java.lang.UnravelFilter.SPAN_BITS;

import jdk.internal.vm.annotation.DontInline;
import jdk.internal.vm.annotation.ForceInline;

/**
 * The state that probes keep in a local variable while a loop runs. It is 0 when the loop begins. Its top bits are
 * those of the span, so it lapses when the thread synchronises.
 *
 * <p>Reads of the same variable each time share a state, with a bit for each that the filter wants no more of.
 * An access that steps through an array has its own, which holds until the end of a block of 16 elements: the
 * address of the count of a run to extend, or 0 if the filter wants none of the block.
 */
final class UnravelLoops {
    /** A shorter run stays with the filter, or a short loop that is repeated would be recorded every time. */
    private static final int RUN_BEFORE_LENDING = 8;

    private UnravelLoops() {}

    @ForceInline
    static boolean knows(UnravelLog log, long state, int bit) {
        return (state & (SPAN_BITS | 1L << bit)) == (log.span | 1L << bit);
    }

    // These run about once a loop, and inlining them would only slow its compilation.

    @DontInline
    static long read(UnravelLog log, int site, Object object, long state, int bit) {
        if (UnravelProbes.isRedundant(object, log, site, READ_DONE)) return learn(log, state, bit);
        UnravelAccesses.field(log, site, object, false);
        return state;
    }

    @DontInline
    static long readStatic(UnravelLog log, int site, long state, int bit) {
        if (UnravelProbes.isRedundantStatic(log, site, READ_DONE)) return learn(log, state, bit);
        UnravelAccesses.staticField(log, site, false);
        return state;
    }

    @DontInline
    static long readElement(UnravelLog log, int site, Object array, int index, long state, int bit) {
        if (UnravelProbes.isRedundantElement(array, index, log, site, READ_DONE)) return learn(log, state, bit);
        UnravelArrays.element(log, site, array, index, false);
        return state;
    }

    private static long learn(UnravelLog log, long state, int bit) {
        return ((state & SPAN_BITS) == log.span ? state : log.span) | 1L << bit;
    }

    /** Returns false if the access needs {@link #step}. */
    @ForceInline
    static boolean stepsQuickly(UnravelLog log, long state, int index) {
        if ((state & SPAN_BITS) != log.span || (index & 15) == 0) return false;
        long count = state & ~SPAN_BITS;
        if (count != 0) UNSAFE.putIntUnaligned(null, count, UNSAFE.getIntUnaligned(null, count, false) + 1, false);
        return true;
    }

    /** Returns the next state. Only whole blocks are begun, so no index in one is out of bounds. */
    @DontInline
    static long step(UnravelLog log, int site, Object array, int index, boolean isWrite, long state) {
        if (array == null || log.isOff) return 0;
        UnravelEntry entry = UnravelArrays.entry(log, site, array);
        if ((index & 15) == 0 && index >= 0 && log.runs != null && !log.needsAttention) {
            UnravelArrays.Run run = log.runs[site & UnravelLog.ARRAY_MASK];
            long block = entry.firstBlock + (index >>> 4);
            boolean isOurs = run != null && run.array == entry.id && run.span == log.spanCount && run.countAddress != 0;
            // A race on what the loop took to be constant can make it jump.
            boolean wasLent = isOurs && run.isLent && state == (log.span | run.countAddress)
                && UNSAFE.getIntUnaligned(null, run.countAddress, false) - run.count == index - 1 - run.index;
            if (wasLent) log.admitAll(ELEMENTS, block - 1, isWrite);
            if (index <= entry.length - 16) {
                if (log.hasAll(ELEMENTS, block, isWrite)) return log.span;
                boolean canBeLent = isOurs && !run.isLent && run.sites == UnravelArrays.sites(log, site)
                    && run.stride == 1 && run.index == index - 1 && run.count >= RUN_BEFORE_LENDING;
                if (wasLent || canBeLent) {
                    run.isLent = true;
                    stepsQuickly(log, log.span | run.countAddress, 1);
                    return log.span | run.countAddress;
                }
            }
        }
        UnravelArrays.elementOf(log, site, entry, index, isWrite);
        return 0;
    }
}
