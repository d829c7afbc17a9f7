//! The way from the target folder to an entry's own.
//!
//! Symlinks are refused. If the caller asks, those that were on disk before the run are followed,
//! by hand and one component at a time: an old link may point through one of the archive's.

use super::target::{Target, UNFINISHED};
use crate::name;
use crate::os::{self, Cursor, Errno, Folder, Result, Symlinks};

/// As many as Linux follows in one path.
const MOST_LINKS: usize = 40;

/// Opens folders below the target, and remembers the last.
pub(super) struct TargetCursor<'t> {
    pub(super) target: &'t Target,
    cursor: Cursor,
    /// The last folder opened and its path, if that path led through a symlink.
    behind_link: Option<(Vec<u8>, Folder)>,
}

impl<'t> TargetCursor<'t> {
    pub(super) fn new(target: &'t Target) -> Self {
        Self { target, cursor: Cursor::new(&target.base), behind_link: None }
    }

    /// Opens the folder at `path`, which is plain or empty. A refused symlink gives `Errno::LOOP`.
    pub(super) fn folder(&mut self, path: &[u8]) -> Result<&Folder> {
        self.behind_link.take_if(|last| last.0 != path);
        if self.target.follows_old_links
            && self.behind_link.is_none()
            && self.cursor.open(b"", path, Symlinks::Refuse).err() == Some(Errno::LOOP)
        {
            self.behind_link = Some((path.to_vec(), walk(self.target, path, |_, _| Ok(()))?));
        }
        match &self.behind_link {
            Some((_, dir)) => Ok(dir),
            None => self.cursor.open(b"", path, Symlinks::Refuse),
        }
    }

    /// The folder that holds `path`, and its last component.
    pub(super) fn parent<'p>(&mut self, path: &'p [u8]) -> Result<(&Folder, &'p [u8])> {
        let (folder, name) = name::split(path);
        Ok((self.folder(folder)?, name))
    }

    /// Like [`Self::parent`], but first makes any folders that another thread has not made yet.
    pub(super) fn make_parent<'p>(&mut self, path: &'p [u8]) -> Result<(&Folder, &'p [u8])> {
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
pub(super) fn make_unless_there(dir: &Folder, name: &[u8]) -> Result<bool> {
    match dir.make_folder(name, UNFINISHED) {
        Err(Errno::EXIST) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

/// Opens the folder at `path`. Before each step, `prepare` gets the folder that has been reached
/// and the path of the next.
pub(super) fn walk(
    target: &Target,
    path: &[u8],
    mut prepare: impl FnMut(&Folder, &[u8]) -> Result<()>,
) -> Result<Folder> {
    let mut dir = target.base.try_clone()?;
    for next in name::lineage(path).filter(|next| !next.is_empty()) {
        prepare(&dir, next)?;
        dir = step(target, &dir, name::split(next).1, target.follows_old_links)?;
    }
    Ok(dir)
}

/// Opens the folder `name` in `from`. If `follows_old_links`, symlinks that were on disk before the
/// run are followed. Any other symlink gives `Errno::LOOP`.
pub(super) fn step(
    target: &Target,
    from: &Folder,
    name: &[u8],
    follows_old_links: bool,
) -> Result<Folder> {
    let (mut dir, mut ahead, mut links): (Option<Folder>, _, _) = (None, vec![name.to_vec()], 0);
    while let Some(name) = ahead.pop() {
        let here = dir.as_ref().unwrap_or(from);
        match here.enter(&name) {
            Ok(next) => dir = Some(next),
            Err(cause) => {
                let text = here.read_link(&name).map_err(|_| cause)?;
                links += 1;
                let may_follow = follows_old_links && os::RESTORES_SPECIAL_FILES;
                if !may_follow || links > MOST_LINKS || target.owns_link(here, &name, &text) {
                    return Err(Errno::LOOP);
                }
                ahead.extend(name::components(&text).rev().map(Vec::from));
                ahead.extend(text.starts_with(b"/").then(|| b"/".to_vec()));
            }
        }
    }
    dir.map_or_else(|| from.try_clone(), Ok)
}

/// Whether following old links would get past the symlink that `path` is refused for.
pub(super) fn is_behind_old_link(target: &Target, path: &[u8]) -> bool {
    let mut is_old = false;
    let look = |dir: &Folder, next: &[u8]| {
        is_old = step(target, dir, name::split(next).1, true).is_ok();
        Ok(())
    };
    walk(target, path, look).err() == Some(Errno::LOOP) && is_old
}
