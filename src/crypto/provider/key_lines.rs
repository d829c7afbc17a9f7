//! Finding the keys in a text: one a line, or one in armor.
//!
//! No error repeats any of the text, which may be a secret in the wrong file.

use zeroize::Zeroizing;

use crate::error::{Error, Result};

/// The lines that are not blank or comments, with their numbers.
pub(super) fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = (1..).zip(text.lines().map(str::trim));
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// Puts the line's number before `why`, if `text` has several lines.
pub(super) fn on_line(text: &str, number: usize, why: &str) -> String {
    if text.trim_end().contains('\n') { format!("line {number}: {why}") } else { why.into() }
}

/// Parses each key of `text`. An age key may run over several lines, as in a mail or on paper.
pub(super) fn parse_lines<T>(
    text: &str,
    parse: impl Fn(&str) -> Result<T, String>,
) -> Result<Vec<T>> {
    let (mut lines, mut keys) = (content_lines(text).peekable(), Vec::new());
    while let Some((number, line)) = lines.next() {
        let mut joined = Zeroizing::new(String::with_capacity(text.len()));
        joined.push_str(bare(line));
        let mut key = parse(&joined);
        while key.is_err()
            && is_age_key(&joined)
            && let Some((_, more)) = lines.next_if(|(_, next)| is_continuation(bare(next)))
        {
            joined.push_str(bare(more));
            key = parse(&joined);
        }
        keys.push(key.map_err(|why| Error::invalid(on_line(text, number, &why)))?);
    }
    if keys.is_empty() { Err(Error::invalid("holds no key")) } else { Ok(keys) }
}

/// A line without the label that `age-keygen` prints, a comment at its end, and quotes around it.
fn bare(line: &str) -> &str {
    let line = line.strip_prefix("Public key:").unwrap_or(line).trim_start();
    let unquoted = line.trim_start_matches(['"', '\'']);
    let end = unquoted.find('#').filter(|_| is_age_key(unquoted)).unwrap_or(unquoted.len());
    unquoted[..end].trim_end().trim_end_matches(['"', '\''])
}

fn is_continuation(line: &str) -> bool {
    !is_age_key(line) && line.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b' ')
}

pub(super) fn starts_with_any_case(line: &str, prefix: &str) -> bool {
    line.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

fn is_age_key(line: &str) -> bool {
    starts_with_any_case(line, "age1") || starts_with_any_case(line, "AGE-")
}

pub(super) fn is_private_key(line: &str) -> bool {
    ["AGE-SECRET-KEY-", "AGE-PLUGIN-", "PuTTY-User-Key-File"]
        .iter()
        .any(|prefix| starts_with_any_case(line, prefix))
        || line.starts_with("-----BEGIN") && line.contains("PRIVATE KEY")
}

/// An age key in capitals, without the spaces that a person may have typed between its letters.
pub(super) fn compact(line: &str) -> Zeroizing<String> {
    let mut key = Zeroizing::new(String::with_capacity(line.len()));
    line.split_whitespace().for_each(|group| key.push_str(group));
    key.make_ascii_uppercase();
    key
}

/// Says how to convert a public key that is in another program's format.
pub(super) fn foreign_public_key(line: &str) -> Option<&'static str> {
    if line.starts_with("---- BEGIN SSH2 PUBLIC KEY") {
        Some("the key is in the format of RFC 4716: `ssh-keygen -i -f FILE` converts it")
    } else if line.starts_with("-----BEGIN PUBLIC KEY") {
        Some("the key is in PKCS#8: `ssh-keygen -i -m PKCS8 -f FILE` converts it")
    } else if line.starts_with("-----BEGIN RSA PUBLIC KEY") {
        Some("the key is in PEM: `ssh-keygen -i -m PEM -f FILE` converts it")
    } else {
        line.starts_with("-----BEGIN PGP").then_some(NOT_PGP)
    }
}

const NOT_PGP: &str = "this is a PGP key, and hfa takes age and SSH keys";

/// Says how to convert a private key that is in another program's format.
pub(super) fn foreign_private_key(text: &str) -> Option<&'static str> {
    if text.contains("PuTTY-User-Key-File") {
        Some(
            "the key is in PuTTY's format: `puttygen FILE -O private-openssh-new -o NEW` converts it",
        )
    } else if text.contains("BEGIN PGP") {
        Some(NOT_PGP)
    } else if text.contains("BEGIN SSH2 ENCRYPTED PRIVATE KEY") {
        Some("the key is in the format of SSH.com: `ssh-keygen -i -f FILE` converts it")
    } else if text.contains("PRIVATE KEY-----") && !text.contains("OPENSSH") {
        Some(
            "the key is in PEM or PKCS#8, not in OpenSSH's format: `ssh-keygen -p -f FILE` converts it",
        )
    } else {
        None
    }
}

/// The block of `text` that is armored as `label`, laid out afresh in lines of `width`. Pasting
/// may have indented it, or turned its line ends into spaces or into `\n`.
pub(super) fn armored(text: &str, label: &str, width: usize) -> Option<Zeroizing<String>> {
    let (begin, end) = (format!("-----BEGIN {label}-----"), format!("-----END {label}-----"));
    let (body, _) = text.split_once(&begin)?.1.split_once(&end)?;
    let pieces = body.split("\\n").flat_map(|piece| piece.split("\\r"));
    let letters = pieces.flat_map(str::chars).filter(|letter| !letter.is_whitespace());
    let mut block = Zeroizing::new(String::with_capacity(2 * text.len()));
    block.push_str(&begin);
    for (count, letter) in letters.enumerate() {
        if count % width == 0 {
            block.push('\n');
        }
        block.push(letter);
    }
    block.extend(["\n", &end, "\n"]);
    Some(block)
}

/// The private key of OpenSSH that is in `text`.
pub(super) fn openssh_key(text: &str) -> Option<Zeroizing<String>> {
    armored(text, "OPENSSH PRIVATE KEY", 70)
}
