//! The content of files, one after another.
//!
//! One path is written as the archive goes by. Several paths, and hard links, ask for content out
//! of order: then the catalogs are read once to make a plan, and the plan is carried out in as few
//! passes as a bounded memory allows.

use std::collections::HashMap;
use std::io::Write;

use super::archive::Archive;
use super::entries::{Chunk, Entries};
use super::links::unresolved;
use super::repeats::Repeats;
use crate::base::crc::ZEROS;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::read::Depth;
use crate::read::catalog::select::{EntryId, Paths, Selection, Selector};
use crate::report::{Notice, Observer, Report, Reporter};

/// The most content that is held back because it is read before its turn.
const MOST_HELD: u64 = 64 << 20;

/// A file to be written.
#[derive(Clone, Copy)]
struct Part {
    id: EntryId,
    size: u64,
}

/// What one typed path selects.
#[derive(Clone, Default)]
struct Share {
    /// Files, and hard links that have yet to be resolved.
    parts: Vec<Part>,
    has_content: bool,
    first_without: Option<Entry>,
}

impl Archive {
    /// Writes the content of the selected files to `out`: path by path, or from a stream, in the
    /// archive's order. Of a damaged file, only what comes before the damage is written.
    pub fn cat(
        &mut self,
        selection: &Selection,
        mut out: impl Write,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        self.sources()?;
        let mut reporter = Reporter::new(observer);
        let is_planned = self.seekable().is_some() && selection.paths.len() > 1;
        let rest = match is_planned {
            true => None,
            false => self.cat_in_order(selection, &mut out, &mut reporter)?,
        };
        if is_planned || rest.is_some() {
            let plan = self.plan(selection, rest, &mut reporter)?;
            let mut parts = &plan[..];
            while !parts.is_empty() {
                parts = self.write_one_pass(parts, &mut out, &mut reporter)?;
            }
        }
        crate::write::handover::release(out).map(|()| reporter.report)
    }

    /// Stops at the first hard link that could be resolved, and returns that.
    fn cat_in_order(
        &mut self,
        selection: &Selection,
        out: &mut dyn Write,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<EntryId>> {
        let selector = self.selector(selection, Repeats::LatestOnly)?.needing_foresight();
        let (paths, is_stream) = (selector.paths.clone(), self.seekable().is_none());
        let (mut entries, mut share) = (self.entries_by(selector, reporter)?, Share::default());
        while let Some(entry) = entries.advance(reporter)? {
            match entry.kind {
                EntryKind::File => copy(&mut entries, out, reporter)?,
                EntryKind::Hardlink if is_stream => {
                    reporter.notice(Notice::failed(unresolved(&entry, true)));
                }
                EntryKind::Hardlink => return Ok(entries.current().map(|(id, _)| id)),
                _ => {}
            }
            share.note(&entry, &paths, reporter);
        }
        share.finish(reporter);
        Ok(None)
    }

    /// The files to write, in order, leaving out those selected before `from`.
    fn plan(
        &mut self,
        selection: &Selection,
        from: Option<EntryId>,
        reporter: &mut Reporter<'_>,
    ) -> Result<Vec<Part>> {
        let selector = self.selector(selection, Repeats::LatestOnly)?;
        let mut paths = selector.paths.clone();
        let mut shares = vec![Share::default(); selection.paths.len().max(1)];
        let mut links: Vec<(EntryId, Entry)> = Vec::new();
        let mut catalogs = self.catalogs(selector, Depth::Catalogs, reporter)?;
        while let Some(selected) = catalogs.next(reporter)? {
            let is_finished = selected.catalog.finished().next().is_some();
            for (index, item) in selected.wanted_items() {
                let (id, entry) = (selected.entry_id(index), &item.entry);
                if Some(id) < from {
                    continue;
                }
                links.extend((entry.kind == EntryKind::Hardlink).then(|| (id, entry.clone())));
                let mut owners = Vec::from_iter(selection.paths.is_empty().then_some(0));
                paths.each_matching(&entry.path, |owner| owners.push(owner));
                owners.dedup();
                for owner in owners {
                    let size = if is_finished { entry.size } else { u64::MAX };
                    shares[owner].add(Part { id, size }, entry, &paths, reporter);
                }
            }
        }
        catalogs.finish(reporter);

        let targets: Vec<_> = links.iter().map(|(id, link)| (*id, &link.target[..])).collect();
        let linked = if links.is_empty() { Vec::new() } else { self.resolve_links(&targets)? };
        let mut contents = HashMap::new();
        for ((id, link), linked) in links.into_iter().zip(linked) {
            match &linked {
                None => reporter.notice(Notice::failed(unresolved(&link, false))),
                Some(it) if it.kind != EntryKind::File && paths.is_typed(&link.path) => {
                    reporter.notice(has_no_content(&link));
                }
                Some(_) => {}
            }
            contents.insert(id, linked.map(|it| Part { id: it.id, size: it.size }));
        }
        let parts = shares.into_iter().flat_map(|share| share.finish(reporter));
        Ok(parts.filter_map(|part| contents.get(&part.id).copied().unwrap_or(Some(part))).collect())
    }

    /// Writes as many parts as one pass can serve, and returns the rest.
    fn write_one_pass<'p>(
        &mut self,
        parts: &'p [Part],
        out: &mut dyn Write,
        reporter: &mut Reporter<'_>,
    ) -> Result<&'p [Part]> {
        let (mut held, mut room, mut furthest) = (HashMap::new(), MOST_HELD, None);
        let fits = |part: &&Part| {
            if Some(part.id) <= furthest && !held.contains_key(&part.id) {
                let Some(left) = room.checked_sub(part.size) else { return false };
                room = left;
                held.insert(part.id, Vec::with_capacity(part.size as usize));
            }
            furthest = furthest.max(Some(part.id));
            true
        };
        let (parts, rest) = parts.split_at(parts.iter().take_while(fits).count());

