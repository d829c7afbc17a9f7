//! Verifying a whole folder: every night and every base, with each file read once.

use std::collections::{HashMap, HashSet};
use std::io;
use std::time::Duration;

use super::{Backups, Night};
use crate::entry::Timestamp;
use crate::error::{Error, ErrorKind, Reason, Result};
use crate::format::source::ArchiveId;
use crate::name::escape;
use crate::read::{Archive, Series, Share, side_by_side};
use crate::report::{Notice, Observer, Report, Reporter, Severity, observe};
use crate::store::Location;

/// The clocks of the host that backs up and of the one that verifies may differ by this much.
const CLOCK_SKEW: Duration = Duration::from_secs(3600);

/// What [`Backups::verify`] asks of a folder. By default it reads everything, and any age will do.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Verification {
    max_age: Option<Duration>,
    part: Option<(u64, u64)>,
    base_folders: Vec<Location>,
    ignores_bases: bool,
    skips_missing_bases: bool,
}

impl Verification {
    /// Everything, of any age.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fails the folder unless a night is at most this old. One dated in the future does not count.
    pub fn max_age(self, age: Duration) -> Self {
        Self { max_age: Some(age), ..self }
    }

    /// Reads only part `number`, counting from 1, of `count` equal parts of the content. All the
    /// catalogs are still read. Runs with each number cover every file that was there for all.
    pub fn part(self, number: u64, count: u64) -> Self {
        Self { part: Some((number, count)), ..self }
    }

    /// As [`Archive::bases_in`], for every night.
    pub fn bases_in(mut self, folder: Location) -> Self {
        self.base_folders.push(folder);
        self
    }

    /// As [`Archive::without_bases`], for every night.
    pub fn without_bases(self, yes: bool) -> Self {
        Self { ignores_bases: yes, ..self }
    }

    /// As [`Archive::skip_missing_bases`], for every night.
    pub fn skip_missing_bases(self, yes: bool) -> Self {
        Self { skips_missing_bases: yes, ..self }
    }

    fn share(&self) -> Result<Share> {
        match self.part {
            None => Ok(Share::ALL),
            Some((number, count)) if (1..=count).contains(&number) => {
                Ok(Share { index: number - 1, count })
            }
            Some((number, count)) => {
                Err(Error::invalid(format!("there is no part {number} of {count}")))
            }
        }
    }
}

/// What verifying a folder has shown.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Findings {
    /// The notices of all files. The entries and the bytes are those of all nights together.
    pub report: Report,
    /// The nights that cannot be restored in full, or may not be, the oldest first.
    pub lost: Vec<Night>,
    /// How many files were checked, nights and bases together.
    pub files: u64,
    /// How many of those were locked, so that only their CRCs and signatures were checked.
    pub locked_files: u64,
    /// The nights that are not encrypted.
    pub in_the_clear: Vec<Night>,
}

impl Backups {
    /// Verifies every night and every base, and goes on after any fault of one.
    ///
    /// A file that is only a base need not have its own bases. A night that is pruned meanwhile is
    /// passed over, unless it was the newest. It is an error if there is no night.
    ///
    /// ```no_run
    /// use hfa::{Backups, Context, Location, Verification};
    ///
    /// let backups = Backups::open(&Context::new(), &Location::new("/backups"), &mut ())?;
    /// let findings = backups.verify(&Verification::new().part(3, 30), &mut ())?;
    /// for night in &findings.lost {
    ///     println!("{} cannot be restored in full", night.name());
    /// }
    /// # Ok::<(), hfa::Error>(())
    /// ```
    pub fn verify(&self, asked: &Verification, observer: &mut dyn Observer) -> Result<Findings> {
        let mut run = FolderCheck {
            backups: self,
            asked,
            series: Series::new(asked.share()?),
            nights: self.nights.iter().map(|night| (&night.location, night)).collect(),
            opened: HashMap::new(),
            started: HashSet::new(),
            findings: Findings::default(),
        };
        self.newest()?;
        let report = observe(observer, |reporter| {
            self.check_age(asked.max_age, reporter);
            run.open_nights()?;
            self.nights
                .iter()
                .try_for_each(|night| run.check_with_bases(&night.location, reporter))?;
            if run.findings.lost.is_empty() { Ok(()) } else { run.check_unrecognized(reporter) }
        })?;
        run.findings.lost.sort_by_key(Night::time);
        Ok(Findings { report, ..run.findings })
    }

