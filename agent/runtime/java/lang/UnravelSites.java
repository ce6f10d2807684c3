package java.lang;

import static java.lang.UnravelAgent.FULL;

import jdk.internal.vm.annotation.DontInline;
import jdk.internal.vm.annotation.ForceInline;
import jdk.internal.vm.annotation.Stable;

/**
 * What each site means, found out when it first runs: only then is the class that declares its field loaded.
 *
 * <p>A meaning is 64 bits that never change, so the JIT treats it as a constant. Its kind is in bits 0 to 3.
 * A field's id is in bits 36 up. Between them an instance field has the offset of its object's id (16 bits)
 * and its slot among the object's fields (16 bits), and a static field or method has its class's id.
 */
final class UnravelSites {
    /** 0 is a site that has not run yet. */
    static final int IGNORED = 1, PLAIN = 2, FINAL = 3, VOLATILE = 4;
    /** Plain, but its object has no id field, or has too many fields for the filter. */
    static final int UNCOMMON = 5;
    /** Plain, and some loop spins on it. */
    static final int SPUN = 6;
    /** Not a field access: the rest is the agent's description of it. */
    private static final int OTHER = 7;

    // The agent's description of a site. Above these are a name's id (23 bits) and a signature's hash.
    static final long RECORDS_ACCESSES = 1 << 4, IS_WRITE = 1 << 5, IS_PURE = 1 << 6, CALLS_SUPER = 1 << 7;
    private static final long IS_CALL = 1 << 8;
    /** A call such as {@code hasNext}, which leaves an iterator where it is. */
    static final long ONLY_ASKS = 1 << 9;

    // The agent's description of a field. Above these are its position (16 bits) and its id.
    static final long STATIC_FIELD = 1, FINAL_FIELD = 2, VOLATILE_FIELD = 4, SPUN_FIELD = 8;

    private static final int PAGE_BITS = 12, PAGE_MASK = (1 << PAGE_BITS) - 1;

    /** The agent stops rewriting before its sites outgrow this. */
    @Stable private static final long[][] PAGES = new long[1 << 14][];
    static final UnravelSpinLock LOCK = new UnravelSpinLock();

    private UnravelSites() {}

    @ForceInline
    static long known(int site) {
        long[] page = PAGES[site >>> PAGE_BITS];
        return page == null ? 0 : page[site & PAGE_MASK];
    }

    @ForceInline
    static int kind(long meaning) {
        return (int) meaning & 15;
    }

    @ForceInline
    static long idOffset(long meaning) {
        return meaning >>> 4 & 0xFFFF;
    }

    @ForceInline
    static int slot(long meaning) {
        return (int) (meaning >>> 20) & 0xFFFF;
    }

    @ForceInline
    static int type(long meaning) {
        return (int) (meaning >>> 4);
    }

    @ForceInline
    static int field(long meaning) {
        return (int) (meaning >>> 36);
    }

    static int name(long description) {
        return (int) (description >>> 10) & 0x7F_FFFF;
    }

    /** For a site that is a call, or begins a method of the JDK. */
    static long description(int site) {
        long meaning = known(site);
        return meaning != 0 ? meaning : remember(site, UnravelAgent.describeSite(site) | OTHER);
    }

    /** Whether the site {@code call} names a method with the signature of the one that begins at {@code entry}. */
    static boolean mayCall(int call, int entry) {
        long meaning = known(call);
        long description = kind(meaning) == OTHER ? meaning : UnravelAgent.describeSite(call);
        if ((description & IS_CALL) == 0) return false;
        return description(call) >>> 33 == description(entry) >>> 33;
    }

    /** For a site that stands for its own class: the kind is FINAL if using the class orders anything. */
    static long ofClass(UnravelLog log, int site, boolean needsType) {
        long meaning = known(site);
        if (meaning != 0) return meaning;
        UnravelType type = UnravelType.of(log, UnravelAgent.caller());
        return remember(site, (long) type.id << 4 | (needsType || UnravelInitializers.hasAny(type) ? FINAL : IGNORED));
    }

    static long ofField(UnravelLog log, int site, boolean isStatic) {
        long meaning = known(site);
        return meaning != 0 ? meaning : remember(site, resolveField(log, site, isStatic));
    }

    @DontInline
    private static long resolveField(UnravelLog log, int site, boolean isStatic) {
        UnravelType type = declaringClass(log, site);
        long field = type == null ? -1 : UnravelAgent.bindField(site, type.id);
        // The access is about to fail to link.
        if (field < 0 || isStatic != ((field & STATIC_FIELD) != 0)) return IGNORED;

        boolean records = (UnravelAgent.describeSite(site) & RECORDS_ACCESSES) != 0;
        int kind = (field & VOLATILE_FIELD) != 0 ? VOLATILE
            : !records || (field & FINAL_FIELD) != 0 && !FULL ? FINAL
            : (field & SPUN_FIELD) != 0 ? SPUN : PLAIN;
        long id = field >>> 20 << 36;
        if (isStatic) return kind == FINAL && !UnravelInitializers.hasAny(type) ? IGNORED : id | (long) type.id << 4 | kind;

        long slot = type.inheritedFields + (field >>> 4 & 0xFFFF);
        long offset = type.idOffset > 0xFFFF ? 0 : type.idOffset;
        if (slot >= 16 * UnravelFilter.FIELD_GROUPS) slot = 0xFFFF;
        if (kind == PLAIN && (offset == 0 || slot == 0xFFFF)) kind = UNCOMMON;
        return id | slot << 20 | offset << 4 | (kind == FINAL && !records ? IGNORED : kind);
    }

    private static UnravelType declaringClass(UnravelLog log, int site) {
        Class<?> caller = UnravelAgent.caller();
        String owner = UnravelAgent.fieldOwner(site);
        try {
            // The instruction is about to load this class, or just has, so the program sees no difference.
            Class<?> named = owner == null ? caller : Class.forName(owner, false, caller.getClassLoader0());
            return search(log, site, named);
        } catch (ClassNotFoundException | LinkageError e) {
            return null;
        }
    }

    /** In the JVM's order. A class that is not linked declares nothing that has been accessed. */
    private static UnravelType search(UnravelLog log, int site, Class<?> type) {
        if (type == null) return null;
        UnravelType linked = UnravelType.of(log, type);
        if (linked != null && UnravelAgent.declaresField(site, linked.id)) return linked;
        for (Class<?> each : type.getInterfaces()) {
            UnravelType found = search(log, site, each);
            if (found != null) return found;
        }
        return search(log, site, type.getSuperclass());
    }

    @DontInline
    private static long remember(int site, long meaning) {
        LOCK.lock();
        try {
            if (PAGES[site >>> PAGE_BITS] == null) PAGES[site >>> PAGE_BITS] = new long[PAGE_MASK + 1];
            long[] page = PAGES[site >>> PAGE_BITS];
            if (page[site & PAGE_MASK] == 0) page[site & PAGE_MASK] = meaning;
            return page[site & PAGE_MASK];
        } finally {
            LOCK.held = 0;
        }
    }
}
