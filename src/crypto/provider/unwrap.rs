//! Getting the secret out of a key record's age file, and telling a wrong key from damage.

use std::io::Read;

use age::{DecryptError, Decryptor};
use memchr::memmem;
use zeroize::Zeroizing;

use super::one_line;
use crate::crypto::keys::{Keys, Passphrase};
use crate::crypto::no_key;
use crate::crypto::secret::Secret;
use crate::error::{Error, ErrorKind, Result};
use crate::format::key::KeyRecord;
use crate::format::limits::WORK_FACTOR;

/// What an age file holds.
type Content = Zeroizing<Vec<u8>>;

/// `typed` is the last passphrase that a person got right, which the bases probably share.
pub(in crate::crypto) fn unwrap(
    wrapped: &[u8],
    keys: &Keys,
    typed: &mut Option<Passphrase>,
) -> Result<Option<Secret>> {
    let content = match decryptor(wrapped)?.is_scrypt() {
        true => by_passphrase(wrapped, keys, typed)?,
        false => keys.may_decrypt().then(|| by_identities(wrapped, keys)).transpose()?,
    };
    let Some(content) = content else {
        return if keys.may_decrypt() { Err(locked(wrapped)) } else { Ok(None) };
    };
    let mut secret = Secret::default();
    if content.len() != secret.len() {
        return Err(changed());
    }
    secret.copy_from_slice(&content);
    Ok(Some(secret))
}

/// The error for an archive that nothing was given to open.
pub(crate) fn locked(wrapped: &[u8]) -> Error {
    no_key(match decryptor(wrapped).is_ok_and(|it| it.is_scrypt()) {
        true => "is encrypted with a passphrase, and no passphrase was given",
        false => "is encrypted, and no key was given",
    })
}

fn by_passphrase(
    file: &[u8],
    keys: &Keys,
    typed: &mut Option<Passphrase>,
) -> Result<Option<Content>> {
    if let Some(given) = &keys.passphrase {
        return decrypt_with_passphrase(file, given).map(Some);
    }
    match typed.as_ref().map(|typed| decrypt_with_passphrase(file, typed)) {
        Some(Err(error)) if error.kind() == ErrorKind::NoKey => {}
        Some(outcome) => return outcome.map(Some),
        None => {}
    }
    let answer = keys.prompt.passphrase("Passphrase of the archive").map(Zeroizing::new);
    let Some(answer) = answer else { return Ok(None) };
    decrypt_with_passphrase(file, &answer).inspect(|_| *typed = Some(answer.clone())).map(Some)
}

pub(super) fn decrypt_with_passphrase(file: &[u8], passphrase: &str) -> Result<Content> {
    let mut identity = age::scrypt::Identity::new(passphrase.into());
    identity.set_max_work_factor(WORK_FACTOR.most as u8);
    match decryptor(file)?.decrypt([&identity as _].into_iter()) {
        Err(DecryptError::DecryptionFailed) => Err(no_key("the passphrase is wrong")),
        outcome => read_all(outcome.map_err(failure)?, file.len()),
    }
}

fn by_identities(file: &[u8], keys: &Keys) -> Result<Content> {
    let is_for_ssh = memmem::find(file, b"\n-> ssh-").is_some();
    let mut files: Vec<_> = keys.identities.iter().collect();
    files.retain(|it| is_for_ssh || !it.is_locked_ssh_key());
    files.sort_by_key(|it| it.may_prompt());
    // A key that cannot be used must not keep the others from being tried.
    let mut first_failure = None;
    for identities in files {
        let attempt = identities.unlock(keys).and_then(|identities| {
            match decryptor(file)?.decrypt(identities.iter().map(|it| &**it as _)) {
                Err(DecryptError::NoMatchingKeys) => Ok(None),
                outcome => outcome.map(Some).map_err(failure),
            }
        });
        match attempt {
            Ok(Some(reader)) => return read_all(reader, file.len()),
            Ok(None) => {}
            Err(error) => first_failure = first_failure.or(Some(error)),
        }
    }
    Err(first_failure.unwrap_or_else(|| {
        no_key(match keys.identities.is_empty() {
            false => "is encrypted, and the key is wrong: none of the identities opens it",
            true => "is encrypted to a key, not with a passphrase",
        })
    }))
}

pub(super) fn decryptor(file: &[u8]) -> Result<Decryptor<&[u8]>> {
    KeyRecord::check_limits(file)?;
    Decryptor::new_buffered(file).map_err(|_| changed())
}

fn read_all(mut reader: impl Read, most: usize) -> Result<Content> {
    // With room from the start, the vector never moves and leaves no copy behind.
    let mut content = Zeroizing::new(Vec::with_capacity(most));
    reader.read_to_end(&mut content).map_err(|_| changed())?;
    Ok(content)
}

fn failure(error: DecryptError) -> Error {
    match error {
        DecryptError::Plugin(_) | DecryptError::PluginResolve(_) | DecryptError::Io(_) => {
            no_key(format!("is encrypted, and an age plugin failed: {}", one_line(error)))
        }
        _ => changed(),
    }
}

fn changed() -> Error {
    Error::damaged("the wrapped key is damaged")
}
