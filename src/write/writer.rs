//! Writing entries whose content comes from the caller, with no size known in advance.

use std::io::{Read, Write};

use super::batch::{Content, Source};
use super::options::WriteOptions;
use super::pieces::Recheck;
use super::pipeline::{Pipeline, check_limits};
use super::segment::Segment;
use crate::base::buffer::PooledBuffer;
use crate::base::read_at::fill;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::header::Hints;
use crate::format::limits;
use crate::name;
use crate::report::Reporter;

/// Writes an archive from entries in memory or in streams, in one pass and in bounded memory.
///
/// ```
/// use hfa::{Archive, Entry, WriteOptions, Writer};
///
/// let mut writer = Writer::new(Vec::new(), &WriteOptions::new().level(6))?;
/// writer.add(Entry::dir("notes"))?;
/// writer.add_file(Entry::file("notes/today.txt"), &b"buy milk"[..])?;
/// let bytes = writer.finish()?;
///
/// assert_eq!(Archive::from_source(bytes)?.verify(&mut ())?.entries(), 2);
/// # Ok::<(), hfa::Error>(())
/// ```
pub struct Writer<W> {
    pipeline: Pipeline<W>,
    /// Once a write has failed, the archive can never be whole.
    has_failed: bool,
}

impl<W: Write> Writer<W> {
    /// Starts an archive. It is complete only after [`Self::finish`].
    pub fn new(out: W, options: &WriteOptions) -> Result<Self> {
        Ok(Self { pipeline: Pipeline::new(out, options, Hints::default())?, has_failed: false })
    }

    /// Adds an entry without content.
    ///
    /// Its path must be relative, with no empty, `.` or `..` component, and should not have been
    /// added before. An entry that is refused does not spoil the archive.
    pub fn add(&mut self, entry: Entry) -> Result<()> {
        self.add_file(entry, std::io::empty())
    }

    /// Adds a file with all that `content` yields. If reading that fails, the file is left out
    /// and the archive can go on.
    pub fn add_file(&mut self, entry: Entry, mut content: impl Read) -> Result<()> {
        self.check_usable()?;
        check_limits(&entry)?;
        let is_link_plain = entry.kind != EntryKind::Hardlink || name::is_plain(&entry.target);
        if !name::is_plain(&entry.path) || !is_link_plain {
            return Err(Error::invalid("a name is not a plain relative path").at(entry.path));
        }
        if entry.kind != EntryKind::File && fill(&mut content, &mut [0]).map_err(Error::read)? > 0 {
            return Err(Error::invalid("only a file can have content").at(entry.path));
        }
        let path = entry.path.clone();
        let file =
            FileWriter::new(&mut self.pipeline, Entry { replaces: false, stamp: None, ..entry });
        let outcome = file.read_from(&mut content, &mut Reporter::new(&mut ()));
        self.has_failed = outcome.is_err();
        outcome?.map_err(|cause| Error::read(cause).at(path))
    }

    /// Writes the index and the trailer, and gives the output back.
    pub fn finish(self) -> Result<W> {
        self.check_usable()?;
        self.pipeline.finish_with(None, &mut Reporter::new(&mut ()))
    }

    fn check_usable(&self) -> Result<()> {
        match self.has_failed {
            true => Err(Error::new(ErrorKind::Write, "an earlier write to the archive failed")),
            false => Ok(()),
        }
    }
}

/// One entry on its way into a pipeline: whole if it turns out small, else in pieces.
/// It must end in [`Self::finish`] or [`Self::abandon`].
pub(crate) struct FileWriter<'a, W, S> {
    pipeline: &'a mut Pipeline<W, S>,
    /// Until the first piece goes out.
    entry: Option<Entry>,
    pub(crate) recheck: Option<Recheck>,
    /// Where in the file the buffer starts.
    offset: u64,
    buffer: PooledBuffer,
    filled: usize,
}

impl<'a, W: Write, S: Source> FileWriter<'a, W, S> {
    /// The entry has passed [`check_limits`]. Its `size` is what to expect, or 0.
    pub(crate) fn new(pipeline: &'a mut Pipeline<W, S>, entry: Entry) -> Self {
        let buffer = pipeline.spare();
        Self { pipeline, entry: Some(entry), recheck: None, offset: 0, buffer, filled: 0 }
    }

