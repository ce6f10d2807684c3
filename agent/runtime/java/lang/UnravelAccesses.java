package java.lang;

import static java.lang.UnravelAgent.FULL;

import jdk.internal.vm.annotation.DontInline;

/** Records the field accesses that the inlined probes could not rule out. */
final class UnravelAccesses {
    private UnravelAccesses() {}

    @DontInline
    static void field(UnravelLog log, int site, Object object, boolean isWrite) {
        if (log.isOff) return;
        long meaning = UnravelSites.ofField(log, site, false);
        int kind = UnravelSites.kind(meaning);
        if (kind == UnravelSites.IGNORED || kind == UnravelSites.FINAL) return;
        long id = holderId(log, object, meaning);
        int slot = UnravelSites.slot(meaning);
        if (kind != UnravelSites.VOLATILE) {
            boolean isFiltered = !FULL && slot < 16 * UnravelFilter.FIELD_GROUPS;
            if (!isFiltered || log.admits(slot >>> 4, id, slot, isWrite)) write(log, site, id, isWrite);
        }
        if (kind == UnravelSites.VOLATILE || kind == UnravelSites.SPUN) signal(log, site, meaning, id, isWrite);
    }

    @DontInline
    static void staticField(UnravelLog log, int site, boolean isWrite) {
        if (log.isOff) return;
        long meaning = UnravelSites.ofField(log, site, true);
        int kind = UnravelSites.kind(meaning), field = UnravelSites.field(meaning);
        if (kind == UnravelSites.IGNORED) return;
        UnravelInitializers.used(log, site, UnravelSites.type(meaning));
        if (kind == UnravelSites.PLAIN || kind == UnravelSites.SPUN) {
            if (FULL || log.admits(UnravelFilter.STATICS, field >>> 4, field, isWrite)) write(log, site, 0, isWrite);
        }
        if (kind == UnravelSites.VOLATILE || kind == UnravelSites.SPUN) signal(log, site, meaning, 0, isWrite);
    }

    static long holderId(UnravelLog log, Object object, long meaning) {
        long offset = UnravelSites.idOffset(meaning);
        return offset == 0 ? UnravelObjects.idOf(log, object) : UnravelObjects.idInField(log, object, offset);
    }

    private static void write(UnravelLog log, int site, long object, boolean isWrite) {
        if (!log.readyForAccess(site, isWrite)) return;
        log.out.field(site, object);
        if (FULL) log.accessEnd = log.out.position;
    }

    private static void signal(UnravelLog log, int site, long meaning, long object, boolean isWrite) {
        int kind = UnravelSites.kind(meaning) == UnravelSites.SPUN ? UnravelChannels.SPIN : UnravelChannels.VOLATILE;
        UnravelChannels.signal(log, site, isWrite, kind, object, UnravelSites.field(meaning));
        if (FULL) log.accessEnd = log.out.position;
    }
}
