package unravel.views;

import java.lang.invoke.MethodHandles;
import java.lang.invoke.VarHandle;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * A multiset of thread ids, in which each thread adds and removes only its own: the stripes of the paper's section 5.2.
 *
 * <p>A cell is two longs: its owner or 0, and how many more times the owner has been added. There is one cell until two
 * threads are in at once, so that most objects stay small. A thread may be in several places.
 */
final class Holders {
    private static final int PROCESSORS = Math.min(Runtime.getRuntime().availableProcessors(), 32);
    private static final int STRIPES = Integer.highestOneBit(4 * PROCESSORS - 1);
    /** In longs. Processors fetch cache lines in pairs. */
    private static final int SPACING = 16;
    /** How many stripes a thread tries, from the one that its id picks. */
    private static final int PROBES = Math.min(STRIPES, 4);

    private static final VarHandle CELL = MethodHandles.arrayElementVarHandle(long[].class);
    private static final VarHandle STRIPED = Fields.handle(MethodHandles.lookup(), "striped", Striped.class);

    private static final class Striped {
        final long[] cells = new long[(STRIPES + 1) * SPACING];
        /** Those who found their stripes taken, as when thousands of virtual threads hold one view. */
        final ConcurrentHashMap<Long, Integer> others = new ConcurrentHashMap<>();
        /** The map's own size is only an estimate. */
        final AtomicInteger otherCount = new AtomicInteger();
    }

    private final long[] first = new long[2];
    private Striped striped;

    void add(long thread) {
        Striped all = striped();
        if (all == null) {
            if (claim(first, 0, thread)) return;
            STRIPED.compareAndSet(this, (Striped) null, new Striped());
            all = striped();
        }
        for (int probe = 0; probe < PROBES; probe++) {
            if (claim(all.cells, stripe(thread + probe), thread)) return;
        }
        if (all.others.merge(thread, 1, Integer::sum) == 1) all.otherCount.incrementAndGet();
    }

    /** Returns false if it was not in. */
    boolean remove(long thread) {
        Striped all = striped();
        for (int probe = 0; all != null && probe < PROBES; probe++) {
            if (vacate(all.cells, stripe(thread + probe), thread)) return true;
        }
        if (vacate(first, 0, thread)) return true;
        if (all == null || !isAmongOthers(all, thread)) return false;
        if (all.others.compute(thread, (id, count) -> count == 1 ? null : count - 1) == null) {
            all.otherCount.decrementAndGet();
        }
        return true;
    }

    boolean contains(long thread) {
        Striped all = striped();
        for (int probe = 0; all != null && probe < PROBES; probe++) {
            if (owner(all.cells, stripe(thread + probe)) == thread) return true;
        }
        return owner(first, 0) == thread || all != null && isAmongOthers(all, thread);
    }

    boolean hasNoneBut(long thread) {
        if (isAnothers(first, 0, thread)) return false;
        Striped all = striped();
        if (all == null) return true;
        for (int index = 0; index < STRIPES; index++) {
            if (isAnothers(all.cells, stripe(index), thread)) return false;
        }
        return all.otherCount.get() == (isAmongOthers(all, thread) ? 1 : 0);
    }

    private Striped striped() {
        return (Striped) STRIPED.getVolatile(this);
    }

    /** None is beside the array's length, which every thread reads. */
    private static int stripe(long number) {
        return (((int) number & STRIPES - 1) + 1) * SPACING - SPACING / 2;
    }

    private static boolean isAmongOthers(Striped all, long thread) {
        return all.otherCount.get() > 0 && all.others.containsKey(thread);
    }

    private static long owner(long[] cells, int cell) {
        return (long) CELL.getVolatile(cells, cell);
    }

    private static boolean isAnothers(long[] cells, int cell, long thread) {
        long owner = owner(cells, cell);
        return owner != 0 && owner != thread;
    }

    private static boolean claim(long[] cells, int cell, long thread) {
        long owner = (long) CELL.compareAndExchange(cells, cell, 0L, thread);
        if (owner == thread) CELL.set(cells, cell + 1, (long) CELL.get(cells, cell + 1) + 1);
        return owner == 0 || owner == thread;
    }

    private static boolean vacate(long[] cells, int cell, long thread) {
        if (owner(cells, cell) != thread) return false;
        long repeats = (long) CELL.get(cells, cell + 1);
        if (repeats > 0) CELL.set(cells, cell + 1, repeats - 1);
        else CELL.setVolatile(cells, cell, 0L);
        return true;
    }
}
