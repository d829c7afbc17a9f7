//! Opening an archive, and choosing the way to its entries.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::bases::BaseOptions;
use super::catalog::pieces::End;
use super::catalog::select::{EntryId, Selection, Selector};
use super::catalog::{Catalogs, Depth};
use super::content::file::Contents;
use super::content::sources::Sources;
use super::foreign;
use super::record::corrections::Corrections;
use super::record::front;
use super::record::input::Input;
use super::record::protection::Protection;
use super::record::seekable::Seekable;
use super::record::tail::Tail;
use super::record::unlocking::unlock;
use super::repeats::Repeats;
use crate::base::blocking::Blocking;
use crate::base::memory::{Budget, MIB, Needs};
use crate::base::read_at::ReadAt;
use crate::codec::block::compress::segment_size;
use crate::crypto::Keys;
use crate::entry::Entry;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Item;
use crate::format::header::{Header, Hints};
use crate::format::index::Row;
use crate::format::record::{Frame, Kind};
use crate::format::root;
use crate::report::{Observer, Report, Reporter};
use crate::source::location::{Address, Location};
use crate::source::stream::Stream;

/// How far into a pipe a reader looks to learn what a file's index would tell it.
pub(super) const PREVIEW: usize = 32 << 20;

/// An archive to read, from a file or from a stream.
///
/// A file is read through its index, is mended from its parity, and can be read again. A stream
/// serves one operation. In both, damage is reported and all that is intact is still delivered.
pub struct Archive {
    /// Nothing once a stream has been read.
    pub(super) input: Option<Input>,
    pub(crate) header: Option<Header>,
    /// As many of the wanted threads as the memory pays for.
    pub(crate) threads: usize,
    pub(crate) wanted_threads: usize,
    pub(crate) memory: Budget,
    /// Made when a file is first opened.
    pub(super) contents: Option<Arc<Contents>>,
    /// What it was opened with, and its bases will be.
    pub(crate) keys: Keys,
    /// That of the input.
    pub(super) protection: Arc<Protection>,
    pub(crate) spool_near: Option<PathBuf>,
    pub(crate) bases: BaseOptions,
    /// Made when content is first read.
    pub(super) sources: Option<Arc<Sources>>,
}

