//! Writing a PAX tar: a ustar header for each member, after records for what that cannot hold.

use std::io::{BufWriter, Write};

use super::header::{self, BLOCK, Field, TarHeader, flag, flag_of, padding};
use super::pax::{self, put_record};
use super::sparse::{self, Map};
use super::xattrs;
use crate::base::crc::ZEROS;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, Result};
use crate::format::extent::Span;

const BUFFER: usize = 128 << 10;
/// Tars end on a multiple of this, the record size that readers expect by default.
const RECORD: u64 = 20 * BLOCK as u64;

pub(super) struct TarWriter<W: Write> {
    out: BufWriter<W>,
    /// The latest byte, held back so that a tar that is given up never ends on a whole member.
    held: Option<u8>,
    written: u64,
    /// What is left of the current member's content, and how far that has come.
    map: Map,
    offset: u64,
    /// Long names are marked as bytes even if they are UTF-8, so that no reader converts them.
    pub(super) has_raw_names: bool,
}

impl<W: Write> TarWriter<W> {
    pub(super) fn new(out: W) -> Self {
        Self {
            out: BufWriter::with_capacity(BUFFER, out),
            held: None,
            written: 0,
            map: Map::default(),
            offset: 0,
            has_raw_names: false,
        }
    }

    /// Starts a member, whose content must then match `map`.
    pub(super) fn begin(&mut self, entry: &Entry, map: Map) -> Result<()> {
        let is_sparse = map.stored_len() < map.size;
        let lines = if is_sparse { map.to_lines() } else { Vec::new() };
        let mut head = Head {
            header: TarHeader::new(flag_of(entry.kind)),
            records: Vec::new(),
            is_binary: self.has_raw_names,
        };
        match entry.kind {
            EntryKind::Dir => head.set_path(&[&entry.path[..], b"/"].concat()),
            _ if is_sparse => head.set_sparse_path(&entry.path, map.size),
            _ => head.set_path(&entry.path),
        }
        head.set_number("size", header::SIZE, lines.len() as u64 + map.stored_len());
        head.set_metadata(entry);

        self.write_zeros(padding(self.written))?;
        if head.is_binary {
            let mut first = Vec::new();
            put_record(&mut first, "hdrcharset", "BINARY");
            head.records.splice(..0, first);
        }
        if !head.records.is_empty() {
            let mut header = TarHeader::new(flag::PAX);
            header.set_text(header::NAME, b"PaxHeader");
            header.set_octal(header::MODE, 0o644);
            header.set_octal(header::SIZE, head.records.len() as u64);
            self.write(&header.seal())?;
            self.write(&head.records)?;
            self.write_zeros(padding(self.written))?;
        }
        self.write(&head.header.seal())?;
        self.write(&lines)?;
        (self.map, self.offset) = (map, 0);
        Ok(())
    }

    /// Whether `span` is within the member and, if it is data, clear of its holes.
    pub(super) fn takes(&self, span: Span<'_>) -> bool {
        let end = self.offset.saturating_add(span.len());
        match (span, self.map.regions.front()) {
            (Span::Zeros(_), _) => end <= self.map.size,
            (Span::Data(_), Some(region)) => region.start <= self.offset && end <= region.end,
            (Span::Data(_), None) => false,
        }
    }

    /// The bytes of the current member's content that are still to come.
    pub(super) fn missing(&self) -> u64 {
        self.map.size - self.offset
    }

    /// Adds content that the member [takes](Self::takes).
    pub(super) fn write_span(&mut self, span: Span<'_>) -> Result<()> {
        let end = self.offset + span.len();
        while let Some(region) = self.map.regions.front_mut().filter(|region| region.start < end) {
            let len = region.end.min(end) - region.start;
            region.start += len;
            if region.is_empty() {
                self.map.regions.pop_front();
            }
            match span {
                Span::Data(data) => self.write(data)?,
                Span::Zeros(_) => self.write_zeros(len)?,
            }
        }
        self.offset = end;
        Ok(())
    }

