//! The flags that name keys, and the library's keys that they become.

use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hfa::{Archive, ErrorKind, Prompt, Recipients, SigningKey, WriteOptions};
use zeroize::Zeroizing;

use crate::bases::Bases;
use crate::common::Common;
use crate::exit::{Code, Failure, Outcome};
use crate::message::{Label, print_message};
use crate::streams;

const DEFAULT_IDENTITY: &str = "HFA_IDENTITY";
/// Far above any file of keys. It keeps a wrong path from being read for ever.
const LONGEST_FILE: usize = 1 << 20;

/// The keys of a command that reads archives.
#[derive(clap::Args)]
#[command(next_help_heading = "Keys")]
pub struct Reading {
    /// Decrypt with this age identity or private SSH key [default: $HFA_IDENTITY]
    #[arg(short, long, value_name = "FILE")]
    identity: Vec<PathBuf>,
    /// Take the passphrase from this file's first line
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
    /// Read only what one of the public SSH keys in this file has signed
    #[arg(long, value_name = "FILE")]
    signer: Vec<PathBuf>,
    #[command(flatten)]
    bases: Bases,
}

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

/// Keys that have been read, and what the flags lead one to expect of an archive.
#[derive(Clone)]
pub struct Keys {
    pub keys: hfa::Keys,
    /// The same keys open those.
    pub bases: Bases,
    passphrase: Option<Zeroizing<String>>,
    if_clear: IfClear,
    has_signers: bool,
    spool_near: Option<PathBuf>,
}

/// What to do about an archive in the clear, which may have been put in an encrypted one's place.
#[derive(Clone, Copy)]
enum IfClear {
    Accept,
    /// Whoever has the public key could as well have forged an encrypted one.
    Warn,
    /// Only those who know a passphrase can write under it, and the user may be relying on that.
    Refuse,
}

impl Reading {
    pub fn load(&self, common: Common) -> Outcome<Keys> {
        let passphrase = self.passphrase_file.as_deref().map(read_passphrase).transpose()?;
        let mut keys = hfa::Keys::new().prompt(Terminal);
        if let Some(passphrase) = &passphrase {
            keys = keys.passphrase(passphrase);
        }
        for path in &self.identity {
            keys = with_identities(keys, path)?;
        }
        for path in &self.signer {
            keys = keys.signers(&read_text(path)?).map_err(failure_in(path))?;
        }
        let if_clear = match (self.identity.is_empty(), &passphrase) {
            (true, Some(_)) => IfClear::Refuse,
            (false, _) if !common.quiet => IfClear::Warn,
            _ => IfClear::Accept,
        };
        let default = std::env::var_os(DEFAULT_IDENTITY).filter(|path| !path.is_empty());
        if let Some(path) = default.filter(|_| self.identity.is_empty() && passphrase.is_none()) {
            // It must not stop the commands that turn out to need no key.
            match with_identities(keys.clone(), Path::new(&path)) {
                Ok(more) => keys = more,
                Err(Failure { message, .. }) => {
                    print_message(Label::Warning, format_args!("{DEFAULT_IDENTITY}: {message}"));
                }
            }
        }
        let has_signers = !self.signer.is_empty();
        Ok(Keys {
            keys,
            passphrase,
            if_clear,
            has_signers,
            spool_near: None,
            bases: self.bases.clone(),
        })
    }
}

impl Keys {
    /// A pipe that must be kept until it is proved then goes to the disk of this folder.
    pub fn spooling_near(self, folder: &Path) -> Self {
        Self { spool_near: Some(folder.into()), ..self }
    }

    /// Checks the signature of what was `opened`, and unlocks it if there is a key.
    pub fn apply(&self, opened: hfa::Result<Archive>, name: &str) -> Outcome<Archive> {
        let opened =
            opened.map(|archive| self.spool_near.iter().fold(archive, Archive::spool_near));
        let archive = opened.and_then(|archive| archive.keys(self.keys.clone()));
        let archive = archive.map_err(|error| match error.kind() {
            // Nothing has been proved yet, and so neither has this.
            ErrorKind::Unsupported | ErrorKind::LimitExceeded if self.has_signers => {
                damage(format!("{name}: its signature cannot be checked: {error}"))
            }
            _ => Failure::of(&error, name),
        })?;
        match self.if_clear {
            _ if archive.is_encrypted() => {}
            IfClear::Accept => {}
            IfClear::Warn => {
                let message = format_args!("{name}: is not encrypted, although a key was given");
                print_message(Label::Warning, message);
            }
            IfClear::Refuse => {
                let message = format!("{name}: is not encrypted, although a passphrase was given");
                let hint =
                    "if it never was, leave out --passphrase-file; if it was, it is replaced";
                return Err(damage(message).hint(hint));
            }
        }
        Ok(archive)
    }
}

fn damage(message: String) -> Failure {
    let mut failure = Failure::new(message);
    failure.code = Code::Damaged;
    failure
}

