//! Section 8, "Tail records": tables, the piece map and omissions.
//!
//! The last two are apart from reading, since the verdict on an archive does not depend on them.

use super::Archive;
use super::bytes::Bytes;
use super::record::{OMISSIONS, PIECE_MAP, Record};
use super::verdict::{Result, require};

/// The rows of a table that is split among `records`.
pub fn table<'a>(records: impl IntoIterator<Item = &'a Record>) -> Result<Vec<[u64; 2]>> {
    let mut rows = Vec::new();
    for record in records {
        let (mut fields, mut row) = (Bytes(&record.payload), [0u64; 2]);
        while !fields.0.is_empty() {
            for number in &mut row {
                *number = number.wrapping_add_signed(fields.signed()?);
            }
            rows.push(row);
        }
    }
    Ok(rows)
}

/// Returns the number of its rows.
pub fn check_piece_map(archive: &Archive) -> Result<usize> {
    let rows = table(archive.tail_of(PIECE_MAP))?;
    let pieces = archive.catalogs.iter().filter_map(|catalog| {
        let piece = catalog.piece.as_ref().filter(|piece| piece.start != 0)?;
        Some([catalog.offset as u64, piece.start])
    });
    require(pieces.eq(rows.iter().copied()), "the piece map does not follow from the catalogs")?;
    Ok(rows.len())
}

/// What the writer left out.
pub struct Omissions {
    pub incomplete: bool,
    pub counts: [u64; 4],
    /// Each a reason, a path and a cause.
    pub listed: Vec<(u8, Vec<u8>, Vec<u8>)>,
}

pub fn omissions(archive: &Archive) -> Result<Option<Omissions>> {
    let Some(record) = archive.tail_of(OMISSIONS).next() else { return Ok(None) };
    let mut fields = Bytes(&record.payload);
    let incomplete = fields.u8()? != 0;
    let counts = [fields.varint()?, fields.varint()?, fields.varint()?, fields.varint()?];
    let mut listed = Vec::new();
    while !fields.0.is_empty() {
        listed.push((fields.u8()?, fields.string()?.to_vec(), fields.string()?.to_vec()));
    }
    require(listed.iter().all(|&(reason, ..)| reason < 4), "a reason is unknown")?;
    Ok(Some(Omissions { incomplete, counts, listed }))
}
