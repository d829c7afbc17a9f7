//! An archive that is open and can be read by offset. All who read it in one run share it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::catalog::large_files::LargeFiles;
use super::catalog::reader::{CatalogReader, Located};
use super::description::Description;
use super::record::Place;
use super::record::input::Input;
use super::record::seekable::Seekable;
use super::record::tail::Tail;
use super::record::unlocking::{read_front, unlock};
use crate::base::cache::LazyValue;
use crate::base::read_at::ReadAt;
use crate::context::serial_number;
use crate::crypto::Keys;
use crate::error::{Error, ErrorKind, Result};
use crate::format::header::Header;
use crate::format::record::Kind;
use crate::format::table::{self, Pair};

/// How many bytes to prefetch for a catalog and its segment, if no table gives their length.
const USUAL_SEGMENT: u64 = 2 << 20;

/// A seekable archive under one set of keys. It never changes, and reads each of its tail records
/// at most once.
pub(crate) struct OpenArchive {
    pub(crate) serial: u64,
    pub(crate) seekable: Arc<Seekable>,
    /// `None` if the header is damaged.
    pub(super) header: Option<Header>,
    tail: LazyValue<Option<Arc<Tail>>>,
    description: LazyValue<Description>,
    large_files: LazyValue<Arc<LargeFiles>>,
    /// Each segment's number with the offset of its catalog.
    segment_table: LazyValue<Arc<[Pair]>>,
    /// Each segment's number and place, found by scanning when the table is lost or wrong.
    scanned_segments: LazyValue<Arc<[(u64, Place)]>>,
    /// The true size of each segment that was looked for, or `None` if it is lost. This keeps
    /// references with wrong sizes from making a catalog be read again and again.
    pub(super) segment_sizes: Mutex<HashMap<u64, Option<u32>>>,
}

impl OpenArchive {
    /// Reads the start of `source`. An encrypted archive stays locked.
    pub(super) fn new(source: Arc<dyn ReadAt>) -> Result<Arc<Self>> {
        let mut input = Input::from(&Arc::new(Seekable::new(source)));
        read_front(&mut input).map(|header| Self::of(&input, header))
    }

    /// Returns this archive with its signature checked and its key unlocked, as far as `keys`
    /// allow.
    pub(super) fn with_keys(self: &Arc<Self>, keys: &Keys) -> Result<Arc<Self>> {
        let mut input = Input::from(&self.seekable);
        let header = unlock(&mut input, self.header, keys)?;
        let is_the_same = Arc::ptr_eq(input.protection(), self.seekable.protection());
        Ok(if is_the_same { Arc::clone(self) } else { Self::of(&input, header) })
    }

    /// Wraps a seekable `input` whose start has been read.
    pub(super) fn of(input: &Input, header: Option<Header>) -> Arc<Self> {
        Arc::new(Self {
            serial: serial_number(),
            seekable: Arc::clone(input.seekable().expect("it was made from a seekable")),
            header,
            tail: LazyValue::default(),
            description: LazyValue::default(),
            large_files: LazyValue::default(),
            segment_table: LazyValue::default(),
            scanned_segments: LazyValue::default(),
            segment_sizes: Mutex::default(),
        })
    }

    /// The records from the index on, if the header and the trailer are sound.
    pub(crate) fn tail(&self) -> Result<Option<Arc<Tail>>> {
        let Some(header) = self.header else { return Ok(None) };
        self.tail.get(|| Ok(Tail::find(&self.seekable, header.version())?.map(Arc::new)))
    }

    pub(super) fn description(&self) -> Result<Description> {
        self.description.get(|| {
            self.tail()?.map_or(Ok(Description::default()), |tail| Description::read(&tail))
        })
    }

    pub(super) fn large_files(&self) -> Result<Arc<LargeFiles>> {
        self.large_files.get(|| {
            self.tail()?
                .map_or(Ok(LargeFiles::default()), |tail| LargeFiles::read(&tail))
                .map(Arc::new)
        })
    }

    /// Finds the catalog of a segment, unless it is lost. `reader` is then past that segment.
    pub(super) fn find_segment(
        &self,
        number: u64,
        reader: &mut CatalogReader,
    ) -> Result<Option<Located>> {
        let is_the_one = |located: &Located| number_of(located) == number;
        if let Some([offset, end]) = self.segment_by_table(number)? {
            self.seekable.raw.will_read(std::slice::from_ref(&(offset..end)));
            if let Some(located) = reader.catalog_at(Place::at(offset))?.filter(is_the_one) {
                return Ok(Some(located));
            }
        }
        let places = self.scanned_segments.get(|| scan_for_segments(reader))?;
        let Some(&(_, place)) = places.get(places.partition_point(|&(found, _)| found < number))
        else {
            return Ok(None);
        };
        Ok(reader.catalog_at(place)?.filter(is_the_one))
    }

    /// Has a remote store fetch a segment, and waits until it is on its way.
    pub(super) fn fetch_segment(&self, number: u64) -> Result<()> {
        let Some([offset, end]) = self.segment_by_table(number)? else { return Ok(()) };
        self.seekable.raw.will_read(std::slice::from_ref(&(offset..end)));
        self.seekable.raw.read_at(&mut [0], offset).map(drop).map_err(Error::read)
    }

    /// Reads where the segments are, while the end of a remote file is still in the stores' cache.
    pub(super) fn learn_segments(&self) {
        // Whoever needs a segment meets any error again, and reports it.
        _ = self.segment_by_table(0);
    }

    /// Returns the offset of a segment's catalog, and an estimate of where the segment ends.
    fn segment_by_table(&self, number: u64) -> Result<Option<Pair>> {
        let with_end = |offset: u64, end: Option<u64>| {
            (offset < 1 << 62).then(|| [offset, end.unwrap_or(offset + USUAL_SEGMENT).max(offset)])
        };
        if self.header.is_some_and(|header| header.version() == 1) {
            return Ok(with_end(number, None));
        }
        let rows = self.segment_table.get(|| self.read_segment_table())?;
        let Ok(index) = rows.binary_search_by_key(&number, |row| row[0]) else { return Ok(None) };
        Ok(with_end(rows[index][1], rows.get(index + 1).map(|next| next[1])))
    }

    fn read_segment_table(&self) -> Result<Arc<[Pair]>> {
        let mut rows = Vec::new();
        let read = |tail: Arc<Tail>| {
            tail.read_records(Kind::SEGMENT_TABLE, |payload| Ok(table::decode(payload, &mut rows)?))
        };
        match self.tail()?.map(read) {
            Some(Err(error)) if error.kind() != ErrorKind::Damaged => Err(error),
            // What a damaged table lacks is found by scanning.
            _ => Ok(rows.into()),
        }
    }
}

fn scan_for_segments(reader: &mut CatalogReader) -> Result<Arc<[(u64, Place)]>> {
    let mut places = Vec::new();
    reader.scanner.place = Place::default();
    while let Some(located) = reader.next_catalog(u64::MAX)? {
        places.push((number_of(&located), located.place));
    }
    places.sort_by_key(|&(number, _)| number);
    Ok(places.into())
}

/// The number of a catalog's segment. Format 1 has no numbers, so the catalog's offset is used.
fn number_of(located: &Located) -> u64 {
    located.catalog.number.unwrap_or(located.place.offset)
}