    fn check_age(&self, max_age: Option<Duration>, reporter: &mut Reporter<'_>) {
        let now = Timestamp::from(self.context.now()).seconds();
        let is_past = |night: &Night| night.time.seconds() - now <= CLOCK_SKEW.as_secs() as i64;
        let (past, future) = self.nights.split_at(self.nights.partition_point(is_past));
        for night in future {
            let error = Error::new(ErrorKind::Metadata, "is dated in the future");
            reporter.notice(Notice::note(night.location.blame(error)));
        }
        let Some(max_age) = max_age else { return };
        let message = match past.last() {
            Some(night)
                if now - night.time.seconds()
                    <= max_age.as_secs().try_into().unwrap_or(i64::MAX) =>
            {
                return;
            }
            Some(night) => format!("its newest backup, {}, is too old", night.name),
            None => "has only backups that are dated in the future".into(),
        };
        let error = Error::invalid(message).for_reason(Reason::NoNight);
        reporter.notice(Notice::failed(self.location.blame(error)));
    }
}

/// The state of one [`Backups::verify`].
struct FolderCheck<'a> {
    backups: &'a Backups,
    asked: &'a Verification,
    series: Series,
    nights: HashMap<&'a Location, &'a Night>,
    /// The nights that are open and whose turn has not come.
    opened: HashMap<Location, Result<Archive>>,
    /// The files that have been checked, or that wait for their bases to be.
    started: HashSet<Location>,
    findings: Findings,
}

/// A file that is open, and waits for its bases to be checked.
struct WaitingFile {
    location: Location,
    archive: Result<Archive>,
    bases: Vec<(ArchiveId, Location)>,
    /// How many of the bases have been started.
    started: usize,
}

impl FolderCheck<'_> {
    /// Opens the newest night first, since it may carry the secrets of older ones.
    fn open_nights(&mut self) -> Result<()> {
        for (rank, night) in self.backups.nights.iter().rev().enumerate() {
            let archive = unless_fatal(self.open(&night.location), &night.location)?;
            self.opened.insert(night.location.clone(), archive);
            // Now that the store has answered, the others are read side by side. The run keeps
            // them open, and meets any error again.
            if rank == 0 {
                let context = self.backups.context.clone();
                let locations = self.backups.nights.iter().map(|night| night.location.clone());
                side_by_side(locations, move |at| drop(Archive::probe(&context, &at, false)))?;
            }
        }
        Ok(())
    }

    fn open(&self, location: &Location) -> Result<Archive> {
        let archive = Archive::stored_at(&self.backups.context, location, false)?.unlocked(true)?;
        archive.learn_base_secrets()?;
        let needs_bases = self.nights.contains_key(location) && !self.asked.ignores_bases;
        let archive = self.asked.base_folders.iter().cloned().fold(archive, Archive::bases_in);
        Ok(archive.without_bases(!needs_bases).skip_missing_bases(self.asked.skips_missing_bases))
    }

    /// Checks the bases of the night at `location` that are still unchecked, and then the night.
    fn check_with_bases(&mut self, location: &Location, reporter: &mut Reporter<'_>) -> Result<()> {
        let mut waiting = Vec::from_iter(self.start(location)?);
        while let Some(mut file) = waiting.pop() {
            let Some((_, base)) = file.bases.get(file.started) else {
                self.check(file, reporter)?;
                continue;
            };
            let base = self.start(base)?;
            file.started += 1;
            waiting.extend([file].into_iter().chain(base));
        }
        Ok(())
    }

    /// Opens a file and finds its bases, unless that was done before.
    fn start(&mut self, location: &Location) -> Result<Option<WaitingFile>> {
        if !self.started.insert(location.clone()) {
            return Ok(None);
        }
        let mut archive = self.opened.remove(location).unwrap_or_else(|| self.open(location));
        let mut bases = Vec::new();
        if let Ok(archive) = &mut archive {
            // Verifying the archive meets any other error again, and reports it.
            bases = unless_fatal(self.series.bases_of(archive), location)?.unwrap_or_default();
        }
        Ok(Some(WaitingFile { location: location.clone(), archive, bases, started: 0 }))
    }

    fn check(&mut self, file: WaitingFile, reporter: &mut Reporter<'_>) -> Result<()> {
        let WaitingFile { location, archive, bases, .. } = file;
        let night = self.nights.get(&location).copied();
        let mut observer =
            OfOneFile { location: &location, backups: self.backups, was_pruned: None, reporter };
        let mut own = Reporter::new(&mut observer);
        let outcome = archive.and_then(|mut archive| {
            self.findings.locked_files += u64::from(archive.is_locked());
            let in_the_clear = night.filter(|_| !archive.is_encrypted());
            self.findings.in_the_clear.extend(in_the_clear.cloned());
            self.series.verify(&mut archive, &location, &bases, &mut own)
        });
        if let Err(error) = unless_fatal(outcome, &location)? {
            let is_damage = matches!(error.kind(), ErrorKind::Damaged | ErrorKind::NotAnArchive);
            // What a night without its base holds itself is sound, for all that is known.
            if !is_absence(&error) {
                self.series.distrust(&location);
            }
            if is_damage { own.loss(error) } else { own.notice(Notice::failed(error)) }
        }
        let report = own.report;
        if observer.was_pruned == Some(true) {
            return Ok(());
        }
        self.findings.files += 1;
        let Some(night) = night else { return Ok(()) };
        reporter.report.entries += report.entries;
        reporter.report.bytes = reporter.report.bytes.saturating_add(report.bytes);
        let has_failed = report.count(Severity::Failed) + report.count(Severity::Incomplete) > 0;
        if report.has_losses || has_failed {
            self.findings.lost.push(night.clone());
        }
        Ok(())
    }

    /// Reports the bases that were not found because nothing of an archive is left in their files.
    fn check_unrecognized(&self, reporter: &mut Reporter<'_>) -> Result<()> {
        let bases = self.backups.expired.iter().chain(&self.backups.volumes).map(Night::location);
        for base in bases.filter(|base| !self.started.contains(base)) {
            // One that cannot be opened has been named by the nights that need it.
            if let Ok(None) =
                unless_fatal(Archive::probe(&self.backups.context, base, false), base)?
            {
                reporter
                    .damage(base.blame(Error::damaged("is empty, or damaged beyond recognition")));
            }
        }
        Ok(())
    }
}

