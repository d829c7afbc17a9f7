//! Giving folders their metadata, once they are filled.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::failure::{Attempt, EntryFailure};
use super::leftovers::is_unfinished;
use super::target::Target;
use super::target_cursor::TargetCursor;
use crate::entry::Entry;
use crate::os::{CriticalSection, Folder, Node, Result, Status};

pub(super) const OWNER_RIGHTS: u16 = 0o700;

/// How a folder came to be there.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// It was made by this run, or by one that was stopped.
    Made,
    /// It was there before, and gets the entry's metadata.
    Merged,
    /// It was there before, and keeps its own metadata.
    Kept {
        /// The mode to put back, if the folder had to be made writable.
        locked_mode: Option<u16>,
        /// Whether it had the entry's mtime, which is then put back after filling it.
        has_stored_time: bool,
    },
}

/// A folder that is filled, and has yet to get its metadata.
pub(super) struct Unfinished {
    pub(super) path: Vec<u8>,
    /// The folder's entry, or `None` if the archive has none.
    pub(super) entry: Option<Entry>,
    pub(super) origin: Origin,
}

/// Gives the folders their metadata, and returns the paths that failed. The deepest come first, as
/// a parent's final mode may lock us out.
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
            let mut cursor = TargetCursor::new(&shared);
            jobs.filter_map(|index| {
                finish_one(&mut cursor, &level[index])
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

fn finish_one(cursor: &mut TargetCursor<'_>, folder: &Unfinished) -> Attempt {
    let (path, entry, origin) = (&folder.path[..], folder.entry.as_ref(), folder.origin);
    if let Origin::Kept { locked_mode: None, has_stored_time: false } = origin {
        return Ok(());
    }
    let target = cursor.target;
    let (dir, name) =
        if path.is_empty() { (cursor.folder(path)?, &b"."[..]) } else { cursor.parent(path)? };
    let opened = match dir.open_folder(name, false) {
        Ok(opened) => opened,
        // A later entry has taken its place.
        Err(_) if dir.status(name).is_ok_and(|status| target.has_made(status.id)) => return Ok(()),
        Err(_) if matches!(origin, Origin::Kept { locked_mode: None, .. }) => return Ok(()),
        Err(cause) if !target.follows_old_links => return Err(EntryFailure::from(cause)),
        Err(_) => cursor.folder(path)?.open_folder(b".", false)?,
    };
    let (node, now, metadata) = (Node::of(&opened), Status::of(&opened)?, &target.metadata);
    let _section = CriticalSection::enter();
    match (origin, entry) {
        (Origin::Made, Some(entry)) => metadata.apply(node, &now, entry),
        (Origin::Merged, Some(entry)) if target.syncs => metadata.mend(node, &now, entry),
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

/// Returns the mode that `mkdir` gives a folder in `dir`. It makes one to find out, because a
/// default ACL overrides the umask.
fn usual_mode(dir: &Folder) -> Result<u16> {
    let name = format!(".hfa-{}-mode.tmp", std::process::id()).into_bytes();
    dir.make_folder(&name, 0o777)?;
    let status = dir.status(&name);
    dir.remove_folder(&name)?;
    Ok(status?.mode)
}
