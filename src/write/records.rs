//! Framing records, and keeping the index, parity and trailer that follow from them.
//!
//! A record's place follows from the lengths before it. So a segment is given its place at once, and
//! other threads seal and hash it while the next ones are placed. It is written when they are done.

use std::io::{self, Write};
use std::mem::take;

use super::parity_stage::ParityStage;
use super::protection::{PlacedRecord, Proof, Sealer, Signer};
use super::segment::Blocks;
use super::stage::Stage;
use crate::crypto::{SigningKey, WrappedSecret, sealed_len};
use crate::error::{Error, Result};
use crate::format::catalog::Catalog;
use crate::format::end;
use crate::format::header::Header;
use crate::format::index::{IndexWriter, Indexer};
use crate::format::record::{Frame, Kind};
use crate::format::source::{ArchiveId, digest_of};
use crate::format::summary::Summary;
use crate::format::table::TableWriter;
use crate::format::trailer::{Ended, Trailer};

/// A catalog and its segment in their stored forms.
struct StoredPair {
    catalog: (Proof, Vec<u8>),
    segment: (Proof, Blocks),
}

/// The output, and what the records so far mean for those at the end.
pub(super) struct RecordWriter<W> {
    out: W,
    /// Small records wait here to go out in one write.
    pending: Vec<u8>,
    /// The archive's length, with the records that are not yet written.
    pub(super) position: u64,
    /// The records that follow those that are pending, and are being sealed and hashed.
    protecting: Stage<StoredPair>,
    parity: Option<ParityStage>,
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
        let parity = (header.parity > 0).then(|| ParityStage::new(header.parity));
        let (pending, indexer, index, trailer, piece_map, segment_table, id) = Default::default();
        let mut writer = Self {
            out,
            pending,
            position: 0,
            protecting: Stage::new(0, 0),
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
        };
        writer.id.update(&header.encode());
        writer.record(Kind::HEADER, &header.encode());
        writer.add_protection(false).map_err(Error::write)?;
        Ok(writer)
    }

    /// Has other threads seal, hash and compute parity, enough to keep up with `workers` that
    /// compress. Call it before the first catalog.
    pub(super) fn keep_up_with(&mut self, workers: usize) {
        /// More would outrun any disk.
        const MOST_SEGMENTS: usize = 4;
        let depth = if workers > 1 { workers.div_ceil(4).min(MOST_SEGMENTS) } else { 0 };
        if self.sealer.is_some() || self.signer.is_some() {
            self.protecting = Stage::new(depth, depth);
        }
        if let Some(parity) = &mut self.parity {
            parity.set_depth(depth);
        }
    }

    /// Writes a catalog, whose encoding is `payload`, and its segment.
    pub(super) fn catalog(
        &mut self,
        catalog: &Catalog,
        payload: &[u8],
        blocks: Option<Blocks>,
    ) -> io::Result<()> {
        self.add_protection(false)?;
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
            if blocks.is_some() {
                self.segment_table.push([number, self.position]);
            }
        }
        catalog.finished().for_each(|entry| self.trailer.count(entry.size));
        let Some(blocks) = blocks else { return self.write_alone(Kind::CATALOG, payload) };
        let (catalog, payload) = (self.place(Kind::CATALOG, payload.len()), payload.to_vec());
        let segment = self.place(Kind::SEGMENT, blocks.len);
        self.protecting.submit(move || StoredPair {
            catalog: catalog.protect(&payload),
            segment: segment.protect_segment(blocks),
        });
        while let Some(pair) = self.protecting.next_due() {
            self.write_pair(pair)?;
        }
        self.write_due_parity()
    }

    /// Writes a record that stands by itself, such as a skippable one.
    pub(super) fn other(&mut self, kind: Kind, payload: &[u8]) -> io::Result<()> {
        self.add_full_hash_list()?;
        self.write_alone(kind, payload)
    }

    /// Writes the index and the tables that follow from the catalogs. Only tail records may follow.
    pub(super) fn write_index(&mut self) -> io::Result<()> {
        self.add_protection(true)?;
        self.add_full_hash_list()?;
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

    /// Returns the output and how the archive has ended. A summary that has no id gets this archive's.
    pub(super) fn finish(mut self, summary: Option<Summary>) -> Result<(W, Ended)> {
        self.catch_up().map_err(Error::write)?;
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

    fn write_trailer(mut self) -> io::Result<(W, Ended)> {
        if !self.pending.is_empty() {
            self.send(None)?;
            self.write_due_parity()?;
        }
        let (trailer, chain) = (self.trailer.encode(), self.trailer.chain);
        if let Some(parity) = self.parity.take() {
            self.position += parity.finish().write_last(self.position, &trailer, &mut self.out)?;
        }
        self.write_alone(Kind::TRAILER, &trailer)?;
        self.out.flush()?;
        Ok((self.out, Ended { size: self.position, chain }))
    }

    /// Adds a hash list and a copy of the key record, each if it is due.
    fn add_protection(&mut self, is_last_chance: bool) -> io::Result<()> {
        self.add_full_hash_list()?;
        let sealer = self.sealer.as_mut();
        if let Some(copy) = sealer.and_then(|it| it.copy_due(self.position, is_last_chance)) {
            self.catch_up()?;
            self.store(Kind::KEY, &copy);
        }
        Ok(())
    }

    fn add_full_hash_list(&mut self) -> io::Result<()> {
        let coming = 2 * self.protecting.outstanding();
        if self.signer.as_ref().is_some_and(|signer| signer.is_list_full(coming)) {
            self.catch_up()?;
            let list = self.signer.as_mut().map(Signer::take_list).unwrap_or_default();
            self.store(Kind::HASH_LIST, &list);
        }
        Ok(())
    }

    /// Writes a record that no segment follows, after all the earlier ones.
    fn write_alone(&mut self, kind: Kind, payload: &[u8]) -> io::Result<()> {
        self.catch_up()?;
        self.record(kind, payload);
        self.send(None)?;
        self.write_due_parity()
    }

    /// Waits for the records that other threads have, and writes them.
    fn catch_up(&mut self) -> io::Result<()> {
        while let Some(pair) = self.protecting.next() {
            self.write_pair(pair)?;
        }
        Ok(())
    }

    fn write_pair(&mut self, StoredPair { catalog, segment }: StoredPair) -> io::Result<()> {
        self.add_frame(catalog.0);
        self.pending.extend(catalog.1);
        self.add_frame(segment.0);
        self.send(Some(segment.1))
    }

    /// Gives the next record its place, and its key if it is to be sealed.
    fn place(&mut self, kind: Kind, payload_len: usize) -> PlacedRecord {
        let sealer = self.sealer.as_mut().filter(|_| kind.is_sealed());
        let key = sealer.map(|sealer| sealer.record_key(kind, self.position));
        let len = if key.is_some() { sealed_len(payload_len) } else { payload_len };
        PlacedRecord { key, ..self.place_stored(kind, len) }
    }

    /// Gives the next record its place, for a payload that is in its stored form already.
    fn place_stored(&mut self, kind: Kind, len: usize) -> PlacedRecord {
        let frame = Frame { kind, offset: self.position, length: len as u32, payload_crc: 0 };
        self.position = frame.end();
        PlacedRecord { frame, key: None, is_signed: self.signer.is_some() }
    }

    /// Adds a record to those that are pending, and seals it if its kind is sealed.
    fn record(&mut self, kind: Kind, payload: &[u8]) {
        let record = self.place(kind, payload.len());
        self.add_pending(record, payload);
    }

    /// Adds a record to those that are pending, as it is.
    fn store(&mut self, kind: Kind, stored: &[u8]) {
        let record = self.place_stored(kind, stored.len());
        self.add_pending(record, stored);
    }

    fn add_pending(&mut self, record: PlacedRecord, payload: &[u8]) {
        assert_eq!(self.protecting.outstanding(), 0, "a record would overtake a segment");
        let (proof, stored) = record.protect(payload);
        self.add_frame(proof);
        self.pending.extend(stored);
    }

    fn add_frame(&mut self, Proof { frame, row }: Proof) {
        if let Some(sealer) = &mut self.sealer {
            sealer.frame_hashes.add(&frame);
        }
        if let Some((signer, row)) = self.signer.as_mut().zip(row) {
            signer.add(row);
        }
        self.trailer.link(&frame);
        self.pending.extend(frame.encode());
    }

    /// Writes what is pending, and then the payload of a `segment` whose frame ends that.
    fn send(&mut self, segment: Option<Blocks>) -> io::Result<()> {
        self.out.write_all(&self.pending)?;
        if let Some(Blocks { bytes, len, .. }) = &segment {
            self.out.write_all(&bytes[..*len])?;
        }
        if let Some(parity) = &mut self.parity {
            parity.absorb(take(&mut self.pending), segment);
        }
        self.pending.clear();
        Ok(())
    }

    /// Writes any parity that the records so far make due. That moves the places of the next ones.
    fn write_due_parity(&mut self) -> io::Result<()> {
        if self.parity.as_ref().is_some_and(|parity| parity.may_be_due_at(self.position)) {
            self.catch_up()?;
            if let Some(parity) = &mut self.parity {
                self.position += parity.write_due(self.position, &mut self.out)?;
            }
        }
        Ok(())
    }
}
