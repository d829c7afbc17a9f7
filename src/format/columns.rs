//! Entries as columns (SPEC.md, "Columns"). Values of one kind compress well together.

use std::collections::HashMap;
use std::sync::Arc;

use super::extent::Extent;
use super::file_columns::{FileColumnReader, FileColumnWriter};
use super::limits;
use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};
use crate::entry::{Entry, EntryKind, Owner, Timestamp};
use crate::error::{Error, Result};

pub(super) const COLUMNS: usize = 10;
type Columns<T> = [T; COLUMNS];

const TYPES: usize = 0;
const PREFIXES: usize = 1;
const SUFFIXES: usize = 2;
const MODES: usize = 3;
const OWNERS: usize = 4;
const SECONDS: usize = 5;
const NANOSECONDS: usize = 6;
const SIZES: usize = 7;
const PACKED: usize = 8;
const EXTRAS: usize = 9;

const KIND_BITS: u8 = 0x0f;
const HAS_HOLES: u8 = 0x10;
const HAS_ATTRIBUTES: u8 = 0x20;
const IS_DENSE: u8 = 0x40;
const REPLACES: u8 = 0x80;

const LAST_ATTRIBUTE: u64 = 0;
/// Odd, like every attribute that a reader may skip.
const XATTR: u64 = 1;

#[derive(Default)]
pub(super) struct RowWriter<'a> {
    pub(super) columns: Columns<Vec<u8>>,
    pub(super) crcs: Vec<u8>,
    /// In format 2.
    pub(super) files: Option<FileColumnWriter>,
    path: &'a [u8],
    mtime: Timestamp,
    owners: HashMap<&'a Owner, u64>,
    /// BufferPool nearly every entry a lookup in `owners`.
    last_owner: Option<(&'a Owner, u64)>,
}

impl<'a> RowWriter<'a> {
    pub(super) fn new(files: Option<FileColumnWriter>) -> Self {
        Self { files, ..Self::default() }
    }

    pub(super) fn push(&mut self, entry: &'a Entry, extent: &Extent) {
        let flag = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
        self.columns[TYPES].push(
            entry.kind as u8
                | flag(!extent.holes.is_empty(), HAS_HOLES)
                | flag(!entry.xattrs.is_empty(), HAS_ATTRIBUTES)
                | flag(entry.is_dense, IS_DENSE)
                | flag(entry.replaces, REPLACES),
        );
        let shared = self.path.iter().zip(&entry.path).take_while(|(a, b)| a == b).count();
        self.columns[PREFIXES].put_varint(shared as u64);
        self.columns[SUFFIXES].extend(&entry.path[shared..]);
        self.columns[SUFFIXES].push(0);
        self.columns[MODES].put_varint(entry.mode.into());
        let owner = entry.owner.as_deref().map_or(0, |owner| self.owner_number(owner));
        self.columns[OWNERS].put_varint(owner);
        let (seconds, nanoseconds) = entry.mtime.step_from(self.mtime);
        self.columns[SECONDS].put_signed(seconds);
        self.columns[NANOSECONDS].put_signed(nanoseconds);
        (self.path, self.mtime) = (&entry.path, entry.mtime);

        if entry.kind == EntryKind::File {
            self.push_extent(extent);
            if let Some(files) = &mut self.files {
                files.push(entry, &extent.references, extent.data_len());
            }
        }
        let extras = &mut self.columns[EXTRAS];
        if entry.kind.is_link() {
            extras.put_string(&entry.target);
        } else if entry.kind.is_device() {
            extras.put_varint(entry.device.0.into());
            extras.put_varint(entry.device.1.into());
        }
        if !entry.xattrs.is_empty() {
            for (name, value) in entry.xattrs.iter() {
                extras.put_varint(XATTR);
                extras.put_string(&[name, b"\0", value].concat());
            }
            extras.put_varint(LAST_ATTRIBUTE);
        }
    }

    /// Owners count from 1. The first entry to have one defines it.
    fn owner_number(&mut self, owner: &'a Owner) -> u64 {
        if let Some((_, number)) = self.last_owner.filter(|(last, _)| *last == owner) {
            return number;
        }
        let (next, extras) = (self.owners.len() as u64 + 1, &mut self.columns[EXTRAS]);
        let number = *self.owners.entry(owner).or_insert_with(|| {
            extras.put_varint(owner.uid.into());
            extras.put_varint(owner.gid.into());
            extras.put_string(&owner.user);
            extras.put_string(&owner.group);
            next
        });
        self.last_owner = Some((owner, number));
        number
    }

    fn push_extent(&mut self, extent: &Extent) {
        self.columns[SIZES].put_varint(extent.len);
        if !extent.holes.is_empty() {
            let (extras, mut at) = (&mut self.columns[EXTRAS], 0);
            extras.put_varint(extent.holes.len() as u64);
            for hole in &extent.holes {
                extras.put_varint(hole.start - at);
                extras.put_varint(hole.end - hole.start);
                at = hole.end;
            }
        }
        if extent.stored_len() > 0 {
            self.columns[PACKED].put_varint(extent.packed as u64);
        }
        if extent.len > 0 {
            self.crcs.extend(extent.crc.to_le_bytes());
        }
    }
}

#[derive(Default)]
pub(super) struct RowReader<'a> {
    columns: Columns<Fields<'a>>,
    /// They, and whatever follows them in the payload.
    pub(super) crcs: Fields<'a>,
    files: Option<FileColumnReader<'a>>,
    path: Vec<u8>,
    mtime: Timestamp,
    owners: Vec<Arc<Owner>>,
    path_bytes: u64,
    holes: u64,
    data_bytes: u64,
    packed_bytes: u64,
}

