//! What a class file says about its source: file, lines, parameter names and annotations.
//!
//! None of it is needed to run the class, so a damaged table counts as absent.

use crate::bytes::Reader;
use crate::descriptor::Signature;
use crate::{Attribute, ClassFile, Code, Error, Member, Pool, access};

/// Deeper than any annotation in source, and shallow enough for the stack of a small thread.
const MAX_ANNOTATION_DEPTH: u32 = 32;

/// The line of each instruction of a method.
pub struct Lines {
    /// Start offsets with their lines, sorted.
    starts: Vec<(u16, u16)>,
}

impl Lines {
    pub fn of(code: &Code, pool: &Pool) -> Lines {
        let tables = code.attributes.iter().filter(|it| pool.utf8(it.name) == Ok(b"LineNumberTable"));
        let entries = tables.flat_map(|table| table.reader().list(|entry| Ok((entry.u16()?, entry.u16()?))));
        let mut starts: Vec<_> = entries.flatten().collect();
        starts.sort_by_key(|&(start, _)| start);
        Lines { starts }
    }

    /// 0 if unknown.
    pub fn at(&self, offset: u32) -> u16 {
        let earlier = self.starts.partition_point(|&(start, _)| u32::from(start) <= offset);
        self.starts.get(earlier.saturating_sub(1)).map_or(0, |&(_, line)| line)
    }
}

impl<'a> ClassFile<'a> {
    pub fn source_file(&self) -> Option<&'a [u8]> {
        let attribute = Attribute::find(&self.attributes, &self.pool, b"SourceFile")?;
        self.pool.utf8(attribute.reader().u16().ok()?).ok()
    }

    /// Changes the line of every instruction, in a class as it was read.
    pub fn renumber_lines(&mut self, new_line: impl Fn(u16) -> u16) -> Result<(), Error> {
        for method in &mut self.methods {
            let Some(at) = Attribute::position(&method.attributes, &self.pool, b"Code") else { continue };
            let (attribute, mut body) = (&method.attributes[at], method.attributes[at].body.to_vec());
            for table in Code::parse(attribute)?.attributes {
                if self.pool.utf8(table.name) == Ok(b"LineNumberTable") {
                    let entries =
                        body[table.offset - attribute.offset..][..table.body.len()].rchunks_exact_mut(4);
                    for entry in entries {
                        let line = new_line(u16::from_be_bytes([entry[2], entry[3]]));
                        entry[2..].copy_from_slice(&line.to_be_bytes());
                    }
                }
            }
            method.attributes[at].body = body.into();
        }
        Ok(())
    }
}

impl Member<'_> {
    /// The descriptors of its run-time visible annotations.
    pub fn annotations<'p>(&self, pool: &Pool<'p>) -> Vec<&'p [u8]> {
        let attribute = Attribute::find(&self.attributes, pool, b"RuntimeVisibleAnnotations");
        let types = attribute.map(|it| it.reader().list(|reader| pool.utf8(read_annotation(reader, 0)?)));
        types.and_then(Result::ok).unwrap_or_default()
    }

    /// The strings in the elements of each annotation, visible at run time or not, whose descriptor is wanted.
    pub fn annotation_texts<'p>(&self, pool: &Pool<'p>, is_wanted: impl Fn(&[u8]) -> bool) -> Vec<&'p [u8]> {
        let mut texts = Vec::new();
        for name in [&b"RuntimeVisibleAnnotations"[..], b"RuntimeInvisibleAnnotations"] {
            let Some(attribute) = Attribute::find(&self.attributes, pool, name) else { continue };
            let annotations = attribute.reader().list(|reader| {
                let class = pool.utf8(reader.u16()?)?;
                Ok((class, reader.list(|reader| reader.u16().and_then(|_name| read_texts(reader)))?.concat()))
            });
            let wanted = annotations.into_iter().flatten().filter(|(class, _)| is_wanted(class));
            texts.extend(wanted.flat_map(|(_, indices)| indices).filter_map(|index| pool.utf8(index).ok()));
        }
        texts
    }

    /// The names of all its parameters, if the class file has them.
    pub fn parameter_names<'p>(&self, code: &Code, pool: &Pool<'p>) -> Option<Vec<&'p [u8]>> {
        if let Some(attribute) = Attribute::find(&self.attributes, pool, b"MethodParameters") {
            let mut reader = attribute.reader();
            let names = (0..reader.u8().ok()?).map(|_| pool.utf8((reader.u32()? >> 16) as u16));
            if let Ok(names) = names.collect() {
                return Some(names);
            }
        }
        let table = Attribute::find(&code.attributes, pool, b"LocalVariableTable")?;
        let read_entry = |it: &mut Reader| Ok([it.u16()?, it.u16()?, it.u16()?, it.u16()?, it.u16()?]);
        let variables = table.reader().list(read_entry).ok()?;
        let first_slot = u16::from(!self.is(access::STATIC));
        let name_of = |slot| {
            let [_, _, name, ..] = variables.iter().find(|&&[start, .., at]| start == 0 && at == slot)?;
            pool.utf8(*name).ok()
        };
        let signature = Signature::parse(pool.utf8(self.descriptor).ok()?)?;
        signature.parameters.iter().map(|parameter| name_of(first_slot + parameter.offset)).collect()
    }
}

/// Returns the pool index of its type.
fn read_annotation(reader: &mut Reader, depth: u32) -> Result<u16, Error> {
    let class = reader.u16()?;
    reader.list(|reader| reader.u16().and_then(|_name| skip_value(reader, depth)))?;
    Ok(class)
}

/// The pool indices of a value that is a string or an array of them.
fn read_texts(reader: &mut Reader) -> Result<Vec<u16>, Error> {
    let text = |reader: &mut Reader| {
        let mut value = reader.clone();
        skip_value(reader, 0)?;
        Ok(if value.u8()? == b's' { Some(value.u16()?) } else { None })
    };
    let is_array = reader.clone().u8()? == b'[';
    let texts = if is_array { reader.u8().and_then(|_| reader.list(text))? } else { vec![text(reader)?] };
    Ok(texts.into_iter().flatten().collect())
}

fn skip_value(reader: &mut Reader, depth: u32) -> Result<(), Error> {
    if depth == MAX_ANNOTATION_DEPTH {
        return Err(reader.invalid("annotations nested too deeply"));
    }
    match reader.u8()? {
        b'@' => read_annotation(reader, depth + 1).map(drop),
        b'[' => reader.list(|reader| skip_value(reader, depth + 1)).map(drop),
        b'e' => reader.take(4).map(drop),
        _ => reader.take(2).map(drop),
    }
}
