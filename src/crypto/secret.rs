//! An archive's secret, and what is derived from it (SPEC.md, "Keys").

use std::fmt;
use std::sync::Arc;

use zeroize::Zeroizing;

use super::recipients::Recipients;
use super::sealing::{RecordKey, opened_len, sealed_len};
use super::{Secret, provider};
use crate::error::{Error, Result};
use crate::format::key::{Cipher, KeyRecord};
use crate::format::record::Kind;

/// The length of the salt before a sealed list of secrets.
const SALT: usize = 16;

/// A secret, with the age file that holds it.
#[derive(Clone)]
pub(crate) struct WrappedSecret(Arc<(Secret, Vec<u8>)>);

impl WrappedSecret {
    pub(crate) fn generate(recipients: &Recipients) -> Result<Self> {
        let mut secret = Secret::default();
        super::random(&mut *secret)?;
        let wrapped = recipients.wrap(&secret)?;
        // Better refused now than by every reader.
        KeyRecord::check_limits(&wrapped)?;
        Ok(Self::from_parts(secret, wrapped))
    }

    pub(super) fn from_parts(secret: Secret, wrapped: Vec<u8>) -> Self {
        Self(Arc::new((secret, wrapped)))
    }

    pub(crate) fn wrapped(&self) -> &[u8] {
        &self.0.1
    }

    pub(super) fn bytes(&self) -> &Secret {
        &self.0.0
    }

    /// Whether only a passphrase opens it. age allows no other stanza beside that one.
    pub(crate) fn is_under_passphrase(&self) -> bool {
        self.wrapped().starts_with(b"age-encryption.org/v1\n-> scrypt ")
    }

    pub(crate) fn id(&self) -> [u8; 16] {
        let derived = self.derive("hfa 2 archive id", &[]);
        std::array::from_fn(|index| derived[index])
    }

    /// The key record of a new archive, whose `header` has a salt that was never used before.
    pub(crate) fn key_record(&self, header: &[u8]) -> KeyRecord {
        self.key_record_for(provider::fastest_cipher(), header)
    }

    pub(super) fn key_record_for(&self, cipher: Cipher, header: &[u8]) -> KeyRecord {
        let commitment = *self.derive("hfa 2 key commitment", &[&[cipher as u8], header]);
        let (header, wrapped) = (header.to_vec(), self.wrapped().to_vec());
        KeyRecord { header, cipher, id: self.id(), commitment, wrapped }
    }

    /// Checks that `record` commits to this secret.
    pub(crate) fn archive_key(&self, record: &KeyRecord) -> Result<ArchiveKey> {
        // Both sides are public, so the time that comparing takes tells nothing.
        if self.key_record_for(record.cipher, &record.header) != *record {
            return Err(Error::damaged("the key record was changed"));
        }
        let key = self.derive("hfa 2 archive key", &[&[record.cipher as u8], &record.header]);
        Ok(ArchiveKey { cipher: record.cipher, key })
    }

    /// Encrypts a list of other secrets for a manifest, and puts a fresh salt before it.
    pub(crate) fn seal_list(&self, payload: &[u8]) -> Result<Vec<u8>> {
        let mut stored = vec![0; SALT + sealed_len(payload.len())];
        let (salt, sealed) = stored.split_at_mut(SALT);
        super::random(salt)?;
        self.list_key(salt).seal(payload, &[], sealed);
        Ok(stored)
    }

    /// The inverse of [`Self::seal_list`]. Returns `None` if another secret sealed it.
    pub(crate) fn open_list(&self, stored: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (salt, sealed) = stored.split_at_checked(SALT)?;
        let (len, mut payload) = (opened_len(sealed.len())?, Zeroizing::new(sealed.to_vec()));
        let is_genuine = self.list_key(salt).open(&mut payload, &[]).is_empty();
        payload.truncate(len);
        is_genuine.then_some(payload)
    }

    fn list_key(&self, salt: &[u8]) -> RecordKey {
        RecordKey::new(Cipher::ChaCha20Poly1305, &self.derive("hfa 2 manifest secrets", &[salt]))
    }

    fn derive(&self, context: &str, parts: &[&[u8]]) -> Secret {
        let mut hasher = Zeroizing::new(blake3::Hasher::new_derive_key(context));
        hasher.update(&*self.0.0);
        for part in parts {
            hasher.update(part);
        }
        Zeroizing::new(hasher.finalize().into())
    }
}

impl fmt::Debug for WrappedSecret {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("WrappedSecret").finish_non_exhaustive()
    }
}

/// The key from which those of one archive's records come.
pub(crate) struct ArchiveKey {
    cipher: Cipher,
    pub(super) key: Secret,
}

impl ArchiveKey {
    /// A key that is stored nowhere, for a temporary file.
    pub(crate) fn ephemeral() -> Result<Self> {
        let mut key = Secret::default();
        super::random(&mut *key)?;
        Ok(Self { cipher: provider::fastest_cipher(), key })
    }

    pub(crate) fn record_key(&self, kind: Kind, offset: u64) -> RecordKey {
        let mut hasher = Zeroizing::new(blake3::Hasher::new_keyed(&self.key));
        hasher.update(&[kind.0]).update(&offset.to_le_bytes());
        RecordKey::new(self.cipher, &Zeroizing::new(hasher.finalize().into()))
    }
}
