package java.lang;

import static java.lang.UnravelAgent.FULL;
import static java.lang.UnravelAgent.UNSAFE;
import static java.lang.UnravelBatches.lacks;

import java.lang.reflect.Field;
import jdk.internal.vm.annotation.DontInline;
import jdk.internal.vm.annotation.ForceInline;
import jdk.internal.vm.annotation.Hidden;

/**
 * What rewritten code calls. The rewriter's {@code probe.rs} lists the same methods.
 *
 * <p>The inlined probes only decide that there is nothing to record. Their site is a constant, so the JIT
 * folds away the cases that the site does not need. Those with no annotation are inlined only by C2 and
 * only where they are hot, which saves more in compiling than the calls cost.
 *
 * <p>No probe throws. A failure is noted with a plain store, since a stack that has just overflowed has
 * no room for another call.
 */
public final class UnravelProbes {
    private UnravelProbes() {}

    // Frames

    @Hidden
    public static UnravelLog log() {
        try {
            return UnravelThreads.current();
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
            return UnravelLog.OFF;
        }
    }

    /** The log for a method of the JDK, which records only when it works for the program. */
    @Hidden @DontInline
    public static UnravelLog logInJdk(Object receiver, int site) {
        try {
            return UnravelThreads.currentIfCalledByProgram(receiver, site);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
            return UnravelLog.OFF;
        }
    }

