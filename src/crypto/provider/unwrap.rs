//! Getting the secret out of a key record's age file.

use std::sync::Arc;

use age::DecryptError;
use memchr::memmem;
use zeroize::Zeroizing;

use super::age_file::{Plaintext, changed, decrypt_with_passphrase, decryptor, failure, read_all};
use super::identities::IdentityFile;
use crate::crypto::Secret;
use crate::crypto::no_key;
use crate::crypto::prompt::{Passphrase, Passphrases};
use crate::error::Reason;
use crate::error::{Error, ErrorKind, Result};

/// `typed` is the last passphrase that a person got right, which the bases probably share.
pub(in crate::crypto) fn unwrap(
    wrapped: &[u8],
    identities: &[Arc<IdentityFile>],
    passphrases: &Passphrases,
    typed: &mut Option<Passphrase>,
) -> Result<Option<Secret>> {
    // A prompt alone does not count as a key that was given.
    let has_key = !identities.is_empty() || passphrases.given.is_some();
    let content = if decryptor(wrapped)?.is_scrypt() {
        by_passphrase(wrapped, passphrases, typed)?
    } else {
        has_key.then(|| by_identities(wrapped, identities, passphrases)).transpose()?
    };
    let Some(content) = content else {
        return if has_key { Err(locked(wrapped)) } else { Ok(None) };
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
    if decryptor(wrapped).is_ok_and(|decryptor| decryptor.is_scrypt()) {
        no_key("is encrypted with a passphrase, and no passphrase was given")
            .for_reason(Reason::NoPassphraseGiven)
    } else {
        no_key("is encrypted, and no key was given").for_reason(Reason::NoIdentityGiven)
    }
}

fn by_passphrase(
    file: &[u8],
    passphrases: &Passphrases,
    typed: &mut Option<Passphrase>,
) -> Result<Option<Plaintext>> {
    if let Some(given) = &passphrases.given {
        return decrypt_with_passphrase(file, given).map(Some);
    }
    match typed.as_ref().map(|typed| decrypt_with_passphrase(file, typed)) {
        Some(Err(error)) if error.kind() == ErrorKind::NoKey => {}
        Some(outcome) => return outcome.map(Some),
        None => {}
    }
    let answer = passphrases.prompt.passphrase("Passphrase of the archive").map(Zeroizing::new);
    let Some(answer) = answer else { return Ok(None) };
    decrypt_with_passphrase(file, &answer).inspect(|_| *typed = Some(answer.clone())).map(Some)
}

fn by_identities(
    file: &[u8],
    identities: &[Arc<IdentityFile>],
    passphrases: &Passphrases,
) -> Result<Plaintext> {
    let is_for_ssh = memmem::find(file, b"\n-> ssh-").is_some();
    let mut files: Vec<_> = identities.iter().collect();
    files.retain(|it| is_for_ssh || !it.is_locked_ssh_key());
    files.sort_by_key(|it| it.may_prompt());
    // A key that cannot be used must not keep the others from being tried.
    let mut first_failure = None;
    for identities in files {
        let attempt = identities.unlock(passphrases).and_then(|identities| {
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
        no_key(match identities.is_empty() {
            false => "is encrypted, and the key is wrong: none of the identities opens it",
            true => "is encrypted to a key, not with a passphrase",
        })
    }))
}
