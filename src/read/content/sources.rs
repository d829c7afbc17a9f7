//! The segments that references take their bytes from, in this archive and in its bases.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use super::cause::Cause;
use super::stored::Stored;
use crate::base::buffer::BufferPool;
use crate::base::cache::lock;
use crate::codec::block::decompress::Decompressor;
use crate::context::{Context, SharedCache};
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::format::catalog::Catalog;
use crate::format::source::{ArchiveId, Digest, Source};
use crate::read::catalog::reader::CatalogReader;
use crate::read::open::OpenArchive;
use crate::read::record::segment::Payload;
use crate::store::FileKey;

const IS_ANOTHER: &str = "its source is not the segment that it was packed against";

const IS_LOST: &str = "the catalog of its source is lost";

/// The bases of an archive, by their ids.
pub(crate) type Chain = HashMap<ArchiveId, ChainLink>;

/// One base in a [`Chain`].
#[derive(Clone)]
pub(crate) struct ChainLink {
    /// The base's name in messages.
    pub(crate) name: Arc<str>,
    /// `None` if the base is missing or ignored.
    pub(crate) file: Option<Arc<OpenArchive>>,
    pub(crate) file_key: Option<FileKey>,
}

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
    cache: Arc<SharedCache<(u64, u64)>>,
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
            bases,
            cache: Arc::clone(&context.segments),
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

    fn archive_of(&self, source: &Source) -> Result<&OpenArchive, Cause> {
        let Some(id) = source.base else { return Ok(&self.own) };
        let base =
            self.bases.get(&id).ok_or(Cause::from("it draws on a base that the summary lacks"))?;
        base.file.as_deref().ok_or_else(|| Cause::Unread(Arc::clone(&base.name)))
    }

    /// The error for `entry` if `source` is in a base that is not read.
    pub(crate) fn unread_base(&self, source: &Source, entry: &Entry) -> Option<Error> {
        self.archive_of(source)
            .err()
            .filter(|cause| !cause.is_damage())
            .map(|cause| cause.error(entry))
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
        self.archive_of(source).err().unwrap_or_else(|| Cause::Damage(why, self.base_name(source)))
    }

    /// Returns the decoded segment of `source`, through the cache. The outer error ends the
    /// operation. The inner one fails only the files that need this source.
    pub(crate) fn get(&self, source: &Source) -> Result<Result<Arc<Stored>, Cause>> {
        let archive = match self.archive_of(source) {
            Ok(archive) => archive,
            Err(cause) => return Ok(Err(cause)),
        };
        let true_size = lock(&archive.segment_sizes).get(&source.number).copied();
        let cached = match true_size {
            Some(None) => Err(Ok(IS_LOST)),
            Some(Some(size)) if size != source.size => Err(Ok(IS_ANOTHER)),
            _ => self.cache.get(&(archive.serial, source.number), || {
                self.decode(archive, source).map_err(Err)?.map_err(Ok)
            }),
        };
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

    /// Checks whether a source can be read as it was written, without decoding it.
    pub(crate) fn is_sound(&self, source: &Source, payloads: &BufferPool) -> Result<bool> {
        let Ok(archive) = self.archive_of(source) else { return Ok(false) };
        let is_sound = load(archive, source, payloads)?.is_ok_and(|(catalog, payload)| {
            payload.damage().is_none()
                && (catalog.number.is_none() || catalog.digest == source.digest)
        });
        if !is_sound {
            self.note_damage(source, &format!("segment {} is damaged", source.number));
        }
        Ok(is_sound)
    }

    /// Decodes a source segment. Returns the value for the cache, and the memory that it takes.
    fn decode(
        &self,
        archive: &OpenArchive,
        source: &Source,
    ) -> Result<Result<(Arc<CachedSource>, u64), &'static str>> {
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
        let stored = Arc::new(stored.compact());
        let memory = stored.memory();
        Ok(Ok((Arc::new(CachedSource { stored, digest, damage }), memory)))
    }

    /// Notes damage to a base. Damage to the archive itself is reported by whoever reads it.
    fn note_damage(&self, source: &Source, what: &str) {
        lock(&self.damage)
            .extend(self.base_name(source).map(|name| format!("the base {name}: {what}")));
    }

    /// All that has been found wrong with the bases so far.
    pub(crate) fn damage(&self) -> Vec<Error> {
        let mut messages = lock(&self.damage).clone();
        for ChainLink { name, file, .. } in self.bases.values() {
            let overcome = file.iter().flat_map(|file| file.seekable.overcome_damage());
            messages.extend(overcome.map(|damage| format!("the base {name}: {damage}")));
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