/// Whether `error` says that a file or a base is not there.
fn is_absence(error: &Error) -> bool {
    error.is_not_found() || error.kind() == ErrorKind::MissingBase
}

/// Moves an error outwards if it ends the whole run. That of a store which cannot be reached does:
/// it says nothing of the file, and would take as long again for each of the others.
fn unless_fatal<T>(outcome: Result<T>, location: &Location) -> Result<Result<T>> {
    use io::ErrorKind::{NotFound, PermissionDenied};
    let is_outage = |error: &Error| {
        let cause = error.io_error().filter(|_| location.is_remote());
        cause.is_some_and(|cause| !matches!(cause.kind(), NotFound | PermissionDenied))
    };
    match outcome {
        Err(error) if error.kind() == ErrorKind::Cancelled || is_outage(&error) => Err(error),
        outcome => Ok(outcome),
    }
}

/// Passes on what is found in one file, with that file's name in each notice.
struct OfOneFile<'a, 'b> {
    location: &'a Location,
    backups: &'a Backups,
    /// It is known once something has turned out to be absent. If so, nothing more is passed on.
    was_pruned: Option<bool>,
    reporter: &'a mut Reporter<'b>,
}

impl Observer for OfOneFile<'_, '_> {
    fn notice(&mut self, notice: Notice) {
        if is_absence(&notice.error) && self.was_pruned.is_none() {
            self.was_pruned = Some(self.backups.was_pruned_meanwhile(self.location));
        }
        if self.was_pruned == Some(true) {
            return;
        }
        let name = self.location.to_string();
        let in_this_file = |error: Error| {
            let is_of_entry = error.path().is_some_and(|path| escape(path).to_string() != name);
            self.location.blame(if is_of_entry { error.naming_its_entry() } else { error })
        };
        self.reporter.notice(notice.map_error(in_this_file));
    }

    fn progress(&mut self, bytes: u64) {
        self.reporter.observer.progress(bytes);
    }
}
