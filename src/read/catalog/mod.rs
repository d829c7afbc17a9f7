//! The selected catalogs of an archive, each with its segment.

pub(super) mod audit;
pub(super) mod pieces;
pub(super) mod select;

use std::collections::VecDeque;
use std::sync::Arc;

use self::audit::Audit;
use crate::base::bits::BIT_SLACK;
use crate::base::buffer::{Buffer, Loan, Spares};
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::{Catalog, CatalogDecoder, Item};
use crate::format::header::Header;
use crate::format::index::Row;
use crate::format::record::{Frame, Kind};
use crate::format::trailer::Trailer;
use crate::read::catalog::pieces::{Continuity, PieceChecker};
use crate::read::catalog::select::{EntryId, Selector};
use crate::read::record::input::Input;
use crate::read::record::scanner::{Found, Scanner};
use crate::read::record::seekable::{Place, Seekable};
use crate::report::Reporter;

pub(crate) struct Selected {
    /// The offset of the catalog, or for a piece, of its file's first.
    origin: u64,
    pub(crate) catalog: Catalog,
    pub(in crate::read) segment: Option<Segment>,
    /// For a piece, if content is being read.
    pub(crate) continuity: Option<Continuity>,
    /// The selected items, in order. Never empty.
    pub(crate) wanted: Vec<usize>,
}

impl Selected {
    pub(crate) fn entry_id(&self, index: usize) -> EntryId {
        EntryId { origin: self.origin, index }
    }

    pub(crate) fn wanted_items(&self) -> impl Iterator<Item = (usize, &Item)> + Clone {
        self.wanted.iter().map(|&index| (index, &self.catalog.items[index]))
    }
}

pub(in crate::read) struct Segment {
    /// Of the payload.
    pub(in crate::read) place: Place,
    /// Unless the frame is damaged.
    pub(in crate::read) crc: Option<u32>,
    pub(in crate::read) bytes: SegmentBytes,
}

pub(in crate::read) enum SegmentBytes {
    Read(Loan),
    /// A worker reads them for itself.
    In(Arc<Seekable>),
}

/// How much a reader wants of each entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    Catalogs,
    Content,
}

pub(in crate::read) enum Route {
    /// Every record, checking the whole structure.
    Scan(Box<Audit>),
    /// Only these rows of the index. The first is the one being read.
    Rows { rows: VecDeque<Row>, has_started: bool },
}

/// Stands for the last catalog of a file whose row has not been read.
const UNKNOWN: u64 = u64::MAX;

pub(crate) struct Catalogs {
    scanner: Scanner,
    route: Route,
    depth: Depth,
    selector: Selector,
    pieces: PieceChecker,
    decoder: CatalogDecoder,
    buffer: Buffer,
    spares: Spares,
    ready: VecDeque<Selected>,
    /// Catalogs before this offset were read by their rows, before a scan took over.
    done_before: u64,
    /// If the rows are all that there are: how many entries they have yet to give.
    due_entries: Option<u64>,
    has_ended: bool,
}

impl Catalogs {
    pub(in crate::read) fn new(
        input: Input,
        route: Route,
        depth: Depth,
        selector: Selector,
    ) -> Self {
        let (pieces, decoder, buffer, spares, ready) = Default::default();
        let (scanner, has_ended) = (Scanner::new(input), false);
        Self {
            scanner,
            route,
            depth,
            selector,
            pieces,
            decoder,
            buffer,
            spares,
            ready,
            done_before: 0,
            due_entries: None,
            has_ended,
        }
    }

    pub(in crate::read) fn expecting(self, due_entries: Option<u64>) -> Self {
        Self { due_entries, ..self }
    }

    /// The units from a large file's first piece on, without the cost of reading the index.
    pub(in crate::read) fn starting_at(seekable: &Arc<Seekable>, first: EntryId) -> Self {
        let (least, greatest) = Default::default();
        let row = Row { start: first.origin, catalog: UNKNOWN, replaces: false, least, greatest };
        let route = Route::Rows { rows: [row].into(), has_started: false };
        Self::new(
            Input::Seekable(Arc::clone(seekable), Vec::new()),
            route,
            Depth::Content,
            Selector::default(),
        )
    }

    pub(crate) fn next(&mut self, reporter: &mut Reporter<'_>) -> Result<Option<Selected>> {
        reporter.check_cancelled()?;
        while self.ready.is_empty() && !self.has_ended {
            let step = match self.route {
                Route::Scan(_) => self.scan(reporter),
                Route::Rows { .. } => self.follow_row(reporter),
            };
            step.inspect_err(|_| self.has_ended = true)?;
        }
        Ok(self.ready.pop_front())
    }

    /// Reports what is known only once all units have been read and decoded.
    pub(crate) fn finish(&mut self, reporter: &mut Reporter<'_>) {
        if let Some(damage) = self.scanner.input.seekable().and_then(|seekable| seekable.mended()) {
            reporter.damage(damage);
        }
        self.selector.report_unmatched(reporter);
    }

