//! Writing a zip through bsdtar: which entries it can hold, and how it ends.

use std::io::{self, Write};

use super::zip_directory::{END_LEN, END_MARKER};
use crate::entry::{Entry, EntryKind, Timestamp, Xattrs};
use crate::error::{Error, ErrorKind};
use crate::report::{Notice, Reporter};

/// A zip gives the length of a name in 16 bits, and that of a folder ends in a slash.
const LONGEST_NAME: usize = u16::MAX as usize - 1;
/// bsdtar pads its output to a whole block of this size.
const PADDED_BLOCK: usize = 10240;

/// Returns as much of `entry` as a zip can hold, if anything, and reports the rest.
pub(super) fn fit(entry: &Entry, reporter: &mut Reporter<'_>) -> Option<Entry> {
    let about = |kind, message: &'static str| Error::new(kind, message).at(&entry.path[..]);
    let refusal = match entry.kind {
        // One such name keeps some programs from opening the zip at all.
        _ if str::from_utf8(&entry.path).is_err() => {
            Some("left out: a zip cannot hold a name that is not UTF-8, but a tar can")
        }
        _ if entry.path.len() > LONGEST_NAME => Some("left out: its name is too long for a zip"),
        EntryKind::File | EntryKind::Dir | EntryKind::Symlink => None,
        _ => Some("left out: a zip cannot hold a device or a FIFO, but a tar can"),
    };
    if let Some(refusal) = refusal {
        reporter.notice(Notice::incomplete(about(ErrorKind::Skipped, refusal)));
        return None;
    }
    if !entry.xattrs.is_empty() {
        let loss = "stored without its extended attributes and ACLs, which a zip cannot hold";
        reporter.notice(Notice::incomplete(about(ErrorKind::Metadata, loss)));
    }
    let seconds = entry.mtime.seconds().clamp(0, u32::MAX.into());
    if seconds != entry.mtime.seconds() {
        let change = "stored with another time: a zip holds only the years from 1970 to 2106";
        reporter.notice(Notice::note(about(ErrorKind::Metadata, change)));
    }
    Some(Entry { mtime: Timestamp::new(seconds, 0), xattrs: Xattrs::default(), ..entry.clone() })
}

/// Passes a zip on without the padding that bsdtar adds, of which other programs complain.
pub(super) struct UnpaddedZip<W> {
    out: W,
    /// The latest bytes, which are enough to hold the end record and the padding.
    tail: Vec<u8>,
    written: u64,
}

impl<W: Write> UnpaddedZip<W> {
    pub(super) fn new(out: W) -> Self {
        Self { out, tail: Vec::new(), written: 0 }
    }

    /// Writes the end, and returns the size of the zip.
    pub(super) fn finish(mut self) -> io::Result<u64> {
        let end = memchr::memmem::rfind(&self.tail, END_MARKER).map(|at| at + END_LEN);
        let tail = end.and_then(|end| self.tail.get(..end));
        let tail = tail.ok_or_else(|| io::Error::other("bsdtar gave the zip no end"))?;
        self.out.write_all(tail)?;
        Ok(self.written + tail.len() as u64)
    }
}

impl<W: Write> Write for UnpaddedZip<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.tail.extend_from_slice(bytes);
        let spare = self.tail.len().saturating_sub(END_LEN + PADDED_BLOCK);
        self.out.write_all(&self.tail[..spare])?;
        self.tail.drain(..spare);
        self.written += spare as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
