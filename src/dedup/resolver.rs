//! Deciding, in the archive's order, which parts become references and which are stored.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::sync::Arc;

use super::base::{Base, Link};
use super::chunker::Chunker;
use super::grains::{GrainCollector, GrainOrder};
use super::reading_cost::{ReaderModel, SourceSet};
use super::resumption::{FinishedVolume, ResumedChunks, Resumption};
use super::survey::{Survey, Surveyor};
use super::table::ChunkTable;
use super::{record_scrub, scrub};
use crate::base::memory::Threads;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Catalog;
use crate::format::chunk_list::ChunkListWriter;
use crate::format::extent::Reference;
use crate::format::grain_list::GrainListWriter;
use crate::format::inventory::Holding;
use crate::format::source::{ArchiveId, Digest, Source};
use crate::format::summary::{BaseInfo, ChunkKey};
use crate::format::trailer::Ended;
use crate::read::Address;
use crate::report::{Notice, Reporter};

/// The reasons that a pack has to believe less of its base than usual.
#[derive(Clone, Copy)]
pub(crate) struct Caution {
    /// No file passes as unchanged, and all of the base is checked.
    pub(crate) rescans: bool,
    /// All the files of a manifest's archives are checked.
    pub(crate) verifies: bool,
    /// Of a base that is not proved, only bytes that were compared are drawn on.
    pub(crate) signs: bool,
    /// The bytes must be those that any release writes, so no grain is used.
    pub(crate) is_reproducible: bool,
}

/// The chunks of one segment, by their offsets.
pub(crate) type Chunks = Vec<(u32, Digest)>;

/// What the archive being written has stored so far, and what it has drawn on.
pub(crate) struct Resolver {
    pub(crate) surveyor: Arc<Surveyor>,
    chunks: ChunkTable,
    /// Its own segments. They count on from the base's, and get their digests when written.
    segments: Vec<Source>,
    /// How many of those came from a stopped run. The others follow in the order of their numbers.
    resumed_segments: usize,
    resumed_chunks: ResumedChunks,
    /// The volumes that are finished. A segment that has moved into one names it as its base.
    volumes: Vec<FinishedVolume>,
    /// If there may be volumes: the chunks of each segment that is not yet written, by its number.
    unwritten_chunks: Option<HashMap<u64, Chunks>>,
    /// The number and the compressed size of each that has been written to the archive itself.
    packed_sizes: Vec<(u64, u32)>,
    /// If a manifest is to have grains.
    grains: Option<GrainCollector>,
    model: ReaderModel,
    bases: BTreeSet<ArchiveId>,
    /// What was wrong with the base before anything drew on it.
    warnings: Vec<Error>,
}

impl Resolver {
    /// An archive that may have volumes has a `resumption`, which may be empty.
    pub(crate) fn new(
        base: Base,
        key: ChunkKey,
        caution: Caution,
        resumption: Option<&Arc<Resumption>>,
        threads: Threads,
    ) -> Result<Self> {
        let Caution { rescans, verifies, signs, is_reproducible } = caution;
        let base = record_scrub::without_damaged_files(&base, rescans || verifies)?;
        let damaged = scrub::damaged_segments(&base, rescans, threads)?;
        let (warnings, trust) = (base.take_damage(), base.loaded.trust);
        let is_believed = trust.is_proved || !signs;
        let trusts_chunks = is_believed && !trust.has_changed_chunk_lists;
        let surveyor = Surveyor {
            chunker: Chunker::new(key),
            damaged,
            trusts_stamps: is_believed && !trust.has_changed_catalogs && !rescans,
            trusts_chunks,
            uses_grains: trusts_chunks && !is_reproducible && !base.loaded.grains.is_empty(),
            confirms: trust.lacks_digests && base.is_small(),
            has_volumes: resumption.is_some(),
            base,
        };
        let mut resolver = Self {
            surveyor: Arc::new(surveyor),
            chunks: ChunkTable::default(),
            segments: Vec::new(),
            resumed_segments: 0,
            resumed_chunks: ResumedChunks::default(),
            volumes: Vec::new(),
            unwritten_chunks: None,
            packed_sizes: Vec::new(),
            grains: None,
            model: ReaderModel::default(),
            bases: BTreeSet::new(),
            warnings,
        };
        if let Some(resumption) = resumption {
            resolver.allow_volumes(resumption);
        }
        Ok(resolver)
    }

    /// Starts to gather grains for [`Self::grain_lists`].
    pub(crate) fn gather_grains(&mut self) {
        self.grains = Some(GrainCollector::default());
    }

    fn first_own(&self) -> u32 {
        self.surveyor.base.loaded.segments.len() as u32
    }

