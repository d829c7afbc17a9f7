//! Trusted public keys, from `.pub`, `authorized_keys` and `allowed_signers` files, and the check
//! of a signature against them.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use ssh_key::{Algorithm, HashAlg, LineEnding, PublicKey, SshSig};

use super::{is_private_key, parse_lines};
use crate::error::{Error, Result};

/// Keeps a signature that was made for another purpose from passing for an archive's.
pub(super) const NAMESPACE: &str = "hfa";
const FEWEST_RSA_BITS: u32 = 2048;

/// A public key of a sort that may sign archives.
#[derive(Clone)]
pub(in crate::crypto) struct Signer(PublicKey);

impl Signer {
    pub(super) fn new(key: PublicKey) -> Result<Self, &'static str> {
        let data = key.key_data();
        if data.rsa().is_some_and(|rsa| rsa.key_size() < FEWEST_RSA_BITS) {
            return Err("the RSA key has under 2,048 bits");
        }
        let is_on_token = data.is_sk_ed25519() || data.is_sk_ecdsa_p256();
        if !(data.is_ed25519() || data.is_ecdsa() || data.is_rsa() || is_on_token) {
            return Err("only Ed25519, ECDSA and RSA keys can sign, and no certificates");
        }
        Ok(Self(key))
    }

    pub(in crate::crypto) fn line(&self) -> String {
        let bare = PublicKey::from(self.0.key_data().clone());
        bare.to_openssh().expect("a key that was decoded can be encoded")
    }

    /// Keys that their own line rules out are left out. If that is all of them, it is an error.
    pub(in crate::crypto) fn parse_all(lines: &str) -> Result<Vec<Self>> {
        let now = Timestamp::now();
        let lines = parse_lines(lines, |line| Line::parse(line, now))?;
        let revoked = |signer: &Self| {
            let is_same = |key: &PublicKey| key.key_data() == signer.0.key_data();
            lines.iter().any(|line| matches!(line, Line::Revoked(key) if is_same(key)))
        };
        let (mut signers, mut why_not) = (Vec::new(), "the key is revoked");
        for line in &lines {
            match line {
                Line::Trusted(signer) if !revoked(signer) => signers.push(signer.clone()),
                Line::RuledOut(why) => why_not = why,
                _ => {}
            }
        }
        if signers.is_empty() {
            return Err(Error::invalid(format!("holds no key that may sign archives: {why_not}")));
        }
        Ok(signers)
    }
}

/// What one line says of its key.
enum Line {
    Trusted(Signer),
    Revoked(PublicKey),
    RuledOut(&'static str),
}

impl Line {
    /// In all three formats, a key's type and data follow any principals and options.
    fn parse(line: &str, now: Timestamp) -> Result<Self, String> {
        if is_private_key(line) {
            return Err("this is a secret key, and a signer is named by the public one".into());
        }
        let words = split_outside_quotes(line, char::is_whitespace);
        let key_at =
            |at: usize| Some((at, PublicKey::from_openssh(&words[at..at + 2].join(" ")).ok()?));
        let Some((at, key)) = (0..words.len().saturating_sub(1).min(3)).find_map(key_at) else {
            return Err("not a public SSH key".into());
        };
        for option in words[..at].iter().flat_map(|word| split_outside_quotes(word, |it| it == ','))
        {
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            let value = value.trim_matches('"');
            let why = match name.to_ascii_lowercase().as_str() {
                "@revoked" => return Ok(Self::Revoked(key)),
                "cert-authority" | "@cert-authority" => "certificates are not accepted",
                "namespaces" if !allows_namespace(value)? => "its namespaces lack \"hfa\"",
                "valid-after" if now < parse_time(value)? => "the key is not valid yet",
                "valid-before" | "expiry-time" if now > parse_time(value)? => "the key has expired",
                _ => continue,
            };
            return Ok(Self::RuledOut(why));
        }
        Ok(Signer::new(key).map_or_else(Self::RuledOut, Self::Trusted))
    }
}

fn split_outside_quotes(text: &str, is_separator: fn(char) -> bool) -> Vec<&str> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let splits = |character| {
        is_quoted ^= character == '"' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        !is_quoted && is_separator(character)
    };
    text.split(splits).filter(|part| !part.is_empty()).collect()
}

/// OpenSSH's pattern list: some pattern must match, and none that starts with `!`.
fn allows_namespace(patterns: &str) -> Result<bool, String> {
    let mut is_allowed = false;
    for pattern in patterns.split(',') {
        let denial = pattern.strip_prefix('!');
        let glob = globset::Glob::new(denial.unwrap_or(pattern));
        if glob.map_err(|_| "a namespace is not valid")?.compile_matcher().is_match(NAMESPACE) {
            if denial.is_some() {
                return Ok(false);
            }
            is_allowed = true;
        }
    }
    Ok(is_allowed)
}

/// `YYYYMMDD[HHMM[SS]]`, in local time unless `Z` follows.
fn parse_time(text: &str) -> Result<Timestamp, String> {
    let (digits, zone) = match text.strip_suffix(['Z', 'z']) {
        Some(digits) => (digits, TimeZone::UTC),
        None => (text, TimeZone::system()),
    };
    let time = DateTime::strptime("%Y%m%d%H%M%S", format!("{digits:0<14}"));
    let time = time.and_then(|time| zone.to_timestamp(time)).ok();
    time.filter(|_| matches!(digits.len(), 8 | 12 | 14)).ok_or("a time is not valid".into())
}

/// Only the one spelling is accepted, so that no byte of a signed archive can change unnoticed.
fn parse_signature(armored: &[u8]) -> Option<SshSig> {
    let signature = SshSig::from_pem(armored).ok()?;
    let is_as_specified = signature.to_pem(LineEnding::LF).ok()?.as_bytes() == armored
        && signature.version() == SshSig::VERSION
        && signature.hash_alg() == HashAlg::Sha512
        && signature.reserved().is_empty()
        && signature.algorithm() != Algorithm::Rsa { hash: None };
    is_as_specified.then_some(signature)
}

/// The fingerprint of the key that a signature names, which proves nothing.
pub(crate) fn claimed_signer(armored: &[u8]) -> Option<String> {
    parse_signature(armored).map(|it| it.public_key().fingerprint(HashAlg::Sha256).to_string())
}

/// Returns the fingerprint of the signer.
pub(in crate::crypto) fn check_signature(
    signers: &[Signer],
    statement: &[u8],
    armored: &[u8],
) -> Result<String> {
    let signature =
        parse_signature(armored).ok_or_else(|| Error::damaged("the signature is malformed"))?;
    let fingerprint = signature.public_key().fingerprint(HashAlg::Sha256).to_string();
    let Some(signer) = signers.iter().find(|it| it.0.key_data() == signature.public_key()) else {
        return Err(Error::damaged(format!("is signed by {fingerprint}, which is not a signer")));
    };
    match signer.0.verify(NAMESPACE, statement, &signature) {
        Ok(()) => Ok(fingerprint),
        Err(_) => Err(Error::damaged("was changed after it was signed: the signature fails")),
    }
}
