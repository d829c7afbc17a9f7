//! Looking across all nights: the totals of each, and the versions of files.
//!
//! Nights are read in parallel, and each is closed at once. No base is opened, and no content read.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use super::{Backups, Night};
use crate::base::memory::{MIB, Needs, thread_count};
use crate::base::waiting::WaitingPool;
use crate::context::Context;
use crate::crypto::Keys;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Reason, Result};
use crate::format::catalog::Item;
use crate::format::source::ArchiveId;
use crate::os;
use crate::read::{Archive, Repeats, Selection, Selector};
use crate::report::{Notice, Observer, Report, Reporter, observe};

/// A remote night takes a few small requests, so many wait at once.
const REMOTE_AT_ONCE: usize = 32;

/// What a night says of itself. A field is `None` without the key, or if it was lost to damage.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NightInfo {
    /// Which night it is.
    pub night: Night,
    /// The id of its archive, which needs no key.
    pub id: Option<ArchiveId>,
    /// Entries of every kind.
    pub entries: Option<u64>,
    /// The size of all content, with what is taken from bases.
    pub size: Option<u64>,
    /// False if files were unreadable, or changed while they were packed.
    pub is_complete: Option<bool>,
}

/// A file as it was in some nights that follow one another.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FileVersion<'a> {
    /// Its entry in the first of them.
    pub entry: Entry,
    /// The oldest of them.
    pub first: &'a Night,
    /// The newest of them.
    pub last: &'a Night,
}

/// What came of reading one night.
struct Reading<T> {
    outcome: Result<T>,
    notices: Vec<Notice>,
}

impl Backups {
    /// Describes each night, the oldest first. One that cannot be read is reported, and is still
    /// among them. One that the keys do not open is only noted, unless they open none.
    pub fn log(&self, observer: &mut dyn Observer) -> Result<(Vec<NightInfo>, Report)> {
        let (mut infos, mut refusals) = (Vec::new(), Vec::new());
        let report = observe(observer, |reporter| {
            self.read_each(describe, reporter, |night, outcome, reporter| {
                let info = outcome.unwrap_or_else(|error| {
                    let mut info = NightInfo::unknown(night);
                    if error.kind() == ErrorKind::NoKey {
                        info.id = self.open_locked(night).and_then(|archive| archive.claimed_id());
                        refusals.push(error);
                    } else {
                        reporter.notice(failure(error));
                    }
                    info
                });
                infos.push(info);
            })?;
            let opens_some = infos.iter().any(|info| info.entries.is_some());
            for error in refusals.drain(..) {
                reporter.notice(if opens_some { Notice::note(error) } else { failure(error) });
            }
            Ok(())
        })?;
        infos.reverse();
        Ok((infos, report))
    }

    /// Finds each version of each selected file that any night has, sorted by path and then by age.
    /// Folders are left out.
    ///
    /// A version ends when the file's content or metadata changes, when the file is gone, and at a
    /// night that cannot be read, which is reported. So is a path that matches in no night.
    pub fn history(
        &self,
        selection: &Selection,
        observer: &mut dyn Observer,
    ) -> Result<(Vec<FileVersion<'_>>, Report)> {
        // A selection that is not valid is refused once, and not for each night.
        Selector::new(selection)?;
        let selection = selection.clone();
        let select = move |_: &Night, archive: Archive, notices: &mut Vec<Notice>| {
            selected_files(archive, &selection, notices)
        };
        let mut by_path: BTreeMap<Vec<u8>, Vec<FileVersion<'_>>> = BTreeMap::new();
        // What each path has held in the oldest night so far that has it.
        let mut contents = HashMap::new();
        // `unmatched` has a notice for each path that no night has matched, once one has been read.
        let (mut previous, mut unmatched, mut failures) = (None, None::<Vec<Notice>>, Vec::new());
        let report = observe(observer, |reporter| {
            self.read_each(select, reporter, |night, outcome, _| {
                let newer = previous.replace(night);
                let SelectedFiles { entries, mut misses } = match outcome {
                    Ok(files) => files,
                    Err(error) => return failures.push(error),
                };
                for (entry, content) in entries {
                    let newer_content = contents.insert(entry.path.clone(), content);
                    let is_same =
                        |known: &Entry| newer_content == Some(content) && is_alike(known, &entry);
                    let versions = by_path.entry(entry.path.clone()).or_default();
                    match versions.last_mut() {
                        Some(known) if Some(known.first) == newer && is_same(&known.entry) => {
                            (known.entry, known.first) = (entry, night);
                        }
                        _ => versions.push(FileVersion { entry, first: night, last: night }),
                    }
                }
                if let Some(earlier) = &unmatched {
                    let paths = BTreeSet::from_iter(earlier.iter().map(|miss| miss.error().path()));
                    misses.retain(|miss| paths.contains(&miss.error().path()));
                }
                unmatched = Some(misses);
            })?;
            let has_read_all = failures.is_empty();
            if unmatched.is_none() && failures.iter().all(|error| error.kind() == ErrorKind::NoKey)
            {
                return Err(failures.swap_remove(0));
            }
            failures.drain(..).for_each(|error| reporter.notice(failure(error)));
            let nights = if has_read_all { "any night" } else { "the nights that could be read" };
            for miss in unmatched.take().unwrap_or_default() {
                let error = Error::new(ErrorKind::NoMatch, format!("matches no entry of {nights}"));
                reporter.notice(Notice::failed(error.at(miss.error().path().unwrap_or_default())));
            }
            Ok(())
        })?;
        Ok((
            by_path.into_values().flat_map(|versions| versions.into_iter().rev()).collect(),
            report,
        ))
    }

