//! The directory at the end of a zip, against which bsdtar's reading of it is checked.
//!
//! Without a sound directory, bsdtar reads a zip as a stream and may take a part for the whole. It
//! also checks neither names nor the targets of symlinks, and it composes accents in both.

use std::collections::{HashMap, VecDeque};
use std::io::{BufReader, Read, Seek, SeekFrom};

use unicode_normalization::UnicodeNormalization;

use crate::base::bits::Malformed;
use crate::base::fields::Fields;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, Result};
use crate::name::escape;

pub(super) const END_MARKER: &[u8] = b"PK\x05\x06";
/// The length of the end record, without its comment.
pub(super) const END_LEN: usize = 22;
/// The length of the record before that one, which says where the 64-bit end record is.
const LOCATOR_LEN: usize = 20;
const END64_LEN: usize = 56;
/// The length of a member's record, without its name and what follows that.
const MEMBER_LEN: usize = 46;
/// How the field "version made by" names Unix.
const UNIX: u8 = 3;
/// The bits of a Unix mode that give the type.
const FILE_TYPE: u16 = 0o170_000;
const IS_ENCRYPTED: u16 = 1;
/// The id of the extra field that gives a name in UTF-8.
const UNICODE_NAME: u16 = 0x7075;

/// A member as the directory has it.
struct ListedMember {
    name: Vec<u8>,
    /// It was made of a file on Unix, where a backslash is an ordinary character.
    is_from_unix: bool,
    crc: u32,
}

/// The members that have not yet come out of bsdtar.
pub(super) struct ZipDirectory {
    /// They are filed by [`comparable`] names, in the directory's order.
    members: HashMap<Vec<u8>, VecDeque<ListedMember>>,
    /// Where the end record starts.
    pub(super) end: u64,
}

impl ZipDirectory {
    /// Fails if the zip is cut short or encrypted, or if its directory is not sound.
    pub(super) fn read(zip: &mut (impl Read + Seek)) -> Result<Self> {
        let place = DirectoryPlace::find(zip)?;
        zip.seek(SeekFrom::Start(place.offset)).map_err(Error::read)?;
        let mut records = BufReader::new(zip).take(place.len);
        let (mut members, mut count) = (HashMap::<_, VecDeque<_>>::new(), 0u64);
        while records.limit() > 0 {
            let member = read_member(&mut records)?;
            members.entry(comparable(&member.name)).or_default().push_back(member);
            count += 1;
        }
        // Old writers let the count of 16 bits overflow.
        if count as u16 != place.count as u16 {
            return Err(unsound());
        }
        Ok(Self { members, end: place.end })
    }

    /// Checks a member that bsdtar has read, and gives it back the spelling that the zip has.
    pub(super) fn tick_off(&mut self, entry: &mut Entry) -> Result<()> {
        let listed = self.members.get_mut(&comparable(&entry.path)).and_then(VecDeque::pop_front);
        let Some(listed) = listed else {
            return Err(damaged(&entry.path, "is not in its directory"));
        };
        // bsdtar takes a backslash for a slash, which is right for what other systems have written.
        if listed.is_from_unix || !listed.name.contains(&b'\\') {
            entry.path = listed.name;
        }
        if entry.kind == EntryKind::Dir && listed.crc != 0 {
            return Err(damaged(&entry.path, "is a folder, and has content"));
        }
        if entry.kind == EntryKind::Symlink && crc32fast::hash(&entry.target) != listed.crc {
            let decomposed = String::from_iter(String::from_utf8_lossy(&entry.target).nfd());
            if crc32fast::hash(decomposed.as_bytes()) != listed.crc {
                return Err(damaged(&entry.path, "has a target that fails its CRC"));
            }
            entry.target = decomposed.into();
        }
        Ok(())
    }

    /// Fails unless every member has been ticked off.
    pub(super) fn finish(self) -> Result<()> {
        match self.members.values().flatten().map(|member| &member.name).min() {
            Some(name) => Err(damaged(name, "is in its directory, and was not found")),
            None => Ok(()),
        }
    }
}

/// What the end records say of the directory.
struct DirectoryPlace {
    offset: u64,
    len: u64,
    count: u64,
    /// Where the last end record starts.
    end: u64,
}

