//! The way from the target folder to an entry's own.
//!
//! Symlinks are refused. If the caller asks, those that were on disk before the run are followed,
//! by hand and one component at a time: an old link may point through one of the archive's.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{self, Mode, OFlags};
use rustix::io::{Errno, Result, fcntl_dupfd_cloexec};

use super::leftovers::UNFINISHED;
use super::target::Target;
use crate::fs::cursor::{Cursor, Steps};
use crate::fs::sys;
use crate::name;

const FOLDER: OFlags =
    sys::SEARCH.union(OFlags::DIRECTORY).union(OFlags::NOFOLLOW).union(OFlags::CLOEXEC);
/// As many as Linux follows in one path.
const MOST_LINKS: usize = 40;

/// Opens folders below the target, and remembers the last.
pub(super) struct Route<'t> {
    pub(super) target: &'t Target,
    cursor: Cursor,
    /// The last folder, if the way to it led through a link.
    behind_link: Option<(Vec<u8>, OwnedFd)>,
}

impl<'t> Route<'t> {
    pub(super) fn new(target: &'t Target) -> Self {
        Self { target, cursor: Cursor::new(&target.base), behind_link: None }
    }

    /// The folder at `path`, which is plain or empty. A refused symlink is `Errno::LOOP`.
    pub(super) fn folder(&mut self, path: &[u8]) -> Result<BorrowedFd<'_>> {
        self.behind_link.take_if(|last| last.0 != path);
        if self.target.follows_old_links
            && self.behind_link.is_none()
            && self.cursor.open(b"", path, Steps::RefuseLinks).err() == Some(Errno::LOOP)
        {
            self.behind_link = Some((path.to_vec(), walk(self.target, path, |_, _| Ok(()))?));
        }
        match &self.behind_link {
            Some((_, dir)) => Ok(dir.as_fd()),
            None => self.cursor.open(b"", path, Steps::RefuseLinks),
        }
    }

    /// The folder that holds `path`, and its last component.
    pub(super) fn parent<'p>(&mut self, path: &'p [u8]) -> Result<(BorrowedFd<'_>, &'p [u8])> {
        let (folder, name) = name::split(path);
        Ok((self.folder(folder)?, name))
    }

    /// As [`Self::parent`], but makes the folders that another thread has not got round to.
    pub(super) fn make_parent<'p>(&mut self, path: &'p [u8]) -> Result<(BorrowedFd<'_>, &'p [u8])> {
        let (mut folder, mut missing) = (name::split(path).0, Vec::new());
        while !folder.is_empty() && self.folder(folder).err() == Some(Errno::NOENT) {
            missing.push(folder);
            folder = name::split(folder).0;
        }
        for folder in missing.into_iter().rev() {
            let (dir, name) = self.parent(folder)?;
            make_unless_there(dir, name)?;
        }
        self.parent(path)
    }
}

/// Makes an unfinished folder, and says whether the name was free.
pub(super) fn make_unless_there(dir: BorrowedFd<'_>, name: &[u8]) -> Result<bool> {
    match fs::mkdirat(dir, name, Mode::from_raw_mode(UNFINISHED.into())) {
        Err(Errno::EXIST) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

/// Opens the folder at `path`. Before each step, `prepare` gets the folder that has been reached
/// and the path of the next.
pub(super) fn walk(
    target: &Target,
    path: &[u8],
    mut prepare: impl FnMut(BorrowedFd<'_>, &[u8]) -> Result<()>,
) -> Result<OwnedFd> {
    let mut dir = fcntl_dupfd_cloexec(&*target.base, 0)?;
    for next in name::lineage(path).filter(|next| !next.is_empty()) {
        prepare(dir.as_fd(), next)?;
        dir = step(target, dir.as_fd(), name::split(next).1, target.follows_old_links)?;
    }
    Ok(dir)
}

/// Opens the folder that `name` is, or that it leads to by old links alone.
pub(super) fn step(
    target: &Target,
    from: BorrowedFd<'_>,
    name: &[u8],
    follows_old_links: bool,
) -> Result<OwnedFd> {
    let (mut dir, mut ahead, mut links): (Option<OwnedFd>, _, _) = (None, vec![name.to_vec()], 0);
    while let Some(name) = ahead.pop() {
        let here = dir.as_ref().map_or(from, AsFd::as_fd);
        match fs::openat(here, &name, FOLDER, Mode::empty()) {
            Ok(next) => dir = Some(next),
            Err(cause) => {
                let text = fs::readlinkat(here, &name, Vec::new()).map_err(|_| cause)?.into_bytes();
                links += 1;
                if !follows_old_links || links > MOST_LINKS || target.owns_link(here, &name, &text)
                {
                    return Err(Errno::LOOP);
                }
                ahead.extend(name::components(&text).rev().map(Vec::from));
                ahead.extend(text.starts_with(b"/").then(|| b"/".to_vec()));
            }
        }
    }
    dir.map_or_else(|| fcntl_dupfd_cloexec(from, 0), Ok)
}

/// Whether following old links would get past the symlink that `path` is refused for.
pub(super) fn is_behind_old_link(target: &Target, path: &[u8]) -> bool {
    let mut is_old = false;
    let look = |dir: BorrowedFd<'_>, next: &[u8]| {
        is_old = step(target, dir, name::split(next).1, true).is_ok();
        Ok(())
    };
    walk(target, path, look).err() == Some(Errno::LOOP) && is_old
}
