//! The calls into `ring`, `age` and `ssh-key`.

mod aead;
mod age_file;
mod identities;
mod private_key;
mod recipients;
mod signers;
mod unwrap;

pub(super) use aead::{Aead, fastest_cipher};
pub(super) use identities::{IdentityFile, generate};
pub(super) use private_key::PrivateKey;
pub(super) use recipients::{Recipient, wrap};
pub(crate) use signers::claimed_signer;
pub(super) use signers::{Signer, check_signature};
pub(crate) use unwrap::locked;
pub(super) use unwrap::unwrap;

use crate::error::{Error, Result};

pub(super) const IS_PRESENT: bool = true;

/// Parses each line of a key file that is not blank or a comment. An error has the line's number
/// and never its text, which may be a secret in the wrong file.
fn parse_lines<T>(text: &str, parse: impl Fn(&str) -> Result<T, String>) -> Result<Vec<T>> {
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let has_several = text.trim_end().contains('\n');
    let failure = |number: usize, why: String| {
        Error::invalid(if has_several { format!("line {number}: {why}") } else { why })
    };
    let lines = (1..).zip(text.lines().map(str::trim));
    let lines = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
    let keys = lines.map(|(number, line)| parse(line).map_err(|why| failure(number, why)));
    let keys = keys.collect::<Result<Vec<_>>>()?;
    if keys.is_empty() { Err(Error::invalid("holds no key")) } else { Ok(keys) }
}

fn is_private_key(line: &str) -> bool {
    ["AGE-SECRET-KEY-", "AGE-PLUGIN-"].iter().any(|prefix| line.starts_with(prefix))
        || line.starts_with("-----BEGIN") && line.contains("PRIVATE KEY")
}

/// Another program's or crate's message as one line that is safe to print.
fn one_line(message: impl ToString) -> String {
    // age's messages set their arguments off with Unicode's isolation marks.
    let message = message.to_string().replace(['\u{2068}', '\u{2069}'], "");
    let words: Vec<_> = message.split_whitespace().collect();
    crate::name::escape(words.join(" ").as_bytes()).to_string()
}
