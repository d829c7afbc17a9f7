//! The record that seals an encrypted archive's totals and its shape (SPEC.md, "End record").

use super::record::{Frame, Kind};
use super::trailer::Trailer;
use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};

/// The hashes of where the records are, before the first index record and from it on.
#[derive(Default)]
pub(crate) struct FrameHashes {
    body: blake3::Hasher,
    tail: blake3::Hasher,
    is_in_tail: bool,
}

impl FrameHashes {
    /// Adds the next record that stands before the end record.
    pub(crate) fn add(&mut self, frame: &Frame) {
        self.is_in_tail |= frame.kind == Kind::INDEX;
        if !matches!(frame.kind, Kind::PARITY | Kind::HASH_LIST | Kind::SIGNATURE) {
            let hash = if self.is_in_tail { &mut self.tail } else { &mut self.body };
            hash.update(&frame.outline());
        }
    }

    /// The end record of these records, which call for `trailer`.
    pub(crate) fn end(&self, trailer: &Trailer) -> End {
        let Trailer { index, entries, size, .. } = *trailer;
        let (body, tail) = (self.body.finalize().into(), self.tail.finalize().into());
        End { index, entries, size, body, tail }
    }
}

/// The sealed fields of the end record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct End {
    index: u64,
    entries: u64,
    size: u64,
    pub(crate) body: [u8; 32],
    pub(crate) tail: [u8; 32],
}

impl End {
    pub(crate) const SIZE: usize = 88;

    pub(crate) fn encode(&self) -> Vec<u8> {
        let numbers = [self.index, self.entries, self.size].map(u64::to_le_bytes);
        [numbers.as_flattened(), &self.body, &self.tail].concat()
    }

    pub(crate) fn decode(opened: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields::new(opened);
        let (index, entries, size) = (fields.u64()?, fields.u64()?, fields.u64()?);
        let end = Self { index, entries, size, body: fields.array()?, tail: fields.array()? };
        fields.finish().map(|()| end)
    }

    /// What the `stored` trailer stands for, if it belongs to this end record at `offset`.
    pub(crate) fn reveal(&self, offset: u64, stored: &Trailer) -> Option<Trailer> {
        let Self { index, entries, size, .. } = *self;
        let trailer = Trailer { index, entries, size, chain: stored.chain };
        (conceal(&trailer, offset) == *stored).then_some(trailer)
    }
}

/// The trailer as it is stored after the end record at `offset`: without the totals.
pub(crate) fn conceal(trailer: &Trailer, offset: u64) -> Trailer {
    Trailer { entries: offset, size: 0, ..*trailer }
}

/// The fields before the sealed ones.
pub(crate) fn encode_bases(ids: &[[u8; 16]]) -> Vec<u8> {
    let mut bytes = Vec::new();
    bytes.put_varint(ids.len() as u64);
    bytes.extend(ids.as_flattened());
    bytes
}

/// The ids of the bases, from the fields before the sealed ones.
pub(crate) fn decode_bases(clear: &[u8]) -> Result<&[[u8; 16]], Malformed> {
    let mut fields = Fields::new(clear);
    match (fields.number::<usize>()?, fields.rest().as_chunks()) {
        (count, (ids, [])) if count == ids.len() => Ok(ids),
        _ => Err(Malformed("the end record has another length than its bases call for")),
    }
}
