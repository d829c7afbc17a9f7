//! Opening an archive in the context of a run, and giving it its keys.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::content::chain::Chain;
use super::content::file::Contents;
use super::content::sources::Sources;
use super::description::Description;

use super::open::OpenArchive;
use super::record::corrections::Corrections;
use super::record::front::{self, Leading};
use super::record::input::Input;
use super::record::protection::Protection;
use super::record::scanner::Scanner;
use super::record::seekable::Seekable;
use super::record::tail::Tail;
use super::record::unlocking::{read_front, unlock};
use crate::base::memory::{MIB, Needs, Threads};
use crate::base::read_at::{ReadAt, fill_at};
use crate::codec::block::compress::segment_size;
use crate::context::{Context, SharedCache};
use crate::crypto::{self, Keys, WrappedSecret};
use crate::entry::Entry;
use crate::error::{Error, ErrorKind, Result};
use crate::format::header::{Header, Hints};
use crate::format::record::{Frame, Kind, MARKER};
use crate::format::root;
use crate::format::source::ArchiveId;
use crate::format::trailer::Trailer;
use crate::os::Status;
use crate::report::{Observer, cancellable};
use crate::store::{self, FileKey, Location, Object, Pipe, Spool};

/// An archive to read, from a file or from a stream.
///
/// A file is read through its index, is mended from its parity, and can be read again. A stream
/// serves one operation. In both, damage is reported and all that is intact is still delivered.
pub struct Archive {
    pub(crate) context: Context,
    body: Body,
    /// The archive's path or URL, if that is known.
    pub(crate) location: Option<Location>,
    pub(crate) file_key: Option<FileKey>,
    /// The status of the file or the pipe, if it was open already when it was given.
    pub(crate) given_file: Option<Status>,
    pub(super) search: BaseSearch,
    /// `sources` and `contents` are created when content is first read.
    pub(super) sources: Option<Arc<Sources>>,
    pub(super) contents: Option<Arc<Contents>>,
}

/// An archive's input, with the header and the protection that were read from its start.
enum Body {
    File(Arc<OpenArchive>),
    Stream {
        /// `None` once an operation has taken the stream.
        input: Option<Input>,
        header: Option<Header>,
        protection: Arc<Protection>,
    },
}

/// Where an archive's bases are looked for, and whether they must be there.
#[derive(Clone, Default)]
pub(super) struct BaseSearch {
    pub(super) folders: Vec<Location>,
    pub(super) reads_none: bool,
    pub(super) skips_missing: bool,
    /// Bases that are already open. If this is set, no others are searched for.
    pub(super) given: Option<Chain>,
    /// What other archives that look in the same folders have learnt of those.
    pub(super) index: Option<LazyIndex>,
}

impl Body {
    /// Reads the start of `object`. Every archive is opened here, and is not yet proved or
    /// unlocked.
    fn open(object: Object) -> Result<Self> {
        match object {
            Object::Seekable(source) => OpenArchive::new(source).map(Self::File),
            Object::Stream(reader) => {
                let mut input =
                    Input::Stream(Pipe::new(reader), Corrections::default(), Arc::default());
                let header = read_front(&mut input)?;
                Ok(Self::Stream {
                    protection: Arc::clone(input.protection()),
                    input: Some(input),
                    header,
                })
            }
        }
    }

    /// As [`Self::open`], but a file that the run has opened before is not opened again.
    fn open_at(context: &Context, location: &Location, needs_marker: bool) -> Result<Self> {
        // A stream serves only one reader. It is returned as an `Err` so that it is not cached.
        let open = || match open_object(context, location, needs_marker).and_then(Self::open) {
            Ok(Self::File(file)) => Ok((file, 0)),
            stream_or_error => Err(stream_or_error),
        };
        context.archives.get(&location.revision(), open).map(Self::File).or_else(|outcome| outcome)
    }
}

/// Opens the bytes at `location`. With `needs_marker`, a file that neither begins with the record
/// marker nor ends in a trailer is refused at once, and not searched for records.
fn open_object(context: &Context, location: &Location, needs_marker: bool) -> Result<Object> {
    let object = context.stores.open(location)?;
    if needs_marker
        && let Object::Seekable(source) = &object
        && !has_either_end(&**source).map_err(Error::read)?
    {
        return Err(Error::new(ErrorKind::NotAnArchive, "not an hfa archive"));
    }
    Ok(object)
}

fn has_either_end(source: &dyn ReadAt) -> std::io::Result<bool> {
    let (mut start, mut last) = (MARKER, [0; Frame::SIZE]);
    fill_at(source, &mut start, 0)?;
    if start == MARKER {
        return Ok(true);
    }
    let offset = source.size()?.saturating_sub(Trailer::RECORD_SIZE as u64);
    fill_at(source, &mut last, offset)?;
    Ok(Frame::decode(&last)
        .is_some_and(|frame| (frame.kind, frame.offset) == (Kind::TRAILER, offset)))
}

