//! A catalog and its segment.

use super::{Entry, Source, blocks, references, signed, varint};
use crate::format::reader::columns::*;
use crate::format::reader::segment::digest_of;
use crate::format::reader::sources::Digest;

#[derive(Clone, Copy)]
pub enum Form {
    Whole { count: u64 },
    More { start: u64, gap: u64, expected_size: u64 },
    Last { start: u64, gap: u64, packed_size: u64, crc: u32 },
    Abandoned { start: u64, gap: u64 },
}

#[derive(Clone)]
pub struct Catalog {
    /// None in version 1, which has no sources and only the first ten columns.
    pub number: Option<u64>,
    pub sources: Vec<Source>,
    pub solid: bool,
    pub form: Form,
    pub columns: [Vec<u8>; 18],
    pub crcs: Vec<u32>,
    pub segment: Vec<u8>,
    /// What the index and the trailer are told.
    pub entries: Vec<Entry>,
}

impl Catalog {
    pub fn of(entries: &[Entry]) -> Self {
        let mut catalog = Catalog {
            number: None,
            sources: Vec::new(),
            solid: false,
            form: Form::Whole { count: entries.len() as u64 },
            columns: Default::default(),
            crcs: Vec::new(),
            segment: Vec::new(),
            entries: entries.to_vec(),
        };
        let mut previous = &Entry::default();
        for entry in entries {
            catalog.push(entry, previous);
            previous = entry;
        }
        catalog
    }

    pub fn solid(entries: &[Entry]) -> Self {
        Catalog { solid: true, ..Catalog::of(entries) }
    }

    pub fn piece(form: Form, entry: Entry) -> Self {
        Catalog { form, ..Catalog::of(&[entry]) }
    }

    /// Makes it a catalog of version 2.
    pub fn numbered(mut self, number: u64, sources: &[Source]) -> Self {
        references::fill(&mut self.columns, &self.entries);
        Catalog { number: Some(number), sources: sources.to_vec(), ..self }
    }

    pub fn stored_size(&self) -> u64 {
        self.entries.iter().map(|entry| entry.stored_size).sum()
    }

    pub fn segment_digest(&self) -> Digest {
        let sizes = |it: &Entry| (it.stored_size, it.blocks.as_ref().map_or(0, Vec::len) as u64);
        digest_of(self.solid, self.entries.iter().map(sizes), &self.segment)
    }

    fn push(&mut self, entry: &Entry, previous: &Entry) {
        let shared = entry.path.iter().zip(&previous.path).take_while(|(a, b)| a == b).count();
        let columns = &mut self.columns;
        columns[TYPES].push(entry.kind);
        columns[PREFIXES].extend(varint(shared as u64));
        columns[SUFFIXES].extend([&entry.path[shared..], &[0]].concat());
        columns[MODES].extend(varint(entry.mode));
        columns[OWNERS].extend(varint(entry.owner));
        columns[SECONDS].extend(signed(entry.seconds.wrapping_sub(previous.seconds)));
        columns[NANOSECONDS].extend(signed(entry.nanoseconds - previous.nanoseconds));
        if entry.is_file() {
            columns[LENGTHS].extend(varint(entry.length));
        }
        if let Some(blocks) = &entry.blocks {
            columns[PACKED_SIZES].extend(varint(blocks.len() as u64));
            self.segment.extend(blocks);
        }
        columns[EXTRAS].extend(&entry.extras);
        if entry.length != 0 {
            self.crcs.push(entry.crc);
        }
    }

    pub fn payload(&self) -> Vec<u8> {
        self.payload_with(|_| {})
    }

    /// Lets `change` alter each column's stated size and packed size.
    pub fn payload_with(&self, change: impl Fn(&mut [[u64; 2]])) -> Vec<u8> {
        let (form, numbers) = match self.form {
            Form::Whole { count } => (0, vec![count]),
            Form::More { start, gap, expected_size } => (1, vec![start, gap, expected_size]),
            Form::Last { start, gap, packed_size, .. } => (2, vec![start, gap, packed_size]),
            Form::Abandoned { start, gap } => (3, vec![start, gap]),
        };
        let mut payload = vec![form << 1 | u8::from(self.solid)];
        if let Some(number) = self.number {
            payload[0] |= 0x08;
            payload.extend([varint(number), varint(self.sources.len() as u64)].concat());
            payload.extend(self.sources.iter().flat_map(Source::fields));
        }
        payload.extend(numbers.into_iter().flat_map(varint));
        if let Form::Last { crc, .. } = self.form {
            payload.extend(crc.to_le_bytes());
        }
        let columns = &self.columns[..if self.number.is_some() { 18 } else { 10 }];
        let packed: Vec<_> = columns.iter().map(|column| blocks::plain(column)).collect();
        let pairs = columns.iter().zip(&packed);
        let mut sizes: Vec<_> = pairs.map(|(a, b)| [a.len() as u64, b.len() as u64]).collect();
        change(&mut sizes);
        payload.extend(sizes.into_iter().flatten().flat_map(varint));
        payload.extend(packed.concat());
        payload.extend(self.crcs.iter().flat_map(|crc| crc.to_le_bytes()));
        if self.number.is_some() && !self.segment.is_empty() {
            payload.extend(self.segment_digest());
        }
        payload
    }
}
