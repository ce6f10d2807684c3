//! Tests of inferring atomic sets, on traces built in memory.

mod examples;
mod literal;
mod program;
mod random;
