//! Choosing what tonight builds on: the newest night and its bases, as far as they are there, open
//! with today's key, and are worth keeping for as long as tonight.

use std::collections::HashSet;

use super::inspect::lineage;
use super::lifetimes::Lifetimes;
use super::names::FolderName;
use super::state::State;
use super::{Backups, Night, Policy};
use crate::crypto::{Keys, Recipients};
use crate::dedup::base::Base;
use crate::dedup::resumption::Resumption;
use crate::destination::Resuming;
use crate::entry::Timestamp;
use crate::error::{Error, ErrorKind, Result};
use crate::format::source::ArchiveId;
use crate::os::path_of;
use crate::read::Archive;
use crate::report::{Notice, Reporter};
use crate::store::{Location, ObjectInfo};
use crate::write::options::WriteOptions;

/// An earlier night, loaded from its archive or from its manifest.
pub(super) struct Earlier {
    pub(super) base: Base,
    /// The night whose being kept keeps all the archives of `base`.
    pub(super) anchor: Timestamp,
    /// It is older than the newest night, which could not be read.
    pub(super) is_stale: bool,
}

/// Looks for an earlier night on behalf of one backup.
pub(super) struct BaseChooser<'a> {
    pub(super) backups: &'a Backups,
    pub(super) state: Option<&'a State>,
    pub(super) options: &'a WriteOptions,
    pub(super) tonight: Timestamp,
}

