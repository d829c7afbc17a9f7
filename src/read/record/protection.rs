//! What stands between a record's stored bytes and its payload: the proof by a signature, and the
//! seal. A CRC tells only of accidents, so a record must get past these as well.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::proof::Proof;
use crate::crypto::{ArchiveKey, WrappedSecret, opened_len, sealed_len};
use crate::error::{Error, Result};
use crate::format::end::End;
use crate::format::key::KeyRecord;
use crate::format::record::{Frame, Kind};

/// The checks that one archive's records must pass. By default there are none.
#[derive(Default)]
pub(crate) struct Protection {
    pub(crate) proof: Option<Arc<Proof>>,
    pub(crate) sealing: Option<Sealing>,
    /// Whether the proved header says that there is no parity.
    pub(super) rules_out_parity: bool,
}

/// How an encrypted archive is sealed.
pub(crate) struct Sealing {
    /// The copy of the key record that is used for the whole archive.
    pub(crate) record: KeyRecord,
    /// The offset of that copy.
    pub(super) offset: u64,
    /// The secret and its key. `None` for a reader without a key, who gets the payloads as stored.
    pub(crate) key: Option<(WrappedSecret, ArchiveKey)>,
    /// Whether the header or the first copy of the key record could not be used.
    pub(super) is_front_damaged: bool,
}

/// Why a record cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RecordFault {
    Crc,
    Unproved,
    Tag,
    TooLong,
    /// It is a header or a key record that differs from what the key record in use says.
    Differs,
}

impl fmt::Display for RecordFault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Crc => "fails its CRC",
            Self::Unproved => "is not proved by the signature",
            Self::Tag => "was changed after it was encrypted",
            Self::TooLong => "is longer than a record can be",
            Self::Differs => "disagrees with the key record",
        })
    }
}

impl Protection {
    /// Whether a record that passes is known to be genuine.
    pub(crate) fn authenticates(&self) -> bool {
        self.proof.is_some() || self.key().is_some()
    }

    /// Whether the archive is encrypted, and there is no key.
    pub(crate) fn is_locked(&self) -> bool {
        self.sealing.as_ref().is_some_and(|sealing| sealing.key.is_none())
    }

    pub(crate) fn key(&self) -> Option<&ArchiveKey> {
        Some(&self.sealing.as_ref()?.key.as_ref()?.1)
    }

    pub(crate) fn front_damage(&self) -> Option<Error> {
        let message = "its start is damaged, and a copy of the key record stood in for it";
        self.sealing.as_ref()?.is_front_damaged.then(|| Error::damaged(message))
    }

    /// Whether a corrected bit can be trusted in a payload of `len` bytes. Without tags, hashes or
    /// the files' own CRCs to confirm it, a mistake is unlikely enough only in a short payload.
    pub(super) fn trusts_correction(&self, len: usize) -> bool {
        !self.is_locked() || self.proof.is_some() || len <= 64 << 10
    }

    /// How many bytes a segment of `len` packed bytes takes.
    pub(crate) fn stored_len(&self, len: usize) -> usize {
        if self.sealing.is_some() { sealed_len(len) } else { len }
    }

    /// Whether the signature allows parity records in `range`. True if no signature is checked.
    pub(super) fn allows_parity(&self, range: Range<u64>) -> Result<bool> {
        let allows = |proof: &Proof| Ok(!self.rules_out_parity && proof.leaves_free(range)?);
        self.proof.as_deref().map_or(Ok(true), allows)
    }

    /// Whether the signature allows a record with this frame. True if no signature is checked.
    pub(super) fn allows(&self, frame: &Frame) -> Result<bool> {
        match &self.proof {
            _ if frame.kind == Kind::PARITY => self.allows_parity(frame.offset..frame.end()),
            Some(proof) => Ok(proof.hash_for(frame)?.is_some()),
            None => Ok(true),
        }
    }

    /// Whether the signature vouches for this record's bytes. True if no signature is checked.
    pub(super) fn proves(&self, frame: &Frame, stored: &[u8]) -> Result<bool> {
        match self.proof.as_ref().filter(|_| frame.kind != Kind::PARITY) {
            Some(proof) => {
                Ok(proof.hash_for(frame)?.is_some_and(|hash| hash == blake3::hash(stored)))
            }
            None => self.allows(frame),
        }
    }

    /// Checks a record against the signature, and decrypts it in place. Its CRC has already passed.
    pub(super) fn accept<'a>(
        &self,
        frame: &Frame,
        stored: &'a mut [u8],
    ) -> Result<Result<&'a [u8], RecordFault>> {
        if !self.proves(frame, stored)? {
            return Ok(Err(RecordFault::Unproved));
        }
        Ok(match &self.sealing {
            Some(sealing) => sealing.open(frame, stored),
            None => Ok(stored),
        })
    }
}

impl Sealing {
    /// Decrypts a record in place, if its kind is sealed. For an end record, the result is its
    /// clear fields followed by the decrypted ones.
    fn open<'a>(&self, frame: &Frame, stored: &'a mut [u8]) -> Result<&'a [u8], RecordFault> {
        let key = match (frame.kind, &self.key) {
            (Kind::HEADER, _) if *stored != self.record.header => return Err(RecordFault::Differs),
            (Kind::KEY, _) if *stored != self.record.encode() => return Err(RecordFault::Differs),
            (kind, Some((_, key))) if kind.is_sealed() => key.record_key(kind, frame.offset),
            _ => return Ok(stored),
        };
        let clear_len = match frame.kind {
            Kind::END => stored.len().checked_sub(sealed_len(End::SIZE)).ok_or(RecordFault::Tag)?,
            _ => 0,
        };
        let (clear, sealed) = stored.split_at_mut(clear_len);
        let len = opened_len(sealed.len()).filter(|_| key.open(sealed, clear).is_empty());
        Ok(&stored[..clear_len + len.ok_or(RecordFault::Tag)?])
    }
}
