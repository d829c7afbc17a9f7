//! Moving segments into volumes as they come from the workers.
//!
//! A volume is an archive of its own, whose files are the bytes that its segments hold. The archive
//! keeps the catalogs, and refers to the volume as to any base. So no reader needs to know of volumes.

use std::io::Write;

use super::Pipeline;
use crate::crypto::Keys;
use crate::dedup::resolver::{Chunks, Resolver};
use crate::dedup::resumption::FinishedVolume;
use crate::entry::Entry;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::{Catalog, Item};
use crate::format::extent::Extent;
use crate::format::header::Hints;
use crate::format::inventory::Holding;
use crate::format::summary::BaseInfo;
use crate::format::trailer::Ended;
use crate::report::Reporter;
use crate::write::batch::Source;
use crate::write::encode::{Encoded, Role};
use crate::write::segment::Blocks;
use crate::write::volumes::{VolumeFile, VolumePlan};

/// The volumes of the archive that is being written.
pub(super) struct Volumes {
    plan: VolumePlan,
    /// How full the archive's own file is, until a segment has not fitted.
    own_file: Option<Fill>,
    open: Option<OpenVolume>,
    /// The sizes of the finished volumes together, and of the data that they hold.
    pub(super) written: u64,
    pub(super) new_size: u64,
}

/// A volume that takes segments.
struct OpenVolume {
    pipeline: Box<Pipeline<Box<dyn VolumeFile>>>,
    info: BaseInfo,
    keys: Keys,
    fill: Fill,
    /// The number and the compressed size of each segment.
    segments: Vec<(u64, u32)>,
}

/// An upper bound on the size that a file will have once it is finished.
#[derive(Clone, Copy)]
struct Fill {
    /// All that parity will protect.
    bytes: u64,
    parity_percent: f64,
}

impl Fill {
    /// For a file whose header and key take `front` bytes.
    fn new(front: u64, parity_percent: f64) -> Self {
        /// The key is repeated a few times, and the tail has a label, a signature and small records.
        const FRONTS: u64 = 4;
        const TAIL: u64 = 8 << 10;
        Self { bytes: FRONTS * front + TAIL, parity_percent }
    }

    /// The same with a segment more, unless the file could then be larger than `size`.
    fn with(self, catalog: &Catalog, chunks: &Chunks, size: u64) -> Option<Self> {
        /// Two frames with their tags and hashes, and a row in the index and in each table.
        const PER_SEGMENT: usize = 512;
        /// A file's row in a volume's catalog, or a chunk's in a list.
        const PER_ROW: usize = 20;
        let rows = catalog.items.len() + chunks.len();
        let bytes = self.bytes + (catalog.packed() + PER_SEGMENT + PER_ROW * rows) as u64;
        // A run of parity has a few records at the least, and its records have CRCs.
        let least = (bytes / 8).min(512 << 10) + bytes / 100;
        let share = (bytes as f64 * self.parity_percent / 100.0 * 1.1) as u64;
        let parity = if self.parity_percent > 0.0 { share + least } else { 0 };
        (bytes + parity <= size).then_some(Self { bytes, ..self })
    }
}

impl Volumes {
    pub(super) fn new(plan: VolumePlan, front: u64, parity_percent: f64) -> Self {
        let own_file = Some(Fill::new(front, parity_percent));
        Self { plan, own_file, open: None, written: 0, new_size: 0 }
    }

    /// Fails if a file has turned out larger than it may be.
    pub(super) fn check_size(&self, size: u64) -> Result<()> {
        if size <= self.plan.size {
            return Ok(());
        }
        let why = format!(
            "needs a file of {size} bytes, which is more than the volume size: the list of its \
             entries cannot be split"
        );
        Err(Error::new(ErrorKind::LimitExceeded, why))
    }
}

impl<W: Write, S: Source> Pipeline<W, S> {
    /// Moves the segment of `encoded` into a volume, unless it may stay in the archive's own file.
    pub(super) fn move_to_volume(&mut self, encoded: &mut Encoded<S>) -> Result<()> {
        let Some(mut volumes) = self.volumes.take() else { return Ok(()) };
        let Encoded { catalog, payload, blocks, stored_crcs, role } = encoded;
        let chunks = self.resolver().take_chunks(catalog);
        if blocks.is_some() {
            let own_share = volumes.plan.own_share;
            volumes.own_file =
                volumes.own_file.and_then(|fill| fill.with(catalog, &chunks, own_share));
        }
        if volumes.own_file.is_none() {
            if let Some(blocks) = blocks.take() {
                let stored = stored_catalog(catalog, stored_crcs);
                let volume = self.write_to_volume(&mut volumes, &stored, blocks, chunks)?;
                self.resolver().move_segment(catalog, volume.id);
            }
            self.resolver().follow_moves(catalog);
            if matches!(role, Role::Batch { .. }) {
                *payload = self.pool.own_state().catalogs.encode(catalog);
            }
        }
        self.volumes = Some(volumes);
        Ok(())
    }

