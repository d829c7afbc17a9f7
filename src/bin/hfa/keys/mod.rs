//! The flags that name keys, and the library's keys that they become.

mod input;
mod writing;

use std::path::{Path, PathBuf};

use hfa::{Archive, ErrorKind, SigningKey};
use zeroize::Zeroizing;

use self::input::{Terminal, read, read_passphrase, read_text};
pub use self::writing::Writing;
use crate::bases::Bases;
use crate::common::Common;
use crate::exit::{Code, Failure, Outcome};
use crate::message::{Label, print_message};
use crate::streams;

const DEFAULT_IDENTITY: &str = "HFA_IDENTITY";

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

/// Keys that have been read, and what the flags lead one to expect of an archive.
#[derive(Clone)]
pub struct Keys {
    pub keys: hfa::Keys,
    /// The same keys open those.
    pub bases: Bases,
    passphrase: Option<Zeroizing<String>>,
    /// What a new archive is encrypted with, if nothing else is said. Usually the same.
    new_passphrase: Option<Zeroizing<String>>,
    is_quiet: bool,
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
    /// The passphrase is probably meant to encrypt it.
    Note,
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
            (false, _) => IfClear::Warn,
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
            new_passphrase: passphrase.clone(),
            passphrase,
            is_quiet: common.quiet,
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

    /// For `repack`, where `--passphrase-file` may be meant for the original, the copy or both.
    pub fn for_repack(mut self, decrypts: bool, new: Option<&Path>) -> Outcome<Self> {
        if decrypts || new.is_some() {
            self.new_passphrase = new.map(read_passphrase).transpose()?;
        } else if let IfClear::Refuse = self.if_clear {
            self.if_clear = IfClear::Note;
        }
        Ok(self)
    }

    /// Unlocks the base of an archive that `key` will sign. The signature will vouch for the bytes
    /// that it takes from there, so without `--signer` the base is proved by that key if it can be.
    pub fn apply_to_base(
        &self,
        open: impl Fn() -> Outcome<Archive>,
        path: &Path,
        key: Option<&SigningKey>,
    ) -> Outcome<hfa::Result<Archive>> {
        let base = open()?;
        let Some(key) = key.filter(|_| !self.has_signers && !base.is_manifest()) else {
            return Ok(base.keys(self.keys.clone()));
        };
        // A pipe cannot be opened again.
        if path.is_file() || hfa::Location::new(path).is_url() {
            let trusting = self.keys.clone().signers(&key.public_key());
            match open()?.keys(trusting.map_err(failure_in(path))?) {
                Err(error) if error.kind() == ErrorKind::Damaged => {}
                outcome => return Ok(outcome),
            }
        }
        if !self.is_quiet {
            let name = streams::input_name(path);
            let why =
                "is not proved by this key, and the new signature vouches for it all the same";
            print_message(Label::Warning, format_args!("the base {name}: {why}"));
        }
        Ok(base.keys(self.keys.clone()))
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
            IfClear::Warn | IfClear::Note if self.is_quiet => {}
            IfClear::Warn => {
                let message = format_args!("{name}: is not encrypted, although a key was given");
                print_message(Label::Warning, message);
            }
            IfClear::Note => {
                let message = "is not encrypted, so the passphrase proves nothing about it";
                print_message(Label::Warning, format_args!("{name}: {message}"));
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

fn failure_in(path: &Path) -> impl Fn(hfa::Error) -> Failure {
    |error| Failure::of(&error, &streams::input_name(path))
}

fn with_identities(keys: hfa::Keys, path: &Path) -> Outcome<hfa::Keys> {
    keys.identities(&streams::input_name(path), &*read(path)?).map_err(failure_in(path))
}
