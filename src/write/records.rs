//! Framing records, and keeping the index, parity and trailer that follow from them.

use std::io::{self, Write};
use std::mem::take;

use super::protection::{Sealer, Signer};
use super::segment::Blocks;
use crate::base::buffer::Buffer;
use crate::crypto::{SigningKey, WrappedSecret};
use crate::error::{Error, Result};
use crate::format::catalog::Catalog;
use crate::format::end;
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
    pub(super) position: u64,
    parity: Option<parity::Encoder>,
    indexer: Indexer,
    index: IndexWriter,
    trailer: Trailer,
    piece_map: TableWriter,
    segment_table: TableWriter,
    /// For a reproducible archive: of the header and the catalogs, with their segments' digests.
    id: blake3::Hasher,
    implied_id: Option<ArchiveId>,
    pub(super) new_size: u64,
    sealer: Option<Sealer>,
    signer: Option<Signer>,
    /// The stored form of the payload that is being written.
    sealed: Buffer,
}

impl<W: Write> RecordWriter<W> {
    /// `header` says that the archive is encrypted if there is a `secret`, and has a fresh salt.
    pub(super) fn new(
        out: W,
        header: Header,
        secret: Option<WrappedSecret>,
        signing_key: Option<SigningKey>,
    ) -> Result<Self> {
        assert_eq!(header.is_encrypted(), secret.is_some());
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
            implied_id: header.implied_id(),
            new_size: 0,
            sealer: secret.map(|secret| Sealer::new(&secret, &header.encode())).transpose()?,
            signer: signing_key.map(Signer::new),
            sealed: Buffer::default(),
        };
        writer.id.update(&header.encode());
        writer.record(Kind::HEADER, &header.encode());
        writer.add_protection(false);
        Ok(writer)
    }

    /// Writes a catalog, whose encoding is `payload`, and its segment.
    pub(super) fn catalog(
        &mut self,
        catalog: &Catalog,
        payload: &[u8],
        blocks: Option<&Blocks>,
    ) -> io::Result<()> {
        self.add_protection(false);
        if let Some(row) = self.indexer.row(self.position, catalog) {
            self.index.push(&row);
        }
        if let Some(piece) = catalog.piece.filter(|piece| piece.start > 0) {
            self.piece_map.push([self.position, piece.start]);
        }
        if let Some(number) = catalog.number {
            if self.implied_id.is_none() {
                self.id.update(payload);
            }
            self.new_size += catalog.stored_len() as u64;
            blocks.inspect(|_| self.segment_table.push([number, self.position]));
        }
        catalog.finished().for_each(|entry| self.trailer.count(entry.size));
        self.record(Kind::CATALOG, payload);
        let Some(&Blocks { ref bytes, len, crc }) = blocks else { return self.send(&[]) };
        let (kind, offset, mut sealed) = (Kind::SEGMENT, self.position, take(&mut self.sealed));
        let stored = self.stored_form(kind, &bytes[..len], &mut sealed);
        let payload_crc = if self.sealer.is_some() { crc32fast::hash(stored) } else { crc };
        self.frame(Frame { kind, offset, length: stored.len() as u32, payload_crc }, stored);
        self.send(stored).map(|()| self.sealed = sealed)
    }

    /// Writes a record that stands by itself, such as a skippable one.
    pub(super) fn other(&mut self, kind: Kind, payload: &[u8]) -> io::Result<()> {
        self.add_full_hash_list();
        self.record(kind, payload);
        self.send(&[])
    }

    /// Writes the index and the tables that follow from the catalogs. Only tail records may follow.
    pub(super) fn write_index(&mut self) -> io::Result<()> {
        self.add_protection(true);
        self.add_full_hash_list();
        self.trailer.index = self.position;
        for payload in take(&mut self.index).payloads() {
            self.other(Kind::INDEX, &payload)?;
        }
        let tables = [
            (Kind::PIECE_MAP, take(&mut self.piece_map)),
            (Kind::SEGMENT_TABLE, take(&mut self.segment_table)),
        ];
        for (kind, table) in tables {
            table.payloads.iter().try_for_each(|payload| self.other(kind, payload))?;
        }
        Ok(())
    }

    /// The id of a format 2 archive, once all its catalogs are written.
    pub(super) fn id(&self) -> ArchiveId {
        let known = self.sealer.as_ref().map(|sealer| sealer.id).or(self.implied_id);
        known.unwrap_or_else(|| ArchiveId(digest_of(self.id.finalize())))
    }

    /// Returns the output and the archive's length. A summary that has no id gets this archive's.
    pub(super) fn finish(mut self, summary: Option<Summary>) -> Result<(W, u64)> {
        let bases = summary.as_ref().map_or(Vec::new(), |summary| summary.bases.clone());
        if let Some(summary) = summary {
            let id = if summary.id == ArchiveId::default() { self.id() } else { summary.id };
            let summary = Summary { id, new_size: self.new_size, ..summary };
            self.other(Kind::SUMMARY, &summary.encode()).map_err(Error::write)?;
        }
        if let Some(sealer) = &mut self.sealer {
            let (offset, stored) =
                (self.position, sealer.end_record(self.position, &bases, &self.trailer));
            self.store(Kind::END, &stored);
            self.trailer = end::conceal(&self.trailer, offset);
        }
        if let Some(list) = self.signer.as_mut().map(Signer::take_list) {
            self.store(Kind::HASH_LIST, &list);
        }
        if let Some(signer) = self.signer.take() {
            self.store(Kind::SIGNATURE, &signer.sign(self.position, self.trailer)?);
        }
        self.write_trailer().map_err(Error::write)
    }

    fn write_trailer(mut self) -> io::Result<(W, u64)> {
        if !self.pending.is_empty() {
            self.send(&[])?;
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

    /// Adds a hash list and a copy of the key record, each if it is due.
    fn add_protection(&mut self, is_last_chance: bool) {
        self.add_full_hash_list();
        let copy = self.sealer.as_mut().and_then(|it| it.copy_due(self.position, is_last_chance));
        copy.inspect(|copy| self.store(Kind::KEY, copy));
    }

    fn add_full_hash_list(&mut self) {
        let list = self.signer.as_mut().filter(|it| it.is_list_full()).map(Signer::take_list);
        list.inspect(|list| self.store(Kind::HASH_LIST, list));
    }

    fn record(&mut self, kind: Kind, payload: &[u8]) {
        let mut sealed = take(&mut self.sealed);
        let stored = self.stored_form(kind, payload, &mut sealed);
        self.store(kind, stored);
        self.sealed = sealed;
    }

    /// What is stored for the payload of the next record.
    fn stored_form<'a>(&mut self, kind: Kind, payload: &'a [u8], room: &'a mut Buffer) -> &'a [u8] {
        match self.sealer.as_mut().filter(|_| kind.is_sealed()) {
            Some(sealer) => sealer.seal((kind, self.position), &[], payload, room),
            None => payload,
        }
    }

    fn store(&mut self, kind: Kind, stored: &[u8]) {
        self.frame(Frame::new(kind, self.position, stored), stored);
        self.pending.extend_from_slice(stored);
    }

    fn frame(&mut self, frame: Frame, stored: &[u8]) {
        self.sealer.iter_mut().for_each(|sealer| sealer.frame_hashes.add(&frame));
        self.signer.iter_mut().for_each(|signer| signer.add(&frame, stored));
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
