package java.lang;

import static java.lang.UnravelAgent.UNSAFE;

import java.lang.UnravelRule.Path;

/**
 * Finds the variable that {@code Unsafe}, a field updater or a {@code VarHandle} addresses, so that it has
 * the same channel as when the program names a volatile field directly.
 */
final class UnravelMemory {
    private static final Path FIELD_OFFSET = new Path("fieldOffset", null);
    private static final Path STATIC_BASE = new Path("base", null);
    /** The handle that another one adapts, or stands in for until its class is initialised. */
    private static final Path TARGET = new Path("target", null);

    private UnravelMemory() {}

    /** {@code holder} is null and {@code index} is 0 where the access has no such coordinate. */
    static void signalThrough(UnravelLog log, boolean sends, Object handle, Object holder, long index) {
        Object direct = handle;
        while (direct != null && FIELD_OFFSET.number(direct) < 0) direct = Path.follow(TARGET, direct);
        if (direct != null) {
            Object base = Path.follow(STATIC_BASE, direct);
            if (base != null || holder != null) signal(log, sends, base != null ? base : holder, FIELD_OFFSET.number(direct));
        } else if (handle != null && holder != null && index >= 0) {
            // Views of one buffer or memory segment are many objects, so those go by their handle.
            Object variable = holder.getClass().isArray() ? holder : handle;
            send(log, sends, UnravelChannels.ATOMIC, UnravelObjects.idOf(log, variable), index);
        }
    }

    /** {@code base} is null for an absolute address, and a class for its static fields. */
    static void signal(UnravelLog log, boolean sends, Object base, long offset) {
        if (offset < 0) return;
        if (base == null) {
            send(log, sends, UnravelChannels.ATOMIC, 0, offset);
        } else if (base.getClass().isArray()) {
            int scale = UNSAFE.arrayIndexScale(base.getClass());
            // The first element's offset is left in: it is the same for all who use Unsafe on the array.
            send(log, sends, UnravelChannels.ATOMIC, UnravelObjects.idOf(log, base), offset / scale);
        } else {
            boolean isStatic = base instanceof Class;
            long field = fieldAt(log, isStatic ? (Class<?>) base : base.getClass(), isStatic, offset);
            long object = isStatic && field >= 0 ? 0 : UnravelObjects.idOf(log, base);
            if (field >= 0) send(log, sends, UnravelChannels.VOLATILE, object, field);
            else send(log, sends, UnravelChannels.ATOMIC, object, offset);
        }
    }

    private static void send(UnravelLog log, boolean sends, int kind, long object, long slot) {
        UnravelChannels.signal(log, UnravelLog.NO_SITE, sends, kind, object, slot);
    }

    /** The field's id, or -1. */
    private static long fieldAt(UnravelLog log, Class<?> holder, boolean isStatic, long offset) {
        UnravelType type = UnravelType.of(log, holder);
        if (type == null) return -1;
        long[] known = isStatic ? type.staticFields : type.instanceFields;
        int length = known == null ? 0 : known.length;
        for (int i = 0; i < length; i += 2) {
            if (known[i] == offset) return known[i + 1];
        }
        long[] longer = new long[length + 2];
        if (known != null) System.arraycopy(known, 0, longer, 0, length);
        longer[length] = offset;
        longer[length + 1] = search(log, holder, isStatic, offset);
        if (isStatic) type.staticFields = longer;
        else type.instanceFields = longer;
        return longer[length + 1];
    }

    private static long search(UnravelLog log, Class<?> holder, boolean isStatic, long offset) {
        for (Class<?> declaring = holder; declaring != null; declaring = isStatic ? null : declaring.getSuperclass()) {
            int type = UnravelType.of(log, declaring).id;
            String name;
            for (int index = 0; (name = UnravelAgent.fieldName(type, isStatic, index)) != null; index++) {
                if (UNSAFE.objectFieldOffset(declaring, name) == offset) return UnravelAgent.fieldId(type, isStatic, index);
            }
        }
        return -1;
    }
}
