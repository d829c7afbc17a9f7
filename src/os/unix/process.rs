//! Other processes: starting a shell, and telling whether one that left a file behind has ended.

use std::ffi::OsStr;
use std::process::Command;

use rustix::io::Errno;
use rustix::process::{Pid, test_kill_process};

use crate::os::{bytes_of, host_name};

/// The program that runs a line of the user's.
pub(crate) const SHELL: &str = "sh";

/// A command that has the shell on the `PATH` run `line`.
pub(crate) fn shell_command(line: &OsStr) -> Command {
    let mut command = Command::new(SHELL);
    command.arg("-c").arg(line);
    command
}

/// A command that has the system's own shell run `line`, whatever the `PATH`.
#[cfg(feature = "network")]
pub(crate) fn system_shell_command(line: &OsStr) -> Command {
    let mut command = Command::new("/bin/sh");
    command.arg("-c").arg(line);
    command
}

/// Bytes that are equal only for processes to which a process id means the same: those of one host
/// and one container.
pub(crate) fn process_scope() -> Vec<u8> {
    // A system that lacks one of these tells hosts apart by the rest.
    let machine = std::fs::read("/etc/machine-id").unwrap_or_default();
    let container = std::fs::read_link("/proc/self/ns/pid").unwrap_or_default();
    [&host_name(), &machine, bytes_of(&container)].join(&0)
}

/// Whether it is certain that no process has this id.
pub(crate) fn has_ended(process: u32) -> bool {
    let process = i32::try_from(process).ok().and_then(Pid::from_raw);
    process.is_some_and(|process| test_kill_process(process) == Err(Errno::SRCH))
}
