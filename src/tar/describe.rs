//! From what a tar says before a member's content to an entry.

use super::header::{self, Field, TarHeader, until_nul};
use super::pax::{self, Records};
use super::sparse;
use crate::entry::{Entry, EntryKind, Owner, Timestamp};
use crate::error::{Error, Result};
use crate::format::limits;

/// Stands in for an owner's id that cannot be read. With 0, a set-id file would be root's.
const NOBODY: u32 = 65534;

/// A member's header, and all that came before it to take the place of its fields.
pub(super) struct TarMetadata<'a> {
    pub(super) header: &'a TarHeader,
    pub(super) records: &'a Records,
    pub(super) long_name: Option<&'a [u8]>,
    pub(super) long_link: Option<&'a [u8]>,
    /// What was odd, and how it was read.
    pub(super) warnings: Vec<String>,
}

impl<'a> TarMetadata<'a> {
    pub(super) fn path(&mut self) -> Vec<u8> {
        let long = self.text(sparse::NAME).or_else(|| self.text("path")).or(self.long_name);
        long.map_or_else(|| self.header.path(), Vec::from)
    }

    /// The bytes that are said to follow the header. A wrong one would misplace every later member,
    /// so nothing stands in for it.
    pub(super) fn size(&self) -> Result<u64> {
        let size = self.records.number("size")?.or_else(|| self.header.number(header::SIZE));
        size.ok_or_else(|| bad_field("size"))
    }

    /// The entry, without its size and attributes.
    pub(super) fn entry(&mut self, path: Vec<u8>) -> Result<Entry> {
        let kind = match self.header.kind().unwrap_or(EntryKind::File) {
            // The oldest tars have no type for a folder.
            EntryKind::File if path.ends_with(b"/") => EntryKind::Dir,
            kind => kind,
        };
        if self.header.kind().is_none() {
            let flag = self.header.flag().escape_ascii();
            let stored_as = if kind == EntryKind::Dir { "folder" } else { "file" };
            self.warn(format!("has the unknown type '{flag}', and was stored as a {stored_as}"));
        }
        let owner = Owner::new(self.id("uid", header::UID), self.id("gid", header::GID))
            .with_names(self.name("uname", header::USER), self.name("gname", header::GROUP));
        let mode: i64 = self.header.number(header::MODE).ok_or_else(|| bad_field("mode"))?;
        let mut entry = Entry::new(kind, path).with_mode(mode as u32).with_owner(owner);
        entry.mtime = self.mtime()?;
        if kind.is_link() {
            let long = self.text("linkpath").or(self.long_link);
            entry.target = long.unwrap_or(self.header.text(header::LINK)).into();
        }
        if kind.is_device() {
            let major = self.number("SCHILY.devmajor", header::MAJOR);
            let minor = self.number("SCHILY.devminor", header::MINOR);
            entry.device = major.zip(minor).ok_or_else(|| bad_field("device number"))?;
        }
        Ok(entry)
    }

    fn mtime(&mut self) -> Result<Timestamp> {
        let Some(time) = self.recorded_mtime() else {
            let seconds = self.header.number(header::MTIME).ok_or_else(|| bad_field("mtime"))?;
            return Ok(Timestamp::new(seconds, 0));
        };
        // bsdtar writes a quarter of a second after -2 as "-2.25". It gives itself away by also
        // putting that -2 in the header, one byte short of the field.
        Ok(match self.header.number(header::MTIME.start..header::MTIME.end - 1) {
            Some(whole @ ..0i64)
                if time.nanoseconds() != 0
                    && whole.checked_sub(1) == Some(time.seconds())
                    && self.header.0[header::MTIME].ends_with(b" ") =>
            {
                Timestamp::new(whole, Timestamp::NANOS_PER_SECOND - time.nanoseconds())
            }
            _ => time,
        })
    }

    /// Of a bad value, GNU tar and bsdtar both take the number that it starts with.
    fn recorded_mtime(&mut self) -> Option<Timestamp> {
        let text = self.records.get("mtime")?;
        pax::parse_time(text).or_else(|| {
            let len = text.iter().take_while(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'.'));
            let time = pax::parse_time(&text[..len.count()]);
            let used = if time.is_some() { "the number at its start" } else { "the header's" };
            self.warn(format!("{}; {used} is used", pax::bad("mtime")));
            time
        })
    }

    /// A record's value, which other readers take for a C string.
    fn text(&mut self, key: &str) -> Option<&'a [u8]> {
        let value = self.records.get(key)?;
        let text = until_nul(value);
        if text.len() < value.len() {
            self.warn(format!("the PAX record '{key}' has a zero byte, and is read up to that"));
        }
        Some(text).filter(|text| !text.is_empty())
    }

    /// The name of a user or a group. Before ustar, its field was padding.
    fn name(&mut self, key: &str, field: Field) -> &'a [u8] {
        let in_header = if self.header.has_magic() { self.header.text(field) } else { b"" };
        limits::OWNER_NAME.check_len(self.text(key).unwrap_or(in_header)).unwrap_or_else(|_| {
            self.warn(format!("the {key} is too long for a name; its number is used"));
            b""
        })
    }

    fn id(&mut self, key: &str, field: Field) -> u32 {
        self.number(key, field).unwrap_or_else(|| {
            self.warn(format!("{}; {NOBODY} is used", bad_field(key)));
            NOBODY
        })
    }

    fn number(&mut self, key: &str, field: Field) -> Option<u32> {
        let in_header = self.header.number(field);
        match self.records.number(key) {
            Ok(recorded) => recorded.or(in_header),
            Err(error) => {
                self.warn(format!("{error}, and is ignored"));
                // Writers leave a 0 in the header when the record has the true value.
                in_header.filter(|&number| number != 0)
            }
        }
    }

    fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }
}

pub(super) fn bad_field(name: &str) -> Error {
    Error::invalid(format!("the {name} in a tar header is malformed or out of range"))
}
