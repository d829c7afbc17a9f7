//! What a reader of every record can check of format 2: numbers, the segment table, the summary.

use std::collections::HashSet;

use crate::base::crc::Crc;
use crate::error::Result;
use crate::format::catalog::Catalog;
use crate::format::record::Kind;
use crate::format::source::ArchiveId;
use crate::format::summary::Summary;
use crate::format::table::{self, Pair};

/// Works out from the catalogs what the segment table and the summary should hold, and compares.
#[derive(Default)]
pub(super) struct Numbering {
    last_number: Option<u64>,
    is_out_of_order: bool,
    due_rows: Crc,
    stored_rows: Crc,
    new_size: u64,
    bases: HashSet<ArchiveId>,
    summaries: u32,
}

fn add_row(rows: &mut Crc, row: Pair) {
    rows.add(row.map(u64::to_le_bytes).as_flattened());
}

impl Numbering {
    pub(super) fn catalog(&mut self, offset: u64, catalog: &Catalog) {
        let Some(number) = catalog.number else { return };
        self.is_out_of_order |= self.last_number.replace(number) >= Some(number);
        self.new_size += catalog.stored_len() as u64;
        self.bases.extend(catalog.sources.iter().filter_map(|source| source.base));
        if catalog.packed() > 0 {
            add_row(&mut self.due_rows, [number, offset]);
        }
    }

    /// Counts a summary, or adds the rows of a segment table. Other records are ignored.
    pub(super) fn record(&mut self, kind: Kind, payload: &[u8]) -> Result<()> {
        self.summaries = self.summaries.saturating_add((kind == Kind::SUMMARY).into());
        let mut rows = Vec::new();
        if kind == Kind::SEGMENT_TABLE {
            table::decode(payload, &mut rows)?;
        }
        rows.into_iter().for_each(|row| add_row(&mut self.stored_rows, row));
        Ok(())
    }

    /// Returns what is inconsistent, if anything. Call it only if all records are sound.
    pub(super) fn fault(&self, summary: Option<&Summary>) -> Option<&'static str> {
        let Some(summary) = summary.filter(|_| self.summaries == 1) else {
            return Some("its summary is missing or repeated");
        };
        let listed = HashSet::from_iter(summary.bases.iter().map(|base| base.id));
        if self.is_out_of_order {
            Some("its segments are not numbered in order")
        } else if self.due_rows.value() != self.stored_rows.value() {
            Some("the segment table does not match the catalogs")
        } else if summary.new_size != self.new_size || !self.bases.is_subset(&listed) {
            Some("the summary does not match the catalogs")
        } else {
            None
        }
    }
}
