//! Workers fill and compress segments; the caller's thread plans them and writes them in order.
//!
//! Where segments begin and end depends only on the entries, never on the workers.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use super::batch::{Batch, Content, NoSource, Source};
use super::deduplication::{Deduplication, Surveyed};
use super::encode::{Encoded, Gathered, PieceRole, Role, Worker};
use super::options::WriteOptions;
use super::pieces::{LargeFile, Recheck};
use super::records::RecordWriter;
use super::segment::{Blocks, PAGE, Segment};
use crate::base::buffer::{Loan, Spares};
use crate::base::pool::Pool;
use crate::codec::block::compress::segment_size;
use crate::dedup::chunker::Chunker;
use crate::dedup::old_files::Unchanged;
use crate::dedup::survey::{PieceContext, Surveyor};
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::format::catalog::Catalog;
use crate::format::header::Hints;
use crate::format::record::Kind;
use crate::format::summary::Summary;
use crate::format::{limits, omissions};
use crate::omission::Omissions;
use crate::report::{Notice, Reporter};

/// The most data in a catalog that has unchanged files, unless a segment can hold more. A reader
/// puts that much together at once.
const MOST_WITH_UNCHANGED: usize = 12 << 20;

/// What comes back from a worker.
enum Done<S> {
    Surveyed(Surveyed<S>),
    Encoded(Encoded<S>),
}

/// An archive being written.
pub(crate) struct Pipeline<W, S = NoSource> {
    options: WriteOptions,
    target: usize,
    pool: Pool<Worker, Done<S>>,
    spares: Spares,
    records: RecordWriter<W>,
    batch: Batch<S>,
    /// In format 2, the number of the next segment.
    next_number: Option<u64>,
    /// In format 2, all of it that is known at the start.
    summary: Option<Summary>,
    deduplication: Option<Deduplication>,
    /// The large file whose first piece is yet to be submitted.
    opening: Option<LargeFile>,
    /// The large file whose pieces are being written, and how far they have come.
    writing: Option<(LargeFile, u64)>,
    last_large_file_is_stored: bool,
    postponed: Vec<(Entry, S)>,
}

impl<W: Write, S: Source> Pipeline<W, S> {
    pub(crate) fn new(out: W, options: &WriteOptions, hints: Hints) -> Result<Self> {
        let options = &options.clone().starting_now();
        let header = options.header(hints)?;
        let summary = header.features.map(|_| options.summary()).transpose()?;
        let deduplication = summary.as_ref().filter(|_| options.deduplicates());
        let deduplication =
            deduplication.map(|it| Deduplication::new(options, header, it)).transpose()?;
        let records =
            RecordWriter::new(out, header, options.secret()?, options.signing_key.clone())?;
        let (for_workers, (windows, blocks)) = (options.clone(), Default::default());
        let new_worker = move || Worker::new(&for_workers, &windows, &blocks);
        Ok(Self {
            options: options.clone(),
            target: segment_size(options.method, options.level),
            pool: Pool::new(options.thread_count(), new_worker),
            spares: Spares::default(),
            records,
            batch: Batch::default(),
            next_number: header.features.map(|_| 0),
            summary,
            deduplication,
            opening: None,
            writing: None,
            last_large_file_is_stored: false,
            postponed: Vec::new(),
        })
    }

    /// The size that segments should have.
    pub(crate) fn target(&self) -> usize {
        self.target
    }

    /// The most content in a segment. A larger file is cut into pieces.
    pub(crate) fn capacity(&self) -> usize {
        self.target + self.target / 2
    }

    /// The piece size that cuts a large file evenly, so that threads finish together.
    pub(crate) fn piece_size(&self, file_size: u64) -> u64 {
        let target = self.target as u64;
        // Cuts that stay where they are as a file grows keep its references in fewer segments.
        if self.deduplication.is_some() {
            return target;
        }
        file_size.div_ceil(((file_size + target / 2) / target).max(1)).next_multiple_of(PAGE as u64)
    }

    /// How far after `place` the cut between two pieces may lie, so that it is a chunk's end too.
    pub(crate) fn cut_search(&self, place: u64) -> usize {
        self.surveyor().map_or(0, |_| Chunker::search_length(place).min(self.target / 4))
    }

    /// Where in `bytes`, which are that long and start at `place`, the cut is.
    pub(crate) fn cut_in(&self, bytes: &[u8], place: u64) -> Option<usize> {
        self.surveyor()?.chunker.first_cut(bytes, place)
    }

    fn surveyor(&self) -> Option<&Arc<Surveyor>> {
        self.deduplication.as_ref().map(Deduplication::surveyor)
    }

    /// The base's copy of a file, if its stamp shows that it need not be read.
    pub(crate) fn unchanged(&self, entry: &Entry) -> Option<Unchanged> {
        self.surveyor()?.unchanged(entry)
    }