        let mut entries = self.entries_by(Selector::ids(parts.iter().map(|it| it.id)), reporter)?;
        let mut due = parts.iter().map(|part| part.id).peekable();
        loop {
            let next = entries.advance(reporter)?.and(entries.current()).map(|(id, _)| id);
            while let Some(id) = due.next_if(|&id| next.is_none_or(|next| id < next)) {
                out.write_all(held.get(&id).map_or(&[], Vec::as_slice)).map_err(Error::write)?;
            }
            match next.map(|id| held.get_mut(&id)) {
                Some(Some(content)) => copy(&mut entries, content, reporter)?,
                Some(None) => copy(&mut entries, out, reporter)?,
                None => return Ok(rest),
            }
        }
    }
}

impl Share {
    fn add(&mut self, part: Part, entry: &Entry, paths: &Paths, reporter: &mut Reporter<'_>) {
        self.note(entry, paths, reporter);
        if matches!(entry.kind, EntryKind::File | EntryKind::Hardlink) {
            // A large file may come once for each piece, and the last has its size.
            self.parts.pop_if(|last| last.id == part.id);
            self.parts.push(part);
        }
    }

    fn note(&mut self, entry: &Entry, paths: &Paths, reporter: &mut Reporter<'_>) {
        match entry.kind {
            EntryKind::File | EntryKind::Hardlink => self.has_content = true,
            kind if kind != EntryKind::Dir && paths.is_typed(&entry.path) => {
                reporter.notice(has_no_content(entry));
            }
            _ => drop(self.first_without.get_or_insert_with(|| entry.clone())),
        }
    }

    fn finish(self, reporter: &mut Reporter<'_>) -> Vec<Part> {
        if let Some(entry) = self.first_without.filter(|_| !self.has_content) {
            reporter.notice(has_no_content(&entry));
        }
        self.parts
    }
}

fn has_no_content(entry: &Entry) -> Notice {
    let what = match entry.kind {
        EntryKind::Dir => "a folder with no file in it".into(),
        EntryKind::Symlink => format!("a symlink to '{}'", crate::escape(&entry.target)),
        EntryKind::Hardlink => "a hard link to a symlink, FIFO or device".into(),
        _ => "a FIFO or device".into(),
    };
    let error = Error::new(ErrorKind::NoMatch, format!("has no content: it is {what}"));
    Notice::failed(error.at(entry.path.clone()))
}

fn copy(entries: &mut Entries, out: &mut dyn Write, reporter: &mut Reporter<'_>) -> Result<()> {
    if entries.is_abandoned()? {
        return Ok(());
    }
    while let Some(chunk) = entries.next_chunk(reporter)? {
        match chunk {
            Chunk::Data(data) => out.write_all(data).map_err(Error::write)?,
            Chunk::Zeros(len) => {
                for done in (0..len).step_by(ZEROS.len()) {
                    let count = (len - done).min(ZEROS.len() as u64) as usize;
                    out.write_all(&ZEROS[..count]).map_err(Error::write)?;
                }
            }
            Chunk::Damaged => {}
            Chunk::Abandoned => {
                let error = Error::new(ErrorKind::Skipped, "only its start could be packed");
                let path = entries.current().map(|(_, entry)| entry.path.clone());
                reporter.notice(Notice::failed(error.at(path.unwrap_or_default())));
            }
        }
    }
    Ok(())
}
