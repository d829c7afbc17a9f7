//! Open files and pipes.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, IntoRawFd};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use rustix::fs::{self, OFlags};
use rustix::io::Errno;

use super::system;
use crate::base::cancel;
use crate::base::read_at::ReadAt;
use crate::entry::EntryKind;
use crate::os::Status;

impl ReadAt for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        FileExt::read_at(self, buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        // Unlike its metadata, this is right for a block device too.
        (&*self).seek(SeekFrom::End(0))
    }
}

/// Prepares a file that has only been read by offset for being read from its start. It is there.
pub(crate) fn return_to_start(_: &File) -> io::Result<()> {
    Ok(())
}

/// Lets the parts of a new file that are never written take no room, as they do by default.
pub(crate) fn allow_holes(_: &File) {}

/// Opens a path for reading. It does not wait, even if a FIFO has just taken the name.
pub(crate) fn open_to_read(path: &Path) -> io::Result<File> {
    match File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path) {
        // A file server holds a lease on it, which a blocking open waits for.
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => File::open(path),
        outcome => outcome,
    }
}

pub(crate) fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// The first stretch at or after `offset` that is not a hole, or nothing if only a hole follows.
pub(crate) fn next_data(file: &File, offset: u64) -> Option<Range<u64>> {
    system::next_data(file, offset)
}

/// Starts writing `range` to disk, and drops from the cache what is on the disk already.
pub(crate) fn release_cache(file: &File, range: Range<u64>) {
    system::release_cache(file, range);
}

/// Whether a read failed because the device cannot read that place.
pub(crate) fn is_bad_sector(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::IO)
}

/// Whether `path` leads to the open `file`.
pub fn is_same_file(path: &Path, file: impl AsFd) -> bool {
    let identity = |stat: fs::Stat| Status::from(stat).id;
    fs::stat(path).is_ok_and(|stat| fs::fstat(file).map(identity) == Ok(identity(stat)))
}

/// A descriptor of its own for standard output.
pub(crate) fn duplicate_stdout() -> io::Result<File> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}

/// Enlarges a pipe's buffer. With the usual 64 KiB, a segment would take many context switches.
pub fn widen_pipe(_file: &impl AsFd) {
    #[cfg(target_os = "linux")]
    let _may_be_no_pipe = rustix::pipe::fcntl_setpipe_size(_file, 1 << 20);
}

/// Waits until a file or a folder is on its disk.
pub(crate) fn sync(file: impl AsFd) -> io::Result<()> {
    let is_stored = |status: Status| {
        matches!(status.kind, Some(EntryKind::File | EntryKind::Dir | EntryKind::Block))
    };
    match rustix::io::retry_on_intr(|| system::sync(file.as_fd())) {
        // Pipes, terminals and some file systems have nothing to sync.
        Err(Errno::INVAL | Errno::NOTSUP) => Ok(()),
        // From a disk, this says that it has failed and takes no more writes.
        Err(Errno::ROFS) if !is_stored(Status::of(&file)?) => Ok(()),
        outcome => Ok(outcome?),
    }
}

/// Waits until the reader of a pipe or a socket has taken all that is in it, and fails if it leaves
/// before. Any other file has nothing to wait for.
pub(crate) fn drain(file: &File) -> io::Result<()> {
    /// No event says that a pipe is empty, so it is asked this often.
    const PAUSE_IN_MILLISECONDS: libc::c_int = 5;
    let is_socket = match Status::of(file)?.kind {
        Some(EntryKind::Fifo) => false,
        Some(_) => return Ok(()),
        None => true,
    };
    let untaken = || {
        if is_socket {
            Ok(system::untaken_bytes(file.as_fd()))
        } else {
            rustix::io::ioctl_fionread(file)
        }
    };
    let mut has_reader_left = false;
    while untaken()? > 0 {
        if has_reader_left {
            return Err(Errno::PIPE.into());
        }
        cancel::check().map_err(|_| io::Error::other("cancelled"))?;
        has_reader_left = wait(file.as_fd(), 0, PAUSE_IN_MILLISECONDS)?;
    }
    // A socket is emptied by its peer's leaving too, and then has an error to show for that.
    if is_socket
        && let Some(error) = UnixStream::from(file.as_fd().try_clone_to_owned()?).take_error()?
    {
        return Err(error);
    }
    Ok(())
}

/// The paths that something is mounted on, as far as the system says.
pub(crate) fn mount_points() -> Vec<PathBuf> {
    system::mount_points().iter().map(|point| super::paths::path_of(point).into()).collect()
}

/// Closes a file. A network file system may report a full disk only here, and `drop` ignores that.
#[allow(unsafe_code)]
pub(crate) fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is ours, and is not used again.
    match unsafe { libc::close(file.into_raw_fd()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// A pipe that waits, even if another program has left it non-blocking. Clearing the flag instead
/// would clear it for every process that shares the pipe.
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
            if !fs::fcntl_getfl(&self.0)?.contains(OFlags::NONBLOCK) {
                return attempt(&mut self.0);
            }
            wait(self.0.as_fd(), event, -1)?;
        }
    }
}

/// Waits for one of the `events` or for the other end to close, and says whether either came. A
/// negative number of `milliseconds` sets no limit.
#[allow(unsafe_code)]
fn wait(fd: BorrowedFd<'_>, events: libc::c_short, milliseconds: libc::c_int) -> io::Result<bool> {
    let mut request = libc::pollfd { fd: fd.as_raw_fd(), events, revents: 0 };
    // SAFETY: the pointer is to one request, which outlives the call.
    let has_failed = unsafe { libc::poll(&mut request, 1, milliseconds) } < 0;
    let error = has_failed.then(io::Error::last_os_error);
    error
        .filter(|error| error.kind() != io::ErrorKind::Interrupted)
        .map_or(Ok(request.revents != 0), Err)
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

/// A path that leads to an open file.
pub(crate) fn path_to(file: &File) -> std::path::PathBuf {
    format!("/dev/fd/{}", file.as_raw_fd()).into()
}
