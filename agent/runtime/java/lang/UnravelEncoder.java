package java.lang;

import static java.lang.UnravelAgent.UNSAFE;

import jdk.internal.vm.annotation.DontInline;

/**
 * Writes one thread's events into chunks of the mapped trace, as {@code docs/trace-format.md} specifies.
 *
 * <p>An event's tag goes in last, and this object's fields change only after that. So neither a kill nor a
 * stack overflow can leave half an event.
 */
final class UnravelEncoder {
    static final int TIME = 0x01, PUSH = 0x02, RUN = 0x03, READ_CONTENTS = 0x04, WRITE_CONTENTS = 0x05;
    static final int LINK = 0x06, ESCAPE = 0x07, START = 0x08, JOIN = 0x09, END = 0x0A, OPAQUE = 0x0B;
    static final int ARGUMENT = 0x0C, VALUE = 0x0D, RESULT = 0x0E, USE = 0x0F;
    static final int ACQUIRE = 0x10, TRY_ACQUIRE = 0x14, RELEASE = 0x18, WAIT = 0x1C, WAKE = 0x20, BLOCKED = 0x24;
    static final int POP = 0x28, SEND = 0x30, RECEIVE = 0x38, AT = 0x40, ELEMENT = 0x60;
    static final int FIELD_OF_LAST = 0x80, FIELD_OF_PREVIOUS = 0xA0, FIELD_OF_OTHER = 0xC0, STATIC_FIELD = 0xE0;

    /** In place of a number that the event does not have. */
    static final long ABSENT = -1;

    private static final int FAR_SITE = 0x1F, MAX_POP = 8, ARRAY_SLOTS = 16;

    /** The longest event and the zero after it. */
    private static final int MAX_EVENT = 48, MAX_TIME = 11;

    // Chunks start small because a program may have a great many threads that each do little.
    private static final int FIRST_CHUNK = 232, LARGEST_CHUNK = 256 << 10;

    /** Where events go once the trace takes no more. Nothing reads it. */
    private static final long DISCARD = UNSAFE.allocateMemory(MAX_EVENT);

    private final UnravelLog log;
    private int chunkSize = FIRST_CHUNK;
    private long limit = -1;
    long position;

    private long time, lastObject, previousObject, syncObject;
    private int[] frames = new int[8];
    /** The frames that a reader knows of. */
    int depth;
    /** For each slot: the array, its class and the index. */
    private long[] arrays;

    UnravelEncoder(UnravelLog log) {
        this.log = log;
    }

    /** Takes the time only once there is room, so that no chunk is younger than its events. */
    void time(boolean ticks) {
        // The event that it times must not be the one that finds the trace full.
        if (position + MAX_TIME > limit) nextChunk();
        long at = position + 1;
        long now = ticks ? UnravelAgent.tick() : UnravelAgent.now();
        if (now == time) return;
        commit(TIME, number(at, now - time));
        time = now;
    }

    void push(int site) {
        if (depth == frames.length) frames = UnravelLog.doubled(frames);
        commit(PUSH, number(begin(), site));
        frames[depth++] = site;
    }

    void popTo(int target) {
        while (depth > target) {
            int count = depth - target < MAX_POP ? depth - target : MAX_POP;
            commit(POP | count - 1, begin());
            depth -= count;
        }
    }

    void at(int site) {
        if (frames[depth - 1] != site) commitAt(AT, site, beginAt(site));
    }

    /** {@code object} is 0 for a static field. */
    void field(int site, long object) {
        long end = beginAt(site);
        if (object == 0 || object == lastObject) {
            commitAt(object == 0 ? STATIC_FIELD : FIELD_OF_LAST, site, end);
            return;
        }
        if (object == previousObject) commitAt(FIELD_OF_PREVIOUS, site, end);
        else commitAt(FIELD_OF_OTHER, site, number(end, zigzag(object - lastObject)));
        previousObject = lastObject;
        lastObject = object;
    }

