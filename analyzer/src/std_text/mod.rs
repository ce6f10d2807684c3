//! STD, the text format of RAPID and of most papers on race prediction: one `thread|op|location` per line.

mod export;
mod import;

use unravel_trace_format::Catalog;

pub use export::export;
pub use import::{ImportError, import};

/// What an imported trace has for its JVM.
const ORIGIN: &str = "STD text";

/// Whether the trace came from [`import`], so that its classes stand for the names of variables and locks.
pub fn is_imported(catalog: &Catalog) -> bool {
    catalog.process.jvm == ORIGIN
}
