//! Finding catalogs by the rows of the index, and reading no others.

use std::collections::VecDeque;
use std::ops::Range;

use super::reader::{CatalogReader, Located, at};
use super::{Depth, Step, audit};
use crate::error::{Error, Result};
use crate::format::index::Row;
use crate::format::record::{Frame, Kind};
use crate::read::open::OpenArchive;
use crate::read::record::Place;
use crate::read::record::scanner::Scanned;
use crate::report::Reporter;

/// How many bytes to prefetch for a catalog. Its true length is known only from its frame.
pub(crate) const USUAL_CATALOG: u64 = 16 << 10;

/// Finds catalogs through the index. It is used for a sound file of which only a part is wanted.
pub(super) struct ByIndex {
    waiting: VecDeque<Row>,
    current: Option<CurrentRow>,
    depth: Depth,
    /// How many of the entries that the trailer counts are yet to be found. `None` unless every row
    /// is wanted and none is lost.
    entries_due: Option<u64>,
}

/// The row whose records are being read.
struct CurrentRow {
    row: Row,
    has_more: bool,
    is_catalog_found: bool,
}

impl ByIndex {
    /// Picks the wanted rows of the index, and also returns the byte ranges that will be read.
    /// Returns `None` if the index is damaged in any way.
    pub(super) fn new(
        archive: &OpenArchive,
        depth: Depth,
        mut is_wanted: impl FnMut(&Row) -> bool,
    ) -> Result<Option<(Self, Vec<Range<u64>>)>> {
        let Some(tail) = archive.tail()? else { return Ok(None) };
        let Some(rows) = tail.index()? else { return Ok(None) };
        let (mut waiting, mut takes_all) = (VecDeque::new(), true);
        let mut ranges: Vec<Range<u64>> = Vec::new();
        let index = tail.trailer.index;
        for row in rows.iter() {
            if let Some(last) = ranges.last_mut() {
                last.end = last.end.min(row.start);
            }
            if !is_wanted(row) {
                takes_all = false;
                continue;
            }
            if depth == Depth::Pieces && row.start < row.catalog {
                ranges.extend(
                    archive
                        .large_files()?
                        .catalogs(row.start)
                        .filter(|range| range.start < row.catalog),
                );
            }
            ranges.push(match depth {
                Depth::Content => row.start..index,
                Depth::Catalogs | Depth::Pieces => {
                    row.catalog..index.min(row.catalog + USUAL_CATALOG)
                }
            });
            waiting.push_back(row.clone());
        }
        let entries_due = takes_all.then_some(tail.trailer.entries);
        Ok(Some((Self { waiting, current: None, depth, entries_due }, ranges)))
    }

    pub(super) fn step(
        &mut self,
        reader: &mut CatalogReader,
        reporter: &mut Reporter<'_>,
    ) -> Result<Step> {
        let Some(mut current) = self.current.take() else {
            return self.start_row(reader, reporter);
        };
        if !current.has_more {
            if !current.is_catalog_found {
                reporter.loss(audit::lost_row(&current.row));
                self.entries_due = None;
            }
            return Ok(Step::EndOfRow);
        }
        let (from, last) = (reader.scanner.place.offset, current.row.catalog);
        let frame = match reader.scanner.next()? {
            Scanned::Record(frame) => Some(frame),
            Scanned::After(damage, frame) => {
                reporter.damage(damage);
                Some(frame)
            }
            Scanned::Nothing(_) => None,
        };
        let frame = frame.filter(|frame| (from..=last).contains(&frame.offset));
        let located = frame.map_or(Ok(None), |frame| self.record(&frame, reader, reporter))?;
        current.has_more = frame.is_some() && reader.scanner.place.offset <= last;
        current.is_catalog_found =
            located.as_ref().is_some_and(|located| located.place.offset == last);
        let first = current.row.start;
        self.current = Some(current);
        Ok(located.map_or(Step::OtherRecord, |located| Step::Catalog { first, located }))
    }

    fn start_row(
        &mut self,
        reader: &mut CatalogReader,
        reporter: &mut Reporter<'_>,
    ) -> Result<Step> {
        let Some(row) = self.waiting.pop_front() else {
            if self.entries_due.is_some_and(|due| due != 0) {
                reporter.loss(Error::damaged("the index and the trailer disagree on the entries"));
            }
            return Ok(Step::End);
        };
        let first = if self.depth == Depth::Catalogs { row.catalog } else { row.start };
        (reader.scanner.place, reader.scanner.limit) = (Place::at(first), row.catalog);
        let is_there = |frame: Frame| (frame.kind, frame.offset) == (Kind::CATALOG, first);
        if !reader.scanner.frame_here()?.is_some_and(is_there) {
            reporter.damage(at(first, "a catalog is missing"));
            return Ok(Step::IndexMisleads { resume_at: row.start });
        }
        self.current = Some(CurrentRow { row, has_more: true, is_catalog_found: false });
        Ok(Step::OtherRecord)
    }

    /// Reads one record, and returns it if it is a sound catalog.
    fn record(
        &mut self,
        frame: &Frame,
        reader: &mut CatalogReader,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Located>> {
        reporter.report.has_parity |= frame.kind == Kind::PARITY;
        if frame.kind == Kind::SEGMENT || frame.kind.is_skippable() {
            reader.scanner.skip(frame);
            return Ok(None);
        }
        let misplaced = |_: &[u8]| Err(Error::damaged("a record is out of order"));
        let catalog = match reader.record(frame, misplaced)? {
            Ok(Some(catalog)) => catalog,
            Ok(None) => return Ok(None),
            Err(damage) => {
                reporter.damage(damage);
                return Ok(None);
            }
        };
        let count = catalog.finished().count() as u64;
        self.entries_due = self.entries_due.map(|due| due.wrapping_sub(count));
        match self.depth {
            Depth::Catalogs | Depth::Pieces => Ok(Some(reader.alone(frame, catalog))),
            Depth::Content => reader.with_segment(frame, catalog, reporter).map(Some),
        }
    }
}
