//! The three standard streams, in whatever state the caller left them.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::file::{Blocking, close, widen_pipe};
use crate::entry::EntryKind;
use crate::os::Status;

/// For each of the three, whether it was closed when the process began.
static WAS_CLOSED: [AtomicBool; 3] = [const { AtomicBool::new(false) }; 3];

/// Notes which streams are closed. It must run before Rust's runtime, which puts /dev/null in
/// their place, where a backup would vanish without an error.
///
/// A socket with no peer takes the number. It can be neither read nor written, nor opened again
/// as /dev/stdout.
pub extern "C" fn plug_closed_streams() {
    for (fd, was_closed) in (0..).zip(&WAS_CLOSED) {
        // SAFETY: neither call takes a pointer. A new descriptor gets the lowest free number.
        unsafe {
            if libc::fcntl(fd, libc::F_GETFD) < 0
                && io::Error::last_os_error().raw_os_error() == Some(libc::EBADF)
            {
                was_closed.store(true, Relaxed);
                libc::socket(libc::AF_UNIX, libc::SOCK_STREAM, 0);
            }
        }
    }
}

/// A standard stream with no buffer. Unlike the standard library's, it hides no error.
#[derive(Clone, Copy)]
pub struct StandardStream(RawFd);

impl StandardStream {
    /// Standard input.
    pub const INPUT: Self = Self(0);
    /// Standard output.
    pub const OUTPUT: Self = Self(1);
    const ERROR: Self = Self(2);

    fn check_open(self) -> io::Result<()> {
        let was_closed = WAS_CLOSED[self.0 as usize].load(Relaxed);
        if was_closed { Err(io::Error::other("it is closed")) } else { Ok(()) }
    }

    /// Opens the stream as a file of its own.
    pub fn duplicate(self) -> io::Result<File> {
        self.check_open()?;
        self.as_fd().try_clone_to_owned().map(File::from).inspect(widen_pipe)
    }

    /// Whether the stream is a pipe.
    pub fn is_pipe(self) -> bool {
        Status::of(self).is_ok_and(|status| status.is(EntryKind::Fifo))
    }
}

impl AsFd for StandardStream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the three are open from before `main`, and are never closed.
        unsafe { BorrowedFd::borrow_raw(self.0) }
    }
}

impl Write for StandardStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.check_open()?;
        Ok(rustix::io::write(self, bytes)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Standard output, with no buffer.
pub fn stdout() -> Blocking<StandardStream> {
    Blocking(StandardStream::OUTPUT)
}

/// Standard error, with no buffer.
pub fn stderr() -> Blocking<StandardStream> {
    Blocking(StandardStream::ERROR)
}

/// A path that leads to what standard input reads.
pub fn input_path() -> std::path::PathBuf {
    "/dev/stdin".into()
}

/// Closes a copy of standard output. A network file system may report a failed write only then.
pub fn settle_stdout() -> io::Result<()> {
    if Status::of(StandardStream::OUTPUT).is_ok_and(|status| !status.is(EntryKind::File)) {
        return Ok(());
    }
    close(StandardStream::OUTPUT.as_fd().try_clone_to_owned()?.into())
}
