//! What a reader of every record can check: their order, the index and the trailer. After damage,
//! the same facts tell whether entries are missing, and which.

use std::collections::HashSet;

use crate::base::crc::Crc;
use crate::error::Error;
use crate::format::catalog::Catalog;
use crate::format::index::{self, Indexer, Row};
use crate::format::record::{Frame, Kind};
use crate::format::trailer::Trailer;
use crate::name::escape;
use crate::read::record::ending::Ending;
use crate::report::Reporter;

/// How many rows there are, and a CRC of them.
#[derive(Default)]
struct RowDigest {
    count: u64,
    crc: Crc,
}

impl RowDigest {
    fn add(&mut self, row: &Row) {
        let mut bytes = Vec::new();
        row.encode(&mut bytes);
        self.crc.add(&bytes);
        self.count += 1;
    }
}

/// Works out from the records what the index and the trailer should hold, and compares them.
#[derive(Default)]
pub(super) struct Audit {
    pub(super) records: u64,
    pub(super) is_damaged: bool,
    pub(super) ending: Ending,
    catalogs: HashSet<u64>,
    /// Whether a segment table or a summary was seen. No index record may follow those.
    has_tail: bool,
    indexer: Indexer,
    /// The trailer and the index rows that are expected from the records so far.
    due_trailer: Trailer,
    due_rows: RowDigest,
    stored_rows: RowDigest,
    /// The number of rows that the index says it has.
    row_total: Option<u64>,
    trailer: Option<Trailer>,
    missing_rows: u64,
    last_path: Option<Vec<u8>>,
    /// For each stretch of damage, the last path before it and the first path after it.
    stretches: Vec<[Option<Vec<u8>>; 2]>,
}

impl Audit {
    /// Counts a record. Returns a message if it is out of order and no earlier damage explains
    /// that.
    pub(super) fn record(&mut self, frame: &Frame) -> Option<&'static str> {
        let is_first = self.records == 0;
        self.records += 1;
        self.ending.add(frame);
        if frame.kind != Kind::TRAILER {
            self.due_trailer.link(frame);
        }
        let has_index = self.due_trailer.index != 0;
        if frame.kind == Kind::INDEX && !has_index {
            self.due_trailer.index = frame.offset;
        }
        self.has_tail |= matches!(frame.kind, Kind::SEGMENT_TABLE | Kind::SUMMARY);
        let is_misplaced = match frame.kind {
            Kind::HEADER => !is_first,
            Kind::CATALOG => is_first || has_index,
            Kind::INDEX => is_first || self.has_tail,
            Kind::TRAILER | Kind::SEGMENT_TABLE | Kind::SUMMARY => !has_index,
            _ => is_first,
        };
        (is_misplaced && !self.is_damaged).then_some("a record is out of order")
    }

    /// Notes a stretch of damage that may have held a catalog.
    pub(super) fn note_unreadable_stretch(&mut self) {
        /// Listing more stretches would not help the user, and would take memory.
        const MOST_STRETCHES: usize = 100;
        self.is_damaged = true;
        if self.stretches.last().is_none_or(|[_, after]| after.is_some()) {
            let before = match self.stretches.len() {
                MOST_STRETCHES => self.stretches.pop().and_then(|[before, _]| before),
                _ => self.last_path.clone(),
            };
            self.stretches.push([before, None]);
        }
    }

    /// Counts a catalog and returns `true`, or returns `false` if this offset was seen before.
    pub(super) fn is_new(&mut self, offset: u64, catalog: &Catalog) -> bool {
        if !self.catalogs.insert(offset) {
            return false;
        }
        if let Some(row) = self.indexer.row(offset, catalog) {
            self.due_rows.add(&row);
        }
        catalog.finished().for_each(|entry| self.due_trailer.count(entry.size));
        if let Some([_, after @ None]) = self.stretches.last_mut() {
            *after = catalog.items.first().map(|item| item.entry.path.clone());
        }
        self.last_path = catalog.items.last().map(|item| item.entry.path.clone());
        true
    }

    /// Reads an index record. After damage, reports each row whose catalog was not seen as a loss.
    pub(super) fn index(
        &mut self,
        payload: &[u8],
        reporter: &mut Reporter<'_>,
    ) -> Result<(), Error> {
        let (total, rows) = index::decode(payload)?;
        if *self.row_total.get_or_insert(total) != total {
            return Err(Error::damaged("the index records disagree"));
        }
        for row in rows {
            let row = row?;
            self.stored_rows.add(&row);
            if self.is_damaged && !self.catalogs.contains(&row.catalog) {
                self.missing_rows += 1;
                reporter.loss(lost_row(&row));
            }
        }
        Ok(())
    }

    pub(super) fn trailer(&mut self, stored: Trailer, is_encrypted: bool) -> Result<(), Error> {
        self.trailer = Some(if is_encrypted { self.ending.reveal(&stored)? } else { stored });
        if is_encrypted && !self.is_damaged && !self.ending.is_whole() {
            return Err(Error::damaged("the records are not those that the end record seals"));
        }
        Ok(())
    }

    /// Checks the index and the trailer against the records, and reports entries that may be lost.
    pub(super) fn finish(&mut self, reporter: &mut Reporter<'_>) {
        let (due, stored) = (&self.due_rows, &self.stored_rows);
        if !self.is_damaged {
            if (self.row_total, due.crc.value()) != (Some(stored.count), stored.crc.value()) {
                reporter.damage(Error::damaged("the index does not match the catalogs"));
            } else if self.trailer != Some(self.due_trailer) {
                reporter.damage(Error::damaged("the trailer does not match the records"));
            } else {
                return;
            }
            self.stretches.push([None, None]);
        }
        reporter.report.unseen_entries =
            self.trailer.and_then(|trailer| trailer.entries.checked_sub(self.due_trailer.entries));
        let is_complete = match self.trailer {
            Some(trailer) => trailer.entries == self.due_trailer.entries,
            None => self.row_total == Some(due.count),
        };
        let are_losses_named = self.missing_rows > 0 && self.row_total == Some(stored.count);
        if is_complete || are_losses_named {
            return;
        }
        if self.stretches.is_empty() {
            self.stretches.push([None, None]);
        }
        for stretch in &self.stretches {
            let which = match stretch.each_ref().map(|path| path.as_deref().map(escape)) {
                [Some(before), Some(after)] => format!("between '{before}' and '{after}'"),
                [Some(before), None] => format!("after '{before}'"),
                [None, Some(after)] => format!("before '{after}'"),
                [None, None] => "of unknown names".into(),
            };
            reporter.loss(Error::damaged(format!("any entries {which} are lost")));
        }
    }
}

/// The error for an index row whose catalog is lost.
pub(super) fn lost_row(row: &Row) -> Error {
    if row.least == row.greatest {
        return Error::damaged("lost with its catalog").at(row.least.clone());
    }
    let (least, greatest) = (escape(&row.least), escape(&row.greatest));
    Error::damaged(format!("a catalog is lost, with entries from '{least}' to '{greatest}'"))
}
