//! Section 6: from a segment's payload to the content of its catalog's files.

use super::block::Decoder;
use super::bytes::Bytes;
use super::catalog::Catalog;
use super::content::Content;
use super::entry::Entry;
use super::verdict::{Result, require};

pub fn decode(catalog: &mut Catalog, payload: &[u8]) -> Result<()> {
    let length = payload.len() as u64;
    require(length == catalog.segment_length(), "a segment's length is not its packed sizes' sum")?;
    let mut payload = Bytes(payload);
    let mut decoder = Decoder::default();
    for file in catalog.entries.iter_mut().filter(|entry| entry.length != 0) {
        if !catalog.solid {
            decoder = Decoder::default();
        }
        let packed = payload.take(file.packed_size)?;
        let (data, blocks) = decoder.file(packed, file.data_size() as usize)?;
        file.blocks = blocks;
        file.content = with_holes(file, &data)?;
        require(file.content.crc() == file.crc, "a file fails its CRC")?;
    }
    Ok(())
}

fn with_holes(file: &Entry, data: &[u8]) -> Result<Content> {
    let mut data = Bytes(data);
    let mut content = Content::default();
    let mut position = 0;
    for hole in &file.holes {
        content.push_data(data.take(hole.start - position)?);
        content.push_zeros(hole.end - hole.start);
        position = hole.end;
    }
    content.push_data(data.0);
    Ok(content)
}
