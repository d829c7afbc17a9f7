//! The members of a tar and their content, one after another.

use std::io::Read;

use super::acl::Ids;
use super::describe::{TarMetadata, bad_field};
use super::header::{self, BLOCK, TarHeader, flag, until_nul};
use super::input::{TarInput, cut_short};
use super::pax::{self, Records};
use super::sparse::Map;
use super::{ending, solaris, xattrs};
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::extent::Span;
use crate::format::limits;
use crate::report::Notice;

/// In a later volume of a PAX tar, the file whose rest the first member is.
const CONTINUED_FILE: &str = "GNU.volume.filename";
/// No more of a name than this goes into a message.
const LONGEST_SHOWN: usize = 4096;

/// One file, folder or link of a tar.
pub(super) struct Member {
    /// Its names are as the tar has them. A hard link has a size if it comes with data.
    pub(super) entry: Entry,
    /// What was odd, or could not be carried over.
    pub(super) notices: Vec<Notice>,
    /// It is only the rest of a file that began in an earlier volume.
    pub(super) is_continued: bool,
}

/// Reads a tar in one pass.
pub(super) struct TarReader<R> {
    input: TarInput<R>,
    records: Records,
    ids: Ids,
    /// The current member's name, for messages.
    path: Vec<u8>,
    /// What is left of its content, and how far that has come.
    map: Map,
    offset: u64,
}

impl<R: Read> TarReader<R> {
    pub(super) fn new(source: R) -> Self {
        let (records, ids, path, map) = Default::default();
        Self { input: TarInput::new(source), records, ids, path, map, offset: 0 }
    }

    /// Passes what is left of the current member. `None` at the end of the tar.
    pub(super) fn next_member(&mut self) -> Result<Option<Member>> {
        let left = std::mem::take(&mut self.map).stored_len();
        self.input.skip_padded(left).map_err(|error| in_member(error, &self.path))?;
        self.offset = 0;
        self.records.forget_local();

        let (mut long_name, mut long_link, mut acl, mut is_promised) = (None, None, None, false);
        let longest_name = limits::PATH.most as usize + 1;
        while let Some(header) = self.header()? {
            match header.flag() {
                flag::GNU_LABEL => {
                    self.input.skip_padded(size_of_content(&header)?)?;
                    self.records.forget_local();
                    (long_name, is_promised) = (None, false);
                    continue;
                }
                flag::PAX_GLOBAL => {
                    let text = self.extension(&header, pax::MOST_BYTES)?;
                    self.records.add_global(&text)?;
                    continue;
                }
                flag::PAX | flag::PAX_SOLARIS => {
                    let text = self.extension(&header, pax::MOST_BYTES)?;
                    // Of several in a row, the last counts, as with long names.
                    self.records.forget_local();
                    self.records.add_local(&text)?;
                }
                flag::SOLARIS_ACL if solaris::is_acl(self.input.peek()?) => {
                    acl = Some(solaris::acl_records(&self.extension(&header, pax::MOST_BYTES)?));
                }
                flag::GNU_LONG_NAME => long_name = Some(self.extension(&header, longest_name)?),
                flag::GNU_LONG_LINK => long_link = Some(self.extension(&header, longest_name)?),
                _ => {
                    self.records.add_local(&acl.unwrap_or_default())?;
                    let [name, link] =
                        [&long_name, &long_link].map(|it| it.as_deref().map(until_nul));
                    let member = self.member(&header, name, link);
                    return member.map(Some).map_err(|error| in_member(error, &self.path));
                }
            }
            is_promised = true;
        }
        match self.input.peek()?.len() {
            _ if !is_promised && self.input.position() > 0 => Ok(None),
            ..BLOCK => Err(cut_short(self.input.position())),
            _ if is_promised => Err(damaged(self.input.position(), "a header is blank")),
            _ => Ok(None),
        }
    }

