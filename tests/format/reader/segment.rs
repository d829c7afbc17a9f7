//! Sections 6 and 14: what a segment's payload decodes to, and its digest.

use super::block::Decoder;
use super::bytes::Bytes;
use super::catalog::Catalog;
use super::header::Version;
use super::sources::{Digest, digest};
use super::verdict::{Result, require};

/// Fills in the catalog's stored bytes, and its digest if version 1 gave it none.
pub fn decode(catalog: &mut Catalog, payload: &[u8], version: Version) -> Result<()> {
    let length = payload.len() as u64;
    require(length == catalog.segment_length(), "a segment's length is not its packed sizes' sum")?;
    if length != 0 {
        let sizes = catalog.entries.iter().map(|file| (file.stored_size(), file.packed_size));
        let found = digest_of(catalog.solid, sizes, payload);
        require(*catalog.digest.get_or_insert(found) == found, "a segment has another digest")?;
    }
    let mut payload = Bytes(payload);
    let mut decoder = Decoder::new(version);
    for file in catalog.entries.iter_mut().filter(|entry| entry.length != 0) {
        if !catalog.solid {
            decoder = Decoder::new(version);
        }
        let packed = payload.take(file.packed_size)?;
        let (mut stored, blocks) = decoder.file(packed, file.stored_size() as usize)?;
        file.blocks = blocks;
        catalog.stored.append(&mut stored);
    }
    Ok(())
}

/// `sizes` has each entry's number of stored bytes and its packed size.
pub fn digest_of(solid: bool, sizes: impl Iterator<Item = (u64, u64)>, payload: &[u8]) -> Digest {
    let mut layout = vec![u8::from(solid)];
    for (stored, packed) in sizes.filter(|&(stored, _)| stored != 0) {
        layout.extend([stored as u32, packed as u32].map(u32::to_le_bytes).as_flattened());
    }
    digest([*blake3::hash(&layout).as_bytes(), *blake3::hash(payload).as_bytes()].as_flattened())
}