    /// Runs `read` on each night's archive, and gives the outcomes to `take`. The newest goes first,
    /// since under a passphrase it carries the secrets of older ones.
    fn read_each<'a, T: Send + 'static>(
        &'a self,
        read: impl Fn(&Night, Archive, &mut Vec<Notice>) -> Result<T> + Clone + Send + 'static,
        reporter: &mut Reporter<'_>,
        mut take: impl FnMut(&'a Night, Result<T>, &mut Reporter<'_>),
    ) -> Result<()> {
        let context = self.context_for_all_nights()?;
        // Each thread may hold a file or two connections.
        let wanted =
            if self.location.is_url() { REMOTE_AT_ONCE } else { thread_count(context.threads) };
        let wanted = wanted.min(os::spare_descriptors() / 4).max(1);
        let threads = context.memory.threads(wanted, Needs { shared: 0, per_thread: 16 * MIB });
        let pool = WaitingPool::new(threads.count);
        let start = |night: &'a Night| {
            let (context, read, own) = (context.clone(), read.clone(), night.clone());
            let job = pool.submit(move || {
                let mut notices = Vec::new();
                let outcome =
                    open(&context, &own).and_then(|archive| read(&own, archive, &mut notices));
                Reading { outcome, notices }
            });
            (night, job)
        };
        let mut jobs = self.nights.iter().rev().map(start);
        let mut running = VecDeque::from_iter(jobs.by_ref().take(2 * threads.count));
        while let Some((night, job)) = running.pop_front() {
            let Reading { outcome, notices } = job.wait()?;
            running.extend(jobs.next());
            if outcome.as_ref().is_err_and(Error::is_not_found)
                && self.was_pruned_meanwhile(&night.location)
            {
                continue;
            }
            for notice in notices {
                reporter.notice(notice.map_error(|error| night.blame(error)));
            }
            take(night, outcome.map_err(|error| night.blame(error)), reporter);
        }
        Ok(())
    }

    /// Tries the keys on the newest night, so that a person is asked once and not for every night.
    fn context_for_all_nights(&self) -> Result<Context> {
        let newest = self.newest()?;
        match open(&self.context, newest) {
            Ok(archive) if archive.is_locked() => {}
            Err(error) if error.kind() == ErrorKind::NoKey => {
                // A wrong passphrase, of the archive or of a key, would take seconds on each night.
                let is_missing = |error: &Error| error.reason() == Some(Reason::NoPassphraseGiven);
                let refusal =
                    self.open_locked(newest).and_then(|archive| archive.require_key().err());
                let has_passphrase =
                    error.path().is_some() || refusal.as_ref().is_some_and(is_missing);
                if has_passphrase && !is_missing(&error) {
                    return Err(newest.blame(error));
                }
            }
            // Anything else that is wrong with this night is reported when its turn comes.
            _ => return Ok(self.context.clone()),
        }
        Ok(self.context.clone().keys(self.context.keys.clone().prompt(())))
    }

    /// Opens a night that the keys were refused by. That refusal is the error to report.
    fn open_locked(&self, night: &Night) -> Option<Archive> {
        open(&self.context.clone().keys(Keys::new()), night).ok()
    }
}

