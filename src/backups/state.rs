//! What a host remembers of the nights that it has written to one folder.
//!
//! It is a cache. Losing it costs space, and all that it says is held against the folder's listing.
//! Each remembered night has one file, which is its manifest, or empty if none is needed.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::names::FolderName;
use crate::context::Context;
use crate::entry::Timestamp;
use crate::error::{Error, Reason, Result};
use crate::os::{Errno, Folder, bytes_of};
use crate::store::Location;

/// This many disks can take turns at one path, and each still get an incremental.
const MOST_REMEMBERED: usize = 8;
const SUFFIX: &str = "manifest";

/// The state of one folder of nights on this host.
pub(super) struct State {
    context: Context,
    path: PathBuf,
    /// The times of the nights that are remembered.
    nights: BTreeSet<Timestamp>,
    /// The names of the volumes that stopped runs have left manifests of.
    volumes: Vec<FolderName>,
}

impl State {
    /// Finds the state of `folder` under `root`, or else in the user's cache. It need not exist.
    pub(super) fn open(context: &Context, root: Option<&Path>, folder: &Location) -> Result<Self> {
        let root = root.map(PathBuf::from).or_else(default_root);
        let root = root.ok_or_else(|| Error::invalid("this user has no cache folder"))?;
        let spelling = folder.canonical().to_string();
        let hash = blake3::hash(spelling.trim_end_matches('/').as_bytes());
        let path = root.join(&hash.to_hex()[..16]);
        let files = match context.list(&Location::local(&path)) {
            Err(error) if error.is_not_found() => Vec::new(),
            outcome => outcome?,
        };
        let (volumes, nights): (Vec<_>, Vec<_>) = files
            .iter()
            .filter_map(|file| archive_of(&file.name))
            .partition(|name| matches!(name, FolderName::Volume(..)));
        let nights = nights.into_iter().map(FolderName::time).collect();
        Ok(Self { context: context.clone(), path, nights, volumes })
    }

    /// Makes the state's folder, which only its owner may enter, since a manifest names every file.
    pub(super) fn create(&self) -> Result<()> {
        let parents = self.path.parent().map_or(Ok(()), fs::create_dir_all);
        let made = parents.and_then(|()| {
            match Folder::current().make_folder(bytes_of(&self.path), 0o700) {
                Err(Errno::EXIST) => Ok(()),
                outcome => outcome.map_err(io::Error::from),
            }
        });
        made.map_err(|cause| Error::write(cause).at(bytes_of(&self.path)))
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// The times of the nights that this host remembers having written, the newest first.
    pub(super) fn nights(&self) -> impl Iterator<Item = Timestamp> {
        self.nights.iter().rev().copied()
    }

    pub(super) fn knows(&self, time: Timestamp) -> bool {
        self.nights.contains(&time)
    }

    /// Where the manifest of the night of `time` is, or will be.
    pub(super) fn manifest(&self, time: Timestamp) -> PathBuf {
        self.manifest_of(FolderName::Archive(time))
    }

    /// The volumes that a run may resume from, the oldest first, each with its manifest.
    pub(super) fn volumes(&self) -> impl DoubleEndedIterator<Item = (FolderName, PathBuf)> {
        self.volumes.iter().map(|&name| (name, self.manifest_of(name)))
    }

    fn manifest_of(&self, archive: FolderName) -> PathBuf {
        self.path.join(archive.to_string()).with_extension(SUFFIX)
    }

    /// Remembers a night that has no manifest.
    pub(super) fn remember(&self, time: Timestamp) -> Result<()> {
        self.context.replace(&Location::local(self.manifest(time)))?.commit()
    }

    /// Forgets the nights that the new one of `time` supersedes, and the oldest if there are many.
    /// No run resumes from a volume after that, so all of those are forgotten too.
    pub(super) fn tidy(
        &self,
        time: Timestamp,
        is_superseded: impl Fn(Timestamp) -> bool,
    ) -> Result<()> {
        let (mut forgotten, others): (Vec<_>, Vec<_>) =
            self.nights().filter(|&other| other != time).partition(|&other| is_superseded(other));
        forgotten.extend(others.into_iter().skip(MOST_REMEMBERED - 1));
        let remove = |time| self.context.remove(&Location::local(self.manifest(time)));
        forgotten.into_iter().try_for_each(remove)?;
        let files = self.context.list(&Location::local(&self.path))?;
        let names = files.iter().filter_map(|file| archive_of(&file.name));
        names
            .filter(|name| matches!(name, FolderName::Volume(..)))
            .try_for_each(|name| self.context.remove(&Location::local(self.manifest_of(name))))
    }
}

/// The archive that the state's file of this name stands for.
fn archive_of(name: &OsStr) -> Option<FolderName> {
    let name = Path::new(name);
    let archive = FolderName::parse(name.with_extension("hfa").as_os_str());
    archive.filter(|_| name.extension().is_some_and(|suffix| suffix == SUFFIX))
}

fn default_root() -> Option<PathBuf> {
    let absolute = |path: PathBuf| path.is_absolute().then_some(path);
    let named = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).and_then(absolute);
    // Without `HOME`, the standard library asks the user database.
    let usual = || Some(std::env::home_dir().and_then(absolute)?.join(".cache"));
    Some(named.or_else(usual)?.join("hfa"))
}

/// Keeps other backups out of the local folder at `path` for as long as the result lives. The
/// system frees the lock when the process ends, however it does.
pub(super) fn lock(path: &Path) -> Result<Option<File>> {
    // A folder that cannot be opened or locked, as on some network mounts, only goes unlocked. Two
    // backups at once waste space, and both can be restored.
    let Ok(folder) = File::open(path) else { return Ok(None) };
    match folder.try_lock() {
        Ok(()) => Ok(Some(folder)),
        Err(fs::TryLockError::WouldBlock) => {
            Err(Error::invalid("another backup to it is running").for_reason(Reason::BackupRunning))
        }
        Err(fs::TryLockError::Error(_)) => Ok(None),
    }
}
