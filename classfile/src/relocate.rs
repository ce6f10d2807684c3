//! Applies a [`Patch`]: writes the new `Code` attribute, with every table that holds offsets moved.

use smallvec::SmallVec;

use crate::bytes::Put;
use crate::descriptor::Signature;
use crate::frames::{self, Frame, MAX_TYPES_IN_FRAMES, TableWriter};
use crate::layout::{Layout, Relay};
use crate::{Attribute, ClassFile, Code, Error, LocalType, Member, Patch, Pool, access};

const STACK_MAP_TABLE: &[u8] = b"StackMapTable";

/// From this class file version on, the verifier reads frames.
const FIRST_VERSION_WITH_FRAMES: u16 = 50;

impl Code<'_> {
    /// Returns the body of the patched attribute. `method` is the member of `class` that this code is of.
    ///
    /// Attributes that the JVM ignores, such as type annotations, would point at the wrong instructions,
    /// so a patch that is not empty drops them.
    pub fn patched(&self, patch: &Patch, class: &mut ClassFile, method: &Member) -> Result<Vec<u8>, Error> {
        let table = Attribute::find(&self.attributes, &class.pool, STACK_MAP_TABLE);
        let table = table.filter(|_| class.major_version >= FIRST_VERSION_WITH_FRAMES);
        let layout = Layout::new(self, patch, table.is_some())?;
        let added_slots: usize = patch.locals.iter().map(|local| local.slots()).sum();
        let max_locals = usize::from(self.max_locals) + added_slots + usize::from(patch.scratch_slots);

        let mut out = Vec::with_capacity(2 * layout.length as usize + 64);
        out.u16(self.max_stack.checked_add(patch.extra_stack).ok_or(Error::MethodTooLarge)?);
        out.u16(fit(max_locals)?);
        out.u32(layout.length);
        layout.write(&mut out)?;
        self.write_handlers(patch, &layout, &mut out)?;

        let mut frames = None;
        if table.is_some()
            || (class.major_version >= FIRST_VERSION_WITH_FRAMES && !patch.catch_alls.is_empty())
        {
            let initial = if patch.is_empty() { None } else { Some(self.initial_locals(class, method)?) };
            // An untouched table needs only the number of the first locals, so the pool need not grow.
            let initial = initial.map_or_else(|| self.initial_locals_unnamed(&class.pool, method), Ok)?;
            let mover = FrameMover { code: self, patch, layout: &layout, table: TableWriter::new(&initial) };
            let old = table.map_or(Ok(Vec::new()), |table| frames::read(table, self, &initial))?;
            frames = Some(mover.write(&old, &initial, &mut class.pool)?);
        }

        let mut attributes = Vec::with_capacity(self.attributes.len() + 1);
        for attribute in &self.attributes {
            let body = match class.pool.utf8(attribute.name)? {
                STACK_MAP_TABLE if frames.is_some() => frames.take().map(TableWriter::finish),
                b"LineNumberTable" => Some(self.moved_lines(attribute, &layout)?),
                b"LocalVariableTable" | b"LocalVariableTypeTable" => {
                    Some(self.moved_variables(attribute, &layout)?)
                }
                _ => patch.is_empty().then(|| attribute.body.to_vec()),
            };
            attributes.extend(body.map(|body| Attribute::new(attribute.name, body)));
        }
        if let Some(frames) = frames.filter(|frames| !frames.is_empty()) {
            attributes.push(Attribute::new(class.pool.add_utf8(STACK_MAP_TABLE)?, frames.finish()));
        }
        fit(attributes.len())?;
        Attribute::write_all(&attributes, &mut out);
        Ok(out)
    }

    fn write_handlers(&self, patch: &Patch, layout: &Layout, out: &mut Vec<u8>) -> Result<(), Error> {
        let own = self.handlers.iter().map(|it| (&it.covers, layout.places[it.entry].label, it.catch_type));
        let added = patch.catch_alls.iter().zip(&layout.catch_alls);
        let added =
            added.flat_map(|(catch_all, &entry)| catch_all.covers.iter().map(move |it| (it, entry, 0)));
        out.u16(fit(own.len() + added.clone().count())?);
        for (covers, entry, catch_type) in own.chain(added) {
            let offsets = [layout.places[covers.start].boundary, layout.places[covers.end].boundary, entry];
            offsets.iter().for_each(|&offset| out.u16(offset as u16));
            out.u16(catch_type);
        }
        Ok(())
    }

    fn signature<'p>(&self, pool: &Pool<'p>, method: &Member) -> Result<Signature<'p>, Error> {
        Signature::parse(pool.utf8(method.descriptor)?)
            .ok_or_else(|| self.invalid("a bad method descriptor", 0))
    }

    fn initial_locals(&self, class: &mut ClassFile, method: &Member) -> Result<Vec<LocalType>, Error> {
        let receiver = match class.pool.utf8(method.name)? {
            b"<clinit>" => None,
            _ if method.is(access::STATIC) => None,
            b"<init>" if class.super_class != 0 => Some(LocalType::UninitializedThis),
            _ => Some(LocalType::Object(class.this_class)),
        };
        let parameters = self.signature(&class.pool, method)?.parameters;
        let parameters = parameters.iter().map(|parameter| LocalType::of(parameter, &mut class.pool));
        receiver.map(Ok).into_iter().chain(parameters).collect()
    }

    fn initial_locals_unnamed(&self, pool: &Pool, method: &Member) -> Result<Vec<LocalType>, Error> {
        let count = self.signature(pool, method)?.parameters.len() + usize::from(!method.is(access::STATIC));
        Ok(vec![LocalType::Top; count])
    }

    fn moved_lines(&self, table: &Attribute, layout: &Layout) -> Result<Vec<u8>, Error> {
        let mut reader = table.reader();
        let mut out = Vec::with_capacity(table.body.len());
        let count = reader.u16()?;
        out.u16(count);
        for _ in 0..count {
            out.u16(self.moved(reader.u16()?.into(), layout));
            out.u16(reader.u16()?);
        }
        reader.finish().map(|()| out)
    }

    fn moved_variables(&self, table: &Attribute, layout: &Layout) -> Result<Vec<u8>, Error> {
        let mut reader = table.reader();
        let mut out = Vec::with_capacity(table.body.len());
        let count = reader.u16()?;
        out.u16(count);
        for _ in 0..count {
            let (start, length) = (u32::from(reader.u16()?), u32::from(reader.u16()?));
            let (start, end) = (self.moved(start, layout), self.moved(start + length, layout));
            out.u16(start);
            out.u16(end.saturating_sub(start));
            out.extend_from_slice(reader.take(6)?);
        }
        reader.finish().map(|()| out)
    }

    /// Debug tables may point inside an instruction; the JVM allows it.
    fn moved(&self, offset: u32, layout: &Layout) -> u16 {
        let moved = match self.boundary_at(offset) {
            _ if offset == 0 => 0,
            Some(index) => layout.places[index].label,
            None => {
                let index = self.instructions.partition_point(|instruction| instruction.offset < offset) - 1;
                layout.places[index].instruction + offset - self.instructions[index].offset
            }
        };
        moved as u16
    }
}