    /**
     * One element if {@code stride} is 0, and otherwise a run. Returns the address of a run's count, which
     * may be raised for as long as the thread does not synchronise.
     */
    long elements(int site, long array, int type, int index, int stride, int count) {
        if (arrays == null) arrays = new long[3 * ARRAY_SLOTS];
        int slot = 3 * (site % ARRAY_SLOTS);
        long end = stride == 0 ? beginAt(site) : number(begin(), distanceTo(site));
        boolean isOther = arrays[slot] != array;
        end = number(end, zigzag(index - arrays[slot + 2]) << 1 | (isOther ? 1 : 0));
        if (isOther) end = number(number(end, zigzag(array - arrays[slot])), type);
        if (stride == 0) {
            commitAt(ELEMENT, site, end);
        } else {
            end = number(end, zigzag(stride));
            UNSAFE.putIntUnaligned(null, end, count, false);
            commit(RUN, end + 4);
            frames[depth - 1] = site;
        }
        arrays[slot] = array;
        arrays[slot + 2] = index;
        return end;
    }

    void contents(boolean isWrite, long object, int type) {
        event(isWrite ? WRITE_CONTENTS : READ_CONTENTS, zigzag(object - lastObject), type);
        previousObject = lastObject;
        lastObject = object;
    }

    /** {@code holder} is 0 for an escape. */
    void link(long holder, long object) {
        if (holder == 0) event(ESCAPE, zigzag(object - lastObject), ABSENT);
        else event(LINK, zigzag(holder - lastObject), zigzag(object - lastObject));
    }

    /** An argument, value or result. */
    void reference(int tag, int index, long object) {
        long nullable = object == 0 ? 0 : zigzag(object - lastObject) + 1;
        event(tag, tag == ARGUMENT ? index : ABSENT, nullable);
    }

    /** An event on a lock or a channel. */
    void sync(int tag, long object, long classOrSlot) {
        event(tag, zigzag(object - syncObject), classOrSlot);
        syncObject = object;
    }

    void use(long object, long classAndKind, long slot) {
        commit(USE, number(number(number(begin(), zigzag(object - syncObject)), classAndKind), slot));
        syncObject = object;
    }

    void event(int tag, long first, long second) {
        long end = begin();
        if (first != ABSENT) end = number(end, first);
        if (second != ABSENT) end = number(end, second);
        commit(tag, end);
    }

    /** Returns where the event's numbers go. */
    private long begin() {
        if (position > limit) nextChunk();
        return position + 1;
    }

    private long beginAt(int site) {
        long distance = distanceTo(site);
        return distance < FAR_SITE ? begin() : number(begin(), distance);
    }

    private void commitAt(int tag, int site, long end) {
        long distance = distanceTo(site);
        commit(tag | (distance < FAR_SITE ? (int) distance : FAR_SITE), end);
        frames[depth - 1] = site;
    }

    private void commit(int tag, long end) {
        // An abandoned event may have left bytes here.
        UNSAFE.putByte(end, (byte) 0);
        UNSAFE.putByteRelease(null, position, (byte) tag);
        position = end;
    }

    private long distanceTo(int site) {
        return zigzag(site - frames[depth - 1]);
    }

    @DontInline
    private void nextChunk() {
        long chunk = log.isOff ? 0 : UnravelAgent.chunk(log.thread, chunkSize);
        log.needsAttention = true;
        if (chunk == 0) {
            log.isOff = true;
            position = DISCARD;
            limit = -1;
            return;
        }
        log.wantsTime = true;
        position = chunk;
        limit = chunk + chunkSize - MAX_EVENT;
        if (chunkSize < LARGEST_CHUNK) chunkSize *= 2;
    }

    private static long number(long at, long value) {
        for (; (value & ~0x7FL) != 0; value >>>= 7) UNSAFE.putByte(at++, (byte) (value | 0x80));
        UNSAFE.putByte(at, (byte) value);
        return at + 1;
    }

    private static long zigzag(long value) {
        return value << 1 ^ value >> 63;
    }
}
