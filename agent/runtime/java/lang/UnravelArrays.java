package java.lang;

import static java.lang.UnravelAgent.FULL;
import static java.lang.UnravelAgent.UNSAFE;

import jdk.internal.vm.annotation.DontInline;
import jdk.internal.vm.annotation.ForceInline;

/**
 * Records accesses to array elements.
 *
 * <p>When a site steps evenly through an array, one run stands for all its accesses. The run's count is
 * raised in place in the trace, so nothing waits in memory for a flush that a kill would prevent.
 */
final class UnravelArrays {
    /** A thread gets caches only once it has shown that it uses arrays. */
    private static final int ACCESSES_BEFORE_CACHING = 16;

    /** What is remembered of a site's last recorded access. */
    static final class Run {
        /** The site and its caller's. A run has one stack, and this keeps its top two frames true throughout. */
        long sites;
        long array, span;
        int index, stride, count;
        /** 0 if that access stands alone in the trace. */
        long countAddress;
        /** Whether a loop has raised the count by itself, which leaves the index and count here behind. */
        boolean isLent;
    }

    private UnravelArrays() {}

    /** Returns the array's entry, or null if the access is about to fail. */
    @DontInline
    static UnravelEntry element(UnravelLog log, int site, Object array, int index, boolean isWrite) {
        if (array == null || log.isOff) return null;
        return elementOf(log, site, entry(log, site, array), index, isWrite);
    }

    @ForceInline
    static UnravelEntry elementOf(UnravelLog log, int site, UnravelEntry entry, int index, boolean isWrite) {
        if (index < 0 || index >= entry.length) return null;
        if (FULL) {
            if (log.readyForAccess(site, isWrite)) {
                log.out.elements(site, entry.id, entry.type.id, index, 0, 1);
                log.accessEnd = log.out.position;
            }
        } else if (log.admits(UnravelFilter.ELEMENTS, entry.firstBlock + (index >>> 4), index, isWrite)) {
            fold(log, site, entry, index, isWrite);
        }
        return entry;
    }

    static void listElement(UnravelLog log, int site, UnravelEntry list, int index, boolean isWrite) {
        // A list can grow, so it has no blocks set aside. Two would have to agree in all 40 bits to be confused.
        long block = (list.id * 0x9E37_79B9_7F4A_7C15L >>> 24) + (index >>> 4) & (1L << 40) - 1;
        if (FULL) {
            if (log.readyForAccess(site, isWrite)) log.out.elements(site, list.id, list.type.id, index, 0, 1);
        } else if (log.admits(UnravelFilter.LIST_ELEMENTS, block, index, isWrite)) {
            countUse(log);
            fold(log, site, list, index, isWrite);
        }
    }

    static void storeReference(UnravelLog log, int site, Object[] array, int index, Object value) {
        if (array == null || value != null && !array.getClass().getComponentType().isInstance(value)) return;
        UnravelEntry entry = element(log, site, array, index, true);
        if (entry == null) return;
        if (FULL) UnravelReferences.value(log, value);
        UnravelReferences.link(log, array, value, UnravelLog.NO_SITE);
    }

    static void spunElement(UnravelLog log, int site, Object array, int index, boolean isWrite) {
        UnravelEntry entry = element(log, site, array, index, isWrite);
        if (entry != null) UnravelChannels.signal(log, site, isWrite, UnravelChannels.SPIN, entry.id, index);
    }

    static void copy(UnravelLog log, int site, Object from, int fromIndex, Object to, int toIndex, int count) {
        if (from == null || to == null || count <= 0 || fromIndex < 0 || toIndex < 0 || log.isOff) return;
        boolean holdsReferences = from instanceof Object[] && to instanceof Object[];
        if (!holdsReferences && (from.getClass() != to.getClass() || !from.getClass().isArray())) return;
        UnravelEntry source = entry(log, site, from), target = entry(log, site + 1, to);
        if (count > source.length - fromIndex || count > target.length - toIndex) return;
        writeRange(log, site, source, fromIndex, count, false);
        writeRange(log, site + 1, target, toIndex, count, true);
        // The target now reaches what the source does.
        if (holdsReferences && from != to) UnravelReferences.link(log, to, from, UnravelLog.NO_SITE);
    }