    fn source(&self, segment: u32) -> Source {
        match segment.checked_sub(self.first_own()) {
            Some(own) => self.segments[own as usize],
            None => self.surveyor.base.loaded.segments[segment as usize],
        }
    }

    /// Gives the catalog its references and sources, and returns the ranges of the window that
    /// are left to store, with any grains to make of them. The catalog must then be written.
    pub(crate) fn resolve(
        &mut self,
        catalog: &mut Catalog,
        mut survey: Survey,
    ) -> (Vec<Range<usize>>, Option<GrainOrder>) {
        let chosen = self.choose_sources(catalog, &mut survey);
        let own = self.first_own() + self.segments.len() as u32;
        let (mut to_store, mut stored, mut read) = (Vec::<Range<usize>>::new(), 0, 0);
        let mut new_chunks = Chunks::new();
        for (item, parts) in catalog.items.iter_mut().zip(survey.items) {
            let mut at = 0;
            for part in parts {
                let is_here = |it: &Address| it.segment == own;
                let in_own = || self.chunks.get(&part.digest?).filter(is_here);
                let (len, range) = (part.len, read..read + part.len as usize);
                match part.found.filter(|it| chosen.contains(it.segment)).or_else(in_own) {
                    Some(Address { segment, offset }) => {
                        item.extent.refer(Reference { at, len, source: segment, offset })
                    }
                    None => {
                        let address = Address { segment: own, offset: stored };
                        if let Some(digest) = part.digest {
                            if part.is_chunk {
                                self.chunks.insert(digest, address);
                            }
                            new_chunks.extend(
                                self.unwritten_chunks.is_some().then_some((stored, digest)),
                            );
                        }
                        let joined = to_store.pop_if(|last| last.end == range.start);
                        to_store.push(joined.map_or(range.start, |last| last.start)..range.end);
                        stored += len;
                    }
                }
                (at, read) = (at + len, range.end);
            }
        }
        if stored > 0 {
            let number = catalog.number.unwrap_or_default();
            if let Some(unwritten) = &mut self.unwritten_chunks {
                unwritten.insert(number, new_chunks);
            }
            self.segments.push(Source {
                base: None,
                number,
                size: stored,
                digest: Digest::default(),
            });
        }
        let (old_grains, first_own) = (&self.surveyor.base.loaded.grains, self.first_own());
        let order = self
            .grains
            .as_mut()
            .and_then(|grains| grains.note(catalog, old_grains, first_own, own));
        self.list_sources(catalog);
        (to_store, order)
    }

    /// Looks the parts up in the archive itself, and picks the segments that are worth their cost.
    fn choose_sources(&mut self, catalog: &Catalog, survey: &mut Survey) -> SourceSet {
        let mut chosen = SourceSet::default();
        for item in &catalog.items {
            // The batch has kept these within bounds, and their bytes are not at hand to store.
            chosen.admits(&item.extent, self.surveyor.segments());
            self.model.note_content(item.extent.data_len());
        }
        self.find_resumed_chunks(survey);
        let mut drawn = HashMap::<u32, u64>::new();
        for part in survey.items.iter_mut().flatten() {
            part.found = part.digest.and_then(|digest| self.chunks.get(&digest)).or(part.found);
            part.found.inspect(|it| *drawn.entry(it.segment).or_default() += u64::from(part.len));
        }
        let mut drawn = Vec::from_iter(drawn);
        drawn.sort_unstable_by_key(|&(segment, bytes)| (Reverse(bytes), segment));
        for (segment, bytes) in drawn {
            let size = self.source(segment).size;
            if !chosen.contains(segment)
                && chosen.has_room(1, size)
                && self.model.accepts(segment, size, bytes)
            {
                chosen.add(segment, size);
            }
        }
        chosen
    }

    /// Treats the parts that a stopped run has put into a volume as if this run had.
    fn find_resumed_chunks(&mut self, survey: &mut Survey) {
        if self.resumed_segments == 0 {
            return;
        }
        self.resumed_chunks.prepare(survey.items.iter().flatten().filter_map(|part| part.digest));
        for part in survey.items.iter_mut().flatten().filter(|part| part.found.is_none()) {
            // The sample may drop it from the table, so the part keeps its address too.
            if let Some(digest) = part.digest
                && let Some(address) = self.resumed_chunks.get(&digest)
            {
                let address = Address { segment: self.first_own() + address.segment, ..address };
                self.chunks.insert(digest, address);
                part.found = Some(address);
            }
        }
    }

    /// Makes the references count the catalog's own list of sources.
    fn list_sources(&mut self, catalog: &mut Catalog) {
        let mut indexes = HashMap::new();
        for reference in catalog.items.iter_mut().flat_map(|item| &mut item.extent.references) {
            reference.source = *indexes.entry(reference.source).or_insert_with(|| {
                let source = self.source(reference.source);
                self.model.read(reference.source, source.size);
                self.bases.extend(source.base);
                catalog.sources.push(source);
                catalog.sources.len() as u32 - 1
            });
        }
    }

