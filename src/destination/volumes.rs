//! The files of an archive's volumes, which lie beside it.

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use super::manifest::Manifest;
use super::output::Output;
use crate::base::cache::lock;
use crate::context::Context;
use crate::crypto::Keys;
use crate::dedup::resumption::Resumption;
use crate::error::{Error, ErrorKind, Result};
use crate::format::summary::BaseInfo;
use crate::os::{self, FileId, bytes_of};
use crate::read::Archive;
use crate::store::{Location, Object};
use crate::write::manifest::ManifestTarget;
use crate::write::options::random;
use crate::write::volumes::{LEAST_VOLUME_SIZE, VolumeFile, VolumePlan, VolumeSink};

/// What lets a run resume from the volumes of stopped ones, and a later run from its own.
#[derive(Clone, Debug)]
pub(crate) struct Resuming {
    pub(crate) earlier: Arc<Resumption>,
    /// The local folder for the manifests of the new volumes.
    manifests: Option<PathBuf>,
    progress: Arc<Mutex<Progress>>,
}

impl Resuming {
    /// `last_number` is the highest that a volume of this archive's name has already.
    pub(crate) fn new(earlier: Resumption, manifests: Option<PathBuf>, last_number: u32) -> Self {
        let progress = Arc::new(Mutex::new(Progress { last_number, ..Progress::default() }));
        Self { earlier: Arc::new(earlier), manifests, progress }
    }

    /// The volumes that this run has finished.
    pub(crate) fn written(&self) -> Vec<Location> {
        lock(&self.progress).finished.iter().map(|(_, location, _)| location.clone()).collect()
    }
}

/// Makes the volumes of one archive. Clones share what has been written.
#[derive(Clone)]
pub(crate) struct VolumeFiles {
    context: Context,
    archive: Location,
    resuming: Option<Resuming>,
    verifies: bool,
    progress: Arc<Mutex<Progress>>,
}

/// The volumes so far.
#[derive(Debug, Default)]
struct Progress {
    last_number: u32,
    finished: Vec<(BaseInfo, Location, Keys)>,
    /// Those that are local files.
    file_ids: Vec<FileId>,
}

/// The name of a volume of `archive`, such as `home.0001.hfa` for `home.hfa`.
pub(crate) fn volume_name(archive: &OsStr, number: u32) -> OsString {
    let name = bytes_of(archive);
    let stem = name.strip_suffix(b".hfa").unwrap_or(name);
    os::path_of(&[stem, format!(".{number:04}.hfa").as_bytes()].concat()).into()
}

impl VolumeFiles {
    /// For the archive that goes to `output`. With `verifies`, each volume is read back.
    pub(crate) fn new(output: &Output, resuming: Option<Resuming>, verifies: bool) -> Result<Self> {
        let archive = output.location.clone().filter(|location| !location.is_special_file());
        let archive = archive.ok_or_else(Self::no_place)?;
        let progress = resuming.as_ref().map_or_else(Arc::default, |it| Arc::clone(&it.progress));
        Ok(Self { context: output.context.clone(), archive, resuming, verifies, progress })
    }

    /// The error for an archive that goes to a pipe or a device.
    pub(crate) fn no_place() -> Error {
        Error::invalid("cannot have volumes: only an archive in a file of its own can")
    }

    /// Refuses a volume size that is too small.
    pub(crate) fn check_size(size: u64) -> Result<()> {
        if size < LEAST_VOLUME_SIZE {
            return Err(Error::invalid("the volume size must be at least 256 KiB"));
        }
        Ok(())
    }

    /// The plan for files of at most `size` bytes.
    pub(crate) fn plan(&self, size: u64) -> Result<VolumePlan> {
        Self::check_size(size)?;
        // What the archive's own file holds is lost if the run is stopped.
        let own_share = if self.resuming.is_some() { size / 8 } else { size / 2 };
        let resumption =
            self.resuming.clone().map_or_else(Arc::default, |resuming| resuming.earlier);
        Ok(VolumePlan { size, own_share, sink: Arc::new(self.clone()), resumption })
    }

