//! The lines of `.pub`, `authorized_keys` and `allowed_signers` files.
//!
//! As in OpenSSH, a line with a mistake trusts nobody, and the other lines still count.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use ssh_key::PublicKey;
use ssh_key::public::KeyData;

use super::key_lines::{content_lines, foreign_public_key, is_private_key, on_line};
use super::signers::{NAMESPACE, Signer, parse_signature};
use crate::crypto::key_text;
use crate::error::{Error, Result};

/// The options of `allowed_signers` that have a value.
const SIGNER_OPTIONS: [&str; 3] = ["namespaces", "valid-after", "valid-before"];

/// The options of `authorized_keys` that have a value. Only the first bears on signing.
const LOGIN_OPTIONS: [&str; 8] = [
    "expiry-time",
    "command",
    "environment",
    "from",
    "permitlisten",
    "permitopen",
    "principals",
    "tunnel",
];

/// What one line says of its key.
#[derive(Clone)]
pub(in crate::crypto) enum SignerLine {
    Trusted(Signer),
    Revoked(PublicKey),
    /// The line trusts nobody, for this reason. It has no key if that could not be read.
    RuledOut(Option<PublicKey>, String),
}

impl SignerLine {
    /// Reads every line. It is an error if none of them trusts a key.
    pub(in crate::crypto) fn parse_all(text: &str) -> Result<Vec<Self>> {
        let (text, now) = (key_text(text.as_bytes())?, Timestamp::now());
        let mut lines = Vec::new();
        for (number, line) in content_lines(&text) {
            lines.push(match Self::parse(line, now) {
                Ok(Self::RuledOut(key, why)) => Self::RuledOut(key, on_line(&text, number, &why)),
                Ok(line) => line,
                Err(why) => return Err(Error::invalid(on_line(&text, number, why))),
            });
        }
        let is_usable = |line: &Self| match line {
            Self::Trusted(signer) => find_signer(&lines, signer.key_data()).is_ok(),
            _ => false,
        };
        if lines.iter().any(is_usable) {
            return Ok(lines);
        }
        let mut why = lines.iter().map(|line| match line {
            Self::RuledOut(_, why) => why,
            _ => "the key is revoked",
        });
        Err(Error::invalid(match why.next_back() {
            Some(why) => format!("holds no key that may sign archives: {why}"),
            None => "holds no key".into(),
        }))
    }

    /// In all three formats, a key's type and data follow any principals and options. Fails only
    /// where it would not be safe or of any use to go on with the other lines.
    fn parse(line: &str, now: Timestamp) -> Result<Self, &'static str> {
        if is_private_key(line) {
            return Err("this is a secret key, and a signer is named by the public one");
        }
        foreign_public_key(line).map_or(Ok(()), Err)?;
        let mut words = split_outside_quotes(line, char::is_whitespace);
        words.retain(|word| !word.is_empty());
        let key_at =
            |at: usize| Some((at, PublicKey::from_openssh(&words[at..at + 2].join(" ")).ok()?));
        let is_revoked = words[0].eq_ignore_ascii_case("@revoked");
        let Some((at, key)) = (0..words.len().saturating_sub(1)).find_map(key_at) else {
            if is_revoked {
                return Err("the key that is revoked cannot be read");
            }
            return Ok(Self::RuledOut(
                None,
                "not a public SSH key, or mistyped or cut short".into(),
            ));
        };
        if is_revoked {
            return Ok(Self::Revoked(key));
        }
        let signer = check_conditions(&words[..at], now)
            .and_then(|()| Signer::new(key.clone()).map_err(String::from));
        Ok(signer.map_or_else(|why| Self::RuledOut(Some(key), why), Self::Trusted))
    }
}

/// The signer whose key this is. If there is none, the error may say which line could be meant.
pub(super) fn find_signer<'a>(
    lines: &'a [SignerLine],
    key: &KeyData,
) -> Result<&'a Signer, Option<&'a str>> {
    let (mut trusted, mut why_not) = (None, None);
    for line in lines {
        match line {
            SignerLine::Revoked(revoked) if revoked.key_data() == key => {
                return Err(Some("the key is revoked"));
            }
            SignerLine::Trusted(signer) if signer.key_data() == key => trusted = Some(signer),
            SignerLine::RuledOut(Some(own), why) if own.key_data() == key => why_not = Some(&**why),
            SignerLine::RuledOut(None, why) => why_not = why_not.or(Some(why)),
            _ => {}
        }
    }
    trusted.ok_or(why_not)
}

/// Checks the words that stand before a key.
fn check_conditions(words: &[&str], now: Timestamp) -> Result<(), String> {
    match *words {
        [] => Ok(()),
        ["@cert-authority", ..] => Err("certificates are not accepted".into()),
        [marker, ..] if marker.starts_with('@') => Err("its marker is not known".into()),
        [options] if has_options(options) => check_options(options, true, now),
        [principals] => check_principals(principals),
        [principals, options] => {
            check_principals(principals).and_then(|()| check_options(options, false, now))
        }
        _ => Err("only principals and options may stand before the key, without spaces".into()),
    }
}

