//! Workers fill and compress segments; the caller's thread plans them and writes them in order.
//!
//! Where segments begin and end depends only on the entries, never on the workers.

mod large_files;
mod output;
mod volumes;

use std::io::Write;
use std::sync::Arc;

use self::volumes::Volumes;
use crate::base::buffer::{BufferPool, PooledBuffer};
use crate::base::cancel;
use crate::base::pool::WorkerPool;
use crate::codec::block::compress::segment_size;
use crate::dedup::old_files::Unchanged;
use crate::dedup::survey::{PieceContext, Surveyor};
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::format::header::Hints;
use crate::format::inventory::Audience;
use crate::format::limits;
use crate::format::origin::Origin;
use crate::format::record::Kind;
use crate::format::summary::Summary;
use crate::report::Reporter;
use crate::write::batch::{Batch, Content, NoSource, Source};
use crate::write::deduplication::{Deduplication, Surveyed};
use crate::write::encode::{Encoded, Gathered, PieceRole, Worker};
use crate::write::options::WriteOptions;
use crate::write::pieces::LargeFile;
use crate::write::records::RecordWriter;
use crate::write::secret_carrier::SecretCarrier;
use crate::write::segment::{PAGE, Segment};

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
    pool: WorkerPool<Worker, Done<S>>,
    /// How many threads that has.
    workers: usize,
    spares: BufferPool,
    records: RecordWriter<W>,
    batch: Batch<S>,
    /// In format 2, the number of the next segment.
    next_number: Option<u64>,
    /// In format 2, all of it that is known at the start.
    summary: Option<Summary>,
    /// In format 1, what a copy keeps of its original.
    origin: Option<Origin>,
    deduplication: Option<Deduplication>,
    /// Whom the archive is encrypted to.
    audience: Audience,
    secrets: Option<SecretCarrier>,
    volumes: Option<Volumes>,
    /// The large file whose first piece is yet to be submitted.
    opening: Option<LargeFile>,
    /// The large file whose pieces are being written, and how far they have come.
    writing: Option<(LargeFile, u64)>,
    last_large_file_is_stored: bool,
    postponed: Vec<(Entry, S)>,
}

impl<W: Write, S: Source> Pipeline<W, S> {
    pub(crate) fn new(out: W, options: &WriteOptions, hints: Hints) -> Result<Self> {
        let mut options = options.clone().starting_now();
        let (header, secret) = (options.header(hints)?, options.secret()?);
        let audience = options.settle_audience(secret.as_ref());
        let secrets = secret.as_ref().and_then(|secret| options.secret_carrier(secret, &audience));
        let options = &options;
        let summary = header.features.map(|_| options.summary()).transpose()?;
        let deduplication = summary.as_ref().filter(|_| options.deduplicates());
        let deduplication = deduplication
            .map(|it| Deduplication::new(options, header, it, audience.clone()))
            .transpose()?;
        let mut records = RecordWriter::new(out, header, secret, options.signing_key.clone())?;
        let threads = options.reserve_threads();
        let workers = threads.count;
        records.keep_up_with(workers);
        let (for_workers, (windows, blocks)) = (options.clone(), Default::default());
        let new_worker = move || Worker::new(&for_workers, &windows, &blocks);
        let plan = options.volumes.clone();
        // Small volumes need small segments, to be filled well.
        let most =
            plan.as_ref().map_or(u64::MAX, |plan| (plan.size / 8).next_multiple_of(PAGE as u64));
        let volumes = plan.map(|plan| Volumes::new(plan, records.position, options.parity_percent));
        Ok(Self {
            options: options.clone(),
            target: most.min(segment_size(options.method, options.level) as u64) as usize,
            volumes,
            pool: WorkerPool::new(threads, new_worker),
            workers,
            spares: BufferPool::default(),
            records,
            batch: Batch::default(),
            next_number: header.features.map(|_| 0),
            summary,
            origin: None,
            deduplication,
            audience,
            secrets,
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
    pub(super) fn spare(&self) -> PooledBuffer {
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
                (0, extent.data_len(), batch.sources.admits(extent, it.surveyor().segments()))
            }
            _ => (entry.size, 0, true),
        };
        let read = batch.size + read as usize;
        let data = read + batch.unchanged_size + unchanged as usize;
        has_source_room && read <= capacity && data <= capacity.max(MOST_WITH_UNCHANGED)
    }

    /// Waits for the workers, and returns the entries that they could not fit in.
    pub(crate) fn take_postponed(
        &mut self,
        reporter: &mut Reporter<'_>,
    ) -> Result<Vec<(Entry, S)>> {
        self.drain(reporter).map(|()| std::mem::take(&mut self.postponed))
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
        cancel::check()?;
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
