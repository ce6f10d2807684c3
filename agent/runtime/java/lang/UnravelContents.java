package java.lang;

import static java.lang.UnravelAgent.FULL;
import static java.lang.UnravelAgent.UNSAFE;

import java.util.Iterator;

/** Records calls on untraced objects that are not thread-safe as reads and writes of the whole object. */
final class UnravelContents {
    // What a method does to an object, as the agent reports it. 0 is not yet known.
    private static final int IGNORES = 1, WRITES = 3, WRITES_IF_SWITCHED = 4;

    /** An iterator of a view of a sub-map of a wrapper is about as deep as they come. */
    private static final int MAX_VIEWS = 8;

    /** By family and then by the id of a method's name. Threads race to fill it with the same values. */
    private static byte[][] uses = new byte[0][];

    private UnravelContents() {}

    static void called(UnravelLog log, int site, Object receiver) {
        UnravelType type = UnravelType.of(log, receiver.getClass());
        log.container = 0;
        long call = UnravelSites.description(site);
        if (type.is(UnravelType.MODELLED) || type.is(UnravelType.TRACED) && !type.is(UnravelType.APPLICATION)) {
            UnravelObjects.handle(log, receiver, type);
        }
        boolean isSeen = type.is(UnravelType.TRACED) || (call & UnravelSites.IS_PURE) != 0;
        if (type.family != UnravelType.NO_FAMILY && (call & UnravelSites.RECORDS_ACCESSES) != 0) {
            int name = UnravelSites.name(call), use = use(type.family, name);
            // An override may take a lock first. Its call of the inherited method is the access.
            boolean isOverridden = (type.overrides & 1L << name) != 0 && (call & UnravelSites.CALLS_SUPER) == 0;
            if (use == IGNORES || isOverridden) return;
            // Only an iterator that has been stored somewhere can be shared, and only then has it an id.
            if (type.viewed != 0 && receiver instanceof Iterator && UnravelObjects.existingId(log, receiver) != 0) {
                write(log, UnravelObjects.idOf(log, receiver, type), type, (call & UnravelSites.ONLY_ASKS) == 0);
            }
            boolean isSwitched = type.writeSwitch != 0 && UNSAFE.getBoolean(receiver, type.writeSwitch);
            isSeen = access(log, receiver, type, use == WRITES || use == WRITES_IF_SWITCHED && isSwitched);
        }
        if (!isSeen) log.ranOpaqueCode = true;
    }

    /** Returns false if the object, or what it is a view of, belongs to no family. */
    static boolean access(UnravelLog log, Object object, UnravelType type, boolean isWrite) {
        for (int views = 0; type.viewed != 0; views++) {
            object = UNSAFE.getReference(object, type.viewed);
            if (object == null || views == MAX_VIEWS) return false;
            type = UnravelType.of(log, object.getClass());
        }
        if (type.family == UnravelType.NO_FAMILY) return false;
        long id = UnravelObjects.handle(log, object, type);
        log.container = id;
        // A part goes by its owner's class, and the program's subclass by the class that is not thread-safe.
        if (type.idOffset == 0) type = UnravelObjects.entry(log, object, type).type;
        while (type.is(UnravelType.APPLICATION) && type.parent.family == type.family) type = type.parent;
        write(log, id, type, isWrite);
        return true;
    }

    private static void write(UnravelLog log, long id, UnravelType type, boolean isWrite) {
        if ((FULL || log.admits(UnravelFilter.CONTENTS, id, 0, isWrite)) && log.readyForContents(isWrite)) {
            log.out.contents(isWrite, id, type.id);
        }
    }

    /** Setting a position does not change a list's structure, so threads may each set their own. */
    static void position(UnravelLog log, int site, Object list, int index) {
        UnravelType type = UnravelType.of(log, list.getClass());
        if (type.family == UnravelType.NO_FAMILY || type.viewed != 0 || type.is(UnravelType.APPLICATION)) return;
        boolean isWrite = (UnravelSites.description(site) & UnravelSites.IS_WRITE) != 0;
        UnravelArrays.listElement(log, site, UnravelObjects.entry(log, list, type), index, isWrite);
    }

    private static int use(int family, int name) {
        byte[][] all = uses;
        if (family >= all.length) {
            all = new byte[family + 1][];
            System.arraycopy(uses, 0, all, 0, uses.length < family ? uses.length : family);
            uses = all;
        }
        byte[] byName = all[family];
        if (byName == null || name >= byName.length) all[family] = byName = new byte[2 * name + 64];
        if (byName[name] == 0) byName[name] = (byte) UnravelAgent.use(family, name);
        return byName[name];
    }
}
