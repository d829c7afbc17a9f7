//! Adding a night to a folder.

use std::path::PathBuf;
use std::time::Duration;

use super::base_choice::{BaseChooser, Earlier};
use super::job::{Roots, RootsObserver};
use super::locked::LockedFolder;
use super::names::{FolderName, can_name};
use super::state::State;
use super::{Backups, Decision, Night, Policy};
use crate::base::cancel;
use crate::dedup::base::Base;
use crate::destination::Resuming;
use crate::entry::Timestamp;
use crate::error::{Error, ErrorKind, Result};
use crate::fs::pack::Pack;
use crate::report::{Notice, Observer, Report, Reporter, Severity, observe};
use crate::store::Location;
use crate::write::options::WriteOptions;

/// Under 2 GiB, which FAT, every S3 store and programs with 32-bit offsets take.
pub(super) const USUAL_VOLUME_SIZE: u64 = 2000 << 20;

/// Packs a new night into a folder of [`Backups`], and stores only what the folder lacks.
///
/// The first night and the thousandth take the same call. Whatever has become of the folder or of
/// the host's state, a night that is reported as good can be restored from the folder.
///
/// A large night has [volumes](Pack::volume_size), of 2000 MiB unless the pack says otherwise. If a
/// run is stopped, the next one resumes from its finished volumes.
///
/// ```
/// use hfa::{Backup, Backups, Context, Location, Pack};
/// # let scratch = tempfile::tempdir()?;
/// # let (folder, state) = (Location::new(scratch.path().join("nights")), scratch.path().join("state"));
///
/// let backup = Backup::new(Pack::new().path("src/store")).keep("7d,4w,12m".parse()?).state(state);
/// assert!(backup.save(&folder, &mut ())?.report.is_ok());
///
/// let backups = Backups::open(&Context::new(), &folder, &mut ())?;
/// assert!(backups.open_night(backups.newest()?, &mut ())?.verify(&mut ())?.is_ok());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Backup<'a> {
    pack: Pack<'a>,
    settings: Settings,
}

/// All of a [`Backup`] but what it packs.
#[derive(Default)]
struct Settings {
    options: WriteOptions,
    policy: Option<Policy>,
    is_full: bool,
    allows_empty: bool,
    state: Option<PathBuf>,
    time: Option<Timestamp>,
}

/// What a [`Backup`] has done.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BackupReport {
    /// The new night.
    pub night: Night,
    /// The report of the pack, which also counts what went wrong in pruning.
    pub report: Report,
    /// What became of each night, if the folder was pruned.
    pub pruned: Option<Vec<Decision>>,
}

impl<'a> Backup<'a> {
    /// Backs up what `pack` names. Its options are replaced by [`Self::options`].
    pub fn new(pack: Pack<'a>) -> Self {
        Self { pack, settings: Settings::default() }
    }

    /// Sets the context, the compression and the keys. The base and the manifest are chosen anew.
    pub fn options(mut self, options: WriteOptions) -> Self {
        self.settings.options = options;
        self
    }

    /// Prunes the folder afterwards, if all went well. Without a policy, nothing is ever removed.
    pub fn keep(mut self, policy: Policy) -> Self {
        self.settings.policy = Some(policy);
        self
    }

    /// Stores everything, and draws on no earlier night.
    pub fn full(mut self, yes: bool) -> Self {
        self.settings.is_full = yes;
        self
    }

    /// Accepts a path or a stream that is empty and was not in the newest night. By default that
    /// fails with [`Reason::EmptySource`](crate::Reason::EmptySource), and nothing is stored.
    pub fn allow_empty(mut self, yes: bool) -> Self {
        self.settings.allows_empty = yes;
        self
    }

    /// Keeps what this host remembers of its nights under this folder, and not in the user's cache.
    pub fn state(mut self, folder: impl Into<PathBuf>) -> Self {
        self.settings.state = Some(folder.into());
        self
    }

    /// Names the night by this time, and not by the clock's.
    pub fn time(mut self, time: Timestamp) -> Self {
        self.settings.time = Some(Timestamp::new(time.seconds(), 0));
        self
    }

    /// Writes the night into `folder`, which is made if its parent is there.
    pub fn save(self, folder: &Location, observer: &mut dyn Observer) -> Result<BackupReport> {
        self.run(folder, false, observer)
    }

    /// Tells the observer what would be packed, and changes nothing. The result has what pruning
    /// would then do, if tonight needed every archive that it may draw on.
    pub fn dry_run(self, folder: &Location, observer: &mut dyn Observer) -> Result<BackupReport> {
        self.run(folder, true, observer)
    }

    fn run(
        self,
        folder: &Location,
        is_dry_run: bool,
        observer: &mut dyn Observer,
    ) -> Result<BackupReport> {
        if !crate::os::HAS_STAMPS {
            return Err(Error::invalid("nightly backups do not run on this system"));
        }
        let mut outcome = None;
        let report = observe(observer, |reporter| {
            let run = Run::start(self.settings, folder, is_dry_run, reporter)?;
            let finish = if is_dry_run { Run::foresee } else { Run::save };
            outcome = Some(finish(run, self.pack, reporter)?);
            Ok(())
        })?;
        let (night, pruned) = outcome.expect("a run that succeeds has a night");
        Ok(BackupReport { night, report, pruned })
    }
}

