package java.lang;

/**
 * Keeps probes from allocating while the heap is full, when each attempt would cost a full collection.
 * Threads race on its state harmlessly.
 */
final class UnravelHeap {
    static final RuntimeException FULL = new IllegalStateException("the heap is full");

    private static final Runtime RUNTIME = Runtime.getRuntime();
    private static final long MARGIN = RUNTIME.maxMemory() / 16;

    static {
        // Linking a native method needs heap, so it cannot wait until there is none.
        used();
    }

    /** Garbage may be all that fills the heap, and only an attempt finds that out. */
    private static final int REFUSALS_BETWEEN_ATTEMPTS = 1 << 16;

    /** 0 unless a probe has run out of heap and nothing much has been freed since. */
    private static long usedWhenFull;
    private static int refusals;

    private UnravelHeap() {}

    static void exhausted() {
        usedWhenFull = used();
    }

    static void beforeAllocating() {
        if (UnravelAgent.failure != null) UnravelAgent.reportLosses();
        if (usedWhenFull == 0) return;
        if (used() < usedWhenFull - MARGIN) usedWhenFull = 0;
        else if (++refusals % REFUSALS_BETWEEN_ATTEMPTS != 0) throw FULL;
    }

    private static long used() {
        return RUNTIME.totalMemory() - RUNTIME.freeMemory();
    }
}
