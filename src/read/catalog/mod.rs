//! Which entries are there? The catalogs, found by the index or in order, and the selection.

mod audit;
pub(super) mod by_index;
mod in_order;
pub(super) mod large_files;
pub(super) mod layout;
mod numbering;
pub(super) mod pieces;
pub(super) mod reader;
pub(super) mod select;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use self::by_index::ByIndex;
use self::in_order::InOrder;
use self::pieces::{Continuity, FileEnd, PieceChecker};
use self::reader::{CatalogReader, Located};
use self::select::{EntryId, Selector};
use super::content::sources::Sources;
use super::description::Description;
use super::record::Place;
use super::record::input::Input;
use super::record::segment::UnreadSegment;
use crate::base::buffer::BufferPool;
use crate::base::cancel;
use crate::error::Error;
use crate::error::Result;
use crate::format::catalog::{Catalog, Item};
use crate::format::index::Row;
use crate::read::open::OpenArchive;
use crate::report::Reporter;

/// A catalog of which some entries are selected, with its segment.
pub(crate) struct Selected {
    /// The offset of the catalog. For a piece, it is the offset of its file's first catalog.
    pub(super) origin: u64,
    /// The offset of this catalog, even for a piece.
    pub(crate) offset: u64,
    pub(crate) catalog: Catalog,
    /// The segments that references point to. `None` if the archive cannot have references.
    pub(super) sources: Option<Arc<Sources>>,
    pub(super) segment: Option<UnreadSegment>,
    /// How this piece follows those before it. `None` if the catalog is not a piece, or if only the
    /// last piece of each file is read.
    pub(super) continuity: Option<Continuity>,
    /// The indexes of the selected items, in order. Never empty.
    pub(crate) wanted: Vec<usize>,
}

impl Selected {
    /// Selects every item of the catalog that `reader` has just read.
    pub(super) fn all(
        located: Located,
        reader: &mut CatalogReader,
        sources: Option<Arc<Sources>>,
    ) -> Result<Self> {
        let Located { place: Place { offset, .. }, catalog, segment } = located;
        let segment =
            segment.map(|at| reader.scanner.segment(at, &BufferPool::default())).transpose()?;
        let wanted = Vec::from_iter(0..catalog.items.len());
        Ok(Self { origin: offset, offset, catalog, sources, segment, continuity: None, wanted })
    }

    /// Starts to fetch what the wanted items take from remote bases. Returns whether more could be
    /// fetched besides.
    fn prefetch_sources(&self) -> bool {
        let Some(sources) = self.sources.as_ref().filter(|sources| sources.has_remote_bases())
        else {
            return false;
        };
        let mut is_needed = vec![false; self.catalog.sources.len()];
        for reference in self.wanted_items().flat_map(|(_, item)| &item.extent.references) {
            is_needed[reference.source as usize] = true;
        }
        let all = self.catalog.sources.iter().zip(is_needed);
        sources.will_need(all.filter_map(|(source, is_needed)| is_needed.then_some(source)))
    }

    /// Whether this is one piece of a large file, all of whose pieces are read.
    pub(crate) fn is_piece(&self) -> bool {
        self.continuity.is_some()
    }

    /// Whether the entries begin in this catalog. False for a later piece of a large file.
    pub(crate) fn begins_entries(&self) -> bool {
        self.continuity.as_ref().is_none_or(|continuity| continuity.begins)
    }

    /// Whether this catalog finishes its entries, so that their sizes and CRCs are final.
    pub(crate) fn has_final_entries(&self) -> bool {
        self.catalog.finished().next().is_some()
    }

    /// How the entries end in this catalog. Returns `None` for a large file that continues.
    pub(super) fn end(&self) -> Option<FileEnd> {
        match &self.continuity {
            Some(continuity) => continuity.end,
            None => self.has_final_entries().then_some(FileEnd::Complete),
        }
    }

    /// Where in its file each item's extent starts.
    pub(crate) fn extent_start(&self) -> u64 {
        self.catalog.piece.map_or(0, |piece| piece.start + piece.gap)
    }

    /// The number of zeros that belong to this piece and lie before its extent.
    pub(crate) fn gap(&self) -> u64 {
        self.catalog.piece.map_or(0, |piece| piece.gap)
    }

