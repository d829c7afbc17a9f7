//! The program that carries a connection, and what it says when it ends.

use std::io::{self, BufRead, BufReader, Read};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use crossbeam_channel::Receiver;

use crate::base::cache::lock;
use crate::error::describe;
use crate::name::escape;
use crate::store::retry::Fault;

/// How long a program that has closed its output may take to say why.
const TIME_FOR_LAST_WORDS: Duration = Duration::from_secs(2);
/// This many of its last lines go into a message, each cut to this many bytes.
const LAST_LINES: usize = 3;
const LONGEST_LINE: u64 = 400;
/// What `ssh` or the shell says when another try would be no use, and might get this host banned.
const FINAL_REFUSALS: [&str; 8] = [
    "Permission denied",
    "Too many authentication failures",
    "Host key verification failed",
    "subsystem request failed",
    "Bad configuration option",
    "Bad owner or permissions",
    "Unable to negotiate",
    ": not found",
];

/// A running `ssh`, or the user's command in its place.
pub(super) struct Process {
    name: &'static str,
    child: Mutex<Child>,
    last_lines: Arc<Mutex<Vec<String>>>,
    /// Disconnects when its standard error has ended.
    is_talking: Receiver<()>,
}

impl Process {
    /// Starts `command`, which messages call `name`, and returns it with its input and output.
    pub(super) fn start(
        name: &'static str,
        mut command: Command,
    ) -> Result<(Self, ChildStdin, ChildStdout), Fault> {
        let failure = |cause: io::Error| match cause.kind() {
            io::ErrorKind::NotFound => Fault::permanent(format!("{name} is not installed")),
            _ => Fault::permanent(format!("{name}: {}", describe(&cause))),
        };
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().map_err(failure)?;
        let (Some(input), Some(output), Some(errors)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            unreachable!("all three streams are pipes");
        };
        crate::os::widen_pipe(&input);
        let (talking, is_talking) = crossbeam_channel::bounded(0);
        let last_lines = Arc::<Mutex<Vec<String>>>::default();
        let lines = Arc::clone(&last_lines);
        let listen = move || {
            keep_last_lines(name, BufReader::new(errors), &lines);
            drop(talking);
        };
        thread::Builder::new().spawn(listen).map_err(failure)?;
        Ok((Self { name, child: Mutex::new(child), last_lines, is_talking }, input, output))
    }

    pub(super) fn kill(&self) {
        let mut child = lock(&self.child);
        let _may_have_ended = child.kill().and_then(|()| child.wait());
    }

    /// Ends a program whose output has ended, and returns the fault that explains that.
    pub(super) fn end(&self, was_connected: bool) -> Fault {
        let _only_waits = self.is_talking.recv_timeout(TIME_FOR_LAST_WORDS);
        self.kill();
        let words = lock(&self.last_lines).join(" ");
        let is_final = !was_connected && FINAL_REFUSALS.iter().any(|text| words.contains(text));
        let what = if was_connected { "lost the connection" } else { "could not connect" };
        let colon = if words.is_empty() { "" } else { ": " };
        let message = format!("{} {what}{colon}{}", self.name, words.trim_end_matches('.'));
        if is_final { Fault::permanent(message) } else { Fault::transient(message) }
    }
}

fn keep_last_lines(name: &str, mut errors: impl BufRead, last_lines: &Mutex<Vec<String>>) {
    let mut bytes = Vec::new();
    // If the pipe cannot be read, a message only lacks the program's words.
    while let Ok(1..) = errors.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut bytes) {
        let line = escape(bytes.trim_ascii()).to_string();
        bytes.clear();
        log::debug!("{name}: {line}");
        let mut lines = lock(last_lines);
        lines.extend(Some(line).filter(|line| !line.is_empty()));
        if lines.len() > LAST_LINES {
            lines.remove(0);
        }
    }
}
