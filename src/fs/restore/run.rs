//! One pass over an archive's units.
//!
//! The caller's thread makes folders and symlinks in the archive's order, workers decode and
//! write files, and then, in order again, large files get their names and hard links are made.

use std::collections::VecDeque;
use std::fs::File;
use std::sync::Arc;

use super::contest::Contests;
use super::failure::{Attempt, Failure, report};
use super::folders::Folders;
use super::names::Renamer;
use super::target::Target;
use super::{Extract, files, names, nodes};
use crate::base::pool::Pool;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::extent::Span;
use crate::fs::cursor::{Cursor, Steps};
use crate::fs::staged::Staged;
use crate::read::EntryId;
use crate::read::Selected;
use crate::read::{Buffers, Decoded, Decoder, Losses, Outcome};
use crate::report::Reporter;

/// A unit back from a worker, and how the writing went for each file that it tried.
type Written = Result<(Decoded, Vec<(usize, Attempt)>)>;

/// A hard link whose first name this run did not restore.
pub(super) struct Orphan {
    pub(super) position: EntryId,
    /// Its path is the restored one, and its target the stored one.
    pub(super) entry: Entry,
}

pub(super) struct Run<'a> {
    options: &'a Extract,
    pub(super) target: Arc<Target>,
    cursor: Cursor,
    pool: Pool<Decoder, Written>,
    /// The files whose pieces are with the workers, oldest first.
    large_files: VecDeque<Attempt<Staged>>,
    losses: Losses,
    contests: Contests,
    folders: Folders,
    pub(super) renamer: Renamer,
    pub(super) orphans: Vec<Orphan>,
}

impl<'a> Run<'a> {
    pub(super) fn new(options: &'a Extract, target: Target, threads: usize) -> Self {
        let (buffers, cursor) = (Buffers::default(), Cursor::new(&target.base));
        let pool = Pool::new(threads, move || Decoder::new(&buffers));
        Self {
            options,
            target: Arc::new(target),
            cursor,
            pool,
            large_files: VecDeque::new(),
            losses: Losses::default(),
            contests: Contests::default(),
            folders: Folders::default(),
            renamer: Renamer::new(options.strip),
            orphans: Vec::new(),
        }
    }

