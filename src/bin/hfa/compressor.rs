//! Compressing an exported tar as its name asks, through the system's own program.

use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::exit::{Failure, Outcome};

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

/// A running program that compresses its input. What it has to say goes to our standard error.
pub struct Compressor {
    program: &'static str,
    child: Child,
}

impl Compressor {
    /// Starts the program that the suffix of `path` asks for, if any. `name` is for messages.
    pub fn for_path(path: &Path, name: &str) -> Outcome<Option<Self>> {
        let path = path.as_os_str().as_bytes().to_ascii_lowercase();
        let has_suffix = |suffix: &&str| path.ends_with(suffix.as_bytes());
        let Some((_, line)) = COMMANDS.iter().find(|it| it.0.iter().any(has_suffix)) else {
            return Ok(None);
        };
        let (program, options) = line.split_once(' ').unwrap_or((line, ""));
        let mut command = Command::new(program);
        command.args(options.split_whitespace()).arg("-c");
        match command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn() {
            Ok(child) => Ok(Some(Self { program, child })),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                let message = format!("{name}: needs {program}, which is not installed");
                Err(Failure::new(message).hint("a name that ends in .tar is not compressed"))
            }
            Err(cause) => Err(Failure::io(&cause, &format!("run {program}"), name)),
        }
    }

    /// Compresses what `produce` writes into `output`, and also returns how many bytes that made.
    pub fn run<T>(
        mut self,
        output: &mut (impl Write + Send),
        name: &str,
        produce: impl FnOnce(&mut dyn Write) -> Outcome<T>,
    ) -> Outcome<(T, u64)> {
        let (program, child) = (self.program, &mut self.child);
        let pipes = child.stdin.take().zip(child.stdout.take());
        let (mut stdin, mut stdout) = pipes.expect("both are piped");
        let cannot_run = |cause| Failure::io(&cause, &format!("run {program}"), name);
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
        let size = copied.map_err(|cause| Failure::io(&cause, "write", name))?;
        match produced {
            Ok(produced) if status.success() && size > 0 => Ok((produced, size)),
            Err(failure) if !failure.is_broken_pipe() => Err(failure),
            _ => {
                Err(Failure::new(format!("{name}: {program} did not compress the tar ({status})")))
            }
        }
    }
}

impl Drop for Compressor {
    fn drop(&mut self) {
        // Neither does anything to a program that has been waited for.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
