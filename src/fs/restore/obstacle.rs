//! What a restore does about something that has an entry's name. A dry run decides in the same way.

use super::Existing;
use super::clashes::{self, Variation, folded};
use super::failure::{Attempt, EntryFailure, LINK_HINT};
use super::target::Target;
use super::target_cursor::{self, TargetCursor};
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind};
use crate::name::{self, escape};
use crate::os::{Errno, FileId, Folder, Status};
use crate::store::FileKey;

/// What is known of the thing that is in an entry's way.
#[derive(Clone, Copy, Default)]
struct Obstacle {
    is_folder: bool,
    /// It is a folder with something in it.
    is_filled: bool,
    /// It is a symlink to a folder, and was there before the run.
    leads_to_folder: bool,
    /// This run made it, for an earlier entry of the same path.
    is_same_path: bool,
    /// It belongs to an earlier entry whose path is spelled differently.
    is_other_spelling: bool,
    /// It is the archive that is being restored, or one of its bases.
    is_being_read: bool,
}

/// How an entry gets past its obstacle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Remedy {
    /// The entry is a folder, and its content goes into the one that is there.
    Merge,
    Replace,
}

/// Why an obstacle stays, and its entry is not restored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Refusal {
    Skipped,
    Exists,
    Clash,
    FilledFolder,
    BeingRead,
}

/// Decides what to do about the obstacle `old`. This is the whole rule, and it does no I/O.
fn decide(
    entry: &Entry,
    old: Obstacle,
    existing: Existing,
    follows_old_links: bool,
) -> Result<Remedy, Refusal> {
    if entry.kind == EntryKind::Dir && old.is_folder {
        return if old.is_other_spelling { Err(Refusal::Clash) } else { Ok(Remedy::Merge) };
    }
    if entry.kind == EntryKind::Dir && old.leads_to_folder && follows_old_links {
        return Ok(Remedy::Merge);
    }
    match existing {
        _ if old.is_same_path && entry.replaces => {}
        _ if old.is_same_path || old.is_other_spelling => return Err(Refusal::Clash),
        Existing::Keep => return Err(Refusal::Exists),
        Existing::Skip => return Err(Refusal::Skipped),
        Existing::Overwrite => {}
    }
    match old {
        Obstacle { is_being_read: true, .. } => Err(Refusal::BeingRead),
        Obstacle { is_filled: true, .. } => Err(Refusal::FilledFolder),
        _ => Ok(Remedy::Replace),
    }
}

/// Looks at whatever has the entry's name in `dir`, and decides about it. Returns nothing if the
/// name is free. It changes nothing.
pub(super) fn judge(target: &Target, dir: &Folder, entry: &Entry) -> Attempt<Option<Remedy>> {
    let name = name::split(&entry.path).1;
    let status = match dir.status(name) {
        Err(Errno::NOENT) => return Ok(None),
        outcome => outcome?,
    };
    let (is_folder, is_for_folder) = (status.is(EntryKind::Dir), entry.kind == EntryKind::Dir);
    // A folder that cannot be listed may be empty, and removing it will tell.
    let is_filled = || {
        let is_emptied = target.progress().emptied.contains(&entry.path);
        let has_names = |old: Folder| clashes::listing(&old).next().is_some();
        !is_emptied && dir.open_folder(name, false).is_ok_and(has_names)
    };
    let is_same_path = target.progress().paths.contains(&entry.path);
    let old = Obstacle {
        is_folder,
        is_filled: is_folder && !is_for_folder && is_filled(),
        leads_to_folder: is_for_folder && is_old_link_to_folder(target, dir, name, &status),
        is_same_path,
        is_other_spelling: (!is_folder && target.has_made(status.id))
            || is_respelling(target, &entry.path, &status),
        is_being_read: FileKey::of(status).is_some_and(|file| target.guard.needs(&file)),
    };
    let is_kept = if target.is_dry_run { "would be kept" } else { "is kept" };
    let exists = |why: String| EntryFailure::Refused(Error::new(ErrorKind::AlreadyExists, why));
    decide(entry, old, target.existing, target.follows_old_links).map(Some).map_err(|refusal| {
        match refusal {
            Refusal::Skipped => EntryFailure::Skipped,
            Refusal::Exists if old.leads_to_folder => {
                exists(format!("already exists as a symlink, and {is_kept}; {LINK_HINT}"))
            }
            Refusal::Exists => exists(format!("already exists, and {is_kept}")),
            Refusal::Clash => clash(dir, &entry.path, status.id),
            Refusal::FilledFolder => filled_folder(is_kept),
            Refusal::BeingRead => EntryFailure::refusal(format!(
                "the archive or one of its bases has this name, and {is_kept}"
            )),
        }
    })
}

