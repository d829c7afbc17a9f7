//! The end of an archive that can be read by offset: its index, its trailer, and what is between.

use std::sync::Arc;

use super::Place;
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
pub(in crate::read) struct Tail {
    scanner: Scanner,
    pub(in crate::read) trailer: Trailer,
    trailer_offset: u64,
    pub(in crate::read) version: u16,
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
        let trailer = trailer.and_then(Result::ok);
        Ok(trailer.map(|trailer| Self { scanner, trailer, trailer_offset: offset, version }))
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
    pub(in crate::read) fn read_records(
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
                // A run can be megabytes, and its first record tells where it ends.
                let payload = self.scanner.payload(&frame, &mut buffer)?;
                let run_end = payload.and_then(|payload| parity::run_end(&frame, payload));
                self.scanner.place = Place::at(run_end.unwrap_or(0).max(frame.end()));
            } else {
                self.scanner.skip(&frame);
            }
        }
        Ok(is_whole && self.scanner.place.offset == self.trailer_offset)
    }

    fn next_frame(&mut self) -> Result<Option<Frame>> {
        let offset = self.scanner.place.offset;
        if offset >= self.trailer_offset {
            return Ok(None);
        }
        let frame = self.scanner.frame_here()?;
        Ok(frame.filter(|frame| frame.offset == offset && frame.end() <= self.trailer_offset))
    }
}
