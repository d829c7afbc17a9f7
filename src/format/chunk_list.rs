//! The hashes that let a later pack find stored bytes again (SPEC.md, "Chunk lists").

use super::source::{Digest, Source, SourceReader, SourceWriter};
use crate::base::fields::{Fields, Put};
use crate::error::Result;

/// The writer starts another record after this much.
const RECORD_TARGET: usize = 1 << 20;

/// One record.
#[derive(Default)]
pub(crate) struct ChunkListWriter {
    payload: Vec<u8>,
    sources: SourceWriter,
}

impl ChunkListWriter {
    /// Adds chunks of one segment, by their offsets in it and in that order.
    pub(crate) fn push(
        &mut self,
        source: &Source,
        chunks: impl ExactSizeIterator<Item = (u32, Digest)>,
    ) {
        self.sources.put_with_digest(source, &mut self.payload);
        self.payload.put_varint(chunks.len() as u64);
        let mut before = 0;
        for (offset, digest) in chunks {
            self.payload.put_varint((offset - std::mem::replace(&mut before, offset)).into());
            self.payload.extend(digest);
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

/// Calls `visit` with each segment and its chunks.
pub(crate) fn decode(
    payload: &[u8],
    mut visit: impl FnMut(Source, Vec<(u32, Digest)>),
) -> Result<()> {
    let (mut fields, mut sources) = (Fields::new(payload), SourceReader::default());
    while !fields.rest().is_empty() {
        let source = sources.next_with_digest(&mut fields)?;
        let (count, mut offset) = (fields.varint()?, 0u32);
        let chunk = |_| {
            offset = offset.saturating_add(fields.number()?);
            Ok((offset, fields.array()?))
        };
        visit(source, (0..count).map(chunk).collect::<Result<_>>()?);
    }
    Ok(())
}
