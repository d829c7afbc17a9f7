//! The end of an archive that can be read by offset: its index, its trailer, and what is between.

use std::sync::Arc;

use super::Place;
use super::ending::Ending;
use super::scanner::Scanner;
use super::seekable::Seekable;
use crate::base::buffer::Buffer;
use crate::error::Result;
use crate::format::header::Header;
use crate::format::index::{self, Row};
use crate::format::record::{Frame, Kind};
use crate::format::trailer::Trailer;
use crate::parity;

/// The records from the index on.
pub(crate) struct Tail {
    scanner: Scanner,
    pub(in crate::read) trailer: Trailer,
    trailer_offset: u64,
    pub(in crate::read) version: u16,
    /// With a key or signers: all frames but parity's, once they are known to be the right ones.
    frames: Option<Vec<Frame>>,
}

impl Tail {
    /// Nothing unless a sound trailer ends the archive.
    pub(in crate::read) fn find(seekable: &Arc<Seekable>, version: u16) -> Result<Option<Self>> {
        let mut scanner = Scanner::new(seekable.into());
        let Some(offset) = scanner.input.size()?.checked_sub(Trailer::RECORD_SIZE as u64) else {
            return Ok(None);
        };
        scanner.place = Place::at(offset);
        let expected = (Kind::TRAILER, offset, Trailer::SIZE);
        let frame =
            scanner.frame_here()?.filter(|it| (it.kind, it.offset, it.length as usize) == expected);
        let Some(frame) = frame else { return Ok(None) };
        let trailer = scanner.payload(&frame, &mut Buffer::default())?.map(Trailer::decode);
        let Some(Ok(trailer)) = trailer else { return Ok(None) };
        let tail = Self { scanner, trailer, trailer_offset: offset, version, frames: None };
        if seekable.protection.authenticates() { tail.authenticated() } else { Ok(Some(tail)) }
    }

    /// Nothing if a record was put in, taken out or covered up.
    fn authenticated(mut self) -> Result<Option<Self>> {
        /// More would be terabytes of index. Reading in order needs no such memory.
        const MOST_FRAMES: usize = 1 << 20;
        let protection = Arc::clone(self.scanner.input.protection());
        let (mut frames, mut ending, mut buffer) =
            (Vec::new(), Ending::default(), Buffer::default());
        self.scanner.place = Place::at(self.trailer.index);
        while let Some(frame) = self.next_frame()? {
            ending.add(&frame);
            let mut is_right = protection.allows(&frame)? && frames.len() < MOST_FRAMES;
            if frame.kind == Kind::PARITY {
                self.pass_parity(&frame, &mut buffer)?;
                is_right &= protection.allows_parity(frame.offset..self.scanner.place.offset)?;
            } else if frame.kind == Kind::END && protection.key().is_some() {
                let payload = self.scanner.payload(&frame, &mut buffer)?;
                is_right &= payload.is_some_and(|payload| ending.read(payload).is_ok());
            } else {
                self.scanner.skip(&frame);
            }
            if !is_right {
                return Ok(None);
            }
            frames.extend((frame.kind != Kind::PARITY).then_some(frame));
        }
        if protection.key().is_some() {
            // Whoever reads in order instead finds out what is wrong, and reports it.
            let trailer = ending.reveal(&self.trailer).ok().filter(|_| ending.has_whole_tail());
            let Some(trailer) = trailer else { return Ok(None) };
            self.trailer = trailer;
        }
        let is_whole = self.scanner.place.offset == self.trailer_offset;
        Ok(is_whole.then_some(Self { frames: Some(frames), ..self }))
    }

    /// Calls `visit` with each row of the index, and says whether the index is whole and sound.
    pub(in crate::read) fn read_index(&mut self, mut visit: impl FnMut(Row)) -> Result<bool> {
        let (mut count, mut free_from, start) = (0, Header::RECORD_SIZE, self.trailer.index);
        let mut buffer = Buffer::default();
        self.scanner.place = Place::at(start);
        while let Some(frame) = self.next_frame()? {
            if frame.kind.is_skippable() {
                self.scanner.skip(&frame);
                continue;
            }
            let payload = self.scanner.payload(&frame, &mut buffer)?;
            let payload = payload.filter(|_| frame.kind == Kind::INDEX);
            let Some(Ok((total, rows))) = payload.map(index::decode) else { break };
            for row in rows {
                // Rows that cannot overlap bound the work and the memory by the archive's size.
                let row = row.ok().filter(|row| row.start >= free_from && row.catalog < start);
                let Some(row) = row else { return Ok(false) };
                (count, free_from) = (count + 1, row.catalog + Frame::SIZE as u64);
                visit(row);
            }
            if count >= total {
                return Ok(count == total);
            }
        }
        Ok(false)
    }

    /// Calls `visit` with the payload of each record of `kind`. Says whether none can be missing.
    pub(crate) fn read_records(
        &mut self,
        kind: Kind,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        let (mut buffer, mut is_whole) = (Buffer::default(), true);
        self.scanner.place = Place::at(self.trailer.index);
        while let Some(frame) = self.next_frame()? {
            if frame.kind == kind {
                let payload = self.scanner.payload(&frame, &mut buffer)?;
                is_whole &= payload.map(&mut visit).transpose()?.is_some();
            } else if frame.kind == Kind::PARITY {
                self.pass_parity(&frame, &mut buffer)?;
            } else {
                self.scanner.skip(&frame);
            }
        }
        Ok(is_whole && self.scanner.place.offset == self.trailer_offset)
    }

    /// A run can be megabytes, and its first record tells where it ends.
    fn pass_parity(&mut self, frame: &Frame, buffer: &mut Buffer) -> Result<()> {
        let payload = self.scanner.payload(frame, buffer)?;
        let run_end = payload.and_then(|payload| parity::run_end(frame, payload));
        self.scanner.place = Place::at(run_end.unwrap_or(0).max(frame.end()));
        Ok(())
    }

    fn next_frame(&mut self) -> Result<Option<Frame>> {
        let offset = self.scanner.place.offset;
        if let Some(frames) = &self.frames {
            let next = frames.get(frames.partition_point(|frame| frame.offset < offset)).copied();
            self.scanner.place = Place::at(next.map_or(self.trailer_offset, |frame| frame.offset));
            return Ok(next);
        }
        if offset >= self.trailer_offset {
            return Ok(None);
        }
        let frame = self.scanner.frame_here()?;
        Ok(frame.filter(|frame| frame.offset == offset && frame.end() <= self.trailer_offset))
    }
}
