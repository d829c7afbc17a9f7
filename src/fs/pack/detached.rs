//! Telling files that were deleted during a pack from those whose disk or folder was taken away.
//!
//! Both just vanish. But the second kind still exist, so a backup without them is incomplete.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use super::source::CheckedRoot;
use crate::entry::{EntryKind, Timestamp};
use crate::error::{Error, ErrorKind};
use crate::fs::walk::FoundEntry;
use crate::name;
use crate::omission::{OmissionReason, Omissions};
use crate::os::{self, Errno, FileId, Folder, bytes_of, path_of};
use crate::pattern::Excludes;
use crate::report::{Notice, Reporter};

/// A file that changed this long before the pack began, or earlier, was not made during it.
const CLOCK_MARGIN_SECONDS: i64 = 3;

const UNMOUNTED: &str = "its file system was unmounted";

/// The folders that must stay in place while a pack runs.
pub(super) struct DetachWatch<'a> {
    base: &'a Folder,
    start: Timestamp,
    folders: Vec<WatchedFolder>,
    /// The devices that have a watched folder.
    watched_devices: BTreeSet<u64>,
    /// The devices that the walk has found something on.
    seen_devices: BTreeSet<u64>,
    /// The mount points that the walk has yet to come to, by their stored names.
    mounts_ahead: BTreeMap<Vec<u8>, PathBuf>,
}

/// A folder as it was when the watch began.
struct WatchedFolder {
    /// Its path on disk, as in messages.
    path: Vec<u8>,
    id: FileId,
    /// It is a path to pack. Any other only stands for its file system, and may well be deleted.
    is_source: bool,
}

