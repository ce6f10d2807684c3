package java.lang;

import static java.lang.UnravelAgent.FULL;
import static java.lang.UnravelAgent.UNSAFE;

/** Records where references go, from which the analyzer works out when an object escapes its thread. */
final class UnravelReferences {
    /** In the filter's note on an object: it has escaped. Any other note is the holder it was last stored in. */
    private static final long ESCAPED = -1;

    private static final int LINKS_THAT_BEGIN_SPANS = 16;

    private UnravelReferences() {}

    /** {@code holder} is null for a static field. */
    static void storedInField(UnravelLog log, int site, Object holder, Object value) {
        if (log.isOff) return;
        if (FULL) value(log, value);
        int kind = UnravelSites.kind(UnravelSites.known(site));
        if (holder == null || kind != UnravelSites.IGNORED) {
            link(log, holder, value, FULL || kind == UnravelSites.FINAL ? site : UnravelLog.NO_SITE);
        }
    }

    /** The write itself cannot be recorded: it came before whatever the superclass's constructor did. */
    static void storedEarly(UnravelLog log, int site, Object holder, Object value) {
        if (log.isOff) return;
        UnravelSites.ofField(log, site, false);
        link(log, holder, value, site);
    }

    /** {@code holder} is null if the value escapes. A store to a final field gives its site. */
    static void link(UnravelLog log, Object holder, Object value, int site) {
        linkTo(log, 0, holder, value, site);
    }

    /** The holder is given by its id, or else as an object, which gets an id only if that is needed. */
    static void linkTo(UnravelLog log, long holderId, Object holder, Object value, int site) {
        if (value == null || value instanceof String || log.isOff) return;
        UnravelType type = UnravelType.of(log, value.getClass());
        if (!type.is(UnravelType.TRACKED)) return;
        long id = UnravelObjects.handle(log, value, type);
        if (holderId == 0) holderId = holder == null ? ESCAPED : UnravelObjects.idOf(log, holder);
        long note = log.note(UnravelFilter.LINKS, id, 0), earlier = UNSAFE.getLong(note);
        if (site == UnravelLog.NO_SITE && (earlier == holderId || earlier == ESCAPED)) return;
        if (earlier != ESCAPED) UNSAFE.putLong(note, holderId);

        if (!(site == UnravelLog.NO_SITE ? log.catchUp() : log.readyAt(site))) return;
        log.out.link(holderId == ESCAPED ? 0 : holderId, id);
        if (FULL || earlier == ESCAPED) return;
        // An access after the escape must not be folded into one before it. Forgetting the object itself is
        // cheap. A new span also covers what it refers to, but one for every store would undo folding.
        log.forget(0, id);
        log.forget(UnravelFilter.CONTENTS, id);
        int count = ++log.linksSinceSync;
        if (count <= LINKS_THAT_BEGIN_SPANS || (count & count - 1) == 0) log.beginSpan();
    }

    /** Only straight after an access, so that a reader can tell whose value it is. */
    static void value(UnravelLog log, Object object) {
        if (log.accessEnd == log.out.position) seen(log, UnravelEncoder.VALUE, 0, object);
    }

    static void seen(UnravelLog log, int tag, int index, Object object) {
        if (log.isOff) return;
        long id = object == null ? 0 : UnravelObjects.idOf(log, object);
        if (tag == UnravelEncoder.VALUE || log.catchUp()) log.out.reference(tag, index, id);
    }
}
