//! Section 14: the segment table and the summary, which must agree with the catalogs.

use super::bytes::Bytes;
use super::catalog::Catalog;
use super::header::{Header, MANIFEST};
use super::record::{Record, SEGMENT_TABLE, SUMMARY};
use super::sources::Id;
use super::verdict::{Result, damaged, newer, require};
use super::{limits, tail};

/// What an archive of version 2 says of itself.
#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    pub is_encrypted: bool,
    pub id: Id,
    /// Seconds and nanoseconds.
    pub time: Option<(i64, u64)>,
    pub host: Vec<u8>,
    pub label: Vec<u8>,
    pub name: Vec<u8>,
    pub new_size: u64,
    pub chunk_key: [u8; 32],
    /// Each with the name that its file had.
    pub bases: Vec<(Id, Vec<u8>)>,
}

pub fn check(tail: &[Record], header: &Header, catalogs: &[Catalog]) -> Result<Summary> {
    let of_kind = |kind| tail.iter().filter(move |record| record.kind == kind);
    let segments = catalogs.iter().filter(|it| it.digest.is_some() && !header.has(MANIFEST));
    let rows = segments.map(|catalog| [catalog.number, catalog.offset as u64]);
    let is_exact = rows.eq(tail::table(of_kind(SEGMENT_TABLE))?);
    require(is_exact, "the segment table does not follow from the catalogs")?;

    let [record] = of_kind(SUMMARY).collect::<Vec<_>>()[..] else {
        return damaged("there is not exactly one summary");
    };
    let summary = parse(&record.payload)?;
    let files = catalogs.iter().flat_map(|catalog| &catalog.entries);
    let new_size: u64 = files.map(|file| file.stored_size()).sum();
    require(summary.new_size == new_size, "the summary's new size is wrong")?;
    let mut named = catalogs.iter().flat_map(|it| &it.sources).filter_map(|source| source.base);
    let is_listed = |id| summary.bases.iter().any(|base| base.0 == id);
    require(named.all(is_listed), "a catalog's base is not in the summary")?;
    Ok(summary)
}

fn parse(payload: &[u8]) -> Result<Summary> {
    let mut fields = Bytes(payload);
    let flags = fields.u8()?;
    if flags > 3 {
        return newer("the summary has an unknown flag");
    }
    let mut summary = Summary {
        is_encrypted: flags & 2 != 0,
        id: fields.array()?,
        time: if flags & 1 != 0 { Some((fields.signed()?, fields.varint()?)) } else { None },
        host: name(&mut fields)?,
        label: name(&mut fields)?,
        name: name(&mut fields)?,
        new_size: fields.varint()?,
        chunk_key: fields.array()?,
        bases: Vec::new(),
    };
    require(summary.time.is_none_or(|it| it.1 < 1_000_000_000), "nanoseconds are out of range")?;
    for _ in 0..limits::BASES.check(fields.varint()?)? {
        summary.bases.push((fields.array()?, name(&mut fields)?));
    }
    fields.finish()?;
    Ok(summary)
}

fn name(fields: &mut Bytes) -> Result<Vec<u8>> {
    let length = limits::SUMMARY_NAME.check(fields.varint()?)?;
    Ok(fields.take(length)?.to_vec())
}