impl<'a> DetachWatch<'a> {
    pub(super) fn new(
        base: &'a Folder,
        roots: &[CheckedRoot<'_>],
        is_shallow: bool,
        start: Timestamp,
    ) -> Self {
        let mut watch = Self {
            base,
            start,
            folders: Vec::new(),
            watched_devices: BTreeSet::new(),
            seen_devices: BTreeSet::new(),
            mounts_ahead: BTreeMap::new(),
        };
        for CheckedRoot { path, status, is_nested } in roots {
            let is_folder = status.is(EntryKind::Dir);
            let is_source = is_folder && !is_nested && !is_shallow;
            if is_source || !watch.watched_devices.contains(&status.id.0) {
                watch.add(if is_folder { &path.typed } else { parent(&path.typed) }, is_source);
                watch.watched_devices.insert(status.id.0);
            }
        }
        watch
    }

    /// Notes the mount points that are among the `roots`, whose paths start at `directory`, and with
    /// `goes_beneath` those within them. None is looked at, since it may be dead and excluded.
    pub(super) fn expect_mounts(
        &mut self,
        roots: &[CheckedRoot<'_>],
        directory: &Path,
        goes_beneath: bool,
    ) {
        let folders = roots.iter().filter(|root| root.status.is(EntryKind::Dir) && !root.is_nested);
        // A folder that cannot be resolved is reported by the walk.
        let places: HashMap<PathBuf, &[u8]> = folders
            .filter_map(|CheckedRoot { path, .. }| {
                Some((directory.join(path_of(&path.typed)).canonicalize().ok()?, &path.stored[..]))
            })
            .collect();
        for point in os::mount_points() {
            for place in point.ancestors().take(if goes_beneath { usize::MAX } else { 1 }) {
                if let (Some(root), Ok(rest)) = (places.get(place), point.strip_prefix(place)) {
                    let stored = name::stored(&name::join(root, bytes_of(rest)));
                    self.mounts_ahead.insert(stored, point.clone());
                }
            }
        }
    }

    /// Watches each file system that the walk enters, and reports one that it has come too late for.
    pub(super) fn note(&mut self, found: &FoundEntry<'_>, reporter: &mut Reporter<'_>) {
        if found.is_entered()
            && let Some(point) = self.mounts_ahead.remove(&found.path)
            // This only spares reading the list again, which alone can tell.
            && !self.base.is_mount_point(bytes_of(&point))
            && !os::mount_points().contains(&point)
        {
            let path = found.root.real_path(&found.path);
            reporter.notice(detachment(&path, UNMOUNTED));
            self.folders.retain(|folder| folder.path != path);
        }
        let device = found.status.id.0;
        self.seen_devices.insert(device);
        if found.is_entered() && self.watched_devices.insert(device) {
            self.add(&found.root.real_path(&found.path), false);
        }
    }

    fn add(&mut self, path: &[u8], is_source: bool) {
        // A folder that cannot be entered is reported by the walk.
        if let Ok(id) = self.identify(path) {
            self.folders.push(WatchedFolder { path: path.to_vec(), id, is_source });
        }
    }

    /// Looks into the folder, which brings back an automatic mount that has expired.
    fn identify(&self, path: &[u8]) -> os::Result<FileId> {
        Ok(self.base.status_behind(&name::join(path, b"."))?.id)
    }

    /// The device of `path`, or if it is gone, that of the nearest folder above it.
    fn device_at(&self, mut path: &[u8]) -> Option<u64> {
        loop {
            match self.identify(path) {
                Err(Errno::NOENT | Errno::NOTDIR) if parent(path) != path => path = parent(path),
                outcome => return outcome.ok().map(|(device, _)| device),
            }
        }
    }

    /// Reports what has cost files that were not deleted. Call it once all have been read.
    pub(super) fn check(&self, reporter: &mut Reporter<'_>) {
        let omissions = &reporter.report.omissions;
        let detached = |folder: &WatchedFolder| {
            Some(detachment(&folder.path, self.fate_of(folder, omissions)?))
        };
        let mut notices = Vec::from_iter(self.folders.iter().filter_map(detached));
        if notices.is_empty() {
            let why = "was out of reach for a while and is back, but is not in the archive";
            let returned = vanished(omissions).filter(|path| self.was_never_deleted(path));
            notices.extend(returned.map(|path| loss(path, why.into())));
        }
        notices.into_iter().for_each(|notice| reporter.notice(notice));
    }

    /// Says what has become of `folder`, if that has cost files.
    fn fate_of(&self, folder: &WatchedFolder, omissions: &Omissions) -> Option<&'static str> {
        let was_reached = self.seen_devices.contains(&folder.id.0);
        let any_vanished = omissions.count(OmissionReason::Vanished) > 0;
        if (was_reached && !any_vanished) || self.identify(&folder.path) == Ok(folder.id) {
            return None;
        }
        let own_name = name::stored(&folder.path);
        let is_all_listed = omissions.total() == omissions.listed.len() as u64;
        let lost_files = (any_vanished && !is_all_listed)
            || vanished(omissions).any(|path| name::is_within(&name::stored(path), &own_name));
        if self.device_at(&folder.path) == Some(folder.id.0) {
            (folder.is_source && lost_files).then_some("was moved, removed or unmounted")
        } else {
            (lost_files || !was_reached).then_some(UNMOUNTED)
        }
    }

    /// Reports the mount points that were unmounted and removed before the walk came to them, as
    /// those of removable disks are.
    pub(super) fn check_removed_mount_points(
        &self,
        excludes: &Excludes,
        reporter: &mut Reporter<'_>,
    ) {
        let mounted = LazyCell::new(os::mount_points);
        for (stored, point) in &self.mounts_ahead {
            if !excludes.covers(stored, true)
                && !mounted.contains(point)
                && self.base.status(bytes_of(point)).err() == Some(Errno::NOENT)
            {
                reporter.notice(detachment(bytes_of(point), UNMOUNTED));
            }
        }
    }

    fn was_never_deleted(&self, path: &[u8]) -> bool {
        let earlier = self.start.seconds().saturating_sub(CLOCK_MARGIN_SECONDS);
        self.base.status_behind(path).is_ok_and(|status| status.ctime.seconds() < earlier)
    }
}

fn vanished(omissions: &Omissions) -> impl Iterator<Item = &[u8]> {
    let listed = omissions.listed.iter();
    listed.filter(|omission| omission.reason == OmissionReason::Vanished).map(|it| it.path())
}

/// The folder above a path on disk. That of `/` is `/`, and the current folder's path is empty.
fn parent(path: &[u8]) -> &[u8] {
    match name::split(path).0 {
        b"" if path.starts_with(b"/") => b"/",
        parent => parent,
    }
}

/// The notice for a folder that has met this `fate`.
fn detachment(path: &[u8], fate: &str) -> Notice {
    let path = if path.is_empty() { b"." } else { path };
    loss(path, format!("{fate} during the pack, so files are missing"))
}

fn loss(path: &[u8], message: String) -> Notice {
    Notice::incomplete(Error::new(ErrorKind::Read, message).at(path))
        .omitting(OmissionReason::Unreadable)
}
