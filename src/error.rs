//! The one error type.

use std::borrow::Cow;
use std::hash::Hash;
use std::{fmt, io, panic};

use crate::base::bits::Malformed;
use crate::base::cancel::Cancelled;
use crate::name::escape;

/// A result whose error is this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, and with which path.
pub struct Error(Box<Details>);

struct Details {
    kind: ErrorKind,
    path: Option<Vec<u8>>,
    message: Cow<'static, str>,
    cause: Option<io::Error>,
    reason: Option<Reason>,
    /// The place in the source that made the error, which like errors share.
    origin: &'static panic::Location<'static>,
}

/// A cause of an [`Error`] that is finer than its kind, and that a caller may want to act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// What was opened as an archive is a tar, a zip or a 7z, or is compressed as tars are.
    IsTar,
    /// The archive is encrypted to a key, and no identity was given.
    NoIdentityGiven,
    /// The archive or a key has a passphrase, and none was given.
    NoPassphraseGiven,
    /// The copy of an encrypted archive would be in the clear.
    WouldDecrypt,
    /// The output is the file that is being read.
    OutputIsInput,
    /// The output is a base that the input or the new archive needs.
    OutputIsBase,
    /// The output would replace a file, and it cannot be told whether that is a base.
    OutputMayBeBase,
    /// The program that compresses a tar is not installed.
    CompressorMissing,
    /// A restore would pass [`Extract::max_size`](crate::Extract::max_size).
    OverMaxSize,
    /// A folder of nights has none, or none that is old enough.
    NoNight,
    /// What was named as a folder of nights is a file.
    NotAFolder,
    /// Another backup to the same folder is running on this host.
    BackupRunning,
    /// The system's FUSE device cannot be opened.
    FuseUnavailable,
    /// An object is in cold storage, and must be thawed before it can be read.
    InColdStorage,
    /// Something to pack is empty, under [`Pack::refuse_empty`](crate::Pack::refuse_empty).
    EmptySource,
    /// The program of a [`Pack::command`](crate::Pack::command) failed.
    CommandFailed,
}

/// The class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file, a folder or the input could not be read.
    Read,
    /// A file or the output could not be written.
    Write,
    /// The input is empty, or holds no trace of an archive.
    NotAnArchive,
    /// The archive is damaged or cut short.
    Damaged,
    /// The archive needs a newer version of hfa.
    Unsupported,
    /// A limit of the format, or one that the caller set, was passed.
    LimitExceeded,
    /// An option, a pattern, an entry or an imported tar is not valid.
    InvalidInput,
    /// A path matches no entry of the archive.
    NoMatch,
    /// A file is already there, and was kept.
    AlreadyExists,
    /// A file changed while it was read.
    Changed,
    /// An entry was left out: it vanished, cannot be stored, or is not safe to restore.
    Skipped,
    /// Some metadata could not be carried over.
    Metadata,
    /// An archive that this one draws on was not found, or was not to be read.
    MissingBase,
    /// The [`Observer`](crate::Observer) asked for the operation to end.
    Cancelled,
    /// A key or a passphrase is missing or wrong.
    NoKey,
}

