//! A second reader, written from SPEC.md alone, with a module for each part of it.
//!
//! It shares no code with hfa, takes one bit at a time and stops at the first fault. It keeps
//! all that it parsed, so that a test can see how an archive was coded as well as what it holds.

pub mod assembly;
pub mod bits;
pub mod block;
pub mod bytes;
pub mod catalog;
pub mod chunks;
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
pub mod references;
pub mod segment;
#[cfg(feature = "encryption")]
pub mod signature;
pub mod sources;
pub mod summary;
pub mod tail;
pub mod tree;
pub mod verdict;

use assembly::Chain;
use catalog::Catalog;
use entry::Entry;
use header::{ENCRYPTED, Header, MANIFEST, Version};
use index::Trailer;
use record::{CATALOG, END, HEADER, INDEX, KEY, Record, Records, SEGMENT, TRAILER};
use record::{SEGMENT_TABLE, SUMMARY};
use sources::Id;
use summary::Summary;
use verdict::{Refusal, Result, Verdict, damaged, require};

pub struct Archive {
    pub header: Header,
    /// Every record in order, the skippable ones too.
    pub records: Vec<Record>,
    /// As stored, so a large file is in several.
    pub catalogs: Vec<Catalog>,
    /// With the pieces of each large file joined.
    pub entries: Vec<Entry>,
    summary: Option<Summary>,
    pub trailer: Trailer,
}

impl Archive {
    pub fn entry(&self, path: &str) -> &Entry {
        self.entries.iter().find(|entry| entry.path == path.as_bytes()).expect(path)
    }

    pub fn records_of(&self, kind: u8) -> Vec<&Record> {
        self.records.iter().filter(|record| record.kind == kind).collect()
    }

    pub fn tail_of(&self, kind: u8) -> impl Iterator<Item = &Record> {
        let tail = self.records.iter().skip_while(|record| record.kind != INDEX);
        tail.filter(move |record| record.kind == kind)
    }

    pub fn summary(&self) -> &Summary {
        self.summary.as_ref().expect("it is of version 2")
    }

    pub fn id(&self) -> Id {
        let of_trailer = || sources::digest(&self.records_of(TRAILER)[0].payload);
        self.summary.as_ref().map_or_else(of_trailer, |summary| summary.id)
    }

    /// Gives the files of an outline their content. `bases` may be outlines too.
    pub fn filled(mut self, bases: &[Archive]) -> Result<Archive> {
        if self.header.has(MANIFEST) {
            return Err(Refusal { verdict: Verdict::Manifest, reason: "it is a manifest" });
        }
        let chain = Chain { archive: &self, bases };
        for (id, _) in self.summary.iter().flat_map(|summary| &summary.bases) {
            chain.base(*id)?;
        }
        let contents = self.catalogs.iter().map(|catalog| chain.contents(catalog));
        let contents = contents.collect::<Result<Vec<_>>>()?.into_iter().flatten();
        let entries = self.catalogs.iter_mut().flat_map(|catalog| &mut catalog.entries);
        entries.zip(contents).for_each(|(entry, content)| entry.content = content);
        self.entries = pieces::join(&self.catalogs)?;
        let is_whole = |entry: &Entry| entry.content.crc() == entry.crc;
        require(self.entries.iter().all(is_whole), "the total CRC is wrong")?;
        Ok(self)
    }
}

/// Reads an archive that has no bases.
pub fn read(archive: &[u8]) -> Result<Archive> {
    outline(archive)?.filled(&[])
}

/// All but the files' content: as much as a manifest has, and as is needed of a base.
pub fn outline(archive: &[u8]) -> Result<Archive> {
    outline_of(Records::new(archive))
}

pub fn outline_of(mut records: Records) -> Result<Archive> {
    let first = records.take()?;
    require(first.kind == HEADER, "the first record is not a header")?;
    let header = header::parse(&first.payload)?;
    records.version = header.version;
    require(header.has(ENCRYPTED) == records.are_opened(), "it has no key record to open")?;

    let mut catalogs: Vec<Catalog> = Vec::new();
    let mut record = records.take_unskippable()?;
    while record.kind == CATALOG {
        let mut catalog = catalog::parse(&record, header.version)?;
        let ascends = catalogs.last().is_none_or(|last| last.number < catalog.number);
        require(ascends, "a catalog's number is not above the one before")?;
        if !header.has(MANIFEST) {
            let payload = match catalog.segment_length() {
                0 => Vec::new(),
                _ => segment_payload(&mut records)?,
            };
            segment::decode(&mut catalog, &payload, header.version)?;
        }
        catalogs.push(catalog);
        record = records.take_unskippable()?;
    }
    let entries = pieces::join(&catalogs)?;

    let (mut index, mut tail) = (Vec::new(), Vec::new());
    while record.kind == INDEX {
        index.push(record);
        record = records.take_unskippable()?;
    }
    while [SEGMENT_TABLE, SUMMARY, END].contains(&record.kind) {
        tail.push(record);
        record = records.take_unskippable()?;
    }
    if record.kind != TRAILER {
        return damaged("a record is out of place");
    }
    index::check(&index, &catalogs)?;
    let records = records.finish()?;
    let trailer = index::check_trailer(&records, &entries)?;
    let mut summary = None;
    if header.version == Version::Two {
        let is_clear = records.iter().all(|record| ![KEY, END].contains(&record.kind));
        require(is_clear || header.has(ENCRYPTED), "a record is for encrypted archives only")?;
        summary = Some(summary::check(&tail, &header, &catalogs)?);
    }
    Ok(Archive { header, records, catalogs, entries, summary, trailer })
}

fn segment_payload(records: &mut Records) -> Result<Vec<u8>> {
    let record = records.take()?;
    require(record.kind == SEGMENT, "a catalog's segment does not follow it directly")?;
    Ok(record.payload)
}
