//! The flags that name keys, and the library's keys that they become.

mod input;
mod writing;

use std::path::{Path, PathBuf};

use hfa::{Archive, Backups, Context, ErrorKind, Location};

pub use self::input::check_arguments;
use self::input::{GivenPassphrase, Terminal, read, read_passphrase, read_text};
pub use self::writing::Writing;
use crate::common::Common;
use crate::exit::{ExitStatus, Failure, Outcome};
use crate::message::{Label, print_message};
use crate::streams;

const DEFAULT_IDENTITY: &str = "HFA_IDENTITY";

/// The keys of a command that reads archives.
#[derive(clap::Args)]
#[command(next_help_heading = "Keys")]
pub struct Reading {
    /// Decrypt with this private age or SSH key; the default is $HFA_IDENTITY
    #[arg(short, long, value_name = "FILE")]
    identity: Vec<PathBuf>,
    /// Read a passphrase from this file's first line; if several are given, each is tried, and the
    /// last one encrypts
    #[arg(long, value_name = "FILE")]
    passphrase_file: Vec<PathBuf>,
    /// Demand a signature by a key in this file; it holds public SSH keys
    #[arg(long, value_name = "FILE")]
    signer: Vec<PathBuf>,
    #[command(flatten)]
    bases: Bases,
}

/// The flags that say where an archive's bases are.
#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Bases", about = None, long_about = None)]
struct Bases {
    /// Also look for bases in this folder or under this URL, if they are not beside the archive
    #[arg(long = "bases", value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// Read only what the archive itself holds, and none of its bases
    #[arg(long, conflicts_with = "skip_missing_bases")]
    without_bases: bool,
    /// Go on with the bases that can be found, and name the files that need another
    #[arg(long)]
    skip_missing_bases: bool,
}

/// Opens archives with the run's context and keys, and checks them against what the flags imply.
pub struct Opener {
    pub context: Context,
    bases: Bases,
    keys: hfa::Keys,
    passphrases: Vec<GivenPassphrase>,
    new_passphrase: NewPassphrase,
    is_quiet: bool,
    if_clear: IfClear,
    has_signers: bool,
}

/// The passphrase for a new archive, unless a flag names another key.
enum NewPassphrase {
    /// The last of `--passphrase-file` that is not a key's.
    LastGiven,
    Own(GivenPassphrase),
    None,
}

/// What to do about an archive in the clear, which may have been put in an encrypted one's place.
#[derive(Clone, Copy)]
enum IfClear {
    Accept,
    /// Only warn, since whoever has the public key could as well have forged an encrypted archive.
    Warn,
    /// Fail, since only those who know a passphrase can write under it, and the user may rely on
    /// that.
    Refuse,
    /// Warn that the passphrase proves nothing, since it is probably meant to encrypt the copy.
    Note,
}

impl Reading {
    /// The files that hold the keys.
    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        let named = [&self.identity, &self.passphrase_file, &self.signer].into_iter().flatten();
        named.cloned().chain(std::env::var_os(DEFAULT_IDENTITY).map(PathBuf::from))
    }

    pub fn load(&self, common: Common) -> Outcome<Opener> {
        let passphrases = self.passphrase_file.iter().map(|path| read_passphrase(path));
        let passphrases = passphrases.collect::<Outcome<Vec<_>>>()?;
        let mut keys = hfa::Keys::new().prompt(Terminal);
        // The last is that of the newest archive, which is usually opened first.
        for given in passphrases.iter().rev() {
            keys = keys.passphrase_file(&given.file);
        }
        for path in &self.identity {
            keys = with_identities(keys, path)?;
        }
        for path in &self.signer {
            keys = keys.signers(&read_text(path)?).map_err(failure_in(path))?;
        }
        let if_clear = match (self.identity.is_empty(), passphrases.is_empty()) {
            (true, false) => IfClear::Refuse,
            (false, _) => IfClear::Warn,
            _ => IfClear::Accept,
        };
        let default = std::env::var_os(DEFAULT_IDENTITY).filter(|path| !path.is_empty());
        if let Some(path) = default.filter(|_| self.identity.is_empty() && passphrases.is_empty()) {
            // It must not stop the commands that turn out to need no key.
            match with_identities(keys.clone(), Path::new(&path)) {
                Ok(more) => keys = more,
                Err(Failure { message, .. }) => {
                    print_message(Label::Warning, format_args!("{DEFAULT_IDENTITY}: {message}"));
                }
            }
        }
        let has_signers = !self.signer.is_empty();
        Ok(Opener {
            context: common.context()?.keys(keys.clone()),
            keys,
            passphrases,
            new_passphrase: NewPassphrase::LastGiven,
            is_quiet: common.quiet,
            if_clear,
            has_signers,
            bases: self.bases.clone(),
        })
    }
}

impl Opener {
    /// Spools to the disk of `folder` when a pipe must be kept until it is proved.
    pub fn spooling_near(self, folder: &Path) -> Self {
        Self { context: self.context.spool_near(folder), ..self }
    }