/// Whether the one word before a key is options, as in `authorized_keys`, and not principals.
fn has_options(word: &str) -> bool {
    let is_limit = |name: &str| {
        SIGNER_OPTIONS.contains(&name) || matches!(name, "expiry-time" | "cert-authority")
    };
    word.contains("=\"") || word.to_ascii_lowercase().split([',', '=']).any(is_limit)
}

fn check_principals(principals: &str) -> Result<(), String> {
    let mut patterns = principals.trim_matches('"').split(',');
    if patterns.all(|pattern| pattern.is_empty() || pattern.starts_with('!')) {
        return Err("its principals match nobody".into());
    }
    Ok(())
}

fn check_options(options: &str, may_be_for_login: bool, now: Timestamp) -> Result<(), String> {
    if options.ends_with(',') {
        return Err("its options end in a comma".into());
    }
    let mut seen = Vec::new();
    for option in split_outside_quotes(options, |character| character == ',') {
        let (name, value) = option.split_once('=').unwrap_or((option, ""));
        let name = name.to_ascii_lowercase();
        let is_for_login = may_be_for_login && LOGIN_OPTIONS.contains(&&*name);
        if name == "cert-authority" {
            return Err("certificates are not accepted".into());
        } else if !SIGNER_OPTIONS.contains(&&*name) && !is_for_login {
            // The flags of `authorized_keys`, such as `no-pty`, are many and say nothing of signing.
            if option.is_empty() || may_be_for_login && !option.contains('=') {
                continue;
            }
            return Err("an option is none of namespaces, valid-after and valid-before".into());
        }
        let value = value.strip_prefix('"').and_then(|value| value.strip_suffix('"'));
        let value = value.ok_or_else(|| format!("the value of {name} is not in double quotes"))?;
        if !is_for_login && seen.contains(&name) {
            return Err(format!("{name} is given twice"));
        }
        let why = match &*name {
            "namespaces" if !allows_namespace(value) => "its namespaces lack \"hfa\"",
            "valid-after" if now < parse_time(value)? => "the key is not valid yet",
            "valid-before" | "expiry-time" if now > parse_time(value)? => "the key has expired",
            _ => {
                seen.push(name);
                continue;
            }
        };
        return Err(why.into());
    }
    Ok(())
}

fn split_outside_quotes(text: &str, is_separator: fn(char) -> bool) -> Vec<&str> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let splits = |character| {
        is_quoted ^= character == '"' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        !is_quoted && is_separator(character)
    };
    text.split(splits).collect()
}

/// OpenSSH's pattern list: some pattern must match, and none that starts with `!`.
fn allows_namespace(patterns: &str) -> bool {
    let is_match = |pattern: &str| {
        // Only `*` and `?` are wildcards, so a pattern with any other sign matches no letters.
        pattern.bytes().all(|byte| byte.is_ascii_lowercase() || b"*?".contains(&byte))
            && globset::Glob::new(pattern)
                .is_ok_and(|glob| glob.compile_matcher().is_match(NAMESPACE))
    };
    let mut denials = patterns.split(',').filter_map(|pattern| pattern.strip_prefix('!'));
    patterns.split(',').any(is_match) && !denials.any(is_match)
}

/// `YYYYMMDD[HHMM[SS]]`, in local time unless `Z` or `UTC` follows.
fn parse_time(text: &str) -> Result<Timestamp, String> {
    let text = text.to_ascii_uppercase();
    let (digits, zone) = match text.strip_suffix('Z').or(text.strip_suffix("UTC")) {
        Some(digits) => (digits, TimeZone::UTC),
        None => (&*text, TimeZone::system()),
    };
    let time = DateTime::strptime("%Y%m%d%H%M%S", format!("{digits:0<14}"));
    // Only the last hours of the year 9999 have no timestamp.
    let time = time.ok().map(|time| zone.to_timestamp(time).unwrap_or(Timestamp::MAX));
    let time = time.filter(|time| matches!(digits.len(), 8 | 12 | 14) && time.as_second() > 0);
    time.ok_or("a time is not of the form YYYYMMDD[HHMM[SS]][Z]".into())
}

impl Signer {
    /// The line that trusts this key without conditions.
    pub(in crate::crypto) fn trusted(self) -> SignerLine {
        SignerLine::Trusted(self)
    }
}

/// Returns the fingerprint of the signer.
pub(in crate::crypto) fn check_signature(
    signers: &[SignerLine],
    statement: &[u8],
    armored: &[u8],
) -> Result<String> {
    let signature =
        parse_signature(armored).ok_or_else(|| Error::damaged("the signature is malformed"))?;
    let fingerprint = signature.public_key().fingerprint(ssh_key::HashAlg::Sha256).to_string();
    let signer = find_signer(signers, signature.public_key()).map_err(|why| {
        let error = Error::damaged(format!("is signed by {fingerprint}, which is not a signer"));
        match why {
            Some(why) => error.adding(why),
            None => error,
        }
    })?;
    match signer.0.verify(NAMESPACE, statement, &signature) {
        Ok(()) => Ok(fingerprint),
        Err(_) => Err(Error::damaged("was changed after it was signed: the signature fails")),
    }
}