/// Like [`judge`], but also prepares for a replacement: an empty folder in the way is removed.
pub(super) fn make_way(target: &Target, dir: &Folder, entry: &Entry) -> Attempt<Option<Remedy>> {
    let (remedy, name) = (judge(target, dir, entry)?, name::split(&entry.path).1);
    if remedy != Some(Remedy::Replace) {
        return Ok(remedy);
    }
    let old = dir.status(name)?;
    if old.is(EntryKind::Dir) {
        return match dir.remove_folder(name) {
            Err(Errno::NOTEMPTY | Errno::EXIST) => Err(filled_folder("is kept")),
            outcome => Ok(outcome.map(|()| remedy)?),
        };
    }
    if entry.kind != EntryKind::Symlink && is_old_link_to_folder(target, dir, name, &old) {
        let mut message = format!(
            "was a symlink to the folder '{}', and is replaced",
            escape(&dir.read_link(name)?)
        );
        if entry.kind == EntryKind::Dir {
            message = format!("{message}; {LINK_HINT}");
        }
        target.warn(&entry.path, message);
    }
    // With its last name gone, its number may be given to a file that is not ours.
    if old.links == 1 {
        target.progress().files.remove(&old.id);
    }
    Ok(remedy)
}

fn filled_folder(is_kept: &str) -> EntryFailure {
    EntryFailure::refusal(format!("a folder that is not empty has this name, and {is_kept}"))
}

fn is_old_link_to_folder(target: &Target, dir: &Folder, name: &[u8], status: &Status) -> bool {
    status.is(EntryKind::Symlink) && target_cursor::step(target, dir, name, true).is_ok()
}

/// Whether `old`, which `path` leads to, belongs to an earlier entry that is spelled differently.
pub(super) fn is_respelling(target: &Target, path: &[u8], old: &Status) -> bool {
    Variation::ALL.into_iter().any(|variation| is_respelling_by(variation, target, path, old))
}

fn is_respelling_by(variation: Variation, target: &Target, path: &[u8], old: &Status) -> bool {
    let progress = target.progress();
    if !progress.respelled[variation as usize].contains(path)
        || progress.told_apart.contains(&(old.id.0, variation))
    {
        return false;
    }
    drop(progress);
    let mut upwards = std::iter::successors(Some(path), |path| Some(name::split(path).0))
        .take_while(|path| !path.is_empty());
    let respelled = upwards.find_map(|path| Some((path, variation.respell(name::split(path).1)?)));
    let is_ignored = respelled.is_none_or(|(path, other)| {
        let ask = |(dir, name)| clashes::is_same_name(dir, name, &other, variation);
        TargetCursor::new(target).parent(path).map_or(true, ask)
    });
    if !is_ignored {
        target.progress().told_apart.insert((old.id.0, variation));
    }
    is_ignored
}

/// Returns the failure for a `path` that collides with the file `id`, which `dir` holds under
/// another spelling.
pub(super) fn clash(dir: &Folder, path: &[u8], id: FileId) -> EntryFailure {
    let (folder, name) = name::split(path);
    let plain = folded(name);
    // A hostile archive could make each of many collisions list a huge folder.
    let first = clashes::listing(dir)
        .take(1 << 14)
        .find(|(listed, inode)| *inode == id.1 || folded(listed) == plain);
    let first = name::join(folder, first.as_ref().map_or(name, |(listed, _)| listed));
    EntryFailure::refusal(format!(
        "collides with '{}', which was restored first and is kept",
        escape(&first)
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_overwriting_replaces_and_never_what_holds_other_data() {
        let (file, folder, plain) = (Entry::file("a"), Entry::dir("a"), Obstacle::default());
        let filled = Obstacle { is_folder: true, is_filled: true, ..plain };
        let link = Obstacle { leads_to_folder: true, ..plain };
        for (entry, old, existing, follows, expected) in [
            (&file, plain, Existing::Keep, false, Err(Refusal::Exists)),
            (&file, plain, Existing::Skip, false, Err(Refusal::Skipped)),
            (&file, plain, Existing::Overwrite, false, Ok(Remedy::Replace)),
            (&file, filled, Existing::Overwrite, false, Err(Refusal::FilledFolder)),
            (
                &file,
                Obstacle { is_being_read: true, ..plain },
                Existing::Overwrite,
                false,
                Err(Refusal::BeingRead),
            ),
            (
                &file,
                Obstacle { is_same_path: true, ..plain },
                Existing::Overwrite,
                false,
                Err(Refusal::Clash),
            ),
            (&folder, filled, Existing::Keep, false, Ok(Remedy::Merge)),
            (&folder, link, Existing::Keep, true, Ok(Remedy::Merge)),
            (&folder, link, Existing::Overwrite, false, Ok(Remedy::Replace)),
        ] {
            assert_eq!(decide(entry, old, existing, follows), expected);
        }
    }
}
