//! A second reader, written from SPEC.md alone, with a module for each part of it.
//!
//! It shares no code with hfa, takes one bit at a time and stops at the first fault. It keeps
//! all that it parsed, so that a test can see how an archive was coded as well as what it holds.

pub mod bits;
pub mod block;
pub mod bytes;
pub mod catalog;
pub mod code;
pub mod columns;
pub mod content;
#[cfg(feature = "encryption")]
pub mod encryption;
pub mod entry;
mod filter;
mod galois;
pub mod header;
pub mod index;
mod limits;
pub mod lz;
pub mod parity;
mod pieces;
pub mod record;
mod segment;
#[cfg(feature = "encryption")]
pub mod signature;
pub mod tree;
pub mod verdict;

use catalog::Catalog;
use entry::Entry;
use header::Header;
use index::Trailer;
use record::{CATALOG, HEADER, INDEX, Record, Records, SEGMENT, TRAILER};
use verdict::{Result, damaged, require};

pub struct Archive {
    pub header: Header,
    /// Every record in order, the skippable ones too.
    pub records: Vec<Record>,
    /// As stored, so a large file is in several.
    pub catalogs: Vec<Catalog>,
    /// With the pieces of each large file joined.
    pub entries: Vec<Entry>,
    pub trailer: Trailer,
}

impl Archive {
    pub fn entry(&self, path: &str) -> &Entry {
        self.entries.iter().find(|entry| entry.path == path.as_bytes()).expect(path)
    }

    pub fn records_of(&self, kind: u8) -> Vec<&Record> {
        self.records.iter().filter(|record| record.kind == kind).collect()
    }
}

pub fn read(archive: &[u8]) -> Result<Archive> {
    let mut records = Records::new(archive);
    let first = records.take()?;
    require(first.kind == HEADER, "the first record is not a header")?;
    let header = header::parse(&first.payload)?;

    let mut catalogs = Vec::new();
    let mut record = records.take_unskippable()?;
    while record.kind == CATALOG {
        let mut catalog = catalog::parse(&record)?;
        let payload = match catalog.segment_length() {
            0 => Vec::new(),
            _ => segment_payload(&mut records)?,
        };
        segment::decode(&mut catalog, &payload)?;
        catalogs.push(catalog);
        record = records.take_unskippable()?;
    }
    let entries = pieces::join(&catalogs)?;

    let mut index = Vec::new();
    while record.kind == INDEX {
        index.push(record);
        record = records.take_unskippable()?;
    }
    if record.kind != TRAILER {
        return damaged("a record is out of place");
    }
    index::check(&index, &catalogs)?;
    let records = records.finish()?;
    let trailer = index::check_trailer(&records, &entries)?;
    Ok(Archive { header, records, catalogs, entries, trailer })
}

fn segment_payload(records: &mut Records) -> Result<Vec<u8>> {
    let record = records.take()?;
    require(record.kind == SEGMENT, "a catalog's segment does not follow it directly")?;
    Ok(record.payload)
}
