package java.lang;

import static java.lang.UnravelAgent.FULL;

import jdk.internal.vm.annotation.DontInline;
import jdk.internal.vm.annotation.ForceInline;
import jdk.internal.vm.annotation.Hidden;

/**
 * One thread's state: above all its shadow stack, which reaches the trace only when an event needs it.
 * A rewritten method keeps the log in a local variable. It extends the filter to save probes a load.
 */
public final class UnravelLog extends UnravelFilter {
    static final int NO_SITE = -1;

    /** Set on a frame's site once its call has returned, or has been matched with its callee. */
    static final int ANSWERED = 1 << 31;

    static final int ARRAY_MASK = 255;
    static final UnravelEntry[] NO_ARRAYS = new UnravelEntry[ARRAY_MASK + 1];
    private static final long[] NO_TYPES = {};

    /** Records nothing. Threads share it, so nothing may depend on its fields. */
    static final UnravelLog OFF = new UnravelLog(0);

    /** Rewritten methods store to this themselves: unlike a call, a store cannot overflow the stack. */
    public int depth;
    /** Where each frame is. */
    int[] sites;
    /** How many frames are still the invocations that were last written. */
    int unchanged;

    final long thread;
    final UnravelEncoder out = new UnravelEncoder(this);
    final UnravelLocks locks = new UnravelLocks(this);
    /** The next log in its bucket of the thread table. */
    UnravelLog next;

    /** Whether any of the rare states below may hold. */
    boolean needsAttention = true;
    boolean isOff;
    boolean wantsTime = true;
    /** Accesses at this depth or deeper are under a lock that could not be recorded. */
    int blindFrom = Integer.MAX_VALUE;
    /** In an optimistic read, which races by design and is checked afterwards. */
    boolean readsOptimistically;

    boolean ranOpaqueCode;
    /** While above 0, the JDK is doing private work and the models stay silent. */
    int muted;
    int renames;

    // State of the classes that record each kind of event.
    long nextId, idLimit;
    int idBatch;
    UnravelEntry lastEntry;
    UnravelEntry[] arrays = NO_ARRAYS;
    UnravelArrays.Run[] runs;
    int elementsSeen;
    long[] usedTypes = NO_TYPES;
    /** Counts the synchronisations after which a repeated receive is worth recording again. */
    long syncCount;
    int linksSinceSync;
    /** The collection that the call about to be made may keep its arguments in, or 0 if it could be anywhere. */
    long container;
    long quietChannel, quietPosition;
    int quietSends;
    int keyHash;
    /** Full detail: where the last access ended, if no value has followed it yet. */
    long accessEnd;

    UnravelLog(long thread) {
        this.thread = thread;
        isOff = thread == 0;
        sites = new int[isOff ? 0 : 8];
    }

    @ForceInline
    boolean hasUsed(int type) {
        long[] used = usedTypes;
        return type >>> 6 < used.length && (used[type >>> 6] & 1L << type) != 0;
    }

    /**
     * The probe that begins a method. Returns the caller's depth, which the method stores back when it ends.
     *
     * <p>It is declared here so that the method's class loader is asked for this class at once, and not by a
     * handler that is dealing with a full stack or heap.
     */
    @Hidden
    public int enter(int site) {
        int frame = depth;
        if (frame < unchanged) unchanged = frame;
        if (FULL || frame < 0 || frame >= sites.length || !UnravelFirstCalls.areOver(site)) {
            try {
                enterSlowly(frame, site);
            } catch (VirtualMachineError | RuntimeException e) {
                UnravelAgent.failure = e;
            }
        } else {
            sites[frame] = site;
            depth = frame + 1;
        }
        return frame;
    }

    @DontInline
    private void enterSlowly(int frame, int site) {
        boolean isFirstCall = !FULL && UnravelFirstCalls.count(site);
        if (isOff) return;
        if (isFirstCall) {
            syncCount++;
            quietChannel = 0;
            unfolded = UnravelFirstCalls.UNFOLDED_ACCESSES;
            beginSpan();
        }
        depth = frame + 1;
        while (frame >= sites.length) sites = doubled(sites);
        sites[frame] = site;
        if (FULL && catchUp()) {
            out.time(false);
            writeStack(site);
        }
    }

    void left() {
        if (depth < blindFrom) blindFrom = Integer.MAX_VALUE;
        if (catchUp() && FULL) out.time(false);
    }

    /** Prepares for an event that names {@code site}. Returns false if it must not be written. */
    boolean readyForAccess(int site, boolean isWrite) {
        if (depth == 0 || !mayAccess(isWrite)) return false;
        if (out.depth < depth) writeStack(site);
        return true;
    }

    /** The same for an access that happens at the top frame's last call. */
    boolean readyForContents(boolean isWrite) {
        if (!mayAccess(isWrite)) return false;
        writeStackAt(NO_SITE);
        return true;
    }

    /** Prepares for an event that happens where the top frame is: at {@code site}, or else at its last call. */
    boolean readyAt(int site) {
        if (!catchUp()) return false;
        writeStackAt(site);
        return true;
    }

    /** Writes what earlier probes left for later. Returns false if the thread is not being recorded. */
    boolean catchUp() {
        if (UnravelAgent.failure != null) UnravelAgent.reportLosses();
        if (needsAttention) {
            if (isOff) return false;
            attend();
        }
        dropEndedFrames();
        return true;
    }

    /** Follows a synchronisation other than a receive. */
    void synchronised() {
        syncCount++;
        linksSinceSync = 0;
        beginSpan();
    }

    /** The top frame's site, or {@code site} if there is one, and its caller's. */
    long place(int site) {
        if (depth == 0 || depth > sites.length) return 0;
        return (long) (depth > 1 ? sites[depth - 2] : 0) << 32 ^ (site == NO_SITE ? sites[depth - 1] : site);
    }

    void writeStackAt(int site) {
        if (depth == 0 || depth > sites.length) return;
        int top = site == NO_SITE ? sites[depth - 1] & ~ANSWERED : site;
        if (out.depth < depth) writeStack(top);
        else out.at(top);
    }

    private boolean mayAccess(boolean isWrite) {
        if (!catchUp() || depth > sites.length) return false;
        if (needsAttention && (depth >= blindFrom || readsOptimistically && !isWrite)) return false;
        if (FULL) out.time(isWrite);
        return true;
    }

    private void dropEndedFrames() {
        if (depth < unchanged) unchanged = depth;
        if (out.depth > unchanged) {
            // A release has no time of its own, so it must be written before the next time is.
            if (locks.count > 0) locks.releaseMonitorsFrom(unchanged);
            out.popTo(unchanged);
        }
    }

    @DontInline
    private void writeStack(int top) {
        if (out.depth > 0 && out.depth < depth) out.at(sites[out.depth - 1] & ~ANSWERED);
        while (out.depth < depth) out.push(out.depth == depth - 1 ? top : sites[out.depth] & ~ANSWERED);
        unchanged = depth;
    }

    @DontInline
    private void attend() {
        if (out.position == 0) out.time(true);
        if (depth < blindFrom) blindFrom = Integer.MAX_VALUE;
        locks.wakeIfWaiting();
        dropEndedFrames();
        locks.writeQuietHolds();
        // Now and then, so that a reader can interleave threads that never synchronise and free their state.
        if (wantsTime && locks.count == 0) out.time(true);
        wantsTime = false;
        needsAttention = isOff || readsOptimistically || blindFrom != Integer.MAX_VALUE;
    }

    static int[] doubled(int[] values) {
        int[] larger = new int[2 * values.length];
        System.arraycopy(values, 0, larger, 0, values.length);
        return larger;
    }
}
