//! Framing records, and keeping the index, parity and trailer that follow from them.

use std::io::{self, Write};

use super::segment::Blocks;
use crate::format::catalog::Catalog;
use crate::format::header::Header;
use crate::format::index::{IndexWriter, Indexer};
use crate::format::record::{Frame, Kind};
use crate::format::source::{ArchiveId, digest_of};
use crate::format::summary::Summary;
use crate::format::table::TableWriter;
use crate::format::trailer::Trailer;
use crate::parity;

/// The output, and what the records so far mean for those at the end.
pub(super) struct RecordWriter<W> {
    out: W,
    /// Small records wait here to go out in one write.
    pending: Vec<u8>,
    /// The archive's length, with what is pending.
    position: u64,
    parity: Option<parity::Encoder>,
    indexer: Indexer,
    index: IndexWriter,
    trailer: Trailer,
    piece_map: TableWriter,
    segment_table: TableWriter,
    /// Of the header and the catalogs, which in format 2 have their segments' digests.
    id: blake3::Hasher,
    new_size: u64,
}

impl<W: Write> RecordWriter<W> {
    pub(super) fn new(out: W, header: Header) -> Self {
        let parity = (header.parity > 0).then(|| parity::Encoder::new(header.parity));
        let (pending, indexer, index, trailer, piece_map, segment_table, id) = Default::default();
        let mut writer = Self {
            out,
            pending,
            position: 0,
            parity,
            indexer,
            index,
            trailer,
            piece_map,
            segment_table,
            id,
            new_size: 0,
        };
        writer.id.update(&header.encode());
        writer.record(Kind::HEADER, &header.encode());
        writer
    }

    /// Writes a catalog, whose encoding is `payload`, and its segment.
    pub(super) fn catalog(
        &mut self,
        catalog: &Catalog,
        payload: &[u8],
        blocks: Option<&Blocks>,
    ) -> io::Result<()> {
        if let Some(row) = self.indexer.row(self.position, catalog) {
            self.index.push(&row);
        }
        if let Some(piece) = catalog.piece.filter(|piece| piece.start > 0) {
            self.piece_map.push([self.position, piece.start]);
        }
        if let Some(number) = catalog.number {
            self.id.update(payload);
            self.new_size += catalog.stored_len() as u64;
            blocks.inspect(|_| self.segment_table.push([number, self.position]));
        }
        catalog.finished().for_each(|entry| self.trailer.count(entry.size));
        self.record(Kind::CATALOG, payload);
        let mut segment: &[u8] = &[];
        if let Some(&Blocks { ref bytes, len, crc }) = blocks {
            let (offset, length) = (self.position, len as u32);
            self.frame(Frame { kind: Kind::SEGMENT, offset, length, payload_crc: crc });
            segment = &bytes[..len];
        }
        self.send(segment)
    }

    /// Writes a record that stands by itself, such as a skippable one.
    pub(super) fn other(&mut self, kind: Kind, payload: &[u8]) -> io::Result<()> {
        self.record(kind, payload);
        self.send(&[])
    }

    /// Writes the index and the tables that follow from the catalogs. Only tail records may follow.
    pub(super) fn write_index(&mut self) -> io::Result<()> {
        self.trailer.index = self.position;
        for payload in std::mem::take(&mut self.index).payloads() {
            self.other(Kind::INDEX, &payload)?;
        }
        let tables = [
            (Kind::PIECE_MAP, std::mem::take(&mut self.piece_map)),
            (Kind::SEGMENT_TABLE, std::mem::take(&mut self.segment_table)),
        ];
        for (kind, table) in tables {
            table.payloads.iter().try_for_each(|payload| self.other(kind, payload))?;
        }
        Ok(())
    }

    /// The id of a format 2 archive, once all its catalogs are written.
    pub(super) fn id(&self) -> ArchiveId {
        ArchiveId(digest_of(self.id.finalize()))
    }

    /// Returns the output and the archive's length. A summary that has no id gets this archive's.
    pub(super) fn finish(mut self, summary: Option<Summary>) -> io::Result<(W, u64)> {
        if let Some(summary) = summary {
            let id = if summary.id == ArchiveId::default() { self.id() } else { summary.id };
            self.other(
                Kind::SUMMARY,
                &Summary { id, new_size: self.new_size, ..summary }.encode(),
            )?;
        }
        let trailer = self.trailer.encode();
        if let Some(parity) = self.parity.take() {
            self.position += parity.write_last(self.position, &trailer, &mut self.out)?;
        }
        self.record(Kind::TRAILER, &trailer);
        self.send(&[])?;
        self.out.flush()?;
        Ok((self.out, self.position))
    }

    fn record(&mut self, kind: Kind, payload: &[u8]) {
        self.frame(Frame::new(kind, self.position, payload));
        self.pending.extend_from_slice(payload);
    }

    fn frame(&mut self, frame: Frame) {
        self.trailer.link(&frame);
        self.pending.extend(frame.encode());
        self.position = frame.end();
    }

    /// Writes what is pending, then `rest`, which ends a record, then any parity that is due.
    fn send(&mut self, rest: &[u8]) -> io::Result<()> {
        self.out.write_all(&self.pending)?;
        self.out.write_all(rest)?;
        if let Some(parity) = &mut self.parity {
            parity.absorb(&self.pending);
            parity.absorb(rest);
            self.position += parity.write_due(self.position, &mut self.out)?;
        }
        self.pending.clear();
        Ok(())
    }
}