impl Context {
    /// Opens the archive at `location`, checks its signature if the context's keys have signers,
    /// and unlocks it if they can. The observer can cancel that.
    pub fn open(&self, location: &Location, observer: &mut dyn Observer) -> Result<Archive> {
        cancellable(observer, |_| Archive::stored_at(self, location, false)?.unlocked(true))
    }

    /// As [`Self::open`], for a file or a pipe that is open already, such as standard input.
    pub fn open_file(&self, file: File, observer: &mut dyn Observer) -> Result<Archive> {
        let status = Status::of(&file).map_err(Error::read)?;
        let (file_key, given_file) = (FileKey::of(status), Some(status));
        let object = store::object_of(file).map_err(Error::read)?;
        cancellable(observer, |_| {
            Ok(Archive { file_key, given_file, ..Archive::of(self, object)? })
        })
    }
}

/// Opening.
impl Archive {
    /// Opens the file, device or named pipe at `path`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_at(&Location::local(path.as_ref()))
    }

    /// Opens the file or URL at `location`. A server that sends no ranges gives a stream.
    ///
    /// If nothing is there, the error [is not found](Error::is_not_found).
    pub fn open_at(location: &Location) -> Result<Self> {
        Context::new().open(location, &mut ())
    }

    /// Reads `file` by offset if that is possible and it is at its start, or else as a stream.
    pub fn from_file(file: File) -> Result<Self> {
        Context::new().open_file(file, &mut ())
    }

    /// Reads from anything that can be read by offset, such as a `Vec<u8>`.
    pub fn from_source(source: impl ReadAt + 'static) -> Result<Self> {
        Self::of(&Context::new(), Object::Seekable(Arc::new(source)))
    }

    /// Reads a stream, once, in bounded memory.
    pub fn from_reader(reader: impl Read + Send + 'static) -> Result<Self> {
        Self::of(&Context::new(), Object::Stream(Box::new(reader)))
    }

    /// Opens `object` with the keys of `context`.
    pub(crate) fn of(context: &Context, object: Object) -> Result<Self> {
        Self::new(context, Body::open(object)?).unlocked(true)
    }

    /// Opens the archive at `location` as it is stored: neither proved nor unlocked.
    pub(crate) fn stored_at(
        context: &Context,
        location: &Location,
        needs_marker: bool,
    ) -> Result<Self> {
        Ok(Self::new(context, Body::open_at(context, location, needs_marker)?)
            .located_at(location.clone()))
    }

    fn new(context: &Context, body: Body) -> Self {
        let (context, search) = (context.clone(), BaseSearch::default());
        Self {
            context,
            body,
            location: None,
            file_key: None,
            given_file: None,
            search,
            sources: None,
            contents: None,
        }
    }

    /// Sets the location of an archive that was not opened by name, so that its bases are looked
    /// for beside it.
    #[must_use]
    pub fn located_at(mut self, location: Location) -> Self {
        self.file_key = self.file_key.or_else(|| location.key());
        Self { location: Some(location), ..self }.forgetting_content()
    }

    /// Sets the number of threads that decode. 0, the default, means one for each core.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { context: self.context.threads(threads), ..self }
    }

    /// Sets [`Context::max_memory`] for this archive and its bases.
    #[must_use]
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { context: self.context.max_memory(bytes), ..self }
    }

    /// Keeps a stream that must be read twice on this folder's disk, and not in `TMPDIR`.
    #[must_use]
    pub fn spool_near(self, folder: impl Into<PathBuf>) -> Self {
        Self { context: self.context.spool_near(folder), ..self }
    }

    /// Copies an unread stream to a temporary file, and reads that from now on. An unlocked archive
    /// stays unlocked. Does nothing if the archive is a file.
    pub(crate) fn spool(&mut self) -> Result<()> {
        let Body::Stream { input, protection, .. } = &mut self.body else { return Ok(()) };
        let Some(Input::Stream(pipe, ..)) = input.take() else { return Err(used_up()) };
        let spool = Spool::of_stream(pipe, self.context.spool_near.as_deref())?;
        let file = OpenArchive::new(Arc::new(spool))?;
        self.body = Body::File(if protection.key().is_some() {
            file.with_keys(&self.context.keys.without_signers())?
        } else {
            file
        });
        Ok(())
    }

    /// A second handle on the archive, unless it is a stream.
    pub(crate) fn reopen(&self) -> Option<Self> {
        Some(self.with_file(Arc::clone(self.file()?)))
    }

    /// A second handle on the archive, or on the first `len` bytes of a stream.
    pub(super) fn reopen_or_peek(&mut self, len: usize) -> Result<Self> {
        let file = match &mut self.body {
            Body::File(file) => Arc::clone(file),
            Body::Stream { input, header, .. } => {
                OpenArchive::of(&input.as_mut().ok_or_else(used_up)?.copy_of_start(len)?, *header)
            }
        };
        Ok(self.with_file(file))
    }

    fn with_file(&self, file: Arc<OpenArchive>) -> Self {
        Self {
            context: self.context.clone(),
            body: Body::File(file),
            location: self.location.clone(),
            file_key: self.file_key.clone(),
            given_file: self.given_file,
            search: self.search.clone(),
            sources: self.sources.clone(),
            contents: self.contents.clone(),
        }
    }

    /// The folders of [`Self::bases_in`], or `None` if no base is to be looked for.
    pub(crate) fn base_folders(&self) -> Option<&[Location]> {
        (!self.search.reads_none).then_some(&self.search.folders)
    }

    /// Drops `sources` and `contents`, so that the next read creates them with the new settings.
    pub(super) fn forgetting_content(self) -> Self {
        Self { sources: None, contents: None, ..self }
    }
}

