//! Reading a file at any place, over a cache of decoded segments.

#[cfg(all(feature = "mount", target_os = "linux"))]
mod for_mount;

use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, OnceLock};

use super::cached::{Cached, Rest};
use super::decode::{Buffers, Decoder};
use super::piece_finder::{PieceSearch, piece_range};
use super::read_ahead::ReadAhead;
use super::sources::Sources;
use crate::base::cache::{Cache, lock};
use crate::base::read_at::ReadAt;
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::read::catalog::Selected;
use crate::read::catalog::large_files::LargeFiles;
use crate::read::catalog::reader::CatalogReader;
use crate::read::catalog::select::EntryId;
use crate::read::record::Place;
use crate::read::record::seekable::Seekable;
use crate::read::record::tail::Tail;

/// The content of all of an archive's files, for any number of threads.
pub(crate) struct Contents {
    seekable: Arc<Seekable>,
    /// Unless the header is lost.
    version: Option<u16>,
    sources: Option<Arc<Sources>>,
    /// By the offset of their catalog. Nothing where that is damaged.
    segments: Cache<u64, Option<Arc<Cached>>>,
    large_files: OnceLock<LargeFiles>,
    ahead: ReadAhead,
    buffers: Buffers,
    idle: Mutex<Vec<(CatalogReader, Decoder)>>,
}

impl Contents {
    pub(in crate::read) fn new(
        seekable: Arc<Seekable>,
        version: Option<u16>,
        sources: Option<Arc<Sources>>,
        cache_size: u64,
        threads: usize,
    ) -> Self {
        let (large_files, buffers, idle) = Default::default();
        Self {
            seekable,
            version,
            sources,
            segments: Cache::new(cache_size),
            large_files,
            ahead: ReadAhead::new(threads, cache_size),
            buffers,
            idle,
        }
    }

    /// What has been found wrong with the archive and its bases, although it may have cost nothing.
    pub(crate) fn overcome_damage(&self) -> Vec<Error> {
        self.seekable
            .overcome_damage()
            .chain(self.sources.iter().flat_map(|it| it.damage()))
            .collect()
    }

    /// Reads nothing yet. `entry` is a file, as a listing gives it.
    pub(crate) fn open(self: &Arc<Self>, id: EntryId, entry: Entry) -> FileReader {
        let file =
            OpenFile { contents: Arc::clone(self), id, entry, search: PieceSearch::default() };
        FileReader { file: Arc::new(file), position: 0 }
    }

    fn with_tools<T>(&self, work: impl FnOnce(&mut CatalogReader, &mut Decoder) -> T) -> T {
        let new = || (CatalogReader::of(&self.seekable), Decoder::new(&self.buffers));
        let idle = lock(&self.idle).pop();
        let (mut reader, mut decoder) = idle.unwrap_or_else(new);
        let result = work(&mut reader, &mut decoder);
        lock(&self.idle).push((reader, decoder));
        result
    }

    fn decoded(&self, offset: u64) -> Result<Option<Arc<Cached>>> {
        let decode = |reader: &mut CatalogReader, decoder: &mut Decoder| {
            let Some(located) = reader.catalog_at(Place::at(offset))? else {
                return Ok((None, 1 << 10));
            };
            let decoded = decoder
                .decode(Selected::all(located, reader, self.sources.clone())?)?
                .without_payload();
            let memory = decoded.memory();
            Ok((Some(Arc::new(Cached::new(offset, decoded))), memory))
        };
        self.segments.get(&offset, || self.with_tools(decode))
    }

    /// Puts into the cache the segment whose catalog is `distance` after that at `offset`.
    pub(super) fn decode_ahead(&self, offset: u64, distance: usize) -> Result<()> {
        let found = self.with_tools(|reader, _| reader.catalog_after(offset, distance))?;
        let missing = found.filter(|offset| !self.segments.contains(offset));
        missing.map(|offset| self.decoded(offset)).transpose().map(drop)
    }

    fn large_files(&self) -> Result<&LargeFiles> {
        if let Some(files) = self.large_files.get() {
            return Ok(files);
        }
        let mut tail =
            self.version.map_or(Ok(None), |version| Tail::find(&self.seekable, version))?;
        LargeFiles::read(tail.as_mut()).map(|files| self.large_files.get_or_init(|| files))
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
    /// The segment that has `place`, and where in the file its item starts.
    fn segment_at(&self, place: u64) -> Result<Option<(Arc<Cached>, u64)>> {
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
                    .map(|it| 0..it.extent.len),
            };
            Ok::<_, Error>(range.filter(|it| it.contains(&place)).map(|it| (cached, it.start)))
        };
        if !entry.has_pieces {
            return covering(first);
        }
        let files = contents.large_files()?;
        if let Some(records) = files.by_map(first, place) {
            contents.seekable.raw.will_read(std::slice::from_ref(&records));
            if let Some(found) = covering(records.start)? {
                return Ok(Some(found));
            }
        }
        let file = (&entry.path[..], entry.size, first);
        let found = contents.with_tools(|reader, _| search.find(reader, files, file, place))?;
        found.map_or(Ok(None), covering)
    }

    /// The span that has `place`, from there on. The place is within the file.
    fn span_at(&self, place: u64) -> Result<(Arc<Cached>, Rest)> {
        let damaged = |why: &dyn std::fmt::Display| {
            Error::damaged(format!("damaged at byte {place}: {why}")).at(self.entry.path.clone())
        };
        let (cached, start) =
            self.segment_at(place)?.ok_or_else(|| damaged(&"its catalog is lost"))?;
        if let Some(why) = cached.decoded.failure(self.id.index) {
            return Err(if why.is_damage() { damaged(why) } else { why.error(&self.entry) });
        }
        self.contents.ahead.note(&self.contents, &cached);
        let rest = cached.span_at(self.id.index, place - start);
        Ok((cached, rest))
    }

    /// Reads no further than the end of a span.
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
    /// The file's entry. For a hard link, that of the file which it stands for.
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
