//! From the entries that stand to the tree that they make.
//!
//! Each path comes once, so a file is only appended to its folder. The one clash that is left, of
//! a file or a symlink with a folder that other paths imply, is settled at the end.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::Mount;
use super::tree::{Child, Inode, MountedFolder, MountedLargeFile, MountedNode, Shared, Text, Tree};
use crate::entry::Timestamp;
use crate::entry::{Entry, EntryKind, Owner, Xattrs};
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Item;
use crate::name::{self, escape};
use crate::os;
use crate::os::OwnerNumbers;
use crate::read::{Archive, EntryId, unresolved};

pub(super) const LONGEST_NAME: usize = 255;

/// A tree that is still growing.
pub(super) struct TreeBuilder<'a> {
    tree: Tree,
    settings: &'a Settings,
    /// The path of the folder that was entered last, and the indexes of its lineage from the root.
    parent: Vec<u8>,
    lineage: Vec<usize>,
    owners: OwnerNumbers,
    shared: HashSet<Arc<Shared>>,
    /// That of the entry before, and its owner.
    latest: (Arc<Shared>, Option<Arc<Owner>>),
    /// What folders without an entry have.
    own: Arc<Shared>,
    /// The hard links with their targets. Until the end, each has an inode number of its own.
    pub(super) links: Vec<(EntryId, Text)>,
}

impl<'a> TreeBuilder<'a> {
    pub(super) fn new(settings: &'a Settings) -> Self {
        let (uid, gid) = settings.own_ids;
        let own = Arc::new(Shared { uid, gid, xattrs: Xattrs::default() });
        let (tree, parent, owners, shared, links) = Default::default();
        let (latest, lineage) = ((Arc::clone(&own), None), vec![0]);
        let mut this = Self { tree, settings, parent, lineage, owners, shared, latest, own, links };
        this.push_folder(Inode::ROOT, 0, Text::default());
        settings.root.iter().for_each(|root| this.describe_folder(0, root));
        this
    }

    /// Entries come in the archive's order. An error says why this one is left out.
    pub(super) fn add(&mut self, id: EntryId, item: &Item) -> Result<()> {
        let entry = &item.entry;
        let path = name::canonical(&entry.path);
        if path.is_empty() {
            return Ok(());
        }
        check(&path, entry).map_err(|why| left_out(why, entry.path.clone()))?;
        if entry.kind == EntryKind::Dir {
            let index = self.enter(&path);
            self.describe_folder(index, entry);
            return Ok(());
        }
        let (parent, name) = name::split(&path);
        let (parent, name) = (self.enter(parent), Text::append(name, &mut self.tree.text));
        self.tree.folders[parent].children.push(Child { name, inode: Inode::of_entry(id) });
        if entry.kind == EntryKind::Hardlink {
            self.links.push((id, Text::append(&entry.target, &mut self.tree.text)));
            self.tree.other_memory += 2 * size_of::<Child>();
        } else {
            self.add_node(id, item);
        }
        Ok(())
    }

    /// Adds what is no folder, without a name.
    pub(super) fn add_node(&mut self, id: EntryId, Item { entry, extent }: &Item) {
        let (inode, (major, minor)) = (Inode::of_entry(id), entry.device);
        let (size, detail) = match entry.kind {
            EntryKind::File if entry.is_dense || entry.has_pieces => (entry.size, entry.size),
            EntryKind::File => (entry.size, extent.data_len()),
            EntryKind::Symlink => {
                (entry.target.len() as u64, Text::append(&entry.target, &mut self.tree.text).0)
            }
            _ => (0, rustix::fs::makedev(major, minor)),
        };
        if entry.has_pieces {
            let file =
                MountedLargeFile { stored_path: entry.path.clone(), is_dense: entry.is_dense };
            self.tree.other_memory += 2 * size_of::<MountedLargeFile>() + entry.path.len();
            self.tree.large_files.insert(inode, file);
        }
        let mode = if entry.kind == EntryKind::Symlink { 0o777 } else { entry.mode };
        let (&Entry { kind, mtime, has_pieces, .. }, shared) = (entry, self.shared(entry));
        let node =
            MountedNode { inode, kind, mode, links: 0, mtime, shared, size, detail, has_pieces };
        self.tree.nodes.push(node);
    }

    /// Makes the folders down to the plain or empty `path`, and returns the index of the last.
    pub(super) fn enter(&mut self, path: &[u8]) -> usize {
        if path != self.parent {
            let pairs = name::components(path).zip(name::components(&self.parent));
            let common = pairs.take_while(|(new, old)| new == old).count();
            self.lineage.truncate(common + 1);
            for name in name::components(path).skip(common) {
                let index = self.subfolder(self.lineage[self.lineage.len() - 1], name);
                self.lineage.push(index);
            }
            path.clone_into(&mut self.parent);
        }
        self.lineage[self.lineage.len() - 1]
    }

