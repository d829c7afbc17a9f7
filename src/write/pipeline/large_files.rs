//! Files that go through the pipeline in pieces.

use super::Pipeline;
use crate::dedup::chunker::Chunker;
use crate::entry::Entry;
use crate::error::Result;
use crate::format::catalog::Catalog;
use crate::report::{Notice, Reporter};
use crate::write::batch::Source;
use crate::write::deduplication::Deduplication;
use crate::write::encode::{Gathered, PieceRole};
use crate::write::pieces::{LargeFile, Recheck};
use crate::write::segment::{Blocks, PAGE, Segment};
use std::io::Write;
use std::ops::Range;

impl<W: Write, S: Source> Pipeline<W, S> {
    /// The piece size that cuts a large file evenly, so that threads finish together.
    pub(crate) fn piece_size(&self, file_size: u64) -> u64 {
        let target = self.target as u64;
        // Cuts that stay where they are as a file grows keep its references in fewer segments.
        if self.deduplication.is_some() {
            return target;
        }
        let count = ((file_size + target / 2) / target).max(1);
        // With an odd count, one of two threads would idle for the whole last piece.
        let count = if count > 1 { count.next_multiple_of(2) } else { count };
        file_size.div_ceil(count).next_multiple_of(PAGE as u64)
    }

    /// How far after `place` the cut between two pieces may lie, so that it is a chunk's end too.
    pub(crate) fn cut_search(&self, place: u64) -> usize {
        self.surveyor().map_or(0, |_| Chunker::search_length(place).min(self.target / 4))
    }

    /// Where in `bytes`, which are that long and start at `place`, the cut is.
    pub(crate) fn cut_in(&self, bytes: &[u8], place: u64) -> Option<usize> {
        self.surveyor()?.chunker.first_cut(bytes, place)
    }

    /// Starts a file that comes in pieces. Its `size` is what to expect, or 0.
    pub(crate) fn begin_large_file(
        &mut self,
        entry: Entry,
        recheck: Option<Recheck>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        self.deduplication.iter_mut().for_each(|it| it.begin_large_file(Some(&entry)));
        self.open_large_file(entry, recheck, reporter)
    }

    pub(super) fn open_large_file(
        &mut self,
        mut entry: Entry,
        recheck: Option<Recheck>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        self.submit_batch(reporter)?;
        self.options.normalize(&mut entry);
        self.opening = Some(LargeFile::new(entry, recheck));
        Ok(())
    }

    /// Adds `range` of the large file. What is left out between ranges is zeros. If `fill`
    /// delivers less, the file ends there; if it fails, the file is abandoned.
    pub(crate) fn add_piece(
        &mut self,
        range: Range<u64>,
        is_last: bool,
        fill: impl FnOnce(&mut Segment) -> Result<(), Option<Notice>> + Send + 'static,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let (opens, place) = (self.opening.take(), range.start);
        let gather = move |segment: &mut Segment| {
            segment.reserve((range.end - range.start) as usize);
            segment.start_at(place);
            let outcome = fill(segment).inspect_err(|_| segment.drop_extent());
            Gathered::piece(segment.end_extent(), PieceRole { opens, range, is_last, outcome })
        };
        self.submit_piece(place, gather, reporter)
    }

    pub(super) fn submit_piece(
        &mut self,
        place: u64,
        gather: impl FnOnce(&mut Segment) -> Gathered<S> + Send + 'static,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        while self.deduplication.as_ref().is_some_and(Deduplication::awaits_guide)
            && let Some(done) = self.pool.next()
        {
            self.conclude(done, reporter)?;
        }
        let context = self.deduplication.as_mut().map(|it| it.next_piece(place));
        self.submit(gather, context);
        self.write_due(reporter)
    }

    /// Waits for the latest large file, and says whether it is in the archive.
    pub(crate) fn settle_large_file(&mut self, reporter: &mut Reporter<'_>) -> Result<bool> {
        self.drain(reporter).map(|()| self.last_large_file_is_stored)
    }

    pub(super) fn write_piece(
        &mut self,
        role: PieceRole,
        catalog: Catalog,
        blocks: Option<Blocks>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let (is_last, PieceRole { opens, range, outcome, .. }) = (role.ends_file(&catalog), role);
        let Some((mut file, done)) = opens.map(|file| (file, 0)).or(self.writing.take()) else {
            return Ok(());
        };
        self.last_large_file_is_stored = outcome.is_ok();
        if let Err(notice) = outcome {
            notice.into_iter().for_each(|notice| reporter.notice(notice));
            let abandoned = file.abandon(catalog.number);
            return abandoned.map_or(Ok(()), |it| self.encode_and_write(&it, None, reporter));
        }
        let end = range.start + catalog.items[0].extent.len;
        if let Some(catalog) = file.piece(range.start, catalog, is_last) {
            self.encode_and_write(&catalog, blocks, reporter)?;
        }
        reporter.observer.progress(end - done);
        if !is_last {
            self.writing = Some((file, end));
        } else if let Some(notice) = file.recheck() {
            reporter.notice(notice);
        }
        Ok(())
    }
}
