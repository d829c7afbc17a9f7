//! Section 4, "Columns": the entries of a catalog.

use std::ops::Range;

use super::bytes::Bytes;
use super::entry::{Entry, Kind, Owner};
use super::limits::{self, Limit};
use super::references::References;
use super::verdict::{Result, damaged, newer, require};

pub const TYPES: usize = 0;
pub const PREFIXES: usize = 1;
pub const SUFFIXES: usize = 2;
pub const MODES: usize = 3;
pub const OWNERS: usize = 4;
pub const SECONDS: usize = 5;
pub const NANOSECONDS: usize = 6;
pub const LENGTHS: usize = 7;
pub const PACKED_SIZES: usize = 8;
pub const EXTRAS: usize = 9;

pub const HAS_HOLES: u8 = 0x10;
pub const HAS_ATTRIBUTES: u8 = 0x20;
pub const DENSE: u8 = 0x40;
pub const REPLACES: u8 = 0x80;

#[derive(Default)]
pub struct Columns<'a> {
    column: Vec<Bytes<'a>>,
    owners: Vec<Owner>,
    /// Only in version 2.
    references: Option<References<'a>>,
    total_paths: u64,
    total_holes: u64,
    total_data: u64,
    total_packed: u64,
}

impl<'a> Columns<'a> {
    pub fn new(columns: &'a [Vec<u8>], references: Option<References<'a>>) -> Self {
        let column = columns.iter().map(|bytes| Bytes(bytes)).collect();
        Columns { column, references, ..Self::default() }
    }

    pub fn entries(mut self, count: u64) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for _ in 0..count {
            let entry = self.entry(entries.last().unwrap_or(&Entry::default()))?;
            entries.push(entry);
        }
        self.column.iter().try_for_each(Bytes::finish)?;
        Ok(entries)
    }

    fn entry(&mut self, previous: &Entry) -> Result<Entry> {
        let flags = self.column[TYPES].u8()?;
        let Some(&kind) = Kind::ALL.get(usize::from(flags & 0x0f)) else {
            return newer("an entry's type is unknown");
        };
        let has = |flag: u8| flags & flag != 0;
        require(kind == Kind::File || !has(HAS_HOLES | DENSE), "a flag is for files only")?;

        let mut entry = Entry {
            kind,
            dense: has(DENSE),
            replaces: has(REPLACES),
            path: self.path(&previous.path)?,
            mode: self.mode()?,
            owner: self.owner()?,
            seconds: previous.seconds.wrapping_add(self.column[SECONDS].signed()?),
            nanoseconds: previous.nanoseconds.saturating_add(self.column[NANOSECONDS].signed()?),
            ..Entry::default()
        };
        require((0..1_000_000_000).contains(&entry.nanoseconds), "nanoseconds are out of range")?;

        match kind {
            Kind::File => self.sizes(&mut entry, has(HAS_HOLES))?,
            Kind::Symlink | Kind::HardLink => entry.target = Some(self.string(limits::PATH)?),
            Kind::CharDevice | Kind::BlockDevice => {
                entry.device = Some((self.number()?, self.number()?));
            }
            Kind::Folder | Kind::Fifo => {}
        }
        if has(HAS_ATTRIBUTES) {
            self.attributes(&mut entry)?;
        }
        Ok(entry)
    }

    fn path(&mut self, previous: &[u8]) -> Result<Vec<u8>> {
        let shared = self.column[PREFIXES].varint()?;
        require(shared <= previous.len() as u64, "a prefix is longer than the previous path")?;
        let suffix = self.column[SUFFIXES].until_zero()?;
        let length = limits::PATH.check(shared + suffix.len() as u64)?;
        limits::PATHS.add(&mut self.total_paths, length)?;
        require(length > 0, "a path is empty")?;
        Ok([&previous[..shared as usize], suffix].concat())
    }

    fn mode(&mut self) -> Result<u32> {
        let mode = self.column[MODES].varint()?;
        require(mode <= 0o7777, "a mode is above 7777")?;
        Ok(mode as u32)
    }

    fn owner(&mut self) -> Result<Option<Owner>> {
        let Some(place) = self.column[OWNERS].varint()?.checked_sub(1) else {
            return Ok(None);
        };
        require(place <= self.owners.len() as u64, "an owner is not defined")?;
        if place == self.owners.len() as u64 {
            let (uid, gid) = (self.number()?, self.number()?);
            let (user, group) = (self.string(limits::NAME)?, self.string(limits::NAME)?);
            self.owners.push(Owner { uid, gid, user, group });
        }
        Ok(Some(self.owners[place as usize].clone()))
    }

    fn sizes(&mut self, file: &mut Entry, has_holes: bool) -> Result<()> {
        file.length = limits::SIZE.check(self.column[LENGTHS].varint()?)?;
        if has_holes {
            file.holes = self.holes(file.length)?;
        }
        limits::DATA.add(&mut self.total_data, file.data_size())?;
        if let Some(references) = &mut self.references {
            references.read(&mut self.column, file)?;
        }
        if file.stored_size() > 0 {
            let packed_size = self.column[PACKED_SIZES].varint()?;
            file.packed_size = limits::PACKED.add(&mut self.total_packed, packed_size)?;
        }
        Ok(())
    }

    fn holes(&mut self, file_length: u64) -> Result<Vec<Range<u64>>> {
        let extras = &mut self.column[EXTRAS];
        let mut holes = Vec::new();
        let mut end = 0u64;
        for _ in 0..limits::HOLES.add(&mut self.total_holes, extras.varint()?)? {
            let start = end.saturating_add(extras.varint()?);
            let length = extras.varint()?;
            end = start.saturating_add(length);
            require(length >= 1, "a hole is empty")?;
            require(end <= file_length, "a hole ends beyond its file")?;
            holes.push(start..end);
        }
        Ok(holes)
    }

    fn attributes(&mut self, entry: &mut Entry) -> Result<()> {
        let extras = &mut self.column[EXTRAS];
        let left_at_start = extras.0.len();
        loop {
            let tag = extras.varint()?;
            if tag == 0 {
                return Ok(());
            }
            let length = extras.varint()?;
            let so_far = (left_at_start - extras.0.len()) as u64;
            limits::ATTRIBUTES.check(so_far.saturating_add(length))?;
            let mut body = Bytes(extras.take(length)?);
            if tag == 1 {
                entry.extended_attributes.push((body.until_zero()?.to_vec(), body.0.to_vec()));
            } else if tag % 2 == 0 {
                return newer("an attribute's tag is unknown and not skippable");
            }
        }
    }

    /// A `string` from the extras.
    fn string(&mut self, limit: Limit) -> Result<Vec<u8>> {
        let length = limit.check(self.column[EXTRAS].varint()?)?;
        Ok(self.column[EXTRAS].take(length)?.to_vec())
    }

    /// An id or a device number from the extras.
    fn number(&mut self) -> Result<u32> {
        u32::try_from(self.column[EXTRAS].varint()?).or(damaged("a number is not below 2^32"))
    }
}
