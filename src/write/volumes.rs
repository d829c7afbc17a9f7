//! What a writer needs to put its segments into volumes (SPEC.md, "Volumes").

use std::io::Write;
use std::sync::Arc;

use super::manifest::ManifestTarget;
use crate::crypto::Keys;
use crate::dedup::resumption::Resumption;
use crate::error::Result;
use crate::format::summary::BaseInfo;

/// The smallest size that a volume can be held to.
pub(crate) const LEAST_VOLUME_SIZE: u64 = 256 << 10;

/// How an archive is to be spread over files.
#[derive(Clone)]
pub(crate) struct VolumePlan {
    /// No file may be larger.
    pub(crate) size: u64,
    /// The archive's own file takes segments until it would be larger than this, so a small archive
    /// has no volumes. The rest of its room is for its listing.
    pub(crate) own_share: u64,
    pub(crate) sink: Arc<dyn VolumeSink>,
    pub(crate) resumption: Arc<Resumption>,
}

impl std::fmt::Debug for VolumePlan {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("VolumePlan").field("size", &self.size).finish_non_exhaustive()
    }
}

/// Where the volumes of one archive go.
pub(crate) trait VolumeSink: Send + Sync {
    /// Starts the file of the next volume.
    fn begin(&self) -> Result<Box<dyn VolumeFile>>;
}

/// The file of a volume that is being written. Dropping it leaves nothing behind.
pub(crate) trait VolumeFile: Write + Send + Sync {
    fn name(&self) -> Vec<u8>;

    /// Where its manifest goes, if a later run may resume from it.
    fn manifest(&self) -> Option<ManifestTarget>;

    /// Gives it its name. `keys` can read it back.
    fn commit(self: Box<Self>, info: &BaseInfo, keys: Keys) -> Result<()>;
}
