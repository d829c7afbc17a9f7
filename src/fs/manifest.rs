//! A manifest's file, which gets its name only after its archive has.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::bytes_of;
use super::output::Output;
use crate::base::cache::lock;
use crate::error::{Error, ErrorKind, Result};
use crate::read::Archive;
use crate::write::manifest::{ManifestSink, ManifestTarget};
use crate::write::options::WriteOptions;

/// A small file from which a later pack learns all that it needs of an archive: for when the
/// archive leaves the host, or the host cannot decrypt it.
///
/// It has the archive's names, metadata and hashes in the clear, and no content and no key. Only
/// its owner may read it.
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
    state: Mutex<State>,
}

enum State {
    Unused(Output),
    Writing(Output),
    Complete(Output),
    Gone,
}

impl Manifest {
    /// Starts a manifest for the archive whose file will have this name, which may be empty.
    /// It will replace an earlier manifest at `path`, and nothing else.
    pub fn create(path: impl AsRef<Path>, archive_name: impl AsRef<OsStr>) -> Result<Self> {
        let (path, archive_name) = (path.as_ref(), archive_name.as_ref().as_bytes().into());
        if let Ok(status) = path.metadata()
            && !(status.is_file() && (status.len() == 0 || Archive::open(path)?.is_manifest()))
        {
            return Err(
                Error::invalid("is not a manifest, so it is not replaced").at(bytes_of(path))
            );
        }
        let state = Mutex::new(State::Unused(Output::replace_privately(path)?));
        Ok(Self { staged: Arc::new(Staging { path: bytes_of(path).into(), state }), archive_name })
    }

    /// Gives the manifest its name. Call this once the archive itself is safe.
    pub fn commit(self) -> Result<()> {
        let outcome = match std::mem::replace(&mut *lock(&self.staged.state), State::Gone) {
            State::Complete(output) => output.commit(),
            _ => Err(Error::new(ErrorKind::Write, "no archive was completed for this manifest")),
        };
        outcome.map_err(|error| error.at(&self.staged.path[..]))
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
        let sink = Arc::clone(&manifest.staged);
        self.with_manifest(ManifestTarget { sink, archive_name: manifest.archive_name.clone() })
    }
}

impl ManifestSink for Staging {
    fn begin(&self) -> io::Result<()> {
        let state = &mut *lock(&self.state);
        let State::Unused(output) = std::mem::replace(state, State::Gone) else {
            return Err(io::Error::other("a manifest serves only one archive"));
        };
        *state = State::Writing(output);
        Ok(())
    }

    fn write(&self, bytes: &[u8]) -> io::Result<()> {
        match &mut *lock(&self.state) {
            State::Writing(output) => output.write_all(bytes),
            _ => Err(io::Error::other("the manifest was given up")),
        }
    }

    fn complete(&self) {
        let state = &mut *lock(&self.state);
        if let State::Writing(output) = std::mem::replace(state, State::Gone) {
            *state = State::Complete(output);
        }
    }

    fn path(&self) -> &[u8] {
        &self.path
    }
}
