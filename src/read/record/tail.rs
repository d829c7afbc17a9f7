//! The end of an archive that can be read by offset: its index, its trailer, and what is between.

use std::sync::Arc;

use super::Place;
use super::ending::Ending;
use super::scanner::Scanner;
use super::seekable::Seekable;
use crate::base::buffer::Buffer;
use crate::base::cache::LazyValue;
use crate::error::Result;
use crate::format::header::Header;
use crate::format::index::{self, Row};
use crate::format::record::{Frame, Kind};
use crate::format::trailer::Trailer;
use crate::parity;

/// The most frames that are kept. More would mean terabytes of index, and reading in order needs no
/// such memory.
const MOST_FRAMES: usize = 1 << 20;

/// The records from the index on. Their frames and the index are read once, when first needed.
pub(crate) struct Tail {
    seekable: Arc<Seekable>,
    pub(crate) trailer: Trailer,
    trailer_offset: u64,
    pub(crate) version: u16,
    frames: LazyValue<Arc<Frames>>,
    index: LazyValue<Option<Arc<[Row]>>>,
}

/// The frames of a tail, without those of parity records.
struct Frames {
    list: Vec<Frame>,
    /// Whether the frames lead all the way to the trailer, so that none can be missing.
    is_whole: bool,
    /// Whether the signature, if one is checked, allows all the frames.
    are_allowed: bool,
    ending: Ending,
}

impl Tail {
    /// Reads the trailer. Returns `None` unless a sound one ends the archive.
    pub(crate) fn find(seekable: &Arc<Seekable>, version: u16) -> Result<Option<Self>> {
        let mut scanner = Scanner::new(seekable.into());
        let Some(offset) = scanner.input.size()?.checked_sub(Trailer::RECORD_SIZE as u64) else {
            return Ok(None);
        };
        scanner.place = Place::at(offset);
        let expected = (Kind::TRAILER, offset, Trailer::SIZE);
        let frame = scanner
            .frame_here()?
            .filter(|frame| (frame.kind, frame.offset, frame.length as usize) == expected);
        let Some(frame) = frame else { return Ok(None) };
        let trailer = scanner.payload(&frame, &mut Buffer::default())?.map(Trailer::decode);
        let Some(Ok(trailer)) = trailer else { return Ok(None) };
        let (seekable, frames, index) =
            (Arc::clone(seekable), LazyValue::default(), LazyValue::default());
        let tail = Self { seekable, trailer, trailer_offset: offset, version, frames, index };
        if tail.seekable.protection.authenticates() { tail.authenticated() } else { Ok(Some(tail)) }
    }

    /// Checks the tail against the key or the signature. Returns `None` if a record was inserted,
    /// removed or hidden. Reading the archive in order then finds what is wrong, and reports it.
    fn authenticated(self) -> Result<Option<Self>> {
        let frames = self.frames()?;
        let trailer = match self.seekable.protection.key() {
            Some(_) => {
                frames.ending.reveal(&self.trailer).ok().filter(|_| frames.ending.has_whole_tail())
            }
            None => Some(self.trailer),
        };
        Ok(trailer
            .filter(|_| frames.is_whole && frames.are_allowed)
            .map(|trailer| Self { trailer, ..self }))
    }

    fn frames(&self) -> Result<Arc<Frames>> {
        self.frames.get(|| self.read_frames().map(Arc::new))
    }

    fn read_frames(&self) -> Result<Frames> {
        let (protection, mut scanner) =
            (&self.seekable.protection, self.scanner_at(self.trailer.index));
        let (mut list, mut ending, mut buffer, mut are_allowed) =
            (Vec::new(), Ending::default(), Buffer::default(), true);
        while are_allowed
            && list.len() < MOST_FRAMES
            && let Some(frame) = self.frame_here(&mut scanner)?
        {
            ending.add(&frame);
            are_allowed = protection.allows(&frame)?;
            if frame.kind == Kind::PARITY {
                // A run can be megabytes, and its first record tells where it ends.
                let run_end = scanner
                    .payload(&frame, &mut buffer)?
                    .and_then(|payload| parity::run_end(&frame, payload));
                scanner.place = Place::at(run_end.unwrap_or(0).max(frame.end()));
                are_allowed &= protection.allows_parity(frame.offset..scanner.place.offset)?;
                continue;
            }
            if frame.kind == Kind::END && protection.key().is_some() {
                let payload = scanner.payload(&frame, &mut buffer)?;
                are_allowed &= payload.is_some_and(|payload| ending.read(payload).is_ok());
            } else {
                scanner.skip(&frame);
            }
            list.push(frame);
        }
        Ok(Frames {
            list,
            is_whole: scanner.place.offset == self.trailer_offset,
            are_allowed,
            ending,
        })
    }

    /// The rows of the index. Returns `None` unless it is whole and sound.
    pub(crate) fn index(&self) -> Result<Option<Arc<[Row]>>> {
        self.index.get(|| self.read_index())
    }

    fn read_index(&self) -> Result<Option<Arc<[Row]>>> {
        let (mut all, mut free_from, start) = (Vec::new(), Header::RECORD_SIZE, self.trailer.index);
        let (mut scanner, mut buffer) = (self.scanner_at(start), Buffer::default());
        // Under a key or signers, only the frames that were authenticated count.
        let proved = self.seekable.protection.authenticates().then(|| self.frames()).transpose()?;
        let mut proved = proved.as_ref().map(|frames| frames.list.iter().copied());
        while let Some(frame) = proved
            .as_mut()
            .map_or_else(|| self.frame_here(&mut scanner), |frames| Ok(frames.next()))?
        {
            scanner.place = Place::at(frame.offset);
            if frame.kind.is_skippable() {
                scanner.skip(&frame);
                continue;
            }
            let payload =
                scanner.payload(&frame, &mut buffer)?.filter(|_| frame.kind == Kind::INDEX);
            let Some(Ok((total, rows))) = payload.map(index::decode) else { break };
            for row in rows {
                // Rows that cannot overlap bound the work and the memory by the archive's size.
                let row = row.ok().filter(|row| row.start >= free_from && row.catalog < start);
                let Some(row) = row else { return Ok(None) };
                free_from = row.catalog + Frame::SIZE as u64;
                all.push(row);
            }
            if all.len() as u64 >= total {
                return Ok((all.len() as u64 == total).then(|| all.into()));
            }
        }
        Ok(None)
    }

    /// Calls `visit` with the payload of each record of `kind`. Returns `false` if one may be lost.
    pub(crate) fn read_records(
        &self,
        kind: Kind,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        let (frames, mut buffer) = (self.frames()?, Buffer::default());
        let mut is_whole = frames.is_whole;
        for frame in frames.list.iter().filter(|frame| frame.kind == kind) {
            let payload = self.scanner_at(frame.offset).payload(frame, &mut buffer)?;
            is_whole &= payload.map(&mut visit).transpose()?.is_some();
        }
        Ok(is_whole)
    }

    fn scanner_at(&self, offset: u64) -> Scanner {
        let mut scanner = Scanner::new((&self.seekable).into());
        scanner.place = Place::at(offset);
        scanner
    }

    /// The frame where the scanner is, if it is sound and its record ends before the trailer.
    fn frame_here(&self, scanner: &mut Scanner) -> Result<Option<Frame>> {
        let offset = scanner.place.offset;
        let frame = if offset < self.trailer_offset { scanner.frame_here()? } else { None };
        Ok(frame.filter(|frame| frame.offset == offset && frame.end() <= self.trailer_offset))
    }
}