impl Error {
    #[track_caller]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<Cow<'static, str>>) -> Self {
        let (message, origin) = (message.into(), panic::Location::caller());
        Self(Box::new(Details { kind, path: None, message, cause: None, reason: None, origin }))
    }

    #[track_caller]
    pub(crate) fn damaged(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(ErrorKind::Damaged, message)
    }

    #[track_caller]
    pub(crate) fn invalid(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    /// For something under sound CRCs that only a later version of hfa knows.
    pub(crate) fn newer(what: &str, number: u64) -> Self {
        let message = format!("the archive uses {what} ({number}) from a newer version of hfa");
        Self::new(ErrorKind::Unsupported, message)
    }

    /// An error of this crate that had to travel through `io::Read` comes out as it went in.
    pub(crate) fn read(cause: impl Into<io::Error>) -> Self {
        let wrap = |cause| Self::new(ErrorKind::Read, "cannot read").because(cause);
        cause.into().downcast().unwrap_or_else(wrap)
    }

    /// For an error from a store's output, where a name that is taken has a kind of its own.
    pub(crate) fn create(cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::AlreadyExists => Self::new(ErrorKind::AlreadyExists, "already exists"),
            _ => Self::write(cause),
        }
    }

    pub(crate) fn write(cause: impl Into<io::Error>) -> Self {
        Self::new(ErrorKind::Write, "cannot write").because(cause)
    }

    /// Says more after the message.
    pub(crate) fn adding(mut self, more: &str) -> Self {
        self.0.message = format!("{}; {more}", self.0.message).into();
        self
    }

    /// Says what follows from the error. The system's own words stay last.
    pub(crate) fn concluding(mut self, outcome: &str) -> Self {
        if self.0.cause.is_none() {
            return self.adding(outcome);
        }
        self.0.message = format!("{outcome}: {}", self.0.message).into();
        self
    }

    pub(crate) fn for_reason(mut self, reason: Reason) -> Self {
        self.0.reason = Some(reason);
        self
    }

    pub(crate) fn because(mut self, cause: impl Into<io::Error>) -> Self {
        self.0.cause = Some(cause.into());
        self
    }

    pub(crate) fn at(mut self, path: impl Into<Vec<u8>>) -> Self {
        self.0.path = Some(path.into());
        self
    }

    /// Moves the path to the start of the message, to leave room for that of an archive.
    pub(crate) fn naming_its_entry(mut self) -> Self {
        if let Some(path) = self.0.path.take() {
            self.0.message = format!("{}: {}", escape(&path), self.0.message).into();
        }
        self
    }

    /// What `Display` shows after the path.
    pub(crate) fn why(&self) -> String {
        let Some(cause) = self.io_error() else { return self.0.message.to_string() };
        format!("{}: {}", self.0.message, describe(cause))
    }

    /// The class of the error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The finer cause, if it is one that [`Reason`] names.
    pub fn reason(&self) -> Option<Reason> {
        self.0.reason
    }

    /// Whether the system or a store said that there is no such file.
    pub fn is_not_found(&self) -> bool {
        self.io_error().is_some_and(|cause| cause.kind() == io::ErrorKind::NotFound)
    }

    /// A value that is equal for errors which differ only in their names and numbers.
    #[doc(hidden)]
    pub fn likeness(&self) -> impl Hash + Eq + use<> {
        let fixed_text = if let Cow::Borrowed(text) = self.0.message { text } else { "" };
        (
            self.0.origin,
            self.kind(),
            fixed_text,
            self.io_error().map(|cause| (cause.kind(), cause.raw_os_error())),
        )
    }

    /// The file or entry concerned. Without one, it is the archive or stream as a whole.
    pub fn path(&self) -> Option<&[u8]> {
        self.0.path.as_deref()
    }

    /// What the operating system said, if it was involved. `Display` includes it.
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.cause.as_ref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = self.path() {
            write!(out, "{}: ", escape(path))?;
        }
        out.write_str(&self.why())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = out.debug_struct("Error");
        fields.field("kind", &self.kind());
        if let Some(path) = self.path() {
            fields.field("path", &format_args!("\"{}\"", escape(path)));
        }
        fields.field("message", &self.0.message);
        if let Some(cause) = self.io_error() {
            fields.field("cause", cause);
        }
        fields.finish()
    }
}

impl std::error::Error for Error {}

impl From<Cancelled> for Error {
    fn from(_: Cancelled) -> Self {
        Self::new(ErrorKind::Cancelled, "cancelled")
    }
}

impl From<Malformed> for Error {
    fn from(Malformed(why): Malformed) -> Self {
        Self::damaged(why)
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match (error.io_error(), error.kind()) {
            (Some(cause), _) => cause.kind(),
            (_, ErrorKind::Damaged | ErrorKind::NotAnArchive) => io::ErrorKind::InvalidData,
            (_, ErrorKind::NoMatch) => io::ErrorKind::NotFound,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// The system's words for an error, without its number.
pub fn describe(cause: &dyn fmt::Display) -> String {
    cause.to_string().split(" (os error").next().unwrap_or_default().into()
}
