//! Compressing an exported tar as its name asks, through the system's own program.

use crate::os::bytes_of;
use std::io::{self, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use super::bsdtar::{self, BsdtarJob};
use super::decompressor_process::{first_words, listen};
use super::zip_export::UnpaddedZip;
use crate::error::{Error, ErrorKind, Reason, Result};

const COMMANDS: [(&[&str], &str); 9] = [
    (&[".gz", ".tgz", ".taz"], "gzip -n"),
    (&[".zst", ".zstd", ".tzst"], "zstd -q"),
    (&[".xz", ".txz"], "xz"),
    (&[".bz2", ".tbz", ".tbz2", ".tb2", ".tz2"], "bzip2"),
    (&[".lz"], "lzip"),
    (&[".lzma", ".tlz"], "xz --format=lzma"),
    (&[".lz4"], "lz4 -q"),
    (&[".lzo", ".tzo"], "lzop"),
    // Without -f, it fails if it saves nothing.
    (&[".z"], "compress -f"),
];

/// A running program that compresses a tar, or makes a zip of it. What a compressor has to say goes
/// to our standard error.
pub(super) struct CompressorProcess {
    program: &'static str,
    child: Child,
}

impl CompressorProcess {
    /// Starts the program that the suffix of `path` asks for, if any.
    pub(super) fn for_name(path: &Path) -> Result<Option<Self>> {
        let path = bytes_of(path).to_ascii_lowercase();
        let has_suffix = |suffix: &&str| path.ends_with(suffix.as_bytes());
        if has_suffix(&".zip") {
            let child = bsdtar::spawn(BsdtarJob::ToZip, Stdio::piped())?;
            return Ok(Some(Self { program: bsdtar::PROGRAM, child }));
        }
        let Some((_, line)) = COMMANDS.iter().find(|it| it.0.iter().any(has_suffix)) else {
            return Ok(None);
        };
        let (program, options) = line.split_once(' ').unwrap_or((line, ""));
        let mut command = Command::new(program);
        command.args(options.split_whitespace()).arg("-c");
        match command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn() {
            Ok(child) => Ok(Some(Self { program, child })),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                let error = Error::new(
                    ErrorKind::Write,
                    format!("needs {program}, which is not installed"),
                );
                Err(error.for_reason(Reason::CompressorMissing))
            }
            Err(cause) => Err(cannot_run(program, cause)),
        }
    }

    pub(super) fn writes_zip(&self) -> bool {
        self.program == bsdtar::PROGRAM
    }

    /// Compresses what `produce` writes into `output`, and returns how many bytes that made.
    pub(super) fn run(
        self,
        output: &mut (impl Write + Send),
        produce: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<u64> {
        if !self.writes_zip() {
            return self.pipe(output, produce);
        }
        let mut zip = UnpaddedZip::new(output);
        self.pipe(&mut zip, produce)?;
        zip.finish().map_err(Error::write)
    }

    fn pipe(
        mut self,
        output: &mut (impl Write + Send),
        produce: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<u64> {
        let (program, child) = (self.program, &mut self.child);
        let pipes = child.stdin.take().zip(child.stdout.take());
        let (mut stdin, mut stdout) = pipes.expect("both are piped");
        let cannot_run = |cause| cannot_run(program, cause);
        let listener = child
            .stderr
            .take()
            .map(|stderr| std::thread::Builder::new().spawn(move || listen(stderr)));
        let listener = listener.transpose().map_err(cannot_run)?;
        let (produced, copied) = std::thread::scope(|scope| {
            // If it fails, the pipe closes, and that ends the program and so `produce`.
            let copy = move || io::copy(&mut stdout, output);
            let copier = std::thread::Builder::new().spawn_scoped(scope, copy)?;
            let produced = produce(&mut stdin);
            if produced.is_err() {
                // The stream must not get a proper end. A program that has ended ignores this.
                let _may_have_ended = child.kill();
            }
            drop(stdin);
            Ok((produced, copier.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))))
        })
        .map_err(cannot_run)?;
        let status = child.wait().map_err(cannot_run)?;
        let size = copied.map_err(Error::write)?;
        let has_left = |error: &Error| {
            error.io_error().is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
        };
        // bsdtar succeeds even if it leaves a member out, but it does say so.
        let complaint = listener.and_then(|listener| first_words(&listener.join().ok()?));
        match produced {
            Ok(()) if status.success() && size > 0 && complaint.is_none() => Ok(size),
            Err(error) if !has_left(&error) => Err(error),
            _ => Err(Error::new(
                ErrorKind::Write,
                format!(
                    "{program} did not compress the tar ({})",
                    complaint.unwrap_or_else(|| status.to_string())
                ),
            )),
        }
    }
}

fn cannot_run(program: &str, cause: io::Error) -> Error {
    Error::new(ErrorKind::Write, format!("cannot run {program}")).because(cause)
}

impl Drop for CompressorProcess {
    fn drop(&mut self) {
        // Neither does anything to a program that has been waited for.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
