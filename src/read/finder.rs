//! Finding the files of an archive's bases: by the names that they had, or else by their ids.
//!
//! Files are opened side by side, since each may cost a request to a server, and none is unlocked.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};

use super::archive::Archive;
use crate::base::cache::lock;
use crate::base::waiting::WaitingPool;
use crate::context::{Context, SharedCache};
use crate::error::{Error, ErrorKind, Reason, Result};
use crate::format::source::ArchiveId;
use crate::format::summary::BaseInfo;
use crate::name::escape;
use crate::os::{self, bytes_of};
use crate::store::Location;

/// The most files that are being opened at once. At 50 ms a request, 300 bases take half a second.
const MOST_AT_ONCE: usize = 96;

/// An archive that could be a base.
pub(crate) struct Candidate {
    pub(crate) archive: Archive,
    /// `None` if it is lost.
    id: Option<ArchiveId>,
    /// Whether its header and its trailer are sound. A copy that was cut short has no trailer.
    pub(crate) has_both_ends: bool,
}

/// What a search for one base has found: its file, or a message that says why it is missing.
pub(super) type Finding = Result<Candidate, String>;

/// What messages call a base: its name, or its id if it has no name.
pub(super) fn shown(base: &BaseInfo) -> String {
    if base.name.is_empty() { base.id.to_string() } else { escape(&base.name).to_string() }
}

/// Runs `open` on each of the `items` side by side, and returns the results in order.
pub(crate) fn side_by_side<I: Send + 'static, T: Send + 'static>(
    items: impl IntoIterator<Item = I>,
    open: impl Fn(I) -> T + Send + Sync + 'static,
) -> Result<Vec<T>> {
    // Each thread may hold a file or two connections, and the rest of the run needs some too.
    let pool = WaitingPool::new((os::spare_descriptors() / 4).clamp(1, MOST_AT_ONCE));
    let open = Arc::new(open);
    let submit = |item| {
        let open = Arc::clone(&open);
        pool.submit(move || open(item))
    };
    let jobs = Vec::from_iter(items.into_iter().map(submit));
    jobs.into_iter().map(|job| Ok(job.wait()?)).collect()
}

impl Candidate {
    /// Opens the file at `location`. Returns `None` if it is no archive, or is a manifest.
    fn open(context: &Context, location: &Location, needs_marker: bool) -> Result<Option<Self>> {
        let found = Archive::probe(context, location, needs_marker)?;
        let Some(archive) = found.filter(|found| !found.is_manifest()) else { return Ok(None) };
        let tail = archive.file().map_or(Ok(None), |file| file.tail())?;
        let id = match archive.id()? {
            None => archive.salvaged_description()?.id,
            id => id,
        };
        if let Some(file) = archive.file().filter(|_| location.is_remote() && !archive.is_locked())
        {
            file.learn_segments();
        }
        Ok(Some(Self { archive, id, has_both_ends: tail.is_some() }))
    }

    fn reopen(&self) -> Option<Self> {
        Some(Self { archive: self.archive.reopen()?, ..*self })
    }
}

/// The archives in the folders that are searched.
#[derive(Default)]
pub(crate) struct FolderIndex {
    /// By the id, and by whether the archive is encrypted.
    archives: Mutex<HashMap<(ArchiveId, bool), Candidate>>,
    /// The first failure that leaves it open whether a base is there.
    doubt: Option<String>,
    /// The first folder or file that is closed to this user, and so is probably another's.
    refusal: Option<String>,
    /// Whether a folder is in a store that has no listings, as on a web server.
    has_unlisted_folder: bool,
}

