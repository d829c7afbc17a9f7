//! The segments that references take their bytes from, in this archive and in its bases.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::cause::Cause;
use super::chain::{Chain, ChainLink};
use super::source_prefetch::{MOST_AHEAD, SourcePrefetch};
use super::stored::Stored;
use crate::base::buffer::{BufferPool, HUGE_PAGE};
use crate::base::cache::lock;
use crate::codec::block::decompress::Decompressor;
use crate::context::Context;
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::format::catalog::Catalog;
use crate::format::source::{Digest, Source};
use crate::read::catalog::reader::CatalogReader;
use crate::read::open::OpenArchive;
use crate::read::record::segment::Payload;
use crate::store::FileKey;

const IS_ANOTHER: &str = "its source is not the segment that it was packed against";

const IS_UNLISTED: &str = "it draws on a base that the summary lacks";

const IS_LOST: &str = "the catalog of its source is lost";

/// A source segment as the run's cache keeps it.
struct CachedSource {
    stored: Arc<Stored>,
    digest: Digest,
    /// What is wrong with the segment. It is kept so that each archive that draws on it reports it.
    damage: Option<String>,
}

/// Decodes the source segments of one archive for any number of threads.
pub(crate) struct Sources {
    own: Arc<OpenArchive>,
    bases: Chain,
    context: Context,
    /// `None` unless a base is remote.
    prefetch: Option<SourcePrefetch>,
    /// Whether the archive's segments go into the cache as they are decoded in their own right.
    caches_own_segments: AtomicBool,
    /// What was found wrong with the bases.
    damage: Mutex<BTreeSet<String>>,
    decompressors: Mutex<Vec<Decompressor>>,
    payloads: BufferPool,
    windows: BufferPool,
}

impl Sources {
    pub(crate) fn new(context: &Context, own: Arc<OpenArchive>, bases: Chain) -> Self {
        Self {
            own,
            prefetch: bases.values().any(ChainLink::is_remote).then(SourcePrefetch::new),
            bases,
            context: context.clone(),
            caches_own_segments: AtomicBool::new(false),
            damage: Mutex::default(),
            decompressors: Mutex::default(),
            payloads: BufferPool::default(),
            windows: BufferPool::default(),
        }
    }

    /// The files of the bases that are open.
    pub(crate) fn base_files(&self) -> impl Iterator<Item = FileKey> {
        self.bases.values().filter_map(|base| base.file_key.clone())
    }

    /// Unlocks every base now, so that a missing key shows before anything is written.
    pub(crate) fn unlock_all(&self) -> Result<()> {
        let mut bases = Vec::from_iter(self.bases.values());
        bases.sort_by_key(|base| &base.name);
        bases.into_iter().try_for_each(|base| base.open(&self.context).map(drop))
    }

    /// Why `source` is in no archive that is read, if it is not.
    fn unread(&self, source: &Source) -> Option<Cause> {
        match self.bases.get(&source.base?) {
            Some(base) => base.file.is_none().then(|| Cause::Unread(Arc::clone(&base.name))),
            None => Some(IS_UNLISTED.into()),
        }
    }

    fn archive_of(&self, source: &Source) -> Result<Result<&OpenArchive, Cause>> {
        let Some(id) = source.base else { return Ok(Ok(&self.own)) };
        let Some(base) = self.bases.get(&id) else { return Ok(Err(IS_UNLISTED.into())) };
        let file = base.open(&self.context)?;
        Ok(file.map(Arc::as_ref).ok_or_else(|| Cause::Unread(Arc::clone(&base.name))))
    }

    pub(crate) fn has_remote_bases(&self) -> bool {
        self.prefetch.is_some()
    }

