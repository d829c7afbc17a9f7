//! What only a mount asks of an open file.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::{FileReader, OpenFile, Rest};
use crate::base::read_at::fill_at;
use crate::error::{Error, Result};
use crate::read::catalog::layout::{Layout, of_large_file};

impl FileReader {
    /// Shows `visit` all of `range` that the file has. Within one span, that takes no copy.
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

    /// In order, and none next to another. Nothing if a catalog is damaged, or if those of a large
    /// file take longer than this to read.
    pub(crate) fn holes(&self, patience: Duration) -> Result<Option<Vec<Range<u64>>>> {
        let OpenFile { contents, id, entry, .. } = &*self.file;
        if entry.has_pieces {
            let layout =
                of_large_file(&contents.archive.seekable, *id, Some(Instant::now() + patience))?;
            return Ok(if let Some(Layout::Known(_, holes)) = layout { Some(holes) } else { None });
        }
        let cached = contents.decoded(id.origin)?;
        let item = cached.as_ref().and_then(|it| it.decoded.selected.catalog.items.get(id.index));
        Ok(item.map(|item| item.extent.holes.clone()))
    }
}
