//! A manifest's file, which gets its name only after its archive has.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::output::Output;
use crate::base::cache::lock;
use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};
use crate::os;
use crate::os::bytes_of;
use crate::read::Archive;
use crate::report::Report;
use crate::report::Severity;
use crate::store::CreateOptions;
use crate::store::Location;
use crate::write::manifest::{ManifestSink, ManifestTarget};
use crate::write::options::WriteOptions;

/// A small file from which a later pack learns all that it needs of an archive: for when the
/// archive leaves the host, or the host cannot decrypt it.
///
/// It has the archive's names, metadata and hashes in the clear, and no content. Only its owner may
/// read it. A pack does not draw on those of its archives that are [gone](crate::Base::present_in).
///
/// ```
/// use hfa::{Archive, Base, Manifest, Pack, WriteOptions};
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("manifest");
///
/// let (manifest, mut sunday) = (Manifest::create(&path, "sun.hfa")?, Vec::new());
/// let options = WriteOptions::new().manifest(&manifest);
/// assert!(Pack::new().path("src").options(options).write_to(&mut sunday, &mut ())?.is_ok());
/// manifest.commit()?;
///
/// let options = WriteOptions::new().base(Base::open(Archive::open(&path)?, &mut ())?);
/// let monday = Pack::new().path("src").options(options).write_to(Vec::new(), &mut ())?;
/// assert!(monday.written() < sunday.len() as u64 / 10);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a manifest leaves no file unless it is committed"]
pub struct Manifest {
    staged: Arc<Staging>,
    archive_name: Vec<u8>,
}

/// The file, for as long as it has no name.
struct Staging {
    path: Vec<u8>,
    state: Mutex<ManifestState>,
    /// A failure to write it does not stop its archive, and shows only when it is committed.
    is_expendable: bool,
}

enum ManifestState {
    Unused(Output),
    Writing(Output),
    Complete(Output),
    Failed(Error),
    Gone,
}

impl Manifest {
    /// Starts a manifest for the archive whose file will have this name, which may be empty.
    /// It will replace an earlier manifest at `path`, and nothing else.
    pub fn create(path: impl AsRef<Path>, archive_name: impl AsRef<OsStr>) -> Result<Self> {
        let (path, archive_name) = (path.as_ref(), archive_name.as_ref());
        Ok(Self::new(path, archive_name, ManifestState::Unused(start_file(path)?), false))
    }

    /// As [`Self::create`], for a manifest that only saves later work. Its archive is written even
    /// if it cannot be, and [`Self::commit`] then has the error.
    pub(crate) fn expendable(path: &Path, archive_name: &OsStr) -> Self {
        let state = start_file(path).map_or_else(ManifestState::Failed, ManifestState::Unused);
        Self::new(path, archive_name, state, true)
    }

    fn new(path: &Path, archive_name: &OsStr, state: ManifestState, is_expendable: bool) -> Self {
        let staged =
            Staging { path: bytes_of(path).into(), state: Mutex::new(state), is_expendable };
        Self { staged: Arc::new(staged), archive_name: bytes_of(archive_name).into() }
    }

    pub(super) fn target(&self) -> ManifestTarget {
        ManifestTarget { sink: self.staged.clone(), archive_name: self.archive_name.clone() }
    }

    /// Gives the manifest its name. Call this once the archive itself is safe.
    pub fn commit(self) -> Result<()> {
        let outcome = match std::mem::replace(&mut *lock(&self.staged.state), ManifestState::Gone) {
            ManifestState::Complete(output) => {
                check_replaceable(os::path_of(&self.staged.path)).and_then(|()| output.commit())
            }
            ManifestState::Failed(error) => Err(error),
            _ => Err(Error::new(ErrorKind::Write, "no archive was completed for this manifest")),
        };
        outcome.map_err(|error| error.at(&self.staged.path[..]))
    }

    /// As [`Self::commit`], unless the `report` of its archive shows that no later pack should build
    /// on that: it was discarded, or its base has proved damaged.
    pub fn commit_after(self, report: &Report) -> Result<()> {
        let is_usable = report.worst() <= Some(Severity::Incomplete) && !report.is_discarded();
        if is_usable { self.commit() } else { Ok(()) }
    }
}

fn start_file(path: &Path) -> Result<Output> {
    check_replaceable(path)?;
    let options = CreateOptions { may_replace: true, is_private: true };
    Output::new(&Context::new(), &Location::local(path), options)
}

/// Fails unless `path` is free, an empty file or a manifest.
fn check_replaceable(path: &Path) -> Result<()> {
    match path.metadata() {
        Ok(status)
            if !(status.is_file() && (status.len() == 0 || Archive::open(path)?.is_manifest())) =>
        {
            Err(Error::invalid("is not a manifest, so it is not replaced").at(bytes_of(path)))
        }
        // What cannot be looked at cannot be written either, and fails then.
        _ => Ok(()),
    }
}

impl std::fmt::Debug for Manifest {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Manifest({})", crate::escape(&self.staged.path))
    }
}

impl WriteOptions {
    /// Also writes this manifest, which implies [`Self::dedup`]. It serves one archive.
    pub fn manifest(self, manifest: &Manifest) -> Self {
        self.with_manifest(manifest.target())
    }
}

impl ManifestSink for Staging {
    fn begin(&self) -> io::Result<()> {
        let state = &mut *lock(&self.state);
        match std::mem::replace(state, ManifestState::Gone) {
            ManifestState::Unused(output) => *state = ManifestState::Writing(output),
            failed @ ManifestState::Failed(_) => *state = failed,
            earlier => {
                *state = earlier;
                return Err(io::Error::other("a manifest serves only one archive"));
            }
        }
        Ok(())
    }

    fn write(&self, bytes: &[u8]) -> io::Result<()> {
        let state = &mut *lock(&self.state);
        match state {
            ManifestState::Writing(output) => match output.write_all(bytes) {
                Err(cause) if self.is_expendable => {
                    *state = ManifestState::Failed(Error::write(cause));
                    Ok(())
                }
                outcome => outcome,
            },
            ManifestState::Failed(_) => Ok(()),
            _ => Err(io::Error::other("the manifest was given up")),
        }
    }

    fn complete(&self) {
        let state = &mut *lock(&self.state);
        *state = match std::mem::replace(state, ManifestState::Gone) {
            ManifestState::Writing(output) => ManifestState::Complete(output),
            other => other,
        };
    }

    fn path(&self) -> &[u8] {
        &self.path
    }
}