impl FolderIndex {
    fn read(context: &Context, folders: &[Location]) -> Result<Self> {
        let (mut index, mut locations) = (Self::default(), Vec::new());
        for folder in folders {
            match context.list(folder) {
                // A name that no location can have is not one that an archive was given.
                Ok(files) => {
                    locations.extend(files.iter().filter_map(|file| folder.join(&file.name).ok()));
                }
                Err(error) => index.note(&error, true),
            }
        }
        let context = context.clone();
        let open = move |location: Location| {
            let needs_marker = !bytes_of(&location.file_name()).ends_with(b".hfa");
            (Candidate::open(&context, &location, needs_marker), location)
        };
        for (outcome, location) in side_by_side(locations, open)? {
            match outcome {
                Ok(Some(candidate)) => index.add(candidate),
                Ok(None) => {}
                // A server also refuses a file that is in cold storage.
                Err(error) => index.note(&location.blame(error), !location.is_remote()),
            }
        }
        Ok(index)
    }

    /// Of several copies, the first that has both its ends stays.
    fn add(&mut self, candidate: Candidate) {
        let Some(id) = candidate.id else { return };
        let key = (id, candidate.archive.is_encrypted());
        let mut archives = lock(&self.archives);
        if !archives.get(&key).is_some_and(|first| first.has_both_ends) {
            archives.insert(key, candidate);
        }
    }

    fn note(&mut self, error: &Error, may_be_private: bool) {
        let is_private = may_be_private && has_cause(error, io::ErrorKind::PermissionDenied);
        if has_cause(error, io::ErrorKind::Unsupported) {
            self.has_unlisted_folder = true;
        } else if is_unreachable(error) {
            let first = if is_private { &mut self.refusal } else { &mut self.doubt };
            first.get_or_insert_with(|| error.to_string());
        }
    }
}

fn has_cause(error: &Error, kind: io::ErrorKind) -> bool {
    error.io_error().is_some_and(|cause| cause.kind() == kind)
}

/// Whether `error` leaves it open what is there, as an outage does.
fn is_unreachable(error: &Error) -> bool {
    use io::ErrorKind::{InvalidFilename, InvalidInput, NotADirectory, NotFound};
    let is_absent = [NotFound, NotADirectory, InvalidFilename, InvalidInput]
        .into_iter()
        .any(|kind| has_cause(error, kind));
    matches!(error.kind(), ErrorKind::Read | ErrorKind::Write) && !is_absent
}

/// What is under the name of a base, in all the folders.
#[derive(Default)]
struct UnderItsName {
    /// A file with the base's id.
    copy: Option<Candidate>,
    /// A file that has lost its id. If it is not the base, the digests in the references show that.
    without_id: Option<Candidate>,
    unreachable: Option<Error>,
    /// What else is there, for a message.
    remark: Option<String>,
}

impl UnderItsName {
    fn look(context: &Context, folders: &[Location], base: &BaseInfo, is_encrypted: bool) -> Self {
        let mut this = Self::default();
        // An empty or invalid name cannot be looked for, but the id still can.
        let name = os::path_of(&base.name).as_os_str();
        for location in folders.iter().filter_map(|folder| folder.join(name).ok()) {
            let outcome = Candidate::open(context, &location, false).and_then(|found| {
                let found = found.filter(|found| found.archive.is_encrypted() == is_encrypted);
                found.map_or(Ok(false), |found| this.take(found, base.id))
            });
            match outcome {
                Ok(true) if this.has_sound_copy() => break,
                Ok(true) => {}
                Ok(false) => {
                    this.remark = Some(format!("{location} is another file under that name"))
                }
                Err(error) if is_unreachable(&error) => {
                    this.unreachable.get_or_insert(location.blame(error));
                }
                Err(error) if error.is_not_found() => {}
                Err(error) => this.remark = Some(location.blame(error).to_string()),
            }
        }
        this
    }