impl Night {
    /// Names this night in `error`, before any entry that the error names.
    fn blame(&self, error: Error) -> Error {
        match error.path() {
            Some(_) if matches!(error.kind(), ErrorKind::NoKey | ErrorKind::Read) => error,
            _ => self.location.blame(error.naming_its_entry()),
        }
    }
}

impl NightInfo {
    fn unknown(night: &Night) -> Self {
        Self { night: night.clone(), id: None, entries: None, size: None, is_complete: None }
    }
}

/// Opens a night outside the context's cache, where a thousand would use up the descriptors.
fn open(context: &Context, night: &Night) -> Result<Archive> {
    let archive = Archive::of(context, context.stores.open(&night.location)?)?;
    archive.learn_base_secrets()?;
    Ok(archive)
}

fn failure(error: Error) -> Notice {
    match error.kind() {
        ErrorKind::Damaged | ErrorKind::NotAnArchive => Notice::damaged(error),
        _ => Notice::failed(error),
    }
}

/// Takes a night's totals from its last records. Only if those are damaged, or a path is repeated,
/// are its catalogs added up.
fn describe(night: &Night, mut archive: Archive, notices: &mut Vec<Notice>) -> Result<NightInfo> {
    let mut info = NightInfo::unknown(night);
    let tail = if archive.is_locked() { None } else { archive.tail()? };
    if let Some(tail) = tail
        && tail.index()?.is_some_and(|rows| !rows.iter().any(|row| row.replaces))
        && let Some(omissions) = archive.description()?.omissions
        && let Some(id) = archive.id()?
    {
        (info.entries, info.size) = (Some(tail.trailer.entries), Some(tail.trailer.size));
        (info.id, info.is_complete) = (Some(id), Some(!omissions.is_incomplete));
        return Ok(info);
    }
    let (totals, report) = archive.info(notices)?;
    (info.id, info.is_complete) = (totals.id, totals.is_complete);
    if !archive.is_locked() && report.is_ok() {
        (info.entries, info.size) = (Some(totals.entries), Some(totals.size));
    }
    Ok(info)
}

/// The size and the CRC of a file's content.
type ContentCheck = (u64, u32);

/// What a selection finds in one night.
struct SelectedFiles {
    /// Each with what it holds. A hard link holds what its target does.
    entries: Vec<(Entry, ContentCheck)>,
    /// A notice for each path that matches nothing.
    misses: Vec<Notice>,
}

fn selected_files(
    mut archive: Archive,
    selection: &Selection,
    notices: &mut Vec<Notice>,
) -> Result<SelectedFiles> {
    archive.require_key()?;
    let mut selector = archive.selector(selection, Repeats::LatestOnly)?;
    // Suggesting other paths would decode every catalog of each night that lacks one.
    selector.listing = None;
    let (mut entries, mut links) = (Vec::new(), Vec::new());
    archive.each_item(selector, &mut Reporter::new(notices), |id, Item { entry, .. }| {
        links.extend((entry.kind == EntryKind::Hardlink).then_some((entries.len(), id)));
        if entry.kind != EntryKind::Dir {
            entries.push((entry.clone(), (entry.size, entry.crc32)));
        }
        Ok(())
    })?;
    if !links.is_empty() {
        let targets = Vec::from_iter(links.iter().map(|&(at, id)| (id, &entries[at].0.target[..])));
        for (&(at, _), linked) in links.iter().zip(archive.resolve_links(&targets)?) {
            entries[at].1 = linked.map_or((0, 0), |linked| (linked.size, linked.crc32));
        }
    }
    let misses = notices.extract_if(.., |notice| notice.error().kind() == ErrorKind::NoMatch);
    Ok(SelectedFiles { entries, misses: misses.collect() })
}

/// Whether two entries have the same kind and metadata, however each is stored.
fn is_alike(old: &Entry, new: &Entry) -> bool {
    let numbers = |entry: &Entry| (entry.kind, entry.mtime, entry.mode, entry.device);
    numbers(old) == numbers(new)
        && (&old.target, &old.owner, &old.xattrs) == (&new.target, &new.owner, &new.xattrs)
}
