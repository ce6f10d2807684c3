package java.lang;

import static java.lang.UnravelAgent.UNSAFE;

import jdk.internal.vm.annotation.DontInline;

/** One rule of the models, fetched from the agent when it first applies. */
final class UnravelRule {
    // Conditions.
    static final int IF_TRUE = 1, IF_FALSE = 2, IF_KNOWN = 3;

    /** Threads race to fill it with equal rules. */
    private static UnravelRule[] rules = new UnravelRule[0];

    final int action, channel, condition;
    /** Whether it applies only if the program has handled what {@link #guard} leads to. */
    final boolean isGuarded;
    /** Whether its subject is no object at all, or the current thread. */
    final boolean isGlobal, isAboutThread;
    /** From {@code this}, the subject, the other operand, and {@code this} again. Null if empty. */
    final Path guard, subject, other, slot;

    @DontInline
    private UnravelRule(int id) {
        long[] numbers = UnravelAgent.describeRule(id);
        action = (int) numbers[0];
        channel = (int) numbers[1];
        condition = (int) numbers[2];
        isGuarded = numbers[3] != 0;
        isGlobal = numbers[4] != 0;
        isAboutThread = numbers[5] != 0;
        guard = Path.of(id, 0, 0);
        subject = Path.of(id, 1, 0);
        other = Path.of(id, 2, 0);
        slot = Path.of(id, 3, 0);
    }

    static UnravelRule get(int id) {
        UnravelRule[] all = rules;
        UnravelRule rule = id < all.length ? all[id] : null;
        if (rule != null) return rule;
        if (id >= all.length) rules = all = new UnravelRule[id + 1024];
        return all[id] = new UnravelRule(id);
    }

    /** A chain of fields, found by name in whatever class each object turns out to have. */
    static final class Path {
        private final String name;
        private final Path rest;
        /** By class id: the field's offset plus one, or 0 if not yet known. Filled racily. */
        private int[] offsets = {};

        Path(String name, Path rest) {
            this.name = name;
            this.rest = rest;
        }

        private static Path of(int rule, int path, int step) {
            String name = UnravelAgent.ruleField(rule, path, step);
            return name == null ? null : new Path(name, of(rule, path, step + 1));
        }

        /** Null if the chain breaks. */
        static Object follow(Path path, Object object) {
            for (; path != null && object != null; path = path.rest) {
                long offset = path.offset(object, 'L');
                object = offset == 0 ? null : UNSAFE.getReferenceAcquire(object, offset);
            }
            return object;
        }

        /** The value of a long field, or -1 if the object has none of this name. */
        long number(Object object) {
            long offset = offset(object, 'J');
            return offset == 0 ? -1 : UNSAFE.getLong(object, offset);
        }

        private long offset(Object object, char kind) {
            int type = UnravelType.of(null, object.getClass()).id;
            int[] known = offsets;
            if (type >= known.length) offsets = known = new int[2 * type + 1];
            if (known[type] == 0) known[type] = (int) UnravelType.offsetOf(object.getClass(), name, kind) + 1;
            return known[type] - 1;
        }
    }
}
