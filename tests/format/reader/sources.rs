//! Section 14, "Sources": the segments that references take bytes from.

use super::bytes::Bytes;
use super::limits;
use super::verdict::{Result, require};

/// The first 16 bytes of a BLAKE3 hash.
pub type Digest = [u8; 16];
/// What names an archive.
pub type Id = [u8; 16];

pub fn digest(bytes: &[u8]) -> Digest {
    shortened(blake3::hash(bytes))
}

pub fn shortened(hash: blake3::Hash) -> Digest {
    *hash.as_bytes().first_chunk().expect("a hash has 32 bytes")
}

/// A segment, as a catalog or a chunk list names it.
pub struct Source {
    /// None for this archive.
    pub base: Option<Id>,
    pub number: u64,
    pub size: u64,
    pub digest: Option<Digest>,
}

/// The bases that one record has defined so far.
#[derive(Default)]
pub struct DefinedBases(Vec<Id>);

impl DefinedBases {
    pub fn source(&mut self, fields: &mut Bytes) -> Result<Source> {
        let place = fields.varint()?;
        let next = self.0.len() as u64 + 1;
        require(place <= next, "a base is not defined")?;
        if place == next {
            self.0.push(fields.array()?);
        }
        let base = place.checked_sub(1).map(|place| self.0[place as usize]);
        Ok(Source {
            base,
            number: fields.varint()?,
            size: limits::SOURCE.check(fields.varint()?)?,
            digest: base.map(|_| fields.array()).transpose()?,
        })
    }
}

/// The count and the sources of the catalog that has this `number`.
pub fn parse(fields: &mut Bytes, number: u64) -> Result<Vec<Source>> {
    let (mut bases, mut sources, mut total) = (DefinedBases::default(), Vec::new(), 0);
    for _ in 0..limits::SOURCES.check(fields.varint()?)? {
        let source = bases.source(fields)?;
        limits::SOURCE_SIZES.add(&mut total, source.size)?;
        require(source.base.is_some() || source.number <= number, "a source lies ahead")?;
        sources.push(source);
    }
    Ok(sources)
}