    /// Restores the wanted items, whose paths are plain and the ones to restore at.
    pub(super) fn add(&mut self, selected: Selected, reporter: &mut Reporter<'_>) -> Result<()> {
        let is_contended = selected.continuity.as_ref().is_none_or(|continuity| continuity.begins)
            && self.contests.needs_order(selected.wanted_items().map(|(_, item)| &item.entry));
        // Which of two names comes first must not depend on the workers.
        if is_contended {
            self.drain(reporter)?;
        }
        if selected.continuity.is_some() {
            self.add_piece(selected);
        } else if is_contended {
            return self.add_in_order(selected, reporter);
        } else {
            self.add_whole(selected, reporter)?;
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

    fn add_whole(&mut self, selected: Selected, reporter: &mut Reporter<'_>) -> Result<()> {
        for (_, item) in selected.wanted_items() {
            self.make_node(&item.entry, reporter)?;
        }
        let target = Arc::clone(&self.target);
        self.pool.submit(move |decoder| {
            let (decoded, mut cursor) = (decoder.decode(selected)?, Cursor::new(&target.base));
            let mut attempts = Vec::new();
            for (index, item) in decoded.selected.wanted_items() {
                if item.entry.kind == EntryKind::File && decoded.failure(index).is_none() {
                    attempts.push((
                        index,
                        files::restore(&target, &mut cursor, &item.entry, decoded.spans(index)),
                    ));
                }
            }
            Ok((decoded.without_content(), attempts))
        });
        Ok(())
    }

    fn add_in_order(&mut self, selected: Selected, reporter: &mut Reporter<'_>) -> Result<()> {
        let decoded = self.pool.own_state().decode(selected)?;
        decoded.report_segment(reporter);
        for (index, item) in decoded.selected.wanted_items() {
            let entry = &item.entry;
            if entry.replaces {
                // The folder that the cursor is in may be about to go.
                self.cursor = Cursor::new(&self.target.base);
            }
            self.make_node(entry, reporter)?;
            let is_sound_file = entry.kind == EntryKind::File && decoded.failure(index).is_none();
            let restore =
                || files::restore(&self.target, &mut self.cursor, entry, decoded.spans(index));
            let attempt = is_sound_file.then(restore);
            self.conclude_item(&decoded, index, attempt, reporter)?;
        }
        reporter.observer.progress(decoded.size());
        Ok(())
    }

    fn add_piece(&mut self, selected: Selected) {
        let entry = &selected.catalog.items[0].entry;
        if selected.continuity.as_ref().is_some_and(|continuity| continuity.begins) {
            self.folders.prepare_parent(&self.target, &entry.path);
            let dir = self.cursor.parent(&entry.path, Steps::Create).map_err(Failure::from);
            self.large_files
                .push_back(dir.and_then(|(dir, _)| files::stage(&self.target, dir, entry)));
        }
        let staged = self.large_files.back().and_then(|staged| staged.as_ref().ok());
        let file: Option<Arc<File>> = staged.map(|staged| Arc::clone(&staged.file));
        self.pool.submit(move |decoder| {
            let decoded = decoder.decode(selected)?;
            let mut attempts = Vec::new();
            if let (Some(file), Some(piece), None) =
                (file, decoded.selected.catalog.piece, decoded.failure(0))
            {
                let spans = std::iter::once(Span::Zeros(piece.gap)).chain(decoded.spans(0));
                let is_dense = decoded.selected.catalog.items[0].entry.is_dense;
                attempts.push((
                    0,
                    files::write_spans(&file, piece.start, spans, is_dense).map_err(Failure::from),
                ));
            }
            Ok((decoded.without_content(), attempts))
        });
    }

    fn make_node(&mut self, entry: &Entry, reporter: &mut Reporter<'_>) -> Result<()> {
        self.folders.prepare_parent(&self.target, &entry.path);
        let attempt = match entry.kind {
            EntryKind::File | EntryKind::Hardlink => return Ok(()),
            EntryKind::Dir => self.folders.make(&self.target, &mut self.cursor, entry),
            _ => nodes::make_special(&self.target, &mut self.cursor, entry),
        };
        report(entry, attempt, reporter)
    }

    fn conclude(&mut self, written: Written, reporter: &mut Reporter<'_>) -> Result<()> {
        let (decoded, attempts) = written?;
        decoded.report_segment(reporter);
        let mut attempts = attempts.into_iter().peekable();
        for &index in &decoded.selected.wanted {
            let attempt = attempts.next_if(|attempt| attempt.0 == index).map(|attempt| attempt.1);
            self.conclude_item(&decoded, index, attempt, reporter)?;
        }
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
        let entry = &decoded.selected.catalog.items[index].entry;
        if entry.kind == EntryKind::Hardlink {
            return self.link(decoded.selected.entry_id(index), entry, reporter);
        }
        let (outcome, mut staged) = (self.losses.add(decoded, index), None);
        if decoded.selected.continuity.is_some() {
            if let (Some(Err(failure)), Some(file @ Ok(_))) =
                (attempt.take(), self.large_files.front_mut())
            {
                if failure.is_fatal() {
                    return report(entry, Err(failure), reporter);
                }
                *file = Err(failure);
            }
            staged = outcome.as_ref().and_then(|_| self.large_files.pop_front());
        }
        match outcome {
            Some(Outcome::Sound) => {
                let attempt = attempt.or_else(|| Some(self.publish(staged?, entry)));
                attempt.map_or(Ok(()), |attempt| report(entry, attempt, reporter))
            }
            Some(Outcome::Damaged(losses)) => {
                self.target.forget(&entry.path);
                self.conclude_damaged(entry, &losses, staged, reporter)
            }
            _ => Ok(()),
        }
    }

    fn publish(&mut self, staged: Attempt<Staged>, entry: &Entry) -> Attempt {
        let staged = staged?;
        files::publish(
            &self.target,
            self.cursor.parent(&entry.path, Steps::Create)?.0,
            staged,
            entry,
        )
    }

    fn conclude_damaged(
        &mut self,
        entry: &Entry,
        losses: &Losses,
        staged: Option<Attempt<Staged>>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        if !self.options.keeps_damaged {
            reporter.loss(losses.error(entry));
            return Ok(());
        }
        let size = match &staged {
            Some(Ok(staged)) => staged.file.metadata().map_or(0, |it| it.len()).max(entry.size),
            _ => entry.size,
        };
        let kept =
            Entry { path: names::damaged(&entry.path), size, is_dense: false, ..entry.clone() };
        let attempt = match staged {
            Some(staged) => self.publish(staged, &kept),
            None => files::restore(&self.target, &mut self.cursor, &kept, std::iter::empty()),
        };
        if attempt.is_err() {
            reporter.loss(losses.error(entry));
            return report(&kept, attempt, reporter);
        }
        let ranges = losses.ranges.iter().map(|range| format!("{}-{}", range.start, range.end - 1));
        let mut lost = ranges.collect::<Vec<_>>().join(", ");
        if lost.is_empty() {
            lost = format!("{size} and after, if any");
        }
        let (why, kept) = (losses.why(), crate::escape(&kept.path));
        let message = format!("damaged: {why}; the rest is in '{kept}'; lost bytes: {lost}");
        reporter.loss(Error::damaged(message).at(entry.path.clone()));
        Ok(())
    }

    fn link(
        &mut self,
        position: EntryId,
        entry: &Entry,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let attempt = match self.renamer.path_of(&entry.target) {
            Ok(Some(first)) if self.target.has_made(&first) => {
                return self.link_to(entry, &first, reporter);
            }
            Err(_) => {
                let why = "refused: it is a hard link to something outside the target folder";
                Err(Failure::Refused(Error::new(ErrorKind::Skipped, why)))
            }
            Ok(_) => match self.cursor.parent(&entry.path, Steps::RefuseLinks) {
                Ok((dir, _)) => self.target.judge(dir, entry).map(drop),
                Err(_) => Ok(()),
            },
        };
        if attempt.is_ok() {
            self.orphans.push(Orphan { position, entry: entry.clone() });
            return Ok(());
        }
        report(entry, attempt, reporter)
    }

    pub(super) fn link_to(
        &mut self,
        entry: &Entry,
        first: &[u8],
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        report(entry, nodes::make_link(&self.target, &mut self.cursor, entry, first), reporter)
    }

    /// Forgets the names so far, for a second pass that gives some of them their content.
    pub(super) fn restart(&mut self) {
        self.contests = Contests::default();
    }

    pub(super) fn finish(self, reporter: &mut Reporter<'_>) {
        drop(self.pool);
        self.folders.finish(&self.target, reporter);
        self.target.metadata.summary().into_iter().for_each(|notice| reporter.notice(notice));
    }
}
