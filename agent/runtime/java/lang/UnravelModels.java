package java.lang;

import static java.lang.UnravelLocks.EXCLUSIVE;
import static java.lang.UnravelLocks.MONITOR;
import static java.lang.UnravelLocks.SHARED;
import static java.lang.UnravelLog.NO_SITE;

import java.lang.UnravelRule.Path;
import java.util.concurrent.Phaser;
import jdk.internal.vm.annotation.DontInline;

/** Carries out the rules that model the JDK and the user's own synchronisation. See docs/models.md. */
final class UnravelModels {
    // Actions, in the order of the rewriter's `Action`.
    private static final int SEND = 0, RECEIVE = 1, PUT = 2, TAKE = 3;
    private static final int LOCK = 4, READ_LOCK = 5, TRY_LOCK = 6, TRY_READ_LOCK = 7, UNLOCK = 8, READ_UNLOCK = 9;
    private static final int REQUEST = 10, READ_REQUEST = 11, UNLOCK_ANY = 12, AWAIT = 13, WAKE = 14;
    private static final int QUIET_LOCK = 15, QUIET_UNLOCK = 16, ENTER = 17, QUIET_ENTER = 18, EXIT = 19;
    private static final int START = 20, JOIN = 21, END = 22, RENAME = 23, USE_CLASS = 24;
    private static final int READ = 25, WRITE = 26, HANDLE = 27, MUTE = 28, UNMUTE = 29, SPECULATE = 30, VALIDATE = 31;
    private static final int HASHED = 32, FIRST_USE = 33;

    // Channels that a rule can name besides those of the trace.
    private static final int MEMORY = 8, VARIABLE = 9, PHASE = 10;

    private UnravelModels() {}

    static void apply(UnravelRule rule, Object self, Object subject, Object other, long slot, long result) {
        if (rule.condition == UnravelRule.IF_TRUE && result == 0) return;
        if (rule.condition == UnravelRule.IF_FALSE && result != 0) return;
        // No log is made until there is something to write: most calls here are the JDK's own business.
        Object guard = rule.isGuarded ? Path.follow(rule.guard, self) : null;
        if (rule.isGuarded && (guard == null || UnravelObjects.isSurelyPrivate(guard))) return;
        UnravelLog log = UnravelThreads.existing();
        if (rule.isGuarded && !UnravelObjects.isHandled(log, guard)) return;
        carryOut(log, rule, self, subject, other, rule.action == HASHED ? result : slot);
    }

    @DontInline
    private static void carryOut(UnravelLog log, UnravelRule rule, Object self, Object subject, Object other, long slot) {
        boolean isMuted = log != null && log.muted > 0 && rule.action != MUTE && rule.action != UNMUTE;
        if (isMuted || log != null && log.isOff && rule.action != END) return;
        subject = Path.follow(rule.subject, rule.isAboutThread ? Thread.currentThread() : subject);
        if (subject == null && !rule.isGlobal && rule.channel != MEMORY && rule.channel != VARIABLE) return;
        if (rule.condition == UnravelRule.IF_KNOWN && subject != null && UnravelObjects.existingId(log, subject) == 0) return;
        if (rule.slot != null) slot = rule.slot.number(self);

        switch (rule.action) {
            case SEND, RECEIVE -> signal(log, rule.action == SEND, rule.channel, subject, other, slot);
            case PUT, TAKE -> element(log, rule.action == PUT, rule.channel, subject, Path.follow(rule.other, other));
            case ENTER -> {
                if (UnravelObjects.isHandled(log, subject)) UnravelMonitors.enteredInJdk(orNew(log), subject);
            }
            case QUIET_ENTER, QUIET_LOCK -> orNew(log).locks.acquiredQuietly(subject, rule.action == QUIET_LOCK ? EXCLUSIVE : MONITOR);
            case EXIT, QUIET_UNLOCK -> {
                if (log != null) log.locks.released(NO_SITE, subject, rule.action == EXIT ? MONITOR : EXCLUSIVE);
            }
            case START -> UnravelThreads.starting(orNew(log), (Thread) subject);
            case JOIN -> {
                if (UnravelThreads.isLeaving((Thread) subject)) UnravelThreads.joined(orNew(log), (Thread) subject);
            }
            case END -> UnravelThreads.ending((Thread) subject);
            case RENAME -> UnravelThreads.renamed((Thread) subject);
            case USE_CLASS -> UnravelInitializers.usedIfInitialized(orNew(log), (Class<?>) subject);
            case READ, WRITE -> {
                UnravelContents.access(orNew(log), subject, UnravelType.of(log, subject.getClass()), rule.action == WRITE);
            }
            case HANDLE -> UnravelObjects.handle(log, subject, UnravelType.of(log, subject.getClass()));
            case MUTE -> orNew(log).muted++;
            case UNMUTE -> {
                if (log != null && log.muted > 0) log.muted--;
            }
            case SPECULATE, VALIDATE -> speculate(orNew(log), rule.action == SPECULATE);
            case HASHED -> orNew(log).keyHash = (int) slot;
            default -> {
                if (rule.action < FIRST_USE) lock(orNew(log), rule.action, subject);
                else use(log, rule.action - FIRST_USE, rule, subject, other, slot);
            }
        }
    }