impl Writing {
    /// Adds encryption and signing to `options`. `keys` are those of `self.reading`, and
    /// `reads_archives` says whether the command has another use for them.
    pub fn protect(
        &self,
        mut options: WriteOptions,
        keys: &Keys,
        reads_archives: bool,
    ) -> Outcome<WriteOptions> {
        let prompt = KeyPassphrase { given: keys.passphrase.clone(), was_asked: false.into() };
        if let Some(path) = &self.sign {
            let key = SigningKey::open(path, &prompt);
            options = options.sign(key.map_err(|error| {
                let failure = Failure::of(&error, &streams::shown(path));
                match error.kind() {
                    ErrorKind::NoKey => failure.hint(
                        "to sign unattended, `ssh-add` the key, and give --sign its .pub file",
                    ),
                    _ => failure,
                }
            })?);
        }
        // Taken for a way to encrypt, it would leave the archive in the clear.
        if !self.reading.identity.is_empty() && !reads_archives {
            let failure = Failure::new("-i decrypts, and there is no archive to read");
            return Err(failure.hint("to encrypt, give -R a file with the recipient"));
        }
        if !self.reading.signer.is_empty() && !reads_archives {
            let failure = Failure::new("--signer checks, and there is no archive to read");
            return Err(failure.hint("to sign, give --sign a private SSH key"));
        }
        let is_needed = reads_archives || prompt.was_asked.into_inner();
        if keys.passphrase.is_some() && (self.has_recipients() || self.passphrase) && !is_needed {
            let failure = Failure::new("--passphrase-file cannot be combined with another key");
            return Err(failure.hint("an archive has either recipients or one passphrase"));
        }
        Ok(self.recipients(keys)?.into_iter().fold(options, WriteOptions::encrypt))
    }

    fn has_recipients(&self) -> bool {
        !self.recipient.is_empty() || !self.recipients_file.is_empty()
    }

    fn recipients(&self, keys: &Keys) -> Outcome<Option<Recipients>> {
        if !self.has_recipients() {
            let typed = self.passphrase.then(ask_for_new_passphrase).transpose()?;
            let passphrase = typed.as_ref().or(keys.passphrase.as_ref());
            let recipients = passphrase.map(|it| Recipients::passphrase(it)).transpose();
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

fn failure_in(path: &Path) -> impl Fn(hfa::Error) -> Failure {
    |error| Failure::of(&error, &streams::input_name(path))
}

fn with_identities(keys: hfa::Keys, path: &Path) -> Outcome<hfa::Keys> {
    keys.identities(&streams::input_name(path), &*read(path)?).map_err(failure_in(path))
}

fn read(path: &Path) -> Outcome<Zeroizing<Vec<u8>>> {
    let name = streams::input_name(path);
    let mut input = streams::open_input(path)?.take(LONGEST_FILE as u64 + 1);
    let (mut bytes, mut block) = (Zeroizing::new(Vec::new()), Zeroizing::new([0; 4096]));
    loop {
        match input.read(&mut *block) {
            Ok(0) => break,
            // A vector that grew by itself would leave its old bytes behind, unwiped.
            Ok(count) => bytes = Zeroizing::new([&bytes, &block[..count]].concat()),
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(Failure::io(&cause, "read", &name)),
        }
    }
    if bytes.len() > LONGEST_FILE {
        return Err(Failure::new(format!("{name}: is too large to be a file of keys")));
    }
    Ok(bytes)
}

fn read_text(path: &Path) -> Outcome<Zeroizing<String>> {
    let not_text = |_| Failure::new(format!("{}: is not UTF-8 text", streams::input_name(path)));
    Ok(Zeroizing::new(str::from_utf8(&read(path)?).map_err(not_text)?.into()))
}

fn read_passphrase(path: &Path) -> Outcome<Zeroizing<String>> {
    match read_text(path)?.trim_start_matches('\u{feff}').lines().next() {
        Some(line) if !line.is_empty() => Ok(Zeroizing::new(line.into())),
        _ => Err(Failure::new(format!("{}: the passphrase is empty", streams::input_name(path)))),
    }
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

/// Asks on the terminal, if the command runs on one.
struct Terminal;

impl Terminal {
    /// A script's job may well have a controlling terminal, and must still never wait for it.
    fn is_there() -> bool {
        io::stderr().is_terminal()
    }
}

impl Prompt for Terminal {
    fn passphrase(&self, question: &str) -> Option<String> {
        // Failing to ask is the same to the caller as getting no answer.
        let ask = || rpassword::prompt_password(format!("{question}: ")).ok();
        let answer = Self::is_there().then(ask).flatten();
        crate::signals::yield_to_signal();
        answer.filter(|answer| !answer.is_empty())
    }

    fn show(&self, message: &str) {
        print_message(Label::Hint, message);
    }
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
