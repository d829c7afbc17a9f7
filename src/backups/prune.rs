//! Removing the nights that a policy does not keep, without a key and without a lock.
//!
//! Every night that expires is marked before any file is removed, so a prune can be killed at any
//! point. The folder is then listed again. A backup that runs meanwhile does the reverse: it writes
//! its night and then looks for a mark on the night that it built on. So at least one of the two
//! sees the other.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::inspect::{Lineage, lineages};
use super::names::FolderName;
use super::{Backups, Night, Policy};
use crate::base::cancel;
use crate::dedup::base::Base;
use crate::entry::Timestamp;

use crate::error::{Error, ErrorKind, Result};
use crate::format::source::ArchiveId;
use crate::format::summary::BaseInfo;
use crate::name::escape;
use crate::os::{bytes_of, is_temporary_name};
use crate::report::{Notice, Observer, Report, Reporter, cancellable, observe};
use crate::store::Location;

/// What a prune does with the archive of a night.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// The policy keeps the night.
    Keep,
    /// The night has expired, but its file stays, because another archive draws on it.
    Base,
    /// The night has expired, and its file is removed.
    Remove,
}

impl Action {
    /// `keep`, `base` or `remove`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Keep => "keep",
            Self::Base => "base",
            Self::Remove => "remove",
        }
    }
}

/// What a prune does with one night, and why.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decision {
    /// The night, which may have expired in an earlier prune. A volume is given in the same way.
    pub night: Night,
    /// What becomes of its archive.
    pub action: Action,
    /// For a kept night: `hourly`, `daily`, `weekly`, `monthly`, `yearly`, `newest` or `future`.
    /// For a base: `base of` and the name of each archive that needs it, or `unfinished` for a
    /// volume whose night has not been written. Otherwise `expired`.
    pub reasons: Vec<String>,
}

/// The part that a file plays in a prune.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Kept,
    /// An expired night or a volume, which stays only if another archive needs it.
    Expired,
    /// A file that hfa did not name. It is never touched.
    Foreign,
}

/// An archive in the folder, or a file that has a night's name.
struct Inspected {
    name: String,
    location: Location,
    role: Role,
    lineage: Lineage,
}

