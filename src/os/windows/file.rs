//! Open files and pipes.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::windows::fs::FileExt;
use std::os::windows::io::{AsHandle, AsRawHandle, IntoRawHandle};
use std::path::{Path, PathBuf};
use std::ptr::{null, null_mut};

use windows_sys::Win32::Foundation::{CloseHandle, ERROR_PIPE_NOT_CONNECTED};
use windows_sys::Win32::System::IO::DeviceIoControl;
use windows_sys::Win32::System::Ioctl::FSCTL_SET_SPARSE;

use super::errno::{Errno, check};
use super::folder::Folder;
use super::native;
use super::paths::{bytes_of, final_path};
use crate::base::read_at::ReadAt;
use crate::entry::EntryKind;
use crate::os::Status;

/// Reading by offset moves the file's position here. See [`return_to_start`].
impl ReadAt for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        // To the system, some larger numbers stand for the position or the end.
        if offset > i64::MAX as u64 { Ok(0) } else { self.seek_read(buffer, offset) }
    }

    fn size(&self) -> io::Result<u64> {
        (&*self).seek(SeekFrom::End(0))
    }
}

/// Prepares a file that has only been read by offset for being read from its start.
pub(crate) fn return_to_start(mut file: &File) -> io::Result<()> {
    file.rewind()
}

pub(crate) fn open_to_read(path: &Path) -> io::Result<File> {
    File::open(path)
}

pub(crate) fn write_all_at(file: &File, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        let count = file.seek_write(bytes, offset)?;
        if count == 0 {
            return Err(io::ErrorKind::WriteZero.into());
        }
        (bytes, offset) = (&bytes[count..], offset + count as u64);
    }
    Ok(())
}

/// Lets the parts of a new file that are never written take no room.
pub(crate) fn allow_holes(file: &File) {
    let (handle, mut returned) = (file.as_raw_handle(), 0);
    // SAFETY: the request has no buffers, and the handle is synchronous.
    let _gets_zeros_otherwise = unsafe {
        DeviceIoControl(
            handle,
            FSCTL_SET_SPARSE,
            null(),
            0,
            null_mut(),
            0,
            &mut returned,
            null_mut(),
        )
    };
}

/// Holes are found by reading.
pub(crate) fn next_data(_: &File, offset: u64) -> Option<Range<u64>> {
    Some(offset..u64::MAX)
}

pub(crate) fn release_cache(_: &File, _: Range<u64>) {}

/// Whether a read failed because the device cannot read that place.
pub(crate) fn is_bad_sector(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::IO)
}

/// Whether `path` leads to the open `file`. Only a file on a disk has an identity.
pub fn is_same_file(path: &Path, file: impl AsHandle) -> bool {
    let open = Status::of(file).ok().filter(|open| open.is(EntryKind::File));
    open.is_some_and(|open| {
        Folder::current().status_behind(bytes_of(path)).is_ok_and(|found| found.id == open.id)
    })
}

/// A handle of its own for standard output.
pub(crate) fn duplicate_stdout() -> io::Result<File> {
    io::stdout().as_handle().try_clone_to_owned().map(File::from)
}

/// The size of a pipe is fixed when it is made.
pub fn widen_pipe(_file: &impl AsHandle) {}

/// Waits until a file or a folder is on its disk.
pub(crate) fn sync(file: impl AsHandle) -> io::Result<()> {
    let is_stored = matches!(Status::of(&file)?.kind, Some(EntryKind::File | EntryKind::Dir));
    if is_stored { native::flush(file) } else { Ok(()) }
}

/// Waits until the reader of a pipe has taken all that is in it, and fails if it leaves before.
/// Any other file has nothing to wait for.
pub(crate) fn drain(file: &File) -> io::Result<()> {
    if Status::of(file)?.is(EntryKind::Fifo) { native::flush(file) } else { Ok(()) }
}

/// Closes a file, and reports the error that `drop` would ignore.
pub(crate) fn close(file: File) -> io::Result<()> {
    // SAFETY: the handle is ours, and is not used again.
    Ok(check(unsafe { CloseHandle(file.into_raw_handle()) })?)
}

/// A pipe that waits, as every pipe here does.
pub struct Blocking<F>(pub F);

impl<F: Read> Read for Blocking<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl<F: Write> Write for Blocking<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // This is another way to say that the reader has left.
        self.0.write(bytes).map_err(|error| match error.raw_os_error() {
            Some(code) if code == ERROR_PIPE_NOT_CONNECTED as i32 => {
                io::ErrorKind::BrokenPipe.into()
            }
            _ => error,
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// A path that leads to an open file. For a pipe or a console, which have none, it leads to the null
/// device, which holds no bytes either.
pub(crate) fn path_to(file: &impl AsHandle) -> PathBuf {
    let is_stored = Status::of(file).is_ok_and(|status| status.is(EntryKind::File));
    let path = is_stored.then(|| final_path(file.as_handle()).ok());
    path.flatten().unwrap_or_else(|| r"\\.\NUL".into())
}

/// The paths that something is mounted on. None is known here.
pub(crate) fn mount_points() -> Vec<PathBuf> {
    Vec::new()
}
