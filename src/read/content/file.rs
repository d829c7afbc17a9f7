//! Reading a file at any place, over a cache of decoded segments.

#[cfg(all(feature = "mount", target_os = "linux"))]
mod for_mount;

use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex};

use super::cached::{CachedSegment, Rest};
use super::decode::{Buffers, Decoded, SegmentDecoder};
use super::piece_finder::{PieceSearch, piece_range};
use super::read_ahead::RecentReads;
use super::sources::Sources;
use crate::base::cache::lock;
use crate::base::memory::MIB;
use crate::base::memory::Threads;
use crate::base::read_at::ReadAt;
use crate::base::waiting::WaitingPool;
use crate::context::{Context, SharedCache, serial_number};
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::read::catalog::Selected;
use crate::read::catalog::reader::CatalogReader;
use crate::read::catalog::select::EntryId;
use crate::read::open::OpenArchive;
use crate::read::record::Place;

/// The cache size: enough for a few readers at the largest segments, and dozens at the usual size.
const CACHE: u64 = 128 * MIB;
/// Decoding more segments ahead than this does not make one reader any faster.
const MOST_AHEAD: usize = 8;

/// Gives any number of threads random access to the content of an archive's files.
pub(crate) struct Contents {
    archive: Arc<OpenArchive>,
    sources: Option<Arc<Sources>>,
    /// The run's segment cache. The keys used here are `serial` and the offset of a catalog.
    cache: Arc<SharedCache<(u64, u64)>>,
    serial: u64,
    cache_size: u64,
    #[cfg_attr(not(all(feature = "mount", target_os = "linux")), expect(dead_code))]
    pub(crate) threads: Threads,
    recent: Mutex<RecentReads>,
    /// The threads that decode ahead of a reader.
    ahead: WaitingPool,
    buffers: Buffers,
    idle: Mutex<Vec<(CatalogReader, SegmentDecoder)>>,
}

impl Contents {
    pub(crate) fn new(
        context: &Context,
        archive: Arc<OpenArchive>,
        sources: Option<Arc<Sources>>,
        threads: Threads,
    ) -> Self {
        // With one thread, which is the reader's own, nothing is decoded ahead.
        let most_ahead = if threads.count > 1 { threads.count.min(MOST_AHEAD) } else { 0 };
        Self {
            cache_size: context.grow_segment_cache(if sources.is_some() {
                2 * CACHE
            } else {
                CACHE
            }),
            archive,
            sources,
            cache: Arc::clone(&context.segments),
            serial: serial_number(),
            threads,
            recent: Mutex::default(),
            ahead: WaitingPool::new(most_ahead),
            buffers: Buffers::default(),
            idle: Mutex::default(),
        }
    }

    /// The damage found so far in the archive and its bases, even if no content was lost to it.
    pub(crate) fn overcome_damage(&self) -> Vec<Error> {
        self.archive
            .seekable
            .overcome_damage()
            .chain(self.sources.iter().flat_map(|sources| sources.damage()))
            .collect()
    }

    /// Opens a file without reading anything yet. `entry` must be a file's entry from a listing.
    pub(crate) fn open(self: &Arc<Self>, id: EntryId, entry: Entry) -> FileReader {
        let file =
            OpenFile { contents: Arc::clone(self), id, entry, search: PieceSearch::default() };
        FileReader { file: Arc::new(file), position: 0 }
    }

    /// Runs `work` with an idle reader and decoder, or with new ones if none is idle.
    fn with_decoder<T>(
        &self,
        work: impl FnOnce(&mut CatalogReader, &mut SegmentDecoder) -> T,
    ) -> T {
        let new =
            || (CatalogReader::of(&self.archive.seekable), SegmentDecoder::new(&self.buffers));
        let idle = lock(&self.idle).pop();
        let (mut reader, mut decoder) = idle.unwrap_or_else(new);
        let result = work(&mut reader, &mut decoder);
        lock(&self.idle).push((reader, decoder));
        result
    }

    /// The decoded segment whose catalog is at `offset`, unless that catalog is damaged.
    fn decoded(&self, offset: u64) -> Result<Option<Arc<CachedSegment>>> {
        let decode = |reader: &mut CatalogReader, decoder: &mut SegmentDecoder| {
            let Some(located) = reader.catalog_at(Place::at(offset))? else {
                return Ok((Arc::new(None), 1 << 10));
            };
            let decoded =
                decoder.decode(Selected::all(located, reader, self.sources.clone())?)?.for_cache();
            let memory = decoded.memory();
            Ok::<_, Error>((Arc::new(Some(Arc::new(CachedSegment::new(offset, decoded)))), memory))
        };
        self.cache
            .get(&(self.serial, offset), || self.with_decoder(decode))
            .map(Arc::unwrap_or_clone)
    }

    /// All the files of the catalog at `offset`, unless that is damaged or is a piece.
    pub(crate) fn whole_files(&self, offset: u64) -> Result<Option<Arc<Decoded>>> {
        let decoded = self.decoded(offset)?.map(|cached| Arc::clone(&cached.decoded));
        Ok(decoded.filter(|decoded| decoded.selected.catalog.piece.is_none()))
    }

