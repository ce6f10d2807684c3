import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.Hashtable;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.SplittableRandom;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * The paper's map workloads: threads get and put random keys among 100,000.
 *
 * <p>Usage: {@code MapBenchmark [THREADS [OPERATIONS [ROUNDS]]]}. Each kind of map runs in a JVM of its own, so that
 * the JIT sees only that one.
 */
public class MapBenchmark {
    private static final int KEYS = 100_000, SEGMENTS = 16;
    private static final int[] WRITE_PERCENTS = {0, 5, 10, 15, 20};
    private static final List<String> GUARDS = List.of("views", "synchronized", "ReentrantReadWriteLock");
    private static final List<String> JDK_MAPS = List.of("Hashtable", "ConcurrentHashMap");

    interface Table {
        Integer get(Integer key);

        void put(Integer key);
    }

    static final class WithViews implements Table {
        view read {
            map: readonly;
            get(Integer) preferred;
        }
        view write {
            map: readwrite;
            put(Integer) preferred;
        }

        private final Map<Integer, Integer> map;

        WithViews(Map<Integer, Integer> map) { this.map = map; }

        public Integer get(Integer key) { return map.get(key); }

        public void put(Integer key) { map.put(key, key); }
    }

    record WithMonitor(Map<Integer, Integer> map) implements Table {
        public synchronized Integer get(Integer key) { return map.get(key); }

        public synchronized void put(Integer key) { map.put(key, key); }
    }

    record WithLock(Map<Integer, Integer> map, ReentrantReadWriteLock lock) implements Table {
        public Integer get(Integer key) {
            lock.readLock().lock();
            try {
                return map.get(key);
            } finally {
                lock.readLock().unlock();
            }
        }

        public void put(Integer key) {
            lock.writeLock().lock();
            try {
                map.put(key, key);
            } finally {
                lock.writeLock().unlock();
            }
        }
    }

    record Unguarded(Map<Integer, Integer> map) implements Table {
        public Integer get(Integer key) { return map.get(key); }

        public void put(Integer key) { map.put(key, key); }
    }

    record Segmented(Table[] segments) implements Table {
        public Integer get(Integer key) { return segment(key).get(key); }

        public void put(Integer key) { segment(key).put(key); }

        /** By the high bits of a hash, since the maps go by the low bits of the key. */
        private Table segment(int key) { return segments[(key * 0x9E3779B9 >>> 24) % SEGMENTS]; }
    }

    private static Table make(String map, String kind) {
        if (kind.equals("Hashtable")) return new Unguarded(new Hashtable<>());
        if (kind.equals("ConcurrentHashMap")) return new Unguarded(new ConcurrentHashMap<>());
        Supplier<Map<Integer, Integer>> plain = map.equals("tree") ? TreeMap::new : HashMap::new;
        Supplier<Table> guarded = () -> switch (kind) {
            case "views" -> new WithViews(plain.get());
            case "synchronized" -> new WithMonitor(plain.get());
            default -> new WithLock(plain.get(), new ReentrantReadWriteLock());
        };
        return map.equals("tree") ? guarded.get() : new Segmented(Stream.generate(guarded).limit(SEGMENTS).toArray(Table[]::new));
    }

    private static void work(Table table, Integer[] keys, int seed, int operations, int writePercent) {
        SplittableRandom random = new SplittableRandom(seed);
        for (int done = 0; done < operations; done++) {
            Integer key = keys[random.nextInt(KEYS)];
            if (random.nextInt(100) < writePercent) table.put(key);
            else if (table.get(key) == null) Runtime.getRuntime().halt(1);
        }
    }

    private static long time(Table table, Integer[] keys, int threads, int operations, int writePercent)
            throws InterruptedException {
        List<Thread> workers = IntStream.range(0, threads)
            .mapToObj(seed -> new Thread(() -> work(table, keys, seed, operations, writePercent))).toList();
        long start = System.nanoTime();
        workers.forEach(Thread::start);
        for (Thread worker : workers) worker.join();
        return System.nanoTime() - start;
    }

    /** Prints the nanoseconds for each share of writes. */
    private static void measure(Table table, int threads, int operations) throws InterruptedException {
        Integer[] keys = IntStream.range(0, KEYS).boxed().toArray(Integer[]::new);
        Collections.shuffle(Arrays.asList(keys), new Random(1));
        for (Integer key : keys) table.put(key);
        for (int warmUp = 0; warmUp < 4; warmUp++) time(table, keys, threads, operations / 4, 5);
        for (int percent : WRITE_PERCENTS) System.out.println(time(table, keys, threads, operations, percent));
    }

    private static long[] fork(String map, String kind, String threads, String operations)
            throws IOException, InterruptedException {
        String java = Path.of(System.getProperty("java.home"), "bin", "java").toString();
        Process child = new ProcessBuilder(java, "-cp", System.getProperty("java.class.path"), "MapBenchmark", threads, operations, map, kind)
            .redirectError(ProcessBuilder.Redirect.INHERIT).start();
        long[] times = child.inputReader().lines().mapToLong(Long::parseLong).toArray();
        if (child.waitFor() != 0) throw new IllegalStateException("the " + map + " map with " + kind + " failed");
        return times;
    }

    private static void compare(String map, List<String> kinds, String threads, String operations, int rounds)
            throws IOException, InterruptedException {
        Map<String, List<long[]>> runs = new HashMap<>();
        for (int round = 0; round < rounds; round++) {
            for (String kind : kinds) runs.computeIfAbsent(kind, it -> new ArrayList<>()).add(fork(map, kind, threads, operations));
        }
        System.out.printf("%s map, %s threads: median time over that of views%n", map, threads);
        for (int row = 0; row < WRITE_PERCENTS.length; row++) {
            double ofViews = median(runs.get("views"), row);
            System.out.printf("%3d%% writes: views %.0f ms", WRITE_PERCENTS[row], ofViews / 1e6);
            for (String kind : kinds.subList(1, kinds.size())) System.out.printf(", %s %.2f", kind, median(runs.get(kind), row) / ofViews);
            System.out.println();
        }
    }

    private static double median(List<long[]> runs, int row) {
        return runs.stream().mapToLong(times -> times[row]).sorted().toArray()[runs.size() / 2];
    }

    public static void main(String[] args) throws IOException, InterruptedException {
        String threads = args.length > 0 ? args[0] : String.valueOf(Runtime.getRuntime().availableProcessors());
        String operations = args.length > 1 ? args[1] : "1000000";
        if (args.length == 4) {
            // A hash map's operations are so short that the same number would be lost in the noise.
            int count = Integer.parseInt(operations) * (args[2].equals("hash") ? 4 : 1);
            measure(make(args[2], args[3]), Integer.parseInt(threads), count);
            return;
        }
        int rounds = args.length > 2 ? Integer.parseInt(args[2]) : 3;
        compare("tree", GUARDS, threads, operations, rounds);
        compare("hash", Stream.concat(GUARDS.stream(), JDK_MAPS.stream()).toList(), threads, operations, rounds);
    }
}