    /// The part of the file before this piece whose catalogs are lost.
    pub(crate) fn lost(&self) -> Range<u64> {
        self.continuity.as_ref().map_or(0..0, |continuity| continuity.lost.clone())
    }

    /// Returns whether the entries end complete in this catalog. If a large file ends here broken,
    /// reports it as a loss.
    pub(super) fn concludes(&self, reporter: &mut Reporter<'_>) -> bool {
        if let Some(FileEnd::Broken(why)) = self.end() {
            let path = self.catalog.items[0].entry.path.clone();
            reporter.loss(Error::damaged(format!("damaged: {why}")).at(path));
        }
        self.end() == Some(FileEnd::Complete)
    }

    pub(crate) fn entry_id(&self, index: usize) -> EntryId {
        EntryId { origin: self.origin, index }
    }

    pub(crate) fn wanted_items(&self) -> impl Iterator<Item = (usize, &Item)> + Clone {
        self.wanted.iter().map(|&index| (index, &self.catalog.items[index]))
    }
}

/// How much a reader wants of each entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    /// Only the entry's metadata, which for a large file is in its last piece's catalog.
    Catalogs,
    /// The catalogs of all its pieces, and no segment.
    Pieces,
    Content,
}

/// How the catalogs are found.
enum CatalogOrder {
    InOrder(Box<InOrder>),
    ByIndex(ByIndex),
}

/// The result of one step of [`InOrder`] or [`ByIndex`].
enum Step {
    /// A sound catalog. For a piece, `first` is the offset of its file's first catalog, if known.
    Catalog {
        first: u64,
        located: Located,
    },
    OtherRecord,
    /// A row of the index has ended, so no later catalog continues the current large file.
    EndOfRow,
    /// A catalog is not where its row says. It and the others may only have moved, so reading
    /// starts again in order, and delivers the catalogs from `resume_at` on.
    IndexMisleads {
        resume_at: u64,
    },
    End,
}

/// The catalogs that have selected entries, in the archive's order.
pub(crate) struct Catalogs {
    reader: CatalogReader,
    /// `None` once the pass has ended.
    route: Option<CatalogOrder>,
    depth: Depth,
    selector: Selector,
    pieces: PieceChecker,
    payloads: BufferPool,
    ready: VecDeque<Selected>,
    /// How many of those have all their sources on the way.
    prefetched: usize,
    /// The archive's description. It is set at the end of a pass that read every record.
    pub(crate) description: Option<Description>,
    pub(super) sources: Option<Arc<Sources>>,
    /// Whether the sources of a catalog are asked for as soon as it is found.
    pub(super) prefetches_sources: bool,
}

impl Catalogs {
    /// Starts a pass. If the archive is a `file` with a sound index, only the rows that
    /// `may_matter` and that the selector may want are read. A pass over all content checks every
    /// record instead.
    pub(super) fn new(
        input: Input,
        version: Option<u16>,
        file: Option<&OpenArchive>,
        selector: Selector,
        depth: Depth,
        may_matter: impl Fn(&Row) -> bool,
    ) -> Result<Self> {
        let is_wanted = |row: &Row| may_matter(row) && selector.may_want(row);
        let file = file.filter(|_| depth != Depth::Content || !selector.takes_every_path());
        let by_index = file.map_or(Ok(None), |file| ByIndex::new(file, depth, is_wanted))?;
        let (route, ranges) = match by_index {
            Some((by_index, ranges)) => (CatalogOrder::ByIndex(by_index), ranges),
            None => (
                CatalogOrder::InOrder(Box::default()),
                Vec::from_iter(std::iter::once(0..u64::MAX)),
            ),
        };
        if let Some(seekable) = input.seekable() {
            seekable.raw.will_read(&ranges);
        }
        let mut reader = CatalogReader::new(input);
        reader.version = version;
        Ok(Self {
            reader,
            route: Some(route),
            depth,
            selector,
            pieces: PieceChecker::default(),
            payloads: BufferPool::default(),
            ready: VecDeque::new(),
            prefetched: 0,
            description: None,
            sources: None,
            prefetches_sources: true,
        })
    }

    pub(crate) fn next(&mut self, reporter: &mut Reporter<'_>) -> Result<Option<Selected>> {
        cancel::check()?;
        while self.ready.is_empty() && self.route.is_some() {
            self.step(reporter).inspect_err(|_| self.route = None)?;
        }
        if self.prefetches_sources {
            self.look_ahead(reporter).inspect_err(|_| self.route = None)?;
        }
        self.prefetched = self.prefetched.saturating_sub(1);
        Ok(self.ready.pop_front())
    }

