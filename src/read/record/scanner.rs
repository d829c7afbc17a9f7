//! From one record to the next, and finding the next after damage (SPEC.md, "Salvage").
//!
//! The content of an archive can be another archive, so a sound frame alone proves nothing. It is
//! believed where it says it is, or where no content could be.

use memchr::memmem;

use super::Place;
use super::input::Input;
use super::protection::RecordFault;
use crate::base::buffer::Buffer;
use crate::codec::block::header::MAX_BLOCK;
use crate::error::{Error, Result};
use crate::format::header::Header;
use crate::format::limits;
use crate::format::record::{Frame, MARKER};

/// How far the expected record is looked for, in case bytes were inserted or deleted.
const NEARBY: u64 = 4096;
const FIRST_CHUNK: usize = 4 << 10;
const LAST_CHUNK: usize = 256 << 10;
/// An endless pipe of something else must not be read for ever.
const LONGEST_SEARCH_IN_A_PIPE: u64 = 1 << 30;

/// Walks the records of an archive.
pub(crate) struct Scanner {
    pub(crate) input: Input,
    /// Where the next record should be.
    pub(crate) place: Place,
    /// No search goes beyond this position.
    pub(crate) limit: u64,
    /// How many payload bytes searches have checked in vain. It is limited, because a hostile
    /// archive could make that work quadratic.
    wasted: u64,
}

/// The result of [`Scanner::next`].
pub(crate) enum Scanned {
    Record(Frame),
    /// A record, and the damage that came before it.
    After(Error, Frame),
    /// No record from this position on.
    Nothing(u64),
}

impl Scanner {
    pub(crate) fn new(input: Input) -> Self {
        Self { input, place: Place::default(), limit: u64::MAX, wasted: 0 }
    }

    /// The sound frame at the current place, if there is one, even with another offset.
    pub(crate) fn frame_here(&mut self) -> Result<Option<Frame>> {
        self.input.frame(self.place)
    }

    /// Moves to the next record that can be believed.
    pub(crate) fn next(&mut self) -> Result<Scanned> {
        let from = self.place;
        let (position, frame) = match self.frame_here()? {
            Some(frame) if frame.offset == from.offset => return Ok(Scanned::Record(frame)),
            Some(frame) => (from.position, frame),
            None => match self.search()? {
                Some(found) => found,
                None => return Ok(Scanned::Nothing(from.position)),
            },
        };
        self.place = Place { position, offset: frame.offset };
        let damage = match from.position {
            _ if position <= from.position => {
                let due = frame.offset;
                format!("the record at offset {position} belongs at {due}; scanning goes on there")
            }
            0 => format!("the header is damaged; scanning found a record at offset {position}"),
            start => format!("offset {start} is damaged; scanning found a record at {position}"),
        };
        Ok(Scanned::After(Error::damaged(damage), frame))
    }

    /// Reads the current record's payload and moves past it. Returns `None` on a [`RecordFault`].
    pub(crate) fn payload<'a>(
        &mut self,
        frame: &Frame,
        buffer: &'a mut Buffer,
    ) -> Result<Option<&'a [u8]>> {
        self.checked_payload(frame, buffer).map(Result::ok)
    }

    /// As [`Self::payload`], for a caller that reports the fault.
    pub(crate) fn checked_payload<'a>(
        &mut self,
        frame: &Frame,
        buffer: &'a mut Buffer,
    ) -> Result<Result<&'a [u8], RecordFault>> {
        let place = self.place.after(Frame::SIZE as u64);
        self.skip(frame);
        let len = match limits::PAYLOAD.check(frame.length.into()) {
            Ok(len) => len as usize,
            // Only a genuine record could show that the archive is over a limit.
            Err(_) if self.input.protection().authenticates() => {
                return Ok(Err(RecordFault::TooLong));
            }
            Err(error) => return Err(error),
        };
        if !self.input.payload(buffer, place, len, frame.payload_crc)? {
            return Ok(Err(RecordFault::Crc));
        }
        let stored = &mut buffer[..len];
        let protection = self.input.protection();
        let is_trusted = protection.trusts_correction(stored.len());
        let outcome = protection.accept(frame, stored)?;
        if (outcome.is_err() || !is_trusted) && self.input.corrections().retract(frame) {
            return Ok(Err(RecordFault::Crc));
        }
        Ok(outcome)
    }

    pub(crate) fn skip(&mut self, frame: &Frame) {
        self.place = self.place.after(frame.record_size());
    }

    fn search(&mut self) -> Result<Option<(u64, Frame)>> {
        let from = self.place.position;
        let limit = match self.input.seekable() {
            Some(_) => self.limit,
            None => from + LONGEST_SEARCH_IN_A_PIPE,
        };
        let mut start = from.saturating_sub(NEARBY).max(self.input.earliest());
        let mut chunk_size = FIRST_CHUNK;
        while start <= limit {
            let chunk = self.input.peek(start, chunk_size + Frame::SIZE - 1)?;
            let is_last = chunk.len() < chunk_size + Frame::SIZE - 1;
            let frame_at = |at: usize| Some((start + at as u64, Frame::decode(&chunk[at..])?));
            let frames: Vec<_> = memmem::find_iter(chunk, &MARKER).filter_map(frame_at).collect();
            for (position, frame) in frames {
                if self.believes(position, &frame)? {
                    return Ok(Some((position, frame)));
                }
            }
            if is_last {
                break;
            }
            (start, chunk_size) = (start + chunk_size as u64, LAST_CHUNK.min(chunk_size * 2));
        }
        Ok(None)
    }

    /// Whether a frame found at `position` is a record of this archive, and not of one stored in
    /// it.
    fn believes(&mut self, position: u64, frame: &Frame) -> Result<bool> {
        let expected = self.place;
        // Every archive has its first two records at the same offsets, so those prove nothing.
        if frame.offset == expected.offset && expected.offset > Header::FORMAT_2_RECORD_SIZE {
            return Ok(position.abs_diff(expected.position) <= NEARBY);
        }
        if position <= expected.position {
            return Ok(false);
        }
        let distance = position - expected.position;
        if frame.offset == position || frame.offset == expected.offset + distance {
            return Ok(true);
        }
        // Stored content is broken by a block header at least this often.
        let length = u64::from(frame.length);
        if length <= MAX_BLOCK as u64
            || length > limits::PAYLOAD.most
            || self.wasted > position + limits::PAYLOAD.most
        {
            return Ok(false);
        }
        let record = self.input.peek(position, frame.record_size() as usize)?;
        let is_whole = record.get(Frame::SIZE..).is_some_and(|payload| frame.holds(payload));
        self.wasted += if is_whole { 0 } else { length };
        Ok(is_whole)
    }
}
