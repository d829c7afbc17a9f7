//! Reaching folders through descriptors, at any depth, with one descriptor open.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{self, Mode, OFlags};
use rustix::io::{Errno, Result};

use super::sys;
use crate::name;

const PARENT: OFlags = sys::SEARCH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

/// What to do about each component of a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Steps {
    FollowLinks,
    /// A symlink is `Errno::LOOP`.
    RefuseLinks,
}

/// Opens the folder that a caller names, for everything else to be relative to.
pub(super) fn open_base(path: &Path) -> io::Result<Arc<OwnedFd>> {
    Ok(Arc::new(fs::open(path, PARENT, Mode::empty())?))
}

/// Remembers the last folder, because the next file is nearly always in it or just below.
pub(super) struct Cursor {
    base: Arc<OwnedFd>,
    anchor: Vec<u8>,
    path: Vec<u8>,
    dir: Option<OwnedFd>,
}

impl Cursor {
    pub(super) fn new(base: &Arc<OwnedFd>) -> Self {
        Self { base: Arc::clone(base), anchor: Vec::new(), path: Vec::new(), dir: None }
    }

    /// The folder at `path` below `anchor`. The anchor is the user's own path and may lead
    /// anywhere; `path` is plain or empty.
    pub(super) fn open(
        &mut self,
        anchor: &[u8],
        path: &[u8],
        steps: Steps,
    ) -> Result<BorrowedFd<'_>> {
        // With AVX-512, glibc's `memcmp` takes a microsecond over the dangling pointer of an empty `Vec`.
        let has_anchor =
            if anchor.is_empty() { self.anchor.is_empty() } else { self.anchor == anchor };
        let is_on_the_way = has_anchor && name::is_within(path, &self.path);
        let mut dir = self.dir.take().filter(|_| is_on_the_way);
        if dir.is_none() {
            self.path.clear();
            anchor.clone_into(&mut self.anchor);
            dir = descend(self.base.as_fd(), anchor, Steps::FollowLinks)?;
        }
        if path.len() > self.path.len() {
            let rest = &path[self.path.len() + usize::from(!self.path.is_empty())..];
            dir = descend(dir.as_ref().unwrap_or(&self.base).as_fd(), rest, steps)?;
            path.clone_into(&mut self.path);
        }
        self.dir = dir;
        Ok(self.dir.as_ref().unwrap_or(&self.base).as_fd())
    }

    /// The folder that holds `path`, and its last component.
    pub(super) fn parent<'p>(
        &mut self,
        path: &'p [u8],
        steps: Steps,
    ) -> Result<(BorrowedFd<'_>, &'p [u8])> {
        let (folder, name) = name::split(path);
        Ok((self.open(b"", folder, steps)?, name))
    }
}

/// Nothing if `path` is empty.
fn descend(from: BorrowedFd<'_>, path: &[u8], steps: Steps) -> Result<Option<OwnedFd>> {
    /// Below PATH_MAX everywhere.
    const STRIDE: usize = 1000;
    let (mut dir, mut rest): (Option<OwnedFd>, _) = (None, path);
    while !rest.is_empty() {
        let end = rest.get(..STRIDE).and_then(|start| memchr::memrchr(b'/', start));
        let stride;
        (stride, rest) = end.map_or((rest, &[][..]), |end| (&rest[..end.max(1)], &rest[end + 1..]));
        rest = &rest[rest.iter().take_while(|&&byte| byte == b'/').count()..];
        let from = dir.as_ref().map_or(from, AsFd::as_fd);
        dir = Some(match steps {
            Steps::FollowLinks => fs::openat(from, stride, PARENT, Mode::empty())?,
            Steps::RefuseLinks => match sys::open_beneath(from, stride, PARENT) {
                Some(dir) => dir,
                None => step_by_step(from, stride)?,
            },
        });
    }
    Ok(dir)
}

fn step_by_step(from: BorrowedFd<'_>, path: &[u8]) -> Result<OwnedFd> {
    let mut dir: Option<OwnedFd> = None;
    for name in name::components(path) {
        let parent = dir.as_ref().map_or(from, AsFd::as_fd);
        dir = Some(match fs::openat(parent, name, PARENT | OFlags::NOFOLLOW, Mode::empty()) {
            Err(_) if fs::readlinkat(parent, name, Vec::new()).is_ok() => return Err(Errno::LOOP),
            outcome => outcome?,
        });
    }
    dir.ok_or(Errno::NOENT)
}
