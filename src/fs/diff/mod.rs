//! Comparing an archive with a live tree.

mod compare;
mod content;
mod derived;

use std::io;
use std::path::PathBuf;

use self::compare::Comparer;
pub(super) use self::compare::NodeComparer;
pub(super) use self::content::Stop;
pub(super) use self::derived::surplus_xattrs;
use super::walk::roots::RootPath;
use super::walk::{Walk, WalkOptions};
pub use crate::change::Difference;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::name::{self, NameSet};
use crate::os::{self, Folder, bytes_of};
use crate::read::{Archive, Repeats, Selection, SkippedEntries};
use crate::report::{Notice, Observer, Report, Reporter, observe};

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

    /// Sets the options that the tree was packed with. What they leave out is not reported as new.
    pub fn walk(self, walk: WalkOptions) -> Self {
        Self { walk, ..self }
    }

    /// Keeps a file, such as the archive itself, from being reported as new, wherever it lies.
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
        visit: impl FnMut(&[u8], &[Difference]) -> io::Result<()>,
    ) -> Result<Report> {
        observe(observer, |reporter| self.compare(archive, reporter, visit))
    }

    fn compare(
        &self,
        archive: &mut Archive,
        reporter: &mut Reporter<'_>,
        mut visit: impl FnMut(&[u8], &[Difference]) -> io::Result<()>,
    ) -> Result<()> {
        let mut found = |path: &[u8], differences: &[Difference], reporter: &mut Reporter<'_>| {
            reporter.report.differences += 1;
            visit(path, differences).map_err(Error::write)
        };
        let base = Folder::open(&self.directory)
            .map_err(|cause| Error::read(cause).at(bytes_of(&self.directory)))?;
        archive.sources()?;
        let mut selection = self.selection.clone();
        selection.excludes.extend_from_slice(&self.walk.excludes);
        let skipped = SkippedEntries::default();
        let selector = archive.selector(&selection, Repeats::LatestOnly)?;
        let selector = selector.needing_foresight().telling(&skipped);
        let hints = archive.hints();
        let mut entries = archive.entries_by(selector, reporter)?;
        let mut comparer = Comparer::new(&base, self.walk.follows_links, hints.has_clamped_times);

        let takes_all = selection.paths.is_empty()
            || selection.paths.iter().any(|path| name::normalize(path).is_empty());
        let mut roots = Vec::from_iter((hints.is_whole_folder && takes_all).then(|| b".".to_vec()));
        let (mut stored, mut dirs) = (NameSet::default(), NameSet::default());
        if !roots.is_empty() {
            dirs.insert(b"");
        }
        while let Some(entry) = entries.advance(reporter)? {
            let not_plain = "the name is not a plain relative path";
            let why = if name::is_plain(&entry.path) {
                os::why_forbidden(&entry.path)
            } else {
                Some(not_plain)
            };
            if let Some(why) = why {
                let error = Error::new(ErrorKind::Skipped, format!("not compared: {why}"));
                reporter.notice(Notice::incomplete(error.at(entry.path)));
                continue;
            }
            let is_root =
                entry.kind == EntryKind::Dir && !dirs.contains(name::split(&entry.path).0);
            // A hard link whose first name is not compared must answer for the file itself.
            let is_detached = entries.current().is_some_and(|(id, _)| skipped.is_detached(id));
            let is_alone = entry.kind == EntryKind::Hardlink
                && (is_detached || !stored.contains(&name::canonical(&entry.target)));
            let outcome = match is_alone.then(|| entries.follow_link(reporter)).transpose()? {
                Some(Ok((first, mut content))) => {
                    let file = Entry { path: entry.path.clone(), ..first };
                    comparer.compare(&file, false, &mut content, reporter)
                }
                Some(Err(error)) if is_detached => {
                    reporter.notice(Notice::incomplete(error));
                    Ok(Some(Vec::new()))
                }
                _ => comparer.compare(&entry, is_root, &mut entries, reporter),
            };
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

        let walk_options = selection
            .excludes
            .iter()
            .fold(self.walk.clone(), |options, rule| options.exclude(&rule[..]));
        let roots = Vec::from_iter(roots.iter().map(|typed| RootPath::new(typed)));
        let mut walk = Walk::new(&base, &roots, &walk_options)?;
        walk.outer_depth = (!takes_all).then_some(usize::from(!hints.is_whole_folder));
        walk.gives_notes = false;
        walk.directory = self.directory.clone();
        walk.ignore(&self.ignored);
        walk.run(reporter, &mut |on_disk, reporter| {
            if stored.contains(&on_disk.path) {
                return Ok(());
            }
            found(&on_disk.path, &[Difference::New], reporter)
        })
    }
}
