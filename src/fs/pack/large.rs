//! A file whose pieces are read by several workers at once.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use super::mapped;
use super::small::SmallFile;
use crate::base::read_at::fill_at;
use crate::fs::{sys, walk};
use crate::report::Reporter;
use crate::write::pipeline::Pipeline;
use crate::write::segment::{PAGE, Segment};

pub(super) struct LargeFile {
    pub(super) file: Arc<File>,
    pub(super) size: u64,
    pub(super) has_holes: bool,
    pub(super) is_mapped: bool,
    pub(super) real_path: Vec<u8>,
}

impl LargeFile {
    /// Holes do not move the cuts between pieces, so a sparse copy of a file packs alike.
    pub(super) fn add_pieces<W: Write>(
        self,
        pipeline: &mut Pipeline<W, SmallFile>,
        reporter: &mut Reporter<'_>,
    ) -> crate::Result<()> {
        let (step, size, this) = (pipeline.piece_size(self.size), self.size, Arc::new(self));
        let mut start = 0;
        while start < size {
            if this.has_holes {
                start = this.next_data(start..size).start.min(size - 1) / step * step;
            }
            let (this, range) = (Arc::clone(&this), start..size.min(start + step));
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

    /// The first stretch of `range` that must be read, in whole pages. It always reaches into
    /// the range, so that a file that has shrunk is noticed.
    fn next_data(&self, range: Range<u64>) -> Range<u64> {
        let page = PAGE as u64;
        let data = sys::next_data(&self.file, range.start).unwrap_or_else(|| {
            let size_now = self.file.metadata().map_or(0, |now| now.len());
            size_now.max(range.start)..u64::MAX
        });
        data.start.min(range.end - 1) / page * page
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
