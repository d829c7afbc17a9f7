//! What encrypting and signing add to the records as they are written.

use crate::base::buffer::Buffer;
use crate::crypto::{ArchiveKey, SigningKey, WrappedSecret, sealed_len};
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

    /// The stored form of the record at `offset`: `clear`, then `payload` sealed and bound to it.
    pub(super) fn seal<'a>(
        &mut self,
        (kind, offset): (Kind, u64),
        clear: &[u8],
        payload: &[u8],
        buffer: &'a mut Buffer,
    ) -> &'a [u8] {
        assert!(offset >= self.free_from, "a record key would seal twice");
        self.free_from = offset + 1;
        let stored = buffer.scratch(clear.len() + sealed_len(payload.len()));
        stored[..clear.len()].copy_from_slice(clear);
        self.key.record_key(kind, offset).seal(payload, clear, &mut stored[clear.len()..]);
        stored
    }

    /// The stored form of the end record at `offset`.
    pub(super) fn end_record(&mut self, offset: u64, bases: &[BaseInfo], of: &Trailer) -> Vec<u8> {
        let ids = Vec::from_iter(bases.iter().map(|base| base.id.0));
        let (clear, end) = (end::encode_bases(&ids), self.frame_hashes.end(of).encode());
        self.seal((Kind::END, offset), &clear, &end, &mut Buffer::default()).to_vec()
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

    pub(super) fn add(&mut self, frame: &Frame, stored: &[u8]) {
        match frame.kind {
            Kind::SIGNATURE | Kind::TRAILER => {}
            Kind::HASH_LIST => self.lists.push(Row::new(frame, stored)),
            _ => self.rows.push(Row::new(frame, stored)),
        }
    }

    /// Whether the list lacks room for a key record, a catalog and its segment, or for a tail
    /// record and the end record.
    pub(super) fn is_list_full(&self) -> bool {
        self.rows.len() + 3 > MOST_ROWS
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
