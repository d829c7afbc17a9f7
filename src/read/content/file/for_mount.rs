//! What only a mount asks of an open file.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::{FileReader, OpenFile, Rest};
use crate::base::read_at::fill_at;
use crate::error::{Error, Result};
use crate::read::catalog::layout::{Layout, of_large_file};

impl FileReader {
    /// Calls `visit` with the bytes in `range`, up to the end of the file. If they lie within one
    /// span of data, they are not copied.
    pub(crate) fn lend(&self, range: Range<u64>, visit: impl FnOnce(&[u8])) -> Result<()> {
        let len = range.end.min(self.file.entry.size).saturating_sub(range.start) as usize;
        match (len > 0).then(|| self.file.span_at(range.start)).transpose()? {
            Some((cached, Rest::Data(at))) if at.len() >= len => {
                visit(&cached.decoded.data(self.file.id.index)[at][..len]);
            }
            _ => {
                let mut bytes = vec![0; len];
                let count = fill_at(self, &mut bytes, range.start).map_err(Error::read)?;
                visit(&bytes[..count]);
            }
        }
        Ok(())
    }

    /// Returns the file's holes in order, with adjacent ones merged. Returns `None` if a catalog is
    /// damaged, or if a large file's catalogs take longer than `patience` to read.
    pub(crate) fn holes(&self, patience: Duration) -> Result<Option<Vec<Range<u64>>>> {
        let OpenFile { contents, id, entry, .. } = &*self.file;
        if entry.has_pieces {
            let layout =
                of_large_file(&contents.archive.seekable, *id, Some(Instant::now() + patience))?;
            return Ok(if let Some(Layout::Known(_, holes)) = layout { Some(holes) } else { None });
        }
        let cached = contents.decoded(id.origin)?;
        let item =
            cached.as_ref().and_then(|cached| cached.decoded.selected.catalog.items.get(id.index));
        Ok(item.map(|item| item.extent.holes.clone()))
    }
}
