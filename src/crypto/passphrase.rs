//! Passphrases as people save and retype them.
//!
//! An archive is always encrypted with the exact text that was given. To open one, that text is
//! tried first, and then its other spellings, which look the same to a person.

use std::fmt;

use unicode_normalization::{UnicodeNormalization, is_nfc, is_nfd};
use zeroize::Zeroizing;

use super::key_text::is_invisible;
use crate::base::text::without_utf16;
use crate::error::{Error, Result};

/// A passphrase, which is wiped when it is dropped.
pub(super) type Passphrase = Zeroizing<String>;

/// The passphrase in a file of UTF-8 or UTF-16: its first line that is not empty.
///
/// ```
/// let file = hfa::PassphraseFile::parse(b"# backups\r\ncorrect horse\r\n")?;
/// assert_eq!(file.passphrase(), "# backups");
/// assert!(file.warning().is_some());
/// # Ok::<(), hfa::Error>(())
/// ```
#[derive(Clone)]
pub struct PassphraseFile {
    passphrase: Passphrase,
    /// What the writer of the file probably meant, which differs if it starts with a comment.
    pub(super) meant: Passphrase,
    has_more_lines: bool,
}

impl PassphraseFile {
    /// Reads the content of such a file.
    pub fn parse(content: &[u8]) -> Result<Self> {
        let not_text = || Error::invalid("is not UTF-8 or UTF-16 text: save it as UTF-8");
        let decoded = without_utf16(content).map(Zeroizing::new);
        let decoded = decoded.as_deref().and_then(|bytes| str::from_utf8(bytes).ok());
        // UTF-16 without its mark can pass for UTF-8, and archives were encrypted with it as that.
        let literal = str::from_utf8(content).ok().or(decoded).ok_or_else(not_text)?;
        let mut lines = literal.trim_start_matches('\u{feff}').lines();
        let passphrase = lines.find(|line| !line.is_empty());
        let passphrase = passphrase.ok_or_else(|| Error::invalid("the passphrase is empty"))?;

        let lines = decoded.unwrap_or(literal).trim_start_matches('\u{feff}').split(['\r', '\n']);
        let mut lines = lines.filter(|line| !line.trim().is_empty());
        let is_comment = |line: &&str| line.trim_start().starts_with('#');
        let first = lines.next().unwrap_or(passphrase);
        let later = lines.find(|line| !is_comment(line));
        Ok(Self {
            passphrase: Zeroizing::new(passphrase.into()),
            meant: Zeroizing::new(later.filter(|_| is_comment(&first)).unwrap_or(first).into()),
            has_more_lines: later.is_some(),
        })
    }

    /// The text to encrypt with.
    pub fn passphrase(&self) -> &str {
        &self.passphrase
    }

    /// Says why a person who types what the file shows may not open what it has encrypted.
    pub fn warning(&self) -> Option<&'static str> {
        let text = self.passphrase();
        let is_hidden = |character: char| {
            let is_odd_space = character.is_whitespace() && character != ' ';
            character.is_control() || is_invisible(character) || is_odd_space
        };
        Some(if self.has_more_lines && text.trim_start().starts_with('#') {
            "its first line is the passphrase, although it looks like a comment"
        } else if self.has_more_lines {
            "only its first line is the passphrase, and it has more"
        } else if text.contains('\0') {
            "the passphrase has zero bytes, as UTF-16 does: save it as UTF-8"
        } else if text.contains(is_hidden) {
            "the passphrase has a tab or another character that does not show"
        } else if text.starts_with(' ') || text.ends_with("  ") {
            "the spaces around the passphrase are part of it"
        } else if !is_nfc(text) && !is_nfd(text) {
            "the passphrase mixes two Unicode forms of accents, which cannot be told by eye"
        } else {
            return None;
        })
    }
}

impl fmt::Debug for PassphraseFile {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("PassphraseFile").finish_non_exhaustive()
    }
}

/// The `given` passphrases, and then their other spellings, each once. Each costs a second to try,
/// so there are few: without what does not show, with accents composed and decomposed, and with
/// the one space at the end that selecting a line often takes along.
pub(super) fn spellings(given: &[Passphrase]) -> Vec<Passphrase> {
    let mut all = Vec::new();
    let mut add = |spelling: Passphrase| {
        if !spelling.is_empty() && !all.contains(&spelling) {
            all.push(spelling);
        }
    };
    given.iter().cloned().for_each(&mut add);
    for passphrase in given {
        let visible = passphrase.chars().filter(|&character| !is_invisible(character));
        let visible = visible.map(|character| if character == '\u{a0}' { ' ' } else { character });
        let visible = Zeroizing::new(String::from_iter(visible));
        let bare = visible.trim();
        for spelling in
            [bare.into(), bare.nfc().collect(), bare.nfd().collect(), [bare, " "].concat()]
        {
            add(Zeroizing::new(spelling));
        }
    }
    all
}
