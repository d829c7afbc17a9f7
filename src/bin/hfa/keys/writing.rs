//! The flags that encrypt and sign.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hfa::{ErrorKind, Prompt, Recipients, SigningKey, WriteOptions};
use zeroize::Zeroizing;

use super::input::{GivenPassphrase, Terminal, read_text};
use super::{NewPassphrase, Opener, Reading, failure_in};
use crate::exit::{Failure, Outcome};
use crate::streams;

const HOW_TO_ENCRYPT: &str = "to encrypt, give -R a file with the recipient";
const HOW_TO_SIGN: &str = "to sign, give --sign a private SSH key";

/// The keys of a command that writes an archive, and may read others to do so.
#[derive(clap::Args)]
#[command(next_help_heading = "Keys")]
pub struct Writing {
    /// Encrypt to this age recipient or public SSH key
    #[arg(short, long, value_name = "KEY")]
    recipient: Vec<String>,
    /// Encrypt to the public keys in this file; it has one on each line
    #[arg(short = 'R', long, value_name = "FILE")]
    recipients_file: Vec<PathBuf>,
    /// Encrypt with a passphrase, which is asked for; --passphrase-file does so without asking
    #[arg(long, conflicts_with_all = ["recipient", "recipients_file"])]
    passphrase: bool,
    /// Sign with this private SSH key; if it is a public key, ssh-agent signs
    #[arg(long, value_name = "SSH_KEY")]
    sign: Option<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
}

impl Writing {
    /// Adds encryption and signing to `options`, and also returns the signing key. `opener` must
    /// come from `self.reading`. `reads_archives` says whether the command also reads an archive,
    /// and so has a use for keys that decrypt or check.
    pub fn protect(
        &self,
        mut options: WriteOptions,
        opener: &Opener,
        reads_archives: bool,
    ) -> Outcome<(WriteOptions, Option<SigningKey>)> {
        // The passphrases that the signing key leaves over.
        let mut spare = Vec::from_iter(&opener.passphrases);
        let signing_key =
            self.sign.as_deref().map(|path| open_signing_key(path, &mut spare)).transpose()?;
        // A user who takes -i for a way to encrypt would get an archive in the clear.
        if !self.reading.identity.is_empty() && !reads_archives {
            let failure = Failure::new("-i decrypts, and there is no archive to read");
            return Err(failure.hint(HOW_TO_ENCRYPT));
        }
        if !self.reading.signer.is_empty() && !reads_archives {
            let failure = Failure::new("--signer checks, and there is no archive to read");
            return Err(failure.hint(HOW_TO_SIGN));
        }
        let is_needed = reads_archives || spare.len() < opener.passphrases.len();
        if !spare.is_empty() && (self.has_recipients() || self.passphrase) && !is_needed {
            let failure = Failure::new("--passphrase-file cannot be combined with another key");
            return Err(failure.hint("an archive has either recipients or one passphrase"));
        }
        if let Some(key) = &signing_key {
            options = options.sign(key.clone());
        }
        let recipients = if self.has_recipients() {
            Some(self.public_keys()?)
        } else if self.passphrase {
            Some(with_passphrase(&ask_for_new_passphrase()?)?)
        } else {
            passphrase_from_file(opener, spare, reads_archives)?
        };
        if let Some(recipients) = recipients {
            opener.warn("a recipient", recipients.warning());
            options = options.encrypt(recipients);
        }
        Ok((options, signing_key))
    }

    /// Refuses a key that only reads, if what is written would not need it. It is for a backup, which
    /// reads nothing but the earlier nights of the same job.
    pub fn check_nightly(&self) -> Outcome<()> {
        let encrypts =
            self.has_recipients() || self.passphrase || !self.reading.passphrase_file.is_empty();
        if !self.reading.identity.is_empty() && !encrypts {
            let failure = Failure::new("-i only decrypts, so this night would be in the clear");
            return Err(failure.hint(HOW_TO_ENCRYPT));
        }
        if !self.reading.signer.is_empty() && self.sign.is_none() {
            let failure = Failure::new("--signer only checks, so this night would not be signed");
            return Err(failure.hint(HOW_TO_SIGN));
        }
        Ok(())
    }

    fn has_recipients(&self) -> bool {
        !self.recipient.is_empty() || !self.recipients_file.is_empty()
    }