    /// Keeps requests to remote bases under way. A catalog may need only a few small segments, so
    /// further ones are read while there is room for their requests.
    fn look_ahead(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        const MOST_CATALOGS: usize = 8;
        while self.ready.get(self.prefetched).is_some_and(Selected::prefetch_sources) {
            self.prefetched += 1;
            while self.prefetched == self.ready.len()
                && self.prefetched < MOST_CATALOGS
                && self.route.is_some()
            {
                self.step(reporter)?;
            }
        }
        Ok(())
    }

    /// As [`Self::next`], but a large file comes only once, as the whole entry of its last piece.
    pub(crate) fn next_whole(&mut self, reporter: &mut Reporter<'_>) -> Result<Option<Selected>> {
        while let Some(selected) = self.next(reporter)? {
            if selected.concludes(reporter) {
                return Ok(Some(Selected { continuity: None, ..selected }));
            }
        }
        Ok(None)
    }

    /// Reports what is known only once all catalogs have been read and their segments decoded.
    pub(crate) fn finish(&mut self, reporter: &mut Reporter<'_>) {
        for damage in self.reader.scanner.input.overcome_damage() {
            reporter.damage(damage);
        }
        for damage in self.sources.iter().flat_map(|sources| sources.damage()) {
            reporter.report.has_damaged_base = true;
            reporter.damage(damage);
        }
        self.selector.report_unmatched(reporter);
    }

    /// The size of the input. That of a pipe is known at its end.
    pub(super) fn input_size(&self) -> Result<u64> {
        self.reader.scanner.input.size()
    }

    fn step(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        let (step, has_every_piece) = match &mut self.route {
            Some(CatalogOrder::InOrder(route)) => (route.step(&mut self.reader, reporter)?, true),
            Some(CatalogOrder::ByIndex(route)) => {
                (route.step(&mut self.reader, reporter)?, self.depth != Depth::Catalogs)
            }
            None => return Ok(()),
        };
        match step {
            Step::Catalog { first, located } => self.select(first, located, has_every_piece)?,
            Step::OtherRecord => {}
            Step::EndOfRow => self.close_large_file(None),
            Step::IndexMisleads { resume_at } => {
                let scanner = &mut self.reader.scanner;
                (scanner.place, scanner.limit) = (Place::default(), u64::MAX);
                self.route = Some(CatalogOrder::InOrder(Box::new(InOrder::resuming_at(resume_at))));
            }
            Step::End => {
                self.close_large_file(None);
                if let Some(CatalogOrder::InOrder(route)) = self.route.take() {
                    self.description = Some(route.description);
                }
            }
        }
        Ok(())
    }

    fn select(&mut self, mut origin: u64, located: Located, has_every_piece: bool) -> Result<()> {
        let Located { place: Place { offset, .. }, catalog, segment } = located;
        let mut continuity = None;
        if has_every_piece {
            self.close_large_file(Some(&catalog));
            if let Some((first, checked)) = self.pieces.check(offset, &catalog) {
                (origin, continuity) = (origin.min(first), Some(checked));
            }
        }
        let wanted = self.selector.select(origin, &catalog);
        if !wanted.is_empty() {
            let segment = segment.filter(|_| self.depth == Depth::Content);
            let segment = segment.map(|at| self.reader.scanner.segment(at, &self.payloads));
            let segment = segment.transpose()?;
            let sources = self.sources.clone();
            let selected =
                Selected { origin, offset, catalog, sources, segment, continuity, wanted };
            self.ready.push_back(selected);
        }
        Ok(())
    }

    /// Ends a large file whose last piece is lost, unless `next` continues it.
    fn close_large_file(&mut self, next: Option<&Catalog>) {
        if let Some((origin, catalog, end)) = self.pieces.close_unless_continued(next) {
            let (wanted, continuity) = (self.selector.select(origin, &catalog), Some(end));
            if !wanted.is_empty() {
                self.ready.push_back(Selected {
                    origin,
                    offset: origin,
                    sources: None,
                    catalog,
                    segment: None,
                    continuity,
                    wanted,
                });
            }
        }
    }
}
