//! Keys, and what is done with them (SPEC.md, "Encryption" and "Signatures").
//!
//! No primitive is written here. `provider` alone calls the crates that have them, and without the
//! feature `encryption` its place is taken by a module that refuses every key.

mod base_secrets;
mod identity;
mod key_text;
mod keys;
mod passphrase;
mod prompt;
#[cfg_attr(not(feature = "encryption"), path = "absent.rs")]
mod provider;
mod recipients;
mod sealing;
mod secret;
mod signing;
mod temporary;
#[cfg(all(test, feature = "encryption"))]
mod tests;

pub(crate) use base_secrets::BaseSecrets;
pub use identity::Identity;
pub use key_text::{holds_secret_key, key_text};
pub use keys::Keys;
pub use passphrase::PassphraseFile;
pub use prompt::Prompt;
pub(crate) use provider::{claimed_signer, locked};
pub use recipients::Recipients;
pub(crate) use sealing::{RecordKey, opened_len, sealed_len};
pub(crate) use secret::{ArchiveKey, WrappedSecret};
pub use signing::SigningKey;
pub(crate) use temporary::SealedFile;

use crate::error::{Error, ErrorKind, Result};

/// The bytes of a key, which are wiped when they are dropped.
type Secret = zeroize::Zeroizing<[u8; 32]>;

pub(crate) fn no_key(message: impl Into<std::borrow::Cow<'static, str>>) -> Error {
    Error::new(ErrorKind::NoKey, message)
}

/// Fills `bytes` from the system's random generator.
pub(crate) fn random(bytes: &mut [u8]) -> Result<()> {
    let failure = |cause| Error::write(std::io::Error::other(format!("no random bytes: {cause}")));
    getrandom::fill(bytes).map_err(failure)
}
