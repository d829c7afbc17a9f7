//! A folder for each night, of which only a few are open at a time.
//!
//! Each night has a range of inode numbers, and a number within it follows from the archive alone.
//! So a tree can be dropped, and built again when the kernel asks about one of its numbers.

use std::sync::{Arc, Mutex, OnceLock, Weak};

use fuser::Errno;

use super::builder::Settings;
use super::files::Files;
use super::notices::Notices;
use super::place::Place;
use super::tree::{Inode, Tree};
use super::{Mount, load, top};
use crate::backups::{Backups, Night};
use crate::base::cache::{Cache, lock};
use crate::base::memory::MIB;
use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};
use crate::os;
use crate::read::{Archive, EntryId, Repeats, Selection};
use crate::report::Reporter;

/// The bits that the number of a folder has within its night.
const FOLDER_BITS: u32 = 39;
/// The least range of numbers. It leaves room for the folders that step aside from a collision.
const FEWEST_NUMBERS: u64 = 2 << FOLDER_BITS;

/// What the trees take together, unless they are so large that fewer than `FEWEST_TREES` would fit.
const TREE_CACHE: u64 = 48 * MIB;
/// A program that compares nights goes back and forth between their trees.
const FEWEST_TREES: u64 = 3;
const MOST_TREES: u64 = 64;
/// How many nights keep their bases, their buffers and their threads.
const OPEN_CONTENTS: u64 = 3;
/// The limit that content is read under. A quarter of it holds decoded segments.
const CONTENT_MEMORY: u64 = 512 * MIB;

/// Sets up the archive of a night once it is opened, or says why it is refused.
pub(super) type Prepare = Box<dyn Fn(&Night, Archive) -> Result<Archive, String> + Send + Sync>;

/// The nights of a folder, as it was listed when the mount began.
pub(super) struct Nights {
    backups: Backups,
    prepare: Prepare,
    mount: Mount,
    top: Arc<Tree>,
    /// One for each of the nights of `backups`.
    slots: Vec<NightSlot>,
    /// Trees and contents, by the index of their night.
    trees: Cache<usize, Arc<Tree>>,
    contents: Cache<usize, Arc<Files>>,
    /// The contents that may still meet damage.
    in_use: Mutex<Vec<Weak<Files>>>,
    notices: Notices,
}

/// What is kept of a night while it is closed.
struct NightSlot {
    first_number: u64,
    /// A tree with only the night's own folder, once it has been entered.
    root: OnceLock<Arc<Tree>>,
}

impl Nights {
    pub(super) fn new(
        mount: &Mount,
        backups: &Backups,
        prepare: Prepare,
        notices: Notices,
    ) -> Result<Self> {
        let (mut slots, mut next) = (Vec::new(), FEWEST_NUMBERS);
        for night in backups.nights() {
            slots.push(NightSlot { first_number: next, root: OnceLock::new() });
            next = next.checked_add(count_of_numbers(night)).ok_or_else(|| {
                Error::new(ErrorKind::LimitExceeded, "its nights are too large to mount at once")
            })?;
        }
        let folders = slots.iter().map(|slot| Inode(slot.first_number + Inode::ROOT.0));
        // The rights of a night are unknown until it is opened, and a guess must let nobody in.
        let mode = if mount.allows_others { 0o700 } else { 0o755 };
        Ok(Self {
            top: Arc::new(top::tree(backups.nights().iter().zip(folders), mode)),
            backups: backups.clone(),
            prepare,
            mount: mount.clone(),
            slots,
            trees: Cache::new(TREE_CACHE),
            contents: Cache::new(OPEN_CONTENTS),
            in_use: Mutex::default(),
            notices,
        })
    }

    /// Fails if the keys open neither the newest night nor the oldest. It also gets any question
    /// for a passphrase asked before the mount begins.
    pub(super) fn check_keys(&self) -> Result<()> {
        let lacks_key = |index: usize| {
            // Any other error is reported when that night is entered.
            self.open(index).err().filter(|error| error.kind() == ErrorKind::NoKey)
        };
        match self.slots.len().checked_sub(1).and_then(lacks_key) {
            Some(error) if self.slots.len() == 1 || lacks_key(0).is_some() => Err(error),
            _ => Ok(()),
        }
    }

    /// The index of the night that has this inode number. The top folder and its link have none.
    fn index_of(&self, number: u64) -> Option<usize> {
        self.slots.partition_point(|slot| slot.first_number <= number).checked_sub(1)
    }

    /// Finds the tree that has `number`, and builds it if need be.
    pub(super) fn enter(&self, number: u64) -> Result<Place, Errno> {
        let Some(index) = self.index_of(number) else { return Ok(self.in_top(number, true)) };
        let tree = self.trees.get(&index, || self.build(index));
        Ok(self.in_night(index, tree.map_err(|error| self.fail(index, error))?, number))
    }