/// Keys.
impl Archive {
    /// Checks the signature if `keys` has signers, and unlocks the archive if it is encrypted.
    ///
    /// A wrong key is [`ErrorKind::NoKey`]. With nothing to decrypt with, the archive stays
    /// [locked](Self::is_locked). An archive in the clear is accepted, so ask
    /// [`Self::is_encrypted`] if that matters. With signers, a stream is first read to its end,
    /// into a temporary file. [`Keys`] has an example.
    pub fn keys(self, keys: Keys) -> Result<Self> {
        Self { context: self.context.keys(keys), ..self }.unlocked(true)
    }

    /// Unlocks the archive with the context's keys. With `checks_signers`, also checks its
    /// signature against the context's signers.
    pub(crate) fn unlocked(mut self, checks_signers: bool) -> Result<Self> {
        let keys = if checks_signers {
            self.context.keys.clone()
        } else {
            self.context.keys.without_signers()
        };
        if keys.has_signers() {
            self.spool()?;
        }
        match &mut self.body {
            // An archive without a location cannot be shared, so it is not cached.
            Body::File(file) if self.location.is_none() => *file = file.with_keys(&keys)?,
            Body::File(file) => {
                let unlock = || file.with_keys(&keys).map(|unlocked| (unlocked, 0));
                *file = self.context.unlocked.get(&(file.serial, keys.has_signers()), unlock)?;
            }
            Body::Stream { input, header, protection } => {
                let input = input.as_mut().ok_or_else(used_up)?;
                *header = unlock(input, *header, &keys)?;
                *protection = Arc::clone(input.protection());
            }
        }
        Ok(self.forgetting_content())
    }

    /// Whether the archive is encrypted.
    pub fn is_encrypted(&self) -> bool {
        self.protection().sealing.is_some()
    }

    /// Whether it is encrypted and has no key. Then [`Self::verify`], [`Self::info`] and
    /// [`repair`](crate::repair) work on the encrypted bytes, and all else fails.
    pub fn is_locked(&self) -> bool {
        self.protection().is_locked()
    }

    /// Fails if the archive [is locked](Self::is_locked), as reading its entries would.
    pub fn require_key(&self) -> Result<()> {
        let locked = self.protection().sealing.as_ref().filter(|sealing| sealing.key.is_none());
        locked.map_or(Ok(()), |sealing| Err(crypto::locked(&sealing.record.wrapped)))
    }

    /// The fingerprint of the trusted key that signed the archive. `None` if no signers were given.
    pub fn signer(&self) -> Option<&str> {
        self.protection().proof.as_ref().map(|proof| &*proof.signer)
    }

    /// The id that an encrypted archive stores in the clear. Unlocking the archive proves it.
    pub(crate) fn claimed_id(&self) -> Option<ArchiveId> {
        self.protection().sealing.as_ref().map(|sealing| ArchiveId(sealing.record.id))
    }

    /// The secret of an archive that is unlocked.
    pub(crate) fn secret(&self) -> Option<&WrappedSecret> {
        Some(&self.protection().sealing.as_ref()?.key.as_ref()?.0)
    }
}

/// What the start and the end of the archive say.
impl Archive {
    /// Whether this is a [manifest](crate::Manifest), which serves only as a [`Base`](crate::Base).
    pub fn is_manifest(&self) -> bool {
        self.header()
            .and_then(|header| header.features)
            .is_some_and(|features| features.is_manifest)
    }

