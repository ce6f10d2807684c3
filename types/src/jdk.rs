//! What the check knows of the JDK, whose code it does not read. Any other call may do anything with its operands.

/// Owners for the dynamic call sites that only look at their operands, and for those of which nothing is known.
pub const CONCATENATION: &str = "java.lang.invoke.StringConcatFactory";
pub const UNKNOWN_LINKAGE: &str = "java.lang.invoke.CallSite";

/// What a call does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Api {
    /// Touches no variable of the program's, and keeps nothing.
    Pure,
    /// The same, but it reads its arguments and may call their `equals`, `hashCode`, `toString` and `compareTo`.
    Inspects,
    /// The same on a receiver of which nothing is known.
    InspectsUnknown,
    /// Keeps its operands, and starts no thread.
    Keeps,
    Container(Safety, Use),
    Lock,
    TryLock,
    Unlock,
    ReadView,
    WriteView,
    /// Waits for another thread, or signals one by a latch.
    Waits,
    Join,
    /// Reads or sets whether a thread is alive or interrupted.
    ThreadState,
    NewThread,
    Start,
    Submit,
    CurrentThread,
    Clone,
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Safety {
    Plain,
    /// Each call holds the object's monitor.
    Synchronized,
    /// Each call is one step.
    Atomic,
    /// The same, and each element is taken once.
    Queue,
    /// Safe, but a call may be several steps.
    Concurrent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Read,
    /// Returns an iterator or another view.
    View,
    Write,
    /// Removes the element that it returns.
    Take,
    CompareAndSet,
    /// Adds the elements of its argument.
    Copy,
}

/// The objects of the JDK that are told apart by where they are made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Container { safety: Safety, compares: bool, is_map: bool },
    Lock,
    ReadWriteLock,
    Thread,
    Object,
}

const IMMUTABLE: &str = "String Integer Long Short Byte Character Boolean Double Float Number Class";

fn has(words: &str, word: &str) -> bool {
    words.split_ascii_whitespace().any(|it| it == word)
}

pub fn is_immutable(class: &str) -> bool {
    class.strip_prefix("java.lang.").is_some_and(|name| has(IMMUTABLE, name))
        || has("java.math.BigInteger java.math.BigDecimal", class)
}

/// Whether a variable of this type can hold an immutable object.
pub fn admits_immutable(class: &str) -> bool {
    is_immutable(class)
        || has("java.lang.Object java.lang.Comparable java.lang.CharSequence java.io.Serializable", class)
}

pub fn family(class: &str) -> Option<Family> {
    let name = class.strip_prefix("java.util.").or(class.strip_prefix("java.lang."))?;
    let safety = match name {
        "Object" => return Some(Family::Object),
        "Thread" => return Some(Family::Thread),
        "concurrent.locks.ReentrantLock" => return Some(Family::Lock),
        "concurrent.locks.ReentrantReadWriteLock" => return Some(Family::ReadWriteLock),
        "ArrayList" | "LinkedList" | "ArrayDeque" | "PriorityQueue" | "HashMap" | "LinkedHashMap"
        | "TreeMap" | "IdentityHashMap" | "HashSet" | "LinkedHashSet" | "TreeSet" | "StringBuilder"
        | "BitSet" => Safety::Plain,
        "Vector" | "Stack" | "Hashtable" | "StringBuffer" => Safety::Synchronized,
        "concurrent.ConcurrentHashMap" | "concurrent.CopyOnWriteArrayList" | "Random" => Safety::Concurrent,
        _ => match name.strip_prefix("concurrent.")? {
            "atomic.AtomicInteger"
            | "atomic.AtomicLong"
            | "atomic.AtomicBoolean"
            | "atomic.AtomicReference" => Safety::Atomic,
            "ArrayBlockingQueue"
            | "LinkedBlockingQueue"
            | "LinkedBlockingDeque"
            | "SynchronousQueue"
            | "ConcurrentLinkedQueue"
            | "ConcurrentLinkedDeque" => Safety::Queue,
            _ => return None,
        },
    };
    let is_map = name.ends_with("Map") || name == "Hashtable";
    let compares = is_map || name.ends_with("Set") || name == "PriorityQueue" || name.starts_with("String");
    Some(Family::Container { safety, compares, is_map })
}

