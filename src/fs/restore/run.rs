//! One pass over an archive's catalogs.
//!
//! The caller's thread deals with the folders that may be there already, in the archive's order.
//! Workers decode, and make files and the other folders. Then, in order again, large files get
//! their names and hard links are made.

use std::collections::{HashSet, VecDeque};
use std::fs::File;
use std::sync::Arc;

use super::clashes::{ClashFinder, Order};
use super::failure::{Attempt, EntryFailure, report};
use super::folders::{self, Folders};
use super::helpers::Jobs;
use super::links::{self, Linkable, Original};
use super::names::Renamer;
use super::obstacle;
use super::target::Target;
use super::target_cursor::TargetCursor;
use super::{Extract, files, names, nodes};
use crate::base::memory::Threads;
use crate::base::pool::WorkerPool;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, Result};
use crate::format::extent::Span;
use crate::os::{Errno, StagedFile};
use crate::read::{
    Archive, Buffers, Decoded, EntryId, EntryOutcome, Losses, SegmentDecoder, Selected,
    SkippedEntries,
};
use crate::report::{Notice, Reporter};

/// A worker's result: the catalog, and the outcome of each wanted item (`None` if it was not
/// tried).
type Written = Result<(Decoded, Vec<Option<Attempt>>)>;

/// A hard link that must get its content from the archive.
pub(super) struct PendingLink {
    pub(super) id: EntryId,
    /// The link's entry. Its path is the one to restore at, but its target is still the stored
    /// name.
    pub(super) entry: Entry,
    /// Why it could not be linked to its first name, if that was restored.
    pub(super) cause: Option<Errno>,
}

/// The state of one restore. It hands catalogs to workers and concludes their results in order.
pub(super) struct Restorer<'a> {
    options: &'a Extract,
    pub(super) target: &'a Arc<Target>,
    cursor: TargetCursor<'a>,
    pub(super) is_stream: bool,
    pub(super) skipped: SkippedEntries,
    pool: WorkerPool<SegmentDecoder, Written>,
    /// The bytes of content so far.
    size: u64,
    /// The files whose pieces are with the workers, oldest first.
    large_files: VecDeque<Attempt<StagedFile>>,
    losses: Losses,
    pub(super) damaged: HashSet<EntryId>,
    /// How many of the damaged entries had their last catalog read.
    pub(super) seen_damaged: u64,
    pub(super) clashes: ClashFinder,
    pub(super) folders: Folders,
    pub(super) renamer: Renamer,
    pub(super) linkable: Linkable,
    /// The hard links that could not be made yet, and are left for a later pass.
    pub(super) orphans: Vec<PendingLink>,
}

impl<'a> Restorer<'a> {
    pub(super) fn new(
        options: &'a Extract,
        target: &'a Arc<Target>,
        skipped: SkippedEntries,
        renamer: Renamer,
        is_stream: bool,
        threads: Threads,
    ) -> Self {
        let buffers = Buffers::default();
        Self {
            options,
            target,
            cursor: TargetCursor::new(target),
            is_stream,
            skipped,
            pool: WorkerPool::new(threads, move || SegmentDecoder::new(&buffers)),
            size: 0,
            large_files: VecDeque::new(),
            losses: Losses::default(),
            damaged: HashSet::new(),
            seen_damaged: 0,
            clashes: ClashFinder::default(),
            folders: Folders::default(),
            renamer,
            linkable: Linkable::default(),
            orphans: Vec::new(),
        }
    }

    /// Restores the wanted items. Their paths must already be the plain paths to restore at.
    pub(super) fn add(&mut self, selected: Selected, reporter: &mut Reporter<'_>) -> Result<()> {
        let before = selected.lost().end - selected.lost().start + selected.gap();
        for (_, item) in selected.wanted_items() {
            self.options.count(&mut self.size, before + item.extent.len, &item.entry)?;
        }
        if selected.wanted.is_empty() {
            return Ok(());
        }
        let mut order = Order::Any;
        if selected.begins_entries() {
            let entries = selected.wanted_items().map(|(_, item)| &item.entry);
            order = self.clashes.add(entries, |path, how| self.target.note_respelled(path, how));
        }
        if order == Order::Strict {
            self.drain(reporter)?;
        }
        if selected.is_piece() {
            self.add_piece(selected);
        } else if order == Order::Strict {
            return self.add_in_order(selected, reporter);
        } else {
            self.add_whole(selected, order);
        }
        while let Some(written) = self.pool.next_due() {
            self.conclude(written, reporter)?;
        }
        Ok(())
    }

