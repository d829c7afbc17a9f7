//! Naming an archive, and a segment in it (SPEC.md, "Sources").

use std::fmt;

use super::limits;
use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};
use crate::error::Result;

/// What a later archive knows its base by. It is shown as 32 hexadecimal digits.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ArchiveId(pub(crate) [u8; 16]);

impl fmt::Display for ArchiveId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:032x}", u128::from_be_bytes(self.0))
    }
}

impl fmt::Debug for ArchiveId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "ArchiveId({self})")
    }
}

/// The first 128 bits of a BLAKE3 hash.
pub(crate) type Digest = [u8; 16];

pub(crate) fn digest_of(hash: blake3::Hash) -> Digest {
    std::array::from_fn(|index| hash.as_bytes()[index])
}

/// A segment that references take bytes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Source {
    /// Nothing for the archive that this stands in.
    pub(crate) base: Option<ArchiveId>,
    /// In a format 1 base, the offset of its catalog.
    pub(crate) number: u64,
    /// The bytes that it decodes to.
    pub(crate) size: u32,
    /// A catalog has it only for a base's segment. Otherwise it is zeros there.
    pub(crate) digest: Digest,
}

/// Writes sources, each base's id only the first time.
#[derive(Default)]
pub(super) struct SourceWriter {
    bases: Vec<ArchiveId>,
}

impl SourceWriter {
    pub(super) fn put(&mut self, source: &Source, out: &mut Vec<u8>) {
        let known = source.base.map(|id| (id, self.bases.iter().rposition(|&it| it == id)));
        match known {
            None => out.put_varint(0),
            Some((_, Some(index))) => out.put_varint(index as u64 + 1),
            Some((id, None)) => {
                self.bases.push(id);
                out.put_varint(self.bases.len() as u64);
                out.extend(id.0);
            }
        }
        out.put_varint(source.number);
        out.put_varint(source.size.into());
        if source.base.is_some() {
            out.extend(source.digest);
        }
    }

    /// As [`Self::put`], but a segment of this archive has its digest too.
    pub(super) fn put_with_digest(&mut self, source: &Source, out: &mut Vec<u8>) {
        self.put(source, out);
        if source.base.is_none() {
            out.extend(source.digest);
        }
    }
}

/// The other side of [`SourceWriter`].
#[derive(Default)]
pub(super) struct SourceReader {
    bases: Vec<ArchiveId>,
}

impl SourceReader {
    pub(super) fn next(&mut self, fields: &mut Fields<'_>) -> Result<Source> {
        let mut base = None;
        if let Some(index) = fields.number::<usize>()?.checked_sub(1) {
            if index == self.bases.len() {
                self.bases.push(ArchiveId(fields.array()?));
            }
            base = Some(*self.bases.get(index).ok_or(Malformed("a base was not defined"))?);
        }
        let (number, size) = (fields.varint()?, limits::SEGMENT.check(fields.varint()?)? as u32);
        let digest = if base.is_some() { fields.array()? } else { Digest::default() };
        Ok(Source { base, number, size, digest })
    }

    pub(super) fn next_with_digest(&mut self, fields: &mut Fields<'_>) -> Result<Source> {
        let source = self.next(fields)?;
        Ok(if source.base.is_none() {
            Source { digest: fields.array()?, ..source }
        } else {
            source
        })
    }
}

pub(super) fn encode_table(sources: &[Source], out: &mut Vec<u8>) {
    let mut writer = SourceWriter::default();
    out.put_varint(sources.len() as u64);
    sources.iter().for_each(|source| writer.put(source, out));
}

/// The sources of the catalog whose own segment has the number `own`.
pub(super) fn decode_table(fields: &mut Fields<'_>, own: u64) -> Result<Vec<Source>> {
    let (mut reader, mut total) = (SourceReader::default(), 0);
    let count = limits::SOURCES.check(fields.varint()?)?;
    let next = |_| {
        let source = reader.next(fields)?;
        total = limits::SOURCE_DATA.check(total + u64::from(source.size))?;
        if source.base.is_none() && source.number > own {
            return Err(Malformed("a reference points forward").into());
        }
        Ok(source)
    };
    (0..count).map(next).collect()
}