/// What a call does whatever its receiver is. `owner` is the JDK's class that has the method.
pub fn by_name(owner: &str, name: &str, descriptor: &str) -> Option<Api> {
    let short = owner.strip_prefix("java.lang.").or(owner.strip_prefix("java.util.")).unwrap_or(owner);
    let takes = |class: &str| descriptor.split(')').next().is_some_and(|it| it.contains(class));
    Some(match (short, name) {
        (_, "wait") if has("()V (J)V (JI)V", descriptor) => Api::Waits,
        (_, "notify" | "notifyAll" | "getClass") if descriptor.starts_with("()") => Api::Pure,
        ("Object" | "Record" | "Number", "<init>") | ("Math" | "StrictMath", _) => Api::Pure,
        (_, "<init>") if descriptor == "()V" && has(QUIET_BASES, short) => Api::Pure,
        ("Object", "clone") => Api::Clone,
        ("Enum", "<init>" | "ordinal" | "name" | "compareTo" | "equals" | "hashCode" | "toString") => {
            Api::Pure
        }
        ("System", _) if has("nanoTime currentTimeMillis identityHashCode lineSeparator exit gc", name) => {
            Api::Pure
        }
        ("reflect.Array", "getLength") => Api::Pure,
        ("Class", "desiredAssertionStatus" | "getName" | "getSimpleName" | "isInstance") => Api::Pure,
        ("Objects", "isNull" | "nonNull" | "checkIndex") => Api::Pure,
        ("Class", _) | ("String", "getChars" | "transform" | "join" | "format" | "formatted") => return None,
        _ if is_immutable(owner) && !takes("Ljava/util/") && !descriptor.starts_with("(II[") => Api::Inspects,
        ("Objects", "equals" | "hashCode" | "toString") | ("java.io.PrintStream", "print" | "println") => {
            Api::Inspects
        }
        ("invoke.StringConcatFactory" | "runtime.ObjectMethods", _) => Api::Inspects,
        (_, "<init>") if is_throwable(owner) => Api::Keeps,
        (_, "printStackTrace" | "getMessage" | "toString")
            if is_throwable(owner) && descriptor.starts_with("()") =>
        {
            Api::Pure
        }
        ("Thread", "<init>") => Api::NewThread,
        ("Thread", "start") => Api::Start,
        ("Thread", "join") if descriptor == "()V" => Api::Join,
        ("Thread", "join") => Api::Waits,
        ("Thread", "interrupt" | "interrupted" | "isInterrupted" | "isAlive") => Api::ThreadState,
        ("Thread", "currentThread") => Api::CurrentThread,
        ("Thread", _) if has(QUIET_THREAD_METHODS, name) => Api::Pure,
        _ => return short.strip_prefix("concurrent.").and_then(|class| concurrent(class, name, descriptor)),
    })
}

/// Superclasses whose constructors neither publish the object nor call its methods.
const QUIET_BASES: &str = "AbstractCollection AbstractList AbstractSequentialList AbstractSet AbstractMap AbstractQueue \
    TimerTask concurrent.AbstractExecutorService java.io.InputStream java.io.OutputStream java.io.Reader java.io.Writer";

const QUIET_THREAD_METHODS: &str =
    "sleep yield onSpinWait getName setName getId threadId setDaemon setPriority holdsLock";

fn concurrent(class: &str, name: &str, descriptor: &str) -> Option<Api> {
    let is_lock =
        has("locks.Lock locks.ReentrantLock", class) || class.starts_with("locks.ReentrantReadWriteLock$");
    let is_pair = has("locks.ReadWriteLock locks.ReentrantReadWriteLock", class);
    let is_pool = has("Executor ExecutorService ThreadPoolExecutor", class);
    Some(match name {
        "lock" | "lockInterruptibly" if is_lock => Api::Lock,
        "tryLock" if is_lock => Api::TryLock,
        "unlock" if is_lock => Api::Unlock,
        "readLock" if is_pair => Api::ReadView,
        "writeLock" if is_pair => Api::WriteView,
        "<init>" | "newCondition" | "isHeldByCurrentThread" if is_lock || is_pair => Api::Pure,
        "signal" | "signalAll" if class == "locks.Condition" => Api::Pure,
        "execute" | "submit" if is_pool && !descriptor.contains(";L") => Api::Submit,
        "shutdown" if is_pool => Api::Pure,
        "awaitTermination" if is_pool => Api::Waits,
        _ if class == "locks.Condition" && name.starts_with("await") => Api::Waits,
        "await" | "countDown" | "acquire" | "release"
            if has("CountDownLatch CyclicBarrier Semaphore", class) =>
        {
            Api::Waits
        }
        "get" | "join" if has("Future FutureTask CompletableFuture", class) => Api::Waits,
        _ => return None,
    })
}

fn is_throwable(class: &str) -> bool {
    class.starts_with("java") && ["Exception", "Error", ".Throwable"].iter().any(|end| class.ends_with(end))
}