impl DirectoryPlace {
    fn find(zip: &mut (impl Read + Seek)) -> Result<Self> {
        let size = zip.seek(SeekFrom::End(0)).map_err(Error::read)?;
        let start = size.saturating_sub((LOCATOR_LEN + END_LEN) as u64 + u64::from(u16::MAX));
        zip.seek(SeekFrom::Start(start)).map_err(Error::read)?;
        let tail = read_bytes(zip, (size - start) as usize)?;
        let at = memchr::memmem::rfind(&tail, END_MARKER).ok_or_else(unsound)?;
        let mut place = Self::parse(&tail[at..], start + at as u64).map_err(|_| unsound())?;
        let mut directory_end = place.end;

        let locator = tail[..at].last_chunk::<LOCATOR_LEN>();
        if let Some(locator) = locator.filter(|locator| locator.starts_with(b"PK\x06\x07")) {
            directory_end = Fields::new(&locator[8..]).u64()?.min(size);
            zip.seek(SeekFrom::Start(directory_end)).map_err(Error::read)?;
            let record = read_bytes(zip, END64_LEN)?;
            let mut fields = Fields::new(&record[32..]);
            (place.count, place.len, place.offset) = (fields.u64()?, fields.u64()?, fields.u64()?);
        }
        // Otherwise the record is that of a zip inside this one, or of one joined to it.
        if place.offset.checked_add(place.len) != Some(directory_end) {
            return Err(unsound());
        }
        Ok(place)
    }

    /// Parses the end record that starts at `end`.
    fn parse(record: &[u8], end: u64) -> Result<Self, Malformed> {
        let mut fields = Fields::new(record);
        let (_marker, disks, count_here) = (fields.u32()?, fields.u32()?, fields.u16()?);
        let (count, len, offset) = (fields.u16()?, fields.u32()?, fields.u32()?);
        let comment_len = fields.u16()?;
        fields.bytes(comment_len.into())?;
        // With any of these wrong, bsdtar does without the directory, and so without modes.
        if disks != 0 || count_here != count {
            return Err(Malformed("the zip has several parts"));
        }
        Ok(Self { offset: offset.into(), len: len.into(), count: count.into(), end })
    }
}

fn read_member(records: &mut impl Read) -> Result<ListedMember> {
    let record = read_bytes(records, MEMBER_LEN)?;
    let u16_at = |at: usize| u16::from_le_bytes([record[at], record[at + 1]]);
    if !record.starts_with(b"PK\x01\x02") {
        return Err(unsound());
    }
    let name = read_bytes(records, u16_at(28).into())?;
    let extra = read_bytes(records, u16_at(30).into())?;
    let _comment = read_bytes(records, u16_at(32).into())?;
    if u16_at(8) & IS_ENCRYPTED != 0 {
        return Err(Error::invalid("the zip is encrypted: unpack it first, and pack its files"));
    }
    let crc = Fields::new(&record[16..]).u32()?;
    // Programs that make up their members give them no file type, whatever system they name.
    let is_from_unix = record[5] == UNIX && u16_at(40) & FILE_TYPE != 0;
    Ok(ListedMember { name: unicode_name(&name, &extra).unwrap_or(name), is_from_unix, crc })
}

/// Returns the name that an extra field puts in the place of `name`, if there is one.
fn unicode_name(name: &[u8], extra: &[u8]) -> Option<Vec<u8>> {
    let mut fields = Fields::new(extra);
    loop {
        let (id, len) = (fields.u16().ok()?, fields.u16().ok()?);
        let mut field = Fields::new(fields.bytes(len.into()).ok()?);
        if id == UNICODE_NAME {
            let (_version, crc) = (field.u8().ok()?, field.u32().ok()?);
            return (crc == crc32fast::hash(name)).then(|| field.rest().into());
        }
    }
}

fn read_bytes(zip: &mut impl Read, len: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    let count = crate::base::read_at::fill(zip, &mut bytes).map_err(Error::read)?;
    if count == len { Ok(bytes) } else { Err(unsound()) }
}

/// Returns a form of `name` that does not depend on what bsdtar does to names.
fn comparable(name: &[u8]) -> Vec<u8> {
    let composed = str::from_utf8(name).map(|text| String::from_iter(text.nfc()).into_bytes());
    let name = composed.unwrap_or_else(|_| name.into());
    let parts = name.split(|byte| b"/\\".contains(byte)).filter(|part| !part.is_empty());
    Vec::from_iter(parts).join(&b'/')
}

fn unsound() -> Error {
    Error::invalid("the zip is cut short or damaged: it does not end in a sound directory")
}

fn damaged(member: &[u8], why: &str) -> Error {
    Error::invalid(format!("the zip is damaged: '{}' {why}", escape(member)))
}
