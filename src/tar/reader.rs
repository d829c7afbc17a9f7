//! The members of a tar and their content, one after another.

use std::io::Read;

use super::acl::Ids;
use super::describe::{Description, bad_field};
use super::header::{self, BLOCK, Header, flag, until_nul};
use super::input::Input;
use super::pax::{self, Records};
use super::sparse::Map;
use super::xattrs;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::extent::Span;
use crate::format::limits;
use crate::report::Notice;

/// How far past its end a tar is read. That takes in the padding of any blocking factor, so that
/// a program writing to us sees no broken pipe, and still ends on an endless device.
const MOST_TRAILING: u64 = 64 << 20;
/// No more of a name than this goes into a message.
const LONGEST_SHOWN: usize = 4096;

pub(super) struct Member {
    /// Its names are as the tar has them.
    pub(super) entry: Entry,
    /// What could not be carried over.
    pub(super) notices: Vec<Notice>,
}

pub(super) struct TarReader<R> {
    input: Input<R>,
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
        Self { input: Input::new(source), records, ids, path, map, offset: 0 }
    }

    /// Passes what is left of the current member. `None` at the end of the tar.
    pub(super) fn next_member(&mut self) -> Result<Option<Member>> {
        let left = std::mem::take(&mut self.map).stored_len();
        self.input.skip_padded(left).map_err(|error| in_member(error, &self.path))?;
        self.offset = 0;
        self.records.forget_local();

        let (mut long_name, mut long_link, mut is_promised) = (None, None, false);
        let longest_name = limits::PATH.most as usize + 1;
        while let Some(header) = self.header()? {
            match header.flag() {
                flag::PAX_GLOBAL | flag::GNU_LABEL => {
                    let text = self.extension(&header, pax::MOST_BYTES)?;
                    self.records.add_global(&text)?;
                    continue;
                }
                flag::PAX | flag::PAX_SOLARIS => {
                    let text = self.extension(&header, pax::MOST_BYTES)?;
                    self.records.add_local(&text)?;
                }
                flag::GNU_LONG_NAME => long_name = Some(self.extension(&header, longest_name)?),
                flag::GNU_LONG_LINK => long_link = Some(self.extension(&header, longest_name)?),
                _ => {
                    let [name, link] =
                        [&long_name, &long_link].map(|it| it.as_deref().map(until_nul));
                    let member = self.member(&header, name, link);
                    return member.map(Some).map_err(|error| in_member(error, &self.path));
                }
            }
            is_promised = true;
        }
        if is_promised { Err(self.damaged("it ends where a header is due")) } else { Ok(None) }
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

    /// After the last member: gives the source back, and tells of anything but padding in it.
    pub(super) fn finish(mut self) -> Result<(R, Option<Notice>)> {
        let end = self.input.position();
        let left_out = |what| {
            let message = format!("{what} after the tar's end at byte {end}, and left out");
            Error::new(ErrorKind::Skipped, message)
        };
        let (mut has_data, mut has_member) = (false, false);
        while self.input.position() - end < MOST_TRAILING {
            let bytes = self.input.take_or_end(u64::MAX)?;
            if bytes.is_empty() {
                break;
            }
            has_data |= bytes.iter().any(|&byte| byte != 0);
            let mut blocks = bytes.as_chunks::<BLOCK>().0.iter();
            has_member |= has_data && blocks.any(|&block| Header(block).is_sound());
        }
        let notice = match has_member {
            true => Some(Notice::incomplete(left_out("more members were found"))),
            false => has_data.then(|| Notice::note(left_out("other data was found"))),
        };
        Ok((self.input.into_source(), notice))
    }

    /// `None` after the two blank blocks that end a tar.
    fn header(&mut self) -> Result<Option<Header>> {
        let header = self.input.block()?;
        if header.is_blank() {
            let is_end = self.input.block()?.is_blank();
            return if is_end { Ok(None) } else { Err(self.damaged("a header is blank")) };
        }
        match header.is_sound() {
            true => Ok(Some(header)),
            false if self.input.position() == BLOCK as u64 => Err(Error::invalid("not a tar")),
            false => Err(self.damaged("a header's checksum is wrong")),
        }
    }

    /// The content of a header that is about the members after it.
    fn extension(&mut self, header: &Header, most: usize) -> Result<Vec<u8>> {
        let len: u64 = header.number(header::SIZE).ok_or_else(|| bad_field("size"))?;
        if len > most as u64 {
            let message =
                format!("{len} bytes in an extended tar header, where the limit is {most}");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        self.input.padded(len as usize)
    }

    fn member(
        &mut self,
        header: &Header,
        long_name: Option<&[u8]>,
        long_link: Option<&[u8]>,
    ) -> Result<Member> {
        let description = Description { header, records: &self.records, long_name, long_link };
        self.path = description.path();
        if header.flag() == flag::GNU_CONTINUED || self.records.get("GNU.volume.filename").is_some()
        {
            return Err(Error::invalid("a multi-volume tar cannot be imported"));
        }
        let (mut entry, stored) = (description.entry()?, description.stored_len()?);
        if entry.kind == EntryKind::File {
            let map = Map::read(header, &self.records, &mut self.input, stored)?;
            entry.is_dense = map.is_none();
            self.map = map.unwrap_or_else(|| Map::whole(stored));
            entry.size = limits::FILE.check(self.map.size)?;
        } else {
            self.input.skip_padded(stored)?;
        }
        let losses = xattrs::read(&self.records, &mut self.ids, &mut entry)?;
        let mut notices: Vec<_> = losses.into_iter().map(Notice::incomplete).collect();
        if header.kind().is_none() {
            let flag = header.flag().escape_ascii();
            let message = format!("has the unknown type '{flag}', and was stored as a file");
            notices.push(Notice::note(Error::new(ErrorKind::Metadata, message).at(&self.path[..])));
        }
        Ok(Member { entry, notices })
    }

    fn damaged(&self, why: &str) -> Error {
        let position = self.input.position() - BLOCK as u64;
        Error::invalid(format!("the tar is damaged at byte {position}: {why}"))
    }
}

/// Says which member a fault of the tar is in. The error's own path is left for the tar's name.
fn in_member(error: Error, path: &[u8]) -> Error {
    if error.kind() == ErrorKind::Read {
        return error;
    }
    let path = crate::escape(&path[..path.len().min(LONGEST_SHOWN)]);
    Error::new(error.kind(), format!("{error}, in '{path}'"))
}