    /// Takes note of a catalog that goes into the archive. Each of its own sources must have.
    pub(crate) fn note_written(&mut self, catalog: &Catalog) -> Result<()> {
        let own = catalog.number.and_then(|number| self.index_of(number));
        if let Some(own) = own.filter(|&own| self.segments[own].base.is_none()) {
            self.segments[own].digest = catalog.digest;
            self.packed_sizes.push((self.segments[own].number, catalog.packed() as u32));
        }
        let is_written = |it: &Source| {
            it.base.is_some()
                || self
                    .index_of(it.number)
                    .is_some_and(|it| self.segments[it].digest != Digest::default())
        };
        match catalog.sources.iter().all(is_written) {
            true => Ok(()),
            false => Err(Error::new(
                ErrorKind::Write,
                "a reference points to a segment that was not written",
            )),
        }
    }

    /// Where among its own segments the one is that this run has given `number`.
    fn index_of(&self, number: u64) -> Option<usize> {
        let new = &self.segments[self.resumed_segments..];
        let index = new.binary_search_by_key(&number, |segment| segment.number).ok()?;
        Some(self.resumed_segments + index)
    }

    /// The archives that were drawn on, the oldest first.
    pub(crate) fn bases(&self) -> Vec<BaseInfo> {
        let volumes = self.volumes_drawn_on().map(|volume| &volume.info);
        self.drawn_on().map(|link| &link.info).chain(volumes).cloned().collect()
    }

    fn volumes_drawn_on(&self) -> impl Iterator<Item = &FinishedVolume> {
        self.volumes.iter().filter(|volume| self.bases.contains(&volume.info.id))
    }

    fn drawn_on(&self) -> impl Iterator<Item = &Link> {
        self.surveyor.base.usable().iter().filter(|link| self.bases.contains(&link.info.id))
    }

    /// The archive itself, for an inventory. Only its manifest can know how it has `ended`.
    pub(crate) fn own_holding(&self, id: ArchiveId, ended: Option<Ended>) -> Holding {
        let (size, trailer_chain) = ended.map(|ended| (ended.size, ended.chain)).unzip();
        Holding { id, size, trailer_chain, segments: self.packed_sizes.clone() }
    }

    /// The archives that were drawn on, for a manifest's inventory.
    pub(crate) fn base_holdings(&self) -> Vec<Holding> {
        let loaded = &self.surveyor.base.loaded;
        let mut segments = HashMap::<Option<ArchiveId>, Vec<_>>::new();
        for segment in &loaded.segments {
            let row = loaded.packed_size(segment).map(|packed| (segment.number, packed));
            segments.entry(segment.base).or_default().extend(row);
        }
        let holding = |link: &Link| Holding {
            id: link.info.id,
            size: link.size,
            trailer_chain: loaded.trailer_chains.get(&link.info.id).copied(),
            segments: segments.remove(&Some(link.info.id)).unwrap_or_default(),
        };
        let volumes = self.volumes_drawn_on().map(|volume| volume.holding.clone());
        self.drawn_on().map(holding).chain(volumes).collect()
    }

    /// The payloads of the chunk lists for the archive's own segments.
    pub(crate) fn own_chunk_lists(&self) -> impl Iterator<Item = Vec<u8>> {
        self.chunk_lists(self.chunks.sorted(|segment| self.source(segment).base.is_none()))
    }

    /// The same for the segments of the archives that were drawn on, which a manifest needs.
    pub(crate) fn base_chunk_lists(&self) -> impl Iterator<Item = Vec<u8>> {
        let is_wanted = |segment| {
            self.source(segment).base.is_some_and(|id| self.bases.contains(&id))
                && self.surveyor.trusts_chunks
                && !self.surveyor.damaged.contains(&segment)
        };
        let is_in_volume =
            |segment| self.source(segment).base.is_some_and(|id| self.bases.contains(&id));
        self.chunk_lists(self.surveyor.base.loaded.chunks.sorted(is_wanted))
            .chain(self.chunk_lists(self.chunks.sorted(is_in_volume)))
    }

    /// The payloads of a manifest's grain lists, once every segment has been written.
    pub(crate) fn grain_lists(&mut self) -> Vec<Vec<u8>> {
        let old_grains = &self.surveyor.base.loaded.grains;
        let by_segment = self.grains.take().map(|grains| grains.finish(old_grains));
        let (mut payloads, mut list) = (Vec::new(), GrainListWriter::default());
        for (segment, grains) in by_segment.into_iter().flatten() {
            let source = self.source(segment);
            let is_listed = match source.base {
                Some(id) => self.surveyor.trusts_chunks && self.bases.contains(&id),
                // The later pieces of a file that was abandoned are never written.
                None => source.digest != Digest::default(),
            };
            if is_listed {
                list.push(&source, &grains);
            }
            if list.is_full() {
                payloads.extend(std::mem::take(&mut list).finish());
            }
        }
        payloads.extend(list.finish());
        payloads
    }