impl<'a> RowReader<'a> {
    pub(super) fn new(
        columns: Columns<Fields<'a>>,
        crcs: Fields<'a>,
        files: Option<FileColumnReader<'a>>,
    ) -> Self {
        Self { columns, crcs, files, ..Self::default() }
    }

    pub(super) fn next(&mut self) -> Result<(Entry, Extent)> {
        let flags = self.columns[TYPES].u8()?;
        let Some(&kind) = EntryKind::ALL.get(usize::from(flags & KIND_BITS)) else {
            return Err(Error::newer("an entry type", (flags & KIND_BITS).into()));
        };
        let mut entry = Entry::new(kind, self.next_path()?);
        (entry.is_dense, entry.replaces) = (flags & IS_DENSE != 0, flags & REPLACES != 0);
        entry.mode = self.columns[MODES].number()?;
        if entry.mode > Entry::MODE_BITS {
            return Err(Malformed("a mode is out of range").into());
        }
        entry.owner = self.next_owner()?;
        entry.mtime = self.next_mtime()?;

        let mut extent = Extent::default();
        if kind == EntryKind::File {
            extent = self.next_extent(&mut entry, flags & HAS_HOLES != 0)?;
            (entry.size, entry.packed, entry.crc32) =
                (extent.len, extent.packed as u64, extent.crc);
        } else if flags & (HAS_HOLES | IS_DENSE) != 0 {
            return Err(Malformed("an entry that is no file has a file's flags").into());
        } else if kind.is_link() {
            entry.target = limits::PATH.check_len(self.columns[EXTRAS].string()?)?.to_vec();
        } else if kind.is_device() {
            entry.device = (self.columns[EXTRAS].number()?, self.columns[EXTRAS].number()?);
        }
        if flags & HAS_ATTRIBUTES != 0 {
            self.read_attributes(&mut entry)?;
        }
        Ok((entry, extent))
    }

    pub(super) fn finish(&self) -> Result<(), Malformed> {
        self.files.iter().try_for_each(FileColumnReader::finish)?;
        self.columns.iter().chain([&self.crcs]).try_for_each(Fields::finish)
    }

    fn next_path(&mut self) -> Result<&[u8]> {
        let shared: usize = self.columns[PREFIXES].number()?;
        let suffix = self.columns[SUFFIXES].terminated()?;
        if shared > self.path.len() || shared + suffix.len() == 0 {
            return Err(Malformed("a path is empty or shares more than there is").into());
        }
        let len = limits::PATH.check((shared + suffix.len()) as u64)?;
        self.path_bytes = limits::PATHS.check(self.path_bytes + len)?;
        self.path.truncate(shared);
        self.path.extend_from_slice(suffix);
        Ok(&self.path)
    }

    fn next_owner(&mut self) -> Result<Option<Arc<Owner>>> {
        let Some(index) = self.columns[OWNERS].number::<usize>()?.checked_sub(1) else {
            return Ok(None);
        };
        if index == self.owners.len() {
            let extras = &mut self.columns[EXTRAS];
            let owner = Owner::new(extras.number()?, extras.number()?);
            let user = limits::OWNER_NAME.check_len(extras.string()?)?;
            let group = limits::OWNER_NAME.check_len(extras.string()?)?;
            self.owners.push(Arc::new(owner.with_names(user, group)));
        }
        let owner = self.owners.get(index).ok_or(Malformed("an owner was not defined"))?;
        Ok(Some(Arc::clone(owner)))
    }

    fn next_mtime(&mut self) -> Result<Timestamp, Malformed> {
        let seconds = self.columns[SECONDS].signed()?;
        self.mtime = self.mtime.stepped(seconds, self.columns[NANOSECONDS].signed()?)?;
        Ok(self.mtime)
    }

    fn next_extent(&mut self, entry: &mut Entry, has_holes: bool) -> Result<Extent> {
        let len = limits::FILE.check(self.columns[SIZES].varint()?)?;
        let mut extent = Extent { len, ..Extent::default() };
        if has_holes {
            let (extras, mut at) = (&mut self.columns[EXTRAS], 0u64);
            let count = extras.varint()?;
            self.holes = limits::HOLES.check(self.holes.saturating_add(count))?;
            for _ in 0..count {
                let start = at.saturating_add(extras.varint()?);
                at = start.saturating_add(extras.varint()?);
                if at == start || at > len {
                    return Err(Malformed("a hole is empty or outside its file").into());
                }
                extent.holes.push(start..at);
            }
        }
        let data_len = extent.data_len();
        self.data_bytes = limits::SEGMENT.check(self.data_bytes + data_len)?;
        if let Some(files) = &mut self.files {
            extent.references = files.next(entry, data_len as u32)?;
        }
        if extent.stored_len() > 0 {
            let packed = self.columns[PACKED].varint()?;
            self.packed_bytes = limits::PAYLOAD.check(self.packed_bytes.saturating_add(packed))?;
            extent.packed = packed as usize;
        }
        if len > 0 {
            extent.crc = self.crcs.u32()?;
        }
        Ok(extent)
    }

    fn read_attributes(&mut self, entry: &mut Entry) -> Result<()> {
        let extras = &mut self.columns[EXTRAS];
        let before = extras.rest().len();
        loop {
            match extras.varint()? {
                LAST_ATTRIBUTE => return Ok(()),
                XATTR => {
                    let mut body = Fields::new(extras.string()?);
                    entry.xattrs.push(body.terminated()?, body.rest());
                }
                skippable if skippable % 2 == 1 => drop(extras.string()?),
                needed => return Err(Error::newer("an entry attribute", needed)),
            }
            limits::XATTRS.check((before - extras.rest().len()) as u64)?;
        }
    }
}