    /// Adds what [`Self::unchanged`] has found.
    pub(crate) fn add_unchanged(
        &mut self,
        entry: Entry,
        mut file: Unchanged,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        if !file.is_large
            && let Some((_, extent)) = file.extents.pop()
        {
            return self.add(entry, Content::Unchanged(extent.into()), reporter);
        }
        self.open_large_file(entry, None, reporter)?;
        self.deduplication.iter_mut().for_each(|it| it.begin_large_file(None));
        let mut extents = file.extents.into_iter().peekable();
        while let Some((start, extent)) = extents.next() {
            let (opens, range, is_last) =
                (self.opening.take(), start..start + extent.len, extents.peek().is_none());
            let role = PieceRole { opens, range, is_last, outcome: Ok(()) };
            self.submit_piece(start, move |_| Gathered::piece(extent, role), reporter)?;
        }
        Ok(())
    }

    /// Writes a skippable record. One that is added before any entry stands after the header.
    pub(crate) fn add_record(&mut self, kind: Kind, payload: &[u8]) -> Result<()> {
        self.records.other(kind, payload).map_err(Error::write)
    }

    /// Records the folder whose content the archive is, before any entry.
    pub(crate) fn add_root_folder(&mut self, mut folder: Entry) -> Result<()> {
        check_limits(&folder)?;
        self.options.normalize(&mut folder);
        self.add_record(Kind::ROOT_FOLDER, &crate::format::root::encode(&folder))
    }

    /// A buffer to hand content to a worker in.
    pub(super) fn spare(&self) -> Loan {
        self.spares.take()
    }

    /// Adds a whole entry, whose `size` is what to expect and at most the capacity.
    pub(crate) fn add(
        &mut self,
        entry: Entry,
        content: Content<S>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        if !self.has_room(&entry, &content) {
            self.submit_batch(reporter)?;
            // The new batch has to count the sources as well.
            self.has_room(&entry, &content);
        }
        self.batch.push(entry, content);
        if self.batch.is_full(self.target) {
            self.submit_batch(reporter)?;
        }
        Ok(())
    }

