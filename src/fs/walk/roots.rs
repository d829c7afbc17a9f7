//! The paths that a walk starts from, and how stored names lead back to them.

use std::collections::HashMap;
use std::sync::Arc;

use crate::entry::EntryKind;
use crate::name;
use crate::os::{Cursor, FileId, Folder, Result, Symlinks, without_drive};
use crate::pattern::Excludes;

/// A path to walk, as its user gave it.
#[derive(Clone)]
pub(in crate::fs) struct RootPath {
    pub(in crate::fs) typed: Vec<u8>,
    /// The name that it is stored under.
    pub(in crate::fs) stored: Vec<u8>,
    /// The user chose that name. It then stands for what `typed` leads to, and never for a link.
    pub(in crate::fs) is_renamed: bool,
}

impl RootPath {
    pub(in crate::fs) fn new(typed: &[u8]) -> Self {
        Self {
            typed: typed.to_vec(),
            stored: name::stored(without_drive(typed)),
            is_renamed: false,
        }
    }

    pub(in crate::fs) fn renamed(typed: &[u8], name: &[u8]) -> Self {
        Self { typed: typed.to_vec(), stored: name::stored(without_drive(name)), is_renamed: true }
    }
}

/// The stored name of what is at `real_path`, if only one root takes it and the user chose the name
/// of that root.
pub(in crate::fs) fn chosen_name(
    roots: &[RootPath],
    excludes: &Excludes,
    real_path: &[u8],
) -> Option<Vec<u8>> {
    let name_in = |root: &RootPath| {
        let rest = match real_path.strip_prefix(&root.typed[..])? {
            rest if rest.is_empty() || root.typed.ends_with(b"/") => rest,
            rest => rest.strip_prefix(b"/")?,
        };
        let stored = name::stored(&name::join(&root.stored, rest));
        (!excludes.covers(&stored, false)).then_some((stored, root.is_renamed))
    };
    let mut names = roots.iter().filter_map(name_in);
    let (stored, is_renamed) = names.next()?;
    (is_renamed && names.next().is_none()).then_some(stored)
}

/// A path that a walk starts from. It maps stored names back to places on disk.
pub(in crate::fs) struct Root {
    pub(in crate::fs) base: Arc<Folder>,
    /// The folder that the root is reached from, as the user typed it. Links in it are followed.
    anchor: Vec<u8>,
    /// The length of the anchor's stored name.
    anchor_name_len: usize,
    /// For a file that is stored under another name, its own name in the anchor.
    renamed_file: Option<Vec<u8>>,
    pub(in crate::fs) follows_links: bool,
}

impl Root {
    pub(in crate::fs) fn new(base: &Arc<Folder>, path: &RootPath, follows_links: bool) -> Self {
        let RootPath { typed, stored, is_renamed } = path;
        let last = name::split(typed).1;
        let is_folder = || base.status_behind(typed).is_ok_and(|status| status.is(EntryKind::Dir));
        let whole = Self {
            base: Arc::clone(base),
            anchor: typed.clone(),
            anchor_name_len: stored.len(),
            renamed_file: None,
            follows_links,
        };
        if matches!(last, b"" | b"." | b"..") || (*is_renamed && is_folder()) {
            return whole;
        }
        let anchor = typed[..typed.len() - last.len()].to_vec();
        if *is_renamed {
            Self { anchor, renamed_file: Some(last.to_vec()), follows_links: true, ..whole }
        } else {
            Self { anchor, anchor_name_len: name::split(stored).0.len(), ..whole }
        }
    }

    fn below<'p>(&'p self, stored: &'p [u8]) -> &'p [u8] {
        if let Some(name) = &self.renamed_file {
            return name;
        }
        let rest = &stored[self.anchor_name_len..];
        rest.strip_prefix(b"/").unwrap_or(rest)
    }

    /// The folder that holds the entry stored as `stored`, and its name there.
    pub(in crate::fs) fn locate<'c, 'p>(
        &'p self,
        cursor: &'c mut Cursor,
        stored: &'p [u8],
    ) -> Result<(&'c Folder, &'p [u8])> {
        let (folder, name) = name::split(self.below(stored));
        let steps = if self.follows_links { Symlinks::Follow } else { Symlinks::Refuse };
        Ok((cursor.open(&self.anchor, folder, steps)?, if name.is_empty() { b"." } else { name }))
    }

    /// Opens the folder that is stored as `stored`, to reach what is in it.
    pub(super) fn enter(&self, cursor: &mut Cursor, stored: &[u8]) -> Result<Folder> {
        self.locate(cursor, &name::join(stored, b"."))?.0.try_clone()
    }

    /// The path to show a user.
    pub(in crate::fs) fn real_path(&self, stored: &[u8]) -> Vec<u8> {
        match self.below(stored) {
            b"" => self.anchor.clone(),
            below => name::join(&self.anchor, below),
        }
    }
}

/// The file that has taken a root's stored name, and whether the walk went into it.
#[derive(Clone, Copy)]
pub(in crate::fs) struct RootClaim {
    pub(in crate::fs) id: FileId,
    pub(in crate::fs) was_entered: bool,
}

/// Finds stored names that are reached twice. The walks of two roots can meet only at the name of a
/// root, so only those names are remembered.
pub(in crate::fs) struct RootClaims {
    roots: HashMap<Box<[u8]>, Option<RootClaim>>,
    /// Each name above a root, and the first root below it.
    above: HashMap<Box<[u8]>, Box<[u8]>>,
    /// The length of the longest root's name. Most names are longer, and need not be looked up.
    longest: usize,
}

impl RootClaims {
    pub(in crate::fs) fn new(roots: &[RootPath]) -> Self {
        let mut claims = Self { roots: HashMap::new(), above: HashMap::new(), longest: 0 };
        roots.iter().for_each(|root| claims.add(&root.stored, None));
        claims
    }

    /// Reserves a stored name for something that is not on disk, such as a stream.
    pub(in crate::fs) fn reserve(&mut self, stored: &[u8]) {
        self.add(stored, Some(RootClaim { id: (u64::MAX, u64::MAX), was_entered: true }));
    }

    fn add(&mut self, stored: &[u8], claim: Option<RootClaim>) {
        self.roots.insert(stored.into(), claim);
        self.longest = self.longest.max(stored.len());
        let mut folder = name::split(stored).0;
        while !folder.is_empty() && !self.above.contains_key(folder) {
            self.above.insert(folder.into(), stored.into());
            folder = name::split(folder).0;
        }
    }

    pub(in crate::fs) fn is_root(&self, stored: &[u8]) -> bool {
        self.roots.contains_key(stored)
    }

    /// The name of a root that lies beneath this one.
    pub(in crate::fs) fn root_below(&self, stored: &[u8]) -> Option<&[u8]> {
        if stored.len() > self.longest {
            return None;
        }
        self.above.get(stored).map(|root| &**root)
    }

    /// Claims `stored` if it is a root's name. Returns the earlier claim on it, if there is one.
    pub(in crate::fs) fn claim(&mut self, stored: &[u8], claim: RootClaim) -> Option<RootClaim> {
        if stored.len() > self.longest {
            return None;
        }
        let slot = self.roots.get_mut(stored)?;
        let earlier = *slot;
        slot.get_or_insert(claim).was_entered |= claim.was_entered;
        earlier
    }
}
