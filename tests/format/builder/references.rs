//! What version 2 adds to a catalog: sources, references and stamps.

use std::collections::BTreeMap;

use super::{Catalog, Entry, signed, varint};
use crate::format::reader::references::*;
use crate::format::reader::sources::{Digest, Id};

/// A source's fields. Those that are None are left out.
#[derive(Clone, Copy)]
pub struct Source {
    pub base: u64,
    pub id: Option<Id>,
    pub number: u64,
    pub size: u64,
    pub digest: Option<Digest>,
}

impl Source {
    /// A segment of this archive.
    pub fn own(number: u64, size: u64) -> Self {
        Source { base: 0, id: None, number, size, digest: None }
    }

    /// The segment of `catalog` in another archive, which becomes the record's first base.
    pub fn in_base(id: Id, number: u64, catalog: &Catalog) -> Self {
        let (size, digest) = (catalog.stored_size(), Some(catalog.segment_digest()));
        Source { base: 1, id: Some(id), number, size, digest }
    }

    pub fn fields(&self) -> Vec<u8> {
        let mut fields = varint(self.base);
        fields.extend(self.id.iter().flatten());
        fields.extend([varint(self.number), varint(self.size)].concat());
        fields.extend(self.digest.iter().flatten());
        fields
    }
}

/// A stretch of a file's data.
#[derive(Clone, Copy)]
pub enum Part<'a> {
    Stored(&'a [u8]),
    /// A source, an offset in it, and the bytes that the file's CRC expects there.
    Taken(usize, u64, &'a [u8]),
}

impl Entry {
    pub fn of_parts(path: &str, parts: &[Part]) -> Self {
        let (mut data, mut stored, mut references) = (Vec::new(), Vec::new(), Vec::new());
        let mut distance = 0;
        for &part in parts {
            match part {
                Part::Stored(bytes) => {
                    data.extend(bytes);
                    stored.extend(bytes);
                    distance += bytes.len() as u64;
                }
                Part::Taken(source, offset, bytes) => {
                    data.extend(bytes);
                    let length = bytes.len() as u64;
                    references.push(Reference { source, offset, distance, length });
                    distance = 0;
                }
            }
        }
        let (length, crc) = (data.len() as u64, crc32fast::hash(&data));
        Entry { length, crc, references, ..Entry::file(path, stored) }
    }

    pub fn stamp(self, seconds: i64, nanoseconds: i64, inode: u64) -> Self {
        Entry { stamp: Some(Stamp { seconds, nanoseconds, inode }), ..self }
    }
}

/// Writes columns 10 to 17.
pub fn fill(columns: &mut [Vec<u8>], entries: &[Entry]) {
    let (mut previous, mut ends) = (Stamp::default(), BTreeMap::new());
    for file in entries.iter().filter(|entry| entry.is_file()) {
        let mut form = 0;
        if let Some(stamp) = file.stamp {
            form = 2;
            if (stamp.seconds, stamp.nanoseconds) != (file.seconds, file.nanoseconds) {
                form = 1;
                let seconds = stamp.seconds.wrapping_sub(previous.seconds);
                columns[CHANGE_SECONDS].extend(signed(seconds));
                let nanoseconds = stamp.nanoseconds - previous.nanoseconds;
                columns[CHANGE_NANOSECONDS].extend(signed(nanoseconds));
            }
            columns[INODES].extend(signed(stamp.inode.wrapping_sub(previous.inode) as i64));
            previous = stamp;
        }
        columns[FORMS].extend(varint(4 * file.references.len() as u64 + form));
        for &Reference { source, offset, distance, length } in &file.references {
            let end = ends.insert(source, offset.wrapping_add(length)).unwrap_or(0);
            columns[SOURCES].extend(varint(source as u64));
            columns[OFFSETS].extend(signed(offset.wrapping_sub(end) as i64));
            columns[DISTANCES].extend(varint(distance));
            columns[REFERENCE_LENGTHS].extend(varint(length));
        }
    }
}
