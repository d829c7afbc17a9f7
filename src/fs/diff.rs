//! Comparing an archive with a live tree.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{self, OFlags};
use rustix::io::Errno;

use super::bytes_of;
use super::cursor::{self, Cursor, Steps};
use super::status::{OwnerNumbers, Status};
use super::sys::{self, Node};
use super::walk::{self, Walk, WalkOptions};
use crate::base::crc::ZEROS;
use crate::base::read_at::fill_at;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::name::{self, NameSet};
use crate::read::archive::{Archive, Repeats};
use crate::read::entries::{Chunk, Entries, Layout};
use crate::read::select::Selection;
use crate::report::{Notice, Observer, Report, Reporter};

/// One way in which a path on disk differs from the archive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Difference {
    /// It is in the archive only.
    Missing,
    /// It is on disk only, in a folder that the archive holds.
    New,
    /// It is another kind of entry.
    Type,
    /// Its bytes or its size differ.
    Content,
    /// A symlink points elsewhere, a hard link is a file of its own, or a device has other numbers.
    Target,
    /// Its permissions differ.
    Mode,
    /// Its user or group differs.
    Owner,
    /// Its modification time differs. That of a folder is not compared.
    Mtime,
    /// Its extended attributes differ.
    Xattrs,
}

impl Difference {
    /// The variant's name in lower case.
    pub fn name(self) -> &'static str {
        ["missing", "new", "type", "content", "target", "mode", "owner", "mtime", "xattrs"]
            [self as usize]
    }
}

/// Compares an archive with the tree that it was packed from or restored to, byte for byte.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Diff {
    directory: PathBuf,
    selection: Selection,
    walk: WalkOptions,
    ignored: Vec<PathBuf>,
}

impl Diff {
    /// Looks for the stored names in `directory`.
    pub fn new(directory: impl Into<PathBuf>) -> Self {
        Self { directory: directory.into(), ..Self::default() }
    }

    /// Compares only these entries.
    pub fn select(self, selection: Selection) -> Self {
        Self { selection, ..self }
    }

    /// The options that the tree was packed with. What they leave out is not new.
    pub fn walk(self, walk: WalkOptions) -> Self {
        Self { walk, ..self }
    }

    /// A file that is not new wherever it lies, such as the archive itself.
    pub fn ignore(mut self, file: impl Into<PathBuf>) -> Self {
        self.ignored.push(file.into());
        self
    }

    /// Calls `visit` with each path that differs, and how. New paths come last.
    ///
    /// An error from `visit` ends the run and is returned as [`ErrorKind::Write`].
    pub fn run(
        &self,
        archive: &mut Archive,
        observer: &mut dyn Observer,
        mut visit: impl FnMut(&[u8], &[Difference]) -> io::Result<()>,
    ) -> Result<Report> {
        let reporter = &mut Reporter::new(observer);
        let mut found = |path: &[u8], differences: &[Difference], reporter: &mut Reporter<'_>| {
            reporter.report.differences += 1;
            visit(path, differences).map_err(Error::write)
        };
        let base = cursor::open_base(&self.directory)
            .map_err(|cause| Error::read(cause).at(bytes_of(&self.directory)))?;
        let mut selection = self.selection.clone();
        selection.excludes.extend_from_slice(&self.walk.excludes);
        let selector = archive.selector(&selection, Repeats::LatestOnly)?;
        let hints = archive.hints();
        let mut entries = archive.entries_by(selector, reporter)?;
        let mut comparer = Comparer::new(&base, self.walk.follows_links, hints.has_clamped_times);

