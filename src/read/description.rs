//! What an archive says of itself in its tail records: its summary, and what was left out.

use super::record::scanner::{Scanned, Scanner};
use super::record::tail::Tail;
use crate::base::buffer::Buffer;
use crate::crypto;
use crate::error::{ErrorKind, Result};
use crate::format::origin::Origin;
use crate::format::record::Kind;
use crate::format::source::{ArchiveId, digest_of};
use crate::format::summary::Summary;
use crate::format::trailer::Trailer;
use crate::format::{omissions, signature};
use crate::omission::Omissions;

/// The records that describe an archive.
const KINDS: [Kind; 4] = [Kind::SUMMARY, Kind::ORIGIN, Kind::OMISSIONS, Kind::SIGNATURE];

/// An archive's id, summary, omissions and signer. A field is `None` if the archive has no such
/// record, or if that is damaged.
#[derive(Clone, Debug, Default)]
pub(crate) struct Description {
    pub(crate) id: Option<ArchiveId>,
    pub(crate) summary: Option<Summary>,
    /// It comes from the summary, or in format 1 from a record of its own.
    pub(crate) origin: Option<Origin>,
    pub(crate) omissions: Option<Omissions>,
    pub(crate) signer: Option<String>,
    /// A message about damage that may be why a field is missing.
    pub(crate) damage: Option<String>,
}

impl Description {
    pub(super) fn read(tail: &Tail) -> Result<Self> {
        let (mut this, mut damage) = (Self::default(), None);
        for kind in KINDS {
            match tail.read_records(kind, |payload| this.take(kind, payload)) {
                Ok(true) => {}
                Ok(false) => damage = Some("a record after the index is damaged".into()),
                Err(error) if error.kind() == ErrorKind::Damaged => {
                    damage = Some(error.to_string())
                }
                Err(error) => return Err(error),
            }
        }
        if tail.version == 1 {
            this.id = Some(format_1_id(&tail.trailer));
        }
        Ok(Self { damage, ..this })
    }

    /// Goes through all the records for what is left of the description. This needs neither the
    /// header nor the trailer.
    pub(super) fn salvage(mut scanner: Scanner) -> Result<Self> {
        let (mut this, mut buffer) = (Self::default(), Buffer::default());
        while let Scanned::Record(frame) | Scanned::After(_, frame) = scanner.next()? {
            match frame.kind {
                kind if KINDS.contains(&kind) => {
                    if let Some(payload) = scanner.payload(&frame, &mut buffer)? {
                        // A record that makes no sense is as lost as one that fails its CRC.
                        _ = this.take(frame.kind, payload);
                    }
                }
                Kind::TRAILER => break,
                _ => scanner.skip(&frame),
            }
        }
        Ok(this)
    }

    /// Reads a record of one of the [`KINDS`]. Other records are ignored.
    pub(super) fn take(&mut self, kind: Kind, payload: &[u8]) -> Result<()> {
        match kind {
            Kind::SUMMARY => {
                let summary = self.summary.insert(Summary::decode(payload)?);
                (self.id, self.origin) = (Some(summary.id), Origin::of(summary));
            }
            // The others are skippable, so one that is not valid is no damage.
            Kind::ORIGIN if self.summary.is_none() => self.origin = Origin::decode(payload).ok(),
            Kind::OMISSIONS => self.omissions = omissions::decode(payload).ok(),
            Kind::SIGNATURE => self.signer = claimed_signer(payload),
            _ => {}
        }
        Ok(())
    }
}

/// The fingerprint of the key that a signature record names. It is not checked.
pub(super) fn claimed_signer(payload: &[u8]) -> Option<String> {
    crypto::claimed_signer(signature::split(payload).ok()?.1)
}

/// Derives the id of a format 1 archive, which stores none. It is the hash of the trailer, which
/// depends on all the records.
pub(super) fn format_1_id(trailer: &Trailer) -> ArchiveId {
    ArchiveId(digest_of(blake3::hash(&trailer.encode())))
}
