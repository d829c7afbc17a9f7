//! The three standard streams, in whatever state the caller left them.
#![allow(unsafe_code)]

use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd, IntoRawFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hfa::internals::Blocking;
use rustix::fs::{FileType, fstat};

/// For each of the three, whether it was closed when the process began.
static WAS_CLOSED: [AtomicBool; 3] = [const { AtomicBool::new(false) }; 3];

/// Rust's runtime puts /dev/null in the place of a closed stream, where a backup would vanish
/// without an error. So this runs before it.
#[used]
#[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func"))]
#[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".init_array"))]
static BEFORE_MAIN: extern "C" fn() = plug_closed_streams;

/// A socket with no peer takes the number. It can be neither read nor written, nor opened again
/// as /dev/stdout.
extern "C" fn plug_closed_streams() {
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
pub struct Stream(RawFd);

impl Stream {
    pub const INPUT: Self = Self(0);
    pub const OUTPUT: Self = Self(1);
    const ERROR: Self = Self(2);

    pub fn check_open(self) -> io::Result<()> {
        match WAS_CLOSED[self.0 as usize].load(Relaxed) {
            true => Err(io::Error::other("it is closed")),
            false => Ok(()),
        }
    }
}

impl AsFd for Stream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the three are open from before `main`, and are never closed.
        unsafe { BorrowedFd::borrow_raw(self.0) }
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.check_open()?;
        Ok(rustix::io::write(self, bytes)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn stdout() -> Blocking<Stream> {
    Blocking(Stream::OUTPUT)
}

pub fn stderr() -> Blocking<Stream> {
    Blocking(Stream::ERROR)
}

/// A network file system may report a failed write only when a descriptor of the file is closed.
pub fn settle_stdout() -> io::Result<()> {
    let kind = fstat(Stream::OUTPUT).map(|stat| FileType::from_raw_mode(stat.st_mode as _));
    if kind.is_ok_and(|kind| kind != FileType::RegularFile) {
        return Ok(());
    }
    let copy = Stream::OUTPUT.as_fd().try_clone_to_owned()?.into_raw_fd();
    // SAFETY: the copy is ours, and is not used again.
    if unsafe { libc::close(copy) } == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
