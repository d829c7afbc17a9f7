//! Reaching folders at any depth, with one descriptor open.

use std::sync::Arc;

use super::{Errno, Folder, Result};
use crate::name;

/// What to do about a symlink on the way to a folder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Symlinks {
    Follow,
    /// Fail with `Errno::LOOP`.
    Refuse,
}

/// Opens folders below a base. It remembers the last one, because the next file is nearly always
/// in it or just below.
pub(crate) struct Cursor {
    base: Arc<Folder>,
    anchor: Vec<u8>,
    path: Vec<u8>,
    folder: Option<Folder>,
}

impl Cursor {
    pub(crate) fn new(base: &Arc<Folder>) -> Self {
        Self { base: Arc::clone(base), anchor: Vec::new(), path: Vec::new(), folder: None }
    }

    /// The folder at `path` below `anchor`. The anchor is the user's own path and may lead
    /// anywhere; `path` is plain or empty.
    pub(crate) fn open(
        &mut self,
        anchor: &[u8],
        path: &[u8],
        symlinks: Symlinks,
    ) -> Result<&Folder> {
        // With AVX-512, glibc's `memcmp` takes a microsecond over the dangling pointer of an empty `Vec`.
        let has_anchor =
            if anchor.is_empty() { self.anchor.is_empty() } else { self.anchor == anchor };
        let is_on_the_way = has_anchor && name::is_within(path, &self.path);
        let mut folder = self.folder.take().filter(|_| is_on_the_way);
        if folder.is_none() {
            self.path.clear();
            anchor.clone_into(&mut self.anchor);
            folder = descend(&self.base, anchor, Symlinks::Follow)?;
        }
        if path.len() > self.path.len() {
            let rest = &path[self.path.len() + usize::from(!self.path.is_empty())..];
            folder = descend(folder.as_ref().unwrap_or(&self.base), rest, symlinks)?;
            path.clone_into(&mut self.path);
        }
        self.folder = folder;
        Ok(self.folder.as_ref().unwrap_or(&self.base))
    }

    /// The folder that holds `path`, and the last component of `path`.
    pub(crate) fn parent<'p>(
        &mut self,
        path: &'p [u8],
        symlinks: Symlinks,
    ) -> Result<(&Folder, &'p [u8])> {
        let (folder, name) = name::split(path);
        Ok((self.open(b"", folder, symlinks)?, name))
    }
}

/// Opens the folder at `path`, however long that is. Returns nothing if `path` is empty.
fn descend(from: &Folder, path: &[u8], symlinks: Symlinks) -> Result<Option<Folder>> {
    /// This is below PATH_MAX everywhere.
    const STRIDE: usize = 1000;
    let (mut folder, mut rest): (Option<Folder>, _) = (None, path);
    while !rest.is_empty() {
        let end = rest.get(..STRIDE).and_then(|start| memchr::memrchr(b'/', start));
        let stride;
        (stride, rest) = end.map_or((rest, &[][..]), |end| (&rest[..end.max(1)], &rest[end + 1..]));
        rest = &rest[rest.iter().take_while(|&&byte| byte == b'/').count()..];
        let from = folder.as_ref().unwrap_or(from);
        folder = Some(match symlinks {
            Symlinks::Follow => from.enter_following(stride)?,
            Symlinks::Refuse => {
                from.enter_beneath(stride).map_or_else(|| step_by_step(from, stride), Ok)?
            }
        });
    }
    Ok(folder)
}

fn step_by_step(from: &Folder, path: &[u8]) -> Result<Folder> {
    let mut folder: Option<Folder> = None;
    for name in name::components(path) {
        let parent = folder.as_ref().unwrap_or(from);
        folder = Some(match parent.enter(name) {
            Err(_) if parent.read_link(name).is_ok() => return Err(Errno::LOOP),
            outcome => outcome?,
        });
    }
    folder.ok_or(Errno::NOENT)
}
