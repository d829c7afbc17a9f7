//! Where the catalogs are (SPEC.md, "Index"). All of it can be rebuilt from them.

use super::catalog::Catalog;
use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};

/// A row keeps this much of a path.
const BOUND: usize = 1024;
/// The writer starts another index record after this much.
const RECORD_TARGET: usize = 1 << 20;

/// A catalog in which entries end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Row {
    /// The catalog of a file's first piece. For whole entries, the same as `catalog`.
    pub(crate) start: u64,
    pub(crate) catalog: u64,
    /// Some entry here takes the place of an earlier one.
    pub(crate) replaces: bool,
    pub(crate) least: Vec<u8>,
    pub(crate) greatest: Vec<u8>,
}

fn cut(path: &[u8], len: usize) -> &[u8] {
    &path[..path.len().min(len)]
}

impl Row {
    /// Whether some path in the catalog could start with `prefix`.
    pub(crate) fn may_hold(&self, prefix: &[u8]) -> bool {
        let prefix = cut(prefix, BOUND);
        (cut(&self.least, prefix.len())..=cut(&self.greatest, prefix.len())).contains(&prefix)
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.catalog);
        out.put_varint(self.catalog.saturating_sub(self.start));
        out.push(self.replaces.into());
        out.put_string(&self.least);
        out.put_string(&self.greatest);
    }

    fn decode(fields: &mut Fields<'_>) -> Result<Self, Malformed> {
        const IMPOSSIBLE: Malformed = Malformed("an index row is impossible");
        let catalog = fields.varint()?;
        let start = catalog.checked_sub(fields.varint()?).ok_or(IMPOSSIBLE)?;
        let (replaces, least, greatest) = (fields.u8()?, fields.string()?, fields.string()?);
        if replaces > 1 || least.len().max(greatest.len()) > BOUND {
            return Err(IMPOSSIBLE);
        }
        let (least, greatest) = (least.to_vec(), greatest.to_vec());
        Ok(Self { start, catalog, replaces: replaces == 1, least, greatest })
    }
}

/// Makes the rows of catalogs as they go by.
#[derive(Default)]
pub(crate) struct Indexer {
    file_start: u64,
}

impl Indexer {
    pub(crate) fn row(&mut self, offset: u64, catalog: &Catalog) -> Option<Row> {
        if catalog.piece.is_none_or(|piece| piece.start == 0) {
            self.file_start = offset;
        }
        let paths = || catalog.finished().map(|entry| cut(&entry.path, BOUND));
        Some(Row {
            start: self.file_start,
            catalog: offset,
            replaces: catalog.finished().any(|entry| entry.replaces),
            least: paths().min()?.to_vec(),
            greatest: paths().max()?.to_vec(),
        })
    }
}

/// The payloads of an archive's index records.
#[derive(Default)]
pub(crate) struct IndexWriter {
    rows: u64,
    full: Vec<Vec<u8>>,
    open: Vec<u8>,
}

impl IndexWriter {
    pub(crate) fn push(&mut self, row: &Row) {
        if self.open.len() >= RECORD_TARGET {
            self.full.push(std::mem::take(&mut self.open));
        }
        row.encode(&mut self.open);
        self.rows += 1;
    }

    pub(crate) fn payloads(self) -> impl Iterator<Item = Vec<u8>> {
        let total = self.rows.to_le_bytes();
        self.full.into_iter().chain([self.open]).map(move |rows| [&total[..], &rows].concat())
    }
}

/// The number of rows in the whole index, and those in this record.
pub(crate) fn decode(
    payload: &[u8],
) -> Result<(u64, impl Iterator<Item = Result<Row, Malformed>>), Malformed> {
    let mut fields = Fields::new(payload);
    let total = fields.u64()?;
    let next = move || {
        let row = (!fields.rest().is_empty()).then(|| Row::decode(&mut fields))?;
        if row.is_err() {
            fields = Fields::default();
        }
        Some(row)
    };
    Ok((total, std::iter::from_fn(next)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_may_hold_what_sorts_within_its_bounds() {
        let (least, greatest) = (b"a/m/1".to_vec(), b"a/p".to_vec());
        let row = Row { start: 0, catalog: 0, replaces: false, least, greatest };
        for (prefix, expected) in [
            ("", true),
            ("a", true),
            ("a/m", true),
            ("a/n/x", true),
            ("a/l", false),
            ("a/p/x", false),
        ] {
            assert_eq!(row.may_hold(prefix.as_bytes()), expected, "{prefix}");
        }
    }
}
