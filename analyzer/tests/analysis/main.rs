//! Tests of the analyzer through its public interface, on traces built in memory.

mod atomicity;
mod deadlocks;
mod examples;
mod idioms;
mod interleavings;
mod naive;
mod properties;
mod random;
mod reorderings;
mod scale;
mod script;
mod std_text;
mod tolerance;