    /// Notes a read from `segment`, and decodes those after it if the reader seems to go on.
    fn read_ahead(self: &Arc<Self>, segment: &CachedSegment) {
        let (offset, decoded) = (segment.offset, &segment.decoded);
        let streak = lock(&self.recent).streak(offset, || decoded.selected.catalog.packed() as u64);
        if streak == 0 {
            return;
        }
        // What is decoded ahead must not push out what is being read.
        let room = (self.cache_size / decoded.memory().max(1)).saturating_sub(1) as usize / 2;
        let threads = self.ahead.most_threads();
        for distance in (1..=streak.min(threads).min(room))
            .take_while(|_| self.ahead.unfinished_jobs() < 5 * threads)
        {
            let contents = Arc::downgrade(self);
            // An error is ignored here: a reader that needs this segment will meet it again.
            self.ahead.submit(move || {
                if let Some(contents) = contents.upgrade() {
                    _ = contents.decode_ahead(offset, distance);
                }
            });
        }
    }

    /// Decodes and caches the segment that is `distance` catalogs after the catalog at `offset`.
    fn decode_ahead(&self, offset: u64, distance: usize) -> Result<()> {
        let found = self.with_decoder(|reader, _| reader.catalog_after(offset, distance))?;
        let missing = found.filter(|&offset| !self.cache.contains(&(self.serial, offset)));
        if let Some(offset) = missing {
            self.decoded(offset)?;
        }
        Ok(())
    }
}

/// What the clones of a [`FileReader`] share.
struct OpenFile {
    contents: Arc<Contents>,
    id: EntryId,
    entry: Entry,
    search: PieceSearch,
}

impl OpenFile {
    /// Finds the segment that holds byte `place` of the file, and where in the file its item
    /// starts.
    fn segment_at(&self, place: u64) -> Result<Option<(Arc<CachedSegment>, u64)>> {
        let (Self { contents, id, entry, search }, first) = (self, self.id.origin);
        let covering = |offset: u64| {
            let Some(cached) = contents.decoded(offset)? else { return Ok(None) };
            let catalog = &cached.decoded.selected.catalog;
            let range = match catalog.piece {
                Some(_) => piece_range(catalog, &entry.path),
                None => catalog
                    .items
                    .get(id.index)
                    .filter(|_| offset == first)
                    .map(|item| 0..item.extent.len),
            };
            Ok::<_, Error>(
                range.filter(|range| range.contains(&place)).map(|range| (cached, range.start)),
            )
        };
        if !entry.has_pieces {
            return covering(first);
        }
        let files = &*contents.archive.large_files()?;
        if let Some(records) = files.by_map(first, place) {
            contents.archive.seekable.raw.will_read(std::slice::from_ref(&records));
            if let Some(found) = covering(records.start)? {
                return Ok(Some(found));
            }
        }
        let file = (&entry.path[..], entry.size, first);
        let found = contents.with_decoder(|reader, _| search.find(reader, files, file, place))?;
        found.map_or(Ok(None), covering)
    }

    /// Returns the segment that holds byte `place`, and the rest of the span from there. `place`
    /// must be within the file.
    fn span_at(&self, place: u64) -> Result<(Arc<CachedSegment>, Rest)> {
        let damaged = |why: &dyn std::fmt::Display| {
            Error::damaged(format!("damaged at byte {place}: {why}")).at(self.entry.path.clone())
        };
        let (cached, start) =
            self.segment_at(place)?.ok_or_else(|| damaged(&"its catalog is lost"))?;
        if let Some(why) = cached.decoded.failure(self.id.index) {
            return Err(if why.is_damage() { damaged(why) } else { why.error(&self.entry) });
        }
        self.contents.read_ahead(&cached);
        let rest = cached.span_at(self.id.index, place - start);
        Ok((cached, rest))
    }

    /// Reads from byte `place` into `buffer`, stopping at the end of a span.
    fn read_at(&self, buffer: &mut [u8], place: u64) -> Result<usize> {
        let most = self.entry.size.saturating_sub(place).min(buffer.len() as u64);
        if most == 0 {
            return Ok(0);
        }
        let (cached, rest) = self.span_at(place)?;
        let room = &mut buffer[..rest.len().min(most) as usize];
        match rest {
            Rest::Data(at) => {
                room.copy_from_slice(&cached.decoded.data(self.id.index)[at][..room.len()])
            }
            Rest::Zeros(_) => room.fill(0),
        }
        Ok(room.len())
    }
}

/// One file of an archive, readable at any place. See [`crate::Archive::open_file`].
///
/// No byte is delivered before a CRC over it has held. Damage is an error of the kind
/// [`io::ErrorKind::InvalidData`], and the rest of a large file can still be read. Clones share a
/// bounded cache and have their own positions, and [`ReadAt`] needs no position at all.
#[derive(Clone)]
pub struct FileReader {
    file: Arc<OpenFile>,
    position: u64,
}

impl FileReader {
    /// The file's entry. For a hard link, this is the entry of the file that it links to.
    pub fn entry(&self) -> &Entry {
        &self.file.entry
    }
}

impl ReadAt for FileReader {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(self.file.read_at(buffer, offset)?)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.entry.size)
    }
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_at(buffer, self.position).inspect(|&count| self.position += count as u64)
    }
}

impl Seek for FileReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.file.entry.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        let invalid =
            || io::Error::new(io::ErrorKind::InvalidInput, "a seek leaves the file's range");
        self.position = position.ok_or_else(invalid)?;
        Ok(self.position)
    }
}

impl std::fmt::Debug for FileReader {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "FileReader({}, at {})", crate::escape(self.entry().path()), self.position)
    }
}