    /// Keeps `found` and returns `true`, unless it is another archive.
    fn take(&mut self, found: Candidate, id: ArchiveId) -> Result<bool> {
        if found.id == Some(id) {
            if found.has_both_ends || self.copy.is_none() {
                self.copy = Some(found);
            }
        } else if found.id.is_none() && found.archive.first_catalog()?.is_some() {
            self.without_id.get_or_insert(found);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn has_sound_copy(&self) -> bool {
        self.copy.as_ref().is_some_and(|copy| copy.has_both_ends)
    }
}

impl Archive {
    /// Looks for each of the `bases`. One that may be there but cannot be reached is an error. If
    /// finding one would take the key, which has its name, that is of the kind [`ErrorKind::NoKey`].
    pub(super) fn find_bases(&self, bases: &[BaseInfo]) -> Result<Vec<Finding>> {
        // A link such as `latest.hfa` may stand elsewhere than the archive and its bases.
        let beside = self.location.iter().flat_map(|own| [own.parent(), own.resolved().parent()]);
        let mut folders = Vec::from_iter(beside.chain(self.search.folders.iter().cloned()));
        folders.dedup();
        let (context, places, is_encrypted) =
            (self.context.clone(), folders.clone(), self.is_encrypted());
        let look = move |base| UnderItsName::look(&context, &places, &base, is_encrypted);
        let by_name = side_by_side(bases.to_vec(), look)?;

        let all_frozen = name_all_frozen(&by_name);
        let index = self.search.index.clone().unwrap_or_else(SharedCache::unbounded);
        let settle = |(base, mut named): (&BaseInfo, UnderItsName)| {
            if let Some(copy) = named.copy.take_if(|copy| copy.has_both_ends) {
                return Ok(Ok(copy));
            }
            let index = index.get(&(), || {
                FolderIndex::read(&self.context, &folders).map(|index| (Arc::new(index), 0))
            })?;
            let by_id =
                lock(&index.archives).get(&(base.id, is_encrypted)).and_then(Candidate::reopen);
            let best = match by_id {
                Some(copy) if copy.has_both_ends => Some(copy),
                by_id => named.copy.take().or(by_id).or(named.without_id.take()),
            };
            if best.is_none() && self.is_locked() && index.has_unlisted_folder {
                let why = "its bases are not checked: only the key has their names, and there is no listing";
                return Err(Error::new(ErrorKind::NoKey, why));
            }
            best.map_or_else(|| why_missing(base, named, &index).map(Err), |found| Ok(Ok(found)))
        };
        let findings: Result<_> = bases.iter().zip(by_name).map(settle).collect();
        findings.map_err(|error| all_frozen.filter(|_| is_frozen(&error)).unwrap_or(error))
    }
}

fn is_frozen(error: &Error) -> bool {
    error.reason() == Some(Reason::InColdStorage)
}

/// If several bases are in cold storage, makes one error that names them all. Thawing takes hours,
/// so nobody should learn of them one run at a time.
fn name_all_frozen(by_name: &[UnderItsName]) -> Option<Error> {
    let lacking = by_name.iter().filter(|named| !named.has_sound_copy());
    let frozen =
        lacking.filter_map(|named| named.unreachable.as_ref()).filter(|error| is_frozen(error));
    let names = Vec::from_iter(frozen.filter_map(|error| Some(escape(error.path()?).to_string())));
    (names.len() > 1).then(|| {
        let message =
            format!("its bases in cold storage must be thawed first: {}", names.join(", "));
        Error::new(ErrorKind::Read, message).for_reason(Reason::InColdStorage)
    })
}

/// Makes the message for a base that was not found, or fails if it may be there after all.
fn why_missing(base: &BaseInfo, named: UnderItsName, index: &FolderIndex) -> Result<String> {
    if let Some(error) = named.unreachable {
        return Err(error);
    }
    if let Some(doubt) = &index.doubt {
        let message = format!("cannot tell whether its base {} is there: {doubt}", shown(base));
        return Err(Error::new(ErrorKind::Read, message));
    }
    let id = if base.name.is_empty() { String::new() } else { format!(" (id {})", base.id) };
    let remark = named.remark.as_ref().or(index.refusal.as_ref());
    let remark = remark.map_or(String::new(), |remark| format!(": {remark}"));
    Ok(format!("its base {}{id} is missing{remark}", shown(base)))
}
