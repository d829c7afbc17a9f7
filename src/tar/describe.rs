//! From what a tar says before a member's content to an entry.

use super::header::{self, Field, Header};
use super::pax::{self, Records};
use super::sparse;
use crate::entry::{Entry, EntryKind, Owner, Timestamp};
use crate::error::{Error, Result};

/// A member's header, and all that came before it to take the place of its fields.
pub(super) struct Description<'a> {
    pub(super) header: &'a Header,
    pub(super) records: &'a Records,
    pub(super) long_name: Option<&'a [u8]>,
    pub(super) long_link: Option<&'a [u8]>,
}

impl Description<'_> {
    pub(super) fn path(&self) -> Vec<u8> {
        let long = self.records.get(sparse::NAME).or(self.records.get("path")).or(self.long_name);
        long.map_or_else(|| self.header.path(), Vec::from)
    }

    /// The bytes that follow the header. Links, folders and devices have none, whatever they say.
    pub(super) fn stored_len(&self) -> Result<u64> {
        match self.header.flag() {
            b'1'..=b'6' => Ok(0),
            _ => self.number("size", header::SIZE),
        }
    }

    /// The entry, without its size and attributes.
    pub(super) fn entry(&self) -> Result<Entry> {
        let path = self.path();
        let kind = match self.header.kind() {
            // The oldest tars have no type for a folder.
            Some(EntryKind::File) if path.ends_with(b"/") => EntryKind::Dir,
            kind => kind.unwrap_or(EntryKind::File),
        };
        let owner = Owner::new(self.number("uid", header::UID)?, self.number("gid", header::GID)?)
            .with_names(self.text("uname", header::USER), self.text("gname", header::GROUP));
        let mode = self.header.number(header::MODE).ok_or_else(|| bad_field("mode"))?;
        let mut entry =
            Entry::new(kind, path).with_mode(mode).with_mtime(self.mtime()?).with_owner(owner);
        if kind.is_link() {
            let long = self.records.get("linkpath").or(self.long_link);
            entry.target = long.unwrap_or(self.header.text(header::LINK)).into();
        }
        if kind.is_device() {
            entry.device.0 = self.number("SCHILY.devmajor", header::MAJOR)?;
            entry.device.1 = self.number("SCHILY.devminor", header::MINOR)?;
        }
        Ok(entry)
    }

    fn mtime(&self) -> Result<Timestamp> {
        let Some(text) = self.records.get("mtime") else {
            let seconds = self.header.number(header::MTIME).ok_or_else(|| bad_field("mtime"))?;
            return Ok(Timestamp::new(seconds, 0));
        };
        let time = pax::parse_time(text).ok_or_else(|| pax::bad("mtime"))?;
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

    fn text(&self, key: &str, field: Field) -> &[u8] {
        self.records.get(key).unwrap_or(self.header.text(field))
    }

    fn number<T: TryFrom<u64> + TryFrom<i128>>(&self, key: &str, field: Field) -> Result<T> {
        let number = self.records.number(key)?.or_else(|| self.header.number(field));
        number.ok_or_else(|| bad_field(key.trim_start_matches("SCHILY.")))
    }
}

pub(super) fn bad_field(name: &str) -> Error {
    Error::invalid(format!("the {name} in a tar header is malformed or out of range"))
}
