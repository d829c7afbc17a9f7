//! Copying every night of a folder into another, under other options.

use std::path::PathBuf;

use super::backup::USUAL_VOLUME_SIZE;
use super::earlier_copies;
use super::inspect::lineage;
use super::locked::LockedFolder;
use super::names::FolderName;
use super::state::State;
use super::{Backups, Night};
use crate::dedup::base::Base;
use crate::dedup::resumption::Resumption;
use crate::destination::{Resuming, VolumeFiles};
use crate::entry::{Entry, Timestamp};
use crate::error::{Error, ErrorKind, Reason, Result};
use crate::read::{Archive, Selection};
use crate::repack::Repack;
use crate::report::{Notice, Observer, Report, Reporter, Severity, observe};
use crate::store::Location;
use crate::write::options::WriteOptions;

/// Copies the nights of a folder of [`Backups`] into another folder, each with its name and date.
///
/// Each copy draws on the one before it, so nothing is stored that no night needs. A night whose
/// name the other folder has already is passed over. It is a failure if an earlier copy is cut short,
/// lacks a base, holds a file that is to be left out, or is in the clear when it is not to be. A night
/// that cannot be copied whole is reported and left out, so that a later run tries it again.
///
/// A large night gets [volumes](Self::volume_size). A run that was stopped resumes from those that
/// it has finished, unless a selection may leave out what they hold. Then they are removed, once
/// their night has been copied.
///
/// ```
/// use hfa::{Backup, Backups, Context, Location, Pack, RepackNights, Selection};
/// # let scratch = tempfile::tempdir()?;
/// # let [old, new] = ["old", "new"].map(|name| Location::new(scratch.path().join(name)));
/// # let state = scratch.path().join("state");
/// # let _ = Backup::new(Pack::new().path("src/store")).state(&state).save(&old, &mut ())?;
///
/// let backups = Backups::open(&Context::new(), &old, &mut ())?;
/// let repack = RepackNights::new().select(Selection::new().exclude("*.key")).state(state);
/// let (copies, report) = repack.save(&backups, &new, &mut ())?;
/// assert!(report.is_ok() && copies[0].name() == backups.nights()[0].name());
/// assert!(repack.save(&backups, &new, &mut ())?.0.is_empty());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct RepackNights {
    selection: Selection,
    options: WriteOptions,
    decrypts: bool,
    state: Option<PathBuf>,
    volume_size: Option<u64>,
}

/// How copying one night has ended. Only a night that is copied leaves a file.
enum Attempt {
    Copied(Night),
    /// Some of its entries could not be read.
    Lacking,
    /// Damage was met, which may be in an earlier copy that the new one had already drawn on.
    InDoubt,
}

impl RepackNights {
    /// Every entry of every night, with the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes only these entries of each night, and the folders above them.
    pub fn select(self, selection: Selection) -> Self {
        Self { selection, ..self }
    }

    /// Sets the context, the compression and the keys. The bases are chosen anew.
    pub fn options(self, options: WriteOptions) -> Self {
        Self { options, ..self }
    }

    /// Allows the copy of an encrypted night to be in the clear, which is otherwise refused.
    pub fn decrypt(self, yes: bool) -> Self {
        Self { decrypts: yes, ..self }
    }

    /// As [`Backup::state`](crate::Backup::state). A later backup to the new folder shares it.
    pub fn state(self, folder: impl Into<PathBuf>) -> Self {
        Self { state: Some(folder.into()), ..self }
    }

    /// Writes no file that is larger than `bytes`, as [`Pack::volume_size`](crate::Pack::volume_size)
    /// does. The default is that of a [`Backup`](crate::Backup), 2000 MiB.
    pub fn volume_size(self, bytes: u64) -> Self {
        Self { volume_size: Some(bytes), ..self }
    }

