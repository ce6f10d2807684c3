package java.lang;

import static java.lang.UnravelAgent.UNSAFE;

import jdk.internal.vm.annotation.DontInline;
import jdk.internal.vm.annotation.ForceInline;

/**
 * Remembers what a thread has recorded in its current span, the stretch since it last synchronised.
 *
 * <p>For each variable a span keeps the first two reads, the first two writes, and the first read after a
 * write. Those show every pair that an atomicity check looks for. This is only a cache: what falls out of
 * it is recorded again, which changes no finding.
 *
 * <p>An entry is a key (span, group, number) and 64 bits: four for each of 16 variables. The table is off
 * the heap, so it does not count against the program's limit.
 */
class UnravelFilter {
    static final long READ_DONE = 1, WRITE_DONE = 2;
    private static final long READ_ONCE = 4, WRITTEN = 8;

    /** Groups below this are the fields of an object, 16 at a time, and the number is its id. */
    static final int FIELD_GROUPS = 240;
    static final int STATICS = 240, ELEMENTS = 241, CONTENTS = 242, LIST_ELEMENTS = 243, USES = 244;
    /** These outlast spans, and their 64 bits are the caller's own. */
    static final int LINKS = 245, CHANNELS = 246;

    private static final int ENTRY = 16;
    private static final long ONE_SPAN = 1L << 48;
    static final long SPAN_BITS = -ONE_SPAN;
    /** The lowest bit of each variable. */
    private static final long EACH = 0x1111_1111_1111_1111L;
    private static final long FIRST_SIZE = 512, LARGEST_SIZE = 2 << 20;

    /** Tables past this size draw on a budget that all threads share. */
    private static final long SMALL_SIZE = 8 << 10, BUDGET = 64 << 20;
    private static final long BUDGET_SPENT = zeroed(8);

    /** Matches no key. Never written. */
    private static final long EMPTY = zeroed(ENTRY);

    private long table = EMPTY;
    private long offsetMask;
    /** Never 0. */
    long span = ONE_SPAN;
    private int evictions;
    /** Changes with each span and never comes back. */
    long spanCount;
    /** How many more accesses are admitted without being noted. */
    int unfolded;

    @ForceInline
    final boolean has(int group, long number, long bits) {
        return lacks(group, number, bits) == 0;
    }

    /** 0 if the entry has all those bits. */
    @ForceInline
    final long lacks(int group, long number, long bits) {
        long entry = table + (place(group, number) & offsetMask);
        // One branch, not two: the compiler's time goes by their number.
        long mismatch = UNSAFE.getLong(null, entry) ^ (span | (long) group << 40 | number);
        return mismatch | ~UNSAFE.getLong(null, entry + 8) & bits;
    }

    /** Notes an access to one of an entry's variables, and says whether it must be recorded. */
    final boolean admits(int group, long number, int variable, boolean isWrite) {
        if (unfolded > 0) {
            unfolded--;
            return true;
        }
        long bits = find(span | (long) group << 40 | number, place(group, number)) + 8;
        long all = UNSAFE.getLong(bits);
        int shift = variable << 2;
        long state = all >>> shift;
        if ((state & (isWrite ? WRITE_DONE : READ_DONE)) != 0) return false;
        if (!isWrite) all |= ((state & (READ_ONCE | WRITTEN)) != 0 ? READ_DONE : READ_ONCE) << shift;
        else if ((state & WRITTEN) != 0) all |= WRITE_DONE << shift;
        else all = all & ~(READ_DONE << shift) | WRITTEN << shift;
        UNSAFE.putLong(bits, all);
        return true;
    }

    /** Whether no access of this kind to any of an entry's variables would be admitted. */
    final boolean hasAll(int group, long number, boolean isWrite) {
        long entry = table + (place(group, number) & offsetMask), done = EACH * (isWrite ? WRITE_DONE : READ_DONE);
        return UNSAFE.getLong(entry) == (span | (long) group << 40 | number) && (UNSAFE.getLong(entry + 8) & done) == done;
    }