    fn has_room(&mut self, entry: &Entry, content: &Content<S>) -> bool {
        let (capacity, batch) = (self.capacity(), &mut self.batch);
        let (read, unchanged, has_source_room) = match (content, &self.deduplication) {
            (Content::Unchanged(extent), Some(it)) => {
                (0, extent.data_len(), batch.sources.admits(extent, it.surveyor()))
            }
            _ => (entry.size, 0, true),
        };
        let read = batch.size + read as usize;
        let data = read + batch.unchanged_size + unchanged as usize;
        has_source_room && read <= capacity && data <= capacity.max(MOST_WITH_UNCHANGED)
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

    fn open_large_file(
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

    fn submit_piece(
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

    /// Waits for the workers, and returns the entries that they could not fit in.
    pub(crate) fn take_postponed(
        &mut self,
        reporter: &mut Reporter<'_>,
    ) -> Result<Vec<(Entry, S)>> {
        self.drain(reporter).map(|()| std::mem::take(&mut self.postponed))
    }

    /// Writes a catalog and a segment that come from another archive.
    pub(crate) fn copy(
        &mut self,
        catalog: &Catalog,
        blocks: Option<&Blocks>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        self.drain(reporter)?;
        reporter.check_cancelled()?;
        self.encode_and_write(catalog, blocks, reporter)
    }

    /// As [`Self::copy`], but compresses the segment anew from the bytes that it is to hold.
    /// `adjust` sees the catalog once it has its packed sizes.
    pub(crate) fn recompress<'a>(
        &mut self,
        mut catalog: Catalog,
        stored: impl Iterator<Item = &'a [u8]>,
        adjust: impl FnOnce(&mut Catalog),
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let segment = &mut self.pool.own_state().segment;
        stored.for_each(|bytes| segment.push_as_data(bytes));
        let blocks = segment.compress(&mut catalog);
        adjust(&mut catalog);
        self.copy(&catalog, blocks.as_ref(), reporter)
    }

    /// Ends the archive, with a record of the omissions that were reported.
    pub(crate) fn finish(mut self, reporter: &mut Reporter<'_>) -> Result<W> {
        self.drain(reporter)?;
        let omissions = &reporter.report.omissions;
        // A reproducible archive has only what it must have, so that its bytes stay as they were.
        let is_needless =
            omissions.total() == 0 && self.options.is_reproducible() && self.summary.is_none();
        let record = (!is_needless).then(|| omissions::encode(omissions));
        self.close(record, reporter)
    }

    /// Ends the archive with these omissions. Without any, it makes no claim to be complete.
    pub(crate) fn finish_with(
        mut self,
        omissions: Option<&Omissions>,
        reporter: &mut Reporter<'_>,
    ) -> Result<W> {
        self.drain(reporter)?;
        self.close(omissions.map(omissions::encode), reporter)
    }

    fn close(mut self, omissions: Option<Vec<u8>>, reporter: &mut Reporter<'_>) -> Result<W> {
        self.records.write_index().map_err(Error::write)?;
        if let Some(payload) = omissions {
            self.add_record(Kind::OMISSIONS, &payload)?;
        }
        if let (Some(deduplication), Some(summary)) = (self.deduplication, &mut self.summary) {
            deduplication.finish(&mut self.records, summary, reporter)?;
        }
        let (out, written) = self.records.finish(self.summary).map_err(Error::write)?;
        reporter.report.written = written;
        Ok(out)
    }

    fn submit_batch(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        if !self.batch.is_empty() {
            let (batch, options) = (std::mem::take(&mut self.batch), self.options.clone());
            self.submit(move |segment| batch.gather(&options, segment), None);
        }
        self.write_due(reporter)
    }

    fn submit(
        &mut self,
        gather: impl FnOnce(&mut Segment) -> Gathered<S> + Send + 'static,
        piece: Option<PieceContext>,
    ) {
        let (number, surveyor) = (self.next_number, self.surveyor().cloned());
        self.next_number = number.map(|number| number + 1);
        self.pool.submit(move |worker| {
            let mut gathered = gather(&mut worker.segment);
            gathered.catalog.number = number;
            match surveyor {
                Some(surveyor) => Done::Surveyed(worker.survey(gathered, &surveyor, piece)),
                None => Done::Encoded(worker.encode(gathered)),
            }
        });
    }

    fn write_due(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        while let Some(done) = self.pool.next_due() {
            self.conclude(done, reporter)?;
        }
        Ok(())
    }

    fn drain(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        self.submit_batch(reporter)?;
        while let Some(done) = self.pool.next() {
            self.conclude(done, reporter)?;
        }
        Ok(())
    }

    fn conclude(&mut self, done: Done<S>, reporter: &mut Reporter<'_>) -> Result<()> {
        reporter.check_cancelled()?;
        let surveyed = match done {
            Done::Surveyed(surveyed) => surveyed,
            Done::Encoded(encoded) => return self.write(encoded, reporter),
        };
        if let Some(resolved) =
            self.deduplication.as_mut().map_or(Ok(None), |it| it.resolve(surveyed))?
        {
            self.pool.submit(move |worker| {
                let gathered = worker.adopt(resolved);
                Done::Encoded(worker.encode(gathered))
            });
        }
        Ok(())
    }

    fn write(&mut self, encoded: Encoded<S>, reporter: &mut Reporter<'_>) -> Result<()> {
        let Encoded { catalog, payload, blocks, role } = encoded;
        let (notices, postponed) = match role {
            Role::Batch { notices, postponed } => (notices, postponed),
            Role::Piece(piece) => return self.write_piece(piece, catalog, blocks, reporter),
        };
        notices.into_iter().for_each(|notice| reporter.notice(notice));
        self.postponed.extend(postponed);
        if !catalog.items.is_empty() {
            self.write_catalog(&catalog, &payload, blocks.as_ref(), reporter)?;
        }
        reporter.observer.progress(catalog.finished().map(|entry| entry.size).sum());
        Ok(())
    }

    fn write_piece(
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
            self.encode_and_write(&catalog, blocks.as_ref(), reporter)?;
        }
        reporter.observer.progress(end - done);
        if !is_last {
            self.writing = Some((file, end));
        } else if let Some(notice) = file.recheck() {
            reporter.notice(notice);
        }
        Ok(())
    }

    fn encode_and_write(
        &mut self,
        catalog: &Catalog,
        blocks: Option<&Blocks>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let payload = self.pool.own_state().catalogs.encode(catalog);
        self.write_catalog(catalog, &payload, blocks, reporter)
    }

    fn write_catalog(
        &mut self,
        catalog: &Catalog,
        payload: &[u8],
        blocks: Option<&Blocks>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        self.deduplication.iter_mut().try_for_each(|it| it.note_written(catalog, payload))?;
        self.records.catalog(catalog, payload, blocks).map_err(Error::write)?;
        catalog.finished().for_each(|entry| reporter.entry(entry));
        Ok(())
    }
}

/// Refuses an entry that no reader would accept. Every entry must pass before it is added.
pub(crate) fn check_limits(entry: &Entry) -> Result<()> {
    /// What an attribute's number and length can take in a catalog beyond what they take here.
    const XATTR_OVERHEAD: usize = 2;
    let check = || {
        limits::PATH.check_len(&entry.path)?;
        limits::PATH.check_len(&entry.target)?;
        limits::FILE.check(entry.size)?;
        if let Some(owner) = entry.owner() {
            limits::OWNER_NAME.check_len(&owner.user)?;
            limits::OWNER_NAME.check_len(&owner.group)?;
        }
        let xattr_bytes = entry.xattrs.bytes() + XATTR_OVERHEAD * entry.xattrs().count();
        limits::XATTRS.check(xattr_bytes as u64)?;
        if entry.path.contains(&0) || entry.xattrs().any(|(name, _)| name.contains(&0)) {
            return Err(Error::invalid("a name holds a zero byte"));
        }
        Ok(())
    };
    check().map_err(|error| error.at(&entry.path[..entry.path.len().min(PAGE)]))
}
