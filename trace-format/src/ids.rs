//! The numbers by which a trace names things. Each is unique within one trace and never reused.

use bincode::{Decode, Encode};

macro_rules! id {
    ($(#[$doc:meta])* $name:ident($raw:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
        pub struct $name(pub $raw);
    };
}

id! {
    /// A platform or virtual thread, by the id the JVM gave it. Never 0.
    ThreadId(u64)
}
id! {
    /// An object or array. A thread hands out runs of consecutive ids to the objects it sees first.
    ObjectId(u64)
}
id! {
    /// A probed place in a method, counted from 0 in the order of the [`crate::ClassCode`] records.
    SiteId(u32)
}
id! {
    /// A field of a loaded class, counted from 0 in the order of the [`crate::Field`] records.
    FieldId(u32)
}
id! {
    /// A loaded class or array type, counted from 0 in the order of the [`crate::Class`] records.
    ClassId(u32)
}

impl ObjectId {
    /// Stands for `null`, and for the holder of a static field.
    pub const NONE: ObjectId = ObjectId(0);
}
