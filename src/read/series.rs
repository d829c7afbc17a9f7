//! Verifying many archives that draw on one another, so that each segment is read once.
//!
//! An archive is checked after its bases. Most of its files then consist of the same bytes of the
//! same segments as a file that has already passed its CRC, and are not put together again.

use std::collections::{HashMap, HashSet};

use super::archive::Archive;
use super::archive::LazyIndex;
use super::catalog::Selected;
use super::content::decode::Decoded;
use super::verify::{Share, Shortcuts};
use crate::context::SharedCache;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::{Catalog, Item};
use crate::format::extent::Extent;
use crate::format::source::{ArchiveId, Digest, Source, digest_of};
use crate::report::{Notice, Reporter};
use crate::store::Location;

/// What the archives that were verified so far have shown.
pub(crate) struct Series {
    share: Share,
    index: LazyIndex,
    /// For each file, the size and the digest of each segment that is not known to be damaged.
    segments: HashMap<Location, HashMap<u64, (u32, Digest)>>,
    /// The [`SeriesPass::recipe`] of each extent that has passed its CRC.
    proved: HashSet<Digest>,
    /// The files that could not be verified, and the locked ones with damage beyond their parity.
    damaged: HashSet<Location>,
}

impl Series {
    pub(crate) fn new(share: Share) -> Self {
        Self {
            share,
            index: SharedCache::unbounded(),
            segments: HashMap::new(),
            proved: HashSet::new(),
            damaged: HashSet::new(),
        }
    }

    /// Finds the files of the bases of `archive`, and leaves out those that are missing. All the
    /// archives of a series must look for their bases in the same folders.
    pub(crate) fn bases_of(&self, archive: &mut Archive) -> Result<Vec<(ArchiveId, Location)>> {
        archive.search.index = Some(self.index.clone());
        if archive.search.reads_none {
            return Ok(Vec::new());
        }
        let bases = archive.needed_bases()?.unwrap_or_default();
        let found = bases.iter().zip(archive.find_bases(&bases)?);
        Ok(found
            .filter_map(|(base, found)| Some((base.id, found.ok()?.archive.location?)))
            .collect())
    }

    /// Notes that the file at `location` could not be verified.
    pub(crate) fn distrust(&mut self, location: &Location) {
        self.damaged.insert(location.clone());
    }

    /// Verifies `archive`, whose `bases` are those from [`Self::bases_of`].
    pub(crate) fn verify(
        &mut self,
        archive: &mut Archive,
        location: &Location,
        bases: &[(ArchiveId, Location)],
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        if archive.is_locked() {
            for (_, base) in bases.iter().filter(|(_, base)| self.damaged.contains(base)) {
                let message =
                    format!("its base {base} is damaged, and only the key tells what that costs");
                reporter.loss(Error::damaged(message));
            }
            let walk = archive.walk_locked(self.share, reporter)?;
            if walk.has_lasting_damage {
                self.damaged.insert(location.clone());
                reporter.report.has_losses = true;
            }
            return archive.check_locked_bases(&walk.bases.unwrap_or_default(), reporter);
        }
        match archive.sources() {
            Ok(None) => {}
            Ok(Some(sources)) => sources.cache_own_segments(),
            // Later archives may need only what this one holds itself.
            Err(error) if error.kind() == ErrorKind::MissingBase => {
                reporter.notice(Notice::failed(error));
                archive.search.reads_none = true;
                return self.verify(archive, location, &[], reporter);
            }
            Err(error) => return Err(error),
        }
        let segments_of =
            |(id, base): &(ArchiveId, Location)| Some((*id, self.segments.get(base)?));
        let mut pass = SeriesPass {
            id: archive.id()?.unwrap_or_default(),
            share: self.share,
            ignores_bases: archive.search.reads_none,
            bases: bases.iter().filter_map(segments_of).collect(),
            own: HashMap::new(),
            proved: &mut self.proved,
            rank: 0,
        };
        archive.find_losses_with(&mut pass, reporter)?;
        let own = pass.own;
        self.segments.insert(location.clone(), own);
        Ok(())
    }
}

/// The pass over one unlocked archive of a [`Series`].
struct SeriesPass<'a> {
    id: ArchiveId,
    share: Share,
    ignores_bases: bool,
    bases: HashMap<ArchiveId, &'a HashMap<u64, (u32, Digest)>>,
    own: HashMap<u64, (u32, Digest)>,
    proved: &'a mut HashSet<Digest>,
    /// How many segments have been met.
    rank: u64,
}

