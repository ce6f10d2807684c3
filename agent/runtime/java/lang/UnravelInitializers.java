package java.lang;

import jdk.internal.vm.annotation.DontInline;

/** Records class initialisation: the initialiser sends, and each thread receives at its first use. */
final class UnravelInitializers {
    private UnravelInitializers() {}

    static void running(UnravelLog log, int site, boolean hasEnded) {
        if (log.isOff) return;
        UnravelType type = UnravelType.withId(UnravelSites.type(UnravelSites.ofClass(log, site, true)));
        if (hasEnded) {
            UnravelChannels.signal(log, UnravelLog.NO_SITE, true, UnravelChannels.CLASS_INIT, 0, type.id);
        } else {
            used(log, site, type.id);
            type.hasInitializer = true;
        }
    }

    @DontInline
    static void used(UnravelLog log, int site) {
        if (log.isOff) return;
        long meaning = UnravelSites.ofClass(log, site, false);
        if (UnravelSites.kind(meaning) != UnravelSites.IGNORED) used(log, site, UnravelSites.type(meaning));
    }

    static void used(UnravelLog log, int site, int type) {
        if (log.hasUsed(type)) return;
        for (UnravelType each = UnravelType.withId(type); each != null && !log.hasUsed(each.id); each = each.parent) {
            if (each.hasInitializer) UnravelChannels.signal(log, site, false, UnravelChannels.CLASS_INIT, 0, each.id);
            if (each.id >>> 6 >= log.usedTypes.length) {
                long[] larger = new long[2 * (each.id >>> 6) + 1];
                System.arraycopy(log.usedTypes, 0, larger, 0, log.usedTypes.length);
                log.usedTypes = larger;
            }
            log.usedTypes[each.id >>> 6] |= 1L << each.id;
        }
    }

    /** For a class that reflection has handed out, which may or may not be initialised. */
    static void usedIfInitialized(UnravelLog log, Class<?> type) {
        if (UnravelAgent.UNSAFE.shouldBeInitialized(type) || type.isPrimitive()) return;
        used(log, UnravelLog.NO_SITE, UnravelType.of(log, type).id);
    }

    /** Settled by the time that any code uses the class, since its initialisers have begun by then. */
    static boolean hasAny(UnravelType type) {
        for (; type != null; type = type.parent) {
            if (type.hasInitializer) return true;
        }
        return false;
    }
}
