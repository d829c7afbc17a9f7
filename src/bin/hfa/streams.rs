//! Opening what the command line names, where `-` is standard input or output.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hfa::internals::Blocking;
use hfa::{Archive, Location, Output};

use crate::common::Common;
use crate::exit::{Failure, Outcome, STDOUT};
use crate::keys::Keys;
use crate::signals;
use crate::standard::Stream;

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Whether `path` is `-`, or another name for what standard output writes to.
pub fn is_stdout(path: &Path) -> bool {
    let id = |stat: rustix::fs::Stat| (stat.st_dev, stat.st_ino);
    let stdout = rustix::fs::fstat(io::stdout()).map(id);
    is_dash(path) || rustix::fs::stat(path).is_ok_and(|stat| stdout == Ok(id(stat)))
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
pub struct Input(Blocking<File>);

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = self.0.read(buffer);
        // Ctrl-C also ends the program that feeds a pipe, which must not pass for the end of its data.
        signals::yield_to_signal();
        outcome
    }
}

pub fn open_input(path: &Path) -> Outcome<Input> {
    open_file(path).map(|file| Input(Blocking(file)))
}

fn open_file(path: &Path) -> Outcome<File> {
    static IS_STDIN_TAKEN: AtomicBool = AtomicBool::new(false);
    if is_dash(path) && IS_STDIN_TAKEN.swap(true, Relaxed) {
        return Err(Failure::new("standard input can be read only once"));
    }
    if is_dash(path) && io::stdin().is_terminal() {
        return Err(
            Failure::new("standard input is a terminal").hint("name a file, or pipe one in")
        );
    }
    let file =
        if is_dash(path) { duplicate(Stream::INPUT) } else { File::open(path).inspect(widen_pipe) };
    file.map_err(|cause| Failure::io(&cause, "read", &input_name(path)))
}

/// As [`open_input`], or a URL.
pub fn open_tar(path: &Path) -> Outcome<Box<dyn io::Read + Send>> {
    match Location::new(path) {
        url if url.is_url() => url.reader().map_err(|error| Failure::of(&error, &shown(path))),
        _ => Ok(Box::new(open_input(path)?)),
    }
}

/// Also returns the archive's name.
pub fn open_archive(path: &Path, keys: &Keys, common: Common) -> Outcome<(Archive, String)> {
    let (archive, name) = open_even_if_locked(path, keys, common)?;
    archive.require_key().map_err(|error| Failure::of(&error, &name))?;
    Ok((archive, name))
}

/// As [`open_archive`], for the commands that have something to do without a key.
pub fn open_even_if_locked(path: &Path, keys: &Keys, common: Common) -> Outcome<(Archive, String)> {
    let name = input_name(path);
    Ok((keys.apply(open(path, keys, common)?, &name)?, name))
}

/// Neither unlocks the archive nor checks its signature.
pub fn open_as_it_is(path: &Path, keys: &Keys, common: Common) -> Outcome<Archive> {
    open(path, keys, common)?.map_err(|error| Failure::of(&error, &input_name(path)))
}

fn open(path: &Path, keys: &Keys, common: Common) -> Outcome<hfa::Result<Archive>> {
    let archive = match Location::new(path) {
        url if url.is_url() => Archive::open_at(&url),
        // A pipe is nowhere, so its bases may as well be here.
        _ if is_dash(path) => {
            Archive::from_file(open_file(path)?).map(|it| it.bases_in(Location::new(".")))
        }
        file => {
            let opened = Archive::from_file(open_file(path)?);
            opened.map(|archive| archive.located_at(file))
        }
    };
    Ok(archive
        .map(|it| keys.bases.apply(it).threads(common.threads()).max_memory(common.max_memory())))
}

/// Refuses to write over an archive that the one being read draws on.
pub fn check_not_a_base(archive: &mut Archive, output: &Path, name: &str) -> Outcome<()> {
    let is_base = !is_dash(output)
        && archive.draws_on(&Location::new(output)).map_err(|error| Failure::of(&error, name))?;
    let failure =
        Failure::new(format!("{}: is a base of {name}, which needs it", output_name(output)));
    if is_base { Err(failure.hint("name another file with -o")) } else { Ok(()) }
}

/// Standard output for a command that has data to write. It has no buffer.
pub fn raw_stdout() -> Outcome<Blocking<File>> {
    duplicate(Stream::OUTPUT).map(Blocking).map_err(Failure::stdout)
}

fn duplicate(stream: Stream) -> io::Result<File> {
    stream.check_open()?;
    stream.as_fd().try_clone_to_owned().map(File::from).inspect(widen_pipe)
}

/// An output for an archive or a tar, which is never a terminal.
pub fn open_output(path: &Path, may_replace: bool) -> Outcome<Output> {
    let output = match may_replace {
        _ if is_dash(path) => Ok(Output::from_file(raw_stdout()?.0)),
        true => Output::replace_at(&Location::new(path)),
        false => Output::create_at(&Location::new(path)),
    };
    let name = output_name(path);
    let output = output.map_err(|error| Failure::of(&error, &name))?;
    if output.is_terminal() {
        let failure = Failure::new(format!("{name} is a terminal, and an archive is not text"));
        return Err(failure.hint("pipe it somewhere, or name a file with -o"));
    }
    Ok(output)
}

/// Refuses to write over the file that is being read.
pub fn check_distinct(input: &Path, output: &Path) -> Outcome<()> {
    let stat = |path: &Path, dash| {
        if is_dash(path) { rustix::fs::fstat(dash) } else { rustix::fs::stat(path) }
    };
    let (stdin, stdout) = (io::stdin(), io::stdout());
    let is_same = match (stat(input, stdin.as_fd()), stat(output, stdout.as_fd())) {
        (Ok(a), Ok(b)) => (a.st_dev, a.st_ino) == (b.st_dev, b.st_ino),
        _ => Location::new(input).is_url() && Location::new(input) == Location::new(output),
    };
    if is_same && !(is_dash(input) && is_dash(output)) {
        let message = format!("{}: is the input too, which is never changed", output_name(output));
        return Err(Failure::new(message).hint("name another file with -o"));
    }
    Ok(())
}

/// Segments are megabytes, and a pipe's usual 64 KiB would cost a context switch for each part.
fn widen_pipe(_file: &File) {
    #[cfg(target_os = "linux")]
    let _may_be_no_pipe = rustix::pipe::fcntl_setpipe_size(_file, 1 << 20);
}