    /// The size of the input. That of a pipe is known at its end.
    pub(in crate::read) fn input_size(&self) -> Result<u64> {
        self.scanner.input.size()
    }

    fn scan(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        let frame = match self.scanner.next()? {
            Found::Record(frame) => frame,
            Found::After(damage, frame) => {
                self.gap(damage, reporter);
                frame
            }
            Found::Nothing(position) => return self.end_early(position, reporter),
        };
        self.record(frame, reporter)?;
        if frame.kind == Kind::TRAILER {
            let end = self.scanner.place.position;
            if !self.scanner.input.peek(end, 1)?.is_empty() {
                reporter.damage(Error::damaged(format!("bytes follow its end, at offset {end}")));
            }
            self.end(reporter);
        }
        Ok(())
    }

    fn end_early(&mut self, position: u64, reporter: &mut Reporter<'_>) -> Result<()> {
        if matches!(&self.route, Route::Scan(audit) if audit.records == 0) {
            let message = "not an hfa archive, or damaged beyond recognition";
            return Err(Error::new(ErrorKind::NotAnArchive, message));
        }
        let size = self.input_size()?;
        let damage = match size >= position + Frame::SIZE as u64 {
            true => {
                format!("the trailer is lost: scanning found no record after offset {position}")
            }
            false => format!("cut short: scanning found no trailer in its {size} bytes"),
        };
        self.gap(Error::damaged(damage), reporter);
        self.end(reporter);
        Ok(())
    }

    fn end(&mut self, reporter: &mut Reporter<'_>) {
        self.interrupt(None);
        self.has_ended = true;
        if let Route::Scan(audit) = &mut self.route {
            audit.finish(reporter);
        }
    }

    fn follow_row(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        let Route::Rows { rows, has_started } = &mut self.route else { return Ok(()) };
        let Some(row) = rows.front() else {
            if self.due_entries.is_some_and(|due| due != 0) {
                reporter.loss(Error::damaged("the index and the trailer disagree on the entries"));
            }
            self.end(reporter);
            return Ok(());
        };
        let last = row.catalog;
        if !std::mem::replace(has_started, true) {
            let first = if self.depth == Depth::Content { row.start } else { last };
            (self.scanner.place, self.scanner.limit) = (Place::at(first), last);
            let is_there = |frame: Frame| (frame.kind, frame.offset) == (Kind::CATALOG, first);
            if last != UNKNOWN && !self.scanner.frame_here()?.is_some_and(is_there) {
                // It may only have moved, and so may the others.
                (self.done_before, self.route) = (row.start, Route::Scan(Box::default()));
                (self.scanner.place, self.scanner.limit) = (Place::default(), u64::MAX);
                reporter.damage(Error::damaged(format!("offset {first}: a catalog is missing")));
                return Ok(());
            }
        }
        let before = self.scanner.place.offset;
        let frame = match self.scanner.next()? {
            Found::Record(frame) => Some(frame),
            Found::After(damage, frame) => {
                reporter.damage(damage);
                Some(frame)
            }
            Found::Nothing(_) => None,
        };
        let frame = frame.filter(|frame| (before..=last).contains(&frame.offset));
        let is_catalog = frame.map_or(Ok(false), |frame| self.record(frame, reporter))?;
        if frame.is_none() || self.scanner.place.offset > last {
            self.interrupt(None);
            let Route::Rows { rows, has_started } = &mut self.route else { return Ok(()) };
            *has_started = false;
            let was_found = is_catalog && frame.is_some_and(|frame| frame.offset == last);
            if let Some(row) = rows.pop_front().filter(|_| !was_found) {
                reporter.loss(audit::lost_row(&row));
                self.due_entries = None;
            }
        }
        Ok(())
    }

    fn gap(&mut self, damage: Error, reporter: &mut Reporter<'_>) {
        reporter.damage(damage);
        if let Route::Scan(audit) = &mut self.route {
            audit.gap();
        }
    }

