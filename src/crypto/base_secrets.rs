//! The secrets of bases, as an archive under a passphrase carries them (SPEC.md, "Base secrets").
//!
//! Stretching a passphrase takes most of a second, and a night may have hundreds of bases.

use std::collections::HashMap;

use zeroize::Zeroizing;

use super::Secret;
use super::secret::WrappedSecret;
use crate::format::source::{ArchiveId, Digest, digest_of};

/// The digest of an age file, and the secret that it holds.
const ROW: usize = size_of::<Digest>() + size_of::<Secret>();

/// The secrets of archives that are encrypted with a passphrase, by the digests of their age files.
#[derive(Clone, Default)]
pub(crate) struct BaseSecrets(HashMap<Digest, Known>);

/// A secret, and how many were known before it.
#[derive(Clone)]
struct Known {
    secret: Box<Secret>,
    rank: usize,
}

impl BaseSecrets {
    /// Keeps `secret` if a passphrase guards it. One that only a key opens is never passed on.
    pub(crate) fn add(&mut self, secret: &WrappedSecret) {
        if secret.is_under_passphrase() {
            let (secret, rank, digest) = (
                Box::new(secret.bytes().clone()),
                self.0.len(),
                digest_of(blake3::hash(secret.wrapped())),
            );
            self.0.insert(digest, Known { secret, rank });
        }
    }

    /// Adds the secrets in the payload of a record. What is known already stays.
    pub(crate) fn decode(&mut self, payload: &[u8]) {
        for row in payload.as_chunks::<ROW>().0 {
            let (digest, secret) = row.split_first_chunk().expect("a row starts with a digest");
            let rank = self.0.len();
            self.0.entry(*digest).or_insert_with(|| Known {
                secret: Box::new(Secret::new(std::array::from_fn(|at| secret[at]))),
                rank,
            });
        }
    }

    /// Adds the secrets of `other`.
    pub(crate) fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// The ids of the archives whose secrets these are, in the order in which they were added.
    pub(crate) fn ids(&self) -> Vec<ArchiveId> {
        let mut all = Vec::from_iter(self.0.values());
        all.sort_by_key(|known| known.rank);
        all.into_iter().map(|known| id_of(&known.secret)).collect()
    }

    /// The payload of a record with the secrets of these archives, in this order, as far as they
    /// are known.
    pub(crate) fn encode(&self, ids: &[ArchiveId]) -> Zeroizing<Vec<u8>> {
        let rows = self.0.iter().map(|(digest, known)| (id_of(&known.secret), (digest, known)));
        let mut rows = HashMap::<_, _>::from_iter(rows);
        let mut payload = Zeroizing::new(Vec::with_capacity(ROW * rows.len()));
        for (digest, known) in ids.iter().filter_map(|id| rows.remove(id)) {
            payload.extend(digest.iter().chain(known.secret.iter()));
        }
        payload
    }

    pub(super) fn get(&self, wrapped: &[u8]) -> Option<WrappedSecret> {
        let secret = &self.0.get(&digest_of(blake3::hash(wrapped)))?.secret;
        Some(WrappedSecret::from_parts(Secret::clone(secret), wrapped.into()))
    }
}

fn id_of(secret: &Secret) -> ArchiveId {
    ArchiveId(WrappedSecret::from_parts(secret.clone(), Vec::new()).id())
}