    /// Adapts this to `repack`, where `--passphrase-file` may be meant for the original, the copy
    /// or both. `new` is the file with the copy's own passphrase.
    pub fn for_repack(mut self, decrypts: bool, new: Option<&Path>) -> Outcome<Self> {
        if let Some(path) = new {
            self.new_passphrase = NewPassphrase::Own(read_passphrase(path)?);
        } else if decrypts {
            self.new_passphrase = NewPassphrase::None;
        } else if let IfClear::Refuse = self.if_clear {
            self.if_clear = IfClear::Note;
        }
        Ok(self)
    }

    /// Opens the archive at `path`, where `-` is standard input, and unlocks it if the keys can.
    /// Also returns its name.
    pub fn open_even_if_locked(&self, path: &Path) -> Outcome<(Archive, String)> {
        let name = streams::input_name(path);
        self.accept(self.try_open(path)?, &name).map(|archive| (archive, name))
    }

    /// Checks what [`Self::try_open`] gave against the flags, and converts its error.
    pub fn accept(&self, opened: hfa::Result<Archive>, name: &str) -> Outcome<Archive> {
        let archive = opened.map_err(|error| match error.kind() {
            // Nothing has been proved yet, and so neither has this.
            ErrorKind::Unsupported | ErrorKind::LimitExceeded if self.has_signers => {
                damage(format!("{name}: its signature cannot be checked: {error}"))
            }
            _ => Failure::of(&error, name),
        })?;
        self.check_encryption(&archive, name).map(|()| archive)
    }

    /// Fails if a night is in the clear, and [`Self::accept`] would refuse it for that.
    pub fn check_nights(&self, backups: &Backups) -> Outcome<()> {
        let keyless = self.context.clone().keys(hfa::Keys::new());
        for night in backups.nights().iter().filter(|_| matches!(self.if_clear, IfClear::Refuse)) {
            // One that cannot be opened is reported when its turn comes.
            if let Ok(archive) = keyless.open(night.location(), &mut ()) {
                self.check_encryption(&archive, &night.location().to_string())?;
            }
        }
        Ok(())
    }

    /// Whether a flag says where bases are, or how to do without them.
    pub fn has_base_flags(&self) -> bool {
        !self.bases.folders.is_empty() || self.bases.without_bases || self.bases.skip_missing_bases
    }

    /// As [`Self::open_even_if_locked`], but leaves the library's error to the caller.
    pub fn try_open(&self, path: &Path) -> Outcome<hfa::Result<Archive>> {
        let archive = if streams::is_dash(path) {
            // A pipe is nowhere, so its bases may as well be here.
            let opened = self.context.open_file(streams::open_file(path)?, &mut ());
            opened.map(|archive| archive.bases_in(Location::new(".")))
        } else {
            self.context.open(&Location::new(path), &mut ())
        };
        Ok(archive.map(|archive| self.with_base_flags(archive)))
    }

    /// Tells `archive` where its bases are, and how to do without them.
    pub fn with_base_flags(&self, archive: Archive) -> Archive {
        let Bases { folders, without_bases, skip_missing_bases } = &self.bases;
        let archive = folders.iter().map(Location::new).fold(archive, Archive::bases_in);
        archive.without_bases(*without_bases).skip_missing_bases(*skip_missing_bases)
    }

    /// What the flags for bases ask of the verification of a folder.
    pub fn verification(&self) -> hfa::Verification {
        let Bases { folders, without_bases, skip_missing_bases } = &self.bases;
        let asked = hfa::Verification::new()
            .without_bases(*without_bases)
            .skip_missing_bases(*skip_missing_bases);
        folders.iter().map(Location::new).fold(asked, hfa::Verification::bases_in)
    }

    /// Prints the `warning` about `subject`, if there is one and the run is not quiet.
    pub fn warn(&self, subject: &str, warning: Option<&str>) {
        if let Some(warning) = warning.filter(|_| !self.is_quiet) {
            print_message(Label::Warning, format_args!("{subject}: {warning}"));
        }
    }

    /// Warns or fails if the archive is in the clear although a key was given.
    fn check_encryption(&self, archive: &Archive, name: &str) -> Outcome<()> {
        if archive.is_encrypted() { Ok(()) } else { self.accept_clear(name) }
    }

    /// As [`Self::check_encryption`], for an archive that is known to be in the clear.
    pub fn accept_clear(&self, name: &str) -> Outcome<()> {
        match self.if_clear {
            IfClear::Accept => {}
            IfClear::Warn => self.warn(name, Some("is not encrypted, although a key was given")),
            IfClear::Note => {
                self.warn(
                    name,
                    Some("is not encrypted, so the passphrase proves nothing about it"),
                );
            }
            IfClear::Refuse => {
                let message = format!("{name}: is not encrypted, although a passphrase was given");
                let hint =
                    "if it never was, leave out --passphrase-file; if it was, it is replaced";
                return Err(damage(message).hint(hint));
            }
        }
        Ok(())
    }
}

fn damage(message: String) -> Failure {
    let mut failure = Failure::new(message);
    failure.code = ExitStatus::Damaged;
    failure
}

fn failure_in(path: &Path) -> impl Fn(hfa::Error) -> Failure {
    |error| Failure::of(&error, &streams::input_name(path))
}

fn with_identities(keys: hfa::Keys, path: &Path) -> Outcome<hfa::Keys> {
    keys.identities(&streams::input_name(path), &*read(path)?).map_err(failure_in(path))
}