    pub(super) fn drain(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        while let Some(written) = self.pool.next() {
            self.conclude(written, reporter)?;
        }
        Ok(())
    }

    fn add_whole(&mut self, selected: Selected, order: Order) {
        let mut attempts: Vec<_> =
            selected.wanted_items().map(|(_, item)| self.prepare(&item.entry, true)).collect();
        let target = Arc::clone(self.target);
        self.pool.submit(move |decoder| {
            let decoded = Arc::new(decoder.decode(selected)?);
            let Selected { wanted, catalog, .. } = &decoded.selected;
            let left = Arc::<[usize]>::from_iter(
                (0..wanted.len()).filter(|&rank| attempts[rank].is_none()),
            );
            let size = |job: usize| catalog.items[wanted[left[job]]].extent.data_len();
            let made = {
                let (shared, decoded, ranks) =
                    (Arc::clone(&target), Arc::clone(&decoded), Arc::clone(&left));
                let work = move |jobs: Jobs<'_>| {
                    let mut cursor = TargetCursor::new(&shared);
                    let make = |rank: usize| {
                        (rank, make(&mut cursor, &decoded, decoded.selected.wanted[rank]))
                    };
                    Vec::from_iter(jobs.map(|job| ranks[job]).map(make))
                };
                match order {
                    Order::Any => target.helpers.run(left.len(), size, work),
                    _ => work(&mut (0..left.len())),
                }
            };
            for (rank, attempt) in made {
                attempts[rank] = attempt;
            }
            let decoded = Arc::into_inner(decoded).expect("the helpers have ended");
            Ok((decoded.without_content(), attempts))
        });
    }

    fn add_in_order(&mut self, selected: Selected, reporter: &mut Reporter<'_>) -> Result<()> {
        let decoded = self.pool.own_state().decode(selected)?;
        decoded.report_segment(reporter);
        for (index, item) in decoded.selected.wanted_items() {
            if item.entry.replaces {
                // The folder that the cursor is in may be about to go.
                self.cursor = TargetCursor::new(self.target);
            }
            let attempt = self.prepare(&item.entry, false);
            let attempt = attempt.or_else(|| make(&mut self.cursor, &decoded, index));
            self.conclude_item(&decoded, index, attempt, reporter)?;
        }
        self.target.pass_on_warnings(reporter);
        reporter.observer.progress(decoded.size());
        Ok(())
    }

    fn add_piece(&mut self, selected: Selected) {
        let entry = &selected.catalog.items[0].entry;
        if selected.begins_entries() {
            let staged = self.prepare_parent(entry).and_then(|()| {
                files::stage(self.target, self.cursor.make_parent(&entry.path)?.0, entry)
            });
            self.large_files.push_back(staged);
        }
        let staged = self.large_files.back().and_then(|staged| staged.as_ref().ok());
        let file: Option<Arc<File>> = staged.map(|staged| Arc::clone(&staged.file));
        self.pool.submit(move |decoder| {
            let decoded = decoder.decode(selected)?;
            let selected = &decoded.selected;
            let attempt = file.filter(|_| decoded.failure(0).is_none()).map(|file| {
                let spans = std::iter::once(Span::Zeros(selected.gap())).chain(decoded.spans(0));
                let (start, is_dense) = (
                    selected.extent_start() - selected.gap(),
                    selected.catalog.items[0].entry.is_dense,
                );
                Ok(files::write_spans(&file, start, spans, is_dense)?)
            });
            Ok((decoded.without_content(), vec![attempt]))
        });
    }

    fn prepare_parent(&mut self, entry: &Entry) -> Attempt {
        self.folders
            .prepare_parent(self.target, &entry.path, || self.renamer.prefix_of(&entry.path))
    }

    /// Does the part of restoring an entry that must be done in the archive's order. Returns `None`
    /// if the entry itself is still to be made.
    fn prepare(&mut self, entry: &Entry, may_delegate: bool) -> Option<Attempt> {
        match (self.prepare_parent(entry), entry.kind) {
            (Err(failure), _) => Some(Err(failure)),
            (_, EntryKind::File | EntryKind::Hardlink) => None,
            _ if may_delegate && self.folders.delegate(self.target, entry) => None,
            (_, EntryKind::Dir) => Some(self.folders.make(&mut self.cursor, entry)),
            _ => Some(nodes::make_special(&mut self.cursor, entry)),
        }
    }

    fn conclude(&mut self, written: Written, reporter: &mut Reporter<'_>) -> Result<()> {
        let (decoded, attempts) = written?;
        decoded.report_segment(reporter);
        for (&index, attempt) in decoded.selected.wanted.iter().zip(attempts) {
            self.conclude_item(&decoded, index, attempt, reporter)?;
        }
        self.target.pass_on_warnings(reporter);
        reporter.observer.progress(decoded.size());
        Ok(())
    }

    fn conclude_item(
        &mut self,
        decoded: &Decoded,
        index: usize,
        mut attempt: Option<Attempt>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let (id, entry) =
            (decoded.selected.entry_id(index), &decoded.selected.catalog.items[index].entry);
        if entry.kind == EntryKind::Hardlink && attempt.is_none() {
            return self.link(id, entry, reporter);
        }
        let (outcome, mut staged) = (self.losses.add(decoded, index), None);
        if decoded.selected.is_piece() {
            if let (Some(Err(failure)), Some(file @ Ok(_))) =
                (attempt.take(), self.large_files.front_mut())
            {
                *file = Err(failure);
            }
            staged = outcome.as_ref().and_then(|_| self.large_files.pop_front());
        }
        match outcome {
            Some(EntryOutcome::Sound) => {
                let attempt = attempt.or_else(|| Some(self.publish(staged?, entry)));
                attempt.map_or(Ok(()), |attempt| self.report(entry, attempt, reporter))
            }
            Some(EntryOutcome::Damaged(losses)) => {
                self.linkable.forget(entry);
                self.damaged.insert(id);
                self.seen_damaged += u64::from(decoded.selected.has_final_entries());
                self.conclude_damaged(entry, &losses, staged, reporter);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    pub(super) fn report(
        &mut self,
        entry: &Entry,
        attempt: Attempt,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        if entry.kind == EntryKind::Dir && attempt.is_err() {
            self.folders.failed.insert(&entry.path);
        }
        self.linkable.note(self.target, entry, &attempt);
        report(self.target, entry, attempt, reporter)
    }

    fn publish(&mut self, staged: Attempt<StagedFile>, entry: &Entry) -> Attempt {
        let staged = staged?;
        files::publish(self.target, self.cursor.parent(&entry.path)?.0, staged, entry)
    }

    fn conclude_damaged(
        &mut self,
        entry: &Entry,
        losses: &Losses,
        staged: Option<Attempt<StagedFile>>,
        reporter: &mut Reporter<'_>,
    ) {
        if !self.options.keeps_damaged {
            return reporter.loss(losses.error(entry));
        }
        let size = match &staged {
            Some(Ok(staged)) => {
                staged.file.metadata().map_or(0, |metadata| metadata.len()).max(entry.size)
            }
            _ => entry.size,
        };
        let kept =
            Entry { path: names::damaged(&entry.path), size, is_dense: false, ..entry.clone() };
        let attempt = match staged {
            Some(staged) => self.publish(staged, &kept),
            None => files::restore(&mut self.cursor, &kept, std::iter::empty),
        };
        if let Err(failure) = attempt {
            // The loss is the error, and counts once.
            reporter.loss(losses.error(entry));
            let notice = failure.notice(self.target, &kept.path);
            if let Some(notice) = notice {
                reporter.notice(Notice::note(notice.error));
            }
            return;
        }
        let ranges = losses.ranges.iter().map(|range| format!("{}-{}", range.start, range.end - 1));
        let mut lost = ranges.collect::<Vec<_>>().join(", ");
        if lost.is_empty() {
            lost = format!("{size} and after, if any");
        }
        let (why, kept) = (losses.why(), crate::escape(&kept.path));
        let message = format!("damaged: {why}; the rest is in '{kept}'; lost bytes: {lost}");
        reporter.loss(Error::damaged(message).at(entry.path.clone()));
    }

    fn link(&mut self, id: EntryId, entry: &Entry, reporter: &mut Reporter<'_>) -> Result<()> {
        let Ok(first) = self.renamer.path_of(&entry.target) else {
            let why = "refused: it is a hard link to something outside the target folder";
            return self.report(entry, Err(EntryFailure::refusal(why)), reporter);
        };
        let is_on_disk = |first: &Vec<u8>| {
            !self.skipped.is_detached(id) && self.linkable.has(self.target, first)
        };
        let mut orphan = PendingLink { id, entry: entry.clone(), cause: None };
        let is_done = match first.filter(is_on_disk) {
            // The archive has the metadata that the disk may have dropped, but a stream is gone.
            Some(first) => self.link_to(&mut orphan, &first, self.is_stream, reporter)?,
            None => {
                let judge = |(dir, _)| obstacle::judge(self.target, dir, entry).err();
                let failure = self.cursor.parent(&entry.path).ok().and_then(judge);
                match failure {
                    Some(failure) => {
                        self.report(entry, Err(failure), reporter)?;
                        true
                    }
                    None => false,
                }
            }
        };
        if !is_done {
            self.linkable.forget(entry);
            self.orphans.push(orphan);
        }
        Ok(())
    }

    /// Links to `first`, or copies it if that fails and `may_copy` is set. Returns true if the
    /// outcome has been reported, and false if the link still needs its content from the archive.
    pub(super) fn link_to(
        &mut self,
        link: &mut PendingLink,
        first: &[u8],
        may_copy: bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<bool> {
        let attempt = match links::link(&mut self.cursor, &link.entry, first) {
            Ok(Err(cause)) => {
                link.cause = Some(cause);
                let original = may_copy.then(|| Original::open(self.target, first, &link.entry));
                // One that we may not read is left to the archive.
                let Some(Ok(original)) = original else { return Ok(false) };
                self.options.count(&mut self.size, original.entry.size, &link.entry)?;
                original.copy(&mut self.cursor)
            }
            attempt => attempt.map(drop),
        };
        if let (Ok(()), Some(cause)) = (&attempt, link.cause) {
            links::warn_of_copy(self.target, &link.entry, cause);
        }
        self.report(&link.entry, attempt, reporter).map(|()| true)
    }

    pub(super) fn finish(
        self,
        archive: &mut Archive,
        has_run_through: bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        drop(self.pool);
        drop(self.large_files);
        let lacking = self.folders.lacking_entries();
        let found = if self.is_stream || lacking.is_empty() {
            self.skipped.take_folders()
        } else {
            // Without their entries, the folders stay private and unfinished.
            archive.folders_at(&lacking)?
        };
        self.folders.finish(self.target, &found, has_run_through, reporter);
        self.target.pass_on_warnings(reporter);
        if let Some(notice) = self.target.metadata.summary() {
            reporter.notice(notice);
        }
        Ok(())
    }
}

/// Makes the item at `index` on disk. Returns `None` for a hard link or a damaged file, which are
/// dealt with later.
fn make(cursor: &mut TargetCursor<'_>, decoded: &Decoded, index: usize) -> Option<Attempt> {
    let entry = &decoded.selected.catalog.items[index].entry;
    Some(match entry.kind {
        EntryKind::Hardlink => return None,
        EntryKind::File if decoded.failure(index).is_some() => return None,
        EntryKind::File => files::restore(cursor, entry, || decoded.spans(index)),
        EntryKind::Dir => folders::make_delegated(cursor, entry),
        _ => nodes::make_special(cursor, entry),
    })
}
