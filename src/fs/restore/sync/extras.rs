//! Finding what the target folder has and the archive lacks. Nothing here changes the disk.

use std::collections::HashMap;

use super::spared::{Listing, Listings, Spared, UNSOUND, is_folder_of_nights, nothing_removed};
use super::survey::Survey;
use crate::base::cancel;
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::name::{self, NameSet};
use crate::os::{self, Cursor, Errno, Folder, Status, Symlinks};
use crate::read::Archive;
use crate::report::{Notice, Reporter};

/// Something on disk that is to be removed.
pub(super) struct Extra {
    pub(super) path: Vec<u8>,
    pub(super) status: Status,
}

/// All that a sync removes. In each list, a folder comes before what is in it.
#[derive(Default)]
pub(super) struct Extras {
    /// Each folder that is in the way of another kind of entry, with its content.
    pub(super) in_the_way: Vec<Vec<Extra>>,
    pub(super) others: Vec<Extra>,
}

impl Extras {
    pub(super) fn find(
        survey: &Survey<'_>,
        archive: &mut Archive,
        reporter: &mut Reporter<'_>,
    ) -> Result<Self> {
        let mut extras = Self::default();
        if !(reporter.report.is_ok() && !reporter.report.has_losses && survey.salvaged.is_empty()) {
            reporter.notice(Notice::note(nothing_removed(UNSOUND)));
            return Ok(extras);
        }
        // What cannot be removed is not an entry that was missed.
        let named_entries = reporter.report.named_entries;
        let mut finder = ExtraFinder::new(survey, reporter);
        let listings = finder.list_held_folders()?;
        if !listings.is_empty() {
            match Spared::new(survey, &listings, archive)? {
                Ok(spared) => finder.gather(&listings, &spared, &mut extras)?,
                Err(notice) => reporter.notice(notice),
            }
        }
        reporter.report.named_entries = named_entries;
        Ok(extras)
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = &[u8]> {
        self.in_the_way.iter().flatten().chain(&self.others).map(|extra| &extra.path[..])
    }
}

/// Walks the target folder. It never follows a symlink, and never leaves the folder's mount.
struct ExtraFinder<'a, 'r, 'o> {
    survey: &'a Survey<'a>,
    cursor: Cursor,
    /// For each folder that was asked about, whether it is on the target folder's mount.
    is_on_mount: HashMap<&'a [u8], bool>,
    reporter: &'r mut Reporter<'o>,
}

impl<'a, 'r, 'o> ExtraFinder<'a, 'r, 'o> {
    fn new(survey: &'a Survey<'a>, reporter: &'r mut Reporter<'o>) -> Self {
        let cursor = Cursor::new(&survey.target.base);
        Self { survey, cursor, is_on_mount: HashMap::new(), reporter }
    }

    /// Whether there is no entry at `path` that the thing on disk could stand for.
    fn is_candidate(&self, path: &[u8]) -> bool {
        !self.survey.held.contains(path) || self.survey.blocked.contains(path)
    }

