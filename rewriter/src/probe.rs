//! The methods of the probe runtime, as `UnravelProbes.java` declares them.

use unravel_classfile::MemberRef;

pub const PROBES_CLASS: &[u8] = b"java/lang/UnravelProbes";
pub const LOG_CLASS: &[u8] = b"java/lang/UnravelLog";
pub const DEPTH_FIELD: MemberRef = MemberRef { owner: LOG_CLASS, name: b"depth", descriptor: b"I" };
pub const ENTER_METHOD: MemberRef = MemberRef { owner: LOG_CLASS, name: b"enter", descriptor: b"(I)I" };

macro_rules! descriptor_of {
    (log) => {
        "Ljava/lang/UnravelLog;"
    };
    (object) => {
        "Ljava/lang/Object;"
    };
    (int) => {
        "I"
    };
    (site) => {
        "I"
    };
    (long) => {
        "J"
    };
    (boolean) => {
        "Z"
    };
    (void) => {
        "V"
    };
    (bytes) => {
        "[B"
    };
    (fields) => {
        "[Ljava/lang/reflect/Field;"
    };
    (loader) => {
        "Ljava/lang/ClassLoader;"
    };
}

macro_rules! probes {
    ($($variant:ident = $result:ident $name:ident($($parameter:ident),*);)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Probe { $($variant),* }

        impl Probe {
            pub const COUNT: usize = [$(Probe::$variant),*].len();

            pub fn method(self) -> MemberRef<'static> {
                let (name, descriptor) = match self {
                    $(Probe::$variant => (
                        stringify!($name),
                        concat!("(", $(descriptor_of!($parameter),)* ")", descriptor_of!($result)),
                    )),*
                };
                MemberRef { owner: PROBES_CLASS, name: name.as_bytes(), descriptor: descriptor.as_bytes() }
            }
        }
    };
}

probes! {
    Log = log log();
    LogInJdk = log logInJdk(object, site);
    Left = void left(log);
    Call = void call(log, int, site);
    CallOpaque = void callOpaque(log, int, site);
    Returned = void returned(log, int);
    Opaque = void opaque(log);
    Read = void read(object, log, site);
    Write = void write(object, log, site);
    WriteReference = void writeReference(object, object, log, site);
    StoredEarly = void storedEarly(object, object, log, site);
    ReadStatic = void readStatic(log, site);
    WriteStatic = void writeStatic(log, site);
    WriteStaticReference = void writeStaticReference(object, log, site);
    ReadElement = void readElement(object, int, log, site);
    WriteElement = void writeElement(object, int, log, site);
    WriteReferenceElement = object writeReferenceElement(object, int, object, log, site);
    ReadSame = long readSame(object, long, int, log, site);
    ReadSameStatic = long readSameStatic(long, int, log, site);
    ReadSameElement = long readSameElement(object, int, long, int, log, site);
    ReadNext = long readNext(object, int, long, log, site);
    WriteNext = long writeNext(object, int, long, log, site);
    Fields1 = void fields1(object, int, log, site);
    Fields2 = void fields2(object, object, int, log, site);
    Fields3 = void fields3(object, object, object, int, log, site);
    Leaf1 = void leaf1(object, int, site);
    Leaf2 = void leaf2(object, object, int, site);
    Leaf3 = void leaf3(object, object, object, int, site);
    SomeElements = void someElements(object, int, int, log, site);
    ElementsOfSame = long elementsOfSame(object, int, int, long, log, site);
    SpunElement = void spunElement(object, int, boolean, log, site);
    Copy = void copy(object, int, object, int, int, log, site);
    Elements = void elements(object, int, int, log, site);
    Locking = void locking(object, log);
    Locked = void locked(object, log, site);
    Unlocked = void unlocked(object, log, site);
    Waiting = void waiting(object);
    Waited = void waited(log);
    Notifying = void notifying(object, log);
    UseClass = void useClass(log, site);
    Initializer = void initializer(boolean, log, site);
    Receiver = void receiver(object, log, site);
    ListElement = void listElement(object, int, log, site);
    Escape = void escape(object, log);
    Passed = void passed(object, log);
    Captured = void captured(object, object);
    Cloned = void cloned(object, object);
    Argument = void argument(object, int, log);
    Value = void value(object, log);
    Result = void result(object, log);
    Rule = void rule(object, object, object, long, long, int);
    RuleIfHandled = void ruleIfHandled(object, object, object, long, long, int);
    Truth = long truth(object);
    VisibleFields = fields visibleFields(fields);
    Defining = bytes defining(loader, bytes, int);
}
