//! How far what a base says of its files and chunks can be believed.
//!
//! A pack takes an unchanged file, or a chunk with the right hash, on the base's word alone. So
//! whoever can change that word decides what the new archive holds, and what its signature covers.

use crate::base::read_at::fill_at;
use crate::crypto::SigningKey;
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::format::record::Frame;
use crate::os;
use crate::read::Archive;
use crate::store::Location;

/// What loading a base has shown of its catalogs and chunk lists.
#[derive(Clone, Copy, Default)]
pub(super) struct Trust {
    /// A signature covers them, or they are in a manifest that only this user could write.
    pub(super) is_proved: bool,
    /// They come from a manifest that someone else could have written, or follow from one.
    pub(super) rests_on_doubt: bool,
    /// An archive of the chain has no inventory, so nothing but CRCs guards them.
    pub(super) lacks_digests: bool,
    pub(super) has_changed_catalogs: bool,
    pub(super) has_changed_chunk_lists: bool,
}

/// Why someone else could have written a manifest, if anyone could.
pub(super) fn doubt_about(manifest: &Archive) -> Option<&'static str> {
    let location = manifest.location.as_ref();
    if location.is_some_and(Location::is_remote) {
        return Some("comes from a server");
    }
    // Bytes from the caller, or from a store of the caller's, have no owner to go by.
    let status = manifest.given_file.or_else(|| location?.status())?;
    if !status.is(EntryKind::File) {
        Some("comes through a pipe")
    } else if ![0, os::own_ids().0].contains(&status.owner.0) {
        Some("belongs to another user")
    } else {
        (status.mode & 0o022 != 0).then_some("other users may write to")
    }
}

/// A second handle on `archive`, which delivers only what `key` has signed. `None` if it has no
/// signature by that key. A stream is first read to its end.
pub(crate) fn proved_by(archive: &mut Archive, key: &SigningKey) -> Result<Option<Archive>> {
    archive.spool()?;
    let trusting = archive.context.keys.clone().signers(&key.public_key())?;
    match archive.reopen().map(|copy| copy.keys(trusting)).transpose() {
        Err(error) if error.kind() == ErrorKind::Damaged => Ok(None),
        outcome => outcome,
    }
}

/// `older`, unless `base` is proved and it is not. A forged chunk list would make a new archive
/// take other bytes for a file's, and in an encrypted chain any recipient could forge one.
pub(super) fn as_trusted_as(older: &Archive, base: &Archive) -> Result<Option<Archive>> {
    match older.reopen() {
        Some(older) if base.signer().is_some() => match older.keys(base.context.keys.clone()) {
            // Doing without its chunks costs only space.
            Err(error) if error.kind() == ErrorKind::Damaged => Ok(None),
            outcome => outcome.map(Some),
        },
        older => Ok(older),
    }
}

/// Hashes the stored payload of the sound record at `offset`.
pub(super) fn hash_payload(
    archive: &Archive,
    offset: u64,
    into: &mut blake3::Hasher,
) -> Result<()> {
    let Some(seekable) = archive.seekable() else { return Ok(()) };
    let mut bytes = [0; Frame::SIZE];
    fill_at(&*seekable.raw, &mut bytes, offset).map_err(Error::read)?;
    let length = Frame::decode(&bytes).map_or(0, |frame| u64::from(frame.length));
    let mut payload = vec![0; length.min(crate::format::limits::PAYLOAD.most) as usize];
    fill_at(&*seekable.raw, &mut payload, offset + Frame::SIZE as u64).map_err(Error::read)?;
    into.update(&payload);
    Ok(())
}