    /// Whether this local file is one of the finished volumes.
    pub(crate) fn includes(&self, file: FileId) -> bool {
        lock(&self.progress).file_ids.contains(&file)
    }

    /// Opens the finished volumes, each with its own key.
    pub(crate) fn open(&self) -> Result<Vec<(BaseInfo, Option<Archive>)>> {
        let open = |(info, location, keys): &(BaseInfo, Location, Keys)| {
            let volume = self.context.clone().keys(keys.clone()).open(location, &mut ())?;
            Ok((info.clone(), Some(volume)))
        };
        lock(&self.progress).finished.iter().map(open).collect()
    }

    /// Removes the finished volumes of an archive that will never be, unless a run can resume from them.
    pub(crate) fn discard(&self) {
        if self.resuming.is_none() {
            self.remove();
        }
    }

    /// Removes the finished volumes.
    pub(crate) fn remove(&self) {
        for (_, location, _) in &lock(&self.progress).finished {
            // The run is failing already, and a volume that stays takes only space.
            if let Err(error) = self.context.remove(location) {
                log::debug!("{error}");
            }
        }
    }

    /// The number after which to look for a free name. Where a key may only write, a name that is
    /// taken looks free, so the numbers then start at random.
    fn number_before_first(&self) -> Result<u32> {
        let is_listed = self.resuming.is_some();
        if is_listed
            || !self.archive.is_remote()
            || self.context.list(&self.archive.parent()).is_ok()
        {
            return Ok(0);
        }
        Ok(u32::from_le_bytes(random()?) / 2)
    }
}

impl VolumeSink for VolumeFiles {
    fn begin(&self) -> Result<Box<dyn VolumeFile>> {
        if lock(&self.progress).last_number == 0 {
            let number = self.number_before_first()?;
            lock(&self.progress).last_number = number;
        }
        loop {
            let number = {
                let mut progress = lock(&self.progress);
                progress.last_number += 1;
                progress.last_number
            };
            let name = volume_name(&self.archive.file_name(), number);
            let location = self.archive.parent().join(&name)?;
            let output = match self.context.create(&location) {
                // No volume is ever replaced, since an older archive may need it.
                Err(error) if error.kind() == ErrorKind::AlreadyExists => continue,
                outcome => outcome?,
            };
            let folder = self.resuming.as_ref().and_then(|resuming| resuming.manifests.as_ref());
            let path = folder.map(|folder| folder.join(&name).with_extension("manifest"));
            let manifest = path.map(|path| Manifest::expendable(&path, &name));
            return Ok(Box::new(NewVolume { files: self.clone(), location, output, manifest }));
        }
    }
}

/// A volume that has no name yet.
struct NewVolume {
    files: VolumeFiles,
    location: Location,
    output: Output,
    manifest: Option<Manifest>,
}

impl Write for NewVolume {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

impl VolumeFile for NewVolume {
    fn name(&self) -> Vec<u8> {
        bytes_of(&self.location.file_name()).into()
    }

    fn manifest(&self) -> Option<ManifestTarget> {
        self.manifest.as_ref().map(Manifest::target)
    }

    fn commit(self: Box<Self>, info: &BaseInfo, keys: Keys) -> Result<()> {
        let Self { files, location, mut output, manifest } = *self;
        if files.verifies {
            let context = files.context.clone().keys(keys.clone());
            let mut volume = Archive::of(&context, Object::Seekable(output.read_back()?))?;
            if !volume.verify(&mut ())?.is_ok() {
                let why = "does not read back as it was written, and is discarded";
                return Err(location.blame(Error::damaged(why)));
            }
        }
        // The manifest comes first: it is harmless without its volume, and a stop in between would
        // otherwise waste that.
        if let Some(Err(error)) = manifest.map(Manifest::commit) {
            // Without it, a run that resumes only sends this volume's bytes again.
            log::debug!("{error}");
        }
        output.commit().map_err(|error| location.blame(error))?;
        let mut progress = lock(&files.progress);
        progress.file_ids.extend(location.status().map(|status| status.id));
        progress.finished.push((info.clone(), location, keys));
        Ok(())
    }
}
