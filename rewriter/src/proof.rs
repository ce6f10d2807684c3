//! What `unravel verify` has proved that a recording can do without, tied to the class files that it read.
//!
//! The proof of one class relies on all the others. So the first class that differs, or that the check did not see and
//! that could call into the rest, ends the use of the whole proof. `docs/types.md` describes the file.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::io::Read;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};
use sha2::{Digest, Sha256};
use unravel_classfile::{ClassFile, Error, Loadable, decode_name};

use crate::class::binary_name;
use crate::scope::lambda_host;

const SIGNATURE: &str = "unravel-proof";
const VERSION: u32 = 1;
const MOST_MIB: u64 = 256;
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%');

#[derive(Debug, Default)]
pub struct Proof {
    /// Whether it holds whatever other code reaches the classes, by reflection or through the JDK's interfaces.
    pub is_open: bool,
    /// Where the classes were, from the proof's own directory.
    pub class_path: Vec<PathBuf>,
    pub classes: BTreeMap<String, ProvedClass>,
    /// The hash of the file, once it has been read.
    pub(crate) sum: String,
    refusal: OnceLock<String>,
    is_refusal_told: AtomicBool,
}

#[derive(Debug, Default, PartialEq)]
pub struct ProvedClass {
    pub hash: String,
    /// By name and descriptor, the offsets of the instructions that need no probe, sorted.
    pub methods: BTreeMap<String, Vec<u16>>,
}

/// The SHA-256 of a class file in the form that `rewrite` leaves it in, less its attached probes. So a proof fits both.
pub fn class_hash(bytes: &[u8]) -> Result<String, Error> {
    Ok(sha_256(&crate::ahead::plain_form(ClassFile::parse(bytes)?)))
}

fn sha_256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Proof {
    pub fn to_text(&self) -> String {
        let escape = |name: &[u8]| percent_encode(name, ESCAPED).to_string();
        let mut text =
            format!("{SIGNATURE} {VERSION}\nworld {}\n", if self.is_open { "open" } else { "closed" });
        for path in &self.class_path {
            _ = writeln!(text, "path {}", escape(path.as_os_str().as_bytes()));
        }
        for (name, class) in &self.classes {
            _ = writeln!(text, "class {} {}", escape(name.as_bytes()), class.hash);
            for (method, offsets) in &class.methods {
                let offsets: String = offsets.iter().map(|offset| format!(" {offset}")).collect();
                _ = writeln!(text, "omit {}{offsets}", escape(method.as_bytes()));
            }
        }
        format!("{text}sum {}\n", sha_256(text.as_bytes()))
    }

    /// The error names the file.
    pub fn read(path: &Path) -> Result<Proof, String> {
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path)
            .and_then(|file| file.take((MOST_MIB << 20) + 1).read_to_end(&mut bytes));
        let parsed = match read {
            Err(error) => Err(error.to_string()),
            Ok(length) if length as u64 > MOST_MIB << 20 => Err(format!("it is over {MOST_MIB} MiB")),
            Ok(_) => Proof::parse(&String::from_utf8_lossy(&bytes)),
        };
        parsed.map_err(|cause| format!("cannot use the proof {}: {cause}", path.display()))
    }

    pub fn parse(text: &str) -> Result<Proof, String> {
        // Git may have changed the line ends.
        let text = text.replace("\r\n", "\n");
        match text.lines().next().and_then(|line| line.strip_prefix(SIGNATURE)?.trim().parse().ok()) {
            Some(VERSION) => {}
            Some(other) => {
                return Err(format!("it is of version {other}, and this unravel reads version {VERSION}"));
            }
            None => return Err("it is not one; `unravel verify --proof FILE` writes them".to_owned()),
        }
        let signed =
            text.trim_end().rsplit_once("sum ").filter(|(body, sum)| sha_256(body.as_bytes()) == *sum);
        let (body, sum) = signed.ok_or("it has been edited or cut short; run `unravel verify` again")?;
        let (mut proof, mut class) = (Proof { sum: sum.to_owned(), ..Proof::default() }, String::new());
        for (number, line) in (1..).zip(body.lines()).skip(1) {
            proof.add_line(line, &mut class).ok_or_else(|| format!("line {number} makes no sense"))?;
        }
        Ok(proof)
    }

    fn add_line(&mut self, line: &str, class: &mut String) -> Option<()> {
        let name = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["world", world @ ("open" | "closed")] => self.is_open = world == "open",
            ["path", path] => {
                self.class_path.push(std::ffi::OsString::from_vec(percent_decode_str(path).collect()).into())
            }
            ["class", named, hash] => {
                *class = name(named);
                self.classes
                    .insert(class.clone(), ProvedClass { hash: hash.to_owned(), ..ProvedClass::default() });
            }
            ["omit", method, ref offsets @ ..] => {
                let offsets = offsets.iter().map(|offset| offset.parse().ok()).collect::<Option<_>>()?;
                self.classes.get_mut(class)?.methods.insert(name(method), offsets);
            }
            _ => return None,
        }
        Some(())
    }

    /// Why the proof does not hold for a program that has this class. `None` if that does it no harm.
    pub fn objection(&self, bytes: &[u8]) -> Option<String> {
        let class = ClassFile::parse(bytes).ok()?;
        let name = class.name().map(binary_name).ok()?;
        match self.classes.get(&name) {
            Some(proved) if class_hash(bytes).is_ok_and(|hash| hash == proved.hash) => None,
            Some(_) => Some(format!("{name} has changed since it was verified")),
            // The check has read the lambdas' call sites.
            None if lambda_host(&name).is_some() || name == "module-info" => None,
            None if !self.is_open => {
                Some(format!("{name} was not verified, and the proof is for a whole program"))
            }
            None => class.pool.loadables().find_map(|constant| {
                let Loadable::Class(used) = constant else { return None };
                let used = Some(binary_name(used)).filter(|used| self.classes.contains_key(used))?;
                Some(format!("{name} was not verified, and it uses {used}"))
            }),
        }
    }

    /// Checks a class that is about to be rewritten, and returns its part of the proof if that is still in use.
    pub(crate) fn admit(&self, bytes: &[u8]) -> Option<&ProvedClass> {
        if self.refusal.get().is_none()
            && let Some(objection) = self.objection(bytes)
        {
            self.refusal.get_or_init(|| objection);
        }
        self.classes.get(&crate::class_name(bytes).ok()?).filter(|_| self.refusal.get().is_none())
    }

    /// Why it has gone out of use, for the first to ask.
    pub fn take_refusal(&self) -> Option<&str> {
        self.refusal.get().filter(|_| !self.is_refusal_told.swap(true, Ordering::Relaxed)).map(String::as_str)
    }
}

impl ProvedClass {
    pub(crate) fn omitted(&self, name: &[u8], descriptor: &[u8]) -> &[u16] {
        self.methods
            .get(&format!("{}{}", decode_name(name), decode_name(descriptor)))
            .map_or(&[], Vec::as_slice)
    }
}