struct FrameMover<'a> {
    code: &'a Code<'a>,
    patch: &'a Patch,
    layout: &'a Layout<'a>,
    table: TableWriter,
}

impl FrameMover<'_> {
    fn write(mut self, old: &[Frame], initial: &[LocalType], pool: &mut Pool) -> Result<TableWriter, Error> {
        let layout = self.layout;
        let count = old.len() + layout.front_relays.len() + layout.back_relays.len();
        if !self.patch.is_empty() && count * usize::from(self.code.max_locals) > MAX_TYPES_IN_FRAMES {
            return Err(Error::MethodTooLarge);
        }
        for relay in &layout.front_relays {
            let frame = self.frame_of(relay, old)?;
            let is_unconstructed =
                |it: &_| matches!(it, LocalType::Uninitialized(_) | LocalType::UninitializedThis);
            // The branch to this relay goes backward, which the verifier forbids with such a frame.
            if frame.locals.iter().chain(&frame.stack).any(is_unconstructed) {
                return Err(Error::MethodTooLarge);
            }
            self.frame(relay.offset, None, &frame.locals, &frame.stack)?;
        }
        let is_framed =
            old.first().is_some_and(|first| layout.places[first.instruction].label == layout.prologue);
        if layout.prologue > 0 && !is_framed {
            self.table.frame(layout.prologue, None, initial, &[]);
        }
        for frame in old {
            let form = self.patch.is_empty().then_some(frame.form);
            self.frame(layout.places[frame.instruction].label, form, &frame.locals, &frame.stack)?;
        }
        for relay in &layout.back_relays {
            let frame = self.frame_of(relay, old)?;
            self.frame(relay.offset, None, &frame.locals, &frame.stack)?;
        }
        for (catch_all, &offset) in self.patch.catch_alls.iter().zip(&layout.catch_alls) {
            let locals = if catch_all.before_super { &[LocalType::UninitializedThis][..] } else { &[] };
            self.frame(offset, None, locals, &[LocalType::Object(pool.add_class(b"java/lang/Throwable")?)])?;
        }
        Ok(self.table)
    }

    fn frame_of<'f>(&self, relay: &Relay, frames: &'f [Frame]) -> Result<&'f Frame, Error> {
        let found = frames.binary_search_by_key(&relay.target, |frame| frame.instruction);
        let branch = self.code.instructions[relay.branch].offset;
        found.map(|index| &frames[index]).map_err(|_| self.code.invalid("a branch to no frame", branch))
    }

    fn frame(
        &mut self,
        offset: u32,
        form: Option<u8>,
        locals: &[LocalType],
        stack: &[LocalType],
    ) -> Result<(), Error> {
        let (mut locals, stack) = (self.moved_types(locals)?, self.moved_types(stack)?);
        if !self.patch.locals.is_empty() {
            let slots: usize = locals.iter().map(|local| local.slots()).sum();
            let unused = usize::from(self.code.max_locals).checked_sub(slots);
            let unused = unused.ok_or_else(|| self.code.invalid("a frame with too many locals", 0))?;
            locals.resize(locals.len() + unused, LocalType::Top);
            locals.extend_from_slice(&self.patch.locals);
        }
        self.table.frame(offset, form, &locals, &stack);
        Ok(())
    }

    fn moved_types(&self, types: &[LocalType]) -> Result<SmallVec<[LocalType; 32]>, Error> {
        let mut moved = SmallVec::new();
        for &item in types {
            moved.push(match item {
                LocalType::Uninitialized(offset) => {
                    let index = self.code.index_at(offset.into());
                    let index =
                        index.ok_or_else(|| self.code.invalid("a frame that names no instruction", 0))?;
                    LocalType::Uninitialized(self.layout.places[index].instruction as u16)
                }
                other => other,
            });
        }
        Ok(moved)
    }
}

fn fit(count: usize) -> Result<u16, Error> {
    u16::try_from(count).map_err(|_| Error::MethodTooLarge)
}
