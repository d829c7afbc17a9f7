//! Making a tree equal to an archive, with as few writes as that takes.
//!
//! A sync first makes a [`Plan`], which changes nothing: [`survey`] compares each entry with the
//! disk, and [`extras`] finds what the archive lacks. The entries that must be written then go
//! through an ordinary restore that overwrites, and [`apply`] does the rest. A dry run makes the
//! same plan. So all the selected content has been checked before anything is removed.

mod apply;
mod extras;
mod hard_links;
mod spared;
mod survey;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use self::extras::Extras;
use self::survey::{Mend, Survey};
use super::Extract;
use super::helpers::Helpers;
use super::names::Renamer;
use super::target::Target;
use super::telling::Telling;
use crate::change::Change;
use crate::destination::Guard;
use crate::entry::Entry;
use crate::error::Result;
use crate::name::{self, NameSet};
use crate::os::Folder;
use crate::read::{Archive, EntryId, Selector, SkippedEntries};
use crate::report::Reporter;

/// What a sync has to do.
pub(super) struct Plan {
    /// The entries to restore. Among them are the folders above every change, so that those are
    /// opened for writing and get their times back.
    restored: BTreeSet<EntryId>,
    /// The changes that restoring those entries makes, by path.
    changes: HashMap<Vec<u8>, Change>,
    mends: Vec<Mend>,
    /// The paths of the files that stay, and that hard links are to be made to.
    pub(super) link_targets: Vec<Vec<u8>>,
    /// The entry of the target folder itself, if that is to get its metadata.
    pub(super) root: Option<Entry>,
    extras: Extras,
}

impl Telling {
    pub(super) fn new(options: &Extract, plan: Option<&mut Plan>) -> Self {
        match plan {
            Some(plan) => Self::Changes(std::mem::take(&mut plan.changes)),
            None if options.syncs => Self::Creations,
            None => Self::Entries,
        }
    }
}

impl Plan {
    /// Compares the archive with the target folder. Returns `None` if the run is no sync, or if
    /// there is nothing to compare with, so that an ordinary restore does all.
    pub(super) fn new(
        options: &Extract,
        archive: &mut Archive,
        skipped: &SkippedEntries,
        renamer: &mut Renamer,
        is_dry_run: bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Self>> {
        let Some(base) = options.syncs.then(|| filled_target(options)).flatten() else {
            return Ok(None);
        };
        let guard = Guard::default().reading(archive)?;
        let target = Target::new(base, options, Helpers::new(1, 0), guard);
        let mut survey = Survey::new(options, &target, archive, renamer, is_dry_run);
        survey.run(archive, skipped, reporter)?;
        let extras = if options.deletes {
            Extras::find(&survey, archive, reporter)?
        } else {
            Extras::default()
        };

        let mut touched = NameSet::default();
        let written = survey.writes.values().map(|change| &change.path[..]);
        let mended = survey.mends.values().map(|mend| &mend.change.path[..]);
        let stale = survey.stale_folders.iter().map(Vec::as_slice);
        for path in written.chain(mended).chain(stale).chain(extras.paths()) {
            for path in std::iter::once(&[][..]).chain(name::lineage(path)) {
                touched.insert(path);
            }
        }
        let folders = survey.folders.iter().filter(|folder| touched.contains(&folder.path));
        let restored = folders.filter_map(|folder| folder.id).chain(survey.writes.keys().copied());
        let restored = restored.chain(survey.salvaged).collect();
        let changes = survey.writes.into_values().chain(survey.root_change);
        Ok(Some(Self {
            restored,
            changes: changes.map(|change| (change.path.clone(), change)).collect(),
            mends: survey.mends.into_values().collect(),
            link_targets: survey.link_targets,
            root: survey.root.filter(|_| touched.contains(b"")),
            extras,
        }))
    }

    /// Selects the entries to restore.
    pub(super) fn selector(&self) -> Selector {
        Selector::ids(self.restored.iter().copied())
    }
}

/// Opens the target folder, unless it is empty. If it cannot be opened, the restore makes it or
/// says why not.
fn filled_target(options: &Extract) -> Option<Arc<Folder>> {
    let base = Folder::open(&options.directory).ok()?;
    let is_empty = base.entries().is_ok_and(|mut names| names.next().is_none());
    (!is_empty).then_some(base)
}
