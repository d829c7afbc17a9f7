//! Running bsdtar, which turns a zip or a 7z into a tar, and a tar into a zip.

use std::io;
use std::process::{Child, Command, Stdio};

use crate::error::{Error, ErrorKind, Result};

pub(super) const PROGRAM: &str = "bsdtar";

/// bsdtar converts names to its locale's character set, and stops at one that does not fit.
const UTF8_LOCALE: &str = if cfg!(target_vendor = "apple") { "en_US.UTF-8" } else { "C.UTF-8" };

/// What bsdtar is to do with its standard input.
#[derive(Clone, Copy)]
pub(super) enum BsdtarJob {
    /// Print the content of every member, and fail at a wrong CRC or at encryption.
    Check,
    ToTar,
    ToZip,
}

/// Starts bsdtar on `input`, with pipes for its other streams.
pub(super) fn spawn(job: BsdtarJob, input: impl Into<Stdio>) -> Result<Child> {
    let (arguments, kind) = match job {
        // With a passphrase, it asks for none.
        BsdtarJob::Check => ("-x -O -P --passphrase none-was-given -f -", ErrorKind::Read),
        BsdtarJob::ToTar => ("-c -P --format pax -f - @-", ErrorKind::Read),
        BsdtarJob::ToZip => ("-c -P --format zip -f - @-", ErrorKind::Write),
    };
    let mut command = Command::new(PROGRAM);
    command.args(arguments.split(' ')).env("LC_ALL", UTF8_LOCALE);
    // The members under __MACOSX stay members on every system.
    command.env("TAR_READER_OPTIONS", "zip:!mac-ext").env_remove("TAR_WRITER_OPTIONS");
    if let BsdtarJob::ToTar = job {
        command.env("TAR_WRITER_OPTIONS", "pax:hdrcharset=BINARY");
    }
    command.stdin(input).stdout(Stdio::piped()).stderr(Stdio::piped());
    command.spawn().map_err(|cause| match cause.kind() {
        io::ErrorKind::NotFound => Error::new(
            kind,
            "zip and 7z need bsdtar: install the package libarchive-tools (Debian, Ubuntu, \
             Alpine), bsdtar (Fedora) or libarchive (Arch)",
        ),
        _ => Error::new(kind, "cannot run bsdtar").because(cause),
    })
}
