//! The content of files, one after another.
//!
//! One path is written as the archive goes by. Several paths, and hard links, ask for content out
//! of order: then the catalogs are read once to make a plan, and the plan is carried out in as few
//! passes as a bounded memory allows.

use std::collections::HashMap;
use std::io;
use std::io::Write;

use std::ops::{Bound, Range, RangeBounds};

use crate::base::cancel;
use crate::base::crc::ZEROS;
use crate::base::memory::MIB;
use crate::base::read_at::ReadAt;
use crate::destination;
use crate::destination::Product;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::read::{
    Archive, Chunk, Depth, Entries, EntryId, FileReader, FoundFile, Paths, Repeats, Selection,
    Selector, unresolved,
};
use crate::report::{Notice, Observer, Report, Reporter};

/// The most bytes of content that are held in memory because they are read before their turn.
const MOST_HELD: u64 = 64 << 20;

/// A file to be written.
#[derive(Clone, Copy)]
struct PlannedFile {
    id: EntryId,
    size: u64,
}

/// What one typed path selects.
#[derive(Clone, Default)]
struct PathFiles {
    /// Files, and hard links that have yet to be resolved.
    parts: Vec<PlannedFile>,
    has_content: bool,
    first_without_content: Option<Entry>,
}

impl Archive {
    /// Writes the content of the selected files to `out`: path by path, or from a stream, in the
    /// archive's order. Of a damaged file, only what comes before the damage is written.
    pub fn cat(
        &mut self,
        selection: &Selection,
        out: impl Write,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        destination::write_from(self, out, Product::Content, observer, |archive, out, reporter| {
            let is_planned = !archive.is_stream() && selection.paths.len() > 1;
            let rest =
                if is_planned { None } else { archive.cat_in_order(selection, out, reporter)? };
            if is_planned || rest.is_some() {
                let plan = archive.plan(selection, rest, reporter)?;
                let mut parts = &plan[..];
                while !parts.is_empty() {
                    parts = archive.write_one_pass(parts, out, reporter)?;
                }
            }
            Ok(())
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
        out: impl Write,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        let (path, range) = (path.as_ref(), half_open(&range));
        destination::write_from(self, out, Product::Content, observer, |archive, out, reporter| {
            let selector = archive.selector(&Selection::new().path(path), Repeats::LatestOnly)?;
            let size = match archive.look_up(selector.needing_foresight(), path, reporter) {
                // The damage that has been reported explains more than this error would.
                Err(_) if !reporter.report.is_ok() => return Ok(()),
                Err(error) => return Err(error),
                Ok(FoundFile::InStream(entries)) => {
                    copy_range_of_stream(*entries, path, range.clone(), out, reporter)?
                }
                Ok(FoundFile::Seekable(file)) => {
                    copy_range(&file, range.clone(), out, reporter)?;
                    for damage in archive.contents()?.overcome_damage() {
                        reporter.damage(damage);
                    }
                    Some(file.entry().size)
                }
            };
            match size.filter(|&size| range.start >= size.max(1)) {
                Some(size) => {
                    Err(Error::invalid(format!("has {size} bytes, so none is at {}", range.start))
                        .at(path))
                }
                None => Ok(()),
            }
        })
    }

    /// Writes the selected files in the archive's order. Unless the archive is a stream, stops at
    /// the first hard link and returns its id, so that the rest can be planned.
    fn cat_in_order(
        &mut self,
        selection: &Selection,
        out: &mut dyn Write,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<EntryId>> {
        let selector = self.selector(selection, Repeats::LatestOnly)?.needing_foresight();
        let (paths, is_stream) = (selector.paths.clone(), self.is_stream());
        let (mut entries, mut files) = (self.entries_by(selector, reporter)?, PathFiles::default());
        while let Some(entry) = entries.advance(reporter)? {
            match entry.kind {
                EntryKind::File => copy(&mut entries, out, reporter)?,
                EntryKind::Hardlink if is_stream => {
                    reporter.notice(Notice::failed(unresolved(&entry, true)));
                }
                EntryKind::Hardlink => return Ok(entries.current().map(|(id, _)| id)),
                _ => {}
            }
            files.note(&entry, &paths, reporter);
        }
        files.finish(reporter);
        Ok(None)
    }

    /// The files to write, in order, leaving out those selected before `from`.
    fn plan(
        &mut self,
        selection: &Selection,
        from: Option<EntryId>,
        reporter: &mut Reporter<'_>,
    ) -> Result<Vec<PlannedFile>> {
        let selector = self.selector(selection, Repeats::LatestOnly)?;
        let mut paths = selector.paths.clone();
        let mut files_by_path = vec![PathFiles::default(); selection.paths.len().max(1)];
        let mut links: Vec<(EntryId, Entry)> = Vec::new();
        let mut catalogs = self.catalogs(selector, Depth::Catalogs, reporter)?;
        while let Some(selected) = catalogs.next(reporter)? {
            let is_finished = selected.has_final_entries();
            for (index, item) in selected.wanted_items() {
                let (id, entry) = (selected.entry_id(index), &item.entry);
                if Some(id) < from {
                    continue;
                }
                if entry.kind == EntryKind::Hardlink {
                    links.push((id, entry.clone()));
                }
                let mut owners = Vec::from_iter(selection.paths.is_empty().then_some(0));
                paths.each_matching(&entry.path, |owner| owners.push(owner));
                owners.dedup();
                for owner in owners {
                    let size = if is_finished { entry.size } else { u64::MAX };
                    files_by_path[owner].add(PlannedFile { id, size }, entry, &paths, reporter);
                }
            }
        }
        catalogs.finish(reporter);

        let targets: Vec<_> = links.iter().map(|(id, link)| (*id, &link.target[..])).collect();
        let linked = if links.is_empty() { Vec::new() } else { self.resolve_links(&targets)? };
        let mut contents = HashMap::new();
        for ((id, link), linked) in links.into_iter().zip(linked) {
            match &linked {
                None => reporter.notice(Notice::failed(unresolved(&link, false))),
                Some(target) if target.kind != EntryKind::File && paths.is_typed(&link.path) => {
                    reporter.notice(has_no_content(&link));
                }
                Some(_) => {}
            }
            contents
                .insert(id, linked.map(|target| PlannedFile { id: target.id, size: target.size }));
        }
        let parts = files_by_path.into_iter().flat_map(|files| files.finish(reporter));
        Ok(parts.filter_map(|part| contents.get(&part.id).copied().unwrap_or(Some(part))).collect())
    }

    /// Writes as many parts as one pass can serve, and returns the rest.
    fn write_one_pass<'p>(
        &mut self,
        parts: &'p [PlannedFile],
        out: &mut dyn Write,
        reporter: &mut Reporter<'_>,
    ) -> Result<&'p [PlannedFile]> {
        let (mut held, mut room, mut furthest) = (HashMap::new(), MOST_HELD, None);
        let fits = |part: &&PlannedFile| {
            if Some(part.id) <= furthest && !held.contains_key(&part.id) {
                let Some(left) = room.checked_sub(part.size) else { return false };
                room = left;
                held.insert(part.id, Vec::with_capacity(part.size as usize));
            }
            furthest = furthest.max(Some(part.id));
            true
        };
        let (parts, rest) = parts.split_at(parts.iter().take_while(fits).count());

        let mut entries =
            self.entries_by(Selector::ids(parts.iter().map(|part| part.id)), reporter)?;
        let mut due = parts.iter().map(|part| part.id).peekable();
        loop {
            let next = entries.advance(reporter)?.and(entries.current()).map(|(id, _)| id);
            while let Some(id) = due.next_if(|&id| next.is_none_or(|next| id < next)) {
                out.write_all(held.get(&id).map_or(&[], Vec::as_slice)).map_err(Error::write)?;
            }
            match next.map(|id| held.get_mut(&id)) {
                Some(Some(content)) => copy(&mut entries, content, reporter)?,
                Some(None) => copy(&mut entries, out, reporter)?,
                None => return Ok(rest),
            }
        }
    }
}

impl PathFiles {
    fn add(
        &mut self,
        part: PlannedFile,
        entry: &Entry,
        paths: &Paths,
        reporter: &mut Reporter<'_>,
    ) {
        self.note(entry, paths, reporter);
        if matches!(entry.kind, EntryKind::File | EntryKind::Hardlink) {
            // A large file may come once for each piece, and the last has its size.
            self.parts.pop_if(|last| last.id == part.id);
            self.parts.push(part);
        }
    }

