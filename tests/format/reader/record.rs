//! Section 2: frames and payloads.

use std::collections::VecDeque;
use std::ops::Range;

use super::bytes::Bytes;
use super::header::Version;
use super::limits;
use super::verdict::{Result, newer, require};

pub const MARKER: &[u8] = b"\x89HFA";
pub const FRAME: usize = 25;

pub const HEADER: u8 = 0x01;
pub const CATALOG: u8 = 0x02;
pub const SEGMENT: u8 = 0x03;
pub const INDEX: u8 = 0x04;
pub const TRAILER: u8 = 0x05;
pub const SEGMENT_TABLE: u8 = 0x06;
pub const SUMMARY: u8 = 0x07;
pub const END: u8 = 0x08;
pub const PARITY: u8 = 0x81;
pub const PIECE_MAP: u8 = 0x82;
pub const OMISSIONS: u8 = 0x83;
pub const CHUNK_LIST: u8 = 0x84;
pub const KEY: u8 = 0x85;

#[derive(Clone)]
pub struct Record {
    pub kind: u8,
    pub offset: usize,
    pub frame: Vec<u8>,
    pub payload: Vec<u8>,
}

impl Record {
    pub fn is_skippable(&self) -> bool {
        self.kind >= 0x80
    }

    /// Where the frame and the payload lie in the archive.
    pub fn span(&self) -> Range<usize> {
        self.offset..self.offset + FRAME + self.payload.len()
    }

    pub fn frame_span(&self) -> Range<usize> {
        self.offset..self.offset + FRAME
    }

    pub fn payload_span(&self) -> Range<usize> {
        self.offset + FRAME..self.span().end
    }
}

pub struct Records<'a> {
    /// Decides which kinds are known.
    pub version: Version,
    rest: Bytes<'a>,
    /// Those of an encrypted archive, which stand in for `rest`.
    opened: Option<VecDeque<Record>>,
    taken: Vec<Record>,
}

impl<'a> Records<'a> {
    pub fn new(archive: &'a [u8]) -> Self {
        Records { version: Version::One, rest: Bytes(archive), opened: None, taken: Vec::new() }
    }

    #[cfg(feature = "encryption")]
    pub fn opened(records: Vec<Record>) -> Self {
        Records { opened: Some(records.into()), ..Records::new(&[]) }
    }

    pub fn are_opened(&self) -> bool {
        self.opened.is_some()
    }

    pub fn take(&mut self) -> Result<Record> {
        let record = self.take_of_any_kind()?;
        let last_known = if self.version == Version::One { TRAILER } else { END };
        if !record.is_skippable() && !(HEADER..=last_known).contains(&record.kind) {
            return newer("a record's kind is unknown and not skippable");
        }
        Ok(record)
    }

    fn take_of_any_kind(&mut self) -> Result<Record> {
        if let Some(record) = self.opened.as_mut().and_then(VecDeque::pop_front) {
            self.taken.push(record.clone());
            return Ok(record);
        }
        let offset = self.taken.last().map_or(0, |record| record.span().end);
        let frame = self.bytes(FRAME as u64)?;
        let (fields, frame_crc) = frame.split_at(21);
        require(Bytes(frame_crc).u32()? == crc32fast::hash(fields), "a frame fails its CRC")?;

        let mut fields = Bytes(fields);
        require(fields.take(4)? == MARKER, "a marker is wrong")?;
        let kind = fields.u8()?;
        require(fields.u64()? == offset as u64, "a frame's offset is not its position")?;
        let length = u64::from(fields.u32()?);
        let payload = self.bytes(limits::PAYLOAD.check(length)?)?;
        require(fields.u32()? == crc32fast::hash(payload), "a payload fails its CRC")?;

        let record = Record { kind, offset, frame: frame.to_vec(), payload: payload.to_vec() };
        self.taken.push(record.clone());
        Ok(record)
    }

    pub fn take_unskippable(&mut self) -> Result<Record> {
        loop {
            let record = self.take()?;
            if !record.is_skippable() {
                return Ok(record);
            }
        }
    }

    pub fn finish(self) -> Result<Vec<Record>> {
        let is_over = self.rest.0.is_empty() && self.opened.is_none_or(|rest| rest.is_empty());
        require(is_over, "bytes follow the trailer")?;
        Ok(self.taken)
    }

    fn bytes(&mut self, count: u64) -> Result<&'a [u8]> {
        require(count <= self.rest.0.len() as u64, "the archive is cut short")?;
        self.rest.take(count)
    }
}

/// The records as they are stored, whatever their kinds and their order.
#[cfg(feature = "encryption")]
pub fn split(archive: &[u8]) -> Result<Vec<Record>> {
    let mut records = Records::new(archive);
    while !records.rest.0.is_empty() {
        records.take_of_any_kind()?;
    }
    records.finish()
}