impl BaseChooser<'_> {
    /// The night that tonight follows. One that a wrong clock has put in the future would stay the
    /// newest for years, so it is taken only if there is no other.
    pub(super) fn newest(&self) -> Option<&Night> {
        let nights = self.backups.nights();
        nights.iter().rfind(|night| night.time < self.tonight).or(nights.first())
    }

    /// Loads the best earlier night. If there is none that can be used, the reporter is told why.
    pub(super) fn load(&self, reporter: &mut Reporter<'_>) -> Result<Option<Earlier>> {
        let Some(newest) = self.newest() else {
            if self.state.is_some_and(|state| state.nights().next().is_some()) {
                let why =
                    "has none of the nights that this host stored there, so all is stored again";
                let error = Error::new(ErrorKind::MissingBase, why);
                reporter.notice(Notice::note(self.backups.location.blame(error)));
            }
            return Ok(None);
        };
        // An archive gives finer differences than its manifest, but only where reading is cheap.
        let is_remote = self.backups.location.is_remote();
        let remembered = if is_remote { self.load_manifest(newest, reporter)? } else { None };
        if remembered.as_ref().is_some_and(|earlier| !earlier.is_stale) {
            return Ok(remembered);
        }
        let error = match self.load_archive(newest) {
            Ok(base) => return Ok(Some(Earlier { base, anchor: newest.time, is_stale: false })),
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            Err(error) => newest.location.blame(error),
        };
        let earlier = if is_remote { remembered } else { self.load_manifest(newest, reporter)? };
        if earlier.is_none() {
            let outcome = match error.kind() {
                ErrorKind::NoKey => "this host has no manifest of it, so all is stored again",
                _ => "all is stored again",
            };
            reporter.notice(Notice::note(error.concluding(outcome)));
        }
        Ok(earlier)
    }

    /// Opens `night`, with no passphrase but today's, and without asking for another.
    pub(super) fn open(&self, night: &Night) -> Result<Archive> {
        let context = &self.backups.context;
        let own_keys = self.options.recipients.as_ref().and_then(Recipients::own_keys);
        let context = match own_keys.filter(|_| !context.keys.has_signers()) {
            Some(keys) => context.clone().keys(keys.clone()),
            None => context.clone(),
        };
        let archive = Archive::probe(&context, &night.location, false)?;
        let archive = archive.filter(|archive| !archive.is_manifest());
        let archive =
            archive.ok_or_else(|| Error::new(ErrorKind::NotAnArchive, "is no archive"))?;
        let why = "today's key does not open it";
        match archive.unlocked(true) {
            Ok(archive) if !archive.is_locked() => Ok(archive),
            Err(error) if error.kind() != ErrorKind::NoKey => Err(error),
            _ => Err(Error::new(ErrorKind::NoKey, why)),
        }
    }

    fn load_archive(&self, night: &Night) -> Result<Base> {
        let archive = self.open(night)?.skip_missing_bases(true);
        match &self.options.signing_key {
            Some(key) => Base::open_for_signing(archive, key, &mut ()),
            None => Base::open(archive, &mut ()),
        }
    }

    /// Takes the newest manifest whose night is there. Failing that, it takes one that shares some
    /// archives with the `newest` night.
    fn load_manifest(
        &self,
        newest: &Night,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Earlier>> {
        let Some(state) = self.state else { return Ok(None) };
        let is_there = |time| self.backups.nights.iter().any(|night| night.time == time);
        let mut times = Vec::from_iter(state.nights());
        times.sort_by_key(|&time| (!is_there(time), time > self.tonight));
        for time in times {
            let location = Location::local(state.manifest(time));
            if location.status().is_some_and(|status| status.size == 0) {
                continue;
            }
            let base = match self.open_manifest(&location) {
                Ok(base) => base,
                Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
                Err(error) => {
                    let error = location.blame(error).concluding("this manifest is not used");
                    reporter.notice(Notice::note(error));
                    continue;
                }
            };
            let is_stale = time < newest.time;
            let own_id = base.archives().last().map(|archive| archive.id);
            let base = base.present_in(&self.backups.location)?;
            let present = base.archives();
            if is_there(time) && present.last().map(|archive| archive.id) == own_id {
                return Ok(Some(Earlier { base, anchor: time, is_stale }));
            }
            let kept = self.kept_with(newest);
            let base = base.without(present.iter().map(|it| it.id).filter(|id| !kept.contains(id)));
            if !base.archives().is_empty() {
                return Ok(Some(Earlier { base, anchor: newest.time, is_stale }));
            }
        }
        Ok(None)
    }

    fn open_manifest(&self, location: &Location) -> Result<Base> {
        let context = self.backups.context.clone().keys(Keys::new());
        Base::open(context.open(location, &mut ())?, &mut ())
    }

    /// Gathers the finished volumes of stopped runs that can be used together with `base`.
    pub(super) fn resume(&self, base: &Base) -> Result<Resuming> {
        let backups = self.backups;
        let mut earlier = Resumption::new(&backups.context, base.chunk_key());
        // The newest run has the first say in the key, since it is the likeliest to be today's.
        for (name, manifest) in self.state.into_iter().flat_map(State::volumes).rev() {
            let name = name.to_string();
            let listed = backups.volumes.iter().find(|volume| volume.name == name);
            let Some(listed) = listed.filter(|volume| backups.is_unfinished(volume)) else {
                continue;
            };
            let manifest = Location::local(manifest);
            let volume = match self.open_manifest(&manifest) {
                Ok(volume) => volume,
                Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
                // The volume's bytes are only sent again.
                Err(_) => continue,
            };
            // Archives with one secret chunk key have one audience, so it is checked only once.
            let fits = self.fits_key(&volume)
                && backups.is_protected_as(listed, self.options)?
                && (!earlier.is_empty() || !self.for_todays_key(&volume).archives().is_empty());
            let file = ObjectInfo::new(&name, listed.archive_size);
            if fits && earlier.add(&volume, manifest, &backups.location, file)? {
                log::debug!("resuming from {name}");
            }
        }
        Ok(self.resuming_from(earlier))
    }

    /// Prepares for tonight's volumes, of which a later run can resume from all that are finished.
    pub(super) fn resuming_from(&self, earlier: Resumption) -> Resuming {
        let number_of = |volume: &Night| match FolderName::parse(volume.name.as_ref()) {
            Some(FolderName::Volume(time, number)) if time == self.tonight => Some(number),
            _ => None,
        };
        let last_number = self.backups.volumes.iter().filter_map(number_of).max().unwrap_or(0);
        Resuming::new(earlier, self.state.map(|state| state.path().into()), last_number)
    }

    /// `base`, without its archives if they were encrypted to others than today's recipients.
    pub(super) fn for_todays_key(&self, base: &Base) -> Base {
        let recipients = self.options.recipients.as_ref();
        recipients.map_or_else(|| base.clone(), |recipients| base.opened_by(recipients).0)
    }

    /// The ids of `night` and its bases, which no prune removes while it is a night.
    fn kept_with(&self, night: &Night) -> HashSet<ArchiveId> {
        // What cannot be read counts as not kept, and so is stored again.
        let Ok(Some(lineage)) = lineage(&self.backups.context, &night.location, false) else {
            return HashSet::new();
        };
        lineage.bases.iter().flatten().map(|base| base.id).chain(lineage.id).collect()
    }

    /// Whether `base` is in the clear as tonight is, or is encrypted and says to whom. If nothing
    /// says so, today's key may not open it.
    pub(super) fn fits_key(&self, base: &Base) -> bool {
        let is_encrypted = self.options.is_encrypted();
        base.is_encrypted() == Some(is_encrypted) && (!is_encrypted || base.knows_its_audience())
    }

    /// Leaves out the archives that tonight should not keep from being pruned, and any that hfa
    /// did not name, which may be taken away at any time.
    pub(super) fn narrow(&self, base: &Base, policy: &Policy) -> Base {
        let archives = self.backups.nights.iter().chain(&self.backups.expired);
        let times = archives.map(Night::time).collect();
        let lifetimes = Lifetimes::new(policy, times, self.tonight);
        let mut unwanted = Vec::new();
        for archive in base.archives() {
            let share = archive.used as f64 / archive.size.unwrap_or(archive.used).max(1) as f64;
            let name = FolderName::parse(path_of(&archive.name).as_os_str());
            let lets_go = name.is_none_or(|name| lifetimes.lets_go(name.time(), share));
            let verdict = if lets_go { "storing again" } else { "drawing on" };
            let name = crate::escape(&archive.name);
            log::debug!("{verdict} {name}, of which {:.0}% is in use", 100.0 * share);
            unwanted.extend(lets_go.then_some(archive.id));
        }
        base.without(unwanted)
    }
}