    /// As [`Self::enter`], but describes the folder of a night without opening it, for `ls -l`.
    pub(super) fn describe(&self, number: u64, uid: Option<u32>) -> Result<Place, Errno> {
        let is_its_folder =
            |&index: &usize| number - self.slots[index].first_number == Inode::ROOT.0;
        let Some(index) = self.index_of(number).filter(is_its_folder) else {
            return self.enter(number);
        };
        match self.slots[index].root.get() {
            Some(root) => Ok(self.in_night(index, Arc::clone(root), number)),
            None if uid == Some(0) || uid == Some(os::own_ids().0) => {
                Ok(self.in_top(number, false))
            }
            // The guess would keep this user out.
            None => self.enter(number),
        }
    }

    fn in_top(&self, number: u64, is_final: bool) -> Place {
        Place { tree: Arc::clone(&self.top), inode: Inode(number), first_number: 0, is_final }
    }

    fn in_night(&self, index: usize, tree: Arc<Tree>, number: u64) -> Place {
        let first_number = self.slots[index].first_number;
        Place { tree, inode: Inode(number - first_number), first_number, is_final: true }
    }

    /// The content of the night that has `number`. Its bases are looked for only now.
    pub(super) fn files(&self, number: u64) -> Result<Arc<Files>, Errno> {
        let index = self.index_of(number).ok_or(Errno::EINVAL)?;
        let open = || {
            let archive = self.open(index)?;
            let limit = archive.context.memory.limit().min(CONTENT_MEMORY);
            let contents = archive.max_memory(limit).contents()?;
            let files = Arc::new(Files::new(contents, self.notices_of(index)));
            lock(&self.in_use).push(Arc::downgrade(&files));
            Ok((files, 1))
        };
        self.contents.get(&index, open).map_err(|error| self.fail(index, error))
    }

    pub(super) fn report_overcome_damage(&self) {
        let mut in_use = lock(&self.in_use);
        in_use.retain(|files| files.strong_count() > 0);
        let open = Vec::from_iter(in_use.iter().filter_map(Weak::upgrade));
        drop(in_use);
        open.iter().for_each(|files| files.report_overcome_damage());
    }

    fn open(&self, index: usize) -> Result<Archive> {
        let night = &self.backups.nights()[index];
        let archive = self.backups.open_night(night, &mut ())?;
        let mut archive = (self.prepare)(night, archive).map_err(Error::damaged)?;
        archive.require_key().map_err(|error| night.location().blame(error))?;
        archive.spool()?;
        Ok(archive)
    }

    /// Builds the tree of a night. Also returns its weight in the cache.
    fn build(&self, index: usize) -> Result<(Arc<Tree>, u64)> {
        let (night, archive) = (&self.backups.nights()[index], &mut self.open(index)?);
        log::debug!("building the tree of {}", night.name());
        let memory = archive.context.memory.limit() / 2;
        let settings = Settings {
            time: night.time(),
            memory,
            folder_mask: (1 << FOLDER_BITS) - 1,
            ..Settings::new(&self.mount, archive)?
        };
        let selector = archive.selector(&Selection::new(), Repeats::LatestOnly)?;
        let (mut met, notices) = (Vec::new(), self.notices_of(index));
        let tree = load::whole(archive, selector, &settings, &mut Reporter::new(&mut met));
        met.into_iter().for_each(|notice| notices.send(notice));
        let tree = tree?;
        if tree.nodes.last().is_some_and(|node| node.inode.0 >= count_of_numbers(night)) {
            return Err(Error::damaged("its records claim to lie far beyond its end"));
        }
        self.slots[index]
            .root
            .get_or_init(|| Arc::new(top::of_folder(tree.folders[0].node.clone())));

        let bytes = tree.memory();
        let share_of_limit = bytes.saturating_mul(TREE_CACHE) / memory.max(1);
        let weight = bytes.clamp(TREE_CACHE / MOST_TREES, TREE_CACHE / FEWEST_TREES);
        Ok((Arc::new(tree), weight.max(share_of_limit)))
    }

    fn notices_of(&self, index: usize) -> Notices {
        self.notices.about_night(top::folder_name(&self.backups.nights()[index]))
    }

    /// Reports why a night cannot be opened, and returns what the kernel is told.
    fn fail(&self, index: usize, error: Error) -> Errno {
        let names_archive = error
            .path()
            .is_none_or(|path| path.ends_with(self.backups.nights()[index].name().as_bytes()));
        if names_archive {
            self.notices_of(index).failure(error.at(""));
        } else {
            self.notices.failure(error);
        }
        Errno::EIO
    }
}

/// How many inode numbers a night needs. An entry's number says where its catalog was written,
/// which is beyond the end of an archive that has lost bytes.
fn count_of_numbers(night: &Night) -> u64 {
    /// More than any disk has, and little enough not to overflow.
    const LARGEST: u64 = 1 << 44;
    let beyond = EntryId { origin: 4 * night.archive_size().min(LARGEST), index: 0 };
    Inode::of_entry(beyond).0.max(FEWEST_NUMBERS)
}

/// What the trees take together unless they are very large.
pub(super) fn usual_tree_memory(context: &Context) -> u64 {
    TREE_CACHE.min(context.memory.limit() / 2)
}
