//! The three standard streams. Files and pipes get every byte as it is, and a console gets text.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::mem::ManuallyDrop;
use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, FromRawHandle};
use std::path::PathBuf;

use windows_sys::Win32::Foundation::INVALID_HANDLE_VALUE;
use windows_sys::Win32::System::Console::*;

use super::file::{Blocking, path_to};
use crate::entry::EntryKind;
use crate::os::Status;

/// A standard stream with no buffer. Unlike the standard library's, it hides no error.
#[derive(Clone, Copy)]
pub struct StandardStream(STD_HANDLE);

impl StandardStream {
    /// Standard input.
    pub const INPUT: Self = Self(STD_INPUT_HANDLE);
    /// Standard output.
    pub const OUTPUT: Self = Self(STD_OUTPUT_HANDLE);
    const ERROR: Self = Self(STD_ERROR_HANDLE);

    fn check_open(self) -> io::Result<()> {
        let handle = self.as_handle().as_raw_handle();
        if handle.is_null() { Err(io::Error::other("it is closed")) } else { Ok(()) }
    }

    /// Opens the stream as a file of its own.
    pub fn duplicate(self) -> io::Result<File> {
        self.check_open()?;
        self.as_handle().try_clone_to_owned().map(File::from)
    }

    /// Whether the stream is a pipe.
    pub fn is_pipe(self) -> bool {
        Status::of(self).is_ok_and(|status| status.is(EntryKind::Fifo))
    }

    /// Whether the stream is a console. If so, it is also made to obey the codes for colours.
    fn prepare_console(self) -> bool {
        let (handle, mut mode) = (self.as_handle().as_raw_handle(), 0);
        // SAFETY: the pointer outlives the call.
        let is_console =
            self.as_handle().is_terminal() && unsafe { GetConsoleMode(handle, &mut mode) } != 0;
        if is_console && mode & ENABLE_VIRTUAL_TERMINAL_PROCESSING == 0 {
            // SAFETY: it takes no pointer.
            let _only_for_looks =
                unsafe { SetConsoleMode(handle, mode | ENABLE_VIRTUAL_TERMINAL_PROCESSING) };
        }
        is_console
    }
}

impl AsHandle for StandardStream {
    fn as_handle(&self) -> BorrowedHandle<'_> {
        // SAFETY: the three are never closed. One that the process lacks is borrowed as null.
        unsafe {
            let handle =
                Some(GetStdHandle(self.0)).filter(|&handle| handle != INVALID_HANDLE_VALUE);
            BorrowedHandle::borrow_raw(handle.unwrap_or_default())
        }
    }
}

impl Write for StandardStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.check_open()?;
        if self.prepare_console() {
            // The standard library turns UTF-8 into the console's UTF-16.
            let console: &mut dyn Write =
                if self.0 == STD_ERROR_HANDLE { &mut io::stderr() } else { &mut io::stdout() };
            return console.write_all(bytes).and_then(|()| console.flush()).map(|()| bytes.len());
        }
        // SAFETY: the handle is open, and this file never closes it.
        ManuallyDrop::new(unsafe { File::from_raw_handle(self.as_handle().as_raw_handle()) })
            .write(bytes)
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
pub fn input_path() -> PathBuf {
    path_to(&StandardStream::INPUT)
}

/// Closing a handle reports no failed write here, so there is nothing to wait for.
pub fn settle_stdout() -> io::Result<()> {
    Ok(())
}
