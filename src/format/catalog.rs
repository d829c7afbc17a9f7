//! The record that describes a segment's entries (SPEC.md, "Catalogs").

use super::columns::{COLUMNS, RowReader, RowWriter};
use super::extent::Extent;
use super::file_columns::{FILE_COLUMNS, FileColumnReader, FileColumnWriter};
use super::limits;
use super::source::{self, Digest, Source, digest_of};
use crate::base::bits::{BIT_SLACK, Malformed};
use crate::base::buffer::Buffer;
use crate::base::fields::{Fields, Put};
use crate::codec::block::compress::{Compressor, Method};
use crate::codec::block::decompress::{Decompressor, can_hold};
use crate::codec::block::header::UNKNOWN_KIND;
use crate::codec::filter::UNKNOWN_FILTER;
use crate::codec::lz::WINDOW_SLACK;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};

const SOLID: u8 = 1;
/// The two bits above hold 0 for whole entries, or a [`PieceState`].
const STATE_SHIFT: u32 = 1;
const STATE_MASK: u8 = 3;
/// The catalog is one of format 2.
const NUMBERED: u8 = 8;

/// Whole entries, or one piece of one file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Catalog {
    /// Blocks may use the data and the codes of earlier files in the segment.
    pub(crate) is_solid: bool,
    pub(crate) items: Vec<Item>,
    pub(crate) piece: Option<Piece>,
    /// The number of its segment, in format 2.
    pub(crate) number: Option<u64>,
    /// In format 2, and if there is a segment: see [`Self::digest_of`].
    pub(crate) digest: Digest,
    pub(crate) sources: Vec<Source>,
}

