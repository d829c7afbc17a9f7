//! What encrypting and signing add to the records as they are written.

use super::segment::Blocks;
use crate::crypto::{ArchiveKey, RecordKey, SigningKey, WrappedSecret, sealed_len};
use crate::error::Result;
use crate::format::end::{self, FrameHashes};
use crate::format::record::{Frame, Kind};
use crate::format::signature::{self, MOST_ROWS, Row, Statement};
use crate::format::source::ArchiveId;
use crate::format::summary::BaseInfo;
use crate::format::trailer::Trailer;

/// Damage at the start of a file often takes this much, so the second copy comes right after it.
const FIRST_BLOCK: u64 = 4096;
const LONGEST_GAP: u64 = 64 << 20;
/// A gap is at least this many key records long, which keeps their share at 0.2%.
const SHORTEST_GAP_IN_RECORDS: u64 = 512;

/// Seals the payloads of one archive.
pub(super) struct Sealer {
    key: ArchiveKey,
    pub(super) id: ArchiveId,
    key_record: Vec<u8>,
    /// From this offset on, another copy of the key record is due.
    next_copy: u64,
    /// No key is used again, since offsets only grow.
    free_from: u64,
    pub(super) frame_hashes: FrameHashes,
}

impl Sealer {
    /// `header` is the header's payload, with a fresh salt.
    pub(super) fn new(secret: &WrappedSecret, header: &[u8]) -> Result<Self> {
        let record = secret.key_record(header);
        let (key, key_record) = (secret.archive_key(&record)?, record.encode());
        let (id, frame_hashes) = (ArchiveId(record.id), FrameHashes::default());
        Ok(Self { key, id, key_record, next_copy: 0, free_from: 0, frame_hashes })
    }

    /// The key record, if a copy is due at `offset`. One always is before the index.
    pub(super) fn copy_due(&mut self, offset: u64, is_last_chance: bool) -> Option<Vec<u8>> {
        if offset < self.next_copy && !is_last_chance {
            return None;
        }
        let shortest = SHORTEST_GAP_IN_RECORDS * self.key_record.len() as u64;
        let gap = (3 * offset).min(LONGEST_GAP).max(shortest);
        self.next_copy = if offset < FIRST_BLOCK { FIRST_BLOCK } else { offset + gap };
        Some(self.key_record.clone())
    }

    /// The key of the record at `offset`, which lies beyond all that have had one.
    pub(super) fn record_key(&mut self, kind: Kind, offset: u64) -> RecordKey {
        assert!(offset >= self.free_from, "a record key would seal twice");
        self.free_from = offset + 1;
        self.key.record_key(kind, offset)
    }

    /// The stored form of the end record at `offset`.
    pub(super) fn end_record(&mut self, offset: u64, bases: &[BaseInfo], of: &Trailer) -> Vec<u8> {
        let ids = Vec::from_iter(bases.iter().map(|base| base.id.0));
        let (clear, end) = (end::encode_bases(&ids), self.frame_hashes.end(of).encode());
        let mut sealed = vec![0; sealed_len(end.len())];
        self.record_key(Kind::END, offset).seal(&end, &clear, &mut sealed);
        [clear, sealed].concat()
    }
}

/// A record that has its place in the archive. Any thread can then protect its payload.
pub(super) struct PlacedRecord {
    /// Its CRC is not known yet.
    pub(super) frame: Frame,
    pub(super) key: Option<RecordKey>,
    pub(super) is_signed: bool,
}

/// What the records at the end of an archive must know of an earlier one.
pub(super) struct Proof {
    pub(super) frame: Frame,
    /// In a signed archive.
    pub(super) row: Option<Row>,
}

impl PlacedRecord {
    /// Returns the stored form of a small payload.
    pub(super) fn protect(self, payload: &[u8]) -> (Proof, Vec<u8>) {
        let mut stored = payload.to_vec();
        stored.resize(self.frame.length as usize, 0);
        (self.protect_in_place(&mut stored, None), stored)
    }

    /// Turns a segment's payload into its stored form, in the same buffer.
    pub(super) fn protect_segment(self, Blocks { mut bytes, crc, .. }: Blocks) -> (Proof, Blocks) {
        let len = self.frame.length as usize;
        let proof = self.protect_in_place(bytes.ensure(len), Some(crc));
        let crc = proof.frame.payload_crc;
        (proof, Blocks { bytes, len, crc })
    }

    /// The payload is at the front of `stored`, and has the CRC `clear_crc` if that is known.
    fn protect_in_place(self, stored: &mut [u8], clear_crc: Option<u32>) -> Proof {
        let known_crc = clear_crc.filter(|_| self.key.is_none());
        if let Some(key) = self.key {
            key.seal_in_place(stored);
        }
        let payload_crc = known_crc.unwrap_or_else(|| crc32fast::hash(stored));
        let frame = Frame { payload_crc, ..self.frame };
        Proof { frame, row: self.is_signed.then(|| Row::new(&frame, stored)) }
    }
}

/// Gathers the hashes of one archive's records, and signs them.
pub(super) struct Signer {
    key: SigningKey,
    rows: Vec<Row>,
    lists: Vec<Row>,
}

impl Signer {
    pub(super) fn new(key: SigningKey) -> Self {
        Self { key, rows: Vec::new(), lists: Vec::new() }
    }

    pub(super) fn add(&mut self, row: Row) {
        match row.kind {
            Kind::SIGNATURE | Kind::TRAILER => {}
            Kind::HASH_LIST => self.lists.push(row),
            _ => self.rows.push(row),
        }
    }

    /// Whether the list lacks room for a key record, a catalog and its segment, or for a tail
    /// record and the end record, once `coming` more rows have been added.
    pub(super) fn is_list_full(&self, coming: usize) -> bool {
        self.rows.len() + coming + 3 > MOST_ROWS
    }

    /// The payload of a hash list of the records since the last.
    pub(super) fn take_list(&mut self) -> Vec<u8> {
        signature::encode_rows(&std::mem::take(&mut self.rows))
    }

    /// The payload of the signature record at `offset`.
    pub(super) fn sign(self, offset: u64, trailer: Trailer) -> Result<Vec<u8>> {
        let statement = Statement { offset, trailer, lists: self.lists }.encode();
        Ok(signature::join(&statement, &self.key.sign(&statement)?))
    }
}
