//! Exit codes, and the failures that end a command.

use std::io;

use hfa::{ErrorKind, Reason, Report, Severity};

use crate::message::{Label, print_message};

pub const STDOUT: &str = "standard output";

/// The exit codes, as the help and the man pages give them.
pub const MEANINGS: [(&str, &str); 6] = [
    ("0", "everything asked for was done"),
    ("1", "diff found differences"),
    ("2", "it failed, for example at a wrong flag, a missing path or a full disk"),
    ("3", "it finished, but some files were unreadable, changed or not restored"),
    ("4", "the archive is damaged, cut short, empty or not an hfa archive"),
    ("128+N", "signal N ended it, and it cleaned up first"),
];

/// The exit code of a command. [`MEANINGS`] explains them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExitStatus {
    Done = 0,
    Differs = 1,
    Failed = 2,
    Incomplete = 3,
    Damaged = 4,
    /// The reader of standard output has left. The code is that of a process ended by SIGPIPE.
    ReaderLeft = 128 + 13,
}

impl ExitStatus {
    pub fn of(report: &Report) -> Self {
        match report.worst() {
            None | Some(Severity::Note) => Self::Done,
            Some(Severity::Incomplete) => Self::Incomplete,
            Some(Severity::Damaged) => Self::Damaged,
            Some(_) => Self::Failed,
        }
    }

    pub fn worse(self, other: Self) -> Self {
        let ranks = [Self::Done, Self::Differs, Self::Incomplete, Self::Failed, Self::Damaged];
        std::cmp::max_by_key(self, other, |code| ranks.iter().position(|rank| rank == code))
    }
}

/// The result of a command, or of a step in one.
pub type Outcome<T = ExitStatus> = Result<T, Failure>;

/// Why a command could not go on.
#[derive(Debug)]
pub struct Failure {
    pub code: ExitStatus,
    pub message: String,
    /// The file that the library's error is about.
    pub path: Option<Vec<u8>>,
    pub hint: Option<String>,
    is_broken_pipe: bool,
}

impl Failure {
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            code: ExitStatus::Failed,
            message: message.into(),
            path: None,
            hint: None,
            is_broken_pipe: false,
        }
    }

    /// Converts a library error, with a hint if one fits. The message names `subject` if the error
    /// names no file.
    pub fn of(error: &hfa::Error, subject: &str) -> Self {
        let message =
            if error.path().is_some() { error.to_string() } else { format!("{subject}: {error}") };
        let is_damage = matches!(error.kind(), ErrorKind::Damaged | ErrorKind::NotAnArchive);
        let has_odd_name = error.path().is_some_and(|path| str::from_utf8(path).is_err());
        let hint = match error.kind() {
            _ if error.is_not_found() && has_odd_name => {
                Some("that name is not UTF-8: if it is from a list, save the list as UTF-8")
            }
            ErrorKind::AlreadyExists => {
                Some("name another file with -o; -f replaces it, and what it holds is then lost")
            }
            ErrorKind::MissingBase => {
                Some("--bases names the folder that it is in; --skip-missing-bases does without it")
            }
            ErrorKind::Unsupported => Some("upgrade hfa to read it"),
            _ => error.reason().and_then(hint_for),
        };
        Self {
            code: if is_damage { ExitStatus::Damaged } else { ExitStatus::Failed },
            message,
            path: error.path().map(Vec::from),
            hint: hint.map(String::from),
            is_broken_pipe: error
                .io_error()
                .is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe),
        }
    }

    /// Converts the error of a command with one input and one output, naming the one that failed.
    pub fn between(error: &hfa::Error, input: &str, output: &str) -> Self {
        let is_refused = matches!(
            error.reason(),
            Some(Reason::OutputIsInput | Reason::OutputIsBase | Reason::OutputMayBeBase)
        );
        Self::of(error, if error.kind() == ErrorKind::Write || is_refused { output } else { input })
    }

    /// Converts an I/O error on `subject`. `action` is "read" or "write".
    pub fn io(cause: &io::Error, action: &str, subject: &str) -> Self {
        let text = hfa::internals::describe(cause);
        let is_broken_pipe = cause.kind() == io::ErrorKind::BrokenPipe;
        Self { is_broken_pipe, ..Self::new(format!("{subject}: cannot {action}: {text}")) }
    }

    pub fn stdout(cause: io::Error) -> Self {
        Self::io(&cause, "write", STDOUT)
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    /// Ends quietly with `code` if all that went wrong is that the reader of our output left.
    pub fn unless_reader_left(self, code: ExitStatus) -> Outcome {
        if self.is_broken_pipe { Ok(code) } else { Err(self) }
    }

    pub fn print(&self) -> ExitStatus {
        print_message(Label::Error, &self.message);
        if let Some(hint) = &self.hint {
            print_message(Label::Hint, hint);
        }
        self.code
    }
}

fn hint_for(reason: Reason) -> Option<&'static str> {
    Some(match reason {
        Reason::IsTar => "`hfa import` converts a tar, a compressed tar, a zip or a 7z",
        Reason::NoIdentityGiven => "-i names an identity file, and so does HFA_IDENTITY",
        Reason::NoPassphraseGiven => {
            "--passphrase-file gives it where there is no terminal to ask on"
        }
        Reason::WouldDecrypt => "-r or -R encrypts the copy; --decrypt allows it in the clear",
        Reason::OutputIsInput | Reason::OutputIsBase | Reason::OutputMayBeBase => {
            "name another file with -o"
        }
        Reason::CompressorMissing => "a name that ends in .tar is not compressed",
        Reason::NotAFolder => {
            "name the folder that the nights are in; `hfa list` and `hfa info` read one archive"
        }
        Reason::OverMaxSize => "--max-size sets that limit",
        Reason::FuseUnavailable => {
            "mounting needs FUSE; `hfa extract` and `hfa cat` take out files without it"
        }
        _ => return None,
    })
}