    fn subfolder(&mut self, parent: usize, name: &[u8]) -> usize {
        let tree = &mut self.tree;
        let mut inode = tree.folders[parent].node.inode.of_subfolder(name);
        inode.0 &= self.settings.folder_mask;
        while let Some(&index) = tree.folder_indexes.get(&inode) {
            let folder = &tree.folders[index];
            if folder.parent == parent && folder.name.of(&tree.text) == name {
                return index;
            }
            inode.0 += 2;
        }
        let name = Text::append(name, &mut tree.text);
        tree.folders[parent].children.push(Child { name, inode });
        self.push_folder(inode, parent, name)
    }

    fn push_folder(&mut self, inode: Inode, parent: usize, name: Text) -> usize {
        let node = MountedNode {
            inode,
            kind: EntryKind::Dir,
            mode: 0o755,
            links: 2,
            mtime: self.settings.time,
            shared: Arc::clone(&self.own),
            size: 0,
            detail: 0,
            has_pieces: false,
        };
        self.tree.push_folder(MountedFolder::new(node, parent, name))
    }

    fn describe_folder(&mut self, index: usize, entry: &Entry) {
        let shared = self.shared(entry);
        let MountedFolder { node, has_entry, .. } = &mut self.tree.folders[index];
        (node.mode, node.mtime, node.shared, *has_entry) = (entry.mode, entry.mtime, shared, true);
    }

    fn shared(&mut self, entry: &Entry) -> Arc<Shared> {
        if self.latest.1 != entry.owner || self.latest.0.xattrs != entry.xattrs {
            let (uid, gid) = match entry.owner().filter(|_| self.settings.mount.shows_owners) {
                None => self.settings.own_ids,
                Some(owner) if self.settings.mount.ignores_owner_names => (owner.uid, owner.gid),
                Some(owner) => self.owners.get(owner),
            };
            let new = Shared { uid, gid, xattrs: entry.xattrs.clone() };
            let shared = self.shared.get(&new).cloned().unwrap_or_else(|| {
                self.tree.other_memory += 2 * size_of::<Shared>() + new.xattrs.bytes();
                self.tree.has_xattrs |= !new.xattrs.is_empty();
                let new = Arc::new(new);
                self.shared.insert(Arc::clone(&new));
                new
            });
            self.latest = (shared, entry.owner.clone());
        }
        Arc::clone(&self.latest.0)
    }

    pub(super) fn tree(&self) -> &Tree {
        &self.tree
    }

    /// A few bytes of an archive can stand for a great many folders.
    pub(super) fn check_memory(&self) -> Result<()> {
        if self.tree.memory() <= self.settings.memory {
            return Ok(());
        }
        let most = self.settings.memory >> 20;
        let why = format!("its names take more than the {most} MiB of memory that they may have");
        Err(Error::new(ErrorKind::LimitExceeded, why))
    }

    /// `targets` says what each of [`Self::links`] stands for, and `refuse` is told of each name
    /// that is left out. If entries `may_be_lost`, so may be those that kept folders private.
    pub(super) fn finish(
        mut self,
        targets: &[Option<EntryId>],
        may_be_lost: bool,
        mut refuse: impl FnMut(Error),
    ) -> Tree {
        if !self.tree.nodes.is_sorted_by_key(|node| node.inode) {
            self.tree.nodes.sort_unstable_by_key(|node| node.inode);
        }
        let mut clashes = HashMap::new();
        for index in 0..self.tree.folders.len() {
            let mut children = std::mem::take(&mut self.tree.folders[index].children);
            let (folder, tree) = (&self.tree.folders[index], &self.tree);
            // Nothing is beneath a folder that has lost its name.
            let above = tree.folders[folder.parent].node.inode;
            if let Some(&blocker) = clashes.get(&folder.node.inode).or(clashes.get(&above)) {
                clashes.insert(folder.node.inode, blocker);
                let why =
                    format!("refused: '{}' is no folder", escape(Text::of(blocker, &tree.text)));
                let has_entry = |it: &&Child| tree.folder(it.inode).is_none_or(|it| it.has_entry);
                let paths = children.iter().filter(has_entry).map(|it| tree.child_path(folder, it));
                paths.for_each(|path| refuse(left_out(why.clone(), path)));
                continue;
            }
            children.retain_mut(|child| {
                self.resolve(folder, child, targets).map_err(&mut refuse).is_ok()
            });
            let by_name = sort_out(tree, &mut children, |loser| match loser.inode.is_folder() {
                true => drop(clashes.insert(loser.inode, loser.name)),
                false => refuse(left_out("a folder is in the way", tree.child_path(folder, loser))),
            });
            self.count_links(index, &children);
            children.shrink_to_fit();
            let folder = &mut self.tree.folders[index];
            (folder.children, folder.by_name) = (children, by_name);
            if may_be_lost && !folder.has_entry && index > 0 {
                folder.node.mode = 0o700;
            }
        }
        self.tree
    }

