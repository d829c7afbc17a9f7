//! The fine hashes that only a manifest has (SPEC.md, "Grain lists").

use super::source::{Digest, Source, SourceReader, SourceWriter};
use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};
use crate::error::Result;

/// The length of a grain, but for the last of a span.
pub(crate) const GRAIN: usize = 1024;
/// What a grain takes in a record.
pub(crate) const GRAIN_COST: u64 = (size_of::<Sum>() + size_of::<Digest>()) as u64;
/// The writer starts another record after this much.
const RECORD_TARGET: usize = 1 << 20;

/// A checksum that can be rolled along data. It only says where a digest is worth making.
pub(crate) type Sum = [u8; 3];

/// A short stretch of a segment, known by its hashes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Grain {
    pub(crate) offset: u32,
    pub(crate) len: u16,
    /// Its file has been edited before, and so is likely to be edited again.
    pub(crate) is_edited: bool,
    pub(crate) sum: Sum,
    pub(crate) digest: Digest,
}

impl Grain {
    pub(crate) fn end(&self) -> u32 {
        self.offset + u32::from(self.len)
    }

    /// Whether `next` goes on in the same span.
    fn is_followed_by(&self, next: &Self) -> bool {
        usize::from(self.len) == GRAIN
            && (self.end(), self.is_edited) == (next.offset, next.is_edited)
    }
}

/// One record.
#[derive(Default)]
pub(crate) struct GrainListWriter {
    payload: Vec<u8>,
    sources: SourceWriter,
}

impl GrainListWriter {
    /// Adds grains of one segment, which are in order and do not overlap.
    pub(crate) fn push(&mut self, source: &Source, grains: &[Grain]) {
        self.sources.put_with_digest(source, &mut self.payload);
        self.payload.put_varint(grains.chunk_by(Grain::is_followed_by).count() as u64);
        let mut end = 0;
        for span in grains.chunk_by(Grain::is_followed_by) {
            let (first, last) = (span[0], span[span.len() - 1]);
            let len = u64::from(last.end() - first.offset);
            self.payload.put_varint((first.offset - end).into());
            self.payload.put_varint(len << 1 | u64::from(first.is_edited));
            for grain in span {
                self.payload.extend(grain.sum);
                self.payload.extend(grain.digest);
            }
            end = last.end();
        }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.payload.len() >= RECORD_TARGET
    }

    /// The payload, unless it is empty.
    pub(crate) fn finish(self) -> Option<Vec<u8>> {
        (!self.payload.is_empty()).then_some(self.payload)
    }
}

/// Calls `visit` with each segment and its grains.
pub(crate) fn decode(payload: &[u8], mut visit: impl FnMut(Source, Vec<Grain>)) -> Result<()> {
    let (mut fields, mut sources) = (Fields::new(payload), SourceReader::default());
    while !fields.rest().is_empty() {
        let source = sources.next_with_digest(&mut fields)?;
        let (mut grains, mut end) = (Vec::new(), 0u64);
        for _ in 0..fields.varint()? {
            let (start, len_and_flag) = (end.saturating_add(fields.varint()?), fields.varint()?);
            end = start.saturating_add(len_and_flag >> 1);
            if end > source.size.into() {
                return Err(Malformed("a grain lies beyond its segment").into());
            }
            for offset in (start..end).step_by(GRAIN) {
                grains.push(Grain {
                    offset: offset as u32,
                    len: (end - offset).min(GRAIN as u64) as u16,
                    is_edited: len_and_flag & 1 != 0,
                    sum: fields.array()?,
                    digest: fields.array()?,
                });
            }
        }
        visit(source, grains);
    }
    Ok(())
}
