//! Sections 4 and 14: a catalog's own fields.

use super::block::Decoder;
use super::bytes::Bytes;
use super::columns::Columns;
use super::entry::{Entry, Kind};
use super::header::Version;
use super::limits;
use super::record::Record;
use super::references::References;
use super::sources::{self, Digest, Source};
use super::verdict::{Result, require};

pub struct Catalog {
    pub offset: usize,
    /// What a source calls its segment. In version 1 that is the offset.
    pub number: u64,
    pub sources: Vec<Source>,
    pub solid: bool,
    pub piece: Option<Piece>,
    pub entries: Vec<Entry>,
    /// Of its segment, if it has one.
    pub digest: Option<Digest>,
    /// What its segment decodes to.
    pub stored: Vec<u8>,
}

pub struct Piece {
    pub start: u64,
    pub gap: u64,
    pub sequel: Sequel,
}

pub enum Sequel {
    More,
    Last { packed_size: u64, crc: u32 },
    Abandoned,
}

impl Catalog {
    pub fn segment_length(&self) -> u64 {
        self.entries.iter().map(|entry| entry.packed_size).sum()
    }
}

pub fn parse(record: &Record, version: Version) -> Result<Catalog> {
    let mut fields = Bytes(&record.payload);
    let flags = fields.u8()?;
    let is_version_2 = version == Version::Two;
    if flags >= if is_version_2 { 0x10 } else { 0x08 } {
        return version.unknown("a catalog has an unknown flag");
    }
    let (mut number, mut sources) = (record.offset as u64, Vec::new());
    if is_version_2 {
        require(flags & 0x08 != 0, "a catalog lacks the flag of version 2")?;
        number = fields.varint()?;
        sources = sources::parse(&mut fields, number)?;
    }
    let (count, piece) = match flags >> 1 & 3 {
        0 => (limits::ENTRIES.check(fields.varint()?)?, None),
        form => (1, Some(piece(&mut fields, form)?)),
    };
    require(count >= 1, "a catalog has no entries")?;

    let columns = decode_columns(&mut fields, version)?;
    let references = is_version_2.then(|| References::new(&sources));
    let mut entries = Columns::new(&columns, references).entries(count)?;
    for entry in entries.iter_mut().filter(|entry| entry.length != 0) {
        entry.crc = fields.u32()?;
    }
    let has_digest = is_version_2 && entries.iter().any(|entry| entry.packed_size != 0);
    let digest = has_digest.then(|| fields.array()).transpose()?;
    fields.finish()?;

    if let Some(piece) = &piece {
        require(entries[0].kind == Kind::File, "a piece is not of a file")?;
        let end = piece.start.saturating_add(piece.gap).saturating_add(entries[0].length);
        limits::SIZE.check(end)?;
    }
    let (offset, solid) = (record.offset, flags & 1 == 1);
    Ok(Catalog { offset, number, sources, solid, piece, entries, digest, stored: Vec::new() })
}

fn piece(fields: &mut Bytes, form: u8) -> Result<Piece> {
    let (start, gap) = (fields.varint()?, fields.varint()?);
    let sequel = match form {
        1 => {
            let expected_size = fields.varint()?;
            limits::SIZE.check(expected_size)?;
            Sequel::More
        }
        2 => Sequel::Last { packed_size: fields.varint()?, crc: fields.u32()? },
        _ => Sequel::Abandoned,
    };
    Ok(Piece { start, gap, sequel })
}

fn decode_columns(fields: &mut Bytes, version: Version) -> Result<Vec<Vec<u8>>> {
    let mut total = 0;
    let mut sizes = Vec::new();
    for _ in 0..if version == Version::One { 10 } else { 18 } {
        sizes.push((limits::COLUMNS.add(&mut total, fields.varint()?)?, fields.varint()?));
    }
    let mut decoder = Decoder::new(version);
    let mut columns = Vec::new();
    for (size, packed_size) in sizes {
        let (column, _) = decoder.file(fields.take(packed_size)?, size as usize)?;
        columns.push(column);
    }
    Ok(columns)
}
