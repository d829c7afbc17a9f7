//! Giving an archive its keys, and asking what they have shown.

use std::path::PathBuf;
use std::sync::Arc;

use super::archive::{Archive, used_up};
use super::record::input::Input;
use super::record::seekable::Seekable;
use super::record::unlocking::unlock;
use crate::crypto::{self, Keys, WrappedSecret};
use crate::error::Result;
use crate::format::source::ArchiveId;
use crate::source::spool::spool;

impl Archive {
    /// Checks the signature if `keys` has signers, and unlocks the archive if it is encrypted.
    ///
    /// A wrong key is [`ErrorKind::NoKey`](crate::ErrorKind::NoKey). With nothing to decrypt with,
    /// the archive stays [locked](Self::is_locked). An archive in the clear is accepted, so ask
    /// [`Self::is_encrypted`] if that matters. With signers, a stream is first read to its end, into
    /// a temporary file. [`Keys`] has an example.
    pub fn keys(mut self, keys: Keys) -> Result<Self> {
        if keys.has_signers() {
            self.spool()?;
        }
        let input = self.input.as_mut().ok_or_else(used_up)?;
        // Under no signers, what is in the clear has been read as well as it can be.
        if keys.has_signers()
            || self.protection.sealing.is_some()
            || self.protection.proof.is_some()
        {
            self.header = unlock(input, &keys)?;
            self.protection = Arc::clone(input.protection());
        }
        Ok(Self { keys, ..self }.forgetting_content().fit_threads())
    }

    /// Keeps a stream that must be read twice on this folder's disk, and not in `TMPDIR`.
    #[must_use]
    pub fn spool_near(self, folder: impl Into<PathBuf>) -> Self {
        Self { spool_near: Some(folder.into()), ..self }
    }

    /// Whether the archive is encrypted.
    pub fn is_encrypted(&self) -> bool {
        self.protection.sealing.is_some()
    }

    /// Whether it is encrypted and has no key. Then [`Self::verify`], [`Self::info`] and
    /// [`repair`](crate::repair) work on the encrypted bytes, and all else fails.
    pub fn is_locked(&self) -> bool {
        self.protection.is_locked()
    }

    /// Fails if the archive [is locked](Self::is_locked), as reading its entries would.
    pub fn require_key(&self) -> Result<()> {
        let locked = self.protection.sealing.as_ref().filter(|sealing| sealing.key.is_none());
        locked.map_or(Ok(()), |sealing| Err(crypto::locked(&sealing.record.wrapped)))
    }

    /// The fingerprint of the trusted key whose signature holds, if there are signers.
    pub fn signer(&self) -> Option<&str> {
        self.protection.proof.as_ref().map(|proof| &*proof.signer)
    }

    /// Turns a stream, none of which has been used, into a file. It keeps its key.
    pub(crate) fn spool(&mut self) -> Result<()> {
        let input = self.input.as_mut().ok_or_else(used_up)?;
        if let Input::Stream(stream, ..) = input {
            let file = spool(stream, self.spool_near.as_deref())?;
            *input = Input::from(&Arc::new(Seekable::new(Arc::new(file))));
            self.header = unlock(input, &self.keys)?;
            self.protection = Arc::clone(input.protection());
        }
        Ok(())
    }

    /// The id of an encrypted archive. It is proved once the archive is unlocked.
    pub(crate) fn claimed_id(&self) -> Option<ArchiveId> {
        self.protection.sealing.as_ref().map(|sealing| ArchiveId(sealing.record.id))
    }

    /// Whether bytes from a base count only if their segment has the digest that this archive gives.
    pub(crate) fn must_check_digests(&self) -> bool {
        self.protection.authenticates()
    }

    /// The secret of an archive that is unlocked.
    pub(crate) fn secret(&self) -> Option<&WrappedSecret> {
        Some(&self.protection.sealing.as_ref()?.key.as_ref()?.0)
    }
}
