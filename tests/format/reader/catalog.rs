//! Section 4: a catalog's own fields.

use super::block::Decoder;
use super::bytes::Bytes;
use super::columns::Columns;
use super::entry::{Entry, Kind};
use super::limits;
use super::record::Record;
use super::verdict::{Result, require};

pub struct Catalog {
    pub offset: usize,
    pub solid: bool,
    pub piece: Option<Piece>,
    pub entries: Vec<Entry>,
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

pub fn parse(record: &Record) -> Result<Catalog> {
    let mut fields = Bytes(&record.payload);
    let flags = fields.u8()?;
    require(flags < 8, "a catalog has an unknown flag")?;
    let (count, piece) = match flags >> 1 {
        0 => (limits::ENTRIES.check(fields.varint()?)?, None),
        form => (1, Some(piece(&mut fields, form)?)),
    };
    require(count >= 1, "a catalog has no entries")?;

    let columns = decode_columns(&mut fields)?;
    let mut entries = Columns::new(&columns).entries(count)?;
    for entry in entries.iter_mut().filter(|entry| entry.length != 0) {
        entry.crc = fields.u32()?;
    }
    fields.finish()?;

    if let Some(piece) = &piece {
        require(entries[0].kind == Kind::File, "a piece is not of a file")?;
        let end = piece.start.saturating_add(piece.gap).saturating_add(entries[0].length);
        limits::SIZE.check(end)?;
    }
    Ok(Catalog { offset: record.offset, solid: flags & 1 == 1, piece, entries })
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

fn decode_columns(fields: &mut Bytes) -> Result<Vec<Vec<u8>>> {
    let mut total = 0;
    let mut sizes = Vec::new();
    for _ in 0..10 {
        sizes.push((limits::COLUMNS.add(&mut total, fields.varint()?)?, fields.varint()?));
    }
    let mut decoder = Decoder::default();
    let mut columns = Vec::new();
    for (size, packed_size) in sizes {
        let (column, _) = decoder.file(fields.take(packed_size)?, size as usize)?;
        columns.push(column);
    }
    Ok(columns)
}