    static void range(UnravelLog log, int site, Object array, int start, int end) {
        if (array == null || start < 0 || log.isOff) return;
        UnravelEntry entry = entry(log, site, array);
        int count = (end < entry.length ? end : entry.length) - start;
        boolean isWrite = (UnravelSites.description(site) & UnravelSites.IS_WRITE) != 0;
        if (end > start && count > 0) writeRange(log, site, entry, start, count, isWrite);
    }

    private static void writeRange(UnravelLog log, int site, UnravelEntry entry, int start, int count, boolean isWrite) {
        // Short ranges go through the filter, so that a loop that copies a few elements adds nothing.
        if (!FULL && count <= 16) {
            boolean isNew = false;
            for (int index = start; index < start + count; index++) {
                isNew |= log.admits(UnravelFilter.ELEMENTS, entry.firstBlock + (index >>> 4), index, isWrite);
            }
            if (!isNew) return;
        }
        if (log.readyForAccess(site, isWrite)) log.out.elements(site, entry.id, entry.type.id, start, 1, count);
    }

    static UnravelEntry entry(UnravelLog log, int site, Object array) {
        UnravelEntry entry = log.arrays[site & UnravelLog.ARRAY_MASK];
        return entry != null && entry.get() == array ? entry : lookUp(log, site, array);
    }

    @DontInline
    private static UnravelEntry lookUp(UnravelLog log, int site, Object array) {
        UnravelEntry entry = UnravelEntries.find(array, System.identityHashCode(array));
        if (entry == null) entry = UnravelObjects.entry(log, array, UnravelType.of(log, array.getClass()));
        countUse(log);
        if (log.runs != null) log.arrays[site & UnravelLog.ARRAY_MASK] = entry;
        return entry;
    }

    private static void countUse(UnravelLog log) {
        if (log.runs == null && ++log.elementsSeen == ACCESSES_BEFORE_CACHING) {
            log.arrays = new UnravelEntry[UnravelLog.ARRAY_MASK + 1];
            log.runs = new Run[UnravelLog.ARRAY_MASK + 1];
        }
    }

    static long sites(UnravelLog log, int site) {
        int caller = log.depth - 2;
        return (long) (caller >= 0 && caller < log.sites.length ? log.sites[caller] : 0) << 32 | site;
    }

    private static void fold(UnravelLog log, int site, UnravelEntry entry, int index, boolean isWrite) {
        Run run = log.runs == null ? null : log.runs[site & UnravelLog.ARRAY_MASK];
        long sites = sites(log, site);
        boolean continues = run != null && !run.isLent && run.sites == sites && run.array == entry.id && run.span == log.spanCount;
        int stride = continues ? index - run.index : 0;
        if (continues && stride == run.stride && run.countAddress != 0) {
            UNSAFE.putIntUnaligned(null, run.countAddress, run.count + 1, false);
            run.count++;
            run.index = index;
        } else if (log.readyForAccess(site, isWrite)) {
            begin(log, sites, entry, index, stride);
        }
    }

    /** A run begins at the second neighbour, or at the third access of any other even stride. */
    @DontInline
    private static void begin(UnravelLog log, long sites, UnravelEntry entry, int index, int stride) {
        int site = (int) sites, slot = site & UnravelLog.ARRAY_MASK;
        Run run = log.runs == null ? null : log.runs[slot];
        boolean isRun = stride == 1 || stride != 0 && stride == run.stride;
        long countAddress = log.out.elements(site, entry.id, entry.type.id, index, isRun ? stride : 0, 1);
        if (log.runs == null) return;
        if (run == null) {
            UnravelHeap.beforeAllocating();
            log.runs[slot] = run = new Run();
        }
        run.sites = sites;
        run.array = entry.id;
        run.span = log.spanCount;
        run.index = index;
        run.stride = stride;
        run.count = 1;
        run.isLent = false;
        run.countAddress = isRun ? countAddress : 0;
    }
}
