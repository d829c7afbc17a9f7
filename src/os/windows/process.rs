//! Other processes.

use std::ffi::{OsStr, OsString};
use std::os::windows::process::CommandExt;
use std::process::Command;

use windows_sys::Win32::Foundation::CloseHandle;
use windows_sys::Win32::System::Threading::{OpenProcess, PROCESS_QUERY_LIMITED_INFORMATION};

use super::errno::{Errno, check};

/// The program that runs a line of the user's.
pub(crate) const SHELL: &str = "cmd";

/// A command that has the shell run `line`.
pub(crate) fn shell_command(line: &OsStr) -> Command {
    // With `/s`, the shell drops the outer quotes and takes the rest as it is. `/d` keeps it from
    // running a start-up script, whose output would become part of the data.
    let quoted = OsString::from_iter(["\"".as_ref(), line, "\"".as_ref()]);
    let mut command = Command::new(SHELL);
    command.args(["/d", "/s", "/c"]).raw_arg(quoted);
    command
}

/// The standard library never looks for the shell in the current folder, so it is the system's.
#[cfg(feature = "network")]
pub(crate) use shell_command as system_shell_command;

/// Bytes that are equal only for processes to which a process id means the same.
pub(crate) fn process_scope() -> Vec<u8> {
    [&super::users::host_name()[..], b"windows"].join(&0)
}

/// Whether it is certain that no process has this id.
pub(crate) fn has_ended(process: u32) -> bool {
    // SAFETY: neither call takes a pointer, and only a handle that was opened is closed.
    let outcome = unsafe {
        let handle = OpenProcess(PROCESS_QUERY_LIMITED_INFORMATION, 0, process);
        check((!handle.is_null()).into()).map(|()| CloseHandle(handle))
    };
    outcome == Err(Errno::INVAL)
}
