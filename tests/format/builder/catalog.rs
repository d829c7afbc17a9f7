//! A catalog and its segment.

use super::{Entry, blocks, signed, varint};
use crate::reader::columns::*;

#[derive(Clone, Copy)]
pub enum Form {
    Whole { count: u64 },
    More { start: u64, gap: u64, expected_size: u64 },
    Last { start: u64, gap: u64, packed_size: u64, crc: u32 },
    Abandoned { start: u64, gap: u64 },
}

#[derive(Clone)]
pub struct Catalog {
    pub solid: bool,
    pub form: Form,
    pub columns: [Vec<u8>; 10],
    pub crcs: Vec<u32>,
    pub segment: Vec<u8>,
    /// What the index and the trailer are told.
    pub entries: Vec<Entry>,
}

impl Catalog {
    pub fn of(entries: &[Entry]) -> Self {
        let mut catalog = Catalog {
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
        if entry.kind & 0x0f == 0 {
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
    pub fn payload_with(&self, change: impl Fn(&mut [[u64; 2]; 10])) -> Vec<u8> {
        let (form, numbers) = match self.form {
            Form::Whole { count } => (0, vec![count]),
            Form::More { start, gap, expected_size } => (1, vec![start, gap, expected_size]),
            Form::Last { start, gap, packed_size, .. } => (2, vec![start, gap, packed_size]),
            Form::Abandoned { start, gap } => (3, vec![start, gap]),
        };
        let mut payload = vec![form << 1 | u8::from(self.solid)];
        payload.extend(numbers.into_iter().flat_map(varint));
        if let Form::Last { crc, .. } = self.form {
            payload.extend(crc.to_le_bytes());
        }
        let packed = self.columns.each_ref().map(|column| blocks::plain(column));
        let mut sizes =
            std::array::from_fn(|i| [self.columns[i].len() as u64, packed[i].len() as u64]);
        change(&mut sizes);
        payload.extend(sizes.into_iter().flatten().flat_map(varint));
        payload.extend(packed.concat());
        payload.extend(self.crcs.iter().flat_map(|crc| crc.to_le_bytes()));
        payload
    }
}
