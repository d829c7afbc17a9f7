//! Framing records, and keeping the index, parity and trailer that follow from them.

use std::io::{self, Write};

use super::segment::Blocks;
use crate::format::catalog::Catalog;
use crate::format::header::Header;
use crate::format::index::{IndexWriter, Indexer};
use crate::format::record::{Frame, Kind};
use crate::format::trailer::Trailer;
use crate::parity;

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
}

impl<W: Write> RecordWriter<W> {
    pub(super) fn new(out: W, header: Header) -> Self {
        let parity = (header.parity > 0).then(|| parity::Encoder::new(header.parity));
        let (pending, indexer, index, trailer) = Default::default();
        let mut writer = Self { out, pending, position: 0, parity, indexer, index, trailer };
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

    /// Returns the output and the archive's length.
    pub(super) fn finish(mut self) -> io::Result<(W, u64)> {
        let mut index_start = None;
        for payload in std::mem::take(&mut self.index).payloads() {
            self.trailer.index = *index_start.get_or_insert(self.position);
            self.other(Kind::INDEX, &payload)?;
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
