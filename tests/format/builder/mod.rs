//! Assembles archives field by field, sound or not, and gives them valid checksums.
//!
//! Every field is public, so a test builds something sound and then changes one thing.

pub mod blocks;
mod catalog;
mod entry;
mod references;
pub mod tail;

pub use catalog::{Catalog, Form};
pub use entry::Entry;
pub use references::{Part, Source};

use crate::format::reader::record::{CATALOG, HEADER, INDEX, MARKER, Record, SEGMENT, TRAILER};
use crate::format::reader::summary::Summary;

/// Version 1, method store, level 3, no parity, no hints.
pub const PLAIN_HEADER: [u8; 7] = [1, 0, 0, 3, 0, 0, 0];

#[derive(Clone)]
pub struct Row {
    pub catalog: u64,
    pub run: u64,
    pub replaces: u8,
    pub least: Vec<u8>,
    pub greatest: Vec<u8>,
}

#[derive(Clone, Default)]
pub struct Builder {
    pub bytes: Vec<u8>,
    pub rows: Vec<Row>,
    pub index: Option<u64>,
    pub entries: u64,
    pub size: u64,
    pub chained: Vec<u8>,
    pub first_piece: Option<u64>,
    /// The rows of the segment table.
    pub segments: Vec<[u64; 2]>,
    /// None in version 1.
    pub summary: Option<Summary>,
}

/// A complete archive of one catalog.
pub fn archive(entries: &[Entry]) -> Vec<u8> {
    Builder::new().entries(entries).finish()
}

impl Builder {
    pub fn new() -> Self {
        Builder::with_header(&PLAIN_HEADER)
    }

    pub fn with_header(payload: &[u8]) -> Self {
        Builder::default().record(HEADER, payload)
    }

    pub fn position(&self) -> u64 {
        self.bytes.len() as u64
    }

    pub fn record(self, kind: u8, payload: &[u8]) -> Self {
        self.record_with(kind, payload, |_| {})
    }

    /// Lets `change` alter the frame's first five fields before their CRC is taken.
    pub fn record_with(mut self, kind: u8, payload: &[u8], change: impl Fn(&mut [u8])) -> Self {
        let offset = self.position().to_le_bytes();
        let length = (payload.len() as u32).to_le_bytes();
        let mut fields = [MARKER, &[kind], &offset, &length, &crc(payload)].concat();
        change(&mut fields);
        if kind < 0x80 {
            self.chained.extend(&fields);
        }
        self.bytes.extend([&fields[..], &crc(&fields), payload].concat());
        self
    }

    pub fn entries(self, entries: &[Entry]) -> Self {
        self.catalog(&Catalog::of(entries))
    }

    /// Adds the catalog and, if it has one, its segment.
    pub fn catalog(self, catalog: &Catalog) -> Self {
        self.catalog_as(catalog, &catalog.payload())
    }

    /// The same, with any payload for the catalog.
    pub fn catalog_as(self, catalog: &Catalog, payload: &[u8]) -> Self {
        let builder = self.catalog_alone(catalog, payload);
        if catalog.segment.is_empty() { builder } else { builder.record(SEGMENT, &catalog.segment) }
    }

    /// Adds a catalog record of any payload, and counts `catalog` for the index and the trailer.
    pub fn catalog_alone(mut self, catalog: &Catalog, payload: &[u8]) -> Self {
        let offset = self.position();
        let first_piece = self.first_piece.take().unwrap_or(offset);
        match catalog.form {
            Form::Whole { .. } => self.count(catalog, 0),
            Form::More { .. } => self.first_piece = Some(first_piece),
            Form::Last { start, gap, .. } => {
                self.size = self.size.saturating_add(start).saturating_add(gap);
                self.count(catalog, offset - first_piece);
            }
            Form::Abandoned { .. } => {}
        }
        if let (Some(summary), Some(number)) = (&mut self.summary, catalog.number) {
            summary.new_size += catalog.stored_size();
            self.segments.extend((!catalog.segment.is_empty()).then_some([number, offset]));
        }
        self.record(CATALOG, payload)
    }

    fn count(&mut self, catalog: &Catalog, run: u64) {
        let entries = &catalog.entries;
        let paths = entries.iter().map(|entry| &entry.path[..entry.path.len().min(1024)]);
        self.rows.push(Row {
            catalog: self.position(),
            run,
            replaces: entries.iter().any(Entry::is_replacing).into(),
            least: paths.clone().min().unwrap_or_default().to_vec(),
            greatest: paths.max().unwrap_or_default().to_vec(),
        });
        self.entries += entries.len() as u64;
        self.size = entries.iter().map(|entry| entry.length).fold(self.size, u64::saturating_add);
    }

    pub fn index(self) -> Self {
        let rows = self.rows.clone();
        self.index_record(&index_payload(rows.len() as u64, &rows))
    }

    pub fn index_record(mut self, payload: &[u8]) -> Self {
        self.index = self.index.or(Some(self.position()));
        self.record(INDEX, payload)
    }

    pub fn trailer_payload(&self) -> Vec<u8> {
        let index = self.index.unwrap_or(self.position());
        let numbers = [index, self.entries, self.size].map(u64::to_le_bytes);
        [numbers.as_flattened(), &crc(&self.chained)].concat()
    }

    pub fn trailer(self) -> Vec<u8> {
        let payload = self.trailer_payload();
        self.record(TRAILER, &payload).bytes
    }

    pub fn finish(self) -> Vec<u8> {
        match self.summary {
            None => self.index().trailer(),
            Some(_) => self.index().segment_table().summary().trailer(),
        }
    }
}

/// Frames `records` anew, so that offsets, CRCs and the chain hold whatever else has changed.
pub fn reframed(records: &[Record]) -> Vec<u8> {
    let mut builder = Builder::default();
    for Record { kind, payload, .. } in records {
        let mut payload = payload.clone();
        if let (TRAILER, Some(chain)) = (*kind, payload.get_mut(24..28)) {
            chain.copy_from_slice(&crc(&builder.chained));
        }
        builder = builder.record(*kind, &payload);
    }
    builder.bytes
}

pub fn index_payload(total: u64, rows: &[Row]) -> Vec<u8> {
    let mut payload = total.to_le_bytes().to_vec();
    for row in rows {
        payload.extend([varint(row.catalog), varint(row.run), vec![row.replaces]].concat());
        payload.extend([string(&row.least), string(&row.greatest)].concat());
    }
    payload
}

/// Returns `value` after `change` has been at it.
pub fn changed<T>(mut value: T, change: impl FnOnce(&mut T)) -> T {
    change(&mut value);
    value
}

pub fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

pub fn signed(value: i64) -> Vec<u8> {
    varint((value << 1 ^ value >> 63) as u64)
}

pub fn string(bytes: &[u8]) -> Vec<u8> {
    [&varint(bytes.len() as u64), bytes].concat()
}

fn crc(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}
