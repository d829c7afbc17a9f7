//! The step between gathering and compressing, in which known data becomes references.
//!
//! Workers survey in any order. The caller's thread resolves in the archive's, so the bytes do
//! not depend on the threads.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use super::encode::{Gathered, Role, Worker};
use super::manifest::{ManifestWriter, write_hashes};
use super::options::WriteOptions;
use super::records::RecordWriter;
use crate::base::buffer::PooledBuffer;
use crate::dedup::OldVersion;
use crate::dedup::grains::GrainOrder;
use crate::dedup::resolver::{Caution, Resolver};
use crate::dedup::survey::{PieceContext, Survey, Surveyor};
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::format::catalog::Catalog;
use crate::format::header::Header;
use crate::format::inventory::{Audience, Holding, Inventory};
use crate::format::limits;
use crate::format::record::Kind;
use crate::format::source::digest_of;
use crate::format::summary::Summary;
use crate::format::trailer::Ended;
use crate::report::Reporter;

/// A piece looks for its old bytes where the piece this far before it found its own. A nearer one
/// would be a better guide, but no more pieces than this can be compared at once.
const LAG: usize = 8;

/// A catalog's data, and what a worker found out about it.
pub(super) struct Surveyed<S> {
    gathered: Gathered<S>,
    window: PooledBuffer,
    survey: Result<Survey>,
}

/// A catalog with its references, and the ranges of its data that are left to store.
pub(super) struct Resolved<S> {
    gathered: Gathered<S>,
    window: PooledBuffer,
    to_store: Vec<Range<usize>>,
    grains: Option<(GrainOrder, Arc<Surveyor>)>,
}

/// What the caller's thread keeps for an archive with references.
pub(super) struct Deduplication {
    pub(super) resolver: Resolver,
    manifest: Option<ManifestWriter>,
    audience: Audience,
    /// The hash of the catalogs so far.
    catalogs: blake3::Hasher,
    /// A reproducible archive has no inventory, so that its bytes stay as they were.
    has_inventory: bool,
    saw_all_xattrs: bool,
    rests_on_doubt: bool,
    /// Of the large file that is being submitted.
    old: Option<Arc<OldVersion>>,
    /// Pieces are counted through all files: that file's first, and all submitted and resolved.
    first_piece: usize,
    submitted: usize,
    resolved: usize,
    drifts: [i64; LAG],
    /// The file of the last resolved piece goes on. Otherwise its later pieces are never written.
    is_file_open: bool,
}

impl Deduplication {
    pub(super) fn new(
        options: &WriteOptions,
        header: Header,
        summary: &Summary,
        audience: Audience,
    ) -> Result<Self> {
        let (base, threads) = (options.base.clone(), options.reserve_threads());
        let caution = Caution {
            rescans: options.rescans,
            verifies: options.verifies,
            signs: options.signing_key.is_some(),
            is_reproducible: options.is_reproducible(),
        };
        let resumption = options.volumes.as_ref().map(|plan| &plan.resumption);
        let mut resolver = Resolver::new(base, summary.chunk_key, caution, resumption, threads)?;
        if options.manifest.is_some() && !options.is_reproducible() {
            resolver.gather_grains();
        }
        Ok(Self {
            resolver,
            manifest: options
                .manifest
                .as_ref()
                .map(|it| ManifestWriter::new(it, header))
                .transpose()?,
            audience,
            catalogs: blake3::Hasher::new(),
            has_inventory: !options.is_reproducible() || options.is_encrypted(),
            saw_all_xattrs: options.sees_all_xattrs,
            // A pack that signs takes nothing on the word of such a base.
            rests_on_doubt: options.base.rests_on_doubt() && !caution.signs,
            old: None,
            first_piece: 0,
            submitted: 0,
            resolved: 0,
            drifts: [0; LAG],
            is_file_open: false,
        })
    }

    pub(super) fn surveyor(&self) -> &Arc<Surveyor> {
        &self.resolver.surveyor
    }

    /// With the entry of a file that is going to be read.
    pub(super) fn begin_large_file(&mut self, entry: Option<&Entry>) {
        self.old = entry.and_then(|entry| self.surveyor().old_version(entry));
        self.first_piece = self.submitted;
    }

    /// The piece that guides the next one, if any does.
    fn guide(&self) -> Option<usize> {
        self.submitted.checked_sub(LAG).filter(|&it| it >= self.first_piece && self.old.is_some())
    }

    pub(super) fn awaits_guide(&self) -> bool {
        self.guide().is_some_and(|guide| guide >= self.resolved)
    }

