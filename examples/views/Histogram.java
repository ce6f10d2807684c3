import java.util.ArrayList;
import java.util.List;

/** Counts samples in bins. Readers run together, and go on running while the bins are being widened. */
public class Histogram {
    view read {
        incompatible write, swap;
        bins, width, total: readonly;
        count(int value) preferred;
        isConsistent() preferred;
        range();
    }

    view write {
        incompatible read, write, prepare, swap;
        bins, total: readwrite;
        width: readonly;
        add(int value) preferred;
        range();
    }

    view prepare {
        incompatible write, prepare, swap;
        bins, width, total: readonly;
        widen() preferred;
        range();
    }

    view swap {
        incompatible read, write, prepare, swap, scale;
        width, total: readwrite;
        bins: arraywrite;
    }

    view scale {
        incompatible swap;
        width: readonly;
        range() preferred;
    }

    private static final int BINS = 64;

    private long[] bins = new long[BINS];
    private int width = 1;
    private long total;

    public int range() {
        return BINS * width;
    }

    /** Returns false if the value is out of range. */
    public boolean add(int value) {
        if (value >= range()) return false;
        bins[value / width]++;
        total++;
        return true;
    }

    public long count(int value) {
        return value < range() ? bins[value / width] : 0;
    }

    public boolean isConsistent() {
        long sum = 0;
        for (long bin : bins) sum += bin;
        return sum == total;
    }

    /** Doubles the range. Only the last step keeps readers out. */
    public void widen() {
        long[] merged = new long[BINS];
        for (int bin = 0; bin < BINS; bin++) merged[bin / 2] += bins[bin];
        acquire (this@swap) {
            bins = merged;
            width *= 2;
        }
    }

    public static void main(String[] args) throws InterruptedException {
        Histogram histogram = new Histogram();
        List<Thread> threads = new ArrayList<>();
        for (int thread = 0; thread < 4; thread++) {
            threads.add(new Thread(() -> {
                for (int value = 0; value < 5_000; value++) {
                    while (!histogram.add(value)) histogram.widen();
                    if (histogram.count(value) == 0 || !histogram.isConsistent()) System.out.println("broken at " + value);
                }
            }));
        }
        threads.forEach(Thread::start);
        for (Thread thread : threads) thread.join();
        acquire (histogram@read) {
            System.out.println(histogram.total + " samples");
        }
    }
}