    /// Ends the tar, and returns its size.
    pub(super) fn finish(mut self) -> Result<u64> {
        let end = self.written + padding(self.written) + 2 * BLOCK as u64;
        self.write_zeros(end.next_multiple_of(RECORD) - self.written)?;
        self.out
            .write_all(self.held.as_slice())
            .and_then(|()| self.out.flush())
            .map_err(Error::write)?;
        Ok(self.written)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let Some((&last, rest)) = bytes.split_last() else { return Ok(()) };
        self.written += bytes.len() as u64;
        self.out.write_all(self.held.replace(last).as_slice()).map_err(Error::write)?;
        self.out.write_all(rest).map_err(Error::write)
    }

    fn write_zeros(&mut self, len: u64) -> Result<()> {
        (0..len).step_by(ZEROS.len()).try_for_each(|done| {
            self.write(&ZEROS[..(len - done).min(ZEROS.len() as u64) as usize])
        })
    }
}

/// A member's header and records, while they are filled in.
struct Head {
    header: TarHeader,
    records: Vec<u8>,
    /// A name among the records is not UTF-8.
    is_binary: bool,
}

impl Head {
    /// Names stay in the header where they fit, as there no reader converts their character set.
    fn set_path(&mut self, path: &[u8]) {
        let is_cut = |&slash: &usize| {
            (1..=header::PREFIX.len()).contains(&slash)
                && (1..=header::NAME.len()).contains(&(path.len() - slash - 1))
        };
        match memchr::memchr_iter(b'/', path).find(is_cut) {
            Some(slash) if path.len() > header::NAME.len() => {
                self.header.set_text(header::PREFIX, &path[..slash]);
                self.header.set_text(header::NAME, &path[slash + 1..]);
            }
            _ => self.set_text("path", header::NAME, path),
        }
    }

    /// A reader that knows nothing of holes puts the map and the data under another name.
    fn set_sparse_path(&mut self, path: &[u8], size: u64) {
        let mut stand_in = [b"GNUSparseFile.0/", crate::name::split(path).1].concat();
        stand_in.truncate(header::NAME.len());
        self.header.set_text(header::NAME, &stand_in);
        put_record(&mut self.records, sparse::MAJOR, "1");
        put_record(&mut self.records, sparse::MINOR, "0");
        self.put_name(sparse::NAME, path);
        put_record(&mut self.records, sparse::REAL_SIZE, size.to_string());
    }

    fn set_metadata(&mut self, entry: &Entry) {
        self.header.set_octal(header::MODE, entry.mode.into());
        let seconds = u64::try_from(entry.mtime.seconds());
        let fits = seconds.is_ok_and(|seconds| self.header.set_octal(header::MTIME, seconds));
        if !fits || entry.mtime.nanoseconds() != 0 {
            put_record(&mut self.records, "mtime", pax::format_time(entry.mtime));
        }
        if let Some(owner) = entry.owner() {
            self.set_number("uid", header::UID, owner.uid.into());
            self.set_number("gid", header::GID, owner.gid.into());
            self.set_owner_name("uname", header::USER, &owner.user);
            self.set_owner_name("gname", header::GROUP, &owner.group);
        }
        if let Some(target) = entry.link_target() {
            self.set_text("linkpath", header::LINK, target);
        }
        if let Some((major, minor)) = entry.device() {
            self.header.set_octal_or_binary(header::MAJOR, major);
            self.header.set_octal_or_binary(header::MINOR, minor);
        }
        xattrs::write(entry, &mut self.records);
    }

    fn set_number(&mut self, key: &str, field: Field, value: u64) {
        if !self.header.set_octal(field, value) {
            put_record(&mut self.records, key, value.to_string());
        }
    }

    fn set_text(&mut self, key: &str, field: Field, text: &[u8]) {
        if text.len() > field.len() {
            self.put_name(key, text);
        }
        self.header.set_text(field, text);
    }

    /// The field must end in a zero byte, and the start of a name could be someone else's.
    fn set_owner_name(&mut self, key: &str, field: Field, name: &[u8]) {
        match name.len() < field.len() {
            true => self.header.set_text(field, name),
            false => self.put_name(key, name),
        }
    }

    fn put_name(&mut self, key: &str, name: &[u8]) {
        self.is_binary |= str::from_utf8(name).is_err();
        put_record(&mut self.records, key, name);
    }
}
