//! The provider of a build without the feature `encryption`. None of its keys can exist.

use std::path::Path;
use std::sync::Arc;

use super::Secret;
use super::passphrase::Passphrase;
use super::prompt::{Passphrases, Prompt};
use super::sealing::TAG;
use crate::error::{Error, Result};
use crate::format::key::Cipher;

pub(super) const IS_PRESENT: bool = false;
const ABSENT: &str = "this build of hfa lacks the feature 'encryption'";

fn refuse<T>() -> Result<T> {
    Err(Error::invalid(format!("no key can be used: {ABSENT}")))
}

/// Stands for every type of key.
#[derive(Clone)]
pub(super) enum Absent {}

pub(super) type Aead = Absent;
pub(super) type IdentityFile = Absent;
pub(super) type PrivateKey = Absent;
pub(super) type Recipient = Absent;
pub(super) type Signer = Absent;
pub(super) type SignerLine = Absent;

impl Absent {
    pub(super) fn parse(_name: &str, _content: &[u8]) -> Result<Self> {
        refuse()
    }

    pub(super) fn parse_all(_lines: &str) -> Result<Vec<Self>> {
        refuse()
    }

    pub(super) fn passphrase(_passphrase: &str) -> Result<Self> {
        refuse()
    }

    pub(super) fn read(_path: &Path, _prompt: &dyn Prompt) -> Result<Self> {
        refuse()
    }

    pub(super) fn new(_cipher: Cipher, _key: &Secret) -> Self {
        unreachable!("no secret is ever wrapped or unwrapped")
    }

    pub(super) fn seal(&self, _: [u8; 12], _: &[u8], _: &mut [u8]) -> [u8; TAG] {
        match *self {}
    }

    pub(super) fn open(&self, _: [u8; 12], _: &[u8], _: &mut [u8], _: usize) -> bool {
        match *self {}
    }

    pub(super) fn sign(&self, _statement: &[u8]) -> Result<Vec<u8>> {
        match *self {}
    }

    pub(super) fn public_key(&self) -> &str {
        match *self {}
    }

    pub(super) fn line(&self) -> String {
        match *self {}
    }

    pub(super) fn trusted(self) -> Self {
        self
    }

    pub(super) fn warning(&self) -> Option<&'static str> {
        match *self {}
    }

    pub(super) fn is_locked_with(&self, _: &[Passphrase]) -> bool {
        match *self {}
    }

    pub(super) fn signer(&self) -> Self {
        match *self {}
    }
}

pub(super) fn fastest_cipher() -> Cipher {
    Cipher::ChaCha20Poly1305
}

pub(super) fn generate() -> Result<(Passphrase, String)> {
    refuse()
}

pub(super) fn wrap(_recipients: &[Arc<Recipient>], _secret: &Secret) -> Result<Vec<u8>> {
    refuse()
}

pub(super) fn must_take_turns(_wrapped: &[u8], _: &[Arc<IdentityFile>]) -> bool {
    false
}

pub(super) fn unwrap(
    wrapped: &[u8],
    identities: &[std::sync::Arc<IdentityFile>],
    passphrases: &Passphrases,
    _: &mut Option<Passphrase>,
) -> Result<Option<Secret>> {
    if !identities.is_empty() || !passphrases.given.is_empty() {
        Err(locked(wrapped))
    } else {
        Ok(None)
    }
}

pub(crate) fn locked(_wrapped: &[u8]) -> Error {
    super::no_key(format!("is encrypted, and {ABSENT}"))
}

pub(super) fn check_signature(_: &[Signer], _statement: &[u8], _: &[u8]) -> Result<String> {
    refuse()
}

pub(crate) fn claimed_signer(_signature: &[u8]) -> Option<String> {
    None
}