    pub(super) fn next_piece(&mut self, place: u64) -> PieceContext {
        let drift = self.guide().map_or(0, |guide| self.drifts[guide % LAG]);
        self.submitted += 1;
        PieceContext { place, drift, old: self.old.clone() }
    }

    /// Nothing for a piece of a file that has ended early.
    pub(super) fn resolve<S>(&mut self, surveyed: Surveyed<S>) -> Result<Option<Resolved<S>>> {
        let Surveyed { mut gathered, window, survey } = surveyed;
        let survey = survey?;
        if let Role::Piece(piece) = &gathered.role {
            self.drifts[self.resolved % LAG] = survey.drift;
            self.resolved += 1;
            if piece.opens.is_none() && !self.is_file_open {
                return Ok(None);
            }
            self.is_file_open = piece.outcome.is_ok() && !piece.ends_file(&gathered.catalog);
        }
        let (to_store, order) = self.resolver.resolve(&mut gathered.catalog, survey);
        let grains = order.map(|order| (order, Arc::clone(self.surveyor())));
        Ok(Some(Resolved { gathered, window, to_store, grains }))
    }

    pub(super) fn note_written(&mut self, catalog: &Catalog, payload: &[u8]) -> Result<()> {
        self.resolver.note_written(catalog)?;
        self.catalogs.update(payload);
        self.manifest.as_mut().map_or(Ok(()), |manifest| manifest.catalog(catalog, payload))
    }

    /// Writes the chunk lists and the inventory, and completes the summary.
    pub(super) fn write_tail(
        &mut self,
        records: &mut RecordWriter<impl Write>,
        summary: &mut Summary,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        self.resolver.report(reporter);
        (summary.id, summary.bases) = (records.id(), self.resolver.bases());
        limits::BASES.check(summary.bases.len() as u64)?;
        // With no list at all, the next pack would decode the whole tree to make the hashes.
        let mut lists = self.resolver.own_chunk_lists();
        let first = lists.next().unwrap_or_default();
        let chunk_lists = write_hashes(records, std::iter::once(first).chain(lists), Vec::new())?;
        if self.has_inventory {
            let archives = vec![self.resolver.own_holding(summary.id, None)];
            let inventory = Inventory { chunk_lists, ..self.inventory(archives) };
            records.other(Kind::INVENTORY, &inventory.encode()).map_err(Error::write)?;
        }
        Ok(())
    }

    /// The inventory of these `archives`, as yet without the digest of its chunk lists.
    fn inventory(&self, archives: Vec<Holding>) -> Inventory {
        Inventory {
            catalogs: digest_of(self.catalogs.finalize()),
            audience: self.audience.clone(),
            archives,
            saw_all_xattrs: self.saw_all_xattrs,
            rests_on_doubt: self.rests_on_doubt,
            ..Inventory::default()
        }
    }

    /// Completes the manifest, if there is one, of an archive that has `ended`.
    pub(super) fn finish_manifest(
        mut self,
        summary: &Summary,
        ended: Ended,
        sealed_secrets: Option<Vec<u8>>,
    ) -> Result<()> {
        let Some(manifest) = self.manifest.take() else { return Ok(()) };
        let mut archives = self.resolver.base_holdings();
        archives.push(self.resolver.own_holding(summary.id, Some(ended)));
        let inventory = self.inventory(archives);
        manifest.finish(summary, &mut self.resolver, inventory, sealed_secrets)
    }
}

impl Worker {
    /// `piece` is for a piece, and nothing for whole entries.
    pub(super) fn survey<S>(
        &mut self,
        gathered: Gathered<S>,
        surveyor: &Surveyor,
        piece: Option<PieceContext>,
    ) -> Surveyed<S> {
        let (window, items) = (self.segment.take_window(), &gathered.catalog.items);
        let survey = match piece {
            Some(context) => surveyor.piece(&items[0], &window, &context, &mut self.scratch),
            None => surveyor.whole_files(items, &window, &mut self.scratch),
        };
        Surveyed { gathered, window, survey }
    }

    /// Moves what is left to store into this worker's window, and gives the catalog back.
    pub(super) fn adopt<S>(
        &mut self,
        Resolved { gathered, mut window, to_store, grains }: Resolved<S>,
    ) -> Gathered<S> {
        let mut end = 0;
        for range in to_store {
            if range.start != end {
                window.copy_within(range.clone(), end);
            }
            end += range.len();
        }
        if let Some((order, surveyor)) = grains {
            order.fulfil(&window[..end], &surveyor.chunker);
        }
        self.segment.set_window(window);
        gathered
    }
}