    fn public_keys(&self) -> Outcome<Recipients> {
        let mut recipients = Recipients::new();
        for key in &self.recipient {
            recipients = recipients.keys(key).map_err(|error| {
                let failure = Failure::of(&error, "--recipient");
                match Path::new(key) {
                    path if path.is_dir() => failure.hint("a folder is packed whole without -r"),
                    path if path.exists() => failure.hint("-R takes a file"),
                    _ => failure,
                }
            })?;
        }
        for path in &self.recipients_file {
            recipients = recipients.keys(&read_text(path)?).map_err(failure_in(path))?;
        }
        Ok(recipients)
    }
}

fn with_passphrase(passphrase: &str) -> Outcome<Recipients> {
    Recipients::passphrase(passphrase).map_err(|error| Failure::new(error.to_string()))
}

/// Chooses the file whose passphrase encrypts the new archive. That of a key never does.
fn passphrase_from_file(
    opener: &Opener,
    spare: Vec<&GivenPassphrase>,
    reads_archives: bool,
) -> Outcome<Option<Recipients>> {
    let given = match (&opener.new_passphrase, opener.passphrases.last()) {
        (NewPassphrase::Own(given), _) => given,
        (NewPassphrase::None, _) | (_, None) => return Ok(None),
        (NewPassphrase::LastGiven, Some(last)) => {
            let is_free =
                |given: &&&GivenPassphrase| !opener.keys.has_identity_locked_with(&given.file);
            let Some(given) = spare.iter().rfind(is_free) else {
                let message = "is the passphrase of a key, and so does not encrypt the archive";
                return Err(Failure::new(format!("{}: {message}", last.name)).hint(
                    "encrypt with -R, or with a second --passphrase-file; to sign in the clear, \
                     `ssh-add` the key and give --sign its .pub file",
                ));
            };
            let is_one_unused = spare.len() > 1 && !reads_archives;
            opener.warn(&given.name, is_one_unused.then_some("only this last passphrase encrypts"));
            given
        }
    };
    opener.warn(&given.name, given.file.warning());
    with_passphrase(given.file.passphrase()).map(Some)
}

/// Opens a key with the first of `passphrases` that fits, which is then removed from them. If none
/// does, it asks on the terminal.
fn open_signing_key(path: &Path, passphrases: &mut Vec<&GivenPassphrase>) -> Outcome<SigningKey> {
    streams::claim_if_stdin(path)?;
    let failure = |error: hfa::Error| {
        let failure = Failure::of(&error, &streams::shown(path));
        let hint = "to sign unattended, `ssh-add` the key, and give --sign its .pub file";
        if error.kind() == ErrorKind::NoKey { failure.hint(hint) } else { failure }
    };
    for (index, &given) in passphrases.iter().enumerate() {
        let prompt = Answer { given, was_asked: false.into() };
        let key = SigningKey::open(path, &prompt);
        let has_next_try = index + 1 < passphrases.len() || Terminal::is_there();
        match (prompt.was_asked.into_inner(), &key) {
            (true, Err(_)) if has_next_try => continue,
            (true, Ok(_)) => {
                passphrases.remove(index);
            }
            _ => {}
        }
        return key.map_err(failure);
    }
    SigningKey::open(path, &Terminal).map_err(failure)
}

fn ask_for_new_passphrase() -> Outcome<Zeroizing<String>> {
    if !Terminal::is_there() {
        let failure = Failure::new("--passphrase needs a terminal to ask on");
        return Err(failure.hint("in a script, use --passphrase-file"));
    }
    let ask = |question| {
        let answer = Terminal.passphrase(question).map(Zeroizing::new);
        answer.ok_or_else(|| Failure::new("no passphrase was given"))
    };
    let first = ask("New passphrase")?;
    if ask("The same again")? != first {
        return Err(Failure::new("the two passphrases differ"));
    }
    Ok(first)
}

/// A prompt that answers from a file.
struct Answer<'a> {
    given: &'a GivenPassphrase,
    was_asked: AtomicBool,
}

impl Prompt for Answer<'_> {
    fn passphrase(&self, _question: &str) -> Option<String> {
        self.was_asked.store(true, Relaxed);
        Some(self.given.file.passphrase().into())
    }
}
