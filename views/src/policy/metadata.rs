//! What a compiled class keeps of its views, in the annotation `unravel.views.Compiled`. It is a released format, which
//! `docs/views.md` describes.

use super::{BASE, ParameterViews, Policy, View};
use crate::Error;
use crate::javac::outline::{Metadata, split_id};
use crate::limits::VIEWS;
use crate::syntax::Access;

pub const VERSION: u32 = 1;

/// None if the class has only what it inherits.
pub fn entries(policy: &Policy, parameters: &ParameterViews) -> Vec<String> {
    let mut entries = Vec::new();
    for view in policy.all_views().filter(|_| policy.declares_views()) {
        entries.push(format!("view {}", view.name));
        entries.extend(
            view.incompatible
                .iter()
                .map(|names| [&["incompatible".to_owned()], &names[..]].concat().join(" ")),
        );
        entries.extend(view.fields.iter().map(|(field, access)| format!("{} {field}", access.word())));
        let method =
            |(id, &is_preferred)| format!("{} {id}", if is_preferred { "preferred" } else { "method" });
        entries.extend(view.methods.iter().map(method));
    }
    let is_listed =
        |id: &String| policy.all_views().any(|it| it.fields.contains_key(id) || it.methods.contains_key(id));
    let closed = policy.restricted.iter().filter(|id| policy.declares_views() && !is_listed(id));
    entries.extend(closed.map(|id| format!("closed {id}")));
    for (method, views) in parameters.iter().filter(|(method, _)| split_id(method).0 == policy.outline.name) {
        let views: Vec<&str> = views.iter().map(|view| view.as_deref().unwrap_or(BASE)).collect();
        entries.push(format!("parameters {method} {}", views.join(" ")));
    }
    entries
}

/// `policy` has what the class inherits.
pub(super) fn read(
    kept: &Metadata,
    policy: &mut Policy,
    parameters: &mut ParameterViews,
) -> Result<(), Error> {
    let error = |problem| Error::Metadata { class: policy.outline.name.clone(), problem };
    if kept.version > VERSION {
        let version = kept.version;
        return Err(error(format!("has views of version {version}, and this unravel reads up to {VERSION}")));
    }
    let (mut views, mut restricted): (Vec<View>, _) = (Vec::new(), Vec::new());
    for entry in &kept.value {
        let words: Vec<String> = entry.split(' ').map(str::to_owned).collect();
        let (count, kind) = (views.len(), words[0].as_str());
        match (kind, &words[1..], views.last_mut(), Access::parse(kind)) {
            ("view", [name], ..) if count < VIEWS || count == VIEWS && name == BASE => {
                views.push(View::named(name))
            }
            ("incompatible", names, Some(view), _) => view.incompatible = Some(names.to_vec()),
            ("method" | "preferred", [id], Some(view), _) => {
                _ = view.methods.insert(id.clone(), kind == "preferred")
            }
            (_, [id], Some(view), Some(access)) => _ = view.fields.insert(id.clone(), access),
            ("closed", [id], ..) => restricted.push(id.clone()),
            ("parameters", [id, views @ ..], ..) => {
                parameters.insert(
                    id.clone(),
                    views.iter().map(|view| (view != BASE).then(|| view.clone())).collect(),
                );
            }
            _ => return Err(error(format!("has damaged views: {entry:?}"))),
        }
    }
    if views.is_empty() {
        return Ok(());
    }
    // Its locks would know nothing of a view that its superclass has gained.
    if let Some(missing) = policy.views.iter().find(|old| views.iter().all(|view| view.name != old.name)) {
        return Err(error(format!(
            "was built before its superclass had the view `{}`; build it again",
            missing.name
        )));
    }
    restricted.extend(views.iter().flat_map(|view| view.fields.keys().chain(view.methods.keys())).cloned());
    policy.restricted.extend(restricted);
    policy.base = views.pop_if(|view| view.name == BASE).unwrap_or(View::named(BASE));
    policy.views = views;
    policy.follow_overrides();
    Ok(())
}
