//! Pipes that another program has left non-blocking.

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use rustix::fs::{OFlags, fcntl_getfl};

/// Waits where a non-blocking descriptor would fail. Clearing the flag instead would clear it
/// for every process that shares the pipe.
pub struct Blocking<F>(pub F);

impl<F: AsFd> Blocking<F> {
    fn retry<T>(
        &mut self,
        event: libc::c_short,
        mut attempt: impl FnMut(&mut F) -> io::Result<T>,
    ) -> io::Result<T> {
        loop {
            match attempt(&mut self.0) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }
            // Either the flag has just been cleared, or this is a timeout, which must stay an error.
            if !fcntl_getfl(&self.0)?.contains(OFlags::NONBLOCK) {
                return attempt(&mut self.0);
            }
            wait(self.0.as_fd(), event)?;
        }
    }
}

#[allow(unsafe_code)]
fn wait(fd: BorrowedFd<'_>, events: libc::c_short) -> io::Result<()> {
    let mut request = libc::pollfd { fd: fd.as_raw_fd(), events, revents: 0 };
    // SAFETY: the pointer is to one request, which outlives the call.
    let has_failed = unsafe { libc::poll(&mut request, 1, -1) } < 0;
    let error = has_failed.then(io::Error::last_os_error);
    error.filter(|it| it.kind() != io::ErrorKind::Interrupted).map_or(Ok(()), Err)
}

impl<F: AsFd + Read> Read for Blocking<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.retry(libc::POLLIN, |file| file.read(buffer))
    }
}

impl<F: AsFd + Write> Write for Blocking<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(libc::POLLOUT, |file| file.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.retry(libc::POLLOUT, Write::flush)
    }
}
