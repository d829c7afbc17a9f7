//! The volumes that a stopped run has finished, so that the next one need not send their bytes again.
//!
//! They may hold far more chunks than fit in memory. But a run meets them in much the order in which
//! they were written. So a sample of the hashes tells which volume is next, and only the last few
//! are loaded whole.

use std::collections::VecDeque;
use std::sync::Arc;

use super::base::Base;
use super::record_scrub;
use super::table::ChunkTable;
use crate::context::Context;
use crate::error::Result;
use crate::format::inventory::Holding;
use crate::format::source::{Digest, Source};
use crate::format::summary::{BaseInfo, ChunkKey};
use crate::read::Address;
use crate::store::{Location, ObjectInfo};

/// How many volumes have all their chunks in memory at once.
const MOST_LOADED: usize = 3;

/// A volume that is whole and has its name.
#[derive(Clone)]
pub(crate) struct FinishedVolume {
    pub(crate) info: BaseInfo,
    pub(crate) holding: Holding,
}

/// The finished volumes of stopped runs.
#[derive(Default)]
pub(crate) struct Resumption {
    context: Context,
    pub(crate) chunk_key: Option<ChunkKey>,
    pub(super) volumes: Vec<FinishedVolume>,
    /// For each volume: its manifest, and the index of its first segment.
    manifests: Vec<(Location, u32)>,
    /// The segments of all the volumes.
    pub(super) segments: Vec<Source>,
    sample: ChunkTable,
}

impl Resumption {
    /// Takes only volumes whose chunks were hashed with `chunk_key`, if that is given.
    pub(crate) fn new(context: &Context, chunk_key: Option<ChunkKey>) -> Self {
        Self { context: context.clone(), chunk_key, ..Self::default() }
    }

    /// Adds the `volume` that was loaded from `manifest`, and says whether it can be used. It must
    /// be `file` in `folder`, as it was written.
    pub(crate) fn add(
        &mut self,
        volume: &Base,
        manifest: Location,
        folder: &Location,
        file: ObjectInfo,
    ) -> Result<bool> {
        let volume = volume.present_among(folder, &[file])?;
        let volume = record_scrub::without_damaged_files(&volume, false)?;
        let loaded = &volume.loaded;
        let fits =
            loaded.trust.is_proved && self.chunk_key.is_none_or(|key| key == loaded.chunk_key);
        let ([link], true) = (volume.usable(), fits) else { return Ok(false) };
        let first = self.segments.len() as u32;
        for (address, digest) in loaded.chunks.sorted(|_| true) {
            self.sample.insert(*digest, Address { segment: first + address.segment, ..*address });
        }
        let packed = |segment: &Source| Some((segment.number, loaded.packed_size(segment)?));
        let segments = loaded.segments.iter().filter_map(packed).collect();
        let trailer_chain = loaded.trailer_chains.get(&link.info.id).copied();
        let holding = Holding { id: link.info.id, size: link.size, trailer_chain, segments };
        self.volumes.push(FinishedVolume { info: link.info.clone(), holding });
        self.manifests.push((manifest, first));
        self.segments.extend(&loaded.segments);
        self.chunk_key = Some(loaded.chunk_key);
        Ok(true)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.volumes.is_empty()
    }

    pub(crate) fn has_volume(&self, name: &[u8]) -> bool {
        self.volumes.iter().any(|volume| volume.info.name == name)
    }
}

impl std::fmt::Debug for Resumption {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_list().entries(self.volumes.iter().map(|volume| &volume.info)).finish()
    }
}

/// Looks chunks up in a [`Resumption`], for one archive.
#[derive(Default)]
pub(super) struct ResumedChunks {
    resumption: Arc<Resumption>,
    /// Volumes by their indexes, the one that was loaded last first. `None` if loading failed.
    loaded: VecDeque<(usize, Option<Base>)>,
}

impl ResumedChunks {
    pub(super) fn new(resumption: Arc<Resumption>) -> Self {
        Self { resumption, loaded: VecDeque::new() }
    }

