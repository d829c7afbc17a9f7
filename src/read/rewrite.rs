//! Handing entries to a writer of another archive, so that every hard link keeps its meaning.

use std::collections::{BTreeSet, HashMap};

use super::archive::Archive;
use super::catalog::select::{EntryId, Selection, SkippedEntries};
use super::description::Description;
use super::entries::{Chunk, Entries};
use super::listing::Repeats;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::extent::Span;
use crate::name::{self, NameSet};
use crate::report::{Notice, Reporter};

/// A tar or an archive that is being written.
pub(crate) trait Rewriter {
    /// Writes `entry` with the current content of `entries`, and returns whether that was sound.
    fn member(
        &mut self,
        entry: &Entry,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<bool>;

    /// Whether it takes hard links. If not, each gets the content of its target.
    fn holds_hard_links(&self) -> bool {
        true
    }

    /// Takes a folder that is not selected, before the first entry beneath it.
    fn folder_above(&mut self, _folder: Entry) -> Result<()> {
        Ok(())
    }
}

impl Archive {
    /// Writes the selected entries to `out`. A hard link whose target is not selected, or has lost
    /// its path, gets the content itself. Returns the archive's description if the pass read it.
    pub(crate) fn rewrite(
        &mut self,
        selection: &Selection,
        out: &mut dyn Rewriter,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Description>> {
        let skipped = SkippedEntries::with_folders();
        let mut second_reader = self.reopen().filter(|_| !selection.paths.is_empty());
        let selector = self.selector(selection, Repeats::InTurn)?.telling(&skipped);
        let mut entries = self.entries_by(selector, reporter)?;
        let mut run = Rewriting {
            out,
            written: NameSet::default(),
            folders: NameSet::default(),
            skipped,
            stand_ins: HashMap::new(),
        };
        while let Some(entry) = entries.advance(reporter)? {
            run.folders_above(&entry.path, second_reader.as_mut())?;
            run.entry(entry, &mut entries, reporter)?;
        }
        Ok(entries.description())
    }
}

/// The state of one [`Archive::rewrite`].
struct Rewriting<'a> {
    out: &'a mut dyn Rewriter,
    /// The names that a hard link can point to.
    written: NameSet,
    /// The folders that were written or looked for.
    folders: NameSet,
    skipped: SkippedEntries,
    /// For an entry that is not selected, the hard link that got its content.
    stand_ins: HashMap<EntryId, Vec<u8>>,
}

impl Rewriting<'_> {
    /// Writes the unselected folders above `path`. Without their entries, a restore of the copy
    /// could give those folders wider permissions than they had.
    fn folders_above(&mut self, path: &[u8], archive: Option<&mut Archive>) -> Result<()> {
        let parent = name::split(path).0;
        if parent.is_empty() || !self.folders.insert(parent) {
            return Ok(());
        }
        let unseen = name::lineage(parent)
            .filter(|above| above.len() == parent.len() || self.folders.insert(above));
        let unseen = BTreeSet::from_iter(unseen.map(Vec::from));
        let mut found = self.skipped.take_folders_at(&unseen);
        // The index may have led past their catalogs.
        if let Some(archive) = archive.filter(|_| found.len() < unseen.len()) {
            found = archive.folders_at(&unseen)?;
        }
        unseen
            .iter()
            .filter_map(|folder| found.remove(folder))
            .try_for_each(|folder| self.out.folder_above(folder))
    }

    fn entry(
        &mut self,
        entry: Entry,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let is_detached = !self.out.holds_hard_links()
            || entries.current().is_some_and(|(id, _)| self.skipped.is_detached(id));
        let has_target = || !is_detached && self.written.contains(&name::canonical(&entry.target));
        let is_written = if !name::is_plain(&entry.path) {
            let error = Error::new(ErrorKind::Skipped, "left out: its name is not safe");
            reporter.notice(Notice::incomplete(error.at(&entry.path[..])));
            false
        } else if entry.kind == EntryKind::Hardlink && !has_target() {
            self.orphan(&entry, entries, reporter)?
        } else {
            self.out.member(&entry, entries, reporter)?
        };
        if entry.kind == EntryKind::Dir {
            self.folders.insert(&entry.path);
        }
        if is_written && entry.kind != EntryKind::Dir {
            self.written.insert(&entry.path);
        } else {
            self.written.remove(&entry.path);
        }
        Ok(())
    }

    /// Writes a hard link whose target was not written, and returns whether it could.
    fn orphan(
        &mut self,
        link: &Entry,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<bool> {
        // The link counts as the entry, so of the target only the notices are passed on.
        let mut notices = Vec::new();
        let aside = &mut Reporter::new(&mut notices);
        let (target, mut content) = match entries.follow_link(aside)? {
            Ok(found) => found,
            Err(error) => {
                reporter.notice(Notice::incomplete(error));
                return Ok(false);
            }
        };
        let position = content.current().map(|(position, _)| position);
        // By way of links that were not written, it may lead to a file that was.
        let is_there = self.written.contains(&target.path)
            && position.is_some_and(|id| !self.skipped.is_displaced(id));
        let stand_in = position.and_then(|position| self.stand_ins.get(&position));
        let first = is_there.then_some(&target.path).or(stand_in);
        if let Some(first) = first.filter(|_| self.out.holds_hard_links()) {
            return self.out.member(
                &Entry { target: first.clone(), ..link.clone() },
                entries,
                reporter,
            );
        }
        let is_written = self.out.member(
            &Entry { path: link.path.clone(), replaces: link.replaces, ..target },
            &mut content,
            aside,
        )?;
        content.advance(aside)?;
        notices.into_iter().for_each(|notice| reporter.notice(notice));
        if is_written {
            self.stand_ins.extend(position.map(|position| (position, link.path.clone())));
        } else {
            let message =
                format!("left out: a hard link to '{}', which is lost", name::escape(&link.target));
            reporter.notice(Notice::incomplete(
                Error::new(ErrorKind::Skipped, message).at(&link.path[..]),
            ));
        }
        Ok(is_written)
    }
}

/// Visits the current entry's content, and returns whether it came to a sound end.
pub(crate) fn each_span(
    entries: &mut Entries,
    reporter: &mut Reporter<'_>,
    mut visit: impl FnMut(Span<'_>) -> Result<()>,
) -> Result<bool> {
    while let Some(chunk) = entries.next_chunk(reporter)? {
        match chunk {
            Chunk::Data(data) => visit(Span::Data(data))?,
            Chunk::Zeros(len) => visit(Span::Zeros(len))?,
            Chunk::Damaged | Chunk::Abandoned => return Ok(false),
        }
    }
    Ok(true)
}
