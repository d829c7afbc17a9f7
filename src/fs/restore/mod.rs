//! From an archive to a tree on disk, and never outside it.

mod acl;
mod clashes;
mod dry_run;
mod failure;
mod files;
mod finishing;
mod folders;
mod helpers;
mod leftovers;
mod links;
mod metadata;
mod names;
mod nodes;
mod obstacle;
mod owners;
mod passes;
mod run;
mod sync;
mod target;
mod target_cursor;
mod telling;

use std::path::PathBuf;
use std::sync::Arc;

use self::helpers::Helpers;
use self::names::Renamer;
use self::run::Restorer;
use self::sync::Plan;
use self::target::Target;
use self::telling::Telling;
use super::thread_count;
use crate::destination::Guard;
use crate::entry::Entry;
use crate::error::{Error, ErrorKind, Reason, Result};
use crate::os::{self, bytes_of};
use crate::read::{Archive, Repeats, Selection, Selector, SkippedEntries};
use crate::report::{Notice, Observer, Report, Reporter, observe};

/// What to do about a file that is already there. Folders are always merged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Existing {
    /// Keep it, and report the entry as not restored.
    #[default]
    Keep,
    /// Keep it, and say nothing. This completes a restore that was stopped.
    Skip,
    /// Replace it by a rename, once the new content is complete and its CRC has held.
    Overwrite,
}