    /// Loads the volumes that these `digests` point to, unless the sample has every chunk anyway.
    pub(super) fn prepare(&mut self, digests: impl Iterator<Item = Digest>) {
        let Resumption { context, manifests, sample, .. } = &*self.resumption;
        if sample.is_complete() {
            return;
        }
        // Scattered hits must not make each catalog load many volumes.
        let is_loaded = |index| self.loaded.iter().any(|(loaded, _)| *loaded == index);
        let volume_of =
            |at: Address| manifests.partition_point(|&(_, first)| first <= at.segment) - 1;
        let hits = Vec::from_iter(digests.filter_map(|digest| sample.get(&digest)).map(volume_of));
        let runs = hits.chunk_by(PartialEq::eq).filter(|run| !is_loaded(run[0]));
        let Some(index) = runs.max_by_key(|run| run.len()).map(|run| run[0]) else { return };
        // Without its manifest, some of the volume's bytes are only sent again.
        let manifest = context.open(&manifests[index].0, &mut ());
        let volume = manifest.and_then(|manifest| Base::open(manifest, &mut ())).ok();
        let id = self.resumption.volumes[index].info.id;
        self.loaded.push_front((index, volume.filter(|volume| volume.id() == id)));
        self.loaded.truncate(MOST_LOADED);
    }

    /// Where a chunk is. The address counts the segments of the resumption.
    pub(super) fn get(&self, digest: &Digest) -> Option<Address> {
        let in_volume = |(index, volume): &(usize, Option<Base>)| {
            let address = volume.as_ref()?.loaded.chunks.get(digest)?;
            Some(Address {
                segment: self.resumption.manifests[*index].1 + address.segment,
                ..address
            })
        };
        self.resumption.sample.get(digest).or_else(|| self.loaded.iter().find_map(in_volume))
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::destination::Resuming;
    use crate::{Archive, Entry, Output, Pack};

    /// Packs `content` in volumes of 1 MiB, and returns how much that has written.
    fn pack(content: &[u8], archive: &Path, earlier: Resumption) -> u64 {
        let resuming = Resuming::new(earlier, archive.parent().map(Into::into), 0);
        let pack = Pack::new().stream(Entry::file("dump"), content).resumable(resuming, 1 << 20);
        assert!(pack.save(Output::create(archive).unwrap(), &mut ()).unwrap().is_ok());
        assert!(Archive::open(archive).unwrap().verify(&mut ()).unwrap().is_ok());
        let stem = archive.file_stem().unwrap().to_str().unwrap();
        let files = Context::new().list(&Location::local(archive.parent().unwrap())).unwrap();
        let is_its = |name: &str| name.starts_with(stem) && name.ends_with(".hfa");
        files.iter().filter(|file| is_its(file.name.to_str().unwrap())).map(|file| file.size).sum()
    }

    /// The volumes of the archive `first` in `folder`, with a sample of at most 150 chunks.
    fn sampled_volumes(folder: &Path) -> Resumption {
        let mut resumption = Resumption { sample: ChunkTable::holding(150), ..Default::default() };
        let folder = Location::local(folder);
        for file in Context::new().list(&folder).unwrap() {
            let name = file.name.to_str().unwrap();
            if name.starts_with("first.0") && name.ends_with(".hfa") {
                let manifest = folder.join(name.replace("hfa", "manifest").as_ref()).unwrap();
                let volume = Base::open(Archive::open_at(&manifest).unwrap(), &mut ()).unwrap();
                assert!(resumption.add(&volume, manifest, &folder, file).unwrap());
            }
        }
        assert!(resumption.volumes.len() > MOST_LOADED && !resumption.sample.is_complete());
        resumption
    }

    #[test]
    fn a_sample_leads_to_the_other_chunks_and_lost_manifests_cost_only_bytes() {
        let (scratch, mut content) = (tempfile::tempdir().unwrap(), vec![0; 6 << 20]);
        let folder = scratch.path();
        fastrand::Rng::with_seed(1).fill(&mut content);
        let whole = pack(&content, &folder.join("first.hfa"), Resumption::default());

        content.rotate_left(2_500_000);
        let resumed = pack(&content, &folder.join("second.hfa"), sampled_volumes(folder));
        assert!(resumed < whole / 6, "{resumed} of {whole}");

        let resumption = sampled_volumes(folder);
        for (manifest, _) in &resumption.manifests {
            Context::new().remove(manifest).unwrap();
        }
        let by_sample_alone = pack(&content, &folder.join("third.hfa"), resumption);
        assert!(by_sample_alone > whole / 2, "{by_sample_alone} of {whole}");
    }
}