    fn chunk_lists<'a>(
        &'a self,
        chunks: Vec<(&'a Address, &'a Digest)>,
    ) -> impl Iterator<Item = Vec<u8>> {
        let mut done = 0;
        std::iter::from_fn(move || {
            let mut list = ChunkListWriter::default();
            for group in chunks[done..].chunk_by(|a, b| a.0.segment == b.0.segment) {
                list.push(
                    &self.source(group[0].0.segment),
                    group.iter().map(|(at, digest)| (at.offset, **digest)),
                );
                done += group.len();
                if list.is_full() {
                    break;
                }
            }
            list.finish()
        })
    }

    pub(crate) fn report(&mut self, reporter: &mut Reporter<'_>) {
        self.surveyor.base.notices().for_each(|notice| reporter.notice(notice));
        for warning in self.warnings.drain(..) {
            reporter.notice(Notice::note(
                warning.adding("the new archive draws only on what can still be read"),
            ));
        }
        for damage in self.surveyor.base.take_damage() {
            reporter.damage(
                damage.adding(
                    "the new archive may draw on the damaged part: pack again with a rescan",
                ),
            );
        }
    }
}

/// Keeping track of segments that are written to volumes.
impl Resolver {
    /// Prepares for segments to move into volumes. Call it before anything is resolved.
    fn allow_volumes(&mut self, resumption: &Arc<Resumption>) {
        self.unwritten_chunks = Some(HashMap::new());
        (self.segments, self.volumes) = (resumption.segments.clone(), resumption.volumes.clone());
        self.resumed_segments = self.segments.len();
        self.resumed_chunks = ResumedChunks::new(Arc::clone(resumption));
    }

    /// All the chunks of the segment of `catalog`, which is about to be written.
    pub(crate) fn take_chunks(&mut self, catalog: &Catalog) -> Chunks {
        let unwritten = self.unwritten_chunks.as_mut().zip(catalog.number);
        unwritten.and_then(|(unwritten, number)| unwritten.remove(&number)).unwrap_or_default()
    }

    /// For a volume: takes on the segment of `catalog`, which another resolver has made.
    pub(crate) fn receive(&mut self, catalog: &Catalog, chunks: Chunks) {
        let segment = self.first_own() + self.segments.len() as u32;
        for (offset, digest) in chunks {
            self.chunks.insert(digest, Address { segment, offset });
        }
        let (number, size) = (catalog.number.unwrap_or_default(), catalog.stored_len() as u32);
        self.segments.push(Source { base: None, number, size, digest: catalog.digest });
    }

    /// Notes that the segment of `catalog` is in the `volume`, and makes the catalog refer to it.
    pub(crate) fn move_segment(&mut self, catalog: &mut Catalog, volume: ArchiveId) {
        let index = catalog.number.and_then(|number| self.index_of(number));
        let segment = &mut self.segments[index.expect("a segment that is written was resolved")];
        (segment.base, segment.digest) = (Some(volume), std::mem::take(&mut catalog.digest));
        self.bases.insert(volume);
        let is_itself = |source: &Source| source.base.is_none() && source.number == segment.number;
        let source = catalog.sources.iter().position(is_itself).unwrap_or(catalog.sources.len());

        if source == catalog.sources.len() {
            catalog.sources.push(*segment);
        }
        let mut offset = 0;
        for item in &mut catalog.items {
            let mut references = item.extent.references.clone();
            for range in item.extent.stored_ranges() {
                let (at, len) = (range.start as u32, range.len() as u32);
                references.push(Reference { at, len, source: source as u32, offset });
                offset += len;
            }
            references.sort_unstable_by_key(|reference| reference.at);
            (item.extent.references, item.extent.packed, item.entry.packed) = (references, 0, 0);
        }
    }

    /// Points the sources of `catalog` at the volumes that they have moved to since it was resolved.
    pub(crate) fn follow_moves(&self, catalog: &mut Catalog) {
        for source in catalog.sources.iter_mut().filter(|source| source.base.is_none()) {
            let now = self.index_of(source.number).map(|index| self.segments[index]);
            *source = now.filter(|now| now.base.is_some()).unwrap_or(*source);
        }
    }

    pub(crate) fn add_volume(&mut self, volume: FinishedVolume) {
        self.volumes.push(volume);
    }
}
