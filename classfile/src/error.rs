//! Why a class file could not be read or edited.

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("invalid class file: {what} at offset {offset}")]
    Invalid { what: &'static str, offset: usize },
    #[error("the method would be too large for the JVM")]
    MethodTooLarge,
    #[error("the class's constant pool would overflow")]
    PoolFull,
}

impl Error {
    pub(crate) fn invalid(what: &'static str, offset: usize) -> Error {
        Error::Invalid { what, offset }
    }
}
