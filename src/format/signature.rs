//! Hash lists, and the signature over them (SPEC.md, "Signatures").

use std::ops::Range;

use super::record::{Frame, Kind};
use super::trailer::Trailer;
use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};

const LABEL: &[u8; 16] = b"hfa signature 1\n";
const LONGEST_SIGNATURE: usize = 16 << 10;
pub(crate) const MOST_ROWS: usize = 4096;

/// What vouches for one record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Row {
    pub(crate) kind: Kind,
    pub(crate) offset: u64,
    pub(crate) length: u32,
    pub(crate) hash: blake3::Hash,
}

impl Row {
    pub(crate) const SIZE: usize = 45;

    pub(crate) fn new(frame: &Frame, stored: &[u8]) -> Self {
        let Frame { kind, offset, length, .. } = *frame;
        Self { kind, offset, length, hash: blake3::hash(stored) }
    }

    /// Where its record ends.
    pub(crate) fn end(&self) -> u64 {
        self.offset.saturating_add(Frame::SIZE as u64 + u64::from(self.length))
    }

    pub(crate) fn describes(&self, frame: &Frame) -> bool {
        (self.kind, self.offset, self.length) == (frame.kind, frame.offset, frame.length)
    }
}

pub(crate) fn encode_rows(rows: &[Row]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(rows.len() * Row::SIZE);
    for &Row { kind, offset, length, hash } in rows {
        bytes.extend(Frame { kind, offset, length, payload_crc: 0 }.outline());
        bytes.extend(hash.as_bytes());
    }
    bytes
}

/// At least one row, each of a record that lies `within` and after the one before.
pub(crate) fn decode_rows(bytes: &[u8], mut within: Range<u64>) -> Result<Vec<Row>, Malformed> {
    let (mut fields, mut rows) = (Fields::new(bytes), Vec::new());
    while rows.is_empty() || !fields.rest().is_empty() {
        let (kind, offset, length) = (Kind(fields.u8()?), fields.u64()?, fields.u32()?);
        let row = Row { kind, offset, length, hash: fields.array()?.into() };
        if row.offset < within.start || row.end() > within.end {
            return Err(Malformed("the signed records overlap"));
        }
        within.start = row.end();
        rows.push(row);
    }
    Ok(rows)
}

/// What is signed.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Statement {
    /// Of the signature record.
    pub(crate) offset: u64,
    /// As it is stored.
    pub(crate) trailer: Trailer,
    pub(crate) lists: Vec<Row>,
}

impl Statement {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let (offset, lists) = (self.offset.to_le_bytes(), encode_rows(&self.lists));
        [&LABEL[..], &offset, &self.trailer.encode(), &lists].concat()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields::new(bytes);
        if fields.array()? != *LABEL {
            return Err(Malformed("what is signed is no statement of this format"));
        }
        let (offset, trailer) = (fields.u64()?, Trailer::decode(fields.bytes(Trailer::SIZE)?)?);
        let lists = decode_rows(fields.rest(), 0..offset)?;
        let is_list =
            |row: &Row| row.kind == Kind::HASH_LIST && row.length as usize <= MOST_ROWS * Row::SIZE;
        if !lists.iter().all(is_list) {
            return Err(Malformed("the statement names what is no hash list"));
        }
        Ok(Self { offset, trailer, lists })
    }
}

/// The payload of the signature record.
pub(crate) fn join(statement: &[u8], signature: &[u8]) -> Vec<u8> {
    let mut payload = Vec::new();
    payload.put_string(statement);
    payload.extend(signature);
    payload
}

/// The statement and its signature.
pub(crate) fn split(payload: &[u8]) -> Result<(&[u8], &[u8]), Malformed> {
    let mut fields = Fields::new(payload);
    let statement = fields.string()?;
    if fields.rest().len() > LONGEST_SIGNATURE {
        return Err(Malformed("the signature is too long"));
    }
    Ok((statement, fields.rest()))
}