        let takes_all = selection.paths.iter().all(|path| name::normalize(path).is_empty());
        let mut roots = Vec::from_iter((hints.is_whole_folder && takes_all).then(|| b".".to_vec()));
        let (mut stored, mut dirs) = (NameSet::default(), NameSet::default());
        if !roots.is_empty() {
            dirs.insert(b"");
        }
        while let Some(entry) = entries.advance(reporter)? {
            if !name::is_plain(&entry.path) {
                let error = Error::new(
                    ErrorKind::Skipped,
                    "not compared: the name is not a plain relative path",
                );
                reporter.notice(Notice::incomplete(error.at(entry.path)));
                continue;
            }
            let is_root =
                entry.kind == EntryKind::Dir && !dirs.contains(name::split(&entry.path).0);
            let outcome = comparer.compare(&entry, is_root, &mut entries, reporter);
            if !matches!(outcome, Ok(None)) {
                stored.insert(&entry.path);
            }
            match outcome {
                Ok(None) => {}
                Ok(Some(differences)) => {
                    if entry.kind == EntryKind::Dir
                        && !matches!(differences[..], [Difference::Missing | Difference::Type])
                    {
                        dirs.insert(&entry.path);
                        roots.extend(is_root.then(|| name::join(&entry.path, b"")));
                    }
                    if !differences.is_empty() {
                        found(&entry.path, &differences, reporter)?;
                    }
                }
                Err(Stop::Unreadable(cause)) => {
                    reporter.notice(Notice::incomplete(Error::read(cause).at(entry.path)))
                }
                Err(Stop::Fatal(error)) => return Err(error),
            }
        }

        let walk_options =
            selection.excludes.iter().fold(self.walk.clone(), |it, rule| it.exclude(&rule[..]));
        let mut walk = Walk::new(&base, &roots, &walk_options)?;
        let id = |path: &Path| Some((Status::behind(fs::CWD, bytes_of(path)).ok()?.id, None));
        walk.ignored = self.ignored.iter().filter_map(|path| id(path)).collect();
        walk.run(reporter, &mut |it, reporter| match stored.contains(&it.path) {
            true => Ok(()),
            false => found(&it.path, &[Difference::New], reporter),
        })?;
        Ok(reporter.report.clone())
    }
}

enum Stop {
    Unreadable(io::Error),
    Fatal(Error),
}

fn unreadable(cause: impl Into<io::Error>) -> Stop {
    Stop::Unreadable(cause.into())
}

struct Comparer {
    cursor: Cursor,
    other_cursor: Cursor,
    follows_links: bool,
    has_clamped_times: bool,
    owners: OwnerNumbers,
    buffer: Vec<u8>,
}

impl Comparer {
    fn new(base: &Arc<OwnedFd>, follows_links: bool, has_clamped_times: bool) -> Self {
        let (cursor, other_cursor) = (Cursor::new(base), Cursor::new(base));
        let (owners, buffer) = (OwnerNumbers::default(), vec![0; 256 << 10]);
        Self { cursor, other_cursor, follows_links, has_clamped_times, owners, buffer }
    }