impl SeriesPass<'_> {
    /// For each source of `catalog`, its digest, if that is the segment which is there and no
    /// damage to it is known.
    fn digests(&self, catalog: &Catalog) -> Vec<Option<Digest>> {
        let digest_of = |source: &Source| {
            let segments =
                source.base.map_or(Some(&self.own), |id| self.bases.get(&id).copied())?;
            let &(size, digest) = segments.get(&source.number)?;
            (size == source.size && (source.base.is_none() || digest == source.digest))
                .then_some(digest)
        };
        catalog.sources.iter().map(digest_of).collect()
    }

    /// Hashes all that decides whether `extent` passes its CRC. Its own bytes start at `own.1` in
    /// the segment with the digest `own.0`. Returns `None` if the digest of a source is not known.
    fn recipe(
        extent: &Extent,
        mut own: (Digest, u32),
        digests: &[Option<Digest>],
    ) -> Option<Digest> {
        let (mut runs, mut at) = (Vec::<(Digest, u32, u32)>::new(), 0);
        let mut add = |digest: Digest, offset: u32, len: u32| match runs.last_mut() {
            Some(last) if (last.0, last.1 + last.2) == (digest, offset) => last.2 += len,
            _ => runs.extend((len > 0).then_some((digest, offset, len))),
        };
        for reference in &extent.references {
            add(own.0, own.1, reference.at - at);
            own.1 += reference.at - at;
            add(digests[reference.source as usize]?, reference.offset, reference.len);
            at = reference.at + reference.len;
        }
        add(own.0, own.1, extent.data_len() as u32 - at);

        let mut hasher = blake3::Hasher::new();
        let totals = [extent.len, extent.crc.into(), extent.holes.len() as u64];
        let holes = extent.holes.iter().flat_map(|hole| [hole.start, hole.end]);
        for number in totals.into_iter().chain(holes) {
            hasher.update(&number.to_le_bytes());
        }
        for (digest, offset, len) in runs {
            hasher.update(&digest).update(&offset.to_le_bytes()).update(&len.to_le_bytes());
        }
        Some(digest_of(hasher.finalize()))
    }
}

/// A file that need not be read is made empty, which leaves its entry and its pieces in their order.
impl Shortcuts for SeriesPass<'_> {
    fn may_skip(&self) -> bool {
        true
    }

    fn prepare(&mut self, selected: &mut Selected) {
        let catalog = &mut selected.catalog;
        let has_segment = catalog.packed() > 0;
        let is_in_share = has_segment && self.share.has(self.id, self.rank);
        self.rank += u64::from(has_segment);
        if let Some(number) = catalog.number.filter(|_| selected.segment.is_some()) {
            self.own.insert(number, (catalog.stored_len() as u32, catalog.digest));
        }
        let digests = self.digests(catalog);
        let Catalog { items, sources, .. } = catalog;
        let has_no_doubt = |item: &Item| {
            item.extent.references.iter().map(|reference| reference.source as usize).all(|index| {
                digests[index].is_some() || (self.ignores_bases && sources[index].base.is_some())
            })
        };
        let is_partial = self.share.count > 1;
        if is_partial
            && !is_in_share
            && selected.segment.is_some()
            && items.iter().all(has_no_doubt)
        {
            selected.segment = None;
            items.iter_mut().for_each(|item| item.extent = Extent::default());
        }
        for item in items.iter_mut().filter(|item| item.extent.stored_len() == 0) {
            let is_proved = || {
                let recipe = Self::recipe(&item.extent, Default::default(), &digests);
                recipe.is_some_and(|recipe| self.proved.contains(&recipe))
            };
            if if is_partial { has_no_doubt(item) } else { is_proved() } {
                item.extent = Extent::default();
            }
        }
    }

    fn learn(&mut self, decoded: &Decoded) {
        let (catalog, mut offset) = (&decoded.selected.catalog, 0);
        let Some(number) = catalog.number else { return };
        let is_lost = |(index, _)| decoded.own_bytes(index).is_none();
        if decoded.is_damaged() || decoded.selected.wanted_items().any(is_lost) {
            self.own.remove(&number);
            return;
        }
        let digests = self.digests(catalog);
        for (index, Item { extent, .. }) in catalog.items.iter().enumerate() {
            let is_read = extent.len > 0 && decoded.selected.wanted.binary_search(&index).is_ok();
            if is_read && decoded.failure(index).is_none() {
                self.proved.extend(Self::recipe(extent, (catalog.digest, offset), &digests));
            }
            offset += extent.stored_len() as u32;
        }
    }
}
