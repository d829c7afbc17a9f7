//! A segment's payload, which a worker reads and checks for itself.

use std::sync::Arc;

use super::Place;
use super::corrections::{Bit, Corrections};
use super::input::{self, Input};
use super::scanner::Scanner;
use super::seekable::Seekable;
use crate::base::bits::BIT_SLACK;
use crate::base::buffer::{Loan, Spares};
use crate::error::Result;
use crate::format::record::{Frame, Kind};

/// Where a segment's payload is.
#[derive(Clone, Copy)]
pub(in crate::read) struct SegmentPlace {
    place: Place,
    len: usize,
    /// Unless it is damaged.
    pub(in crate::read) frame: Option<Frame>,
}

/// A segment on its way to a worker.
pub(in crate::read) struct Segment {
    at: SegmentPlace,
    bytes: SegmentBytes,
    corrections: Corrections,
}

enum SegmentBytes {
    /// From a pipe, and whether it had them all.
    Read(Loan, bool),
    In(Arc<Seekable>),
}

/// A segment's blocks, followed by the zeros that the decoder may look at.
pub(in crate::read) struct Payload {
    pub(in crate::read) bytes: Loan,
    place: Place,
    is_sound: bool,
    correction: Option<(Bit, Corrections)>,
}

impl Scanner {
    /// Moves past the segment of `len` packed bytes that must come next. Its catalog says how long
    /// it is, so it can be used even if its frame is damaged. Nothing if another record is there.
    pub(in crate::read) fn pass_segment(&mut self, len: usize) -> Result<Option<SegmentPlace>> {
        let (frame, expected) = (self.frame_here()?, (Kind::SEGMENT, self.place.offset, len));
        if frame.is_some_and(|it| (it.kind, it.offset, it.length as usize) != expected) {
            return Ok(None);
        }
        let place = self.place.after(Frame::SIZE as u64);
        self.place = place.after(len as u64);
        Ok(Some(SegmentPlace { place, len, frame }))
    }

    /// The segment that was just passed. That of a pipe must be read now.
    pub(in crate::read) fn segment(
        &mut self,
        at: SegmentPlace,
        spares: &Spares,
    ) -> Result<Segment> {
        let bytes = match &mut self.input {
            Input::Seekable(seekable, _) => SegmentBytes::In(Arc::clone(seekable)),
            Input::Stream(stream, _) => {
                let mut bytes = spares.take();
                let room = &mut bytes.scratch(at.len + BIT_SLACK)[..at.len];
                let is_whole = input::take(stream, room, at.place)?;
                SegmentBytes::Read(bytes, is_whole)
            }
        };
        Ok(Segment { at, bytes, corrections: self.input.corrections().clone() })
    }
}

impl Segment {
    pub(in crate::read) fn load(self, spares: &Spares) -> Result<Payload> {
        let SegmentPlace { place, len, frame } = self.at;
        let crc = frame.map(|frame| frame.payload_crc);
        let holds = |bytes: &[u8]| crc.is_none_or(|crc| crc32fast::hash(bytes) == crc);
        let (is_sound, mut bytes) = match self.bytes {
            SegmentBytes::Read(bytes, is_whole) => (is_whole && holds(&bytes[..len]), bytes),
            SegmentBytes::In(seekable) => {
                let mut bytes = spares.take();
                let room = &mut bytes.scratch(len + BIT_SLACK)[..len];
                (seekable.fetch(room, place, holds)?, bytes)
            }
        };
        bytes[len..len + BIT_SLACK].fill(0);
        let correct = |crc| self.corrections.correct(&mut bytes[..len], place.offset, crc);
        let bit = crc.filter(|_| !is_sound).and_then(correct);
        let is_sound = is_sound || bit.is_some();
        Ok(Payload { bytes, place, is_sound, correction: bit.map(|bit| (bit, self.corrections)) })
    }
}

impl Payload {
    /// Switches between the bytes as they were found and as they were corrected. Says whether
    /// there is a correction.
    pub(in crate::read) fn toggle_correction(&mut self) -> bool {
        let Some((bit, corrections)) = &self.correction else { return false };
        self.is_sound = !self.is_sound;
        corrections.toggle(&mut self.bytes, self.place.offset, *bit, self.is_sound);
        true
    }

    /// The segment's position, if it fails its CRC.
    pub(in crate::read) fn damaged_at(&self) -> Option<u64> {
        (!self.is_sound).then_some(self.place.position)
    }
}