impl Backups {
    /// Tells what [`Self::prune`] would do, for the oldest night first, and changes nothing.
    pub fn plan_prune(
        &self,
        policy: &Policy,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Decision>> {
        cancellable(observer, |_| {
            let decisions = self.settle(self.apply(policy, None), None)?;
            if !self.new_marks(&decisions).is_empty() {
                self.check_writable()?;
            }
            Ok(decisions)
        })
    }

    /// As [`Self::plan_prune`], once `tonight` has been added, and if it draws on all of `base`.
    pub(super) fn plan_prune_after(
        &self,
        tonight: &Night,
        base: &Base,
        policy: &Policy,
    ) -> Result<Vec<Decision>> {
        let bases =
            base.archives().into_iter().map(|base| BaseInfo { id: base.id, name: base.name });
        let unwritten = Inspected {
            name: tonight.name.clone(),
            location: tonight.location.clone(),
            role: Role::Kept,
            lineage: Lineage { id: Some(ArchiveId::default()), bases: Some(bases.collect()) },
        };
        self.settle(self.apply(policy, Some(tonight)), Some(unwritten))
    }

    /// Fails if a night is cut short, or lacks a base.
    pub(super) fn check_bases(&self) -> Result<()> {
        let mut files = self.inspect(&HashSet::new())?;
        files.retain(|file| file.role != Role::Foreign || file.lineage.bases.is_some());
        users_of_expired(&files).map(drop)
    }

    /// Removes the nights that `policy` does not keep. A file that a kept night draws on stays,
    /// though it is no longer a night. No key is needed, and a backup may run meanwhile.
    ///
    /// Nothing is removed if a kept night lacks a base, or if its bases cannot be learned. A file
    /// that cannot be removed is reported, and the next prune tries again.
    pub fn prune(
        self,
        policy: &Policy,
        observer: &mut dyn Observer,
    ) -> Result<(Vec<Decision>, Report)> {
        let mut decisions = Vec::new();
        let report = observe(observer, |reporter| {
            decisions = self.prune_with(policy, reporter)?;
            Ok(())
        })?;
        Ok((decisions, report))
    }

    pub(super) fn prune_with(
        &self,
        policy: &Policy,
        reporter: &mut Reporter<'_>,
    ) -> Result<Vec<Decision>> {
        self.carry_out(self.settle(self.apply(policy, None), None)?, reporter)
    }

    /// Removes the volumes that stopped runs have left, if the night of their time has since been
    /// written without them. They need no mark, as that night stays.
    pub(super) fn remove_spare_volumes(&self, reporter: &mut Reporter<'_>) -> Result<()> {
        let has_night = |volume: &&Night| self.nights.iter().any(|night| night.time == volume.time);
        let to_remove = |volume: &Night| Decision {
            night: volume.clone(),
            action: Action::Remove,
            reasons: Vec::new(),
        };
        let candidates = self.volumes.iter().filter(has_night).map(to_remove).collect();
        for Decision { night, action, .. } in self.settle(candidates, None)? {
            if action == Action::Remove {
                self.remove(&night.location, reporter)?;
            }
        }
        Ok(())
    }

    /// Decides by the names alone, so every expired night is as yet to be removed.
    fn apply(&self, policy: &Policy, unwritten: Option<&Night>) -> Vec<Decision> {
        let mut nights = Vec::from_iter(self.nights.iter().chain(unwritten));
        nights.sort_by_key(|night| night.time);
        let times = Vec::from_iter(nights.iter().map(|night| night.time));
        let reasons = policy.reasons(&times, self.context.now().into());
        let expired = self.expired.iter().map(|night| (night, Vec::new()));
        let decide = |(night, reasons): (&Night, Vec<&str>)| Decision {
            night: night.clone(),
            action: if reasons.is_empty() { Action::Remove } else { Action::Keep },
            reasons: reasons.into_iter().map(String::from).collect(),
        };
        let mut decisions =
            Vec::from_iter(nights.into_iter().zip(reasons).chain(expired).map(decide));
        decisions.extend(self.volumes.iter().map(|volume| {
            let is_spared = unwritten.is_none() && self.is_unfinished(volume);
            let reasons = Vec::from_iter(is_spared.then(|| "unfinished".into()));
            let action = if is_spared { Action::Base } else { Action::Remove };
            Decision { night: volume.clone(), action, reasons }
        }));
        decisions.sort_by_key(|decision| decision.night.time);
        decisions
    }

    /// Whether a run may still be writing the night of `volume`, or may resume from it.
    pub(super) fn is_unfinished(&self, volume: &Night) -> bool {
        let newest = self.newest_by_now();
        !self.marks.contains(&volume.time) && newest.is_none_or(|night| night.time < volume.time)
    }

    /// Spares the expired nights that any other archive in this listing draws on, or one that is
    /// as yet `unwritten`.
    fn settle(
        &self,
        mut decisions: Vec<Decision>,
        unwritten: Option<Inspected>,
    ) -> Result<Vec<Decision>> {
        let expiring = decisions.iter().filter(|decision| decision.action == Action::Remove);
        let expiring = HashSet::from_iter(expiring.map(|decision| &*decision.night.name));
        let users = self.inspect(&expiring).and_then(|mut files| {
            files.extend(unwritten);
            users_of_expired(&files)
        });
        let mut users = users.map_err(|error| error.concluding("nothing is removed"))?;
        for decision in decisions.iter_mut().filter(|decision| decision.action == Action::Remove) {
            (decision.action, decision.reasons) = match users.remove(&decision.night.name) {
                Some(users) => {
                    (Action::Base, users.iter().map(|user| format!("base of {user}")).collect())
                }
                None => (Action::Remove, vec!["expired".into()]),
            };
        }
        Ok(decisions)
    }

    /// Reads the lineage of every archive. It is an error if any file cannot be read.
    fn inspect(&self, expiring: &HashSet<&str>) -> Result<Vec<Inspected>> {
        let mut files = Vec::new();
        for night in self.nights.iter().chain(&self.expired) {
            let has_expired = expiring.contains(&*night.name) || self.marks.contains(&night.time);
            let role = if has_expired { Role::Expired } else { Role::Kept };
            files.push((night.name.clone(), night.location.clone(), role));
        }
        let as_base =
            |volume: &Night| (volume.name.clone(), volume.location.clone(), Role::Expired);
        files.extend(self.volumes.iter().map(as_base));
        // A temporary file is an archive that is still being written, or one that never will be.
        for file in self.others.iter().filter(|file| !is_temporary_name(bytes_of(&file.name))) {
            let name = escape(bytes_of(&file.name)).to_string();
            files.push((name, self.location.join(&file.name)?, Role::Foreign));
        }
        let requests = files.iter().map(|(_, location, role)| (location, *role == Role::Foreign));
        let (lineages, mut inspected) = (lineages(&self.context, requests)?, Vec::new());
        for ((name, location, role), lineage) in files.into_iter().zip(lineages) {
            let lineage = match lineage {
                Ok(Some(lineage)) => lineage,
                Ok(None) if role == Role::Foreign => continue,
                Ok(None) => Lineage { id: None, bases: None },
                // It was removed meanwhile. If a kept night needs it, that shows as a missing base.
                Err(error) if error.is_not_found() && role != Role::Kept => continue,
                Err(error) => return Err(error),
            };
            inspected.push(Inspected { name, location, role, lineage });
        }
        Ok(inspected)
    }

    /// The times that must be marked as expired before the `decisions` are carried out.
    fn new_marks(&self, decisions: &[Decision]) -> BTreeSet<Timestamp> {
        let with = |action| decisions.iter().filter(move |decision| decision.action == action);
        let kept = BTreeSet::from_iter(with(Action::Keep).map(|decision| decision.night.time));
        // A volume that stays needs no mark, since it never was a night.
        let expired_bases =
            with(Action::Base).filter(|decision| self.nights.contains(&decision.night));
        let times = with(Action::Remove).chain(expired_bases).map(|decision| decision.night.time);
        times.filter(|time| !kept.contains(time) && !self.marks.contains(time)).collect()
    }

    /// Fails if a server would refuse every removal. A mark would then hide its night in vain, and
    /// could not be taken back.
    fn check_may_remove(&self) -> Result<()> {
        if !self.location.is_url() {
            return Ok(());
        }
        let outcome = self.context.remove(&self.unused_location()?);
        outcome.map_err(|error| self.location.blame(error))
    }

    fn carry_out(
        &self,
        mut decisions: Vec<Decision>,
        reporter: &mut Reporter<'_>,
    ) -> Result<Vec<Decision>> {
        let new_marks = self.new_marks(&decisions);
        if !new_marks.is_empty()
            && let Err(error) = self.check_may_remove()
        {
            cancel::check()?;
            reporter.notice(Notice::incomplete(error.concluding("nothing is pruned")));
            decisions.retain(|decision| decision.action == Action::Keep);
            return Ok(decisions);
        }
        new_marks.iter().try_for_each(|&time| self.mark(time))?;
        let marks = &self.marks | &new_marks;
        let later = Self::list(&self.context, &self.location)?;
        let has_news = later.nights.iter().any(|night| !self.nights.contains(night));
        if has_news || later.others != self.others {
            decisions = later.settle(decisions, None)?;
        }
        let mut removed = HashSet::new();
        for Decision { night, action, .. } in &decisions {
            if *action == Action::Remove && self.remove(&night.location, reporter)? {
                removed.insert(&night.name);
            }
        }
        // Both listings count, since one that lags behind the store must not cost a base its mark.
        let listed = later.nights.iter().chain(&later.expired).chain(&later.volumes);
        let files = listed.chain(decisions.iter().map(|decision| &decision.night));
        let present = files.filter(|file| !removed.contains(&file.name)).map(Night::time).collect();
        // A mark goes last, since its archive would otherwise pass for a night again.
        for &time in marks.difference(&present) {
            self.remove(&self.location_of(FolderName::Mark(time))?, reporter)?;
        }
        Ok(decisions)
    }

    /// Removes a file, and says whether that worked. If not, it has been reported.
    fn remove(&self, location: &Location, reporter: &mut Reporter<'_>) -> Result<bool> {
        cancel::check()?;
        let Err(error) = self.context.remove(location) else { return Ok(true) };
        reporter.notice(Notice::incomplete(error));
        Ok(false)
    }
}

/// For the name of each expired archive that is still needed, the names of those that need it.
fn users_of_expired(files: &[Inspected]) -> Result<HashMap<String, Vec<String>>> {
    let mut by_id = HashMap::<ArchiveId, Vec<&Inspected>>::new();
    for file in files {
        if let Some(id) = file.lineage.id {
            by_id.entry(id).or_default().push(file);
        }
    }
    let mut users = HashMap::<String, Vec<String>>::new();
    for user in files.iter().filter(|file| file.role != Role::Expired) {
        let bases = user.lineage.bases.as_ref().ok_or_else(|| {
            user.location.blame(Error::damaged("is damaged, so its bases cannot be learned"))
        })?;
        for base in bases {
            let copies = by_id.get(&base.id).map_or(&[][..], Vec::as_slice);
            if copies.iter().all(|copy| copy.lineage.bases.is_none()) {
                check_lack(user, base, copies, files)?;
            }
            for copy in copies.iter().filter(|copy| copy.role == Role::Expired) {
                users.entry(copy.name.clone()).or_default().push(user.name.clone());
            }
        }
    }
    Ok(users)
}

/// Fails if the prune must stop because `user` has no whole `base`, but only these `copies`.
fn check_lack(
    user: &Inspected,
    base: &BaseInfo,
    copies: &[&Inspected],
    files: &[Inspected],
) -> Result<()> {
    let without_id = || files.iter().find(|file| file.lineage.id.is_none());
    let error = match copies.first().copied().or_else(without_id) {
        Some(damaged) => damaged
            .location
            .blame(Error::damaged(format!("is damaged, and {} may draw on it", user.name))),
        // Its bases may be kept elsewhere, and nothing here can be one of them.
        None if user.role == Role::Foreign => return Ok(()),
        None => {
            let message = match &base.name[..] {
                b"" => format!("its base with the id {} is missing", base.id),
                name => format!("its base {} is missing", escape(name)),
            };
            user.location.blame(Error::new(ErrorKind::MissingBase, message))
        }
    };
    Err(error)
}