    /// Writes into `folder`, which is made if its parent is there. Returns the new nights.
    pub fn save(
        &self,
        backups: &Backups,
        folder: &Location,
        observer: &mut dyn Observer,
    ) -> Result<(Vec<Night>, Report)> {
        let mut copies = Vec::new();
        let report = observe(observer, |reporter| {
            backups.newest()?;
            let (context, state) = (&self.options.context, self.state.as_deref());
            let mut target = LockedFolder::open(context, folder, state, false, reporter)?;
            self.refuse_originals(backups, &target.backups)?;
            let had_volumes = !target.backups.volumes.is_empty();
            if !self.options.is_encrypted() && !self.decrypts {
                earlier_copies::refuse_clear_copies(&target.backups)?;
            }
            earlier_copies::check(&target, &self.options, &self.selection, reporter)?;
            for night in backups.nights() {
                let is_expired = target.backups.marks.contains(&night.time);
                if !is_expired && !has_night(&target.backups, night.time) {
                    copies.extend(self.copy_or_report(backups, night, &mut target, reporter)?);
                }
            }
            match had_volumes.then(|| target.backups.remove_spare_volumes(reporter)) {
                Some(Err(error)) if error.kind() == ErrorKind::Cancelled => return Err(error),
                // They take only space, unless they may hold what was to be left out.
                Some(Err(error)) if self.takes_everything() => reporter.notice(Notice::note(error)),
                Some(Err(error)) => reporter.notice(Notice::incomplete(error)),
                _ => {}
            }
            Ok(())
        })?;
        Ok((copies, report))
    }

    fn takes_everything(&self) -> bool {
        self.selection.takes_everything()
    }

    /// Fails if the nights that `copies` has are the originals. They would be passed over, and so
    /// keep what the caller means to leave out.
    fn refuse_originals(&self, originals: &Backups, copies: &Backups) -> Result<()> {
        // The way to a file in each is the same with or without a folder's final slash.
        let [from, to] =
            [originals, copies].map(|folder| folder.location.canonical().join("night".as_ref()));
        if from? == to? {
            let error = Error::invalid("is the input too, which is never changed");
            return Err(copies.location.blame(error.for_reason(Reason::OutputIsInput)));
        }
        if self.takes_everything() {
            return Ok(());
        }
        let id_of = |folder: &Backups, night: &Night| -> Result<_> {
            let found = lineage(&folder.context, &night.location, false);
            Ok(found.map_err(|error| night.location.blame(error))?.and_then(|found| found.id))
        };
        for copy in copies.nights.iter().chain(&copies.expired) {
            let is_alike =
                |night: &&Night| (night.time, night.archive_size) == (copy.time, copy.archive_size);
            if let Some(original) = originals.nights.iter().chain(&originals.expired).find(is_alike)
                && id_of(originals, original)? == id_of(copies, copy)?
            {
                let why = "is the original, and would keep what is to be left out";
                return Err(copy.location.blame(Error::invalid(why)));
            }
        }
        Ok(())
    }

