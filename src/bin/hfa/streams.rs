//! Opening what the command line names, where `-` is standard input or output.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hfa::os::standard::StandardStream;
use hfa::os::{self, Blocking, signals};
use hfa::{Context, ErrorKind, Location, Output};

use crate::exit::{Failure, Outcome, STDOUT};

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Whether `path` is `-`, or another name for what standard output writes to.
pub fn is_stdout(path: &Path) -> bool {
    is_dash(path) || os::is_same_file(path, io::stdout())
}

/// What to say of an output for which [`seems_remote`] holds.
pub const NOT_REMOTE: &str = "is a local path; a server takes sftp://HOST/PATH or s3://BUCKET/KEY, \
    and ./ before the name says that it is meant";

/// Whether `path` is local and new, but is spelled as scp, restic or rclone name a place on a server.
pub fn seems_remote(path: &Path) -> bool {
    let text = path.to_string_lossy();
    let Some((place, rest)) = text.split_once(':') else { return false };
    let is_scheme = ["b2", "rclone", "rest", "s3", "sftp"].contains(&place);
    // A single letter is a drive.
    let is_place = place.len() > 1 && !place.contains(['/', '\\']);
    is_place
        && (is_scheme || place.contains('@') || rest.starts_with('/'))
        && !(Location::new(path).is_url() || path.exists())
}

/// A path or a URL as messages show it.
pub fn shown(path: &Path) -> String {
    Location::new(path).to_string()
}

pub fn input_name(path: &Path) -> String {
    if is_dash(path) { "standard input".into() } else { shown(path) }
}

pub fn output_name(path: &Path) -> String {
    if is_dash(path) { STDOUT.into() } else { shown(path) }
}

/// A file or a pipe that is read from start to end.
pub struct InputFile(Blocking<File>);

impl Read for InputFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = self.0.read(buffer);
        // Ctrl-C also ends the program that feeds a pipe. That is not the end of its data.
        signals::yield_to_signal();
        outcome
    }
}

pub fn open_input(path: &Path) -> Outcome<InputFile> {
    open_file(path).map(|file| InputFile(Blocking(file)))
}

static IS_STDIN_TAKEN: AtomicBool = AtomicBool::new(false);

/// Whether `path` is another name for standard input. Under any name, a pipe gives its bytes to one
/// reader only.
fn leads_to_stdin(path: &Path) -> bool {
    (StandardStream::INPUT.is_pipe() || names_descriptor(path))
        && os::is_same_file(path, io::stdin())
}

/// Keeps standard input from being opened later, if `path` is a name for it.
pub fn reserve_if_stdin(path: &Path) {
    IS_STDIN_TAKEN.fetch_or(leads_to_stdin(path), Relaxed);
}

/// Fails if `path` stands for standard input, and something else has claimed that already.
pub fn claim_if_stdin(path: &Path) -> Outcome<()> {
    if (is_dash(path) || leads_to_stdin(path)) && IS_STDIN_TAKEN.swap(true, Relaxed) {
        return Err(Failure::new("standard input can be read only once")
            .hint("give the passphrase, the key or the list in a file of its own"));
    }
    Ok(())
}

/// Opens a file, or standard input. That can be opened only once, and never if it is a terminal.
pub fn open_file(path: &Path) -> Outcome<File> {
    claim_if_stdin(path)?;
    if is_dash(path) && io::stdin().is_terminal() {
        return Err(
            Failure::new("standard input is a terminal").hint("name a file, or pipe one in")
        );
    }
    let file = if is_dash(path) {
        StandardStream::INPUT.duplicate()
    } else {
        File::open(path).inspect(os::widen_pipe)
    };
    file.map_err(|cause| Failure::io(&cause, "read", &input_name(path)))
}

/// Whether `path` is one of the system's names for a descriptor that is open already.
fn names_descriptor(path: &Path) -> bool {
    ["/dev/stdin", "/dev/fd", "/proc"].iter().any(|start| path.starts_with(start))
}

/// Opens a tar to read. It is like [`open_input`], but also takes a URL.
pub fn open_tar(path: &Path, context: &Context) -> Outcome<Box<dyn io::Read + Send>> {
    match Location::new(path) {
        url if url.is_url() => {
            context.reader(&url).map_err(|error| Failure::of(&error, &shown(path)))
        }
        _ => Ok(Box::new(open_input(path)?)),
    }
}

/// Standard output for a command that has data to write. It has no buffer.
pub fn raw_stdout() -> Outcome<Blocking<File>> {
    StandardStream::OUTPUT.duplicate().map(Blocking).map_err(Failure::stdout)
}

/// Opens the output for an archive or a tar, and refuses a terminal.
///
/// If the name is taken, `check` tells whether replacing the file with -f would be refused too.
/// If so, its error is reported, since it says more.
pub fn open_output(
    path: &Path,
    may_replace: bool,
    context: &Context,
    check: impl FnOnce(&Location) -> hfa::Result<()>,
) -> Outcome<Output> {
    let (location, name) = (Location::new(path), output_name(path));
    let output = if is_dash(path) {
        Ok(Output::from_file(raw_stdout()?.0))
    } else if may_replace {
        context.replace(&location)
    } else {
        context.create(&location).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => check(&location).err().unwrap_or(error),
            _ => error,
        })
    };
    let output = output.map_err(|error| {
        let failure = Failure::of(&error, &name);
        let is_taken = error.kind() == ErrorKind::AlreadyExists;
        // Where the folder cannot be searched, the usual hint must do.
        match is_taken.then(|| context.dependants_of(&location).ok()?.pop()).flatten() {
            Some(later) => {
                failure.hint(format!("it is a base of {later}; name another file with -o"))
            }
            None => failure,
        }
    })?;
    if output.is_terminal() {
        let failure = Failure::new(format!("{name} is a terminal, and an archive is not text"));
        return Err(failure.hint("pipe it somewhere, or name a file with -o"));
    }
    Ok(output)
}
