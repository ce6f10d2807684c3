//! The events of an unravel trace, and how they are stored. `docs/trace-format.md` is the specification.
//!
//! ```
//! use unravel_trace_format::{Detail, Ending, Event, ThreadId, Trace, TraceWriter};
//!
//! let (parent, child) = (ThreadId(1), ThreadId(2));
//! let mut writer = TraceWriter::new(Detail::Folded);
//! writer.event(parent, Event::Start { thread: child });
//! writer.event(child, Event::End);
//! writer.event(parent, Event::Join { thread: child });
//!
//! let trace = Trace::from_bytes(writer.finish(Ending::Exited))?;
//! let order: Vec<ThreadId> = trace
//!     .merged()
//!     .filter(|(_, event)| !matches!(event, Event::Time(_)))
//!     .map(|(thread, _)| thread)
//!     .collect();
//! assert_eq!(order, [parent, child, parent]);
//! # Ok::<(), unravel_trace_format::Error>(())
//! ```

#![forbid(unsafe_code)]

mod abridge;
mod catalog;
mod decode;
mod encode;
mod error;
mod event;
mod ids;
pub mod layout;
pub mod limits;
mod merge;
mod record;
mod stream;
mod trace;
mod wire;
mod writer;

pub use abridge::{AbridgedThread, Abridger};
pub use catalog::{Catalog, Location};
pub use error::{Damage, Error};
pub use event::{Access, Channel, ChannelKind, Event, Indices, LockMode, UseKind};
pub use ids::{ClassId, FieldId, ObjectId, SiteId, ThreadId};
pub use layout::{Detail, Ending, Header};
pub use merge::Merged;
pub use record::{
    Class, ClassCode, Coverage, Field, Gap, Idiom, Method, Operation, Process, Record, Site, Thread,
    access_flags,
};
pub use stream::ThreadEvents;
pub use trace::Trace;
pub use writer::TraceWriter;