/// Restores an archive into a folder.
///
/// Nothing outside that folder is written, linked or changed, whatever the archive holds, unless
/// [`Self::keep_directory_symlink`] allows it. A damaged file is reported and not written.
///
/// ```
/// use hfa::{Archive, Extract, Selection};
/// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
/// # writer.add_file(hfa::Entry::file("etc/motd"), &b"hello"[..])?;
/// # let mut archive = Archive::from_source(writer.finish()?)?;
/// # let scratch = tempfile::tempdir()?;
/// # let folder = scratch.path();
///
/// let selection = Selection::new().path("etc");
/// let report = Extract::new(folder).select(selection).run(&mut archive, &mut ())?;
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
    keeps_directory_symlinks: bool,
    syncs: bool,
    deletes: bool,
    kept: Vec<PathBuf>,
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

    /// Makes what is there equal to the archive, whatever [`Self::existing`] says.
    ///
    /// Every file is compared byte for byte, and only those that differ are written. One whose
    /// metadata alone differs is mended where it is, unless that would change it under another name
    /// too. The observer is told of each [change](Observer::change), and of no entries. A stream
    /// is first copied to a temporary file.
    ///
    /// ```
    /// use hfa::{Archive, ChangeKind, Entry, Extract};
    /// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
    /// # writer.add(Entry::dir("etc"))?;
    /// # writer.add_file(Entry::file("etc/motd"), &b"hello"[..])?;
    /// # let mut archive = Archive::from_source(writer.finish()?)?;
    /// # let scratch = tempfile::tempdir()?;
    /// # let folder = scratch.path();
    ///
    /// let sync = Extract::new(folder).sync(true).delete(true);
    /// assert!(sync.run(&mut archive, &mut ())?.is_ok());
    /// std::fs::write(folder.join("etc/stray"), "")?;
    ///
    /// let report = sync.run(&mut archive, &mut ())?;
    /// assert_eq!((report.entries(), report.synced(ChangeKind::Remove)), (0, 1));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn sync(self, yes: bool) -> Self {
        Self { syncs: yes, ..self }
    }

    /// Makes a [sync](Self::sync) also remove what the archive lacks, beneath the selected folders
    /// that it holds. Without a sync, the run fails with [`ErrorKind::InvalidInput`].
    ///
    /// It never removes what the selection excludes, what the pack recorded as left out, the
    /// archive or its bases, the files of a folder of nights, or anything behind a symlink or on
    /// another mount than the target folder. It removes nothing once it has met damage.
    pub fn delete(self, yes: bool) -> Self {
        Self { deletes: yes, ..self }
    }

    /// Keeps a file, such as the archive's key, from being [removed](Self::delete).
    pub fn spare(mut self, path: impl Into<PathBuf>) -> Self {
        self.kept.push(path.into());
        self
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

    /// Restores through symlinks to folders that were on disk before the run, wherever they lead,
    /// and keeps them. A symlink that the archive holds is never followed.
    ///
    /// ```
    /// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
    /// # writer.add_file(hfa::Entry::file("lib/libc.so"), &b"code"[..])?;
    /// # let mut archive = hfa::Archive::from_source(writer.finish()?)?;
    /// # let scratch = tempfile::tempdir()?;
    /// # let root = scratch.path();
    /// std::fs::create_dir_all(root.join("usr/lib"))?;
    /// std::os::unix::fs::symlink("usr/lib", root.join("lib"))?;
    ///
    /// let extract = hfa::Extract::new(root).keep_directory_symlink(true);
    /// let report = extract.run(&mut archive, &mut ())?;
    /// assert!(report.missed() == 0 && root.join("usr/lib/libc.so").exists());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn keep_directory_symlink(self, yes: bool) -> Self {
        Self { keeps_directory_symlinks: yes, ..self }
    }

    /// Restores the entries. A disk with no room left at all ends the run with an error; other
    /// failures are notices.
    pub fn run(&self, archive: &mut Archive, observer: &mut dyn Observer) -> Result<Report> {
        observe(observer, |reporter| self.restore(archive, reporter))
    }

    fn restore(&self, archive: &mut Archive, reporter: &mut Reporter<'_>) -> Result<()> {
        archive.context.spool_near.get_or_insert_with(|| self.directory.clone());
        self.prepare(archive)?;
        self.check_size(archive)?;
        let (guard, is_stream) = (Guard::default().reading(archive)?, archive.is_stream());
        let skipped =
            if is_stream { SkippedEntries::with_folders() } else { SkippedEntries::default() };
        let mut renamer = Renamer::new(self.strip);
        let mut plan = Plan::new(self, archive, &skipped, &mut renamer, false, reporter)?;
        let selector = self.selector(archive, plan.as_ref())?;
        let root = archive.root_folder()?.filter(|_| self.strip == 0);
        let (base, is_new) = folders::open_target(&self.directory)
            .map_err(|cause| Error::write(cause).at(bytes_of(&self.directory)))?;
        let mut threads = archive.reserve_threads();
        threads.count = thread_count(threads.count);
        let helpers = Helpers::fitting(&archive.context, threads.count);
        let mut target = Target::new(base, self, helpers, guard);
        target.telling = Telling::new(self, plan.as_mut());
        let (target, selector) = (Arc::new(target), selector.telling(&skipped));
        let mut run = Restorer::new(self, &target, skipped, renamer, is_stream, threads);
        run.folders.begin(&target, is_new, root);
        let outcome = match &plan {
            Some(plan) => passes::sync(archive, selector, plan, &mut run, reporter),
            None => passes::restore(archive, selector, &mut run, reporter),
        };
        let is_whole =
            self.selection.paths.is_empty() && self.selection.excludes.is_empty() && plan.is_none();
        let seen_damaged = is_whole.then_some(run.seen_damaged);
        // Even after a failure, the folders so far get their modes and times.
        let finished = run.finish(archive, outcome.is_ok(), reporter);
        outcome.and(finished)?;
        if is_stream && reporter.report.has_losses && reporter.report.has_parity {
            // Parity comes after what it mends, which is too late for a stream.
            let message = "the archive has parity that could have saved what is lost, but a pipe \
                           cannot use it: save the archive to a file, and extract from that";
            reporter.notice(Notice::note(Error::new(ErrorKind::Skipped, message)));
        }
        count_missed(&mut reporter.report, seen_damaged);
        Ok(())
    }

    /// Checks the options, and finds the bases. A sync reads the archive more than once.
    fn prepare(&self, archive: &mut Archive) -> Result<()> {
        if self.deletes && !self.syncs {
            return Err(Error::invalid("only a sync can remove what the archive lacks"));
        }
        if self.keeps_directory_symlinks && !os::RESTORES_SPECIAL_FILES {
            return Err(Error::invalid("on this system, a restore never passes through a link"));
        }
        archive.sources()?;
        if self.syncs { archive.spool() } else { Ok(()) }
    }

    /// Fails if the selected entries exceed [`Self::max_size`], unless the archive is a stream.
    fn check_size(&self, archive: &Archive) -> Result<()> {
        let Some(mut copy) = archive.reopen().filter(|_| self.max_size.is_some()) else {
            return Ok(());
        };
        self.clone().sync(false).delete(false).dry_run(&mut copy, &mut ()).map(drop)
    }

    /// Selects the entries to restore, which for a sync are those of its `plan`.
    fn selector(&self, archive: &mut Archive, plan: Option<&Plan>) -> Result<Selector> {
        match plan {
            Some(plan) => Ok(plan.selector()),
            None => Ok(archive.selector(&self.selection, Repeats::InTurn)?.needing_every_entry()),
        }
    }

    /// Adds `more` to the running total `size`, and fails if that exceeds [`Self::max_size`].
    fn count(&self, size: &mut u64, more: u64, entry: &Entry) -> Result<()> {
        *size = size.saturating_add(more);
        let Some(most) = self.max_size.filter(|&most| *size > most) else { return Ok(()) };
        let message = format!("would take the extracted size past the limit of {most} bytes");
        Err(Error::new(ErrorKind::LimitExceeded, message)
            .for_reason(Reason::OverMaxSize)
            .at(entry.path.clone()))
    }
}

/// Counts the entries that were not restored. If everything was selected, the trailer tells how
/// many were lost with their catalogs, besides the `seen_damaged` whose catalogs were read.
fn count_missed(report: &mut Report, seen_damaged: Option<u64>) {
    let [_notes, incomplete, failed, damaged] = report.named_entries;
    report.missed = incomplete + failed + damaged;
    if let Some((seen, unseen @ 1..)) = seen_damaged.zip(report.unseen_entries) {
        report.missed = report.missed.max(unseen.saturating_add(incomplete + failed + seen));
        report.may_have_missed_more = false;
    }
}
