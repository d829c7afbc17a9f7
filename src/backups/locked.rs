//! What all who add nights to a folder share: its lock, its listing and this host's state of it.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use super::base_choice::BaseChooser;
use super::state::{State, lock};
use super::{Backups, Night, check_can_create};
use crate::base::cancel;
use crate::context::Context;
use crate::destination::{Manifest, Resuming};
use crate::entry::Timestamp;
use crate::error::Result;
use crate::os::bytes_of;
use crate::report::{Notice, Reporter};
use crate::store::{Author, Location};
use crate::write::options::WriteOptions;

/// A folder of nights that no other run on this host adds to meanwhile.
pub(super) struct LockedFolder {
    pub(super) backups: Backups,
    pub(super) state: Option<State>,
    _locks: Vec<Lock>,
}

/// A locked file. Closing it would not free the lock while a child that another thread is starting
/// still has a copy of the descriptor.
struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        let _closing_frees_it_too = self.0.unlock();
    }
}

impl LockedFolder {
    /// Makes, locks and lists the folder, whose state is under `state_root`. A dry run makes
    /// nothing, and keeps no lock.
    pub(super) fn open(
        context: &Context,
        folder: &Location,
        state_root: Option<&Path>,
        is_dry_run: bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<Self> {
        if !is_dry_run {
            context.stores.create_folder(folder)?;
        }
        let state = State::open(context, state_root, folder)
            .and_then(|state| if is_dry_run { Ok(state) } else { state.create().map(|()| state) });
        // A backup that is larger than it need be is better than none.
        let state = state
            .map_err(|error| reporter.notice(Notice::note(error.concluding("no state is kept"))))
            .ok();
        let mut locks = Vec::new();
        for path in [folder.local_path(), state.as_ref().map(State::path)].into_iter().flatten() {
            let lock = lock(path).map_err(|error| folder.blame(error))?.map(Lock);
            locks.extend(lock.filter(|_| !is_dry_run));
        }
        let backups = match Backups::list(context, folder) {
            Err(error) if is_dry_run && error.is_not_found() && has_parent(context, folder) => {
                check_can_create(context, folder)?;
                Backups::of(context, folder, Vec::new())?
            }
            Ok(backups) if is_dry_run => backups.check_writable().map(|()| backups)?,
            listing => listing?,
        };
        if !is_dry_run && folder.local_path().is_some() {
            clear_leftovers(&backups);
        }
        Ok(Self { backups, state, _locks: locks })
    }

    /// Looks for the base of a night of this `time`.
    pub(super) fn chooser<'a>(
        &'a self,
        options: &'a WriteOptions,
        time: Timestamp,
    ) -> BaseChooser<'a> {
        BaseChooser { backups: &self.backups, state: self.state.as_ref(), options, tonight: time }
    }

    /// Starts the manifest of `night`, if the night after it cannot well read its archive.
    pub(super) fn manifest(&self, night: &Night, options: &WriteOptions) -> Option<Manifest> {
        let has_public_keys = options.recipients.as_ref().is_some_and(|to| to.own_keys().is_none());
        let needs_manifest = has_public_keys || self.backups.location.is_remote();
        let state = self.state.as_ref().filter(|_| needs_manifest);
        state.map(|state| Manifest::expendable(&state.manifest(night.time), night.name.as_ref()))
    }

    /// Lists the folder once the night of `time` is written. Some stores list a new file only after
    /// a moment, so a server gets a few seconds to show the night and its volumes.
    pub(super) fn list_after(&self, time: Timestamp, resuming: &Resuming) -> Result<Backups> {
        let Backups { context, location, .. } = &self.backups;
        let mut later = Backups::list(context, location)?;
        for milliseconds in [100, 400, 1000, 2500, 6000] {
            let has_night = later.nights.iter().any(|night| night.time == time);
            let has_all = has_night && !self.has_lost_volumes(&later, resuming);
            if has_all || later.marks.contains(&time) || !location.is_url() {
                break;
            }
            cancel::sleep(Duration::from_millis(milliseconds))?;
            later = Backups::list(context, location)?;
        }
        Ok(later)
    }

    /// Whether a prune has, by the `later` listing, marked or removed a volume that the new night
    /// has written or has resumed from.
    pub(super) fn has_lost_volumes(&self, later: &Backups, resuming: &Resuming) -> bool {
        let was_resumed = |volume: &&Night| resuming.earlier.has_volume(volume.name.as_bytes());
        let is_spared = |location: &Location| {
            let name = location.file_name();
            let listed = later.volumes.iter().find(|volume| *volume.name == name);
            listed.is_some_and(|volume| !later.marks.contains(&volume.time))
        };
        let resumed = self.backups.volumes.iter().filter(was_resumed).map(Night::location);
        !resumed.chain(&resuming.written()).all(is_spared)
    }

    /// Records in the state that the night of `time` has been written.
    pub(super) fn remember(
        &self,
        time: Timestamp,
        manifest: Option<Manifest>,
        reporter: &mut Reporter<'_>,
    ) {
        let Some(state) = &self.state else { return };
        // The other nights that it remembers may be on another disk.
        let archives = || self.backups.nights.iter().chain(&self.backups.expired);
        let is_superseded = |other| other < time && archives().any(|night| night.time == other);
        let remembered = manifest.map_or_else(|| state.remember(time), Manifest::commit);
        if let Err(error) = remembered.and_then(|()| state.tidy(time, is_superseded)) {
            reporter.notice(Notice::note(error.concluding("the next night may be larger")));
        }
    }
}

/// Removes the unfinished files of this host's runs that were killed. Only a file system that has
/// no files without a name, such as FAT or NFS, is left with any.
fn clear_leftovers(backups: &Backups) {
    for file in &backups.others {
        if Author::of(bytes_of(&file.name)).is_some_and(|author| author.has_ended()) {
            let location = backups.location.join(&file.name);
            // A file that stays takes only space.
            if let Err(error) = location.and_then(|location| backups.context.remove(&location)) {
                log::debug!("{error}");
            }
        }
    }
}

fn has_parent(context: &Context, folder: &Location) -> bool {
    context.list(&folder.parent()).is_ok()
}
