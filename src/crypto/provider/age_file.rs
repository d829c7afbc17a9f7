//! Opening an age file, and telling a wrong key from damage.

use std::io::Read;

use age::{DecryptError, Decryptor};
use zeroize::Zeroizing;

use super::one_line;
use crate::crypto::no_key;
use crate::error::{Error, Result};
use crate::format::key::KeyRecord;
use crate::format::limits::WORK_FACTOR;

/// What an age file holds.
pub(super) type Plaintext = Zeroizing<Vec<u8>>;

pub(super) fn decrypt_with_passphrase(file: &[u8], passphrase: &str) -> Result<Plaintext> {
    let mut identity = age::scrypt::Identity::new(passphrase.into());
    identity.set_max_work_factor(WORK_FACTOR.most as u8);
    match decryptor(file)?.decrypt([&identity as _].into_iter()) {
        Err(DecryptError::DecryptionFailed) => Err(no_key("the passphrase is wrong")),
        outcome => read_all(outcome.map_err(failure)?, file.len()),
    }
}

pub(super) fn decryptor(file: &[u8]) -> Result<Decryptor<&[u8]>> {
    KeyRecord::check_limits(file)?;
    Decryptor::new_buffered(file).map_err(|_| changed())
}

pub(super) fn read_all(mut reader: impl Read, most: usize) -> Result<Plaintext> {
    // With room from the start, the vector never moves and leaves no copy behind.
    let mut content = Zeroizing::new(Vec::with_capacity(most));
    reader.read_to_end(&mut content).map_err(|_| changed())?;
    Ok(content)
}

pub(super) fn failure(error: DecryptError) -> Error {
    match error {
        DecryptError::Plugin(_) | DecryptError::PluginResolve(_) | DecryptError::Io(_) => {
            no_key(format!("is encrypted, and an age plugin failed: {}", one_line(error)))
        }
        _ => changed(),
    }
}

pub(super) fn changed() -> Error {
    Error::damaged("the wrapped key is damaged")
}