impl Archive {
    /// Opens the file, device or named pipe at `path`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let failure = |cause| Error::read(cause).at(path.as_ref().as_os_str().as_bytes());
        let archive = Self::from_file(File::open(&path).map_err(failure)?)?;
        Ok(archive.located_at(Location(Address::Path(path.as_ref().into()))))
    }

    /// Reads `file` by offset if that is possible and it is at its start, or else as a stream.
    pub fn from_file(mut file: File) -> Result<Self> {
        let kind = file.metadata().map_err(Error::read)?.file_type();
        if (kind.is_file() || kind.is_block_device()) && file.stream_position().ok() == Some(0) {
            Self::from_source(file)
        } else {
            Self::from_reader(Blocking(file))
        }
    }

    /// Reads from anything that can be read by offset, such as a `Vec<u8>`.
    pub fn from_source(source: impl ReadAt + 'static) -> Result<Self> {
        Self::from_shared(Arc::new(source))
    }

    pub(crate) fn from_shared(source: Arc<dyn ReadAt>) -> Result<Self> {
        Self::new(Input::from(&Arc::new(Seekable::new(source))))
    }

    /// Reads a stream, once, in bounded memory.
    pub fn from_reader(reader: impl Read + Send + 'static) -> Result<Self> {
        let stream = Stream::new(Box::new(reader));
        Self::new(Input::Stream(stream, Corrections::default(), Arc::default()))
    }

    fn new(mut input: Input) -> Result<Self> {
        let head = input.peek(0, foreign::HEAD)?.to_vec();
        let not_an_archive = |what: &str| {
            Err(Error::new(ErrorKind::NotAnArchive, format!("not an hfa archive: it is {what}")))
        };
        let has_frame_at = |at: usize| head.get(at..).and_then(Frame::decode).is_some();
        if head.is_empty() {
            return not_an_archive("empty");
        }
        if let Some(what) = foreign::recognize(&head)
            && !has_frame_at(0)
            && !has_frame_at(Header::RECORD_SIZE as usize)
        {
            return not_an_archive(what);
        }
        let keys = Keys::new();
        let header = unlock(&mut input, &keys)?;
        let memory = Budget::default();
        Ok(Self {
            keys,
            protection: Arc::clone(input.protection()),
            spool_near: None,
            bases: BaseOptions::default(),
            sources: None,
            input: Some(input),
            header,
            threads: 1,
            wanted_threads: 0,
            memory,
            contents: None,
        }
        .fit_threads())
    }

    /// Sets the number of threads that decode. 0, the default, means one for each core.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { wanted_threads: threads, ..self }.fit_threads()
    }

    /// Uses fewer threads if that is needed to stay within this many bytes, but at least one.
    ///
    /// 0, the default, means what the RAM, the cgroup and the resource limits can spare. What is
    /// cached of URLs counts too. They share one cache, which the last call sizes; that may change.
    #[must_use]
    pub fn max_memory(self, bytes: u64) -> Self {
        if bytes > 0 {
            crate::source::limit_cache(Budget::new(bytes));
        }
        Self { memory: Budget::new(bytes), ..self }.fit_threads()
    }

    pub(super) fn fit_threads(self) -> Self {
        let segment = self.header.map_or(16 * MIB, |it| segment_size(it.method, it.level) as u64);
        // Two segments for each thread, packed and unpacked, of up to one and a half times that.
        let needs = Needs { shared: 8 * MIB + 3 * segment, per_thread: 4 * MIB + 6 * segment };
        Self { threads: self.memory.threads(self.wanted_threads, needs), ..self }
    }

    /// Calls `visit` with each selected entry, in the archive's order. No content is decoded.
    ///
    /// An error from `visit` ends the listing and is returned as [`ErrorKind::Write`].
    pub fn list(
        &mut self,
        selection: &Selection,
        observer: &mut dyn Observer,
        mut visit: impl FnMut(&Entry) -> io::Result<()>,
    ) -> Result<Report> {
        let mut reporter = Reporter::new(observer);
        let selector = self.selector(selection, Repeats::LatestOnly)?;
        self.each_entry(selector, &mut reporter, |_, entry| visit(entry).map_err(Error::write))?;
        Ok(reporter.report)
    }

    /// Visits the selected entries, and returns what is left of the walk.
    pub(crate) fn each_entry(
        &mut self,
        selector: Selector,
        reporter: &mut Reporter<'_>,
        mut visit: impl FnMut(EntryId, &Entry) -> Result<()>,
    ) -> Result<Catalogs> {
        self.each_item(selector, reporter, |id, item| visit(id, &item.entry))
    }

    /// As [`Self::each_entry`], with the extents. That of a large file is its last piece.
    pub(crate) fn each_item(
        &mut self,
        selector: Selector,
        reporter: &mut Reporter<'_>,
        visit: impl FnMut(EntryId, &Item) -> Result<()>,
    ) -> Result<Catalogs> {
        visit_entries(self.catalogs(selector, Depth::Catalogs, reporter)?, reporter, visit)
    }

    pub(crate) fn seekable(&self) -> Option<&Arc<Seekable>> {
        self.input.as_ref()?.seekable()
    }

    pub(crate) fn hints(&self) -> Hints {
        self.header.map(|header| header.hints).unwrap_or_default()
    }

    /// A second handle on the archive, unless it is a stream.
    pub(crate) fn reopen(&self) -> Option<Self> {
        Some(self.with_input(self.seekable()?.into()))
    }

    fn with_input(&self, input: Input) -> Self {
        let (keys, protection) = (self.keys.clone(), Arc::clone(&self.protection));
        let (contents, spool_near) = (self.contents.clone(), None);
        let (bases, sources) = (self.bases.clone(), self.sources.clone());
        Self { bases, sources, input: Some(input), contents, keys, protection, spool_near, ..*self }
    }

    /// A second handle on the archive, or on the first `len` bytes of a stream.
    pub(super) fn reopen_or_peek(&mut self, len: usize) -> Result<Self> {
        match &mut self.input {
            Some(stream @ Input::Stream(..)) => {
                stream.copy_of_start(len).map(|start| self.with_input(start))
            }
            _ => self.reopen().ok_or_else(used_up),
        }
    }

    /// Looks at entries without using them up or reporting damage. Of a stream, only the start.
    pub(super) fn preview(
        &mut self,
        selector: Selector,
        may_matter: impl Fn(&Row) -> bool,
        mut visit: impl FnMut(EntryId, &Entry),
    ) -> Result<()> {
        let mut copy = self.reopen_or_peek(PREVIEW)?;
        let mut nobody = ();
        let reporter = &mut Reporter::new(&mut nobody);
        let catalogs = copy.catalogs_where(selector, Depth::Catalogs, may_matter, reporter)?;
        let visit = |position, item: &Item| {
            visit(position, &item.entry);
            Ok(())
        };
        visit_entries(catalogs, reporter, visit).map(drop)
    }

    pub(crate) fn catalogs(
        &mut self,
        selector: Selector,
        depth: Depth,
        reporter: &mut Reporter<'_>,
    ) -> Result<Catalogs> {
        self.catalogs_where(selector, depth, |_| true, reporter)
    }

    /// As [`Self::catalogs`], but the index may be used to pass over rows that cannot matter.
    fn catalogs_where(
        &mut self,
        selector: Selector,
        depth: Depth,
        may_matter: impl Fn(&Row) -> bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<Catalogs> {
        let sources = match depth {
            Depth::Content => self.sources()?,
            Depth::Catalogs => self.refuse_manifest().map(|()| None)?,
            Depth::Pieces => None,
        };
        let tail = self.tail()?;
        if let Some(tail) = &tail
            && depth == Depth::Content
            && selector.takes_every_path()
        {
            reporter.observer.total(tail.trailer.size);
        }
        let input = self.take_input()?;
        let version = self.header.map(|it| it.version());
        let mut catalogs = Catalogs::new(input, version, tail, selector, depth, may_matter)?;
        catalogs.sources = sources;
        Ok(catalogs)
    }

    /// The input for one walk, which is a stream's only one.
    pub(super) fn take_input(&mut self) -> Result<Input> {
        match self.seekable() {
            Some(seekable) => Ok(seekable.into()),
            None => self.input.take().ok_or_else(used_up),
        }
    }

    /// The records from the index on, if this is a file whose header and trailer are sound.
    pub(crate) fn tail(&self) -> Result<Option<Tail>> {
        self.require_key()?;
        let file = self.seekable().zip(self.header);
        file.map_or(Ok(None), |(seekable, header)| Tail::find(seekable, header.version()))
    }

    /// The folder whose content the archive is, if it records one. Its path is empty.
    pub(crate) fn root_folder(&mut self) -> Result<Option<Entry>> {
        // A skippable record that makes no sense is no damage, and is skipped.
        Ok(self.leading_record(Kind::ROOT_FOLDER)?.and_then(|it| root::decode(&it).ok()))
    }

    /// The payload of the record of this kind that stands before the first catalog, if any.
    pub(crate) fn leading_record(&mut self, kind: Kind) -> Result<Option<Vec<u8>>> {
        self.require_key()?;
        front::read_leading(self.input.as_mut().ok_or_else(used_up)?, kind)
    }
}

pub(super) fn used_up() -> Error {
    Error::invalid("a stream can be read only once")
}

fn visit_entries(
    mut catalogs: Catalogs,
    reporter: &mut Reporter<'_>,
    mut visit: impl FnMut(EntryId, &Item) -> Result<()>,
) -> Result<Catalogs> {
    while let Some(selected) = catalogs.next(reporter)? {
        let end = selected.continuity.as_ref().map(|continuity| continuity.end);
        if let Some(Some(End::Broken(why))) = end {
            let path = selected.catalog.items[0].entry.path.clone();
            reporter.loss(Error::damaged(format!("damaged: {why}")).at(path));
        } else if selected.catalog.finished().next().is_some() {
            for (index, item) in selected.wanted_items() {
                visit(selected.entry_id(index), item)?;
                reporter.entry(&item.entry);
            }
        }
    }
    catalogs.finish(reporter);
    Ok(catalogs)
}
