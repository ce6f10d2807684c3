//! Rewriting ahead of time.
//!
//! Probes can run only beside the agent, so a class rewritten ahead of time keeps its own code and carries
//! the probed version in an attribute that the JVM ignores. The agent swaps it in as the class loads. So
//! the class runs unchanged without the agent, and no jar needs stubs of the runtime.
//!
//! The attribute holds a version byte, a byte for the class's role, and a cache of the rewriter's work.
//! The cache is used only if it was made from this very class, by this release, with these settings.
//! Otherwise the class is rewritten afresh in its role, which is how every later release reads it.

use unravel_classfile::{Attribute, ClassFile, Error};
use unravel_trace_format::Gap;

use crate::class::binary_name;
use crate::{Rewriter, Rewritten, Role};

const ATTRIBUTE: &[u8] = b"UnravelProbes";
const VERSION: u8 = 1;

/// Changes with the rewriter's source, and so with anything that the cached code relies on.
const BUILD: &str = env!("UNRAVEL_REWRITER_BUILD");

const MAX_CACHE_BYTES: usize = 64 << 20;

/// The version, the role and the checksum.
const HEADER_BYTES: usize = 6;

/// Where the entries of the constant pool begin. The cache leaves out those that the class has anyway.
const POOL_START: usize = 10;

/// A class file with probes attached, and the gaps in them.
pub type Attached = (Vec<u8>, Vec<Gap>);

/// A class that was rewritten ahead of time.
pub struct Prepared {
    pub role: Role,
    /// `None` if the cache does not fit.
    pub rewritten: Option<Rewritten>,
}

impl Rewriter {
    /// `None` if the class is the JDK's or needs no probes. Those that were attached before are replaced.
    pub fn rewrite_ahead(&self, bytes: &[u8]) -> Result<Option<Attached>, Error> {
        let mut class = ClassFile::parse(bytes)?;
        let role = self.scope.role(&binary_name(class.name()?), false);
        if !role.is_application() {
            return Ok(None);
        }
        let name = match detach(&mut class) {
            Some(earlier) => earlier.name,
            None => class.pool.add_utf8(ATTRIBUTE)?,
        };
        let plain = class.to_bytes();
        let Some(mut rewritten) = self.rewrite(&plain, role)? else { return Ok(None) };
        if class.attributes.len() == usize::from(u16::MAX) {
            return Err(Error::PoolFull);
        }
        rewritten.bytes.drain(POOL_START..class.pool.end());
        let cache =
            bincode::encode_to_vec(&rewritten, encoding()).expect("plain data always encodes to a vector");
        let checksum = self.checksum(&plain, role, &cache).to_be_bytes();
        let header = [VERSION, u8::from(role == Role::Traced)];
        class.attributes.push(Attribute::new(name, [&header[..], &checksum, &cache].concat()));
        Ok(Some((class.to_bytes(), rewritten.gaps)))
    }

    /// `None` if the class was not rewritten ahead of time.
    pub fn prepared(&self, bytes: &[u8]) -> Option<Prepared> {
        let mut class = ClassFile::parse(bytes).ok()?;
        let body = detach(&mut class)?.body;
        let (&[version, is_traced, checksum @ ..], cache) = body.split_first_chunk::<HEADER_BYTES>()?;
        let role = if is_traced == 0 { Role::Excluded } else { Role::Traced };
        let plain = class.to_bytes();
        let fits = version == VERSION && u32::from_be_bytes(checksum) == self.checksum(&plain, role, cache);
        let decoded =
            fits.then(|| bincode::decode_from_slice::<Rewritten, _>(cache, encoding()).ok()).flatten();
        let rewritten = decoded.filter(|(it, _)| it.bytes.len() >= POOL_START).map(|(mut rewritten, _)| {
            rewritten
                .bytes
                .splice(POOL_START..POOL_START, plain[POOL_START..class.pool.end()].iter().copied());
            rewritten
        });
        Some(Prepared { role, rewritten })
    }

    fn checksum(&self, plain: &[u8], role: Role, cache: &[u8]) -> u32 {
        let settings = [self.detail as u8, role as u8, self.scope.reaches_jdk().into()];
        let mut hasher = crc32fast::Hasher::new_with_initial(self.models.checksum());
        let proof = self.scope.proof().filter(|it| it.admit(plain).is_some()).map_or("", |it| &it.sum);
        [BUILD.as_bytes(), &settings, proof.as_bytes(), plain, cache]
            .iter()
            .for_each(|part| hasher.update(part));
        hasher.finalize()
    }
}

/// The same bytes whether or not the class has been rewritten ahead of time.
pub(crate) fn plain_form(mut class: ClassFile) -> Vec<u8> {
    let last = class.pool.last_index();
    if detach(&mut class).is_none() && class.pool.utf8(last) != Ok(ATTRIBUTE) {
        // A class with a full pool is never rewritten, so it has only this form.
        _ = class.pool.add_utf8(ATTRIBUTE);
    }
    class.to_bytes()
}

fn detach<'a>(class: &mut ClassFile<'a>) -> Option<Attribute<'a>> {
    Attribute::position(&class.attributes, &class.pool, ATTRIBUTE)
        .map(|position| class.attributes.remove(position))
}

fn encoding() -> impl bincode::config::Config {
    bincode::config::standard().with_limit::<MAX_CACHE_BYTES>()
}