    pub(crate) fn data(&mut self, mut data: &[u8], reporter: &mut Reporter<'_>) -> Result<()> {
        while !data.is_empty() {
            let room = self.room(data.len(), reporter)?;
            let now;
            (now, data) = data.split_at(room.len());
            room.copy_from_slice(now);
            self.filled += now.len();
        }
        Ok(())
    }

    /// Takes no time for the whole pieces among them.
    pub(crate) fn zeros(&mut self, mut len: u64, reporter: &mut Reporter<'_>) -> Result<()> {
        limits::FILE.check((self.offset + self.filled as u64).saturating_add(len))?;
        let piece = self.pipeline.target() as u64;
        while len > 0 {
            let room = self.room(len.min(piece) as usize, reporter)?;
            room.fill(0);
            let count = room.len();
            (self.filled, len) = (self.filled + count, len - count as u64);
            if len >= piece {
                self.submit(false, reporter)?;
                (self.offset, len) = (self.offset + len / piece * piece, len % piece);
            }
        }
        Ok(())
    }

    /// Adds all that `content` has, and finishes. If reading fails, the file is abandoned, the
    /// pipeline can go on, and the inner result has the cause.
    pub(crate) fn read_from(
        mut self,
        content: &mut dyn Read,
        reporter: &mut Reporter<'_>,
    ) -> Result<std::io::Result<()>> {
        loop {
            // Small files, which are most, should not each touch a segment's worth of memory.
            let room = self.room(self.filled.max(64 << 10), reporter)?;
            let wanted = room.len();
            match fill(content, room) {
                Ok(count) => {
                    self.filled += count;
                    if count < wanted {
                        return self.finish(reporter).map(Ok);
                    }
                }
                Err(cause) => return self.abandon(reporter).map(|()| Err(cause)),
            }
        }
    }

    pub(crate) fn finish(mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        let Some(entry) = self.entry.take() else { return self.submit(true, reporter) };
        let crc = || crc32fast::hash(&self.buffer[..self.filled]);
        if let Some(notice) = self.recheck.and_then(|recheck| recheck(crc())) {
            reporter.notice(notice);
        }
        let content = Content::Bytes(self.buffer[..self.filled].to_vec());
        self.pipeline.add(Entry { size: self.filled as u64, ..entry }, content, reporter)
    }

    /// Leaves the file out of the archive.
    pub(crate) fn abandon(self, reporter: &mut Reporter<'_>) -> Result<()> {
        match self.entry {
            Some(_) => Ok(()),
            None => {
                self.pipeline.add_piece(self.offset..self.offset, true, |_| Err(None), reporter)
            }
        }
    }

    /// Room for some of the next `len` bytes.
    fn room(&mut self, len: usize, reporter: &mut Reporter<'_>) -> Result<&mut [u8]> {
        if self.filled == self.pipeline.target() {
            self.submit_up_to_cut(reporter)?;
        }
        let end = self.pipeline.target().min(self.filled + len);
        Ok(&mut self.buffer.ensure(end)[self.filled..])
    }

    /// Ends the piece where a chunk ends, and keeps the rest for the next one.
    fn submit_up_to_cut(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        let from = self.filled - self.pipeline.cut_search(self.offset);
        let cut = self.pipeline.cut_in(&self.buffer[from..self.filled], self.offset);
        let rest = self.buffer[cut.map_or(self.filled, |cut| from + cut)..self.filled].to_vec();
        self.filled -= rest.len();
        self.submit(false, reporter)?;
        self.buffer.ensure(rest.len()).copy_from_slice(&rest);
        self.filled = rest.len();
        Ok(())
    }

    fn submit(&mut self, is_last: bool, reporter: &mut Reporter<'_>) -> Result<()> {
        if let Some(entry) = self.entry.take() {
            self.pipeline.begin_large_file(entry, self.recheck.take(), reporter)?;
        }
        let buffer = std::mem::replace(&mut self.buffer, self.pipeline.spare());
        let len = std::mem::take(&mut self.filled);
        let range = self.offset..self.offset + len as u64;
        self.offset = range.end;
        let fill = move |segment: &mut Segment| {
            segment.push(&buffer[..len]);
            Ok(())
        };
        self.pipeline.add_piece(range, is_last, fill, reporter)
    }
}
