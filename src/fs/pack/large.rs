//! A file whose pieces are read by several workers at once.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use super::small::SmallFile;
use crate::base::read_at::fill_at;
use crate::fs::walk;
use crate::os::{self, mapped};
use crate::report::Reporter;
use crate::write::pipeline::Pipeline;
use crate::write::segment::{PAGE, Segment};

/// An open file that is too large for one segment, and is stored in pieces.
pub(super) struct OpenLargeFile {
    pub(super) file: Arc<File>,
    pub(super) size: u64,
    pub(super) has_holes: bool,
    pub(super) is_mapped: bool,
    pub(super) real_path: Vec<u8>,
}

impl OpenLargeFile {
    /// Cuts the file into pieces and queues them. Holes do not move the cuts, so a sparse copy of a
    /// file packs alike.
    pub(super) fn add_pieces<W: Write>(
        self,
        pipeline: &mut Pipeline<W, SmallFile>,
        reporter: &mut Reporter<'_>,
    ) -> crate::Result<()> {
        let (step, size, this) = (pipeline.piece_size(self.size), self.size, Arc::new(self));
        let (mut start, mut nominal) = (0, 0);
        while start < size {
            if this.has_holes {
                let data = this.next_data(start..size).start.min(size - 1);
                let skipped = data.saturating_sub(pipeline.cut_search(data) as u64) / step * step;
                if skipped > nominal {
                    (start, nominal) = (this.cut_near(skipped, pipeline), skipped);
                }
            }
            nominal += step;
            let (this, range) = (Arc::clone(&this), start..this.cut_near(nominal, pipeline));
            let read = {
                let range = range.clone();
                move |segment: &mut Segment| {
                    let failure = |cause| walk::read_failure(cause, this.real_path.clone());
                    this.read(range, segment).map_err(|cause| Some(failure(cause)))
                }
            };
            start = range.end;
            pipeline.add_piece(range, start == size, read, reporter)?;
        }
        Ok(())
    }

    /// Returns where a piece ends. That is at `nominal`, unless the content gives a cut just after
    /// it.
    fn cut_near<W: Write>(&self, nominal: u64, pipeline: &Pipeline<W, SmallFile>) -> u64 {
        let len = (pipeline.cut_search(nominal) as u64).min(self.size.saturating_sub(nominal));
        let mut bytes = vec![0; len as usize];
        // Any place will do for a cut, and the worker that reads these bytes meets their error.
        let count = fill_at(&*self.file, &mut bytes, nominal).unwrap_or(0);
        self.size.min(nominal + pipeline.cut_in(&bytes[..count], nominal).unwrap_or(0) as u64)
    }

    /// The first stretch of `range` that must be read, in whole pages. It always reaches into
    /// the range, so that a file that has shrunk is noticed.
    fn next_data(&self, range: Range<u64>) -> Range<u64> {
        let page = PAGE as u64;
        let data = os::next_data(&self.file, range.start).unwrap_or_else(|| {
            let size_now = self.file.metadata().map_or(0, |now| now.len());
            size_now.max(range.start)..u64::MAX
        });
        range.start.max(data.start.min(range.end - 1) / page * page)
            ..data.end.min(range.end).next_multiple_of(page).min(range.end)
    }

    fn read(&self, mut range: Range<u64>, segment: &mut Segment) -> io::Result<()> {
        while !range.is_empty() {
            let data = if self.has_holes { self.next_data(range.clone()) } else { range.clone() };
            segment.keep_zeros(data.start - range.start);
            let room = segment.room((data.end - data.start) as usize);
            let wanted = room.len();
            // Mapping a few pages costs more than reading them.
            let was_mapped =
                self.is_mapped && wanted >= 64 * PAGE && mapped::copy(&self.file, data.start, room);
            let count = if was_mapped { wanted } else { fill_at(&*self.file, room, data.start)? };
            segment.keep(count);
            if count < wanted {
                break;
            }
            range.start = data.end;
        }
        Ok(())
    }
}
