//! The bases of an archive, each of which is unlocked when it is first needed.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use crate::context::Context;
use crate::crypto;
use crate::error::Result;
use crate::format::source::ArchiveId;
use crate::read::open::OpenArchive;
use crate::store::{FileKey, Location};

/// The bases of an archive, by their ids.
pub(crate) type Chain = HashMap<ArchiveId, ChainLink>;

/// One base in a [`Chain`].
#[derive(Clone)]
pub(crate) struct ChainLink {
    /// The base's name in messages.
    pub(crate) name: Arc<str>,
    /// The base as it was found, which may be locked. `None` if it is missing or ignored.
    pub(crate) file: Option<Arc<OpenArchive>>,
    pub(crate) file_key: Option<FileKey>,
    pub(crate) location: Option<Location>,
    pub(crate) unlocked: Arc<OnceLock<Arc<OpenArchive>>>,
}

impl ChainLink {
    /// Returns the base, unlocked with the keys of `context`, unless it is missing or ignored. Its
    /// signature is not checked, because the digests in the archive that draws on it prove it.
    pub(crate) fn open(&self, context: &Context) -> Result<Option<&Arc<OpenArchive>>> {
        let is_locked = |file: &&Arc<OpenArchive>| file.seekable.protection().is_locked();
        let Some(locked) = self.latest().filter(is_locked) else { return Ok(self.latest()) };
        let unlock = || {
            log::debug!("unlocking the base {}", self.name);
            let file = locked.with_keys(&context.keys.without_signers())?;
            Ok((file, 0))
        };
        let outcome = context.unlocked.get(&(locked.serial, false), unlock).and_then(|file| {
            match &file.seekable.protection().sealing {
                Some(sealing) if sealing.key.is_none() => {
                    Err(crypto::locked(&sealing.record.wrapped))
                }
                _ => Ok(file),
            }
        });
        let file = outcome.map_err(|error| match &self.location {
            Some(location) => location.blame(error),
            None => error,
        })?;
        Ok(Some(self.unlocked.get_or_init(|| file)))
    }

    /// The base as far as it has been unlocked.
    pub(super) fn latest(&self) -> Option<&Arc<OpenArchive>> {
        self.unlocked.get().or(self.file.as_ref())
    }

    pub(super) fn is_remote(&self) -> bool {
        self.location.as_ref().is_some_and(Location::is_remote)
    }
}
