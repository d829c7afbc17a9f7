//! The output of a shell command, as the content of a file.

use std::ffi::OsStr;
use std::io::{self, Read};
use std::process::{Child, ChildStdout, Stdio};

use crate::error::{Error, ErrorKind, Reason, Result};
use crate::os;

/// The standard output of a running command. It ends in an error unless the command succeeds.
pub(super) struct CommandOutput {
    child: Child,
    output: ChildStdout,
}

impl CommandOutput {
    /// Starts `line`, with no input and with our standard error. Messages never repeat the line,
    /// since it may hold a password.
    pub(super) fn start(line: &OsStr) -> Result<Self> {
        let mut command = os::shell_command(line);
        command.stdin(Stdio::null()).stdout(Stdio::piped());
        let mut child = command.spawn().map_err(|cause| {
            failure(format!("cannot run {} for its command", os::SHELL)).because(cause)
        })?;
        let output = child.stdout.take().expect("it is piped");
        os::widen_pipe(&output);
        Ok(Self { child, output })
    }
}

impl Read for CommandOutput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.output.read(buffer)?;
        if count == 0 && !buffer.is_empty() {
            let status = self.child.wait()?;
            if !status.success() {
                return Err(failure(format!("its command failed ({status})")).into());
            }
        }
        Ok(count)
    }
}

impl Drop for CommandOutput {
    fn drop(&mut self) {
        // Neither does anything to a shell that has been waited for. The programs that it started
        // end when they next write to the closed pipe.
        let _may_have_ended = self.child.kill();
        let _only_reaped = self.child.wait();
    }
}

fn failure(message: String) -> Error {
    Error::new(ErrorKind::Read, message).for_reason(Reason::CommandFailed)
}
