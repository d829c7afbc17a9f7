//! A folder of nights: the backups of one job, as plain archives that are named by their times.
//!
//! Files are written once and only ever removed whole. The listing alone says which nights there
//! are (SPEC.md, "A folder of nights").

mod backup;
mod base_choice;
mod earlier_copies;
mod history;
mod inspect;
mod job;
mod lifetimes;
mod locked;
mod names;
mod policy;
mod protection;
mod prune;
mod repack;
mod state;
mod verify;

use std::collections::BTreeSet;

pub use self::backup::{Backup, BackupReport};
pub use self::history::{FileVersion, NightInfo};
use self::names::FolderName;
pub use self::policy::Policy;
pub use self::prune::{Action, Decision};
pub use self::repack::RepackNights;
pub use self::verify::{Findings, Verification};
use crate::context::Context;
use crate::entry::{EntryKind, Timestamp};
use crate::error::{Error, Reason, Result};
use crate::read::Archive;
use crate::report::{Observer, cancellable};
use crate::store::{Location, ObjectInfo};

/// A folder of nights, as it was when it was listed.
///
/// A night is one backup, however often they are made. It is an ordinary archive, whose bases lie
/// beside it.
#[derive(Clone, Debug)]
pub struct Backups {
    context: Context,
    location: Location,
    /// The oldest first.
    nights: Vec<Night>,
    /// The archives of nights that have been marked as expired, the oldest first.
    expired: Vec<Night>,
    /// They are never nights, but have names, times and sizes as those do.
    volumes: Vec<Night>,
    /// The times of all marks. A prune that was killed can leave one without its archive.
    marks: BTreeSet<Timestamp>,
    /// The files that hfa did not name.
    others: Vec<ObjectInfo>,
}

/// One backup in a folder of [`Backups`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Night {
    name: String,
    time: Timestamp,
    location: Location,
    archive_size: u64,
}

impl Night {
    /// The name of its archive, such as `2026-03-11T030000Z.hfa`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The time that its name gives.
    pub fn time(&self) -> Timestamp {
        self.time
    }

    /// Where its archive is.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// The size of its archive, without its bases.
    pub fn archive_size(&self) -> u64 {
        self.archive_size
    }
}

impl Backups {
    /// Lists the folder at `location`. No archive is opened.
    pub fn open(
        context: &Context,
        location: &Location,
        observer: &mut dyn Observer,
    ) -> Result<Self> {
        cancellable(observer, |_| Self::list(context, location))
    }

    /// Whether `location` is plainly a folder: a local one, or a URL that ends in a slash or has no
    /// path. This makes no request, so another URL may still turn out to be one.
    pub fn is_folder(location: &Location) -> bool {
        match location.status() {
            Some(status) => status.is(EntryKind::Dir),
            None => location.is_url() && location.file_name().is_empty(),
        }
    }

    fn list(context: &Context, location: &Location) -> Result<Self> {
        if location.status().is_some_and(|status| status.is(EntryKind::File)) {
            let error =
                Error::new(crate::ErrorKind::Read, "is a file, and not a folder of backups");
            return Err(location.blame(error.for_reason(Reason::NotAFolder)));
        }
        Self::of(context, location, context.list(location)?)
    }

    fn of(context: &Context, location: &Location, files: Vec<ObjectInfo>) -> Result<Self> {
        let (mut archives, mut marks, mut others) = (Vec::new(), BTreeSet::new(), Vec::new());
        let mut volumes = Vec::new();
        for file in files {
            let Some(name) = FolderName::parse(&file.name) else {
                others.push(file);
                continue;
            };
            let (time, location) = (name.time(), location.join(&file.name)?);
            let archive = Night { name: name.to_string(), time, location, archive_size: file.size };
            match name {
                FolderName::Archive(_) => archives.push(archive),
                FolderName::Volume(..) => volumes.push(archive),
                FolderName::Mark(_) => _ = marks.insert(time),
            }
        }
        let (expired, nights) = archives.into_iter().partition(|night| marks.contains(&night.time));
        let (context, location) = (context.clone(), location.clone());
        Ok(Self { context, location, nights, expired, volumes, marks, others })
    }

    /// Where the folder is.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// The nights, the oldest first. An expired night whose file stays as a base is not among them.
    pub fn nights(&self) -> &[Night] {
        &self.nights
    }

    /// The newest night. It is an error if there is none.
    pub fn newest(&self) -> Result<&Night> {
        self.nights.last().ok_or_else(|| self.no_night("has no backup in it".into()))
    }

    /// The newest night up to `time`. It is an error if there is none.
    pub fn at(&self, time: Timestamp) -> Result<&Night> {
        self.newest()?;
        self.nights.iter().rfind(|night| night.time <= time).ok_or_else(|| {
            self.no_night(format!("has no backup that old: its oldest is {}", self.nights[0].name))
        })
    }

    /// The newest night that is not dated in the future.
    fn newest_by_now(&self) -> Option<&Night> {
        let now = self.context.now().into();
        self.nights.iter().rfind(|night| night.time <= now)
    }

    /// Opens the archive of `night` with the context's keys.
    pub fn open_night(&self, night: &Night, observer: &mut dyn Observer) -> Result<Archive> {
        self.context.open(&night.location, observer).map_err(|error| night.location.blame(error))
    }

    /// Whether a prune has let go of the file at `location` since this listing, or may have if that
    /// is only a base. If the folder cannot be listed again, the file is taken to be needed.
    fn was_pruned_meanwhile(&self, location: &Location) -> bool {
        let Ok(later) = Self::list(&self.context, &self.location) else { return false };
        let has_gone = |night: &Night| later.nights.iter().all(|kept| kept.time != night.time);
        let own = self.nights.iter().find(|night| night.location == *location);
        // Without the newest night of this listing, too little of it is left to speak for the folder.
        !self.nights.last().is_none_or(has_gone)
            && own.map_or_else(|| self.nights.iter().any(has_gone), has_gone)
    }

    fn no_night(&self, message: String) -> Error {
        self.location.blame(Error::invalid(message).for_reason(Reason::NoNight))
    }

    fn location_of(&self, name: FolderName) -> Result<Location> {
        self.location.join(name.to_string().as_ref())
    }

    /// A place in the folder where there is never a file, to try rights on.
    fn unused_location(&self) -> Result<Location> {
        self.location.join(".hfa-no-such-file".as_ref())
    }

    /// Fails if the folder is local and takes no new file. It is for a dry run.
    fn check_writable(&self) -> Result<()> {
        let outcome = check_can_create(&self.context, &self.unused_location()?);
        outcome.map_err(|error| self.location.blame(error))
    }

    /// Marks the night of `time` as expired.
    fn mark(&self, time: Timestamp) -> Result<()> {
        let location = self.location_of(FolderName::Mark(time))?;
        match self.context.create(&location).and_then(crate::Output::commit) {
            // Another prune has done the same.
            Err(error) if error.kind() == crate::ErrorKind::AlreadyExists => Ok(()),
            outcome => outcome.map_err(|error| location.blame(error)),
        }
    }
}

/// Fails if `location` is local, and nothing can be made there. What is tried gets no name.
fn check_can_create(context: &Context, location: &Location) -> Result<()> {
    location.local_path().map_or(Ok(()), |_| context.create(location).map(drop))
}
