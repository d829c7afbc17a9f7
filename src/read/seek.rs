//! Opening one file to read it at any place, and writing a range of it.

use std::io::{self, Write};
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

use super::archive::Archive;
use super::catalog::select::{EntryId, Selection, Selector};
use super::content::file::{Contents, FileReader};
use super::links::unresolved;
use super::repeats::Repeats;
use crate::base::memory::MIB;
use crate::base::read_at::ReadAt;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::name;
use crate::report::{Observer, Report, Reporter};

/// Enough for a few readers at the largest segments, and for dozens at the usual size.
const CACHE: u64 = 128 * MIB;

impl Archive {
    /// Opens the file named `path`, which may be a hard link, to read it at any place.
    ///
    /// Only the segments that are read get fetched and decoded. The archive is not a stream.
    ///
    /// ```
    /// use std::io::{Read, Seek, SeekFrom};
    /// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
    /// # writer.add_file(hfa::Entry::file("app.log"), &b"started\nstopped\n"[..])?;
    /// # let mut archive = hfa::Archive::from_source(writer.finish()?)?;
    ///
    /// let mut log = archive.open_file("app.log")?;
    /// log.seek(SeekFrom::End(-8))?;
    /// assert_eq!(std::io::read_to_string(log)?, "stopped\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn open_file(&mut self, path: impl AsRef<[u8]>) -> Result<FileReader> {
        let mut notices = Vec::new();
        let file = self.find_file(path.as_ref(), &mut Reporter::new(&mut notices));
        let damage = notices.into_iter().find(|it| it.error.kind() == ErrorKind::Damaged);
        file.map_err(|error| match damage {
            Some(damage) if error.kind() == ErrorKind::NoMatch => damage.error,
            _ => error,
        })
    }

    /// Writes these bytes of the file named `path` to `out`, or as many of them as it has.
    /// It is an error if it has none of them. A stream is read to its end.
    ///
    /// ```
    /// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
    /// # writer.add_file(hfa::Entry::file("app.log"), &b"started\nstopped\n"[..])?;
    /// # let mut archive = hfa::Archive::from_source(writer.finish()?)?;
    /// let mut part = Vec::<u8>::new();
    /// assert!(archive.cat_range("app.log", 8..15, &mut part, &mut ())?.is_ok());
    /// assert_eq!(part, b"stopped");
    /// # Ok::<(), hfa::Error>(())
    /// ```
    pub fn cat_range(
        &mut self,
        path: impl AsRef<[u8]>,
        range: impl RangeBounds<u64>,
        mut out: impl Write,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        let (path, range) = (path.as_ref(), half_open(&range));
        let check_start = |size: u64| match range.start {
            start if start < size.max(1) => Ok(()),
            start => {
                Err(Error::invalid(format!("has {size} bytes, so none is at {start}")).at(path))
            }
        };
        self.sources()?;
        if self.seekable().is_none() {
            let mut part = Part { out, range: range.clone(), position: 0 };
            let report = self.cat(&Selection::new().path(path), &mut part, observer)?;
            return if report.is_ok() {
                check_start(part.position).map(|()| report)
            } else {
                Ok(report)
            };
        }
        let reporter = &mut Reporter::new(observer);
        let file = match self.find_file(path, reporter) {
            Err(_) if !reporter.report.is_ok() => return Ok(reporter.report.clone()),
            file => file?,
        };
        check_start(file.entry().size)?;
        match copy(&file, range, &mut out, reporter) {
            Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::MissingBase) => {
                reporter.loss(error)
            }
            outcome => outcome?,
        }
        crate::write::handover::release(out)?;
        self.contents()?.overcome_damage().into_iter().for_each(|damage| reporter.damage(damage));
        Ok(reporter.report.clone())
    }

    /// The content of all files, with a cache that later calls share.
    pub(crate) fn contents(&mut self) -> Result<Arc<Contents>> {
        self.require_key()?;
        let sources = self.sources()?;
        let stream = || Error::invalid("a stream cannot be read at any place: that needs a file");
        let seekable = Arc::clone(self.seekable().ok_or_else(stream)?);
        let version = self.header.map(|header| header.version());
        let cache = CACHE.min(self.memory.for_cache());
        let new = || Arc::new(Contents::new(seekable, version, sources, cache, self.threads));
        Ok(Arc::clone(self.contents.get_or_insert_with(new)))
    }

    fn find_file(&mut self, path: &[u8], reporter: &mut Reporter<'_>) -> Result<FileReader> {
        let contents = self.contents()?;
        let selector = self.selector(&Selection::new().path(path), Repeats::LatestOnly)?;
        let (mut id, mut entry) = self.only_entry(selector, path, reporter)?;
        if entry.kind == EntryKind::Hardlink {
            let target = self.link_targets(&[(id, &entry.target)])?[0];
            let target = target.ok_or_else(|| unresolved(&entry, false))?;
            (id, entry) = self.only_entry(Selector::ids([target]), path, reporter)?;
        }
        if entry.kind != EntryKind::File {
            return Err(
                Error::new(ErrorKind::NoMatch, "is not a file, so it has no content").at(path)
            );
        }
        Ok(contents.open(id, entry))
    }

    /// The entry of the name `path`, or else the only one that is selected.
    fn only_entry(
        &mut self,
        selector: Selector,
        path: &[u8],
        reporter: &mut Reporter<'_>,
    ) -> Result<(EntryId, Entry)> {
        let (name, mut found, mut count) = (name::normalize(path), None, 0);
        self.each_entry(selector, reporter, |id, entry| {
            count += 1;
            if count == 1 || entry.path == name {
                found = Some((id, entry.clone()));
            }
            Ok(())
        })?;
        let why = if count == 0 { "no file of the archive" } else { "matches more than one entry" };
        let is_it = |(_, entry): &(_, Entry)| {
            entry.path == name || count == 1 && !name::is_within(&entry.path, &name)
        };
        found.filter(is_it).ok_or_else(|| Error::new(ErrorKind::NoMatch, why).at(path))
    }
}

fn copy(
    file: &FileReader,
    range: Range<u64>,
    out: &mut dyn Write,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let (mut at, end) = (range.start, range.end.min(file.entry().size));
    let mut buffer = vec![0; end.saturating_sub(at).min(MIB) as usize];
    while at < end {
        reporter.check_cancelled()?;
        let room = &mut buffer[..(end - at).min(MIB) as usize];
        let count = file.read_at(room, at).map_err(Error::read)?;
        out.write_all(&room[..count]).map_err(Error::write)?;
        at += count as u64;
    }
    Ok(())
}

fn half_open(range: &impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(&first) => first,
        Bound::Excluded(&before) => before.saturating_add(1),
        Bound::Unbounded => 0,
    };
    start..match range.end_bound() {
        Bound::Included(&last) => last.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => u64::MAX,
    }
}

/// Passes on one range of what is written to it.
struct Part<W> {
    out: W,
    range: Range<u64>,
    position: u64,
}

impl<W: Write> Write for Part<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let within = |at: u64| at.saturating_sub(self.position).min(bytes.len() as u64) as usize;
        self.out.write_all(
            bytes.get(within(self.range.start)..within(self.range.end)).unwrap_or_default(),
        )?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
