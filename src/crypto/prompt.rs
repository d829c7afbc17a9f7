//! Where passphrases come from.

use std::sync::Arc;

use zeroize::Zeroizing;

use super::passphrase::{Passphrase, spellings};

/// Asks a person for what a key needs. `()` is the prompt that has nobody to ask.
///
/// ```
/// # #[cfg(feature = "encryption")] {
/// use hfa::{Archive, Entry, Keys, Prompt, Recipients, WriteOptions, Writer};
///
/// struct Typist;
///
/// impl Prompt for Typist {
///     fn passphrase(&self, _question: &str) -> Option<String> {
///         Some("correct horse".into())
///     }
/// }
///
/// let options = WriteOptions::new().encrypt(Recipients::passphrase("correct horse")?);
/// let mut writer = Writer::new(Vec::new(), &options)?;
/// writer.add_file(Entry::file("motd"), &b"hello"[..])?;
///
/// // The CRCs can be checked without the key.
/// let mut archive = Archive::from_source(writer.finish()?)?;
/// assert!(archive.is_locked() && archive.verify(&mut ())?.is_ok());
///
/// let mut archive = archive.keys(Keys::new().prompt(Typist))?;
/// assert_eq!(std::io::read_to_string(archive.read_file("motd")?)?, "hello");
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Prompt: Send + Sync {
    /// Asks for a passphrase or a PIN. Returns nothing if it cannot. The answer is wiped after use.
    fn passphrase(&self, question: &str) -> Option<String>;

    /// Shows a plugin's message, such as a request to touch a token.
    fn show(&self, _message: &str) {}
}

impl Prompt for () {
    fn passphrase(&self, _question: &str) -> Option<String> {
        None
    }
}

/// The passphrases that were given, and whom to ask if none was.
#[derive(Clone)]
pub(super) struct Passphrases {
    pub(super) given: Arc<Vec<Passphrase>>,
    pub(super) prompt: Arc<dyn Prompt>,
}

impl Passphrases {
    /// The spellings to try: those of the given passphrases, or else of the answer to `question`.
    #[cfg_attr(not(feature = "encryption"), expect(dead_code))]
    pub(super) fn given_or_asked(&self, question: &str) -> Vec<Passphrase> {
        if self.given.is_empty() {
            spellings(self.prompt.passphrase(question).map(Zeroizing::new).as_slice())
        } else {
            spellings(&self.given)
        }
    }
}