    /// Gives a hard link the inode number of what it stands for.
    fn resolve(
        &self,
        folder: &MountedFolder,
        child: &mut Child,
        all: &[Option<EntryId>],
    ) -> Result<()> {
        let link = self.links.binary_search_by_key(&child.inode, |link| Inode::of_entry(link.0));
        let Ok(link) = link else { return Ok(()) };
        let (target, path) =
            (self.links[link].1.of(&self.tree.text), || self.tree.child_path(folder, child));
        if !name::is_plain(&name::canonical(target)) {
            let why = "refused: it is a hard link to something outside the mounted folder";
            return Err(left_out(why, path()));
        }
        let inode = all[link].map(Inode::of_entry).filter(|&it| self.tree.node(it).is_some());
        child.inode = inode.ok_or_else(|| unresolved(&Entry::hardlink(path(), target), false))?;
        Ok(())
    }

    fn count_links(&mut self, folder: usize, children: &[Child]) {
        let (tree, mut next) = (&mut self.tree, 0);
        for &Child { inode, .. } in children {
            if inode.is_folder() {
                tree.folders[folder].node.links += 1;
                continue;
            }
            // A folder's files are mostly next to each other.
            let is_next = tree.nodes.get(next).is_some_and(|node| node.inode == inode);
            let Some(index) = is_next.then_some(next).or_else(|| tree.node_index(inode)) else {
                continue;
            };
            let node = &mut tree.nodes[index];
            (node.links, next) = (node.links.saturating_add(1), index + 1);
            tree.size = tree.size.saturating_add(if node.links == 1 { node.size } else { 0 });
        }
    }
}

/// Returns the order of the children by name. Of two with one name the first stays, except that a
/// file gives way to a folder: a restore makes the folders first.
fn sort_out(tree: &Tree, children: &mut Vec<Child>, mut drop_out: impl FnMut(&Child)) -> Vec<u32> {
    if children.is_sorted_by(|a, b| tree.name(a) < tree.name(b)) {
        return Vec::new();
    }
    let name_at = |&index: &u32| tree.name(&children[index as usize]);
    let mut order = Vec::from_iter(0..children.len() as u32);
    let is_file = |&index: &u32| {
        tree.node(children[index as usize].inode).is_some_and(|it| it.kind == EntryKind::File)
    };
    order.sort_by(|a, b| name_at(a).cmp(name_at(b)).then_with(|| is_file(a).cmp(&is_file(b))));
    let repeats = order.windows(2).filter(|pair| name_at(&pair[0]) == name_at(&pair[1]));
    let losers: HashSet<u32> = repeats.map(|pair| pair[1]).collect();
    if losers.is_empty() {
        return order;
    }
    let mut indexes = 0..;
    children.retain(|child| {
        let is_loser = indexes.next().is_some_and(|index| losers.contains(&index));
        is_loser.then(|| drop_out(child)).is_none()
    });
    sort_out(tree, children, drop_out)
}

fn left_out(why: impl Into<std::borrow::Cow<'static, str>>, path: Vec<u8>) -> Error {
    Error::new(ErrorKind::Skipped, why).at(path)
}

/// Whether a file system can have `entry` at `path`, and if not, why.
fn check(path: &[u8], entry: &Entry) -> Result<(), &'static str> {
    check_path(path).and_then(|()| check_node(entry))
}

pub(super) fn check_path(path: &[u8]) -> Result<(), &'static str> {
    if !name::is_plain(path) {
        return Err("refused: the name leads out of the mounted folder");
    }
    let is_long = |name: &[u8]| name.len() > LONGEST_NAME;
    match is_long(path) && name::components(path).any(is_long) {
        true => Err("left out: the name is too long for a file system"),
        false => Ok(()),
    }
}

pub(super) fn check_node(Entry { kind, target, device, .. }: &Entry) -> Result<(), &'static str> {
    match kind {
        EntryKind::Symlink if target.is_empty() || target.len() > 4095 || target.contains(&0) => {
            Err("left out: no symlink can have its target")
        }
        _ if kind.is_device() && (device.0 >= 1 << 12 || device.1 >= 1 << 20) => {
            Err("left out: no device can have its number")
        }
        _ => Ok(()),
    }
}

/// What a tree depends on besides the entries.
#[derive(Clone)]
pub(super) struct Settings {
    pub(super) mount: Mount,
    pub(super) root: Option<Entry>,
    /// The user and the group of what has no owner.
    pub(super) own_ids: (u32, u32),
    /// The time of a folder without an entry.
    pub(super) time: Timestamp,
    /// The most bytes that a tree may take.
    pub(super) memory: u64,
    /// The bits of a folder's hash that its inode number keeps.
    pub(super) folder_mask: u64,
}

impl Settings {
    pub(super) fn new(mount: &Mount, archive: &mut Archive) -> Result<Self> {
        Ok(Self {
            mount: mount.clone(),
            root: archive.root_folder()?,
            own_ids: os::own_ids(),
            time: archive.context.now().into(),
            memory: archive.context.memory.limit() / 2 + archive.context.memory.free(),
            folder_mask: u64::MAX,
        })
    }
}
