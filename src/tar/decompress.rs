//! Reading a compressed tar through the system's own decompressor, as tar does.

use std::io::{self, Cursor, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread::{self, JoinHandle};

use super::header::{BLOCK, Header};
use crate::base::read_at::fill;
use crate::error::{Error, ErrorKind, Result};
use crate::format::record::Frame;
use crate::read::foreign;

/// The most of a decompressor's complaint that is kept.
const LONGEST_COMPLAINT: u64 = 1024;

/// The bytes of a tar, whether or not they came compressed.
pub(super) enum Source {
    Plain(Box<dyn Read>),
    Compressed(Decompressor),
}

impl Source {
    pub(super) fn open(mut input: impl Read + Send + 'static) -> Result<Self> {
        let mut first = Header([0; BLOCK]);
        let len = fill(&mut input, &mut first.0).map_err(Error::read)?;
        let start = &first.0[..len];
        let whole = Cursor::new(start.to_vec()).chain(input);
        // The first name in a tar may well look like a magic number.
        if first.is_sound() {
            return Ok(Self::Plain(Box::new(whole)));
        }
        if let Some(program) = decompressor_for(start) {
            return Decompressor::start(program, whole).map(Self::Compressed);
        }
        let what = match foreign::recognize(start) {
            _ if start.is_empty() => "empty",
            _ if Frame::decode(start).is_some() => "an hfa archive",
            Some(what) if !first.has_magic() => what,
            _ if len < BLOCK && !first.has_magic() => "shorter than a tar's header",
            _ => return Ok(Self::Plain(Box::new(whole))),
        };
        Err(Error::invalid(format!("not a tar: it is {what}")))
    }

    /// A decompressor has checked its input only once it has ended.
    pub(super) fn finish(self) -> Result<()> {
        match self {
            Self::Plain(_) => Ok(()),
            Self::Compressed(mut it) => {
                io::copy(&mut it, &mut io::sink()).map(drop).map_err(Error::read)
            }
        }
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(input) => input.read(buffer),
            Self::Compressed(decompressor) => decompressor.read(buffer),
        }
    }
}

fn decompressor_for(start: &[u8]) -> Option<&'static str> {
    match start {
        [0x1f, 0x8b, ..] => Some("gzip"),
        // pzstd starts with a skippable frame.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some("zstd"),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some("xz"),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Some("bzip2"),
        _ => None,
    }
}

/// A running program's output. Its end is an error unless the program succeeded.
pub(super) struct Decompressor {
    program: &'static str,
    child: Child,
    /// Until the program has been waited for.
    complaint: Option<JoinHandle<Vec<u8>>>,
    read_failure: Receiver<io::Error>,
}

impl Decompressor {
    fn start(program: &'static str, input: impl Read + Send + 'static) -> Result<Self> {
        let mut command = Command::new(program);
        command.arg("-dc").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().map_err(|cause| cannot_run(program, cause))?;
        let (stdin, stderr) = child.stdin.take().zip(child.stderr.take()).expect("both are piped");
        let (failures, read_failure) = mpsc::channel();
        let mut this = Self { program, child, complaint: None, read_failure };

        // Never joined: it may be waiting for input when the import has already failed.
        let feeder = thread::Builder::new().spawn(move || {
            let mut stdin = stdin;
            // The failure is on its way before the program sees its input end.
            feed(input, &mut stdin).or_else(|cause| failures.send(cause))
        });
        let listener = feeder.and_then(|_| thread::Builder::new().spawn(move || listen(stderr)));
        this.complaint = Some(listener.map_err(|cause| cannot_run(program, cause))?);
        Ok(this)
    }

    fn verdict(&mut self) -> io::Result<()> {
        let Some(complaint) = self.complaint.take() else { return Ok(()) };
        let status = self.child.wait()?;
        if let Ok(cause) = self.read_failure.try_recv() {
            return Err(cause);
        }
        if status.success() {
            return Ok(());
        }
        let complaint = complaint.join().unwrap_or_default();
        let mut lines = complaint.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
        let why = lines.find(|line| !line.is_empty()).map(|line| crate::escape(line).to_string());
        let why = why.unwrap_or_else(|| status.to_string());
        let message = format!("{} could not decompress the tar ({why})", self.program);
        Err(Error::new(ErrorKind::Read, message).into())
    }
}

impl Read for Decompressor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.child.stdout.as_mut().map_or(Ok(0), |stdout| stdout.read(buffer))? {
            0 if !buffer.is_empty() => self.verdict().map(|()| 0),
            count => Ok(count),
        }
    }
}

impl Drop for Decompressor {
    fn drop(&mut self) {
        // Neither does anything to a program that has been waited for.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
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
fn listen(mut stderr: impl Read) -> Vec<u8> {
    let mut complaint = Vec::new();
    let _ = stderr.by_ref().take(LONGEST_COMPLAINT).read_to_end(&mut complaint);
    let _ = io::copy(&mut stderr, &mut io::sink());
    complaint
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