    /** Follows the end of a synchronized method, and in full detail of any method. */
    @Hidden @DontInline
    public static void left(UnravelLog log) {
        try {
            log.left();
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden @ForceInline
    public static void call(UnravelLog log, int frame, int site) {
        int[] sites = log.sites;
        if (frame >= 0 && frame < sites.length) sites[frame] = site;
    }

    /** Precedes a call of code that has no probes. */
    @Hidden @ForceInline
    public static void callOpaque(UnravelLog log, int frame, int site) {
        log.ranOpaqueCode = true;
        int[] sites = log.sites;
        if (frame >= 0 && frame < sites.length) sites[frame] = site;
    }

    /** Follows a call, so that what the JVM runs next on its own is not taken for the callee. */
    @Hidden @ForceInline
    public static void returned(UnravelLog log, int frame) {
        int[] sites = log.sites;
        if (frame >= 0 && frame < sites.length) sites[frame] |= UnravelLog.ANSWERED;
    }

    /** Begins a method whose accesses have no probes. */
    @Hidden @ForceInline
    public static void opaque(UnravelLog log) {
        log.ranOpaqueCode = true;
    }

    // Fields: a read's probe follows it and a write's precedes it, as volatile fields need.

    @Hidden
    public static void read(Object object, UnravelLog log, int site) {
        try {
            if (!isRedundant(object, log, site, UnravelFilter.READ_DONE)) {
                UnravelAccesses.field(log, site, object, false);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden
    public static void write(Object object, UnravelLog log, int site) {
        try {
            if (object != null && !isRedundant(object, log, site, UnravelFilter.WRITE_DONE)) {
                UnravelAccesses.field(log, site, object, true);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden @DontInline
    public static void writeReference(Object object, Object value, UnravelLog log, int site) {
        try {
            if (object == null) return;
            if (!isRedundant(object, log, site, UnravelFilter.WRITE_DONE)) {
                UnravelAccesses.field(log, site, object, true);
            }
            UnravelReferences.storedInField(log, site, object, value);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** Follows {@code super()}, for a reference that the constructor stored before it. */
    @Hidden @DontInline
    public static void storedEarly(Object object, Object value, UnravelLog log, int site) {
        try {
            UnravelReferences.storedEarly(log, site, object, value);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden
    public static void readStatic(UnravelLog log, int site) {
        try {
            if (!isRedundantStatic(log, site, UnravelFilter.READ_DONE)) {
                UnravelAccesses.staticField(log, site, false);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden
    public static void writeStatic(UnravelLog log, int site) {
        try {
            if (!isRedundantStatic(log, site, UnravelFilter.WRITE_DONE)) {
                UnravelAccesses.staticField(log, site, true);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden @DontInline
    public static void writeStaticReference(Object value, UnravelLog log, int site) {
        try {
            UnravelAccesses.staticField(log, site, true);
            UnravelReferences.storedInField(log, site, null, value);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden @ForceInline
    static boolean isRedundant(Object object, UnravelLog log, int site, long done) {
        long meaning = UnravelSites.known(site);
        int kind = UnravelSites.kind(meaning);
        if (kind != UnravelSites.PLAIN) return kind == UnravelSites.IGNORED || kind == UnravelSites.FINAL;
        long id = UNSAFE.getLong(object, UnravelSites.idOffset(meaning));
        int slot = UnravelSites.slot(meaning);
        return !FULL && log.has(slot >>> 4, id, done << (slot << 2));
    }

    @Hidden @ForceInline
    static boolean isRedundantStatic(UnravelLog log, int site, long done) {
        long meaning = UnravelSites.known(site);
        int kind = UnravelSites.kind(meaning);
        if (kind == UnravelSites.FINAL) return log.hasUsed(UnravelSites.type(meaning));
        if (kind != UnravelSites.PLAIN) return kind == UnravelSites.IGNORED;
        int field = UnravelSites.field(meaning);
        return !FULL && log.has(UnravelFilter.STATICS, field >>> 4, done << (field << 2));
    }

    // Arrays: the probe precedes the access, and leaves a bad one for the JVM to report.

    @Hidden
    public static void readElement(Object array, int index, UnravelLog log, int site) {
        try {
            if (!isRedundantElement(array, index, log, site, UnravelFilter.READ_DONE)) {
                UnravelArrays.element(log, site, array, index, false);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden
    public static void writeElement(Object array, int index, UnravelLog log, int site) {
        try {
            if (!isRedundantElement(array, index, log, site, UnravelFilter.WRITE_DONE)) {
                UnravelArrays.element(log, site, array, index, true);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** Returns {@code value}, which saves the caller from copying three stack slots. */
    @Hidden @DontInline
    public static Object writeReferenceElement(Object array, int index, Object value, UnravelLog log, int site) {
        try {
            UnravelArrays.storeReference(log, site, (Object[]) array, index, value);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
        return value;
    }

    /** Follows a read, or precedes a write, of an element that a loop spins on. */
    @Hidden @DontInline
    public static void spunElement(Object array, int index, boolean isWrite, UnravelLog log, int site) {
        try {
            UnravelArrays.spunElement(log, site, array, index, isWrite);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** {@code site} is the read's, and the next one the write's. */
    @Hidden @DontInline
    public static void copy(Object from, int fromIndex, Object to, int toIndex, int count, UnravelLog log, int site) {
        try {
            UnravelArrays.copy(log, site, from, fromIndex, to, toIndex, count);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** Precedes a call that reads or writes each element from {@code start} up to {@code end} or the last. */
    @Hidden @DontInline
    public static void elements(Object array, int start, int end, UnravelLog log, int site) {
        try {
            UnravelArrays.range(log, site, array, start, end);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden @ForceInline
    static boolean isRedundantElement(Object array, int index, UnravelLog log, int site, long done) {
        UnravelEntry entry = log.arrays[site & UnravelLog.ARRAY_MASK];
        return !FULL && entry != null && entry.get() == array
            && log.has(UnravelFilter.ELEMENTS, entry.firstBlock + (index >>> 4), done << (index << 2));
    }

    // The same accesses in a loop, in folded detail. Each returns the next state of its local.

    @Hidden
    public static long readSame(Object object, long state, int bit, UnravelLog log, int site) {
        try {
            return UnravelLoops.knows(log, state, bit) ? state : UnravelLoops.read(log, site, object, state, bit);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
            return 0;
        }
    }

    @Hidden
    public static long readSameStatic(long state, int bit, UnravelLog log, int site) {
        try {
            return UnravelLoops.knows(log, state, bit) ? state : UnravelLoops.readStatic(log, site, state, bit);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
            return 0;
        }
    }

    @Hidden
    public static long readSameElement(Object array, int index, long state, int bit, UnravelLog log, int site) {
        try {
            return UnravelLoops.knows(log, state, bit) ? state : UnravelLoops.readElement(log, site, array, index, state, bit);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
            return 0;
        }
    }

    @Hidden
    public static long readNext(Object array, int index, long state, UnravelLog log, int site) {
        try {
            return UnravelLoops.stepsQuickly(log, state, index) ? state : UnravelLoops.step(log, site, array, index, false, state);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
            return 0;
        }
    }

    @Hidden
    public static long writeNext(Object array, int index, long state, UnravelLog log, int site) {
        try {
            return UnravelLoops.stepsQuickly(log, state, index) ? state : UnravelLoops.step(log, site, array, index, true, state);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
            return 0;
        }
    }

    // Several accesses at once, in folded detail. One probe for any number of objects would be too large to inline.

    @Hidden
    public static void someElements(Object array, int index, int shape, UnravelLog log, int site) {
        try {
            if (!UnravelBatches.hasElements(log, site, array, index, shape)) UnravelBatches.elements(log, site, array, index, shape);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** In a loop that uses the same array each time. */
    @Hidden
    public static long elementsOfSame(Object array, int index, int shape, long state, UnravelLog log, int site) {
        try {
            return UnravelBatches.hasElementsOfSame(log, state, index, shape) ? state : UnravelBatches.elements(log, site, array, index, shape);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
            return 0;
        }
    }

    @Hidden
    public static void fields1(Object first, int shape, UnravelLog log, int site) {
        try {
            if (lacks(log, site, first) != 0) {
                UnravelBatches.fields(log, site, first, null, null, shape);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden
    public static void fields2(Object first, Object second, int shape, UnravelLog log, int site) {
        try {
            if ((lacks(log, site, first) | lacks(log, site + 1, second)) != 0) {
                UnravelBatches.fields(log, site, first, second, null, shape);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden
    public static void fields3(Object first, Object second, Object third, int shape, UnravelLog log, int site) {
        try {
            if ((lacks(log, site, first) | lacks(log, site + 1, second) | lacks(log, site + 2, third)) != 0) {
                UnravelBatches.fields(log, site, first, second, third, shape);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    // The only probe of a method that calls nothing, and has no frame.

    @Hidden
    public static void leaf1(Object first, int shape, int site) {
        try {
            UnravelLog log = UnravelBatches.logOfLeaf(site);
            if (lacks(log, site, first) != 0) {
                UnravelBatches.fieldsInLeaf(site, first, null, null, shape);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden
    public static void leaf2(Object first, Object second, int shape, int site) {
        try {
            UnravelLog log = UnravelBatches.logOfLeaf(site);
            if ((lacks(log, site, first) | lacks(log, site + 1, second)) != 0) {
                UnravelBatches.fieldsInLeaf(site, first, second, null, shape);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden
    public static void leaf3(Object first, Object second, Object third, int shape, int site) {
        try {
            UnravelLog log = UnravelBatches.logOfLeaf(site);
            if ((lacks(log, site, first) | lacks(log, site + 1, second) | lacks(log, site + 2, third)) != 0) {
                UnravelBatches.fieldsInLeaf(site, first, second, third, shape);
            }
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    // Monitors

    /** Precedes {@code monitorenter}, while the object's hash code is still cheap to read. */
    @Hidden @DontInline
    public static void locking(Object lock, UnravelLog log) {
        try {
            if (lock != null && !log.isOff) UnravelObjects.idOf(log, lock);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** {@code lock} is null in a static synchronized method, which {@code site} then begins. */
    @Hidden @DontInline
    public static void locked(Object lock, UnravelLog log, int site) {
        try {
            UnravelMonitors.entered(log, lock, site);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
            // Accesses under a lock that the trace lacks would look unprotected.
            if (log.depth < log.blindFrom) log.blindFrom = log.depth;
            log.needsAttention = true;
        }
    }

    @Hidden @DontInline
    public static void unlocked(Object lock, UnravelLog log, int site) {
        try {
            UnravelMonitors.exited(log, lock, site);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** The agent calls this too, for waits that no traced code makes directly. */
    @Hidden @DontInline
    public static void waiting(Object lock) {
        try {
            UnravelMonitors.waiting(lock);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden @DontInline
    public static void waited(UnravelLog log) {
        try {
            log.catchUp();
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden @DontInline
    public static void notifying(Object lock, UnravelLog log) {
        try {
            UnravelMonitors.notifying(log, lock);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** The agent calls this when a thread is about to block for a monitor. */
    @Hidden
    static void contending(Object lock) {
        try {
            UnravelMonitors.contending(lock);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    // Classes

    /** Begins a static method or constructor, which cannot run before its class is initialised. */
    @Hidden @ForceInline
    public static void useClass(UnravelLog log, int site) {
        try {
            if (!isRedundantStatic(log, site, 0)) UnravelInitializers.used(log, site);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** Begins and ends a static initialiser. */
    @Hidden @DontInline
    public static void initializer(boolean hasEnded, UnravelLog log, int site) {
        try {
            UnravelInitializers.running(log, site, hasEnded);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    // Objects that meet untraced code

    @Hidden @DontInline
    public static void receiver(Object receiver, UnravelLog log, int site) {
        try {
            if (receiver != null && !log.isOff) UnravelContents.called(log, site, receiver);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** Precedes {@code get} or {@code set} on what may be a list. */
    @Hidden @DontInline
    public static void listElement(Object list, int index, UnravelLog log, int site) {
        try {
            if (list != null && index >= 0 && !log.isOff) UnravelContents.position(log, site, list, index);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden @DontInline
    public static void escape(Object object, UnravelLog log) {
        try {
            UnravelReferences.link(log, null, object, UnravelLog.NO_SITE);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** Like {@link #escape}, for an argument of the call whose receiver was just probed. */
    @Hidden @DontInline
    public static void passed(Object object, UnravelLog log) {
        try {
            UnravelReferences.linkTo(log, log.container, null, object, UnravelLog.NO_SITE);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** In the constructor of a lambda, which has no frame. */
    @Hidden @DontInline
    public static void captured(Object lambda, Object value) {
        try {
            UnravelReferences.link(UnravelThreads.current(), lambda, value, UnravelLog.NO_SITE);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden @DontInline
    public static void cloned(Object copy, Object original) {
        try {
            UnravelObjects.forgetCopiedId(original, copy);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    // Full detail

    @Hidden @DontInline
    public static void argument(Object object, int index, UnravelLog log) {
        try {
            UnravelReferences.seen(log, UnravelEncoder.ARGUMENT, index, object);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden @DontInline
    public static void value(Object object, UnravelLog log) {
        try {
            UnravelReferences.value(log, object);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    @Hidden @DontInline
    public static void result(Object object, UnravelLog log) {
        try {
            UnravelReferences.seen(log, UnravelEncoder.RESULT, 0, object);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    // Modelled classes

    /** Carries out one rule of the models. Operands that the rule does not use are null or 0. */
    @Hidden @DontInline
    public static void rule(Object self, Object subject, Object other, long slot, long result, int rule) {
        try {
            UnravelModels.apply(UnravelRule.get(rule), self, subject, other, slot, result);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** The same for a rule that needs the program to have handled {@code self}. Most calls are the JDK's own. */
    @Hidden
    public static void ruleIfHandled(Object self, Object subject, Object other, long slot, long result, int rule) {
        try {
            if (self != null && !UnravelObjects.isSurelyPrivate(self)) rule(self, subject, other, slot, result, rule);
        } catch (VirtualMachineError | RuntimeException e) {
            UnravelAgent.failure = e;
        }
    }

    /** A reference as the result that a rule's condition tests. */
    @Hidden @ForceInline
    public static long truth(Object result) {
        return result == null ? 0 : 1;
    }

    /** Reflection's list of a class's fields, without the one that the rewriter added. */
    @Hidden
    public static Field[] visibleFields(Field[] fields) {
        return UnravelObjects.withoutIdField(fields);
    }

    /** A class about to be defined through a {@code Lookup}. The JVM shows no agent a hidden one. */
    @Hidden
    public static byte[] defining(ClassLoader loader, byte[] bytes, int flags) {
        int hiddenClass = 0x2;
        try {
            byte[] rewritten = loader == null || (flags & hiddenClass) == 0 ? null : UnravelAgent.rewrite(loader, bytes);
            return rewritten == null ? bytes : rewritten;
        } catch (VirtualMachineError e) {
            UnravelAgent.failure = e;
            return bytes;
        }
    }
}