    /// The open file, unless the archive is a stream.
    pub(crate) fn file(&self) -> Option<&Arc<OpenArchive>> {
        if let Body::File(file) = &self.body { Some(file) } else { None }
    }

    pub(crate) fn seekable(&self) -> Option<&Arc<Seekable>> {
        self.file().map(|file| &file.seekable)
    }

    pub(crate) fn is_stream(&self) -> bool {
        self.file().is_none()
    }

    /// The header, unless it is damaged.
    pub(crate) fn header(&self) -> Option<Header> {
        match &self.body {
            Body::File(file) => file.header,
            Body::Stream { header, .. } => *header,
        }
    }

    pub(super) fn protection(&self) -> &Arc<Protection> {
        match &self.body {
            Body::File(file) => file.seekable.protection(),
            Body::Stream { protection, .. } => protection,
        }
    }

    pub(crate) fn hints(&self) -> Hints {
        self.header().map(|header| header.hints).unwrap_or_default()
    }

    /// The records from the index on, if this is a file whose header and trailer are sound.
    pub(crate) fn tail(&self) -> Result<Option<Arc<Tail>>> {
        self.require_key()?;
        self.file().map_or(Ok(None), |file| file.tail())
    }

    /// The archive's description from its tail records, or an empty one for a stream. Damage to
    /// those records is not reported here, but by whoever reads the archive.
    pub(crate) fn description(&self) -> Result<Description> {
        self.require_key()?;
        self.file().map_or(Ok(Description::default()), |file| file.description())
    }

    /// As [`Self::description`], but if damage hides the tail records, they are searched for.
    pub(crate) fn salvaged_description(&self) -> Result<Description> {
        let description = self.description()?;
        match self.seekable() {
            Some(seekable) if description.id.is_none() || description.damage.is_some() => {
                let salvaged = Description::salvage(Scanner::new(seekable.into()))?;
                Ok(Description { id: description.id.or(salvaged.id), ..salvaged })
            }
            _ => Ok(description),
        }
    }

    /// The archive's id, or `None` if it was lost to damage.
    pub(crate) fn id(&self) -> Result<Option<ArchiveId>> {
        if let Some(id) = self.claimed_id() {
            return Ok(Some(id));
        }
        Ok(self.description()?.id.or(self.header().and_then(|header| header.implied_id())))
    }

    /// The entry of the folder whose content was packed, if it is recorded. Its path is empty.
    pub(crate) fn root_folder(&mut self) -> Result<Option<Entry>> {
        self.require_key()?;
        let found = match &mut self.body {
            Body::File(file) => {
                front::read_leading(&mut (&file.seekable).into(), Kind::ROOT_FOLDER)
            }
            Body::Stream { input, .. } => {
                front::read_leading(input.as_mut().ok_or_else(used_up)?, Kind::ROOT_FOLDER)
            }
        };
        let is_lost = match found? {
            // A skippable record that makes no sense is no damage, and is skipped.
            Leading::Payload(payload) => return Ok(root::decode(&payload).ok()),
            Leading::Absent => false,
            Leading::Damaged => true,
            Leading::Hidden => self.hints().is_whole_folder,
        };
        // A stream is read in order, which meets the damage anyway.
        if let Some(seekable) = self.seekable().filter(|_| is_lost) {
            seekable.note_lost_root_folder();
        }
        Ok(None)
    }

    /// Returns the input for one pass over the archive. For a stream, a second call fails.
    pub(super) fn take_input(&mut self) -> Result<Input> {
        match &mut self.body {
            Body::File(file) => Ok((&file.seekable).into()),
            Body::Stream { input, .. } => input.take().ok_or_else(used_up),
        }
    }

    /// Reserves threads to decode this archive, as many as the run's memory budget allows.
    pub(crate) fn reserve_threads(&self) -> Threads {
        let header = self.header();
        let segment =
            header.map_or(16 * MIB, |header| segment_size(header.method, header.level) as u64);
        // A thread has two segments, packed and unpacked, of up to one and a half times that size.
        // With references it also decodes a source, and puts up to 12 MiB together, twice.
        let for_references = if self.sources.is_some() { 24 * MIB + 3 * segment } else { 0 };
        let needs = Needs {
            shared: 8 * MIB + 3 * segment,
            per_thread: 4 * MIB + 6 * segment + for_references,
        };
        self.context.memory.threads(self.context.threads, needs)
    }
}

fn used_up() -> Error {
    Error::invalid("a stream can be read only once")
}

/// Holds the archives in some folders, which are listed when a search by name first fails. Archives
/// that look in the same folders can share one.
pub(super) type LazyIndex = Arc<SharedCache<()>>;