    /// Notes whether `entry` has content. Reports one that has none, is no folder, and was typed.
    fn note(&mut self, entry: &Entry, paths: &Paths, reporter: &mut Reporter<'_>) {
        match entry.kind {
            EntryKind::File | EntryKind::Hardlink => self.has_content = true,
            kind if kind != EntryKind::Dir && paths.is_typed(&entry.path) => {
                reporter.notice(has_no_content(entry));
            }
            _ => drop(self.first_without_content.get_or_insert_with(|| entry.clone())),
        }
    }

    /// Returns the files. If the path selected only entries without content, reports the first.
    fn finish(self, reporter: &mut Reporter<'_>) -> Vec<PlannedFile> {
        if let Some(entry) = self.first_without_content.filter(|_| !self.has_content) {
            reporter.notice(has_no_content(&entry));
        }
        self.parts
    }
}

fn has_no_content(entry: &Entry) -> Notice {
    let what = match entry.kind {
        EntryKind::Dir => "a folder with no file in it".into(),
        EntryKind::Symlink => format!("a symlink to '{}'", crate::escape(&entry.target)),
        EntryKind::Hardlink => "a hard link to a symlink, FIFO or device".into(),
        _ => "a FIFO or device".into(),
    };
    let error = Error::new(ErrorKind::NoMatch, format!("has no content: it is {what}"));
    Notice::failed(error.at(entry.path.clone()))
}

/// Writes the content of the current entry to `out`, up to any damage.
fn copy(entries: &mut Entries, out: &mut dyn Write, reporter: &mut Reporter<'_>) -> Result<()> {
    if entries.is_abandoned()? {
        return Ok(());
    }
    while let Some(chunk) = entries.next_chunk(reporter)? {
        match chunk {
            Chunk::Data(data) => out.write_all(data).map_err(Error::write)?,
            Chunk::Zeros(len) => {
                for done in (0..len).step_by(ZEROS.len()) {
                    let count = (len - done).min(ZEROS.len() as u64) as usize;
                    out.write_all(&ZEROS[..count]).map_err(Error::write)?;
                }
            }
            Chunk::Damaged => {}
            Chunk::Abandoned => {
                let error = Error::new(ErrorKind::Skipped, "only its start could be packed");
                let path = entries.current().map(|(_, entry)| entry.path.clone());
                reporter.notice(Notice::failed(error.at(path.unwrap_or_default())));
            }
        }
    }
    Ok(())
}

fn copy_range(
    file: &FileReader,
    range: Range<u64>,
    out: &mut dyn Write,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let (mut at, end) = (range.start, range.end.min(file.entry().size));
    let mut buffer = vec![0; end.saturating_sub(at).min(MIB) as usize];
    while at < end {
        cancel::check()?;
        let room = &mut buffer[..(end - at).min(MIB) as usize];
        let count = match file.read_at(room, at).map_err(Error::read) {
            Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::MissingBase) => {
                reporter.loss(error);
                break;
            }
            outcome => outcome?,
        };
        out.write_all(&room[..count]).map_err(Error::write)?;
        at += count as u64;
    }
    Ok(())
}

/// Copies `range` of the current file, and reads the stream to its end. Returns the file's size, or
/// `None` if a problem was reported.
fn copy_range_of_stream(
    mut entries: Entries,
    path: &[u8],
    range: Range<u64>,
    out: &mut dyn Write,
    reporter: &mut Reporter<'_>,
) -> Result<Option<u64>> {
    let mut filter = RangeFilter { out, range, position: 0 };
    copy(&mut entries, &mut filter, reporter)?;
    if entries.advance(reporter)?.is_some() {
        return Err(Error::new(ErrorKind::NoMatch, "matches more than one entry").at(path));
    }
    Ok(reporter.report.is_ok().then_some(filter.position))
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
struct RangeFilter<'a> {
    out: &'a mut dyn Write,
    range: Range<u64>,
    position: u64,
}

impl Write for RangeFilter<'_> {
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
