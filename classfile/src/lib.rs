//! Reads JVM class files and inserts code into their methods.
//!
//! What is not edited is copied as it was. The constant pool only grows, existing stack map frames are
//! moved rather than computed, and so no other class is ever needed.

#![forbid(unsafe_code)]

mod assembler;
mod bytes;
mod class;
mod code;
mod construction;
mod debug_info;
pub mod descriptor;
mod error;
mod frames;
mod instruction;
mod layout;
pub mod opcode;
mod patch;
mod pool;
mod relocate;

pub use assembler::Assembler;
pub use class::{Attribute, ClassFile, Member, access};
pub use code::{Code, Handler};
pub use construction::{Construction, Phase};
pub use debug_info::Lines;
pub use error::Error;
pub use frames::LocalType;
pub use instruction::Instruction;
pub use patch::{CatchAll, Patch};
pub use pool::{Loadable, MemberRef, Pool, PoolMark, decode_name, encode_name};
