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
pub(crate) struct BaseSecrets(HashMap<Digest, Box<Secret>>);

impl BaseSecrets {
    /// Keeps `secret` if a passphrase guards it. One that only a key opens is never passed on.
    pub(crate) fn add(&mut self, secret: &WrappedSecret) {
        if secret.is_under_passphrase() {
            self.0.insert(
                digest_of(blake3::hash(secret.wrapped())),
                Box::new(secret.bytes().clone()),
            );
        }
    }

    /// Adds the secrets in the payload of a record. What is known already stays.
    pub(crate) fn decode(&mut self, payload: &[u8]) {
        for row in payload.as_chunks::<ROW>().0 {
            let (digest, secret) = row.split_first_chunk().expect("a row starts with a digest");
            let known = self.0.entry(*digest);
            known.or_insert_with(|| Box::new(Secret::new(std::array::from_fn(|at| secret[at]))));
        }
    }

    /// Adds the secrets of `other`.
    pub(crate) fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// The ids of the archives whose secrets these are.
    pub(crate) fn ids(&self) -> impl Iterator<Item = ArchiveId> {
        self.0.values().map(|secret| id_of(secret))
    }

    /// The payload of a record with the secrets of these archives, as far as they are known.
    pub(crate) fn encode(&self, is_wanted: impl Fn(ArchiveId) -> bool) -> Zeroizing<Vec<u8>> {
        let mut payload = Zeroizing::new(Vec::with_capacity(ROW * self.0.len()));
        for (digest, secret) in &self.0 {
            if is_wanted(id_of(secret)) {
                payload.extend(digest.iter().chain(secret.iter()));
            }
        }
        payload
    }

    pub(super) fn get(&self, wrapped: &[u8]) -> Option<WrappedSecret> {
        let secret = self.0.get(&digest_of(blake3::hash(wrapped)))?;
        Some(WrappedSecret::from_parts(Secret::clone(secret), wrapped.into()))
    }
}

fn id_of(secret: &Secret) -> ArchiveId {
    ArchiveId(WrappedSecret::from_parts(secret.clone(), Vec::new()).id())
}
