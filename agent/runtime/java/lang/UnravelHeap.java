package java.lang;

/**
 * Keeps probes from allocating while the heap is full. Each failed attempt costs a full collection, so
 * after every failure in a row twice as many attempts are refused. Threads race on the counts harmlessly.
 */
final class UnravelHeap {
    static final RuntimeException FULL = new IllegalStateException("the heap is full");

    /** Attempts begun since one last succeeded. */
    private static int unfinished;

    private UnravelHeap() {}

    static void beforeAllocating() {
        int attempt = ++unfinished;
        // Attempts that merely overlap, one for each core, must not count as failures.
        if (attempt > 8 && (attempt & attempt - 1) != 0 && isNearlyFull()) throw FULL;
    }

    static void allocated() {
        unfinished = 0;
    }

    private static boolean isNearlyFull() {
        Runtime runtime = Runtime.getRuntime();
        return runtime.totalMemory() - runtime.freeMemory() > runtime.maxMemory() / 10 * 9;
    }
}
