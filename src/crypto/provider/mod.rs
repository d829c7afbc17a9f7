//! The calls into `ring`, `age` and `ssh-key`.

mod aead;
mod age_file;
mod identities;
mod key_lines;
mod private_key;
mod recipients;
mod signer_lines;
mod signers;
mod unwrap;

pub(super) use aead::{Aead, fastest_cipher};
pub(super) use identities::{IdentityFile, generate};
pub(super) use private_key::PrivateKey;
pub(super) use recipients::{Recipient, wrap};
pub(super) use signer_lines::SignerLine;
pub(super) use signer_lines::check_signature;
pub(super) use signers::Signer;
pub(crate) use signers::claimed_signer;
pub(crate) use unwrap::locked;
pub(super) use unwrap::{must_take_turns, unwrap};

pub(super) const IS_PRESENT: bool = true;

/// Another program's or crate's message as one line that is safe to print.
fn one_line(message: impl ToString) -> String {
    // age's messages set their arguments off with Unicode's isolation marks.
    let message = message.to_string().replace(['\u{2068}', '\u{2069}'], "");
    let words = message.split_whitespace().map(|word| {
        // A plugin may quote the identity that it failed on.
        if super::holds_secret_key(word.as_bytes()) { "(a secret key)" } else { word }
    });
    crate::name::escape(Vec::from_iter(words).join(" ").as_bytes()).to_string()
}
