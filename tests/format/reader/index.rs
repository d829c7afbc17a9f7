//! Sections 8 and 9: the index and the trailer, which must agree with what came before them.

use super::bytes::Bytes;
use super::catalog::{Catalog, Piece, Sequel};
use super::entry::Entry;
use super::record::{INDEX, Record};
use super::verdict::{Result, damaged, require};

#[derive(PartialEq)]
struct Row<'a> {
    catalog: u64,
    run: u64,
    replaces: u8,
    least: &'a [u8],
    greatest: &'a [u8],
}

pub struct Trailer {
    pub index: u64,
    pub entries: u64,
    pub size: u64,
    pub chain: u32,
}

pub fn check(index: &[Record], catalogs: &[Catalog]) -> Result<()> {
    let expected = rows_for(catalogs);
    let mut rows = Vec::new();
    for record in index {
        let mut fields = Bytes(&record.payload);
        require(fields.u64()? == expected.len() as u64, "the index's total is wrong")?;
        while !fields.0.is_empty() {
            rows.push(Row {
                catalog: fields.varint()?,
                run: fields.varint()?,
                replaces: fields.u8()?,
                least: fields.string()?,
                greatest: fields.string()?,
            });
        }
    }
    require(index.is_empty() || rows == expected, "the index does not follow from the catalogs")
}

fn rows_for(catalogs: &[Catalog]) -> Vec<Row<'_>> {
    let mut rows = Vec::new();
    let mut first_catalog = 0;
    for catalog in catalogs {
        if catalog.piece.as_ref().is_none_or(|piece| piece.start == 0) {
            first_catalog = catalog.offset;
        }
        if let None | Some(Piece { sequel: Sequel::Last { .. }, .. }) = catalog.piece {
            let paths = catalog.entries.iter().map(|e| &e.path[..e.path.len().min(1024)]);
            rows.push(Row {
                catalog: catalog.offset as u64,
                run: (catalog.offset - first_catalog) as u64,
                replaces: catalog.entries.iter().any(|entry| entry.replaces).into(),
                least: paths.clone().min().unwrap_or_default(),
                greatest: paths.max().unwrap_or_default(),
            });
        }
    }
    rows
}

/// The trailer is the last of `records`.
pub fn check_trailer(records: &[Record], entries: &[Entry]) -> Result<Trailer> {
    let (record, earlier) = records.split_last().expect("the trailer has been read");
    let mut fields = Bytes(&record.payload);
    let trailer = Trailer {
        index: fields.u64()?,
        entries: fields.u64()?,
        size: fields.u64()?,
        chain: fields.u32()?,
    };
    fields.finish()?;

    let Some(index) = earlier.iter().find(|record| record.kind == INDEX) else {
        return damaged("there is no index");
    };
    let size = entries.iter().map(|entry| entry.length).fold(0, u64::saturating_add);
    let mut chain = crc32fast::Hasher::new();
    for record in earlier.iter().filter(|record| !record.is_skippable()) {
        chain.update(&record.frame[..21]);
    }
    require(trailer.index == index.offset as u64, "the trailer does not point to the index")?;
    require(trailer.entries == entries.len() as u64, "the trailer's count of entries is wrong")?;
    require(trailer.size == size, "the trailer's size is wrong")?;
    require(trailer.chain == chain.finalize(), "the trailer's chain is wrong")?;
    Ok(trailer)
}
