//! Running a program that decompresses, and telling why it has failed.

use std::io::{self, Read, Write};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread::{self, JoinHandle};

use crate::base::read_at::fill;
use crate::error::{Error, ErrorKind, Result};

/// The most of a decompressor's complaint that is kept.
const LONGEST_COMPLAINT: u64 = 1024;

/// A running program's output. Its end is an error unless the program succeeded.
pub(super) struct DecompressorProcess {
    program: &'static str,
    /// What it could not do if it fails, such as "read the zip".
    task: &'static str,
    child: Child,
    /// Until the program has been waited for.
    complaint: Option<JoinHandle<Vec<u8>>>,
    /// Gives the error in reading its input, unless it reads a file by itself.
    read_failure: Option<Receiver<io::Error>>,
    pub(super) has_trailing_data: bool,
}

impl DecompressorProcess {
    /// Runs the first of `commands` that is installed on `input`.
    pub(super) fn start(
        commands: &[&'static str],
        input: impl Read + Send + 'static,
    ) -> Result<Self> {
        let (program, mut child) = spawn_first(commands)?;
        let stdin = child.stdin.take().expect("it is piped");
        let (failures, read_failure) = mpsc::channel();
        let this = Self::watch(program, "decompress the tar", child, Some(read_failure))?;

        // Never joined: it may be waiting for input when the import has already failed.
        let feeder = thread::Builder::new().spawn(move || {
            let mut stdin = stdin;
            // The failure is on its way before the program sees its input end.
            feed(input, &mut stdin).or_else(|cause| failures.send(cause))
        });
        feeder.map_err(|cause| cannot_run(program, cause))?;
        Ok(this)
    }

    /// Takes over a program whose standard output and error are pipes.
    pub(super) fn watch(
        program: &'static str,
        task: &'static str,
        mut child: Child,
        read_failure: Option<Receiver<io::Error>>,
    ) -> Result<Self> {
        let stderr = child.stderr.take().expect("it is piped");
        let mut this =
            Self { program, task, child, complaint: None, read_failure, has_trailing_data: false };
        let listener = thread::Builder::new().spawn(move || listen(stderr));
        this.complaint = Some(listener.map_err(|cause| cannot_run(program, cause))?);
        Ok(this)
    }

    fn verdict(&mut self) -> io::Result<()> {
        let Some(complaint) = self.complaint.take() else { return Ok(()) };
        let status = self.child.wait()?;
        if let Some(Ok(cause)) = self.read_failure.as_ref().map(Receiver::try_recv) {
            return Err(cause);
        }
        let complaint = complaint.join().unwrap_or_default();
        self.has_trailing_data = is_about_trailing_data(self.program, status, &complaint);
        if status.success() || self.has_trailing_data {
            return Ok(());
        }
        let why = first_words(&complaint).unwrap_or_else(|| status.to_string());
        let message = format!("{} could not {} ({why})", self.program, self.task);
        Err(Error::new(ErrorKind::Read, message).into())
    }
}

impl Read for DecompressorProcess {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.child.stdout.as_mut().map_or(Ok(0), |stdout| stdout.read(buffer))? {
            0 if !buffer.is_empty() => self.verdict().map(|()| 0),
            count => Ok(count),
        }
    }
}

impl Drop for DecompressorProcess {
    fn drop(&mut self) {
        // Neither does anything to a program that has been waited for.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Starts the first of the commands that is installed, and returns its program's name too.
fn spawn_first(commands: &[&'static str]) -> Result<(&'static str, Child)> {
    let mut first_failure = None;
    for line in commands {
        let (program, options) = line.split_once(' ').unwrap_or((line, ""));
        let mut command = Command::new(program);
        // Its complaint is read by us, so it must not be translated.
        command.args(options.split_whitespace()).arg("-dc").env("LC_ALL", "C");
        match command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn() {
            Ok(child) => return Ok((program, child)),
            Err(cause) => first_failure.get_or_insert_with(|| cannot_run(program, cause)),
        };
    }
    Err(first_failure.expect("every format has a command"))
}

/// Fails only if `input` does. A program that stops reading tells why by its status.
fn feed(mut input: impl Read, stdin: &mut impl Write) -> io::Result<()> {
    let mut buffer = vec![0; 64 << 10];
    loop {
        let len = fill(&mut input, &mut buffer)?;
        if stdin.write_all(&buffer[..len]).is_err() || len < buffer.len() {
            return Ok(());
        }
    }
}

/// Keeps the start of what the program says, and reads the rest so that it never blocks.
pub(super) fn listen(mut stderr: impl Read) -> Vec<u8> {
    let mut complaint = Vec::new();
    let _ = stderr.by_ref().take(LONGEST_COMPLAINT).read_to_end(&mut complaint);
    let _ = io::copy(&mut stderr, &mut io::sink());
    complaint
}

/// Returns the first line of a complaint that says something.
pub(super) fn first_words(complaint: &[u8]) -> Option<String> {
    let mut lines = complaint.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
    let is_banner = |line: &[u8]| line.is_empty() || line.starts_with(b"***");
    lines.find(|line| !is_banner(line)).map(|line| crate::escape(line).to_string())
}

fn cannot_run(program: &str, cause: io::Error) -> Error {
    let message = format!("the tar is compressed with {program}, which");
    match cause.kind() {
        io::ErrorKind::NotFound => {
            Error::new(ErrorKind::Read, format!("{message} is not installed"))
        }
        _ => Error::new(ErrorKind::Read, format!("{message} cannot be run")).because(cause),
    }
}

/// Whether all that a program complains of is what follows a stream that it has checked. Tapes and
/// bsdtar pad a compressed tar to whole blocks.
fn is_about_trailing_data(program: &str, status: ExitStatus, complaint: &[u8]) -> bool {
    let says = |text: &str| memchr::memmem::find(complaint, text.as_bytes()).is_some();
    match (program, status.code()) {
        ("gzip" | "bzip2" | "lzop", Some(0 | 2)) => says("trailing garbage"),
        ("zstd", Some(1)) => says("unsupported format") || says("unknown header"),
        ("lz4", Some(0 | 1)) => says("followed by undecodable data"),
        _ => false,
    }
}
