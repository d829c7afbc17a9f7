//! Section 14, "Columns of version 2": a file's stamp and references.

use super::bytes::Bytes;
use super::entry::Entry;
use super::limits;
use super::sources::Source;
use super::verdict::{Result, damaged, newer, require};

pub const FORMS: usize = 10;
pub const CHANGE_SECONDS: usize = 11;
pub const CHANGE_NANOSECONDS: usize = 12;
pub const INODES: usize = 13;
pub const SOURCES: usize = 14;
pub const OFFSETS: usize = 15;
pub const DISTANCES: usize = 16;
pub const REFERENCE_LENGTHS: usize = 17;

/// The change time and inode number that a file had on disk.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stamp {
    pub seconds: i64,
    pub nanoseconds: i64,
    pub inode: u64,
}

/// Bytes of a source, which follow `distance` stored bytes in a file's data.
#[derive(Clone, Copy)]
pub struct Reference {
    pub source: usize,
    pub offset: u64,
    pub distance: u64,
    pub length: u64,
}

/// What carries from file to file in columns 10 to 17.
pub struct References<'a> {
    sources: &'a [Source],
    /// Where the latest reference to each source ended.
    ends: Vec<u64>,
    stamp: Stamp,
    total: u64,
}

impl<'a> References<'a> {
    pub fn new(sources: &'a [Source]) -> Self {
        References { sources, ends: vec![0; sources.len()], stamp: Stamp::default(), total: 0 }
    }

    pub fn read(&mut self, column: &mut [Bytes], file: &mut Entry) -> Result<()> {
        let form = column[FORMS].varint()?;
        file.stamp = self.stamp(column, form % 4, file)?;
        let mut left = file.data_size();
        for _ in 0..limits::REFERENCES.add(&mut self.total, form / 4)? {
            let reference = self.reference(column, left)?;
            left -= reference.distance + reference.length;
            file.references.push(reference);
        }
        Ok(())
    }

    fn stamp(&mut self, column: &mut [Bytes], form: u64, file: &Entry) -> Result<Option<Stamp>> {
        let (seconds, nanoseconds) = match form {
            0 => return Ok(None),
            1 => (
                self.stamp.seconds.wrapping_add(column[CHANGE_SECONDS].signed()?),
                self.stamp.nanoseconds.saturating_add(column[CHANGE_NANOSECONDS].signed()?),
            ),
            2 => (file.seconds, file.nanoseconds),
            _ => return newer("a stamp's form is 3"),
        };
        require((0..1_000_000_000).contains(&nanoseconds), "nanoseconds are out of range")?;
        let inode = self.stamp.inode.wrapping_add_signed(column[INODES].signed()?);
        self.stamp = Stamp { seconds, nanoseconds, inode };
        Ok(Some(self.stamp))
    }

    /// `left` is how much of the file's data follows the previous reference.
    fn reference(&mut self, column: &mut [Bytes], left: u64) -> Result<Reference> {
        let source = column[SOURCES].varint()?;
        require(source < self.sources.len() as u64, "a source is not defined")?;
        let source = source as usize;
        let Some(offset) = self.ends[source].checked_add_signed(column[OFFSETS].signed()?) else {
            return damaged("a reference starts before its source");
        };
        let distance = column[DISTANCES].varint()?;
        require(distance < left, "a reference starts beyond its file")?;
        let length = match column[REFERENCE_LENGTHS].varint()? {
            0 => left - distance,
            length => length,
        };
        require(length <= left - distance, "a reference ends beyond its file")?;
        let end = offset.saturating_add(length);
        require(end <= self.sources[source].size, "a reference ends beyond its source")?;
        self.ends[source] = end;
        Ok(Reference { source, offset, distance, length })
    }
}
