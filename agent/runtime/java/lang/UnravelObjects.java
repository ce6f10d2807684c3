package java.lang;

import static java.lang.UnravelAgent.UNSAFE;

import java.lang.reflect.Array;
import java.lang.reflect.Field;
import jdk.internal.vm.annotation.DontInline;

/**
 * Gives objects exact ids. The program's own classes have a field for it, which reflection does not show.
 * Arrays and the JDK's objects have an entry in a weak table.
 */
final class UnravelObjects {
    /** The rewriter's name for the id field. */
    static final String ID_FIELD = "$unravel";

    private static final long NEXT_ID = UnravelFilter.zeroed(8), NEXT_BLOCK = UnravelFilter.zeroed(8);

    /** Both must fit the 40 bits of a filter key, with room for any array index. */
    private static final long LAST_NUMBER = (1L << 40) - (1L << 30);

    private static final int FIRST_BATCH = 4, LARGEST_BATCH = 4096;

    private UnravelObjects() {}

    static long idOf(UnravelLog log, Object object) {
        return idOf(log, object, UnravelType.of(log, object.getClass()));
    }

    static long idOf(UnravelLog log, Object object, UnravelType type) {
        return type.idOffset == 0 ? entry(log, object, type).id : idInField(log, object, type.idOffset);
    }

    static long idInField(UnravelLog log, Object object, long offset) {
        long id = UNSAFE.getLong(object, offset);
        if (id != 0) return id;
        id = freshId(log);
        long earlier = UNSAFE.compareAndExchangeLong(object, offset, 0, id);
        return earlier == 0 ? id : earlier;
    }

    /** Its id if it has one, or 0. {@code log} may be null. */
    static long existingId(UnravelLog log, Object object) {
        long offset = UnravelType.of(log, object.getClass()).idOffset;
        if (offset != 0) return UNSAFE.getLong(object, offset);
        UnravelEntry entry = find(log, object);
        return entry == null ? 0 : entry.id;
    }

    /** Notes that the program has a reference to the object, and returns its id. */
    static long handle(UnravelLog log, Object object, UnravelType type) {
        if (type.idOffset != 0) {
            long id = idInField(log, object, type.idOffset);
            if (type.ownedPart != 0) lendId(object, id, type);
            return id;
        }
        UnravelEntry entry = entry(log, object, type);
        if (!entry.isHandled) {
            if (type.ownedPart != 0) lendId(object, entry.id, type);
            entry.isHandled = true;
        }
        return entry.id;
    }

    /** The quick part of {@link #isHandled}, which needs no log. */
    static boolean isSurelyPrivate(Object object) {
        return UnravelEntries.isUnhashed(object) && object.getClass().getClassLoader0() == null;
    }

    /** {@code log} may be null. */
    static boolean isHandled(UnravelLog log, Object object) {
        Class<?> type = object.getClass();
        if (type.getClassLoader0() != null && UnravelType.of(log, type).is(UnravelType.APPLICATION)) return true;
        UnravelEntry entry = find(log, object);
        return entry != null && entry.isHandled;
    }

    /** {@code type} is null for a {@code Class}, whose own type may not be known yet. */
    static UnravelEntry entry(UnravelLog log, Object object, UnravelType type) {
        UnravelEntry entry = find(log, object);
        return entry != null ? entry : create(object, freshId(log), type);
    }

    /** {@code clone} copies the id field with all the others. */
    static void forgetCopiedId(Object original, Object copy) {
        if (copy == null || copy == original || copy.getClass() != original.getClass()) return;
        long offset = UnravelType.of(null, copy.getClass()).idOffset;
        if (offset != 0 && UNSAFE.getLong(copy, offset) == UNSAFE.getLong(original, offset)) {
            UNSAFE.putLong(copy, offset, 0);
        }
    }

    static Field[] withoutIdField(Field[] fields) {
        int at = fields.length - 1;
        while (at >= 0 && !(fields[at].isSynthetic() && fields[at].getName().equals(ID_FIELD))) at--;
        if (at < 0) return fields;
        Field[] visible = new Field[fields.length - 1];
        System.arraycopy(fields, 0, visible, 0, at);
        System.arraycopy(fields, at + 1, visible, at, visible.length - at);
        return visible;
    }

    /** A lock's conditions and a set's iterators know only a part of it, so that part goes by the same id. */
    @DontInline
    private static void lendId(Object owner, long id, UnravelType type) {
        Object part = UNSAFE.getReference(owner, type.ownedPart);
        if (part != null && UnravelEntries.find(part, System.identityHashCode(part)) == null) create(part, id, type);
    }

    /** The last entry is remembered because the hash code of a locked object takes a call into the JVM. */
    private static UnravelEntry find(UnravelLog log, Object object) {
        if (UnravelEntries.isUnhashed(object)) return null;
        UnravelEntry entry = log == null ? null : log.lastEntry;
        if (entry != null && entry.get() == object) return entry;
        entry = UnravelEntries.find(object, System.identityHashCode(object));
        if (entry != null && log != null) log.lastEntry = entry;
        return entry;
    }

    @DontInline
    private static UnravelEntry create(Object object, long id, UnravelType type) {
        int length = object.getClass().isArray() ? Array.getLength(object) : 0;
        long firstBlock = length == 0 ? 0 : take(NEXT_BLOCK, (length + 15L) >>> 4);
        UnravelHeap.beforeAllocating();
        UnravelEntry fresh = new UnravelEntry(object, System.identityHashCode(object), id, type, length, firstBlock);
        return UnravelEntries.add(object, fresh);
    }

    /** Ids come in batches, so that those of one thread's objects are close and their deltas small. */
    private static long freshId(UnravelLog log) {
        if (log == null || log == UnravelLog.OFF) return take(NEXT_ID, 1);
        if (log.nextId == log.idLimit) {
            int batch = log.idBatch == 0 ? FIRST_BATCH : log.idBatch < LARGEST_BATCH ? 2 * log.idBatch : LARGEST_BATCH;
            log.nextId = take(NEXT_ID, batch);
            log.idLimit = log.nextId + batch;
            log.idBatch = batch;
        }
        return log.nextId++;
    }

    private static long take(long counter, long count) {
        long first = UNSAFE.getAndAddLong(null, counter, count) + 1;
        if (first > LAST_NUMBER) UnravelAgent.giveUp("the program used more objects or array elements than have ids");
        return first;
    }
}
