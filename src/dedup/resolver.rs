//! Deciding, in the archive's order, which parts become references and which are stored.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::sync::Arc;

use super::base::Base;
use super::chunker::Chunker;
use super::reading_cost::{ReaderModel, SourceSet};
use super::scrub;
use super::survey::{Survey, Surveyor};
use super::table::ChunkTable;
use crate::base::memory::Threads;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Catalog;
use crate::format::chunk_list::ChunkListWriter;
use crate::format::extent::Reference;
use crate::format::source::{ArchiveId, Digest, Source};
use crate::format::summary::{BaseInfo, ChunkKey};
use crate::read::Address;
use crate::report::{Notice, Reporter};

/// What the archive being written has stored so far, and what it has drawn on.
pub(crate) struct Resolver {
    pub(crate) surveyor: Arc<Surveyor>,
    chunks: ChunkTable,
    /// Its own segments. They count on from the base's, and get their digests when written.
    segments: Vec<Source>,
    model: ReaderModel,
    bases: BTreeSet<ArchiveId>,
    /// What was wrong with the base before anything drew on it.
    warnings: Vec<Error>,
}

impl Resolver {
    /// With `rescans`, no file passes as unchanged, and all of the base's segments are checked.
    pub(crate) fn new(base: Base, key: ChunkKey, rescans: bool, threads: Threads) -> Result<Self> {
        let damaged = scrub::damaged_segments(&base, rescans, threads)?;
        let warnings = base.take_damage();
        let surveyor =
            Surveyor { chunker: Chunker::new(key), base, damaged, trusts_stamps: !rescans };
        let (chunks, segments, model, bases) = Default::default();
        Ok(Self { surveyor: Arc::new(surveyor), chunks, segments, model, bases, warnings })
    }

    fn first_own(&self) -> u32 {
        self.surveyor.base.0.segments.len() as u32
    }

    fn source(&self, segment: u32) -> Source {
        match segment.checked_sub(self.first_own()) {
            Some(own) => self.segments[own as usize],
            None => self.surveyor.base.0.segments[segment as usize],
        }
    }

    /// Gives the catalog its references and sources, and returns the ranges of the window that
    /// are left to store. The catalog must then be written.
    pub(crate) fn resolve(
        &mut self,
        catalog: &mut Catalog,
        mut survey: Survey,
    ) -> Vec<Range<usize>> {
        let chosen = self.choose_sources(catalog, &mut survey);
        let own = self.first_own() + self.segments.len() as u32;
        let (mut to_store, mut stored, mut read) = (Vec::<Range<usize>>::new(), 0, 0);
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
                        part.digest.inspect(|&digest| self.chunks.insert(digest, address));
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
            self.segments.push(Source {
                base: None,
                number,
                size: stored,
                digest: Digest::default(),
            });
        }
        self.list_sources(catalog);
        to_store
    }

    /// Looks the parts up in the archive itself, and picks the segments that are worth their cost.
    fn choose_sources(&mut self, catalog: &Catalog, survey: &mut Survey) -> SourceSet {
        let mut chosen = SourceSet::default();
        for item in &catalog.items {
            // The batch has kept these within bounds, and their bytes are not at hand to store.
            chosen.admits(&item.extent, self.surveyor.segments());
            self.model.note_content(item.extent.data_len());
        }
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
        let index = |number| self.segments.binary_search_by_key(&number, |it| it.number).ok();
        if let Some(own) = catalog.number.and_then(index) {
            self.segments[own].digest = catalog.digest;
        }
        let index = |number| self.segments.binary_search_by_key(&number, |it| it.number).ok();
        let is_written = |it: &Source| {
            it.base.is_some()
                || index(it.number).is_some_and(|it| self.segments[it].digest != Digest::default())
        };
        match catalog.sources.iter().all(is_written) {
            true => Ok(()),
            false => Err(Error::new(
                ErrorKind::Write,
                "a reference points to a segment that was not written",
            )),
        }
    }

    /// The archives that were drawn on, the oldest first.
    pub(crate) fn bases(&self) -> Vec<BaseInfo> {
        self.surveyor
            .base
            .0
            .chain
            .iter()
            .filter(|it| self.bases.contains(&it.id))
            .cloned()
            .collect()
    }

    /// The payloads of the chunk lists for the archive's own segments.
    pub(crate) fn own_chunk_lists(&self) -> impl Iterator<Item = Vec<u8>> {
        self.chunk_lists(self.chunks.sorted(|_| true))
    }

    /// The same for the segments of the archives that were drawn on, which a manifest needs.
    pub(crate) fn base_chunk_lists(&self) -> impl Iterator<Item = Vec<u8>> {
        let is_wanted = |segment| {
            self.source(segment).base.is_some_and(|id| self.bases.contains(&id))
                && !self.surveyor.damaged.contains(&segment)
        };
        self.chunk_lists(self.surveyor.base.0.chunks.sorted(is_wanted))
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
