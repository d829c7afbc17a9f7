//! Section 14, "Chunk lists", held to the bytes that they describe.
//!
//! This is apart from reading, since the verdict on an archive does not depend on it.

use super::Archive;
use super::assembly::Chain;
use super::bytes::Bytes;
use super::record::CHUNK_LIST;
use super::sources::{DefinedBases, Digest, Id, shortened};
use super::verdict::{Result, damaged, require};

/// A chunk whose hash was found to be right.
pub struct Chunk {
    /// None for this archive.
    pub base: Option<Id>,
    pub length: usize,
}

/// `lister` is the chain's archive, or its manifest.
pub fn check(lister: &Archive, chain: Chain) -> Result<Vec<Chunk>> {
    let key = &lister.summary().chunk_key;
    let mut chunks = Vec::new();
    for record in lister.tail_of(CHUNK_LIST) {
        let (mut fields, mut bases) = (Bytes(&record.payload), DefinedBases::default());
        while !fields.0.is_empty() {
            let mut source = bases.source(&mut fields)?;
            if source.base.is_none() {
                source.digest = Some(fields.array()?);
            }
            let segment = chain.bytes(&source)?;
            let listed = offsets_and_hashes(&mut fields, source.size)?;
            for (place, &(offset, hash)) in listed.iter().enumerate() {
                let next = listed.get(place + 1).map_or(segment.len(), |next| next.0);
                let length = length_of(&segment[offset..], next - offset, key, hash)?;
                chunks.push(Chunk { base: source.base, length });
            }
        }
    }
    Ok(chunks)
}

fn offsets_and_hashes(fields: &mut Bytes, size: u64) -> Result<Vec<(usize, Digest)>> {
    let (mut listed, mut offset) = (Vec::new(), 0u64);
    for _ in 0..fields.varint()? {
        offset = offset.saturating_add(fields.varint()?);
        require(offset < size, "a chunk starts beyond its segment")?;
        listed.push((offset as usize, fields.array()?));
    }
    Ok(listed)
}

/// How many of `bytes` have the hash. Most chunks end where the next begins, which is `likely`.
fn length_of(bytes: &[u8], likely: usize, key: &[u8; 32], hash: Digest) -> Result<usize> {
    if shortened(blake3::keyed_hash(key, &bytes[..likely])) == hash {
        return Ok(likely);
    }
    let mut hasher = blake3::Hasher::new_keyed(key);
    match bytes.iter().position(|&byte| shortened(hasher.update(&[byte]).finalize()) == hash) {
        Some(last) => Ok(last + 1),
        None => damaged("no bytes have a chunk's hash"),
    }
}
