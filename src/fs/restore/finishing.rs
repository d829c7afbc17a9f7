//! Giving folders their metadata, once they are filled.

use std::cmp::Reverse;
use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::Result;

use super::failure::{Attempt, Failure};
use super::leftovers::is_unfinished;
use super::metadata::{set_mode, set_mtime};
use super::route::Route;
use super::target::Target;
use crate::entry::Entry;
use crate::fs::cleanup::Step;
use crate::fs::status::Status;
use crate::fs::sys::Node;
use crate::fs::walk;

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
pub(super) struct Unfinished<'a> {
    pub(super) path: &'a [u8],
    /// Nothing if the archive does not hold it.
    pub(super) entry: Option<&'a Entry>,
    pub(super) origin: Origin,
}

/// Returns those that failed. The deepest come first, as a parent may become closed to us.
pub(super) fn finish_all<'a>(
    target: &Target,
    mut folders: Vec<Unfinished<'a>>,
) -> Vec<(&'a [u8], Failure)> {
    let depth = |it: &Unfinished<'_>| {
        memchr::memchr_iter(b'/', it.path).count() + usize::from(!it.path.is_empty())
    };
    folders.sort_by_cached_key(|folder| Reverse(depth(folder)));
    let mut failures = Vec::new();
    for level in folders.chunk_by(|a, b| depth(a) == depth(b)) {
        let finish = |route: &mut Route<'_>, index: usize| finish_one(route, &level[index]);
        let attempts = target.crew.run_alone(level.len(), || Route::new(target), finish);
        failures.extend(
            level.iter().zip(attempts).filter_map(|(it, attempt)| Some((it.path, attempt.err()?))),
        );
    }
    failures
}

fn finish_one(route: &mut Route<'_>, folder: &Unfinished<'_>) -> Attempt {
    let &Unfinished { path, entry, origin } = folder;
    if let Origin::Kept { locked_mode: None, has_stored_time: false } = origin {
        return Ok(());
    }
    let target = route.target;
    let (dir, name) =
        if path.is_empty() { (route.folder(path)?, &b"."[..]) } else { route.parent(path)? };
    let opened = match walk::open(dir, name, OFlags::DIRECTORY, false) {
        Ok(opened) => opened,
        // A later entry has taken its place.
        Err(_) if Status::at(dir, name).is_ok_and(|it| target.has_made(it.id)) => return Ok(()),
        Err(_) if matches!(origin, Origin::Kept { locked_mode: None, .. }) => return Ok(()),
        Err(cause) if !target.follows_old_links => return Err(Failure::from(cause)),
        Err(_) => walk::open(route.folder(path)?, b".", OFlags::DIRECTORY, false)?,
    };
    let (node, now, metadata) =
        (Node::Open(opened.as_fd()), Status::of(&opened)?, &target.metadata);
    let _step = Step::begin();
    match (origin, entry) {
        (Origin::Made, Some(entry)) => metadata.apply(node, &now, entry),
        (Origin::Merged, Some(entry)) => {
            metadata.hand_over(node, entry, metadata.prepare(node, &now, entry, true));
        }
        (Origin::Kept { locked_mode, has_stored_time }, Some(entry)) => {
            if has_stored_time && now.mtime != entry.mtime {
                let _may_be_anothers = set_mtime(node, entry);
            }
            if let Some(mode) = locked_mode.filter(|&mode| mode != now.mode) {
                set_mode(node, mode)?;
            }
        }
        (_, None) if is_unfinished(&now) => {
            // On a full disk, it stays private.
            set_mode(node, usual_mode(opened.as_fd()).unwrap_or(0) | OWNER_RIGHTS)?;
        }
        (_, None) => {}
    }
    Ok(())
}

/// What `mkdir` gives a folder in `dir`. Only trying tells, as a default ACL overrides the umask.
fn usual_mode(dir: BorrowedFd<'_>) -> Result<u16> {
    let name = format!(".hfa-{}-mode.tmp", std::process::id());
    fs::mkdirat(dir, &name, Mode::from_raw_mode(0o777))?;
    let status = Status::at(dir, name.as_bytes());
    fs::unlinkat(dir, &name, AtFlags::REMOVEDIR)?;
    Ok(status?.mode)
}
