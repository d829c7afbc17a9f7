//! What is in one folder, from as few catalogs as the index allows.

use std::sync::Arc;

use crate::base::memory::Threads;
use crate::base::pool::WorkerPool;
use crate::error::Result;
use crate::format::catalog::Item;
use crate::format::index::Row;
use crate::format::limits;
use crate::name;
use crate::read::archive::Archive;
use crate::read::catalog::by_index::USUAL_CATALOG;
use crate::read::catalog::reader::{CatalogReader, Located};
use crate::read::catalog::select::{EntryId, Standing};
use crate::read::record::Place;
use crate::read::record::seekable::Seekable;

/// Lists single folders through the index, in an archive in which no entry replaces another.
pub(crate) struct Outline {
    seekable: Arc<Seekable>,
    rows: Arc<[Row]>,
    threads: usize,
}

const INDEX_BITS: u32 = limits::ENTRIES.most.ilog2();

impl EntryId {
    /// Packs the id into one number that sorts the same way. 63 bits suffice for 128 TiB of
    /// archive.
    pub(crate) fn number(self) -> u64 {
        self.origin << INDEX_BITS | self.index as u64
    }

    pub(crate) fn from_number(number: u64) -> Self {
        Self { origin: number >> INDEX_BITS, index: (number % limits::ENTRIES.most) as usize }
    }
}

/// An entry or a path that is needed to list a folder.
pub(crate) enum Near {
    /// The folder's own entry, or one directly in it.
    Entry(EntryId, Box<Item>),
    /// The path of an entry further down, which shows that a subfolder exists.
    Beneath(Vec<u8>),
}

/// Where a path is, seen from a folder.
#[derive(Clone, Copy, PartialEq)]
enum Relation<'a> {
    Outside,
    /// The folder itself, or directly in it.
    Near,
    /// Beneath the subfolder of this name.
    Beneath(&'a [u8]),
}

impl Archive {
    /// Returns the archive's outline, or `None` if it has no sound index or an entry replaces
    /// another.
    pub(crate) fn outline(&self, threads: usize) -> Result<Option<Outline>> {
        let (Some(seekable), Some(tail)) = (self.seekable().cloned(), self.tail()?) else {
            return Ok(None);
        };
        let rows = tail.index()?.filter(|rows| !rows.iter().any(|row| row.replaces));
        Ok(rows.map(|rows| Outline { seekable, rows, threads }))
    }
}

impl Outline {
    /// Visits what is needed to list `folder`, in the archive's order. Returns `false` if it
    /// stopped early, because `visit` returned `false` or a catalog could not be read.
    pub(crate) fn near(&self, folder: &[u8], mut visit: impl FnMut(Near) -> bool) -> bool {
        let rows = self.rows.iter().filter(|row| is_odd(row) || row.may_hold(folder));
        let rows = Vec::from_iter(rows.map(|row| (row, lies_in_one_subfolder(row, folder))));
        let catalogs = rows
            .iter()
            .filter(|(_, is_in_one_subfolder)| !is_in_one_subfolder)
            .map(|(row, _)| row.catalog..row.catalog + USUAL_CATALOG);
        self.seekable.raw.will_read(&Vec::from_iter(catalogs));

        let mut standing = Standing::default();
        let mut take = |found: Option<Vec<Near>>| {
            let stands = |near: &Near| match near {
                Near::Entry(_, item) => standing.judge(&item.entry, true).stands(),
                Near::Beneath(_) => true,
            };
            found.is_some_and(|found| found.into_iter().filter(stands).all(&mut visit))
        };
        let (seekable, folder) = (Arc::clone(&self.seekable), Arc::<[u8]>::from(folder));
        let mut pool = WorkerPool::new(Threads::unaccounted(self.threads), move || {
            CatalogReader::of(&seekable)
        });
        for (row, is_in_one_subfolder) in rows {
            let (row, folder) = (row.clone(), Arc::clone(&folder));
            pool.submit(move |reader| {
                if is_in_one_subfolder {
                    return Some(vec![Near::Beneath(row.least)]);
                }
                // Whoever reads all catalogs meets the same failure, and reports it.
                let Ok(Some(located)) = reader.catalog_at(Place::at(row.catalog)) else {
                    return None;
                };
                Some(sift(located, row.start, &folder))
            });
            if !std::iter::from_fn(|| pool.next_due()).all(&mut take) {
                return false;
            }
        }
        std::iter::from_fn(|| pool.next()).all(take)
    }
}

/// Whether a bound of `row` is not spelled canonically. Then the bounds say nothing of its names.
fn is_odd(row: &Row) -> bool {
    !name::is_plain(&row.least) || !name::is_plain(&row.greatest)
}

fn lies_in_one_subfolder(row: &Row, folder: &[u8]) -> bool {
    let [least, greatest] = [&row.least, &row.greatest].map(|path| relation(path, folder));
    !is_odd(row) && matches!(least, Relation::Beneath(_)) && least == greatest
}

fn relation<'a>(path: &'a [u8], folder: &[u8]) -> Relation<'a> {
    if !name::is_within(path, folder) {
        return Relation::Outside;
    }
    let rest = path.get(folder.len() + usize::from(!folder.is_empty())..).unwrap_or_default();
    memchr::memchr(b'/', rest).map_or(Relation::Near, |slash| Relation::Beneath(&rest[..slash]))
}

/// Picks from a catalog what is needed to list `folder`. Of consecutive entries beneath one
/// subfolder, only the first is kept.
fn sift(located: Located, origin: u64, folder: &[u8]) -> Vec<Near> {
    let (mut found, mut subfolder) = (Vec::new(), Vec::new());
    for (index, item) in located.catalog.items.into_iter().enumerate() {
        let path = name::canonical(&item.entry.path);
        match relation(&path, folder) {
            Relation::Outside => {}
            Relation::Beneath(name) if name == subfolder => {}
            Relation::Near => found.push(Near::Entry(EntryId { origin, index }, Box::new(item))),
            Relation::Beneath(name) => {
                name.clone_into(&mut subfolder);
                found.push(Near::Beneath(path.into()));
            }
        }
    }
    found
}