    private static UnravelLog orNew(UnravelLog log) {
        return log != null ? log : UnravelThreads.current();
    }

    private static void use(UnravelLog log, int kind, UnravelRule rule, Object subject, Object other, long slot) {
        if (rule.channel == MEMORY) UnravelMemory.at(orNew(log), kind, subject, slot);
        else if (rule.channel == VARIABLE) UnravelMemory.through(orNew(log), kind, other, subject, slot);
        else if (UnravelObjects.isHandled(log, subject)) UnravelUses.call(orNew(log), kind, subject, other, slot);
    }

    private static void signal(UnravelLog log, boolean sends, int channel, Object subject, Object other, long slot) {
        if (channel == MEMORY) {
            UnravelMemory.at(orNew(log), sends ? UnravelMemory.SEND : UnravelMemory.RECEIVE, subject, slot);
        } else if (channel == VARIABLE) {
            UnravelMemory.through(orNew(log), sends ? UnravelMemory.SEND : UnravelMemory.RECEIVE, other, subject, slot);
        } else if (channel == UnravelChannels.INTERRUPT) {
            UnravelChannels.signal(orNew(log), NO_SITE, sends, channel, 0, UnravelThreads.idOf((Thread) subject));
        } else if (channel == PHASE) {
            // A phase cannot end before its parties arrive, so it is stable while one of them looks.
            long phase = ((Phaser) subject).getPhase() - slot & Integer.MAX_VALUE;
            signal(log, sends, UnravelChannels.HAND_OFF, subject, null, phase);
        } else if (slot >= 0) {
            if (sends) log = orNew(log);
            // Nothing can have been sent on an object that has no id.
            long id = subject == null ? 0 : sends ? UnravelObjects.idOf(log, subject) : UnravelObjects.existingId(log, subject);
            if (subject == null || id != 0) UnravelChannels.signal(orNew(log), NO_SITE, sends, channel, id, slot);
        }
    }

    /**
     * An element's channel does not name its collection, which a traversal may not know. Values that
     * unrelated code shares, such as small numbers, would then order too much, so theirs does.
     */
    private static void element(UnravelLog log, boolean puts, int channel, Object element, Object collection) {
        boolean isShared = element instanceof String || element instanceof Number || element instanceof Boolean
            || element instanceof Character || element instanceof Enum || element instanceof Class;
        long slot = 2;
        if (isShared && collection != null) slot += UnravelObjects.idOf(log, collection);
        signal(log, puts, channel, element, null, slot);
        if (puts && collection != null) signal(log, true, UnravelChannels.COLLECTION, collection, null, 0);
    }

    private static void lock(UnravelLog log, int action, Object lock) {
        UnravelType type = UnravelType.of(log, lock.getClass());
        long id = UnravelObjects.idOf(log, lock, type);
        // The working part of a lock goes by the class of the lock that owns it.
        int reported = (type.idOffset == 0 ? UnravelObjects.entry(log, lock, type).type : type).id;
        int mode = action == READ_LOCK || action == TRY_READ_LOCK || action == READ_UNLOCK || action == READ_REQUEST ? SHARED : EXCLUSIVE;
        switch (action) {
            case REQUEST, READ_REQUEST -> log.locks.blocking(id, reported, mode);
            case UNLOCK, READ_UNLOCK -> log.locks.released(id, mode);
            case UNLOCK_ANY -> {
                if (log.locks.find(id, EXCLUSIVE) >= 0) log.locks.released(id, EXCLUSIVE);
                else if (log.locks.find(id, SHARED) >= 0) log.locks.released(id, SHARED);
            }
            case AWAIT -> log.locks.waiting(id, EXCLUSIVE);
            case WAKE -> {
                if (log.locks.find(id, EXCLUSIVE) >= 0 && log.readyAt(NO_SITE)) log.locks.woke(id, EXCLUSIVE);
            }
            default -> {
                boolean tried = action == TRY_LOCK || action == TRY_READ_LOCK;
                log.locks.acquired(NO_SITE, null, id, reported, mode, UnravelLocks.NO_FRAME, tried);
            }
        }
    }

    private static void speculate(UnravelLog log, boolean begins) {
        log.readsOptimistically = begins;
        log.needsAttention = true;
        // The filter has seen reads that were not recorded.
        log.beginSpan();
    }
}