    /// Reads one record, and says whether it was a sound catalog.
    fn record(&mut self, frame: Frame, reporter: &mut Reporter<'_>) -> Result<bool> {
        let position = self.scanner.place.position;
        let damage =
            |why: &dyn std::fmt::Display| Error::damaged(format!("offset {position}: {why}"));
        let is_after_damage = match &mut self.route {
            Route::Scan(audit) => {
                if let Some(why) = audit.record(&frame) {
                    reporter.damage(damage(&why));
                    audit.is_damaged = true;
                }
                audit.is_damaged
            }
            Route::Rows { .. } => true,
        };
        reporter.report.has_parity |= frame.kind == Kind::PARITY;
        if frame.kind == Kind::SEGMENT {
            self.scanner.skip(&frame);
            if !is_after_damage {
                self.gap(damage(&"a segment has no catalog"), reporter);
            }
            return Ok(false);
        }
        match self.parse(frame, reporter) {
            Ok(Some(catalog)) => self.selected(frame.offset, catalog, reporter).map(|()| true),
            Ok(None) => Ok(false),
            Err(error) if error.kind() == ErrorKind::Damaged => {
                match &mut self.route {
                    Route::Scan(audit) if frame.kind != Kind::CATALOG => {
                        audit.is_damaged = true;
                        reporter.damage(damage(&error));
                    }
                    _ => self.gap(damage(&error), reporter),
                }
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }

    fn parse(&mut self, frame: Frame, reporter: &mut Reporter<'_>) -> Result<Option<Catalog>> {
        let Some(payload) = self.scanner.payload(&frame, &mut self.buffer)? else {
            let is_guide = matches!(frame.kind, Kind::HEADER | Kind::INDEX | Kind::TRAILER);
            let remedy = if is_guide { ", so the records are found by scanning" } else { "" };
            return Err(Error::damaged(format!(
                "{} fails its CRC{remedy}",
                frame.kind.description()
            )));
        };
        match (frame.kind, &mut self.route) {
            (Kind::CATALOG, _) => return self.decoder.decode(payload).map(Some),
            (Kind::HEADER, _) => drop(Header::decode(payload)?),
            (Kind::INDEX, Route::Scan(audit)) => audit.index(payload, reporter)?,
            (Kind::TRAILER, Route::Scan(audit)) => audit.trailer(Trailer::decode(payload)?),
            (Kind::INDEX | Kind::TRAILER, _) => {
                return Err(Error::damaged("a record is out of order"));
            }
            (kind, _) if kind.is_skippable() => {}
            (Kind(kind), _) => {
                let message =
                    format!("the archive has a record kind ({kind}) from a newer version of hfa");
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
        }
        Ok(None)
    }

    fn selected(
        &mut self,
        offset: u64,
        catalog: Catalog,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let (mut origin, mut continuity) = (offset, None);
        let is_new = match &mut self.route {
            Route::Scan(audit) => audit.is_new(offset, &catalog) && offset >= self.done_before,
            Route::Rows { rows, .. } => {
                origin = rows.front().map_or(offset, |row| row.start);
                let count = catalog.finished().count() as u64;
                self.due_entries = self.due_entries.map(|due| due.wrapping_sub(count));
                true
            }
        };
        let is_listing = self.depth == Depth::Catalogs && matches!(self.route, Route::Rows { .. });
        if is_new && !is_listing {
            self.interrupt(Some(&catalog));
            if let Some((first, followed)) = self.pieces.follow(offset, &catalog) {
                (origin, continuity) = (origin.min(first), Some(followed));
            }
        }
        let wanted = if is_new { self.selector.select(origin, &catalog) } else { Vec::new() };
        let mut segment = None;
        if catalog.packed() > 0 && !is_listing {
            let is_needed = self.depth == Depth::Content && !wanted.is_empty();
            segment = self.segment(catalog.packed(), is_needed, reporter)?;
        }
        if !wanted.is_empty() {
            self.ready.push_back(Selected { origin, catalog, segment, continuity, wanted });
        }
        Ok(())
    }

    fn interrupt(&mut self, next: Option<&Catalog>) {
        if let Some((origin, catalog, continuity)) = self.pieces.interrupt(next) {
            let (wanted, continuity) = (self.selector.select(origin, &catalog), Some(continuity));
            if !wanted.is_empty() {
                self.ready.push_back(Selected {
                    origin,
                    catalog,
                    segment: None,
                    continuity,
                    wanted,
                });
            }
        }
    }

    /// Moves past the segment that must come next. Its catalog says how long it is, so it can be
    /// used even if its frame is damaged.
    fn segment(
        &mut self,
        len: usize,
        is_needed: bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Segment>> {
        let start = self.scanner.place;
        let damage = |why: &str| Error::damaged(format!("offset {}: {why}", start.position));
        let frame = self.scanner.frame_here()?;
        let expected = (Kind::SEGMENT, start.offset, len);
        match (frame, &mut self.route) {
            (Some(it), _) if (it.kind, it.offset, it.length as usize) != expected => {
                self.gap(damage("a catalog's segment is missing"), reporter);
                return Ok(None);
            }
            (Some(frame), Route::Scan(audit)) => drop(audit.record(&frame)),
            (Some(_), _) => {}
            (None, route) => {
                reporter.damage(damage("a segment's frame is damaged"));
                if let Route::Scan(audit) = route {
                    audit.is_damaged = true;
                }
            }
        }
        let place = start.after(Frame::SIZE as u64);
        self.scanner.place = place.after(len as u64);
        if !is_needed {
            return Ok(None);
        }
        let bytes = match self.scanner.input.seekable() {
            Some(seekable) => SegmentBytes::In(Arc::clone(seekable)),
            None => {
                let mut bytes = self.spares.take();
                self.scanner.input.fetch(
                    &mut bytes.scratch(len + BIT_SLACK)[..len],
                    place,
                    |_| true,
                )?;
                SegmentBytes::Read(bytes)
            }
        };
        Ok(Some(Segment { place, crc: frame.map(|frame| frame.payload_crc), bytes }))
    }
}
