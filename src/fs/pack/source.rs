//! What a pack is asked to store, and the checks on that before a byte is written.

use std::cell::LazyCell;
use std::collections::HashSet;
use std::ffi::OsString;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::walk::roots::RootPath;
use crate::fs::walk::{Ignored, WalkOptions};
use crate::name;
use crate::os::{Folder, Status, bytes_of, path_of};
use crate::report::{Notice, Reporter};
use crate::write::pipeline::check_limits;

/// A file of the archive whose content does not come from a path.
pub(super) struct Stream<'a> {
    pub(super) entry: Entry,
    pub(super) content: StreamContent<'a>,
}

/// Where the content of a [`Stream`] comes from.
pub(super) enum StreamContent<'a> {
    Reader(Box<dyn Read + 'a>),
    /// A line for the shell.
    Command(OsString),
}

/// A path to pack that is not excluded, and what it was when the pack began.
pub(super) struct CheckedRoot<'p> {
    pub(super) path: &'p RootPath,
    pub(super) status: Status,
    /// Its name lies beneath that of another path, as in a list from `find`.
    pub(super) is_nested: bool,
}

/// Refuses a stream that cannot be stored, and a chosen name that is in the way of another.
pub(super) fn check_names(paths: &[RootPath], streams: &[Stream<'_>]) -> Result<()> {
    let names = || {
        let of_streams = streams.iter().map(|stream| &stream.entry.path);
        paths.iter().map(|path| &path.stored).chain(of_streams)
    };
    let clash = |name: &[u8]| Err(Error::invalid("two things to pack have this name").at(name));
    for Stream { entry, content } in streams {
        check_limits(entry)?;
        if entry.kind != EntryKind::File || entry.path.is_empty() {
            return Err(Error::invalid("a stream needs the name of a file to be stored under"));
        }
        let is_command = matches!(content, StreamContent::Command(_));
        if is_command && names().filter(|name| name::is_within(name, &entry.path)).count() > 1 {
            return clash(&entry.path);
        }
    }
    for path in paths.iter().filter(|path| path.is_renamed) {
        if names().filter(|name| **name == path.stored).count() > 1 {
            return clash(if path.stored.is_empty() { b"." } else { &path.stored });
        }
    }
    Ok(())
}

/// Sets `is_nested`, and refuses a file whose chosen name is that of the top folder.
pub(super) fn check_places(roots: &mut [CheckedRoot<'_>]) -> Result<()> {
    let is_folder = |root: &CheckedRoot<'_>| root.status.is(EntryKind::Dir);
    let folders: HashSet<&[u8]> =
        roots.iter().filter(|root| is_folder(root)).map(|root| &root.path.stored[..]).collect();
    for root in roots {
        let RootPath { typed, stored, .. } = root.path;
        if stored.is_empty() && !is_folder(root) {
            let why = "is no folder, so it needs a name to be stored under";
            return Err(Error::invalid(why).at(&typed[..]));
        }
        root.is_nested = name::folders_above(stored).any(|folder| folders.contains(folder));
    }
    Ok(())
}

/// Warns of a path that is itself one of the `ignored` folders, and so is left out whole. That is an
/// error if nothing else is packed.
pub(super) fn check_not_ignored(
    roots: &[CheckedRoot<'_>],
    has_streams: bool,
    ignored: &Ignored,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let is_ignored = |root: &CheckedRoot<'_>| ignored.iter().any(|(id, _)| *id == root.status.id);
    for root in roots.iter().filter(|root| !root.is_nested && is_ignored(root)) {
        let why = "is where the backups go, so it is not backed up";
        let error = Error::invalid(why).at(&root.path.typed[..]);
        if !has_streams && roots.iter().all(is_ignored) {
            return Err(error);
        }
        reporter.notice(Notice::note(error.adding("exclude it, if that is right")));
    }
    Ok(())
}

/// Returns a note for each path that is stored without the data that it stands for, such as a link
/// to a folder, a pipe or a disk. Each comes with the path's stored name.
///
/// `is_lone` says that there is nothing else to pack.
pub(super) fn without_their_data<'p>(
    roots: &[CheckedRoot<'p>],
    is_lone: bool,
    (base, directory): (&Folder, &Path),
    options: &WalkOptions,
) -> Vec<(&'p [u8], Notice)> {
    let resolve = |root: &CheckedRoot<'_>| directory.join(path_of(&root.path.typed)).canonicalize();
    // A folder that cannot be resolved only costs a needless note.
    let folders = LazyCell::new(|| -> Vec<PathBuf> {
        let folders = roots.iter().filter(|root| !root.is_nested && root.status.is(EntryKind::Dir));
        folders.filter_map(|root| resolve(root).ok()).collect()
    });
    let leads_into_the_pack = |root: &CheckedRoot<'_>| {
        resolve(root).is_ok_and(|target| folders.iter().any(|folder| target.starts_with(folder)))
    };
    let why = |root: &CheckedRoot<'_>| {
        let is_link = root.status.is(EntryKind::Symlink);
        let target = if is_link { base.status_behind(&root.path.typed) } else { Ok(root.status) };
        let stays_a_link = is_link && !options.follows_links;
        let stored_as = if stays_a_link { Some(EntryKind::Symlink) } else { target.ok()?.kind };
        let loss = match target.map(|status| status.kind) {
            Ok(Some(EntryKind::Fifo) | None) => {
                "what comes through it is not packed: --command or standard input takes a dump"
            }
            Ok(Some(EntryKind::Block)) => {
                "the disk's content is not packed: --command or standard input can take it"
            }
            Ok(Some(EntryKind::Char)) if is_lone || is_descriptor(root.path) => "nothing is read",
            _ if !stays_a_link || leads_into_the_pack(root) => return None,
            Ok(Some(EntryKind::Dir)) => {
                "the folder behind it is not packed: end the path in / to pack that"
            }
            Ok(_) if is_lone || is_descriptor(root.path) => {
                "the file behind it is not packed: --as or --dereference packs that"
            }
            Err(_) if is_lone => "leads nowhere",
            _ => return None,
        };
        let kind = match stored_as? {
            EntryKind::Block | EntryKind::Char => "device",
            kind => kind.name(),
        };
        Some(format!("is stored as a {kind}, and {loss}"))
    };
    // Without recursion, the paths are a list of entries and stand for nothing else.
    let named = roots.iter().filter(|root| !root.is_nested && (is_lone || !options.is_shallow));
    let note = |root: &CheckedRoot<'p>| {
        let error = Error::new(ErrorKind::Skipped, why(root)?).at(&root.path.typed[..]);
        Some((&root.path.stored[..], Notice::note(error)))
    };
    named.filter_map(note).collect()
}

/// Whether `path` names a file that this process was handed open, as `<(dump)` does.
fn is_descriptor(path: &RootPath) -> bool {
    let places = ["/dev/stdin", "/dev/fd", "/proc/self/fd"];
    places.iter().any(|place| name::is_within(&path.typed, bytes_of(place)))
}
