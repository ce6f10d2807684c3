//! Any bytes, taken for a trace, are analysed or refused.

#![no_main]

use unravel_analyzer::atomic_sets::Inference;
use unravel_analyzer::{PassName, analyze};
use unravel_trace_format::Trace;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(trace) = Trace::from_bytes(bytes.to_vec()) {
        analyze(&trace, &PassName::ALL);
        let mut inference = Inference::default();
        _ = inference.observe(&trace);
        inference.conclude(0.1);
    }
});
