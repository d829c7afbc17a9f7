//! Holding what a manifest says of its archives against the files that are really there.
//!
//! An archive is looked for as a reader would: by its name, and then by its id. Where files can be
//! listed and not read, as in cold storage, a name and a size must do.

use std::ffi::OsStr;
use std::io;

use super::base::{Base, Link, Remark};
use crate::base::memory::Threads;
use crate::base::pool::WorkerPool;
use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};
use crate::format::source::ArchiveId;
use crate::os::{bytes_of, path_of};
use crate::read::Archive;
use crate::store::{Location, ObjectInfo};

/// How many files of a remote folder are opened at once.
const REQUESTS_AT_ONCE: usize = 8;

/// What is known of the file of one archive.
enum Presence {
    Missing,
    /// The folder can be neither listed nor read, for this reason.
    Unknown(Remark),
    /// It is there, but not as it was written.
    Altered(Location),
    Found(Location, u64),
}

impl Presence {
    /// Keeps the better of two findings, so that a sound copy beats a cut one.
    fn improve(&mut self, other: Self) {
        if other.rank() > self.rank() {
            *self = other;
        }
    }

    fn rank(&self) -> u8 {
        match self {
            Self::Missing => 0,
            Self::Unknown(_) => 1,
            Self::Altered(_) => 2,
            Self::Found(..) => 3,
        }
    }

    fn is_found(&self) -> bool {
        matches!(self, Self::Found(..))
    }
}

/// What opening a file has shown.
enum Sight {
    NoArchive,
    Unreadable(Error),
    Archive { id: Option<ArchiveId>, size: u64, has_end: bool },
}

impl Base {
    /// Leaves out the archives of a manifest that are not in `folder` as they were written. The
    /// pack then stores their content again, and warns.
    ///
    /// Every operation that writes to an [`Output`](crate::Output) with a name does this by
    /// itself, unless it has been done. It then also looks beside the manifest, and in the folders
    /// of [`Archive::bases_in`]. A base that was opened as an archive stays as it is.
    pub fn present_in(&self, folder: &Location) -> Result<Self> {
        self.present_in_any(std::slice::from_ref(folder), |folder| self.context().list(folder))
    }

    /// As [`Self::present_in`], but looks only at these `files` of the folder, sorted by name.
    pub(super) fn present_among(&self, folder: &Location, files: &[ObjectInfo]) -> Result<Self> {
        self.present_in_any(std::slice::from_ref(folder), |_| Ok(files.to_vec()))
    }

    /// As [`Self::present_in`], for a new archive at `output`, or in a pipe if that is `None`.
    pub(crate) fn present_for(&self, output: Option<&Location>) -> Result<Self> {
        let Some(search) = self.loaded.search.as_ref().filter(|_| !self.is_located()) else {
            return Ok(self.clone());
        };
        let beside = output.iter().flat_map(|output| [output.parent(), output.resolved().parent()]);
        let mut folders = Vec::from_iter(beside.chain(search.folders.iter().cloned()));
        // Nobody knows where a pipe leads, so nothing can be missed there.
        if folders.is_empty() {
            return Ok(self.clone());
        }
        folders.extend(search.beside_manifest.clone());
        folders.dedup();
        self.present_in_any(&folders, |folder| self.context().list(folder))
    }

    fn present_in_any(
        &self,
        folders: &[Location],
        list: impl Fn(&Location) -> Result<Vec<ObjectInfo>>,
    ) -> Result<Self> {
        if self.loaded.archives.is_some() {
            return Ok(self.clone());
        }
        let links = self.usable();
        let mut presences = Vec::from_iter(links.iter().map(|_| Presence::Missing));
        for folder in folders {
            if !presences.iter().all(Presence::is_found) {
                search(self.context(), folder, list(folder), links, &mut presences)?;
            }
        }
        let (mut usable, mut remarks) = (Vec::new(), Vec::new());
        for (mut link, presence) in links.iter().cloned().zip(presences) {
            let lost = |why: String| {
                let message = format!("{why}, so what it held is stored again");
                Remark::new(ErrorKind::MissingBase, message)
            };
            match presence {
                Presence::Missing => {
                    remarks.push(lost(format!("the base {link} is not in {}", shown(&folders[0]))));
                }
                Presence::Altered(location) => {
                    remarks.push(lost(format!("the base {location} is cut short or was changed")));
                }
                Presence::Unknown(remark) => {
                    remarks.push(remark);
                    usable.push(link);
                }
                Presence::Found(location, size) => {
                    link.info.name = bytes_of(&location.file_name()).to_vec();
                    usable.push(Link { size: Some(size), location: Some(location), ..link });
                }
            }
        }
        remarks.dedup();
        Ok(self.narrowed_to(usable, remarks).located())
    }
}

