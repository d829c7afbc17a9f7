//! Whole entries that share a catalog and a segment.

use super::encode::{Gathered, Role};
use super::options::WriteOptions;
use super::segment::Segment;
use crate::dedup::SourceSet;
use crate::entry::Entry;
use crate::format::catalog::{Catalog, Item};
use crate::format::extent::Extent;
use crate::report::Notice;

/// Few enough that finding one entry takes a fraction of a millisecond.
const MOST_ENTRIES: usize = 4096;
/// The largest segments take more entries, so that files of this size can still fill them.
const SMALL_FILE: usize = 4096;
/// Names and attributes at which a batch closes. One more entry, and what a worker may add,
/// still keep within the limits of a catalog.
const MOST_METADATA: usize = 4 << 20;
/// What a hole or a reference counts as there, so that their numbers keep within the limits too.
const METADATA_PER_RANGE: usize = 64;

/// Content that a worker fetches for itself.
pub(crate) trait Source: Sized + Send + 'static {
    /// What the sources of one batch share.
    type Context: Default;

    /// Called for all the sources of a batch, in their order, before any is loaded.
    fn foresee(&self, _context: &mut Self::Context, _entry: &Entry) {}

    /// Gives the content to `segment`, and brings `entry` up to date.
    fn load(
        self,
        context: &mut Self::Context,
        entry: &mut Entry,
        segment: &mut Segment,
        allowance: &mut Allowance,
    ) -> Loaded<Self>;
}

/// How much more a batch can take than was planned for.
pub(crate) struct Allowance {
    pub(crate) content: usize,
    pub(crate) metadata: usize,
}

pub(crate) enum Loaded<S> {
    Stored(Option<Notice>),
    LeftOut(Notice),
    /// It needs more than the allowance, and goes back to the caller.
    Postponed(S),
}

/// The source of a pipeline that has everything in memory.
pub(crate) enum NoSource {}

impl Source for NoSource {
    type Context = ();

    fn load(self, _: &mut (), _: &mut Entry, _: &mut Segment, _: &mut Allowance) -> Loaded<Self> {
        match self {}
    }
}

pub(crate) enum Content<S> {
    Bytes(Vec<u8>),
    Deferred(S),
    /// All of it is in the base.
    Unchanged(Box<Extent>),
}

pub(super) struct Batch<S> {
    members: Vec<(Entry, Content<S>)>,
    /// The sum of the expected sizes.
    pub(super) size: usize,
    /// The data of the unchanged files, which a reader must put together too, and its sources.
    pub(super) unchanged_size: usize,
    pub(super) sources: SourceSet,
    metadata: usize,
}

impl<S> Default for Batch<S> {
    fn default() -> Self {
        Self {
            members: Vec::new(),
            size: 0,
            unchanged_size: 0,
            sources: SourceSet::default(),
            metadata: 0,
        }
    }
}

impl<S: Source> Batch<S> {
    pub(super) fn push(&mut self, entry: Entry, content: Content<S>) {
        let names = entry.owner().map_or(0, |owner| owner.user.len() + owner.group.len());
        if let Content::Unchanged(extent) = &content {
            self.unchanged_size += extent.data_len() as usize;
            self.metadata += (extent.holes.len() + extent.references.len()) * METADATA_PER_RANGE;
        } else {
            self.size += entry.size as usize;
        }
        self.metadata += entry.path.len() + entry.target.len() + entry.xattrs.bytes() + names;
        self.members.push((entry, content));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub(super) fn is_full(&self, target: usize) -> bool {
        let most_entries = MOST_ENTRIES.max(target / SMALL_FILE);
        self.size >= target || self.members.len() >= most_entries || self.metadata >= MOST_METADATA
    }

    pub(super) fn gather(self, options: &WriteOptions, segment: &mut Segment) -> Gathered<S> {
        let (mut notices, mut postponed) = (Vec::new(), Vec::new());
        let mut items = Vec::with_capacity(self.members.len());
        let mut context = S::Context::default();
        for (entry, content) in &self.members {
            if let Content::Deferred(source) = content {
                source.foresee(&mut context, entry);
            }
        }
        let mut allowance = Allowance { content: 1 << 20, metadata: MOST_METADATA };
        segment.reserve(self.size);
        for (mut entry, content) in self.members {
            let loaded = match content {
                Content::Bytes(bytes) => {
                    segment.push(&bytes);
                    Loaded::Stored(None)
                }
                Content::Unchanged(extent) => {
                    items.push(Item { entry, extent: *extent });
                    continue;
                }
                Content::Deferred(source) => {
                    source.load(&mut context, &mut entry, segment, &mut allowance)
                }
            };
            match loaded {
                Loaded::Stored(notice) => {
                    entry.stamp = entry.stamp.filter(|_| notice.is_none());
                    notices.extend(notice);
                    items.push(Item { entry, extent: segment.end_extent() });
                    continue;
                }
                Loaded::LeftOut(notice) => notices.push(notice),
                Loaded::Postponed(source) => postponed.push((entry, source)),
            }
            segment.drop_extent();
        }

        for Item { entry, extent } in &mut items {
            options.normalize(entry);
            entry.is_dense &= !extent.holes.is_empty();
            (entry.size, entry.packed, entry.crc32) = (extent.len, 0, extent.crc);
        }
        let catalog = Catalog { items, ..Catalog::default() };
        Gathered { catalog, role: Role::Batch { notices, postponed } }
    }
}