    fn list_held_folders(&mut self) -> Result<Listings<'a>> {
        let mut listings = Listings::new();
        for folder in &self.survey.folders {
            cancel::check()?;
            if let Some(listing) = listings.get_mut(&folder.path[..]) {
                listing.prefixes.push(&folder.prefix);
            } else if self.is_reachable(&folder.path)
                && let Some(names) = self.list(&folder.path)
                && names.iter().any(|name| self.is_candidate(&name::join(&folder.path, name)))
            {
                listings.insert(&folder.path, Listing { prefixes: vec![&folder.prefix], names });
            }
        }
        Ok(listings)
    }

    /// Whether the way to the folder at `path` passes no symlink and no mount point.
    fn is_reachable(&mut self, path: &'a [u8]) -> bool {
        name::lineage(path).filter(|step| !step.is_empty()).all(|step| {
            if let Some(&is_on_mount) = self.is_on_mount.get(step) {
                return is_on_mount;
            }
            let is_on_mount = self.look_at(step).is_some_and(|found| found.is(EntryKind::Dir));
            self.is_on_mount.insert(step, is_on_mount);
            is_on_mount
        })
    }

    /// The status of what is at `path`, unless it is a mount point, is gone, or cannot be told.
    fn look_at(&mut self, path: &[u8]) -> Option<Status> {
        let look = |(dir, name): (&Folder, _)| {
            let status = dir.status(name)?;
            Ok((status, dir.is_on_other_mount(name, &status)?))
        };
        match self.cursor.parent(path, Symlinks::Refuse).and_then(look) {
            Ok((status, false)) => return Some(status),
            Ok((_, true)) => self.note(path, "is another mount, so nothing in it is removed"),
            Err(Errno::NOENT) => {}
            Err(cause) => self.report_unreadable(path, cause),
        }
        None
    }

    /// The names in the folder at `path`, unless all of them are to stay.
    fn list(&mut self, path: &[u8]) -> Option<Vec<Box<[u8]>>> {
        let names = self.cursor.open(b"", path, Symlinks::Refuse).and_then(|dir| {
            dir.entries()?.map(|entry| Ok(entry?.0)).collect::<os::Result<Vec<_>>>()
        });
        let mut names = names.map_err(|cause| self.report_unreadable(path, cause)).ok()?;
        if is_folder_of_nights(&names) {
            let error = kept(path, "is a folder of backups, so nothing in it is removed");
            self.reporter.notice(Notice::note(error).routine());
            return None;
        }
        names.sort_unstable();
        names.dedup();
        Some(names)
    }

    fn note(&mut self, path: &[u8], why: &'static str) {
        self.reporter.notice(Notice::note(kept(path, why)));
    }

    fn report_unreadable(&mut self, path: &[u8], cause: Errno) {
        let error = kept(path, "cannot be read, so nothing of it is removed").because(cause);
        self.reporter.notice(Notice::incomplete(error));
    }

    fn gather(
        &mut self,
        listings: &Listings<'_>,
        spared: &Spared<'_>,
        extras: &mut Extras,
    ) -> Result<()> {
        for (folder, Listing { prefixes, names }) in listings {
            for path in names.iter().map(|name| name::join(folder, name)) {
                if !self.is_candidate(&path) {
                    continue;
                }
                let tree = self.removable_tree(&path, prefixes, spared)?;
                if !self.survey.blocked.contains(&path) {
                    extras.others.extend(tree);
                } else if tree.first().is_some_and(|top| top.path == path) {
                    // Emptying it only in part would not make way for the entry.
                    extras.in_the_way.push(tree);
                }
            }
        }
        Ok(())
    }

    /// What may be removed at `top` and beneath it. A folder stays if anything in it does.
    fn removable_tree(
        &mut self,
        top: &[u8],
        prefixes: &[&[u8]],
        spared: &Spared<'_>,
    ) -> Result<Vec<Extra>> {
        let (mut tree, mut staying) = (Vec::new(), NameSet::default());
        let mut ahead = vec![top.to_vec()];
        while let Some(path) = ahead.pop() {
            cancel::check()?;
            match self.admit(&path, prefixes, spared) {
                Some((status, names)) => {
                    ahead.extend(names.iter().rev().map(|name| name::join(&path, name)));
                    tree.push(Extra { path, status });
                }
                None => {
                    let mut above = name::split(&path).0;
                    while above.len() >= top.len() && staying.insert(above) {
                        above = name::split(above).0;
                    }
                }
            }
        }
        tree.retain(|extra| !staying.contains(&extra.path));
        Ok(tree)
    }

    /// Returns the status of what is at `path` and the names in it, unless it must stay.
    fn admit(
        &mut self,
        path: &[u8],
        prefixes: &[&[u8]],
        spared: &Spared<'_>,
    ) -> Option<(Status, Vec<Box<[u8]>>)> {
        // What is spared whatever its type is not even looked at: it may be a dead mount.
        if [false, true].iter().all(|&is_dir| spared.has_path(path, prefixes, is_dir)) {
            return None;
        }
        let status = self.look_at(path)?;
        let is_dir = status.is(EntryKind::Dir);
        if spared.has_path(path, prefixes, is_dir) {
            return None;
        }
        let parent = self.cursor.parent(path, Symlinks::Refuse).map_err(Error::read);
        match parent.and_then(|(dir, _)| spared.has_file(dir, path, &status)) {
            Ok(true) => None,
            Ok(false) => Some((status, if is_dir { self.list(path)? } else { Vec::new() })),
            Err(doubt) => {
                let why = format!("may be needed, so it is not removed: {}", doubt.why());
                let error = Error::new(ErrorKind::Skipped, why).at(path);
                self.reporter.notice(Notice::incomplete(error));
                None
            }
        }
    }
}

fn kept(path: &[u8], why: &'static str) -> Error {
    Error::new(ErrorKind::Skipped, why).at(if path.is_empty() { b"." } else { path })
}
