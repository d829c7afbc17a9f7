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
use std::sync::Arc;

use self::by_index::ByIndex;
use self::in_order::InOrder;
use self::pieces::{Continuity, PieceChecker};
use self::reader::{CatalogReader, Located};
use self::select::{EntryId, Selector};
use super::content::sources::Sources;
use super::description::Description;
use super::record::Place;
use super::record::input::Input;
use super::record::segment::Segment;
use super::record::tail::Tail;
use crate::base::buffer::Spares;
use crate::error::Result;
use crate::format::catalog::{Catalog, Item};
use crate::format::index::Row;
use crate::report::Reporter;

/// A catalog of which some entries are selected, with its segment.
pub(crate) struct Selected {
    /// The offset of the catalog, or for a piece, of its file's first.
    pub(super) origin: u64,
    /// Of the catalog itself.
    pub(crate) offset: u64,
    pub(crate) catalog: Catalog,
    /// Where its references lead, if the archive may have any.
    pub(super) sources: Option<Arc<Sources>>,
    pub(super) segment: Option<Segment>,
    /// For a piece, unless only the last one of each file is read.
    pub(crate) continuity: Option<Continuity>,
    /// The selected items, in order. Never empty.
    pub(crate) wanted: Vec<usize>,
}

impl Selected {
    /// All of the catalog that `reader` has just read.
    pub(super) fn all(
        located: Located,
        reader: &mut CatalogReader,
        sources: Option<Arc<Sources>>,
    ) -> Result<Self> {
        let Located { place: Place { offset, .. }, catalog, segment } = located;
        let segment =
            segment.map(|at| reader.scanner.segment(at, &Spares::default())).transpose()?;
        let wanted = Vec::from_iter(0..catalog.items.len());
        Ok(Self { origin: offset, offset, catalog, sources, segment, continuity: None, wanted })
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
    /// Its description, which for a large file is in its last piece's catalog.
    Catalogs,
    /// The catalogs of all its pieces, and no segment.
    Pieces,
    Content,
}

/// How the catalogs are found.
enum Route {
    InOrder(Box<InOrder>),
    ByIndex(ByIndex),
}

/// What a route comes to next.
enum Step {
    /// `first` is the offset of a large file's first catalog, as far as the route knows it.
    Catalog {
        first: u64,
        located: Located,
    },
    OtherRecord,
    /// No later catalog continues the file of the one before.
    EndOfRow,
    /// A catalog is not where its row says. It may only have moved, and so may the others.
    IndexMisleads {
        resume_at: u64,
    },
    End,
}

/// The catalogs that have selected entries, in the archive's order.
pub(crate) struct Catalogs {
    reader: CatalogReader,
    /// Nothing once it has ended.
    route: Option<Route>,
    depth: Depth,
    selector: Selector,
    pieces: PieceChecker,
    spares: Spares,
    ready: VecDeque<Selected>,
    /// Known at the end, if every record was read.
    pub(crate) description: Option<Description>,
    pub(super) sources: Option<Arc<Sources>>,
}

impl Catalogs {
    /// Takes the index, if `tail` has one and it can save work, and then only the rows that
    /// `may_matter`. Reading all content checks every record instead.
    pub(super) fn new(
        input: Input,
        version: Option<u16>,
        tail: Option<Tail>,
        selector: Selector,
        depth: Depth,
        may_matter: impl Fn(&Row) -> bool,
    ) -> Result<Self> {
        let is_wanted = |row: &Row| may_matter(row) && selector.may_want(row);
        let tail = tail.filter(|_| depth != Depth::Content || !selector.takes_every_path());
        let by_index = tail.map_or(Ok(None), |mut it| ByIndex::new(&mut it, depth, is_wanted))?;
        let (route, ranges) = match by_index {
            Some((by_index, ranges)) => (Route::ByIndex(by_index), ranges),
            None => (Route::InOrder(Box::default()), Vec::from_iter(std::iter::once(0..u64::MAX))),
        };
        if let Some(seekable) = input.seekable() {
            seekable.raw.will_read(&ranges);
        }
        let (mut reader, (pieces, spares, ready)) = (CatalogReader::new(input), Default::default());
        reader.version = version;
        Ok(Self {
            reader,
            route: Some(route),
            depth,
            selector,
            pieces,
            spares,
            ready,
            description: None,
            sources: None,
        })
    }

    pub(crate) fn next(&mut self, reporter: &mut Reporter<'_>) -> Result<Option<Selected>> {
        reporter.check_cancelled()?;
        while self.ready.is_empty() && self.route.is_some() {
            self.step(reporter).inspect_err(|_| self.route = None)?;
        }
        Ok(self.ready.pop_front())
    }

    /// Reports what is known only once all catalogs have been read and their segments decoded.
    pub(crate) fn finish(&mut self, reporter: &mut Reporter<'_>) {
        for damage in self.reader.scanner.input.overcome_damage() {
            reporter.damage(damage);
        }
        for damage in self.sources.iter().flat_map(|it| it.damage()) {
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
            Some(Route::InOrder(route)) => (route.step(&mut self.reader, reporter)?, true),
            Some(Route::ByIndex(route)) => {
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
                self.route = Some(Route::InOrder(Box::new(InOrder::resuming_at(resume_at))));
            }
            Step::End => {
                self.close_large_file(None);
                if let Some(Route::InOrder(route)) = self.route.take() {
                    self.description = Some(route.description);
                }
            }
        }
        Ok(())
    }

    fn select(&mut self, mut origin: u64, located: Located, has_every_piece: bool) -> Result<()> {
        let (Located { place: Place { offset, .. }, catalog, segment }, mut continuity) =
            (located, None);
        if has_every_piece {
            self.close_large_file(Some(&catalog));
            if let Some((first, checked)) = self.pieces.check(offset, &catalog) {
                (origin, continuity) = (origin.min(first), Some(checked));
            }
        }
        let wanted = self.selector.select(origin, &catalog);
        if !wanted.is_empty() {
            let segment = segment.filter(|_| self.depth == Depth::Content);
            let segment = segment.map(|at| self.reader.scanner.segment(at, &self.spares));
            let segment = segment.transpose()?;
            let sources = self.sources.clone();
            self.ready.push_back(Selected {
                origin,
                offset,
                catalog,
                sources,
                segment,
                continuity,
                wanted,
            });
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