    /// Copies one night. What concerns only that night is reported, and the others can go on.
    fn copy_or_report(
        &self,
        originals: &Backups,
        night: &Night,
        target: &mut LockedFolder,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Night>> {
        let mut attempt = |rescans| {
            let mut archive = originals.open_night(night, &mut ())?;
            archive.require_key()?;
            self.copy(&mut archive, night, target, rescans, reporter)
        };
        let outcome = match attempt(false) {
            Ok(Attempt::InDoubt) => attempt(true),
            outcome => outcome,
        };
        let error = match outcome {
            Ok(Attempt::Copied(copy)) => return Ok(Some(copy)),
            Ok(_) => {
                Error::new(ErrorKind::Skipped, "is not copied, since the copy would not be whole")
            }
            Err(error) if is_of_one_night(&error) => error.concluding("this night is not copied"),
            Err(error) => return Err(error),
        };
        let is_damage = matches!(error.kind(), ErrorKind::Damaged | ErrorKind::NotAnArchive);
        let error = night.location.blame(error);
        reporter.notice(if is_damage { Notice::damaged(error) } else { Notice::failed(error) });
        Ok(None)
    }

    /// Writes the copy of `night`, whose archive is `original`. If it `rescans`, all damage in the
    /// earlier copies is found before anything draws on them.
    fn copy(
        &self,
        original: &mut Archive,
        night: &Night,
        target: &mut LockedFolder,
        rescans: bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<Attempt> {
        let chooser = target.chooser(&self.options, night.time);
        let earlier = chooser.load(reporter)?.filter(|earlier| chooser.fits_key(&earlier.base));
        let anchor = earlier.as_ref().map(|earlier| earlier.anchor);
        let base = earlier.map_or_else(Base::none, |earlier| earlier.base);
        let created = original.description()?.summary.and_then(|summary| summary.created);
        let resuming = if self.takes_everything() && !rescans {
            chooser.resume(&base)?
        } else {
            chooser.resuming_from(Resumption::default())
        };
        let options = self.options.clone().dedup(true).base(base).rescan(rescans);
        let manifest = target.manifest(night, &options);
        let options = manifest.iter().fold(options, WriteOptions::manifest);
        let location = target.backups.location_of(FolderName::Archive(night.time))?;
        let mut output = self.options.context.create(&location)?;
        let volumes = VolumeFiles::new(&output, Some(resuming.clone()), false)?;
        let plan = volumes.plan(self.volume_size.unwrap_or(USUAL_VOLUME_SIZE))?;
        let options = options.dated(created.unwrap_or(night.time)).in_volumes(plan);

        let repack = Repack::new().select(self.selection.clone()).decrypt(self.decrypts);
        let report = repack.options(options).write_to(original, &mut output, &mut Relay(reporter));
        let report = report.inspect_err(|error| {
            if is_of_one_night(error) {
                volumes.remove();
            }
        })?;
        let has = |severity| report.count(severity) > 0;
        if report.has_losses || has(Severity::Incomplete) || has(Severity::Failed) {
            volumes.remove();
            return Ok(Attempt::Lacking);
        }
        if has(Severity::Damaged) && anchor.is_some() && !rescans {
            volumes.remove();
            return Ok(Attempt::InDoubt);
        }
        output.commit().map_err(|error| location.blame(error))?;
        let copy = self.confirm(night.time, anchor, &resuming, target)?;
        target.remember(night.time, manifest, reporter);
        if let Some(state) = &mut target.state {
            *state = State::open(
                &self.options.context,
                self.state.as_deref(),
                &target.backups.location,
            )?;
        }
        reporter.report.entries += report.entries;
        reporter.report.bytes = reporter.report.bytes.saturating_add(report.bytes);
        reporter.report.written += report.written;
        Ok(Attempt::Copied(copy))
    }

    /// Lists the folder again, and returns the new copy of `time`. It is taken back if a prune has
    /// let go of its `anchor` or of its volumes.
    fn confirm(
        &self,
        time: Timestamp,
        anchor: Option<Timestamp>,
        resuming: &Resuming,
        target: &mut LockedFolder,
    ) -> Result<Night> {
        let context = &self.options.context;
        let later = target.list_after(time, resuming)?;
        let is_whole = anchor.is_none_or(|anchor| has_night(&later, anchor))
            && !target.has_lost_volumes(&later, resuming);
        target.backups = later;
        let mut archives = target.backups.nights.iter().chain(&target.backups.expired);
        if let Some(copy) = archives.find(|night| night.time == time).filter(|_| is_whole) {
            return Ok(copy.clone());
        }
        context.remove(&target.backups.location_of(FolderName::Archive(time))?)?;
        target.backups.nights.retain(|night| night.time != time);
        Err(Error::new(ErrorKind::MissingBase, "what it built on was pruned meanwhile"))
    }
}

fn has_night(backups: &Backups, time: Timestamp) -> bool {
    backups.nights.iter().any(|night| night.time == time)
}

fn is_of_one_night(error: &Error) -> bool {
    use ErrorKind::{Damaged, MissingBase, NoKey, NotAnArchive, Unsupported};
    matches!(error.kind(), Damaged | NotAnArchive | MissingBase | NoKey | Unsupported)
}

/// Passes on what copying one night meets, but not its total, which is not that of the run.
struct Relay<'a, 'b>(&'a mut Reporter<'b>);

impl Observer for Relay<'_, '_> {
    fn notice(&mut self, notice: Notice) {
        self.0.notice(notice);
    }

    fn entry(&mut self, entry: &Entry) {
        self.0.observer.entry(entry);
    }

    fn progress(&mut self, bytes: u64) {
        self.0.observer.progress(bytes);
    }
}
