package java.lang;

import static java.lang.UnravelAgent.UNSAFE;
import static java.lang.UnravelFilter.ELEMENTS;
import static java.lang.UnravelFilter.READ_DONE;
import static java.lang.UnravelFilter.SPAN_BITS;
import static java.lang.UnravelFilter.WRITE_DONE;

import jdk.internal.vm.annotation.DontInline;
import jdk.internal.vm.annotation.ForceInline;
import jdk.internal.vm.annotation.Stable;

/**
 * Accesses that share a probe, in folded detail. They have consecutive sites, and the rewriter's {@code batches.rs}
 * describes their shape. One look at the filter rules out all those to one object. Failing that, each is recorded as
 * its own probe would have done, up to the first that is going to throw.
 */
final class UnravelBatches {
    private static final int SECOND_READ = 4, DONE_BITS = 0x3333_3333;

    /** In place of where a holder's entry is, if no one entry covers its fields. */
    private static final long SCATTERED = -1;

    private static final int PAGE_BITS = 9, PAGE_MASK = (1 << PAGE_BITS) - 1;

    /**
     * Two numbers for each holder, at the batch's site plus the holder's number: the offset of its id with its group
     * in the low byte, and the filter's bits for its accesses. The JIT treats them as constants.
     */
    @Stable private static final long[][] PAGES = new long[1 << 26 - PAGE_BITS][];

    private UnravelBatches() {}

    /** 0 if the filter wants none of the accesses to this holder. */
    @ForceInline
    static long lacks(UnravelLog log, int key, Object holder) {
        long[] page = PAGES[key >>> PAGE_BITS];
        if (page == null || holder == null) return 1;
        long where = page[2 * (key & PAGE_MASK)], bits = page[2 * (key & PAGE_MASK) + 1];
        return where <= 0 || bits == 0 ? 1 : log.lacks((int) where & 0xFF, UNSAFE.getLong(holder, where >>> 8), bits);
    }

    /** A log whose filter lacks everything, if the thread's own is not at hand or the call must be counted. */
    @ForceInline
    static UnravelLog logOfLeaf(int site) {
        return UnravelFirstCalls.areOver(site) ? UnravelThreads.currentOrOff() : UnravelLog.OFF;
    }

    @DontInline
    static void fields(UnravelLog log, int site, Object first, Object second, Object third, int shape) {
        if (log.isOff) return;
        for (int members = shape, at = site; members != 0; members >>>= 3, at++) {
            Object holder = (members & 6) == 2 ? first : (members & 6) == 4 ? second : third;
            if (holder == null) return;
            UnravelAccesses.field(log, at, holder, (members & 1) != 0);
        }
        long[] page = PAGES[site >>> PAGE_BITS];
        if ((page == null || page[2 * (site & PAGE_MASK)] == 0) && !log.isOff) {
            // The first holder's numbers show that all are there, so they go in last.
            for (int holder = third != null ? 2 : second != null ? 1 : 0; holder >= 0; holder--) describe(site, shape, holder);
        }
    }

    /** The method has no frame, so it is given one for as long as this takes. */
    @DontInline
    static void fieldsInLeaf(int site, Object first, Object second, Object third, int shape) {
        UnravelLog log = UnravelThreads.current();
        int frame = log.enter(site);
        try {
            fields(log, site, first, second, third, shape);
        } finally {
            log.depth = frame;
        }
    }

    @DontInline
    private static void describe(int site, int shape, int holder) {
        long where = 0, bits = 0;
        for (int members = shape, at = site; members != 0; members >>>= 3, at++) {
            if ((members >>> 1 & 3) != holder + 1) continue;
            long meaning = UnravelSites.known(at);
            int slot = UnravelSites.slot(meaning);
            long own = UnravelSites.idOffset(meaning) << 8 | slot >>> 4;
            where = UnravelSites.kind(meaning) == UnravelSites.PLAIN && (where == 0 || where == own) ? own : SCATTERED;
            bits |= ((members & 1) != 0 ? WRITE_DONE : READ_DONE) << (slot << 2);
        }
        int key = site + holder;
        UnravelSites.LOCK.lock();
        try {
            if (PAGES[key >>> PAGE_BITS] == null) PAGES[key >>> PAGE_BITS] = new long[2 << PAGE_BITS];
            PAGES[key >>> PAGE_BITS][2 * (key & PAGE_MASK) + 1] = bits;
            PAGES[key >>> PAGE_BITS][2 * (key & PAGE_MASK)] = where;
        } finally {
            UnravelSites.LOCK.held = 0;
        }
    }

    @ForceInline
    static boolean hasElements(UnravelLog log, int site, Object array, int index, int shape) {
        UnravelEntry entry = log.arrays[site & UnravelLog.ARRAY_MASK];
        return entry != null && entry.get() == array && hasElements(log, entry.firstBlock, index, shape);
    }

    /** {@code state} is what {@link #elements} last returned for this array, or 0. */
    @ForceInline
    static boolean hasElementsOfSame(UnravelLog log, long state, int index, int shape) {
        return (state & SPAN_BITS) == log.span && hasElements(log, state & ~SPAN_BITS, index, shape);
    }

    @ForceInline
    private static boolean hasElements(UnravelLog log, long firstBlock, int index, int shape) {
        long block = firstBlock + (index >>> 4), bits = shape & DONE_BITS;
        long inNextBlock = shape >>> 4 == 0 ? 0 : bits >>> 1 >>> ~(index << 2);
        return log.has(ELEMENTS, block, bits << (index << 2)) && (inNextBlock == 0 || log.has(ELEMENTS, block + 1, inNextBlock));
    }

    /** Returns the span and the array's first block. */
    @DontInline
    static long elements(UnravelLog log, int site, Object array, int index, int shape) {
        if (array == null || log.isOff) return 0;
        UnravelEntry entry = UnravelArrays.entry(log, site, array);
        for (int left = shape; left != 0; index++) {
            int own = left & 15;
            left >>>= 4;
            while (own != 0) {
                int kind = (own & READ_DONE) != 0 ? (int) READ_DONE : (own & SECOND_READ) != 0 ? SECOND_READ : own;
                own ^= kind;
                if (UnravelArrays.elementOf(log, site++, entry, index, kind == WRITE_DONE) == null) return 0;
            }
        }
        return log.span | entry.firstBlock;
    }
}
