//! Getting the secret out of a key record's age file.

use std::sync::Arc;

use age::DecryptError;
use memchr::memmem;

use super::age_file::{Plaintext, changed, decrypt_with_passphrase, decryptor, failure, read_all};
use super::identities::IdentityFile;
use crate::crypto::passphrase::Passphrase;
use crate::crypto::prompt::Passphrases;
use crate::crypto::{Secret, no_key};
use crate::error::{Error, ErrorKind, Reason, Result};

/// Whether unwrapping may ask a person or stretch a passphrase, which takes 256 MiB. Only one
/// thread at a time may do either.
pub(in crate::crypto) fn must_take_turns(wrapped: &[u8], identities: &[Arc<IdentityFile>]) -> bool {
    memmem::find(wrapped, b"\n-> scrypt ").is_some()
        || identities.iter().any(|file| file.may_prompt())
}

/// `last_right` is the last passphrase that opened an archive, which the bases probably share.
pub(in crate::crypto) fn unwrap(
    wrapped: &[u8],
    identities: &[Arc<IdentityFile>],
    passphrases: &Passphrases,
    last_right: &mut Option<Passphrase>,
) -> Result<Option<Secret>> {
    // A prompt alone does not count as a key that was given.
    let has_key = !identities.is_empty() || !passphrases.given.is_empty();
    let content = if decryptor(wrapped)?.is_scrypt() {
        by_passphrase(wrapped, passphrases, last_right)?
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
    last_right: &mut Option<Passphrase>,
) -> Result<Option<Plaintext>> {
    let known = last_right.clone();
    let others = std::iter::once_with(|| passphrases.given_or_asked("Passphrase of the archive"));
    let others = others.flatten().filter(|spelling| Some(spelling) != known.as_ref());
    let mut refusal = None;
    for spelling in known.iter().cloned().chain(others) {
        match decrypt_with_passphrase(file, &spelling) {
            Ok(content) => {
                *last_right = Some(spelling);
                return Ok(Some(content));
            }
            // A person who gives no answer has given no wrong one.
            Err(error) if error.kind() == ErrorKind::NoKey => {
                if Some(&spelling) != known.as_ref() || !passphrases.given.is_empty() {
                    refusal = Some(error);
                }
            }
            Err(error) => return Err(error),
        }
    }
    refusal.map_or(Ok(None), Err)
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