    /// Starts to fetch the first of the `wanted` sources that are in remote bases. Returns whether
    /// there was room for all.
    pub(crate) fn will_need<'a>(&self, mut wanted: impl Iterator<Item = &'a Source>) -> bool {
        let Some(prefetch) = &self.prefetch else { return false };
        for source in wanted.by_ref().take(2 * MOST_AHEAD) {
            let base = source.base.and_then(|id| self.bases.get(&id));
            let Some(base) = base.filter(|base| base.is_remote()) else { continue };
            let is_cached = |file: &Arc<OpenArchive>| {
                self.context.segments.contains(&(file.serial, source.number))
            };
            if base.latest().is_none_or(is_cached) {
                continue;
            }
            let (base, context, number) = (base.clone(), self.context.clone(), source.number);
            let fetch = move || {
                // The reader who needs this segment meets any error again, and reports it.
                if let Ok(Some(file)) = base.open(&context) {
                    _ = file.fetch_segment(number);
                }
            };
            if !prefetch.ask(source, fetch) {
                return false;
            }
        }
        wanted.next().is_none()
    }

    /// The error for `entry` if `source` is in a base that is not read.
    pub(crate) fn unread_base(&self, source: &Source, entry: &Entry) -> Option<Error> {
        self.unread(source).filter(|cause| !cause.is_damage()).map(|cause| cause.error(entry))
    }

    pub(crate) fn has_unread_bases(&self) -> bool {
        self.bases.values().any(|base| base.file.is_none())
    }

    /// The name of the base that has `source`, if a base has it.
    fn base_name(&self, source: &Source) -> Option<Arc<str>> {
        self.bases.get(&source.base?).map(|base| Arc::clone(&base.name))
    }

    /// Makes the [`Cause`] for lost bytes of `source`, naming the base that they are in, if any.
    pub(super) fn cause(&self, source: &Source, why: &'static str) -> Cause {
        self.unread(source).unwrap_or_else(|| Cause::Damage(why, self.base_name(source)))
    }

    /// Whether the cache would be wasted on a segment of a base that is read for the first time, by
    /// a catalog that takes this many of its bytes.
    ///
    /// A long chain has many small segments that one catalog uses up. Fresh memory for each costs
    /// more than decoding it. If one is needed again after all, it is decoded once more, and kept.
    fn is_used_up(&self, source: &Source, taken: u64) -> bool {
        source.base.is_some()
            && (source.size as usize) < HUGE_PAGE
            && taken >= source.size.into()
            && !self.caches_own_segments.load(Relaxed)
    }

    /// Returns the decoded segment of `source`, through the cache. The outer error ends the
    /// operation. The inner one fails only the files that need this source.
    pub(crate) fn get(&self, source: &Source) -> Result<Result<Arc<Stored>, Cause>> {
        self.take(source, 0)
    }

    /// As [`Self::get`], for a catalog that has `taken` this many of the segment's bytes.
    pub(super) fn take(&self, source: &Source, taken: u64) -> Result<Result<Arc<Stored>, Cause>> {
        let archive = match self.archive_of(source)? {
            Ok(archive) => archive,
            Err(cause) => return Ok(Err(cause)),
        };
        let true_size = lock(&archive.segment_sizes).get(&source.number).copied();
        let decode = || self.decode(archive, source).map_err(Err)?.map_err(Ok);
        let cached = match true_size {
            Some(None) => Err(Ok(IS_LOST)),
            Some(Some(size)) if size != source.size => Err(Ok(IS_ANOTHER)),
            None if self.is_used_up(source, taken) => decode().map(Arc::new),
            _ => self.context.segments.get(&(archive.serial, source.number), || {
                let CachedSource { stored, digest, damage } = decode()?;
                let stored = Arc::into_inner(stored).expect("it is not shared yet").compact();
                let memory = stored.memory();
                Ok((Arc::new(CachedSource { stored: Arc::new(stored), digest, damage }), memory))
            }),
        };
        if let Some(prefetch) = &self.prefetch {
            prefetch.used(source);
        }
        let why = match cached {
            Err(why) => why?,
            Ok(cached) => {
                if let Some(damage) = &cached.damage {
                    self.note_damage(source, damage);
                }
                // Damage changes a digest too, so for a damaged segment the files' CRCs decide.
                // Under a key or a signature, the digest must always match.
                let is_strict =
                    cached.stored.is_sound || self.own.seekable.protection().authenticates();
                if source.base.is_none() || cached.digest == source.digest || !is_strict {
                    return Ok(Ok(Arc::clone(&cached.stored)));
                }
                IS_ANOTHER
            }
        };
        self.note_damage(source, &format!("segment {} is lost", source.number));
        Ok(Err(self.cause(source, why)))
    }

    /// Keeps the archive's segments for the archives that draw on it and are read next.
    pub(crate) fn cache_own_segments(&self) {
        self.caches_own_segments.store(true, Relaxed);
    }

    /// Offers the cache a segment of the archive itself, all of which is decoded in `stored`.
    pub(super) fn offer(&self, catalog: &Catalog, payload: &Payload, stored: &Stored) {
        let is_wanted = self.caches_own_segments.load(Relaxed) && stored.is_sound;
        let Some(number) = catalog.number.filter(|_| is_wanted) else { return };
        let make = || {
            let stored = Arc::new(stored.copy_if_whole().ok_or(())?);
            let (memory, digest) = (stored.memory(), catalog.digest_of(payload.blocks()));
            Ok::<_, ()>((Arc::new(CachedSource { stored, digest, damage: None }), memory))
        };
        // A segment that is not whole is read again by whoever needs it.
        if self.context.segments.get(&(self.own.serial, number), make).is_ok() {
            lock(&self.own.segment_sizes).insert(number, Some(catalog.stored_len() as u32));
        }
    }

    /// Checks whether a source can be read as it was written, without decoding it.
    pub(crate) fn is_sound(&self, source: &Source, payloads: &BufferPool) -> Result<bool> {
        let Ok(archive) = self.archive_of(source)? else { return Ok(false) };
        let is_sound = load(archive, source, payloads)?.is_ok_and(|(catalog, payload)| {
            // A CRC can be mended, and a reader goes by the digest of the bytes themselves.
            payload.damage().is_none()
                && catalog.digest_of(&payload.bytes[..catalog.packed()]) == source.digest
        });
        if !is_sound {
            self.note_damage(source, &format!("segment {} is damaged", source.number));
        }
        Ok(is_sound)
    }

    /// Decodes a source segment into a pooled buffer.
    fn decode(
        &self,
        archive: &OpenArchive,
        source: &Source,
    ) -> Result<Result<CachedSource, &'static str>> {
        let (catalog, mut payload) = match load(archive, source, &self.payloads)? {
            Ok(loaded) => loaded,
            Err(why) => return Ok(Err(why)),
        };
        let digest_of = |payload: &Payload| catalog.digest_of(payload.blocks());
        let mut digest = digest_of(&payload);
        let expected = if source.base.is_some() { source.digest } else { catalog.digest };
        // A wrong digest shows that a bit corrected by the CRC was the wrong one, so undo that.
        if digest != expected && payload.toggle_correction() {
            digest = digest_of(&payload);
        }
        let damage = payload
            .damage()
            .map(|(position, fault)| format!("offset {position}: a segment {fault}"));
        let mut decompressor = lock(&self.decompressors).pop().unwrap_or_default();
        let stored = Stored::decode(
            &mut decompressor,
            &catalog,
            catalog.items.len(),
            Some(&payload),
            &self.windows,
        )?;
        lock(&self.decompressors).push(decompressor);
        Ok(Ok(CachedSource { stored: Arc::new(stored), digest, damage }))
    }

    /// Notes damage to a base. Damage to the archive itself is reported by whoever reads it.
    fn note_damage(&self, source: &Source, what: &str) {
        lock(&self.damage)
            .extend(self.base_name(source).map(|name| format!("the base {name}: {what}")));
    }

    /// All that has been found wrong with the bases so far.
    pub(crate) fn damage(&self) -> Vec<Error> {
        let mut messages = lock(&self.damage).clone();
        for base in self.bases.values() {
            let overcome =
                base.latest().into_iter().flat_map(|file| file.seekable.overcome_damage());
            messages.extend(overcome.map(|damage| format!("the base {}: {damage}", base.name)));
        }
        messages.into_iter().map(Error::damaged).collect()
    }
}

/// Reads a source's catalog and its segment. The inner error says why they cannot be used.
fn load(
    archive: &OpenArchive,
    source: &Source,
    payloads: &BufferPool,
) -> Result<Result<(Catalog, Payload), &'static str>> {
    let mut reader = CatalogReader::of(&archive.seekable);
    let located = archive.find_segment(source.number, &mut reader)?;
    let size = located.as_ref().map(|located| located.catalog.stored_len() as u32);
    lock(&archive.segment_sizes).insert(source.number, size);
    let Some(located) = located else { return Ok(Err(IS_LOST)) };
    let Some(place) = located.segment.filter(|_| size == Some(source.size)) else {
        return Ok(Err(IS_ANOTHER));
    };
    Ok(Ok((located.catalog, reader.scanner.segment(place, payloads)?.load(payloads)?)))
}
