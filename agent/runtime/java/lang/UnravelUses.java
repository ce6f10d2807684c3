package java.lang;

import static java.lang.UnravelAgent.FULL;

/** Records calls on thread-safe objects as accesses to their variables, for the atomicity passes. */
final class UnravelUses {
    // Kinds, as in the trace.
    private static final int GET = 0, CONFIRM = 3, RETRY = 4, INSPECT = 5;

    static final int NO_CLASS = -1;

    /** Stands for the key whose hash code the map has just asked for. */
    private static final long HASH_SLOT = -2;

    /** It stays out of the trace, since the hash code of a number or a word would give the key away. */
    private static final long SALT = UnravelChannels.mix(System.nanoTime()) ^ UnravelFilter.zeroed(8);

    private UnravelUses() {}

    /** The variable is the one for {@code key}, if there is a key. */
    static void call(UnravelLog log, int kind, Object object, Object key, long slot) {
        if (key != null) slot = slotOf(isValue(key) ? key.hashCode() : UnravelObjects.idOf(log, key));
        else if (slot == HASH_SLOT) slot = slotOf(log.keyHash);
        UnravelType type = UnravelType.of(log, object.getClass());
        if (slot >= 0) write(log, kind, UnravelObjects.idOf(log, object, type), type.id, slot);
    }

    static void write(UnravelLog log, int kind, long object, int type, long slot) {
        long variable = UnravelChannels.mix(UnravelChannels.mix(object) ^ slot) >>> 24;
        // The outcome of a compare-and-set must not be folded into the reads that it settles.
        int row = kind == CONFIRM || kind == RETRY ? kind : 0;
        if (!FULL && !log.admits(UnravelFilter.USES, variable, row, kind != GET && kind != INSPECT)) return;
        boolean isQuiet = log.quietPosition == log.out.position;
        if (!log.readyAt(UnravelLog.NO_SITE)) return;
        log.out.time(false);
        log.out.use(object, (type + 1L) << 3 | kind, slot);
        if (isQuiet) log.quietPosition = log.out.position;
    }

    /** Whether asking for its hash code runs none of the program's code. */
    private static boolean isValue(Object key) {
        return key instanceof String || key instanceof Character
            || key instanceof Number && key.getClass().getClassLoader0() == null;
    }

    /** Never 0, which is the whole object. */
    private static long slotOf(long hash) {
        return UnravelChannels.mix(UnravelChannels.mix(hash ^ SALT) + SALT) >>> 29 | 1;
    }
}
