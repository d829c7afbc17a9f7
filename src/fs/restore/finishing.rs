//! Giving folders their metadata, once they are filled.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::failure::{Attempt, EntryFailure};
use super::leftovers::is_unfinished;

use super::route::TargetCursor;
use super::target::Target;
use crate::entry::Entry;
use crate::os::CriticalSection;
use crate::os::Folder;
use crate::os::Node;
use crate::os::Result;
use crate::os::Status;

pub(super) const OWNER_RIGHTS: u16 = 0o700;

/// How a folder came to be there.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// By this run, or by one that was stopped.
    Made,
    Merged,
    /// It is to stay as it was, but for what is put in it.
    Kept {
        /// Its mode, if it had to be made writable.
        locked_mode: Option<u16>,
        has_stored_time: bool,
    },
}

/// A folder that is filled, and has yet to get its metadata.
pub(super) struct Unfinished {
    pub(super) path: Vec<u8>,
    /// Nothing if the archive does not hold it.
    pub(super) entry: Option<Entry>,
    pub(super) origin: Origin,
}

/// Returns those that failed. The deepest come first, as a parent may become closed to us.
pub(super) fn finish_all(
    target: &Arc<Target>,
    folders: Vec<Unfinished>,
) -> Vec<(Vec<u8>, EntryFailure)> {
    let (mut levels, mut failures) = (BTreeMap::<usize, Vec<_>>::new(), Vec::new());
    for folder in folders {
        levels.entry(crate::name::components(&folder.path).count()).or_default().push(folder);
    }
    for level in levels.into_values().rev() {
        let (count, shared) = (level.len(), Arc::clone(target));
        let mut failed = target.helpers.run_alone(count, move |jobs| {
            let mut route = TargetCursor::new(&shared);
            jobs.filter_map(|index| {
                finish_one(&mut route, &level[index])
                    .err()
                    .map(|failure| (level[index].path.clone(), failure))
            })
            .collect()
        });
        failed.sort_by(|a, b| a.0.cmp(&b.0));
        failures.extend(failed);
    }
    failures
}

fn finish_one(route: &mut TargetCursor<'_>, folder: &Unfinished) -> Attempt {
    let (path, entry, origin) = (&folder.path[..], folder.entry.as_ref(), folder.origin);
    if let Origin::Kept { locked_mode: None, has_stored_time: false } = origin {
        return Ok(());
    }
    let target = route.target;
    let (dir, name) =
        if path.is_empty() { (route.folder(path)?, &b"."[..]) } else { route.parent(path)? };
    let opened = match dir.open_folder(name, false) {
        Ok(opened) => opened,
        // A later entry has taken its place.
        Err(_) if dir.status(name).is_ok_and(|it| target.has_made(it.id)) => return Ok(()),
        Err(_) if matches!(origin, Origin::Kept { locked_mode: None, .. }) => return Ok(()),
        Err(cause) if !target.follows_old_links => return Err(EntryFailure::from(cause)),
        Err(_) => route.folder(path)?.open_folder(b".", false)?,
    };
    let (node, now, metadata) = (Node::of(&opened), Status::of(&opened)?, &target.metadata);
    let _section = CriticalSection::enter();
    match (origin, entry) {
        (Origin::Made, Some(entry)) => metadata.apply(node, &now, entry),
        (Origin::Merged, Some(entry)) => {
            metadata.hand_over(node, entry, metadata.prepare(node, &now, entry, true));
        }
        (Origin::Kept { locked_mode, has_stored_time }, Some(entry)) => {
            if has_stored_time && now.mtime != entry.mtime {
                let _may_be_anothers = node.set_mtime(entry.mtime);
            }
            if let Some(mode) = locked_mode.filter(|&mode| mode != now.mode) {
                node.set_mode(mode)?;
            }
        }
        (_, None) if is_unfinished(&now) => {
            // On a full disk, it stays private.
            node.set_mode(usual_mode(&opened).unwrap_or(0) | OWNER_RIGHTS)?;
        }
        (_, None) => {}
    }
    Ok(())
}

/// What `mkdir` gives a folder in `dir`. Only trying tells, as a default ACL overrides the umask.
fn usual_mode(dir: &Folder) -> Result<u16> {
    let name = format!(".hfa-{}-mode.tmp", std::process::id()).into_bytes();
    dir.make_folder(&name, 0o777)?;
    let status = dir.status(&name);
    dir.remove_folder(&name)?;
    Ok(status?.mode)
}
