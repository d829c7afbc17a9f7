//! From an archive to a tree on disk, and never outside it.

mod files;
mod metadata;
mod names;
mod nodes;
mod run;
mod target;

use std::collections::BTreeMap;
use std::path::PathBuf;

use self::metadata::{Metadata, Owners};
use self::run::{Orphan, Run};
use self::target::Target;
use super::cursor::{self, Cursor, Steps};
use super::status::Status;
use super::{bytes_of, thread_count};
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::read::archive::{Archive, Repeats};
use crate::read::links::unresolved;
use crate::read::select::{Position, Selection, Selector};
use crate::read::units::{Depth, Unit};
use crate::report::{Notice, Observer, Report, Reporter};

/// What to do about a file that is already there. Folders are always merged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Existing {
    /// Keep it, and report the entry as not restored.
    #[default]
    Keep,
    /// Keep it, and say nothing.
    Skip,
    /// Replace it by a rename, once the new content is complete and its CRC has held.
    Overwrite,
}

/// Restores an archive into a folder.
///
/// Nothing outside that folder is written, linked or changed, whatever the archive holds. A
/// damaged file is reported and not written.
///
/// ```
/// use hfa::{Archive, Extract, Selection};
/// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
/// # writer.add_file(hfa::Entry::file("etc/motd"), &b"hello"[..])?;
/// # let mut archive = Archive::from_source(writer.finish()?)?;
/// # let scratch = tempfile::tempdir()?;
/// # let folder = scratch.path();
///
/// let report = Extract::new(folder).select(Selection::new().path("etc")).run(&mut archive, &mut ())?;
/// assert!(report.is_ok());
/// assert_eq!(std::fs::read(folder.join("etc/motd"))?, b"hello");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Extract {
    directory: PathBuf,
    selection: Selection,
    existing: Existing,
    strip: usize,
    ignores_owner_names: bool,
    leaves_owners: bool,
    max_size: Option<u64>,
    keeps_damaged: bool,
}

impl Extract {
    /// Restores everything into `directory`, which is made if need be.
    pub fn new(directory: impl Into<PathBuf>) -> Self {
        Self { directory: directory.into(), ..Self::default() }
    }

    /// Restores only these entries.
    pub fn select(self, selection: Selection) -> Self {
        Self { selection, ..self }
    }

    /// Sets what happens to files that are already there.
    pub fn existing(self, existing: Existing) -> Self {
        Self { existing, ..self }
    }

    /// Drops this many leading components from each name, and the entries that have no more.
    pub fn strip_components(self, strip: usize) -> Self {
        Self { strip, ..self }
    }

    /// Restores owners by number, even where this system knows their names.
    pub fn numeric_owner(self, yes: bool) -> Self {
        Self { ignores_owner_names: yes, ..self }
    }

    /// With `false`, root leaves owners alone and drops set-id bits, as any other user does.
    pub fn same_owner(self, yes: bool) -> Self {
        Self { leaves_owners: !yes, ..self }
    }

    /// Fails with [`ErrorKind::LimitExceeded`] rather than restore more content than this, holes
    /// included. Unless the archive is a stream, it does so before writing anything.
    pub fn max_size(self, bytes: u64) -> Self {
        Self { max_size: Some(bytes), ..self }
    }

    /// Writes the sound parts of a damaged file to `NAME.damaged`, with zeros in the gaps.
    pub fn keep_damaged(self, yes: bool) -> Self {
        Self { keeps_damaged: yes, ..self }
    }

    /// Restores the entries. A full disk ends the run with an error; other failures are notices.
    pub fn run(&self, archive: &mut Archive, observer: &mut dyn Observer) -> Result<Report> {
        if let Some(mut copy) = archive.reopen().filter(|_| self.max_size.is_some()) {
            self.dry_run(&mut copy, &mut ()).map(drop)?;
        }
        let reporter = &mut Reporter::new(observer);
        let selector = archive.selector(&self.selection, Repeats::All)?;
        let base = std::fs::create_dir_all(&self.directory)
            .and_then(|()| cursor::open_base(&self.directory))
            .map_err(|cause| Error::write(cause).at(bytes_of(&self.directory)))?;
        let owners = match rustix::process::geteuid().is_root() && !self.leaves_owners {
            true if self.ignores_owner_names => Owners::ByNumber,
            true => Owners::ByName,
            false => Owners::Ours,
        };
        let target = Target::new(base, self.existing, Metadata::new(owners));
        let mut run = Run::new(self, target, thread_count(archive.threads));
        let outcome = self.restore(archive, selector, &mut run, reporter);
        // Even after a failure, the folders so far get their modes and times.
        run.finish(reporter);
        outcome.map(|()| reporter.report.clone())
    }

