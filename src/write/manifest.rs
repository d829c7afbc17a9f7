//! Writing a manifest beside an archive: the same catalogs, and no segments (SPEC.md, "Manifests").

use std::io::{self, Write};
use std::sync::Arc;

use super::records::RecordWriter;
use crate::dedup::resolver::Resolver;
use crate::error::{Error, Result};
use crate::format::catalog::Catalog;
use crate::format::header::{Features, Header};
use crate::format::inventory::Inventory;
use crate::format::record::Kind;
use crate::format::source::{Digest, digest_of};
use crate::format::summary::Summary;

/// Where a manifest's bytes go.
pub(crate) trait ManifestSink: Send + Sync {
    fn begin(&self) -> io::Result<()>;
    fn write(&self, bytes: &[u8]) -> io::Result<()>;
    fn complete(&self);
    fn path(&self) -> &[u8];
}

/// A manifest that is to be written.
#[derive(Clone)]
pub(crate) struct ManifestTarget {
    pub(crate) sink: Arc<dyn ManifestSink>,
    pub(crate) archive_name: Vec<u8>,
}

impl std::fmt::Debug for ManifestTarget {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        crate::escape(self.sink.path()).to_string().fmt(out)
    }
}

impl Write for ManifestTarget {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.sink.write(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A manifest on its way.
pub(super) struct ManifestWriter {
    target: ManifestTarget,
    records: RecordWriter<ManifestTarget>,
}

impl ManifestWriter {
    /// `header` is the archive's.
    pub(super) fn new(target: &ManifestTarget, header: Header) -> Result<Self> {
        let features = Features { has_references: true, is_encrypted: false, is_manifest: true };
        let header = Header { parity: 0, features: Some(features), ..header };
        target.sink.begin().map_err(|cause| Error::write(cause).at(target.sink.path()))?;
        Ok(Self {
            target: target.clone(),
            records: RecordWriter::new(target.clone(), header, None, None)?,
        })
    }

    pub(super) fn catalog(&mut self, catalog: &Catalog, payload: &[u8]) -> Result<()> {
        let written = self.records.catalog(catalog, payload, None);
        written.map_err(|cause| Error::write(cause).at(self.target.sink.path()))
    }

    /// `summary` is the archive's, with its id.
    pub(super) fn finish(
        self,
        summary: &Summary,
        resolver: &mut Resolver,
        inventory: Inventory,
        sealed_secrets: Option<Vec<u8>>,
    ) -> Result<()> {
        let Self { target, mut records } = self;
        let write = || {
            records.write_index().map_err(Error::write)?;
            let grain_lists = resolver.grain_lists();
            let lists = resolver.base_chunk_lists().chain(resolver.own_chunk_lists());
            let chunk_lists = write_hashes(&mut records, lists, grain_lists)?;
            let inventory = Inventory { chunk_lists, ..inventory };
            records.other(Kind::INVENTORY, &inventory.encode()).map_err(Error::write)?;
            if let Some(payload) = sealed_secrets {
                records.other(Kind::BASE_SECRETS, &payload).map_err(Error::write)?;
            }
            records.finish(Some(Summary { name: target.archive_name.clone(), ..summary.clone() }))
        };
        write().map(|_| target.sink.complete()).map_err(|error| error.at(target.sink.path()))
    }
}

/// Writes the hashes of an archive or a manifest, and returns their digest for its inventory.
pub(super) fn write_hashes(
    records: &mut RecordWriter<impl Write>,
    chunk_lists: impl Iterator<Item = Vec<u8>>,
    grain_lists: Vec<Vec<u8>>,
) -> Result<Digest> {
    let mut hasher = blake3::Hasher::new();
    let chunk_lists = chunk_lists.map(|payload| (Kind::CHUNK_LIST, payload));
    let grain_lists = grain_lists.into_iter().map(|payload| (Kind::GRAIN_LIST, payload));
    for (kind, payload) in chunk_lists.chain(grain_lists) {
        hasher.update(&payload);
        records.other(kind, &payload).map_err(Error::write)?;
    }
    Ok(digest_of(hasher.finalize()))
}