    /// Nothing if the entry turns out to be none.
    fn compare(
        &mut self,
        entry: &Entry,
        is_root: bool,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Vec<Difference>>, Stop> {
        if entry.size > 0
            && entry.crc32 == 0
            && matches!(entries.layout().map_err(Stop::Fatal)?, Some(Layout::Abandoned))
        {
            return Ok(None);
        }
        // A root may have been packed as `link/`.
        let follows_links = (self.follows_links || is_root) && entry.kind != EntryKind::Symlink;
        let Some((dir, name, status)) = locate(&mut self.cursor, &entry.path, follows_links)?
        else {
            return Ok(Some(vec![Difference::Missing]));
        };
        if entry.kind == EntryKind::Hardlink {
            let first =
                locate(&mut self.other_cursor, &name::stored(&entry.target), follows_links)?
                    .map(|it| it.2);
            let is_linked = first.is_some_and(|first| first.id == status.id);
            return Ok(Some(Vec::from_iter((!is_linked).then_some(Difference::Target))));
        }
        if !status.is(entry.kind) {
            return Ok(Some(vec![Difference::Type]));
        }

        let can_be_opened =
            entry.kind == EntryKind::File || (entry.kind == EntryKind::Dir && follows_links);
        let opened = can_be_opened.then(|| walk::open(dir, name, OFlags::empty(), follows_links));
        let file = opened.transpose().map_err(unreadable)?.map(File::from);
        let node = file.as_ref().map_or(Node::Named(dir, name), |file| Node::Open(file.as_fd()));
        let mut stored_xattrs: Vec<_> = entry.xattrs().collect();
        stored_xattrs.sort_unstable();
        let has_other_xattrs =
            !sys::read_xattrs(node).map_err(unreadable)?.iter().eq(stored_xattrs);
        let has_other_target = match entry.kind {
            EntryKind::Symlink => {
                fs::readlinkat(dir, name, Vec::new()).map_err(unreadable)?.as_bytes()
                    != entry.target
            }
            kind => kind.is_device() && status.device != entry.device,
        };
        let has_other_content = match file.filter(|_| entry.kind == EntryKind::File) {
            Some(file) => has_other_content(&file, &mut self.buffer, entries, reporter)?,
            None => false,
        };
        let has_other_owner = entry.owner().is_some_and(|owner| {
            status.owner != (owner.uid, owner.gid) && status.owner != self.owners.get(owner)
        });
        let has_other_time =
            status.mtime < entry.mtime || (status.mtime > entry.mtime && !self.has_clamped_times);
        let checks = [
            (Difference::Content, has_other_content),
            (Difference::Target, has_other_target),
            (Difference::Mode, status.mode != entry.mode && entry.kind != EntryKind::Symlink),
            (Difference::Owner, has_other_owner),
            (Difference::Mtime, has_other_time && entry.kind != EntryKind::Dir),
            (Difference::Xattrs, has_other_xattrs),
        ];
        Ok(Some(checks.into_iter().filter(|check| check.1).map(|check| check.0).collect()))
    }
}

/// A folder, a name in it, and what has that name.
type Located<'c, 'p> = (BorrowedFd<'c>, &'p [u8], Status);

/// Nothing is written here, so links on the way may be followed, as they were when packing.
fn locate<'c, 'p>(
    cursor: &'c mut Cursor,
    path: &'p [u8],
    follows_link: bool,
) -> Result<Option<Located<'c, 'p>>, Stop> {
    let found = cursor.parent(path, Steps::FollowLinks).and_then(|(dir, name)| {
        let behind = follows_link.then(|| Status::behind(dir, name).ok()).flatten();
        Ok((dir, name, behind.map_or_else(|| Status::at(dir, name), Ok)?))
    });
    match found {
        Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP) => Ok(None),
        outcome => outcome.map(Some).map_err(unreadable),
    }
}

fn has_other_content(
    file: &File,
    buffer: &mut [u8],
    entries: &mut Entries,
    reporter: &mut Reporter<'_>,
) -> Result<bool, Stop> {
    let mut offset = 0;
    while let Some(chunk) = entries.next_chunk(reporter).map_err(Stop::Fatal)? {
        let (len, is_same) = match chunk {
            Chunk::Data(data) => (data.len() as u64, holds(file, offset, data, buffer)),
            Chunk::Zeros(len) => (len, holds_zeros(file, offset..offset + len, buffer)),
            // Of damaged content nothing can be said.
            Chunk::Damaged | Chunk::Abandoned => return Ok(false),
        };
        if !is_same.map_err(unreadable)? {
            return Ok(true);
        }
        offset += len;
    }
    Ok(fill_at(file, &mut [0], offset).map_err(unreadable)? > 0)
}

fn holds(file: &File, mut offset: u64, data: &[u8], buffer: &mut [u8]) -> io::Result<bool> {
    for part in data.chunks(buffer.len()) {
        let count = fill_at(file, &mut buffer[..part.len()], offset)?;
        if buffer[..count] != *part {
            return Ok(false);
        }
        offset += count as u64;
    }
    Ok(true)
}

/// Holes are not read.
fn holds_zeros(
    file: &File,
    mut range: std::ops::Range<u64>,
    buffer: &mut [u8],
) -> io::Result<bool> {
    while let Some(data) = sys::next_data(file, range.start).filter(|data| data.start < range.end) {
        range.start = data.end.min(range.end);
        for offset in (data.start..range.start).step_by(ZEROS.len()) {
            if !holds(
                file,
                offset,
                &ZEROS[..(range.start - offset).min(ZEROS.len() as u64) as usize],
                buffer,
            )? {
                return Ok(false);
            }
        }
    }
    Ok(fill_at(file, &mut [0], range.end - 1)? == 1)
}
