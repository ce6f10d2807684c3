package java.lang;

import static java.lang.UnravelAgent.UNSAFE;

import jdk.internal.vm.annotation.DontInline;

/** What the recorder knows of a class. It does not refer to the class, which can still be unloaded. */
final class UnravelType {
    // Traits, as the agent reports them.
    static final int APPLICATION = 1, HAS_ID_FIELD = 2;
    /** Its instances' escapes matter: an array, or a class with probes, a model or a family. */
    static final int TRACKED = 4;
    /** It has rules that apply only to instances that the program has handled. */
    static final int MODELLED = 8;
    /** A class of the JDK with a {@code clone} that would copy an id field out of the probes' sight. */
    static final int CLONES = 16;
    /** It has probes on its accesses. */
    static final int TRACED = 32;
    private static final int INHERITED = TRACKED | MODELLED | CLONES;

    // The roles in which the models name a field.
    private static final int OWNED_PART = 0, VIEWED = 1, WRITE_SWITCH = 2;

    static final int NO_FAMILY = -1;

    private static final UnravelSpinLock LOCK = new UnravelSpinLock();
    private static volatile UnravelType[] byId = new UnravelType[256];

    final int id;
    final long object;
    final UnravelType parent;
    private final int traits;
    /** Where its instances keep their id, or 0. */
    final long idOffset;
    /** Its superclasses' instance fields, and those with its own. */
    final int inheritedFields, allFields;

    /** Its group of classes that are not thread-safe. */
    final int family;
    /** A bit for the name of each method that the program's classes put in front of the family's. */
    final long overrides;
    /** Offsets of fields that the models name, or 0. */
    final long ownedPart, viewed, writeSwitch;

    volatile boolean hasInitializer;
    /** Field offsets and ids in pairs, for instances and for the class itself. */
    volatile long[] instanceFields, staticFields;

    private UnravelType(Class<?> type, long object, UnravelType parent, long[] facts) {
        this.object = object;
        this.parent = parent;
        id = (int) facts[0];
        traits = (int) facts[1] | (parent == null ? 0 : parent.traits & INHERITED);
        inheritedFields = parent == null ? 0 : parent.allFields;
        allFields = inheritedFields + (int) facts[3];
        if (parent != null && parent.idOffset != 0) idOffset = parent.idOffset;
        else idOffset = is(HAS_ID_FIELD) && !is(CLONES) ? UNSAFE.objectFieldOffset(type, UnravelObjects.ID_FIELD) : 0;

        // One of the JDK's subclasses may well be thread-safe, so only the program's inherit a model.
        boolean inherits = parent != null && is(APPLICATION) && facts[2] == NO_FAMILY;
        family = inherits ? parent.family : (int) facts[2];
        overrides = inherits && family != NO_FAMILY ? parent.overrides | UnravelAgent.methodNames(type) : 0;
        ownedPart = modelField(type, OWNED_PART, 'L', inherits ? parent.ownedPart : 0);
        viewed = modelField(type, VIEWED, 'L', inherits ? parent.viewed : 0);
        writeSwitch = modelField(type, WRITE_SWITCH, 'Z', inherits ? parent.writeSwitch : 0);
    }

    boolean is(int trait) {
        return (traits & trait) != 0;
    }

    /** Null unless the class is linked, as it is once it has an instance or runs code. {@code log} may be null. */
    static UnravelType of(UnravelLog log, Class<?> type) {
        UnravelEntry entry = UnravelEntries.find(type, System.identityHashCode(type));
        UnravelType known = entry == null ? null : entry.mirrored;
        return known != null ? known : describe(log, type);
    }

    static UnravelType withId(int id) {
        return byId[id];
    }

    /** Null if the class is not linked yet. */
    @DontInline
    static UnravelType describe(UnravelLog log, Class<?> type) {
        UnravelEntry entry = UnravelObjects.entry(log, type, null);
        if (entry.mirrored != null) return entry.mirrored;
        UnravelType parent = type.getSuperclass() == null ? null : of(log, type.getSuperclass());
        long[] facts = UnravelAgent.describeClass(type, entry.id);
        if (facts == null) return null;
        UnravelType fresh = new UnravelType(type, entry.id, parent, facts);
        LOCK.lock();
        try {
            if (entry.mirrored != null) return entry.mirrored;
            UnravelType[] all = byId;
            if (fresh.id >= all.length) {
                all = new UnravelType[2 * fresh.id];
                System.arraycopy(byId, 0, all, 0, byId.length);
            }
            all[fresh.id] = fresh;
            byId = all;
            entry.mirrored = fresh;
            return fresh;
        } finally {
            LOCK.held = 0;
        }
    }

    /** The offset of an instance field, inherited or not, whose descriptor begins with {@code kind}; or 0. */
    static long offsetOf(Class<?> type, String name, char kind) {
        for (Class<?> declaring = type; declaring != null; declaring = declaring.getSuperclass()) {
            int found = UnravelAgent.fieldKind(declaring, name);
            if (found != 0) return (found == '[' ? 'L' : found) == kind ? UNSAFE.objectFieldOffset(declaring, name) : 0;
        }
        return 0;
    }

    private long modelField(Class<?> type, int role, char kind, long inherited) {
        String name = is(TRACKED) || family != NO_FAMILY ? UnravelAgent.modelField(type, role) : null;
        return name == null ? inherited : offsetOf(type, name, kind);
    }
}
