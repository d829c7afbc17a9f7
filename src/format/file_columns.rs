//! The columns that format 2 adds for each file: its stamp and its references (SPEC.md, "Format 2").

use super::extent::Reference;
use super::limits;
use super::source::Source;
use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};
use crate::entry::{Entry, Stamp, Timestamp};
use crate::error::{Error, Result};

pub(super) const FILE_COLUMNS: usize = 8;

const FORMS: usize = 0;
const CHANGE_SECONDS: usize = 1;
const CHANGE_NANOSECONDS: usize = 2;
const INODES: usize = 3;
const SOURCES: usize = 4;
const OFFSETS: usize = 5;
const DISTANCES: usize = 6;
const LENGTHS: usize = 7;

/// The low bits of a form say which stamp follows, and the others count the references.
const STAMP_BITS: u32 = 2;
const NO_STAMP: u64 = 0;
const OWN_CHANGE_TIME: u64 = 1;
const CHANGED_WHEN_MODIFIED: u64 = 2;

/// What each value is stored as a difference from.
#[derive(Default)]
struct Previous {
    stamp: Stamp,
    /// For each source, where the last reference to it ended.
    ends: Vec<u32>,
}

pub(super) struct FileColumnWriter {
    pub(super) columns: [Vec<u8>; FILE_COLUMNS],
    previous: Previous,
}

impl FileColumnWriter {
    pub(super) fn new(sources: &[Source]) -> Self {
        let previous = Previous { ends: vec![0; sources.len()], ..Previous::default() };
        Self { columns: Default::default(), previous }
    }

    pub(super) fn push(&mut self, entry: &Entry, references: &[Reference], data_len: u64) {
        let stamp = entry.stamp.map_or(NO_STAMP, |stamp| self.push_stamp(stamp, entry.mtime));
        self.columns[FORMS].put_varint((references.len() as u64) << STAMP_BITS | stamp);
        let mut end = 0;
        for &Reference { at, len, source, offset } in references {
            let expected =
                std::mem::replace(&mut self.previous.ends[source as usize], offset + len);
            self.columns[SOURCES].put_varint(source.into());
            self.columns[OFFSETS].put_signed(i64::from(offset) - i64::from(expected));
            self.columns[DISTANCES].put_varint((at - end).into());
            end = at + len;
            self.columns[LENGTHS].put_varint(if u64::from(end) == data_len {
                0
            } else {
                len.into()
            });
        }
    }

    fn push_stamp(&mut self, stamp: Stamp, mtime: Timestamp) -> u64 {
        let before = std::mem::replace(&mut self.previous.stamp, stamp);
        self.columns[INODES].put_signed(stamp.inode.wrapping_sub(before.inode) as i64);
        if stamp.ctime == mtime {
            return CHANGED_WHEN_MODIFIED;
        }
        let (seconds, nanoseconds) = stamp.ctime.step_from(before.ctime);
        self.columns[CHANGE_SECONDS].put_signed(seconds);
        self.columns[CHANGE_NANOSECONDS].put_signed(nanoseconds);
        OWN_CHANGE_TIME
    }
}

pub(super) struct FileColumnReader<'a> {
    columns: [Fields<'a>; FILE_COLUMNS],
    sources: &'a [Source],
    previous: Previous,
    references: u64,
}

impl<'a> FileColumnReader<'a> {
    pub(super) fn new(columns: [Fields<'a>; FILE_COLUMNS], sources: &'a [Source]) -> Self {
        let previous = Previous { ends: vec![0; sources.len()], ..Previous::default() };
        Self { columns, sources, previous, references: 0 }
    }

    /// Sets the stamp of a file that has `data_len` bytes of data, and returns its references.
    pub(super) fn next(&mut self, entry: &mut Entry, data_len: u32) -> Result<Vec<Reference>> {
        let form = self.columns[FORMS].varint()?;
        entry.stamp = self.next_stamp(form % (1 << STAMP_BITS), entry.mtime)?;
        self.references = limits::REFERENCES.check(self.references + (form >> STAMP_BITS))?;
        let mut end = 0;
        let next = |_| {
            let reference = self.next_reference(end, data_len)?;
            end = reference.at + reference.len;
            Ok(reference)
        };
        (0..form >> STAMP_BITS).map(next).collect()
    }

    fn next_stamp(&mut self, form: u64, mtime: Timestamp) -> Result<Option<Stamp>> {
        let before = self.previous.stamp;
        let ctime = match form {
            NO_STAMP => return Ok(None),
            CHANGED_WHEN_MODIFIED => mtime,
            OWN_CHANGE_TIME => {
                let seconds = self.columns[CHANGE_SECONDS].signed()?;
                before.ctime.stepped(seconds, self.columns[CHANGE_NANOSECONDS].signed()?)?
            }
            _ => return Err(Error::newer("a kind of stamp", form)),
        };
        let inode = before.inode.wrapping_add(self.columns[INODES].signed()? as u64);
        self.previous.stamp = Stamp { ctime, inode };
        Ok(Some(self.previous.stamp))
    }

    fn next_reference(&mut self, after: u32, data_len: u32) -> Result<Reference, Malformed> {
        let source: u32 = self.columns[SOURCES].number()?;
        let size =
            self.sources.get(source as usize).ok_or(Malformed("a source was not defined"))?.size;
        let end = &mut self.previous.ends[source as usize];
        let offset = self.columns[OFFSETS].signed()?.saturating_add((*end).into());
        let at = after.saturating_add(self.columns[DISTANCES].number()?);
        let room = data_len.saturating_sub(at);
        let len = Some(self.columns[LENGTHS].number()?).filter(|&len| len > 0).unwrap_or(room);
        if !(1..=room).contains(&len) || !(0..=i64::from(size) - i64::from(len)).contains(&offset) {
            return Err(Malformed("a reference reaches outside its file or its source"));
        }
        *end = offset as u32 + len;
        Ok(Reference { at, len, source, offset: offset as u32 })
    }

    pub(super) fn finish(&self) -> Result<(), Malformed> {
        self.columns.iter().try_for_each(Fields::finish)
    }
}