    /// The next stretch of the current member's content.
    pub(super) fn next_span(&mut self) -> Result<Option<Span<'_>>> {
        let span = match self.map.regions.front_mut() {
            None if self.offset == self.map.size => return Ok(None),
            None => Span::Zeros(self.map.size - self.offset),
            Some(region) if self.offset < region.start => Span::Zeros(region.start - self.offset),
            Some(region) => {
                let data = self.input.take(region.end - region.start);
                let data = data.map_err(|error| in_member(error, &self.path))?;
                region.start += data.len() as u64;
                if region.is_empty() {
                    self.map.regions.pop_front();
                }
                Span::Data(data)
            }
        };
        self.offset += span.len();
        Ok(Some(span))
    }

    /// After the last member: gives the source back, and tells of anything but a proper end.
    pub(super) fn finish(mut self) -> Result<(R, Option<Notice>)> {
        let notice = ending::check(&mut self.input)?;
        Ok((self.input.into_source(), notice))
    }

    /// `None` where the input is blank or has ended.
    fn header(&mut self) -> Result<Option<TarHeader>> {
        let position = self.input.position();
        if self.input.peek()?.iter().all(|&byte| byte == 0) {
            return Ok(None);
        }
        match self.input.block()? {
            header if header.is_sound() => Ok(Some(header)),
            _ if position == 0 => Err(Error::invalid("not a tar")),
            _ => Err(damaged(position, "a header's checksum is wrong")),
        }
    }

    /// The content of a header that is about the members after it.
    fn extension(&mut self, header: &TarHeader, most: usize) -> Result<Vec<u8>> {
        let len = size_of_content(header)?;
        if len > most as u64 {
            let message =
                format!("{len} bytes in an extended tar header, where the limit is {most}");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        self.input.padded(len as usize)
    }

    fn member(
        &mut self,
        header: &TarHeader,
        long_name: Option<&[u8]>,
        long_link: Option<&[u8]>,
    ) -> Result<Member> {
        let (records, warnings) = (&self.records, Vec::new());
        let mut description = TarMetadata { header, records, long_name, long_link, warnings };
        self.path = description.path();
        let mut entry = description.entry(self.path.clone())?;
        let stored = stored_len(&description, entry.kind, &mut self.input)?;
        let about = |message: String| Error::new(ErrorKind::Metadata, message).at(&self.path[..]);
        let mut notices =
            Vec::from_iter(description.warnings.into_iter().map(about).map(Notice::note));

        let is_continued =
            header.flag() == flag::GNU_CONTINUED || self.records.get(CONTINUED_FILE).is_some();
        if is_continued {
            entry.path = self.records.get(CONTINUED_FILE).map_or(entry.path, Vec::from);
            self.records.forget_global(CONTINUED_FILE);
            self.input.skip_padded(stored)?;
        } else if !matches!(entry.kind, EntryKind::File | EntryKind::Hardlink) {
            self.input.skip_padded(stored)?;
            if stored > 0 && header.flag() != flag::GNU_LISTED_DIR {
                let loss = format!("is not a file, so the {stored} bytes after it were left out");
                notices.push(super::loss(about(loss)));
            }
        } else if entry.kind == EntryKind::File || stored > 0 {
            let map = Map::read(header, &self.records, &mut self.input, stored)?;
            entry.is_dense = map.is_none();
            self.map = map.unwrap_or_else(|| Map::whole(stored));
            entry.size = limits::FILE.check(self.map.size)?;
        }
        let losses = xattrs::read(&self.records, &mut self.ids, &mut entry);
        notices.extend(losses.into_iter().map(super::loss));
        Ok(Member { entry, notices, is_continued })
    }
}

/// The bytes that really follow a member's header. Old writers give a size to what has no data.
fn stored_len(
    it: &TarMetadata<'_>,
    kind: EntryKind,
    input: &mut TarInput<impl Read>,
) -> Result<u64> {
    let is_followed_by_data = |input: &mut TarInput<_>| {
        let next = input.peek()?.try_into().map(TarHeader);
        Ok::<_, Error>(next.is_ok_and(|next| !next.is_blank() && !next.is_sound()))
    };
    let has_data = match (kind, it.header.flag()) {
        (EntryKind::File, _) | (_, flag::GNU_LISTED_DIR) => true,
        // PAX allows it data and ustar does not, and their headers look the same.
        (EntryKind::Hardlink, _) => {
            it.records.get("size").is_some() || it.header.is_posix() && is_followed_by_data(input)?
        }
        _ => is_followed_by_data(input)?,
    };
    if has_data { it.size() } else { Ok(0) }
}

fn size_of_content(header: &TarHeader) -> Result<u64> {
    header.number(header::SIZE).ok_or_else(|| bad_field("size"))
}

fn damaged(position: u64, why: &str) -> Error {
    Error::invalid(format!("the tar is damaged at byte {position}: {why}"))
}

/// Says which member a fault of the tar is in. The error's own path is left for the tar's name.
fn in_member(error: Error, path: &[u8]) -> Error {
    if error.kind() == ErrorKind::Read {
        return error;
    }
    let path = crate::escape(&path[..path.len().min(LONGEST_SHOWN)]);
    Error::new(error.kind(), format!("{error}, in '{path}'"))
}
