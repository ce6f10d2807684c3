package java.lang;

import static java.lang.UnravelAgent.UNSAFE;

import java.lang.ref.WeakReference;
import jdk.internal.vm.annotation.DontInline;

/** A weak identity table. Look-ups take no lock; each instance is one stripe of the whole. */
final class UnravelEntries {
    private static final int STRIPE_BITS = 5;
    private static final UnravelEntries[] STRIPES = new UnravelEntries[1 << STRIPE_BITS];
    private static final int SMALLEST = 64;

    /** The bits of an object's header that say whether it is locked and hold its hash code, or 0 if unknown. */
    private static final long LOCK_AND_HASH_BITS = findHashBits();
    private static final long UNLOCKED = 1;

    static {
        for (int i = 0; i < STRIPES.length; i++) STRIPES[i] = new UnravelEntries();
    }

    private final UnravelSpinLock lock = new UnravelSpinLock();
    private UnravelEntry[] buckets = new UnravelEntry[SMALLEST];
    /** Odd while entries move between buckets, when a look-up may miss one. */
    private volatile int sweeps;
    private int count, addedSinceSweep;
    /** Cleared by the next collection, after which there may be dead entries to drop. */
    private WeakReference<Object> canary = new WeakReference<>(new Object());

    private UnravelEntries() {}

    /**
     * If so it has no entry. Asking for its hash code would make one, with a call into the JVM, and most
     * objects that reach a model are the JDK's own and never need any.
     */
    static boolean isUnhashed(Object object) {
        return (UNSAFE.getLong(object, 0L) & LOCK_AND_HASH_BITS) == UNLOCKED;
    }

    static UnravelEntry find(Object object, int hash) {
        UnravelEntries stripe = STRIPES[hash & STRIPES.length - 1];
        int sweeps = stripe.sweeps;
        UnravelEntry entry = stripe.search(object, hash);
        if (entry != null) return entry;
        UNSAFE.loadFence();
        if ((sweeps & 1) == 0 && sweeps == stripe.sweeps) return null;
        stripe.lock.lock();
        try {
            return stripe.search(object, hash);
        } finally {
            stripe.lock.held = 0;
        }
    }

    /** Returns the object's entry: {@code fresh}, unless another thread came first. */
    static UnravelEntry add(Object object, UnravelEntry fresh) {
        UnravelEntries stripe = STRIPES[fresh.hash & STRIPES.length - 1];
        stripe.lock.lock();
        try {
            UnravelEntry earlier = stripe.search(object, fresh.hash);
            if (earlier != null) return earlier;
            stripe.insert(fresh);
            return fresh;
        } finally {
            stripe.lock.held = 0;
        }
    }

    /** HotSpot's header layout varies with its version and flags, so it is measured. */
    private static long findHashBits() {
        Object sample = new Object();
        long hashBits = Integer.MAX_VALUE, lockBits = 7, before = UNSAFE.getLong(sample, 0L);
        long hash = System.identityHashCode(sample), change = UNSAFE.getLong(sample, 0L) ^ before;
        for (int shift = 3; shift <= 32 && (before & lockBits) == UNLOCKED && hash != 0; shift++) {
            if (change == hash << shift && (before & hashBits << shift) == 0) return hashBits << shift | lockBits;
        }
        return 0;
    }

    private UnravelEntry search(Object object, int hash) {
        UnravelEntry[] table = buckets;
        UnravelEntry entry = table[hash >>> STRIPE_BITS & table.length - 1];
        while (entry != null && (entry.hash != hash || entry.get() != object)) entry = entry.next;
        return entry;
    }

    private void insert(UnravelEntry fresh) {
        boolean mayHaveDead = (addedSinceSweep & 15) == 15 && addedSinceSweep > count / 8 && canary.refersTo(null);
        if (count >= buckets.length || mayHaveDead) sweep();
        int bucket = fresh.hash >>> STRIPE_BITS & buckets.length - 1;
        fresh.next = buckets[bucket];
        UNSAFE.storeFence();
        buckets[bucket] = fresh;
        count++;
        addedSinceSweep++;
    }

    /** Drops dead entries first, which needs no memory, and then fits the table to what is left. */
    @DontInline
    private void sweep() {
        if (canary.refersTo(null)) {
            for (int bucket = 0; bucket < buckets.length; bucket++) {
                UnravelEntry last = null;
                for (UnravelEntry entry = buckets[bucket]; entry != null; entry = entry.next) {
                    if (!entry.refersTo(null)) {
                        last = entry;
                        continue;
                    }
                    if (last == null) buckets[bucket] = entry.next;
                    else last.next = entry.next;
                    count--;
                }
            }
            canary = new WeakReference<>(new Object());
        }
        int size = buckets.length, expected = count + addedSinceSweep / 4;
        addedSinceSweep = 0;
        if (count > size / 2) resize(size * 4);
        else if (size > SMALLEST && expected < size / 32) resize(size / 4);
    }

    /** Makes no calls once it has begun, so a stack overflow cannot strand entries. */
    private void resize(int size) {
        UnravelEntry[] resized = new UnravelEntry[size];
        sweeps++;
        for (UnravelEntry first : buckets) {
            for (UnravelEntry entry = first, next; entry != null; entry = next) {
                int bucket = entry.hash >>> STRIPE_BITS & size - 1;
                next = entry.next;
                entry.next = resized[bucket];
                resized[bucket] = entry;
            }
        }
        buckets = resized;
        sweeps++;
    }
}