    /// Tells the observer what would be restored and what would be refused. Reads no content.
    pub fn dry_run(&self, archive: &mut Archive, observer: &mut dyn Observer) -> Result<Report> {
        let (reporter, mut size) = (&mut Reporter::new(observer), 0);
        let selector = archive.selector(&self.selection, Repeats::All)?;
        let mut cursor = cursor::open_base(&self.directory).ok().map(|base| Cursor::new(&base));
        let mut units = archive.units(selector, Depth::Catalogs, reporter)?;
        while let Some(mut unit) = units.next(reporter)? {
            if unit.catalog.finished().next().is_none() {
                continue;
            }
            unit.course = None;
            self.rename(&mut unit, reporter);
            for (_, item) in unit.wanted_items() {
                let entry = &item.entry;
                self.count(&mut size, entry.size, entry)?;
                let place =
                    cursor.as_mut().and_then(|it| it.parent(&entry.path, Steps::RefuseLinks).ok());
                let old = place.and_then(|(dir, name)| Status::at(dir, name).ok());
                let is_taken =
                    old.is_some_and(|old| !old.is(EntryKind::Dir) || entry.kind != EntryKind::Dir);
                match self.existing {
                    Existing::Skip if is_taken => {}
                    Existing::Keep if is_taken => {
                        let error = Error::new(
                            ErrorKind::AlreadyExists,
                            "already exists, and would be kept",
                        );
                        reporter.notice(Notice::incomplete(error.at(entry.path.clone())));
                    }
                    _ => reporter.entry(entry),
                }
            }
        }
        units.finish(reporter);
        Ok(reporter.report.clone())
    }

    fn restore(
        &self,
        archive: &mut Archive,
        selector: Selector,
        run: &mut Run<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let (is_stream, mut size) = (archive.medium().is_none(), 0);
        let mut units = archive.units(selector, Depth::Content, reporter)?;
        while let Some(mut unit) = units.next(reporter)? {
            self.rename(&mut unit, reporter);
            self.add(unit, &mut size, run, reporter)?;
        }
        run.drain(reporter)?;

        let orphans = std::mem::take(&mut run.orphans);
        let mut targets = vec![None; orphans.len()];
        if !is_stream && !orphans.is_empty() {
            let links: Vec<_> =
                orphans.iter().map(|it| (it.position, &it.entry.target[..])).collect();
            targets = archive.link_targets(&links)?;
        }
        let mut names_by_target: BTreeMap<Position, Vec<Entry>> = BTreeMap::new();
        for (Orphan { entry, .. }, target) in orphans.into_iter().zip(targets) {
            match target {
                Some(target) => names_by_target.entry(target).or_default().push(entry),
                None => reporter.notice(Notice::incomplete(unresolved(&entry, is_stream))),
            }
        }
        if !names_by_target.is_empty() {
            self.adopt(archive, &names_by_target, &mut size, run, reporter)?;
        }
        units.finish(reporter);
        Ok(())
    }

    /// Restores each target under the first name that links to it, and links the others to that.
    fn adopt(
        &self,
        archive: &mut Archive,
        names: &BTreeMap<Position, Vec<Entry>>,
        size: &mut u64,
        run: &mut Run<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        run.restart();
        let mut units =
            archive.units(Selector::positions(names.keys().copied()), Depth::Content, reporter)?;
        while let Some(mut unit) = units.next(reporter)? {
            for &index in &unit.wanted {
                let link = &names[&unit.position(index)][0];
                let entry = &mut unit.catalog.items[index].entry;
                (entry.path, entry.replaces) = (link.path.clone(), link.replaces);
            }
            self.add(unit, size, run, reporter)?;
        }
        run.drain(reporter)?;
        for (first, others) in names.values().filter_map(|names| names.split_first()) {
            for link in others {
                if run.target.has_made(&first.path) {
                    run.link_to(link, &first.path, reporter)?;
                } else {
                    let why = format!(
                        "a hard link to '{}', which could not be restored",
                        crate::escape(&link.target)
                    );
                    reporter.notice(Notice::incomplete(
                        Error::new(ErrorKind::Skipped, why).at(link.path.clone()),
                    ));
                }
            }
        }
        Ok(())
    }

    fn add(
        &self,
        unit: Unit,
        size: &mut u64,
        run: &mut Run<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let lost = unit.course.as_ref().map_or(0, |course| course.lost.end - course.lost.start);
        let before = lost + unit.catalog.piece.map_or(0, |piece| piece.gap);
        for (_, item) in unit.wanted_items() {
            self.count(size, before + item.extent.len, &item.entry)?;
        }
        if unit.wanted.is_empty() { Ok(()) } else { run.add(unit, reporter) }
    }

    fn count(&self, size: &mut u64, more: u64, entry: &Entry) -> Result<()> {
        *size = size.saturating_add(more);
        let Some(most) = self.max_size.filter(|&most| *size > most) else { return Ok(()) };
        let message = format!("would take the extracted size past the limit of {most} bytes");
        Err(Error::new(ErrorKind::LimitExceeded, message).at(entry.path.clone()))
    }

    /// Gives the wanted items the paths to restore them at, and drops those that have none.
    fn rename(&self, unit: &mut Unit, reporter: &mut Reporter<'_>) {
        let is_first = unit.course.as_ref().is_none_or(|course| course.begins);
        unit.wanted.retain(|&index| {
            let path = &mut unit.catalog.items[index].entry.path;
            match names::restored(path, self.strip) {
                Ok(restored) => restored.map(|restored| *path = restored).is_some(),
                Err(error) => {
                    is_first.then(|| reporter.notice(Notice::incomplete(error)));
                    false
                }
            }
        });
    }
}
