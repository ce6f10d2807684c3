//! Rewrites inputs made at test time, and has the JDK judge the results.

mod damage;
mod directories;
mod format;
mod jars;
mod support;
