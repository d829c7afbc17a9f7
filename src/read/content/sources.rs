//! The segments that references take their bytes from, in this archive and in its bases.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use super::losses::Cause;
use super::segments::Segments;
use super::stored::Stored;
use crate::base::buffer::Spares;
use crate::base::cache::{Cache, lock};
use crate::codec::block::decompress::Decompressor;
use crate::error::{Error, Result};
use crate::format::catalog::Catalog;
use crate::format::source::{ArchiveId, Digest, Source};
use crate::read::catalog::reader::CatalogReader;
use crate::read::record::segment::Payload;

const IS_ANOTHER: &str = "its source is not the segment that it was packed against";

/// A segment, whatever a reference claims of it.
type Key = (Option<ArchiveId>, u64);

/// What a segment decodes to, with its digest if it is of a base.
type Decoded = (Arc<Stored>, Digest);

/// Each base, or only its name if it is not to be read.
pub(crate) type Chain = HashMap<ArchiveId, Result<Arc<Segments>, Arc<str>>>;

/// Decodes source segments for any number of threads, and keeps the latest ones.
pub(crate) struct Sources {
    own: Segments,
    bases: Chain,
    /// A base's segment must have its digest even if it is damaged, as a signature demands.
    demands_digests: bool,
    cache: Cache<Key, Decoded>,
    /// The true sizes, so that no number of false claims makes a catalog be read again.
    sizes: Mutex<HashMap<Key, Option<u32>>>,
    /// What was found wrong with the bases.
    damage: Mutex<BTreeSet<String>>,
    decompressors: Mutex<Vec<Decompressor>>,
    payloads: Spares,
    windows: Spares,
}

impl Sources {
    pub(in crate::read) fn new(
        own: Segments,
        bases: Chain,
        demands_digests: bool,
        cache_size: u64,
    ) -> Self {
        let (sizes, damage, decompressors, payloads, windows) = Default::default();
        let cache = Cache::new(cache_size);
        Self { own, bases, demands_digests, cache, sizes, damage, decompressors, payloads, windows }
    }

    fn archive_of(&self, source: &Source) -> Result<&Segments, Cause> {
        let Some(id) = source.base else { return Ok(&self.own) };
        let base =
            self.bases.get(&id).ok_or(Cause::from("it draws on a base that the summary lacks"))?;
        base.as_deref().map_err(|name| Cause::Unread(Arc::clone(name)))
    }

    /// Says that a source's bytes are lost, and in which archive.
    pub(super) fn cause(&self, source: &Source, why: &'static str) -> Cause {
        self.archive_of(source).map_or_else(|cause| cause, |it| Cause::Damage(why, it.name.clone()))
    }

    /// The outer error is one of reading. The inner costs only the files that need this source.
    pub(crate) fn get(&self, source: &Source) -> Result<Result<Arc<Stored>, Cause>> {
        let (archive, key) = match self.archive_of(source) {
            Ok(archive) => (archive, (source.base, source.number)),
            Err(cause) => return Ok(Err(cause)),
        };
        let size = lock(&self.sizes).get(&key).copied();
        let loaded = match size {
            Some(None) => Err(Ok("the catalog of its source is lost")),
            Some(Some(size)) if size != source.size => Err(Ok(IS_ANOTHER)),
            _ => self.cache.get(&key, || self.decode(archive, source).map_err(Err)?.map_err(Ok)),
        };
        let why = match loaded {
            Ok((_, digest))
                if source.base.is_some() && digest != source.digest && self.demands_digests =>
            {
                IS_ANOTHER
            }
            Ok((stored, digest))
                if source.base.is_some() && digest != source.digest && stored.is_sound =>
            {
                IS_ANOTHER
            }
            Ok((stored, _)) => return Ok(Ok(stored)),
            Err(why) => why?,
        };
        self.note_damage(archive, format_args!("segment {} is lost", source.number));
        Ok(Err(self.cause(source, why)))
    }

    /// Whether a source can be read as it was written, without decoding it.
    pub(crate) fn is_sound(&self, source: &Source, payloads: &Spares) -> Result<bool> {
        let Ok(archive) = self.archive_of(source) else { return Ok(false) };
        let is_sound = match self.load(archive, source, payloads)? {
            Ok((catalog, payload)) => {
                payload.damage().is_none()
                    && (catalog.number.is_none() || catalog.digest == source.digest)
            }
            Err(_) => false,
        };
        if !is_sound {
            self.note_damage(archive, format_args!("segment {} is damaged", source.number));
        }
        Ok(is_sound)
    }

    fn load(
        &self,
        archive: &Segments,
        source: &Source,
        payloads: &Spares,
    ) -> Result<Result<(Catalog, Payload), &'static str>> {
        let mut reader = CatalogReader::of(&archive.seekable);
        let located = archive.locate(source.number, &mut reader)?;
        let size = located.as_ref().map(|it| it.catalog.stored_len() as u32);
        lock(&self.sizes).insert((source.base, source.number), size);
        let Some(located) = located else { return Ok(Err("the catalog of its source is lost")) };
        let Some(place) = located.segment.filter(|_| size == Some(source.size)) else {
            return Ok(Err(IS_ANOTHER));
        };
        Ok(Ok((located.catalog, reader.scanner.segment(place, payloads)?.load(payloads)?)))
    }

    /// What the cache is to keep, and its weight.
    fn decode(
        &self,
        archive: &Segments,
        source: &Source,
    ) -> Result<Result<(Decoded, u64), &'static str>> {
        let (catalog, mut payload) = match self.load(archive, source, &self.payloads)? {
            Ok(loaded) => loaded,
            Err(why) => return Ok(Err(why)),
        };
        let digest_of = |payload: &Payload| catalog.digest_of(&payload.bytes[..catalog.packed()]);
        let (mut digest, due) = (
            digest_of(&payload),
            if source.base.is_some() { source.digest } else { catalog.digest },
        );
        // The digest refutes a correction that the CRC alone allowed.
        if digest != due && payload.toggle_correction() {
            digest = digest_of(&payload);
        }
        if let Some((position, fault)) = payload.damage() {
            self.note_damage(archive, format_args!("offset {position}: a segment {fault}"));
        }
        let mut decompressor = lock(&self.decompressors).pop().unwrap_or_default();
        let stored = Stored::decode(
            &mut decompressor,
            &catalog,
            catalog.items.len(),
            Some(&payload),
            &self.windows,
        )?;
        lock(&self.decompressors).push(decompressor);
        let stored = Arc::new(stored.compact());
        let weight = stored.memory();
        Ok(Ok(((stored, digest), weight)))
    }

    /// Damage to the archive itself is reported by whoever reads it.
    fn note_damage(&self, archive: &Segments, what: std::fmt::Arguments<'_>) {
        lock(&self.damage)
            .extend(archive.name.as_ref().map(|name| format!("the base {name}: {what}")));
    }

    /// All that has been found wrong with the bases so far.
    pub(crate) fn damage(&self) -> Vec<Error> {
        let mut messages = lock(&self.damage).clone();
        for base in self.bases.values().flatten() {
            let name = base.name.as_deref().unwrap_or_default();
            messages
                .extend(base.seekable.overcome_damage().map(|it| format!("the base {name}: {it}")));
        }
        messages.into_iter().map(Error::damaged).collect()
    }
}