/// Looks in one folder for the archives that have not been found yet.
fn search(
    context: &Context,
    folder: &Location,
    listing: Result<Vec<ObjectInfo>>,
    links: &[Link],
    presences: &mut [Presence],
) -> Result<()> {
    let listing = match listing {
        Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
        Err(error) if error.is_not_found() => return Ok(()),
        listing => listing,
    };
    let mut named = Vec::new();
    for (index, link) in links.iter().enumerate() {
        if presences[index].is_found() {
            continue;
        }
        let name = path_of(&link.info.name).as_os_str();
        match (&listing, folder.join(name)) {
            (Ok(files), Ok(location)) => {
                named.extend(listed_size(files, name).map(|size| (location, (index, Some(size)))));
            }
            (Err(_), Ok(location)) => named.push((location, (index, None))),
            (Err(error), Err(_)) => presences[index].improve(unknown(folder, error)),
            // An archive without a name can still be found by its id.
            (Ok(_), Err(_)) => {}
        }
    }
    look_at(context, named, |location, (index, listed), sight| {
        let size = listed.or_else(|| Some(location.status()?.size));
        presences[index].improve(match (sight, size) {
            (Sight::Unreadable(_), Some(size)) => judge_size(&links[index], location, size),
            (Sight::Unreadable(error), None) => unknown(folder, error),
            (Sight::Archive { id: None, .. }, _) => Presence::Altered(location.clone()),
            (sight, _) => judge(&links[index], location, sight),
        });
    })?;

    // A listing that has failed was accounted for above.
    let files = listing.unwrap_or_default();
    let sought = Vec::from_iter((0..links.len()).filter(|&index| !presences[index].is_found()));
    let could_be_one = |file: &&ObjectInfo| {
        sought.iter().any(|&index| links[index].size.is_none_or(|size| size == file.size))
    };
    let others = files.iter().filter(could_be_one);
    let others = others.filter_map(|file| Some((folder.join(&file.name).ok()?, file.size)));
    look_at(context, others.collect(), |location, size, sight| {
        for &index in &sought {
            let link = &links[index];
            presences[index].improve(match sight {
                // What went through a pipe has no name, and here its id cannot be read.
                Sight::Unreadable(error)
                    if link.info.name.is_empty() && link.size == Some(size) =>
                {
                    unknown(folder, error)
                }
                sight => judge(link, location, sight),
            });
        }
    })
}

/// `files` are sorted by name.
fn listed_size(files: &[ObjectInfo], name: &OsStr) -> Option<u64> {
    let index = files.binary_search_by(|file| file.name.as_os_str().cmp(name)).ok()?;
    Some(files[index].size)
}

/// Opens each of the `files`, and visits it with its tag.
fn look_at<T: Send + 'static>(
    context: &Context,
    files: Vec<(Location, T)>,
    mut visit: impl FnMut(&Location, T, &Sight),
) -> Result<()> {
    let is_remote = files.first().is_some_and(|(location, _)| location.is_remote());
    let threads = Threads::unaccounted(if is_remote { REQUESTS_AT_ONCE } else { 1 });
    let context = context.clone();
    let mut pool = WorkerPool::new(threads, move || context.clone());
    let mut conclude = |(sight, location, tag): (Result<Sight>, Location, T)| {
        let sight = match sight {
            Ok(sight) => sight,
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            Err(error) if error.kind() == ErrorKind::Read && !error.is_not_found() => {
                Sight::Unreadable(error)
            }
            // No reader would take this file for the base, so its content is stored again.
            Err(_) => Sight::NoArchive,
        };
        visit(&location, tag, &sight);
        Ok(())
    };
    for (location, tag) in files {
        pool.submit(move |context| (look(context, &location), location, tag));
        std::iter::from_fn(|| pool.next_due()).try_for_each(&mut conclude)?;
    }
    std::iter::from_fn(|| pool.next()).try_for_each(conclude)
}

fn look(context: &Context, location: &Location) -> Result<Sight> {
    let archive = Archive::probe(context, location, true)?.filter(|found| !found.is_manifest());
    let Some((archive, file)) = archive.as_ref().and_then(|found| Some((found, found.file()?)))
    else {
        return Ok(Sight::NoArchive);
    };
    let size = file.seekable.raw.size().map_err(Error::read)?;
    Ok(Sight::Archive { id: archive.id()?, size, has_end: file.tail()?.is_some() })
}

fn judge(link: &Link, location: &Location, sight: &Sight) -> Presence {
    match *sight {
        Sight::Archive { id, size, has_end } if id == Some(link.info.id) => {
            if has_end {
                judge_size(link, location, size)
            } else {
                Presence::Altered(location.clone())
            }
        }
        _ => Presence::Missing,
    }
}

fn judge_size(link: &Link, location: &Location, size: u64) -> Presence {
    if link.size.is_none_or(|recorded| recorded == size) {
        Presence::Found(location.clone(), size)
    } else {
        Presence::Altered(location.clone())
    }
}

fn unknown(folder: &Location, error: &Error) -> Presence {
    let (folder, why) = (shown(folder), error.why());
    let message = format!("cannot tell whether its bases are in {folder}: {why}");
    // A key that may only write is refused every night, and nothing is wrong with that.
    let is_routine =
        error.io_error().is_some_and(|cause| cause.kind() == io::ErrorKind::PermissionDenied);
    Presence::Unknown(Remark { is_routine, ..Remark::new(ErrorKind::Read, message) })
}

fn shown(folder: &Location) -> String {
    let name = folder.to_string();
    if name.is_empty() { "the current folder".into() } else { name }
}