    /// Finishes the last volume, which must come before the end of the archive.
    pub(super) fn finish_volumes(&mut self) -> Result<()> {
        let Some(mut volumes) = self.volumes.take() else { return Ok(()) };
        self.finish_volume(&mut volumes)?;
        self.volumes = Some(volumes);
        Ok(())
    }

    fn write_to_volume(
        &mut self,
        volumes: &mut Volumes,
        catalog: &Catalog,
        blocks: Blocks,
        chunks: Chunks,
    ) -> Result<BaseInfo> {
        let size = volumes.plan.size;
        let fill_of = |volume: &OpenVolume| volume.fill.with(catalog, &chunks, size);
        if volumes.open.as_ref().and_then(fill_of).is_none() {
            self.finish_volume(volumes)?;
        }
        let volume = match &mut volumes.open {
            Some(volume) => volume,
            empty => empty.insert(self.begin_volume(&volumes.plan)?),
        };
        // A segment that may be too large for any volume gets one of its own, which is then measured.
        volume.fill = fill_of(volume).unwrap_or(Fill { bytes: size, ..volume.fill });
        volume.segments.push((catalog.number.unwrap_or_default(), catalog.packed() as u32));
        volume.pipeline.resolver().receive(catalog, chunks);
        volume.pipeline.copy(catalog, Some(blocks), &mut Reporter::new(&mut ()))?;
        Ok(volume.info.clone())
    }

    fn begin_volume(&mut self, plan: &VolumePlan) -> Result<OpenVolume> {
        let file = plan.sink.begin()?;
        let chunk_key = self.summary.as_ref().map(|summary| summary.chunk_key);
        let (options, keys) =
            self.options.for_volume(chunk_key, file.manifest()).with_own_keys()?;
        let name = file.name();
        let mut pipeline = Box::new(Pipeline::new(file, &options, Hints::default())?);
        pipeline.records.keep_up_with(self.workers);
        if let (Some(secrets), Some(of_volume)) = (&mut self.secrets, &pipeline.secrets) {
            secrets.learn_from(of_volume);
        }
        let fill = Fill::new(pipeline.records.position, options.parity_percent);
        let info = BaseInfo { id: pipeline.records.id(), name };
        Ok(OpenVolume { pipeline, info, keys, fill, segments: Vec::new() })
    }

    fn finish_volume(&mut self, volumes: &mut Volumes) -> Result<()> {
        let Some(OpenVolume { pipeline, info, keys, segments, .. }) = volumes.open.take() else {
            return Ok(());
        };
        let mut nobody = ();
        let mut reporter = Reporter::new(&mut nobody);
        let (file, Ended { size, chain }) = pipeline.end(&mut reporter)?;
        volumes.check_size(size)?;
        file.commit(&info, keys)?;
        volumes.written += size;
        volumes.new_size += reporter.report.new_size.unwrap_or(0);
        let holding =
            Holding { id: info.id, size: Some(size), trailer_chain: Some(chain), segments };
        self.resolver().add_volume(FinishedVolume { info, holding });
        Ok(())
    }

    fn resolver(&mut self) -> &mut Resolver {
        &mut self.deduplication.as_mut().expect("volumes imply deduplication").resolver
    }
}

/// The catalog that a volume has for the segment of `catalog`: a file for each item's own bytes,
/// named by the segment and its place in that.
fn stored_catalog(catalog: &Catalog, crcs: &[u32]) -> Catalog {
    let number = catalog.number.unwrap_or_default();
    let stored = catalog.items.iter().zip(crcs).filter(|(item, _)| item.extent.packed > 0);
    let items = stored.enumerate().map(|(index, (item, &crc))| {
        let (len, packed) = (item.extent.stored_len() as u64, item.extent.packed);
        let mut entry = Entry::file(format!("{number:08}-{index:05}")).with_mode(0o600);
        (entry.size, entry.packed, entry.crc32) = (len, packed as u64, crc);
        Item { entry, extent: Extent { len, packed, crc, ..Extent::default() } }
    });
    let Catalog { is_solid, number, digest, .. } = *catalog;
    Catalog { items: items.collect(), is_solid, number, digest, ..Catalog::default() }
}