    /** Notes that an access to each of an entry's variables has been recorded. */
    final void admitAll(int group, long number, boolean isWrite) {
        long bits = find(span | (long) group << 40 | number, place(group, number)) + 8;
        long all = UNSAFE.getLong(bits), written = all >>> 3 & EACH;
        if (isWrite) all = all & ~((EACH & ~written) * READ_DONE) | written * WRITE_DONE | EACH * WRITTEN;
        else all |= (all >>> 2 & EACH | written) * READ_DONE | EACH * READ_ONCE;
        UNSAFE.putLong(bits, all);
    }

    /** The address of 64 bits that stay with a number until they are evicted. They start as 0. */
    final long note(int group, long number, long spread) {
        return find((long) group << 40 | number, place(group, number + spread)) + 8;
    }

    final void forget(int group, long number) {
        long key = span | (long) group << 40 | number;
        long offset = place(group, number) & offsetMask;
        if (UNSAFE.getLong(table + offset) == key) UNSAFE.putLong(table + offset + 8, 0);
        if (UNSAFE.getLong(table + partner(offset)) == key) UNSAFE.putLong(table + partner(offset) + 8, 0);
    }

    final void beginSpan() {
        if (span == SPAN_BITS) {
            if (table != EMPTY) UNSAFE.setMemory(table, offsetMask + ENTRY, (byte) 0);
            span = 0;
        }
        span += ONE_SPAN;
        spanCount++;
        evictions = 0;
    }

    final void freeTable() {
        replaceTable(EMPTY, ENTRY);
    }

    /** Consecutive numbers stay side by side, since objects and elements tend to be used in order. */
    @ForceInline
    private static long place(int group, long number) {
        return (number + group * 0x9E37L) * ENTRY;
    }

    private long partner(long offset) {
        return offset ^ (offsetMask + ENTRY) >>> 1 & offsetMask;
    }

    private long find(long key, long place) {
        long entry = table + (place & offsetMask);
        return table != EMPTY && UNSAFE.getLong(entry) == key ? entry : claim(key, place);
    }

    /** The loser of a conflict moves to a partner entry, so two busy keys do not keep erasing each other. */
    @DontInline
    private long claim(long key, long place) {
        if (table == EMPTY || (long) evictions * ENTRY * 4 > offsetMask) grow();
        long entry = table + (place & offsetMask), other = table + partner(place & offsetMask);
        long displaced = UNSAFE.getLong(entry), otherKey = UNSAFE.getLong(other);
        long bits = otherKey == key ? UNSAFE.getLong(other + 8) : 0;
        boolean isLive = (displaced & SPAN_BITS) == span;
        if (isLive) evictions++;
        if (isLive || otherKey == key || displaced != 0 && (displaced & SPAN_BITS) == 0) {
            put(other, displaced, UNSAFE.getLong(entry + 8));
        }
        put(entry, key, bits);
        return entry;
    }

    /** In an order that a stack overflow can interrupt without lending one key another's bits. */
    private static void put(long entry, long key, long bits) {
        UNSAFE.putLong(entry + 8, 0);
        UNSAFE.putLong(entry, key);
        UNSAFE.putLong(entry + 8, bits);
    }

    @DontInline
    private void grow() {
        evictions = 0;
        long size = table == EMPTY ? FIRST_SIZE : 4 * (offsetMask + ENTRY);
        if (size > LARGEST_SIZE || size > SMALL_SIZE && UNSAFE.getLong(BUDGET_SPENT) + size > BUDGET) return;
        replaceTable(zeroed(size), size);
    }

    private void replaceTable(long replacement, long size) {
        long old = table, oldSize = offsetMask + ENTRY;
        table = replacement;
        offsetMask = size - ENTRY;
        long spent = (size > SMALL_SIZE ? size : 0) - (oldSize > SMALL_SIZE ? oldSize : 0);
        if (spent != 0) UNSAFE.getAndAddLong(null, BUDGET_SPENT, spent);
        if (old != EMPTY) UNSAFE.freeMemory(old);
    }

    static long zeroed(long size) {
        long address = UNSAFE.allocateMemory(size);
        UNSAFE.setMemory(address, size, (byte) 0);
        return address;
    }
}
