//! `unravel trace dump`.

use std::io::{Result, Write};

use unravel_analyzer::stats::kind_name;
use unravel_trace_format::{Catalog, Channel, ChannelKind, ClassId, Event, FieldId, Indices, SiteId, Trace};

use crate::output::inert_line;

pub fn write(trace: &Trace, out: &mut dyn Write) -> Result<()> {
    let catalog = trace.catalog();
    for thread in trace.threads().filter_map(|thread| catalog.thread(thread)) {
        inert_line!(out, "T{} is \"{}\"", thread.id.0, thread.name)?;
    }
    let mut merged = trace.merged();
    for (thread, event) in &mut merged {
        inert_line!(
            out,
            "T{} {}",
            thread.0,
            format!("{} {}", kind_name(event), operands(catalog, event)).trim_end()
        )?;
    }
    merged.damage().map_or(Ok(()), |damage| inert_line!(out, "damaged: {damage}"))
}

fn operands(catalog: &Catalog, event: Event) -> String {
    let class_name = |class| &catalog.class(class).name;
    let place = |site| place(catalog, site);
    match event {
        Event::Time(time) => time.to_string(),
        Event::Push { site } | Event::At { site } => place(site),
        Event::Pop { count } => count.to_string(),
        Event::Field { site, object, field, .. } => {
            format!("{} #{} at {}", field_name(catalog, field), object.0, place(site))
        }
        Event::Elements { site, array, class, indices: Indices { start, stride, count }, .. } => {
            let run = if count == 1 { String::new() } else { format!(" stride {stride} count {count}") };
            format!("{} #{} index {start}{run} at {}", class_name(class), array.0, place(site))
        }
        Event::Contents { object, class, .. } => format!("{} #{}", class_name(class), object.0),
        Event::Use { kind, object, class: None, slot } => {
            format!("{kind:?} {} #{}", field_name(catalog, FieldId(slot as u32)), object.0)
        }
        Event::Use { kind, object, class: Some(class), slot } => {
            format!("{kind:?} {} #{} slot {slot}", class_name(class), object.0)
        }
        Event::Link { holder, object } => format!("#{} holds #{}", holder.0, object.0),
        Event::Escape { object } | Event::Value { object } | Event::Result { object } => {
            format!("#{}", object.0)
        }
        Event::Acquire { lock, class, mode, tried } => {
            format!("{mode:?} #{} {}{}", lock.0, class_name(class), if tried { " tried" } else { "" })
        }
        Event::Blocked { lock, class, mode } => format!("{mode:?} #{} {}", lock.0, class_name(class)),
        Event::Release { lock, mode } | Event::Wait { lock, mode } | Event::Wake { lock, mode } => {
            format!("{mode:?} #{}", lock.0)
        }
        Event::Send(Channel { kind, object, slot }) | Event::Receive(Channel { kind, object, slot }) => {
            let slot = match kind {
                ChannelKind::Volatile => field_name(catalog, FieldId(slot as u32)),
                ChannelKind::ClassInit => class_name(ClassId(slot as u32)).clone(),
                _ => format!("slot {slot}"),
            };
            format!("{kind:?} #{} {slot}", object.0)
        }
        Event::Start { thread } | Event::Join { thread } => format!("T{}", thread.0),
        Event::Argument { index, object } => format!("{index} #{}", object.0),
        Event::Opaque | Event::End => String::new(),
    }
}

pub fn place(catalog: &Catalog, site: SiteId) -> String {
    let location = catalog.location(site);
    format!("{}.{}:{}", location.class.name, location.method.name, location.site.line)
}

fn field_name(catalog: &Catalog, field: FieldId) -> String {
    let field = catalog.field(field);
    format!("{}.{}", catalog.class(field.class).name, field.name)
}
