//! Workers fill and compress segments; the caller's thread plans them and writes them in order.
//!
//! Where segments begin and end depends only on the entries, never on the workers.

use std::io::Write;
use std::ops::Range;

use super::batch::{Batch, Content, NoSource, Source};
use super::encode::{Encoded, Gathered, PieceRole, Role, Worker};
use super::options::WriteOptions;
use super::pieces::{LargeFile, Recheck};
use super::records::RecordWriter;
use super::segment::{Blocks, PAGE, Segment};
use crate::base::buffer::{Loan, Spares};
use crate::base::pool::Pool;
use crate::codec::block::compress::segment_size;
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::format::catalog::Catalog;
use crate::format::header::Hints;
use crate::format::record::Kind;
use crate::format::summary::Summary;
use crate::format::{limits, omissions};
use crate::report::{Notice, Reporter};

/// An archive being written.
pub(crate) struct Pipeline<W, S = NoSource> {
    options: WriteOptions,
    target: usize,
    pool: Pool<Worker, Encoded<S>>,
    spares: Spares,
    records: RecordWriter<W>,
    batch: Batch<S>,
    /// In format 2, the number of the next segment.
    next_number: Option<u64>,
    /// In format 2, all of it that is known at the start.
    summary: Option<Summary>,
    /// The large file whose first piece is yet to be submitted.
    opening: Option<LargeFile>,
    /// The large file whose pieces are being written, and how far they have come.
    writing: Option<(LargeFile, u64)>,
    last_large_file_is_stored: bool,
    postponed: Vec<(Entry, S)>,
}

impl<W: Write, S: Source> Pipeline<W, S> {
    pub(crate) fn new(out: W, options: &WriteOptions, hints: Hints) -> Result<Self> {
        let header = options.header(hints)?;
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
            summary: header.features.map(|_| options.summary()).transpose()?,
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
        file_size.div_ceil(((file_size + target / 2) / target).max(1)).next_multiple_of(PAGE as u64)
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
        if self.batch.size + entry.size as usize > self.capacity() {
            self.submit_batch(reporter)?;
        }
        self.batch.push(entry, content);
        if self.batch.is_full(self.target) {
            self.submit_batch(reporter)?;
        }
        Ok(())
    }

    /// Starts a file that comes in pieces. Its `size` is what to expect, or 0.
    pub(crate) fn begin_large_file(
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
        let opens = self.opening.take();
        self.submit(move |segment| {
            segment.reserve((range.end - range.start) as usize);
            let outcome = fill(segment).inspect_err(|_| segment.drop_extent());
            Gathered::piece(segment.end_extent(), PieceRole { opens, range, is_last, outcome })
        });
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

    /// Ends the archive, and makes no claim that nothing was left out of it.
    pub(crate) fn finish_unaccounted(mut self, reporter: &mut Reporter<'_>) -> Result<W> {
        self.drain(reporter)?;
        self.close(None, reporter)
    }

    fn close(mut self, omissions: Option<Vec<u8>>, reporter: &mut Reporter<'_>) -> Result<W> {
        self.records.write_index().map_err(Error::write)?;
        if let Some(payload) = omissions {
            self.add_record(Kind::OMISSIONS, &payload)?;
        }
        let (out, written) = self.records.finish(self.summary)?;
        reporter.report.written = written;
        Ok(out)
    }

    fn submit_batch(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        if !self.batch.is_empty() {
            let (batch, options) = (std::mem::take(&mut self.batch), self.options.clone());
            self.submit(move |segment| batch.gather(&options, segment));
        }
        self.write_due(reporter)
    }

    fn submit(&mut self, gather: impl FnOnce(&mut Segment) -> Gathered<S> + Send + 'static) {
        let number = self.next_number;
        self.next_number = number.map(|number| number + 1);
        self.pool.submit(move |worker| {
            let mut gathered = gather(&mut worker.segment);
            gathered.catalog.number = number;
            worker.encode(gathered)
        });
    }

    fn write_due(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        while let Some(done) = self.pool.next_due() {
            self.write(done, reporter)?;
        }
        Ok(())
    }

    fn drain(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        self.submit_batch(reporter)?;
        while let Some(done) = self.pool.next() {
            self.write(done, reporter)?;
        }
        Ok(())
    }

    fn write(&mut self, encoded: Encoded<S>, reporter: &mut Reporter<'_>) -> Result<()> {
        reporter.check_cancelled()?;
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
        PieceRole { opens, range, is_last, outcome }: PieceRole,
        catalog: Catalog,
        blocks: Option<Blocks>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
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
        let is_last = is_last || end < range.end;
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
