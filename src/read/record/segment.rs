//! A segment's payload, which a worker reads and checks for itself.

use std::ops::Range;
use std::sync::Arc;

use super::Place;
use super::corrections::{Bit, Corrections};
use super::input::{self, Input, ON_TRUST};
use super::protection::{Protection, RecordFault};
use super::scanner::Scanner;
use super::seekable::Seekable;
use crate::base::bits::BIT_SLACK;
use crate::base::buffer::{BufferPool, PooledBuffer};
use crate::error::Result;
use crate::format::record::{Frame, Kind};

/// Where a segment's payload is.
#[derive(Clone, Copy)]
pub(crate) struct SegmentPlace {
    place: Place,
    /// The length of its blocks. `stored_len` is their length in the archive, with any tags.
    len: usize,
    stored_len: usize,
    /// The segment's frame, or `None` if that is damaged.
    pub(crate) frame: Option<Frame>,
}

/// A segment on its way to a worker.
pub(crate) struct UnreadSegment {
    at: SegmentPlace,
    bytes: SegmentBytes,
    corrections: Corrections,
    protection: Arc<Protection>,
}

/// Where an [`UnreadSegment`] gets its bytes from.
enum SegmentBytes {
    /// The bytes that were read from a pipe, and how many they are.
    Read(PooledBuffer, usize),
    In(Arc<Seekable>),
}

/// A segment's blocks, followed by the zeros that the decoder may look at.
pub(crate) struct Payload {
    pub(crate) bytes: PooledBuffer,
    /// The length of the blocks. It is less than the catalog says if the archive ends long before.
    len: usize,
    place: Place,
    fault: Option<RecordFault>,
    /// The parts that fail their tags or the signature, in order.
    unproved: Vec<Range<usize>>,
    correction: Option<(Bit, Corrections)>,
}

impl Scanner {
    /// Moves past the segment of `len` packed bytes that must come next. Its catalog gives its
    /// length, so it can be used even if its frame is damaged. Returns `None` if another record is
    /// there.
    pub(crate) fn pass_segment(&mut self, len: usize) -> Result<Option<SegmentPlace>> {
        let stored_len = self.input.protection().stored_len(len);
        let (frame, expected) =
            (self.frame_here()?, (Kind::SEGMENT, self.place.offset, stored_len));
        if frame.is_some_and(|frame| (frame.kind, frame.offset, frame.length as usize) != expected)
        {
            return Ok(None);
        }
        let place = self.place.after(Frame::SIZE as u64);
        self.place = place.after(stored_len as u64);
        Ok(Some(SegmentPlace { place, len, stored_len, frame }))
    }

    /// Prepares the segment that was just passed for a worker. From a pipe, its bytes are read now.
    pub(crate) fn segment(
        &mut self,
        at: SegmentPlace,
        payloads: &BufferPool,
    ) -> Result<UnreadSegment> {
        let bytes = match &mut self.input {
            Input::Seekable(seekable, _) => SegmentBytes::In(Arc::clone(seekable)),
            Input::Stream(stream, ..) => {
                let mut bytes = payloads.take();
                let count = input::take(stream, &mut bytes, at.place, at.stored_len)?;
                SegmentBytes::Read(bytes, count)
            }
        };
        let protection = Arc::clone(self.input.protection());
        Ok(UnreadSegment { at, bytes, corrections: self.input.corrections().clone(), protection })
    }
}

impl UnreadSegment {
    pub(crate) fn load(self, payloads: &BufferPool) -> Result<Payload> {
        let SegmentPlace { place, stored_len, frame, .. } = self.at;
        let available = match &self.bytes {
            SegmentBytes::Read(_, count) => *count,
            SegmentBytes::In(_) if stored_len <= ON_TRUST => stored_len,
            SegmentBytes::In(seekable) => seekable.available(place, stored_len)?,
        };
        // Zeros stand in for what is missing, but only for a little of it.
        let blocks_len = self.at.len.min(available + ON_TRUST);
        let len = self.protection.stored_len(blocks_len);
        let crc = frame.map(|frame| frame.payload_crc);
        let holds = |bytes: &[u8]| crc.is_none_or(|crc| crc32fast::hash(bytes) == crc);
        let (is_sound, mut bytes) = match self.bytes {
            SegmentBytes::Read(mut bytes, count) => {
                bytes.ensure(len + BIT_SLACK)[count..].fill(0);
                (count == len && holds(&bytes[..len]), bytes)
            }
            SegmentBytes::In(seekable) => {
                let mut bytes = payloads.take();
                let room = &mut bytes.scratch(len + BIT_SLACK)[..len];
                (seekable.fetch(room, place, holds)?, bytes)
            }
        };
        let correct = |crc| self.corrections.correct(&mut bytes[..len], place.offset, crc);
        let bit = crc.filter(|_| !is_sound && len == stored_len).and_then(correct);
        let fault = (!is_sound && bit.is_none()).then_some(RecordFault::Crc);
        let correction = bit.map(|bit| (bit, self.corrections));
        let mut payload =
            Payload { bytes, len: blocks_len, place, fault, unproved: Vec::new(), correction };
        if self.protection.authenticates() {
            payload.authenticate(&self.protection, len)?;
        }
        payload.bytes[blocks_len..][..BIT_SLACK].fill(0);
        Ok(payload)
    }
}

impl Payload {
    /// The blocks, as far as the archive has them.
    pub(crate) fn blocks(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    /// Checks the first `len` bytes against the signature, and decrypts them in place.
    fn authenticate(&mut self, protection: &Protection, len: usize) -> Result<()> {
        // The catalog has said which record this must be. Its own frame has no say.
        let offset = self.place.offset - Frame::SIZE as u64;
        let frame = Frame { kind: Kind::SEGMENT, offset, length: len as u32, payload_crc: 0 };
        if self.correction.is_some() {
            if protection.accept(&frame, &mut self.bytes[..len].to_vec())?.is_err() {
                self.toggle_correction();
            }
            self.correction = None;
        }
        let stored = &mut self.bytes[..len];
        if !protection.proves(&frame, stored)? {
            stored.fill(0);
            self.unproved.push(0..len);
            self.fault.get_or_insert(RecordFault::Unproved);
        } else if let Some(key) = protection.key() {
            self.unproved = key.record_key(Kind::SEGMENT, offset).open(stored, &[]);
            self.fault = self.fault.or(self.unproved.first().map(|_| RecordFault::Tag));
        }
        Ok(())
    }

    /// Whether no byte in `range` fails its tag or the signature.
    pub(crate) fn is_proved(&self, range: Range<usize>) -> bool {
        let first = self.unproved.partition_point(|part| part.end <= range.start);
        self.unproved.get(first).is_none_or(|part| part.start >= range.end)
    }

    /// Switches between the bytes as they were found and as they were corrected. Says whether
    /// there is a correction.
    pub(crate) fn toggle_correction(&mut self) -> bool {
        let Some((bit, corrections)) = &self.correction else { return false };
        self.fault = self.fault.xor(Some(RecordFault::Crc));
        corrections.toggle(&mut self.bytes, self.place.offset, *bit, self.fault.is_none());
        true
    }

    /// The segment's position and what is wrong with it, if anything is.
    pub(crate) fn damage(&self) -> Option<(u64, RecordFault)> {
        self.fault.map(|fault| (self.place.position, fault))
    }
}