/// An entry, and the content that its catalog accounts for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Item {
    pub(crate) entry: Entry,
    pub(crate) extent: Extent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Piece {
    /// Where in the file the piece before ended.
    pub(crate) start: u64,
    /// Zeros between there and the extent.
    pub(crate) gap: u64,
    pub(crate) state: PieceState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PieceState {
    More = 1,
    Last = 2,
    /// The writer could not read the rest, so the file is no entry of the archive.
    Abandoned = 3,
}

impl Catalog {
    /// The entries that end here.
    pub(crate) fn finished(&self) -> impl Iterator<Item = &Entry> {
        let ends = self.piece.is_none_or(|piece| piece.state == PieceState::Last);
        self.items.iter().filter(move |_| ends).map(|item| &item.entry)
    }

    /// The length of the segment's payload. With 0, there is no segment.
    pub(crate) fn packed(&self) -> usize {
        self.items.iter().map(|item| item.extent.packed).sum()
    }

    /// The bytes that the segment decodes to.
    pub(crate) fn stored_len(&self) -> usize {
        self.items.iter().map(|item| item.extent.stored_len()).sum()
    }

    /// A hash of all that decides what the segment with this payload decodes to.
    pub(crate) fn digest_of(&self, payload: &[u8]) -> Digest {
        let mut layout = vec![u8::from(self.is_solid)];
        for Item { extent, .. } in self.items.iter().filter(|item| item.extent.stored_len() > 0) {
            layout.extend((extent.stored_len() as u32).to_le_bytes());
            layout.extend((extent.packed as u32).to_le_bytes());
        }
        let hashes = [blake3::hash(&layout), blake3::hash(payload)].map(<[u8; 32]>::from);
        digest_of(blake3::hash(hashes.as_flattened()))
    }
}

/// The working memory for writing catalogs.
pub(crate) struct CatalogEncoder {
    compressor: Compressor,
    out: Buffer,
}

impl CatalogEncoder {
    pub(crate) fn new(level: u8) -> Self {
        // Names repay a lazy parser even at the fast levels, and nothing slower below the best.
        let level = if level >= 8 { level } else { 4 };
        Self { compressor: Compressor::new(Method::Lz, level), out: Buffer::default() }
    }

    pub(crate) fn encode(&mut self, catalog: &Catalog) -> Vec<u8> {
        let state = catalog.piece.map_or(0, |piece| piece.state as u8);
        let mut payload = vec![u8::from(catalog.is_solid) | state << STATE_SHIFT];
        if let Some(number) = catalog.number {
            payload[0] |= NUMBERED;
            payload.put_varint(number);
            source::encode_table(&catalog.sources, &mut payload);
        }
        match (catalog.piece, &catalog.items[..]) {
            (Some(piece), [Item { entry, .. }]) => {
                payload.put_varint(piece.start);
                payload.put_varint(piece.gap);
                match piece.state {
                    PieceState::More => payload.put_varint(entry.size),
                    PieceState::Last => {
                        payload.put_varint(entry.packed);
                        payload.extend(entry.crc32.to_le_bytes());
                    }
                    PieceState::Abandoned => {}
                }
            }
            _ => payload.put_varint(catalog.items.len() as u64),
        }

        let mut rows =
            RowWriter::new(catalog.number.map(|_| FileColumnWriter::new(&catalog.sources)));
        catalog.items.iter().for_each(|item| rows.push(&item.entry, &item.extent));
        let mut columns = Vec::from(rows.columns);
        columns.extend(rows.files.into_iter().flat_map(|files| files.columns));
        let sizes = Vec::from_iter(columns.iter().map(Vec::len));
        let mut window = columns.concat();
        window.resize(window.len() + WINDOW_SLACK, 0);
        let packed = self.compressor.compress(&mut window, &sizes, &mut self.out);
        for (&size, &packed) in sizes.iter().zip(packed) {
            payload.put_varint(size as u64);
            payload.put_varint(packed as u64);
        }
        payload.extend(&self.out[..packed.iter().sum()]);
        payload.extend(rows.crcs);
        if catalog.number.is_some() && catalog.packed() > 0 {
            payload.extend(catalog.digest);
        }
        payload
    }
}

/// The working memory for reading catalogs.
#[derive(Default)]
pub(crate) struct CatalogDecoder {
    decompressor: Box<Decompressor>,
    window: Buffer,
}

impl CatalogDecoder {
    /// `version` is the archive's. Without one, as after the loss of the header, the flags tell.
    pub(crate) fn decode(&mut self, payload: &[u8], version: Option<u16>) -> Result<Catalog> {
        let mut fields = Fields::new(payload);
        let flags = fields.u8()?;
        let (number, sources) = numbering(&mut fields, flags, version)?;
        let state =
            [None, Some(PieceState::More), Some(PieceState::Last), Some(PieceState::Abandoned)]
                [usize::from(flags >> STATE_SHIFT & STATE_MASK)];
        let (mut piece, mut count) = (None, 1);
        let (mut expected_size, mut file_packed, mut file_crc) = (0, 0, 0);
        if let Some(state) = state {
            piece = Some(Piece { start: fields.varint()?, gap: fields.varint()?, state });
            match state {
                PieceState::More => expected_size = limits::FILE.check(fields.varint()?)?,
                PieceState::Last => (file_packed, file_crc) = (fields.varint()?, fields.u32()?),
                PieceState::Abandoned => {}
            }
        } else {
            count = limits::ENTRIES.check(fields.varint()?)?;
        }
        if count == 0 {
            return Err(Malformed("a catalog has no entries").into());
        }

        let mut columns = self.decompress(&mut fields, number.is_some())?;
        let mut column = |_| columns.next().unwrap_or_default();
        let entry_columns = std::array::from_fn(&mut column);
        let files = number.map(|_| FileColumnReader::new(std::array::from_fn(column), &sources));
        let mut rows = RowReader::new(entry_columns, fields, files);
        let mut item = |_| rows.next().map(|(entry, extent)| Item { entry, extent });
        let mut items = (0..count).map(&mut item).collect::<Result<Vec<_>>>()?;
        let has_digest = number.is_some() && items.iter().any(|item| item.extent.packed > 0);
        let digest = if has_digest { rows.crcs.array()? } else { Digest::default() };
        rows.finish()?;

        if let (Some(piece), [Item { entry, extent }]) = (piece, &mut items[..]) {
            if entry.kind != EntryKind::File {
                return Err(Malformed("a piece is not of a file").into());
            }
            let end = piece.start.saturating_add(piece.gap).saturating_add(extent.len);
            limits::FILE.check(end)?;
            entry.size = if piece.state == PieceState::Last { end } else { expected_size };
            (entry.packed, entry.crc32, entry.has_pieces) = (file_packed, file_crc, true);
        }
        Ok(Catalog { is_solid: flags & SOLID != 0, items, piece, number, digest, sources })
    }

    fn decompress<'a>(
        &'a mut self,
        fields: &mut Fields<'_>,
        is_numbered: bool,
    ) -> Result<impl Iterator<Item = Fields<'a>> + use<'a>> {
        let mut sizes = vec![(0, 0); COLUMNS + if is_numbered { FILE_COLUMNS } else { 0 }];
        let (mut total, mut total_packed) = (0u64, 0usize);
        for pair in &mut sizes {
            let (size, packed) = (fields.varint()?, fields.number()?);
            total = limits::COLUMNS.check(total.saturating_add(size))?;
            total_packed = total_packed.saturating_add(packed);
            *pair = (size as usize, packed);
        }
        let blocks = [fields.bytes(total_packed)?, &[0; BIT_SLACK]].concat();
        if !sizes.iter().all(|&(size, packed)| can_hold(packed, size)) {
            return Err(Malformed("a column has too few bytes for its size").into());
        }
        let window = self.window.scratch(total as usize + WINDOW_SLACK);
        let mut failure = None;
        self.decompressor.decompress(&blocks, true, sizes.iter().copied(), window, |_, why| {
            failure.get_or_insert(Malformed(why));
        });
        if is_numbered && let Some(Malformed(why @ (UNKNOWN_KIND | UNKNOWN_FILTER))) = failure {
            let message = format!("{why}, from a newer version of hfa");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let mut rest = &*window;
        let column = move |(size, _)| Fields::new(rest.split_off(..size).unwrap_or_default());
        failure.map_or(Ok(sizes.into_iter().map(column)), |failure| Err(failure.into()))
    }
}

/// Checks a catalog's flags, and reads its number and its sources if it has them.
fn numbering(
    fields: &mut Fields<'_>,
    flags: u8,
    version: Option<u16>,
) -> Result<(Option<u64>, Vec<Source>)> {
    let (is_numbered, has_unknown_flags) = (flags & NUMBERED != 0, flags >= 2 * NUMBERED);
    if version.is_some_and(|version| is_numbered != (version > 1))
        || has_unknown_flags && !is_numbered
    {
        return Err(Malformed("a catalog has unknown flags").into());
    }
    if has_unknown_flags {
        return Err(Error::newer("a catalog's flags", flags.into()));
    }
    if !is_numbered {
        return Ok((None, Vec::new()));
    }
    let number = fields.varint()?;
    Ok((Some(number), source::decode_table(fields, number)?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::entry::{Owner, Timestamp};

    fn whole(mut entry: Entry, extent: Extent) -> Item {
        (entry.size, entry.packed, entry.crc32) = (extent.len, extent.packed as u64, extent.crc);
        Item { entry, extent }
    }

    fn round_trip(catalog: &Catalog) {
        let payload = CatalogEncoder::new(3).encode(catalog);
        assert_eq!(&CatalogDecoder::default().decode(&payload, None).unwrap(), catalog);
        for len in 0..payload.len() {
            assert!(CatalogDecoder::default().decode(&payload[..len], None).is_err());
        }
    }

    #[test]
    fn every_kind_and_attribute_comes_back() {
        let owner = Owner::new(u32::MAX, 7).with_names("ada", "");
        let sparse = Extent {
            len: 1 << 40,
            holes: vec![0..9, 20..1 << 40],
            packed: 12,
            crc: 5,
            ..Extent::default()
        };
        let plain = [
            Entry::dir("d").with_mtime(Timestamp::new(i64::MIN, 999_999_999)),
            Entry::symlink("d/link", "../x").with_mtime(Timestamp::new(i64::MAX, 0)),
            Entry::hardlink("d/li", "d/link").with_owner(owner.clone()),
            Entry::fifo(b"d/\xff").with_mode(0o7777).with_owner(Owner::new(0, 0)),
            Entry::char_device("e", 1, u32::MAX).with_owner(owner),
            Entry { replaces: true, ..Entry::block_device("e", 8, 0) },
            Entry::file("empty").with_xattr("user.a", "").with_xattr("user.b", "\0"),
        ];
        let mut items = plain.map(|entry| whole(entry, Extent::default())).to_vec();
        items.push(whole(Entry { is_dense: true, ..Entry::file("sparse") }, sparse));
        round_trip(&Catalog { is_solid: true, items, ..Catalog::default() });
    }

    #[test]
    fn pieces_come_back() {
        let extent = Extent { len: 10, packed: 11, crc: 1, ..Extent::default() };
        for (state, size, packed, crc32) in [
            (PieceState::More, 99, 0, 0),
            (PieceState::Last, 35, 40, 2),
            (PieceState::Abandoned, 0, 0, 0),
        ] {
            let entry = Entry { size, packed, crc32, has_pieces: true, ..Entry::file("large") };
            let (items, piece) =
                (vec![Item { entry, extent: extent.clone() }], Piece { start: 5, gap: 20, state });
            round_trip(&Catalog { items, piece: Some(piece), ..Catalog::default() });
        }
    }
}
