package java.lang;

import static java.lang.UnravelAgent.UNSAFE;

import java.lang.UnravelRule.Path;

/**
 * Finds the variable that {@code Unsafe}, a field updater or a {@code VarHandle} addresses, so that it has
 * the same channel as when the program names a volatile field directly.
 */
final class UnravelMemory {
    /** Any other action is a kind of use. */
    static final int SEND = -1, RECEIVE = -2;

    private static final Path FIELD_OFFSET = new Path("fieldOffset", null);
    private static final Path STATIC_BASE = new Path("base", null);
    /** The handle that another one adapts, or stands in for until its class is initialised. */
    private static final Path TARGET = new Path("target", null);

    private UnravelMemory() {}

    /** {@code holder} is null and {@code index} is 0 where the access has no such coordinate. */
    static void through(UnravelLog log, int action, Object handle, Object holder, long index) {
        Object direct = handle;
        while (direct != null && FIELD_OFFSET.number(direct) < 0) direct = Path.follow(TARGET, direct);
        if (direct != null) {
            Object base = Path.follow(STATIC_BASE, direct);
            if (base != null || holder != null) at(log, action, base != null ? base : holder, FIELD_OFFSET.number(direct));
        } else if (handle != null && holder != null && index >= 0) {
            // Views of one buffer or memory segment are many objects, so those go by their handle.
            Object variable = holder.getClass().isArray() ? holder : handle;
            slot(log, action, variable, index);
        }
    }

    /** {@code base} is null for an absolute address, and a class for its static fields. */
    static void at(UnravelLog log, int action, Object base, long offset) {
        if (offset < 0) return;
        if (base == null) {
            slot(log, action, null, offset);
        } else if (base.getClass().isArray()) {
            int scale = UNSAFE.arrayIndexScale(base.getClass());
            // The first element's offset is left in: it is the same for all who use Unsafe on the array.
            slot(log, action, base, offset / scale);
        } else {
            boolean isStatic = base instanceof Class;
            long field = fieldAt(log, isStatic ? (Class<?>) base : base.getClass(), isStatic, offset);
            if (field >= 0) field(log, action, isStatic ? 0 : UnravelObjects.idOf(log, base), field);
            else slot(log, action, base, offset);
        }
    }

    private static void field(UnravelLog log, int action, long object, long field) {
        if (action >= 0) UnravelUses.write(log, action, object, UnravelUses.NO_CLASS, field);
        else UnravelChannels.signal(log, UnravelLog.NO_SITE, action == SEND, UnravelChannels.VOLATILE, object, field);
    }

    private static void slot(UnravelLog log, int action, Object holder, long slot) {
        if (action < 0) {
            long object = holder == null ? 0 : UnravelObjects.idOf(log, holder);
            UnravelChannels.signal(log, UnravelLog.NO_SITE, action == SEND, UnravelChannels.ATOMIC, object, slot);
        } else if (holder != null) {
            UnravelUses.call(log, action, holder, null, slot);
        }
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
