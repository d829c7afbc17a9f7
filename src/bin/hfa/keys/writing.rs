//! The flags that encrypt and sign.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hfa::{ErrorKind, Prompt, Recipients, SigningKey, WriteOptions};
use zeroize::Zeroizing;

use super::input::{Terminal, read_text};
use super::{Opener, Reading, failure_in};
use crate::exit::{Failure, Outcome};
use crate::streams;

/// The keys of a command that writes an archive, and may read others to do so.
#[derive(clap::Args)]
#[command(next_help_heading = "Keys")]
pub struct Writing {
    /// Encrypt to this age recipient or public SSH key
    #[arg(short, long, value_name = "KEY")]
    recipient: Vec<String>,
    /// Encrypt to the keys in this file, one a line
    #[arg(short = 'R', long, value_name = "FILE")]
    recipients_file: Vec<PathBuf>,
    /// Encrypt with a passphrase, which is asked for; --passphrase-file does so without asking
    #[arg(long, conflicts_with_all = ["recipient", "recipients_file"])]
    passphrase: bool,
    /// Sign with this private SSH key, or with the key in ssh-agent whose public key this is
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
        let prompt = KeyPassphrase { given: opener.passphrase.clone(), was_asked: false.into() };
        let signing_key =
            self.sign.as_deref().map(|path| open_signing_key(path, &prompt)).transpose()?;
        // A user who takes -i for a way to encrypt would get an archive in the clear.
        if !self.reading.identity.is_empty() && !reads_archives {
            let failure = Failure::new("-i decrypts, and there is no archive to read");
            return Err(failure.hint("to encrypt, give -R a file with the recipient"));
        }
        if !self.reading.signer.is_empty() && !reads_archives {
            let failure = Failure::new("--signer checks, and there is no archive to read");
            return Err(failure.hint("to sign, give --sign a private SSH key"));
        }
        let is_needed = reads_archives || prompt.was_asked.into_inner();
        if opener.passphrase.is_some() && (self.has_recipients() || self.passphrase) && !is_needed {
            let failure = Failure::new("--passphrase-file cannot be combined with another key");
            return Err(failure.hint("an archive has either recipients or one passphrase"));
        }
        if let Some(key) = &signing_key {
            options = options.sign(key.clone());
        }
        if let Some(recipients) = self.recipients(opener)? {
            options = options.encrypt(recipients);
        }
        Ok((options, signing_key))
    }

    fn has_recipients(&self) -> bool {
        !self.recipient.is_empty() || !self.recipients_file.is_empty()
    }

    fn recipients(&self, opener: &Opener) -> Outcome<Option<Recipients>> {
        if !self.has_recipients() {
            let typed = if self.passphrase { Some(ask_for_new_passphrase()?) } else { None };
            let passphrase = typed.as_ref().or(opener.new_passphrase.as_ref());
            let recipients = passphrase.map(|text| Recipients::passphrase(text)).transpose();
            return recipients.map_err(|error| Failure::new(error.to_string()));
        }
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
        Ok(Some(recipients))
    }
}

fn open_signing_key(path: &Path, prompt: &KeyPassphrase) -> Outcome<SigningKey> {
    SigningKey::open(path, prompt).map_err(|error| {
        let failure = Failure::of(&error, &streams::shown(path));
        let hint = "to sign unattended, `ssh-add` the key, and give --sign its .pub file";
        if error.kind() == ErrorKind::NoKey { failure.hint(hint) } else { failure }
    })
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

/// Asks for a signing key's passphrase. Without a terminal, that of `--passphrase-file` is tried.
struct KeyPassphrase {
    given: Option<Zeroizing<String>>,
    was_asked: AtomicBool,
}

impl Prompt for KeyPassphrase {
    fn passphrase(&self, question: &str) -> Option<String> {
        self.was_asked.store(true, Relaxed);
        Terminal.passphrase(question).or_else(|| self.given.as_deref().cloned())
    }
}
