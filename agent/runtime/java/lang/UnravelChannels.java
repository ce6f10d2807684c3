package java.lang;

import static java.lang.UnravelAgent.FULL;
import static java.lang.UnravelAgent.UNSAFE;

import jdk.internal.vm.annotation.DontInline;

/**
 * Records sends and receives. A send is recorded before the real store and a receive after the real load,
 * so a receive is never timed before the send that it saw.
 *
 * <p>Polling adds nothing to the trace. Channels share counters of their sends, and a receive is dropped
 * while its counter stands where it did at the last one. A variable's is kept for a second place in the code,
 * because reading it twice can break atomicity.
 */
final class UnravelChannels {
    static final int VOLATILE = 0, NOTIFY = 1, INTERRUPT = 2, CLASS_INIT = 3;
    static final int ATOMIC = 4, COLLECTION = 5, HAND_OFF = 6, SPIN = 7;

    private static final int COUNTER_BITS = 13;
    private static final long COUNTERS = UnravelFilter.zeroed(8L << COUNTER_BITS);

    /** The second shows that the first was repeated. */
    private static final int QUIET_SENDS_KEPT = 2;

    /** In a channel's note: where the one receive so far was, or 0 if no more are wanted. */
    private static final long PLACE = 0xFFFF;

    private UnravelChannels() {}

    @DontInline
    static void signal(UnravelLog log, int site, boolean sends, int kind, long object, long slot) {
        if (log.isOff) return;
        long channel = mix(mix(mix(object) ^ slot) ^ kind);
        long counter = COUNTERS + (channel >>> 64 - COUNTER_BITS) * 8;
        // Whether nothing but this channel's events has been written since the thread last sent on it.
        boolean isQuiet = log.quietChannel == channel && log.quietPosition == log.out.position;
        if (sends) {
            // A failing compare-and-set has nothing new to publish.
            if (!FULL && isQuiet && log.quietSends >= QUIET_SENDS_KEPT || !log.readyAt(site)) return;
            log.out.time(true);
            log.out.sync(UnravelEncoder.SEND | kind, object, slot);
            UNSAFE.getAndAddLong(null, counter, 1);
            log.synchronised();
            log.quietSends = isQuiet ? log.quietSends + 1 : 1;
            log.quietChannel = channel;
        } else {
            // The program's own load may be plain, and must not drift past the look at the counter.
            UNSAFE.loadFence();
            long state = mix(mix(channel + UNSAFE.getLongVolatile(null, counter)) + log.syncCount) & ~PLACE;
            long note = log.note(UnravelFilter.CHANNELS, object, slot * 8 + kind), last = UNSAFE.getLong(note);
            long place = kind == VOLATILE || kind == ATOMIC || kind == COLLECTION ? mix(log.place(site)) & PLACE | 1 : 0;
            boolean isRepeat = (last & ~PLACE) == state;
            if (!FULL && isRepeat && (last == state || last == (state | place)) || !log.readyAt(site)) return;
            log.out.time(false);
            log.out.sync(UnravelEncoder.RECEIVE | kind, object, slot);
            UNSAFE.putLong(note, isRepeat ? state : state | place);
            log.beginSpan();
        }
        if (sends || isQuiet) log.quietPosition = log.out.position;
    }

    static long mix(long value) {
        long product = value * 0x9E37_79B9_7F4A_7C15L;
        return (product ^ product >>> 32) * 0xD6E8_FEB8_6659_FD93L;
    }
}