/// What a call does on a container or one of its views.
pub fn container_use(class: &str, name: &str, descriptor: &str) -> Option<Use> {
    const READS: &str = "size isEmpty contains containsKey containsValue indexOf lastIndexOf get getOrDefault getFirst \
        getLast peek peekFirst peekLast element elementAt firstElement lastElement first last firstKey lastKey empty \
        hasNext next hasMoreElements nextElement getKey getValue length charAt intValue longValue";
    const WRITES: &str = "<init> add addFirst addLast addElement insertElementAt offer offerFirst offerLast push put \
        putIfAbsent replace set setValue setElementAt clear removeElement removeElementAt removeAllElements \
        ensureCapacity append setLength lazySet getAndSet incrementAndGet decrementAndGet getAndIncrement \
        getAndDecrement addAndGet getAndAdd remove removeFirst removeLast pop nextInt nextLong nextDouble nextFloat nextBoolean \
        nextGaussian setSeed";
    let parameters = descriptor.split(')').next().unwrap_or_default();
    let copies = has("(Ljava/util/Collection; (Ljava/util/Map;", parameters);
    Some(match name {
        "<init>" | "addAll" | "putAll" if copies => Use::Copy,
        _ if parameters.replace("Ljava/util/concurrent/TimeUnit;", "").contains("Ljava/util/") => {
            return None;
        }
        "iterator" | "keySet" | "values" | "entrySet" | "elements" | "keys" => Use::View,
        "toString" | "substring" if class.starts_with("java.lang.") => Use::Read,
        "take" | "poll" | "pollFirst" | "pollLast" => Use::Take,
        "compareAndSet" | "weakCompareAndSetVolatile" => Use::CompareAndSet,
        // It may be in access order.
        "get" | "getOrDefault" if class == "java.util.LinkedHashMap" => Use::Write,
        _ if has(READS, name) => Use::Read,
        _ if has(WRITES, name) => Use::Write,
        _ => return None,
    })
}

/// Whether a call on any container compares its argument with the elements.
pub fn searches(name: &str) -> bool {
    has("contains containsValue indexOf lastIndexOf remove removeElement replace", name)
}

/// The methods that the JDK may call on any object that it looks at.
pub fn is_inspection(name: &str, descriptor: &str) -> bool {
    matches!(
        (name, descriptor),
        ("equals", "(Ljava/lang/Object;)Z")
            | ("hashCode", "()I")
            | ("toString", "()Ljava/lang/String;")
            | ("compareTo", "(Ljava/lang/Object;)I")
    )
}

/// The other methods of a supertype that the JDK may call. `None` stands for any that is public or protected.
pub fn callbacks(supertype: &str) -> Option<&'static [&'static str]> {
    Some(match supertype {
        "java.lang.Object" | "java.lang.Enum" | "java.lang.Record" | "java.lang.Comparable" => &["finalize"],
        "java.lang.Cloneable" | "java.util.RandomAccess" => &[],
        "java.io.Serializable" => &["writeObject", "writeReplace"],
        "java.lang.Runnable" => &["run"],
        "java.lang.Thread" => {
            &["run", "start", "interrupt", "getContextClassLoader", "getUncaughtExceptionHandler"]
        }
        "java.lang.AutoCloseable" | "java.io.Closeable" => &["close"],
        "java.util.concurrent.Callable" => &["call"],
        _ if is_throwable(supertype) => {
            &["getMessage", "getLocalizedMessage", "getCause", "fillInStackTrace", "printStackTrace"]
        }
        _ => return None,
    })
}

/// Whether a call can run code, or make objects, that no instruction names.
pub fn is_reflective(owner: &str, name: &str) -> bool {
    match owner {
        "java.lang.Class" => has("forName newInstance", name),
        "java.lang.reflect.Method" | "java.lang.reflect.Constructor" => has("invoke newInstance", name),
        "java.lang.invoke.MethodHandle" => name.starts_with("invoke"),
        "java.io.ObjectInputStream" | "java.io.ObjectInput" => has("readObject readUnshared", name),
        "java.lang.reflect.Proxy" | "java.util.ServiceLoader" | UNKNOWN_LINKAGE => true,
        _ => has("defineClass defineHiddenClass loadClass allocateInstance registerMBean exportObject", name),
    }
}

/// Whether a call gives a way to a field that it is given the name of.
pub fn opens_field(name: &str) -> bool {
    let names = "getField getDeclaredField findVarHandle findStaticVarHandle findGetter findSetter \
        findStaticGetter findStaticSetter newUpdater objectFieldOffset";
    has(names, name)
}

/// Whether a call gives a way to fields without naming them.
pub fn opens_all_fields(owner: &str, name: &str) -> bool {
    owner == "java.lang.Class" && has("getFields getDeclaredFields", name)
}

/// Whether a method of this name lets a task or a started thread come back to the program.
pub fn reveals_tasks(name: &str) -> bool {
    has(
        "shutdownNow getQueue rejectedExecution enumerate getAllStackTraces uncaughtException newThread",
        name,
    )
}

/// Whether an unknown method may keep its argument in a receiver that is not thread-safe.
pub fn may_store_unsafely(owner: &str, name: &str) -> bool {
    let is_safe = [
        "java.util.concurrent.",
        "java.util.stream.",
        "java.lang.Thread",
        "java.lang.Runtime",
        "java.io.Print",
    ];
    name != "<init>" && !is_safe.iter().any(|start| owner.starts_with(start))
}
