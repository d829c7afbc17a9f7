//! An archive's secret, and what is derived from it (SPEC.md, "Keys").

use std::fmt;
use std::sync::Arc;

use zeroize::Zeroizing;

use super::recipients::Recipients;
use super::sealing::RecordKey;
use super::{Secret, provider};
use crate::error::{Error, Result};
use crate::format::key::{Cipher, KeyRecord};
use crate::format::record::Kind;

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

    pub(super) fn wrapped(&self) -> &[u8] {
        &self.0.1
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
