//! Finding the segments of one archive by their numbers.

use std::sync::{Arc, Mutex};

use crate::base::cache::lock;
use crate::error::{ErrorKind, Result};
use crate::format::record::Kind;
use crate::format::table::{self, Pair};
use crate::read::catalog::reader::{CatalogReader, Located};
use crate::read::record::Place;
use crate::read::record::seekable::Seekable;
use crate::read::record::tail::Tail;

/// What a source is told to fetch for a catalog and its segment, where no table says.
const USUAL_LENGTH: u64 = 2 << 20;

/// An archive that references point into.
pub(crate) struct Segments {
    pub(super) seekable: Arc<Seekable>,
    /// Unless the header is lost.
    version: Option<u16>,
    /// Of a base, for messages.
    pub(super) name: Option<Arc<str>>,
    /// Each number with the offset of its catalog, from the segment table.
    table: Mutex<Option<Vec<Pair>>>,
    /// The same from all the records, for when the table is lost or misleads.
    scanned: Mutex<Option<Vec<(u64, Place)>>>,
}

/// A catalog of format 1 has no number, and is known by its offset.
fn number_of(located: &Located) -> u64 {
    located.catalog.number.unwrap_or(located.place.offset)
}

impl Segments {
    pub(in crate::read) fn new(
        seekable: Arc<Seekable>,
        version: Option<u16>,
        name: Option<Arc<str>>,
    ) -> Self {
        Self { seekable, version, name, table: Mutex::default(), scanned: Mutex::default() }
    }

    /// The catalog of a segment, unless it is lost. `reader` is then past that segment.
    pub(super) fn locate(
        &self,
        number: u64,
        reader: &mut CatalogReader,
    ) -> Result<Option<Located>> {
        let is_it = |located: &Located| number_of(located) == number;
        if let Some([offset, end]) = self.by_table(number)? {
            self.seekable.raw.will_read(std::slice::from_ref(&(offset..end)));
            if let Some(located) = reader.catalog_at(Place::at(offset))?.filter(is_it) {
                return Ok(Some(located));
            }
        }
        let place = self.by_scanning(number, reader)?;
        Ok(place.map_or(Ok(None), |place| reader.catalog_at(place))?.filter(is_it))
    }

    /// Where the catalog starts, and about where its segment ends.
    fn by_table(&self, number: u64) -> Result<Option<Pair>> {
        let with_end = |offset: u64, end: Option<u64>| {
            (offset < 1 << 62).then(|| [offset, end.unwrap_or(offset + USUAL_LENGTH).max(offset)])
        };
        if self.version == Some(1) {
            return Ok(with_end(number, None));
        }
        let table = &mut *lock(&self.table);
        let rows = match table {
            Some(rows) => rows,
            None => table.insert(self.read_table()?),
        };
        let index = rows.binary_search_by_key(&number, |row| row[0]).ok();
        Ok(index
            .and_then(|index| with_end(rows[index][1], rows.get(index + 1).map(|next| next[1]))))
    }

    fn read_table(&self) -> Result<Vec<Pair>> {
        let mut rows = Vec::new();
        let tail = self.version.map_or(Ok(None), |version| Tail::find(&self.seekable, version))?;
        let read = |mut tail: Tail| {
            tail.read_records(Kind::SEGMENT_TABLE, |it| Ok(table::decode(it, &mut rows)?))
        };
        match tail.map(read) {
            Some(Err(error)) if error.kind() != ErrorKind::Damaged => Err(error),
            // What a damaged table lacks is found by scanning.
            _ => Ok(rows),
        }
    }

    fn by_scanning(&self, number: u64, reader: &mut CatalogReader) -> Result<Option<Place>> {
        let scanned = &mut *lock(&self.scanned);
        if scanned.is_none() {
            let mut places = Vec::new();
            reader.scanner.place = Place::default();
            while let Some(located) = reader.next_catalog(u64::MAX)? {
                places.push((number_of(&located), located.place));
            }
            places.sort_by_key(|&(number, _)| number);
            *scanned = Some(places);
        }
        let places = scanned.as_deref().unwrap_or_default();
        let first = places.get(places.partition_point(|&(it, _)| it < number));
        Ok(first.filter(|(it, _)| *it == number).map(|&(_, place)| place))
    }
}