/// One backup, from when it has the folder to itself.
struct Run {
    settings: Settings,
    folder: LockedFolder,
    /// The night to be written, as yet without its size.
    tonight: Night,
}

impl Run {
    fn start(
        settings: Settings,
        folder: &Location,
        is_dry_run: bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<Self> {
        let (context, state) = (&settings.options.context, settings.state.as_deref());
        let folder = LockedFolder::open(context, folder, state, is_dry_run, reporter)?;
        let time = free_time(&folder.backups, settings.time)?;
        let name = FolderName::Archive(time);
        let location = folder.backups.location_of(name)?;
        let tonight = Night { name: name.to_string(), time, location, archive_size: 0 };
        Ok(Self { settings, folder, tonight })
    }

    fn chooser(&self) -> BaseChooser<'_> {
        self.folder.chooser(&self.settings.options, self.tonight.time)
    }

    /// Gives `pack` all that does not depend on the base.
    fn prepare<'a>(&self, mut pack: Pack<'a>, earlier: Option<&Earlier>) -> Pack<'a> {
        let own_folders = [
            self.folder.backups.location.local_path(),
            self.folder.state.as_ref().map(State::path),
        ];
        pack = own_folders.into_iter().flatten().fold(pack, Pack::ignore);
        if let Some(earlier) = earlier {
            pack = pack.compare_with(earlier.base.clone());
        }
        let is_earlier_unread =
            earlier.map_or(!self.folder.backups.nights.is_empty(), |earlier| earlier.is_stale);
        pack.for_night(is_earlier_unread).refuse_empty(!self.settings.allows_empty)
    }

    /// The part of the `earlier` night that tonight draws on.
    fn base(&self, earlier: Option<&Earlier>, reporter: &mut Reporter<'_>) -> Result<Base> {
        let Some(Earlier { base, .. }) = earlier else { return Ok(Base::none()) };
        let is_encrypted = self.settings.options.is_encrypted();
        if base.is_encrypted() == Some(true) && !is_encrypted {
            let error = Error::new(ErrorKind::NoKey, "is in the clear, unlike the night before");
            reporter.notice(Notice::note(self.tonight.location.blame(error)));
        }
        if self.settings.is_full || !self.chooser().fits_key(base) {
            return Ok(Base::none());
        }
        // Otherwise a check of the folder's signatures would fail for as long as an old base stays.
        if let Some(newest) = self.chooser().newest()
            && !self.folder.backups.is_signed_as(newest, &self.settings.options)?
        {
            let why = "is not signed by today's key, so all is stored again";
            let error = Error::new(ErrorKind::Metadata, why);
            reporter.notice(Notice::note(newest.location.blame(error)));
            return Ok(Base::none());
        }
        let base = &self.chooser().for_todays_key(base);
        Ok(self.chooser().narrow(base, self.settings.policy.as_ref().unwrap_or(&Policy::USUAL)))
    }

    fn save(
        self,
        pack: Pack<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<(Night, Option<Vec<Decision>>)> {
        let (context, time) = (&self.folder.backups.context, self.tonight.time);
        let earlier = self.chooser().load(reporter)?;
        let base = self.base(earlier.as_ref(), reporter)?;
        let resuming = self.chooser().resume(&base)?;
        let draws_on_earlier = !base.archives().is_empty();
        let mut options = self.settings.options.clone().dedup(true).base(base).dated(time);
        let manifest = self.folder.manifest(&self.tonight, &options);
        if let Some(manifest) = &manifest {
            options = options.manifest(manifest);
        }
        let pack = self.prepare(pack, earlier.as_ref()).options(options);
        let pack = pack.resumable(resuming.clone(), USUAL_VOLUME_SIZE);
        let anchor = earlier.map(|earlier| earlier.anchor).filter(|_| draws_on_earlier);

        let mut roots = Roots::default();
        let observer = &mut RootsObserver { observer: reporter.observer, roots: &mut roots };
        let packed = pack.save(context.create(&self.tonight.location)?, observer)?;
        reporter.absorb(packed);
        let (later, night) = self.confirm(anchor, &resuming, &reporter.report)?;

        self.folder.remember(time, manifest, reporter);
        let Some(policy) = self.policy_to_apply(&later, &roots, reporter) else {
            return Ok((night, None));
        };
        let pruned = later.prune_with(policy, reporter);
        Ok((night, unless_failed(pruned, reporter)?))
    }

    fn foresee(
        self,
        pack: Pack<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<(Night, Option<Vec<Decision>>)> {
        pack.check_settings(&self.tonight.location)?;
        let earlier = self.chooser().load(reporter)?;
        let base = self.base(earlier.as_ref(), reporter)?;
        let pack = self.prepare(pack, earlier.as_ref()).options(self.settings.options.clone());
        let mut roots = Roots::default();
        let observer = &mut RootsObserver { observer: reporter.observer, roots: &mut roots };
        let packed = pack.dry_run(observer)?;
        reporter.absorb(packed);
        let Some(policy) = self.policy_to_apply(&self.folder.backups, &roots, reporter) else {
            return Ok((self.tonight, None));
        };
        let pruned = self.folder.backups.plan_prune_after(&self.tonight, &base, policy);
        Ok((self.tonight, unless_failed(pruned, reporter)?))
    }

    /// Lists the folder again, and makes sure that tonight is whole: it draws on no damage, and no
    /// prune has meanwhile let go of its `anchor` or of its volumes. If not, tonight is marked as
    /// expired.
    fn confirm(
        &self,
        anchor: Option<Timestamp>,
        resuming: &Resuming,
        report: &Report,
    ) -> Result<(Backups, Night)> {
        let later = self.folder.list_after(self.tonight.time, resuming)?;
        let night_of = |time| later.nights.iter().find(|night| night.time == time);
        let has_lost_base = anchor.is_some_and(|time| night_of(time).is_none())
            || self.folder.has_lost_volumes(&later, resuming);
        let error = if report.is_discarded() || report.worst() > Some(Severity::Incomplete) {
            Error::damaged("may draw on damage, and is given up; a full backup needs no base")
        } else if has_lost_base {
            Error::new(
                ErrorKind::MissingBase,
                "is given up, since what it builds on was pruned meanwhile",
            )
        } else if let Some(night) = night_of(self.tonight.time).cloned() {
            return Ok((later, night));
        } else {
            // The listing may only be late, and a mark would then hide a good night.
            let why = "was written, but is not among the folder's nights";
            return Err(self.tonight.location.blame(Error::new(ErrorKind::Write, why)));
        };
        later.mark(self.tonight.time)?;
        Err(self.tonight.location.blame(error))
    }

    /// The policy, unless something speaks against pruning the folder as it is `listed`.
    fn policy_to_apply(
        &self,
        listed: &Backups,
        roots: &Roots,
        reporter: &mut Reporter<'_>,
    ) -> Option<&Policy> {
        let policy = self.settings.policy.as_ref().filter(|_| reporter.report.is_ok())?;
        // A policy is sure to keep only the newest night, and tonight must not be pruned at once.
        if let Some(newer) = listed.newest_by_now().filter(|night| night.time > self.tonight.time) {
            let why = format!("is older than {}, so nothing is pruned this time", newer.name);
            let error = self.tonight.location.blame(Error::new(ErrorKind::Skipped, why));
            reporter.notice(Notice::note(error));
            return None;
        }
        let chooser = self.chooser();
        let is_known =
            |night: &&Night| self.folder.state.as_ref().is_some_and(|it| it.knows(night.time));
        let Some(unknown) = chooser.newest().filter(|night| !is_known(night)) else {
            return Some(policy);
        };
        let Err(doubt) = chooser.open(unknown).and_then(|archive| roots.check_same_job(archive))
        else {
            return Some(policy);
        };
        let why = format!("may be another job's, so nothing is pruned this time: {}", doubt.why());
        reporter.notice(Notice::note(unknown.location.blame(Error::new(ErrorKind::Skipped, why))));
        None
    }
}

/// Reports the failure of a prune, which takes nothing from the night that was written.
fn unless_failed<T>(outcome: Result<T>, reporter: &mut Reporter<'_>) -> Result<Option<T>> {
    match outcome {
        Ok(value) => return Ok(Some(value)),
        Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
        Err(error) if error.kind() == ErrorKind::Damaged => reporter.notice(Notice::damaged(error)),
        Err(error) => reporter.notice(Notice::failed(error)),
    }
    Ok(None)
}

/// The time to name tonight by: the one that was `given`, or else the next second that is free.
fn free_time(backups: &Backups, given: Option<Timestamp>) -> Result<Timestamp> {
    let is_taken = |time| {
        backups.marks.contains(&time) || backups.nights.iter().any(|night| night.time == time)
    };
    let now = Timestamp::from(backups.context.now());
    let mut time = given.unwrap_or(Timestamp::new(now.seconds(), 0));
    if given.is_some() && is_taken(time) {
        let location = backups.location_of(FolderName::Archive(time))?;
        return Err(location.blame(Error::invalid("the folder has a night of this time already")));
    }
    if is_taken(time) {
        // Without this wait, the night would lie in the future.
        cancel::sleep(Duration::from_secs(1) - Duration::from_nanos(now.nanoseconds().into()))?;
    }
    while is_taken(time) {
        time = Timestamp::new(time.seconds() + 1, 0);
    }
    if !can_name(time) {
        return Err(Error::invalid("the time of a night must be from 1970 to 9998"));
    }
    Ok(time)
}
