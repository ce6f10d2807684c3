//! The variables that the atomicity passes tell apart.

use unravel_trace_format::{Catalog, ClassId, FieldId, ObjectId};

use crate::limits::{Cut, RUN_ELEMENTS};
use crate::replay::{Replay, Target};
use crate::std_text;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Variable {
    pub object: ObjectId,
    pub name: Name,
    /// An index, or what stands for a key.
    pub slot: u64,
}

/// What a variable has in common with the same one of other objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Name {
    Field(FieldId),
    Element(ClassId),
    Contents(ClassId),
    /// A part of a thread-safe object.
    Part(ClassId),
    /// Not a variable, but a step of a report can be about one.
    Lock(ClassId),
}

impl Variable {
    /// All the elements of an array count as one here.
    #[inline]
    pub fn whole(target: Target) -> Variable {
        let name = match target {
            Target::Field { field, .. } => Name::Field(field),
            Target::Elements { class, .. } => Name::Element(class),
            Target::Contents { class, .. } => Name::Contents(class),
        };
        Variable { object: target.object(), name, slot: 0 }
    }

    pub fn each(replay: &mut Replay, target: Target) -> impl Iterator<Item = Variable> + use<> {
        let indices = match target {
            Target::Elements { indices, .. } => indices,
            _ => unravel_trace_format::Indices::one(0),
        };
        if indices.count as usize > RUN_ELEMENTS {
            replay.cuts.insert(Cut::RunElements);
        }
        let whole = Variable::whole(target);
        indices.iter().take(RUN_ELEMENTS).map(move |index| Variable { slot: index.into(), ..whole })
    }

    pub fn used(object: ObjectId, class: Option<ClassId>, slot: u64) -> Variable {
        match class {
            Some(class) => Variable { object, name: Name::Part(class), slot },
            None => Variable { object, name: Name::Field(FieldId(slot as u32)), slot: 0 },
        }
    }

    /// Whether one thread can have it to itself for a while, and then pass it on.
    pub fn can_change_hands(self, catalog: &Catalog) -> bool {
        self.object != ObjectId::NONE && !std_text::is_imported(catalog)
    }
}

impl Name {
    pub fn text(self, catalog: &Catalog) -> String {
        match self {
            Name::Field(field) => {
                let field = catalog.field(field);
                format!("{}.{}", catalog.class(field.class).name, field.name)
            }
            Name::Element(class) | Name::Contents(class) | Name::Part(class) | Name::Lock(class) => {
                catalog.class(class).name.clone()
            }
        }
    }
}
