//! Holding an encrypted archive's records against its end record (SPEC.md, "End record").

use crate::error::{Error, Result};
use crate::format::end::{self, End, FrameHashes};
use crate::format::record::{Frame, Kind};
use crate::format::summary::Summary;
use crate::format::trailer::Trailer;

/// Checks an encrypted archive's records against its end record and its trailer.
#[derive(Default)]
pub(crate) struct Ending {
    frame_hashes: FrameHashes,
    offset: Option<u64>,
    end: Option<End>,
    is_out_of_order: bool,
}

impl Ending {
    /// Counts the next record.
    pub(crate) fn add(&mut self, frame: &Frame) {
        match (frame.kind, self.offset) {
            (Kind::END, None) => self.offset = Some(frame.offset),
            (_, None) => self.frame_hashes.add(frame),
            (Kind::PARITY | Kind::HASH_LIST | Kind::SIGNATURE | Kind::TRAILER, _) => {}
            _ => self.is_out_of_order = true,
        }
    }

    /// Reads the decrypted payload of the end record.
    pub(crate) fn read(&mut self, payload: &[u8]) -> Result<()> {
        let (clear, opened) = payload.split_at(payload.len().saturating_sub(End::SIZE));
        end::decode_bases(clear)?;
        self.end = Some(End::decode(opened)?);
        Ok(())
    }

    /// As [`Self::read`], and checks the bases against the `summary`'s, unless that was lost. Whoever
    /// prunes without the key goes by the end record alone.
    pub(crate) fn read_after(&mut self, summary: Option<&Summary>, payload: &[u8]) -> Result<()> {
        self.read(payload)?;
        let ids = end::decode_bases(&payload[..payload.len() - End::SIZE])?;
        if summary.is_some_and(|summary| !summary.bases.iter().map(|base| &base.id.0).eq(ids)) {
            return Err(Error::damaged("the end record names other bases than the summary"));
        }
        Ok(())
    }

    /// Returns the `stored` trailer with its true totals, which the end record holds.
    pub(crate) fn reveal(&self, stored: &Trailer) -> Result<Trailer> {
        let Some((end, offset)) = self.end.zip(self.offset) else {
            return Err(Error::damaged("the end record is missing"));
        };
        let trailer = end.reveal(offset, stored);
        trailer.ok_or_else(|| Error::damaged("the trailer does not match the end record"))
    }

    /// Whether the records from the index on are those that were written.
    pub(super) fn has_whole_tail(&self) -> bool {
        let due = self.frame_hashes.end(&Trailer::default());
        !self.is_out_of_order && self.end.is_some_and(|end| end.tail == due.tail)
    }

    /// Whether all records are those that were written.
    pub(crate) fn is_whole(&self) -> bool {
        let due = self.frame_hashes.end(&Trailer::default());
        self.has_whole_tail() && self.end.is_some_and(|end| end.body == due.body)
    }

    /// Whether `stored` is the concealed form of the expected trailer `due`. This needs no key.
    pub(crate) fn matches(&self, stored: &Trailer, due: &Trailer) -> bool {
        !self.is_out_of_order && self.offset.is_some_and(|at| end::conceal(due, at) == *stored)
    }
}
