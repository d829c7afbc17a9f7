//! Entries and their content, one after another, for a reader that pulls.

use std::collections::{HashMap, HashSet, VecDeque};
use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::extent::Span;
use crate::read::archive::Archive;
use crate::read::catalog::layout::{self, Layout};
use crate::read::catalog::select::{EntryId, Selection, Selector};
use crate::read::catalog::{Depth, Selected};
use crate::read::content::ahead::Decoding;
use crate::read::content::decode::Decoded;
use crate::read::content::losses::{EntryOutcome, Losses};
use crate::read::description::Description;
use crate::read::links::unresolved;
use crate::read::listing::Repeats;
use crate::report::{Notice, Reporter, Severity};

/// What comes next in an entry's content.
pub(crate) enum Chunk<'a> {
    Data(&'a [u8]),
    Zeros(u64),
    /// The entry is damaged, which has been reported. Nothing more of it comes.
    Damaged,
    /// The writer gave up on this file, so it is no entry. Nothing more of it comes.
    Abandoned,
}

/// A [`Chunk`] that borrows nothing.
enum QueuedChunk {
    Data(Range<usize>),
    Zeros(u64),
}

/// The entries of an archive, each readable through [`Read`]. Workers decode ahead.
///
/// No byte is delivered before a CRC over it has held.
pub struct Entries {
    /// A second handle, for reading the targets of hard links. `None` for a stream.
    archive: Option<Archive>,
    /// The target of each hard link in the current catalog, once one of them has been followed.
    link_targets: HashMap<EntryId, Option<EntryId>>,
    /// The offsets of the catalogs that a hard link has led to.
    linked_catalogs: HashSet<u64>,
    /// `None` if there is only the one entry that was decoded beforehand.
    decoding: Option<Decoding>,
    decoded: Option<Arc<Decoded>>,
    /// The position of the current item among the wanted items of `decoded`.
    rank: usize,
    parts: VecDeque<QueuedChunk>,
    losses: Losses,
    /// How the current entry ends after `parts`, once that is known.
    outcome: Option<EntryOutcome>,
    is_open: bool,
    /// Notices that the public methods have yet to return as errors, since they have no observer.
    notices: VecDeque<Notice>,
    waiting: Option<Entry>,
    /// Set if the rest of the current entry cannot be read, to the kind of error that `read` gives.
    read_error: Option<ErrorKind>,
}

impl Archive {
    /// Starts reading the selected entries in the archive's order.
    pub fn entries(&mut self, selection: &Selection) -> Result<Entries> {
        let selector = self.selector(selection, Repeats::LatestOnly)?;
        self.entries_by(selector, &mut Reporter::new(&mut ()))
    }

    /// Starts reading the entries that `selector` takes.
    pub(crate) fn entries_by(
        &mut self,
        selector: Selector,
        reporter: &mut Reporter<'_>,
    ) -> Result<Entries> {
        let catalogs = self.catalogs(selector, Depth::Content, reporter)?;
        let decoding = Decoding::new(catalogs, self.reserve_threads(), true);
        Ok(Entries { archive: self.reopen(), decoding: Some(decoding), ..Entries::empty() })
    }
}

impl Entries {
    fn empty() -> Self {
        Self {
            archive: None,
            link_targets: HashMap::new(),
            linked_catalogs: HashSet::new(),
            decoding: None,
            decoded: None,
            rank: 0,
            parts: VecDeque::new(),
            losses: Losses::default(),
            outcome: None,
            is_open: false,
            notices: VecDeque::new(),
            waiting: None,
            read_error: None,
        }
    }

    /// Moves to the next entry, whose content `read` then gives.
    ///
    /// After an error of the kind [`ErrorKind::Damaged`] or [`ErrorKind::NoMatch`], another call
    /// goes on with what is left. In a stream, the size and CRC of a large file follow its
    /// content, so here its size is what the writer expected, or 0, and its CRC is 0. Nor does a
    /// stream tell in advance that the writer gave up on such a file: reading it then ends with
    /// an error of the kind [`ErrorKind::Skipped`], and the archive is still sound.
    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        if self.waiting.is_none() && self.notices.is_empty() {
            self.waiting = self.collecting(|entries, reporter| -> Result<_> {
                while let Some(entry) = entries.advance(reporter)? {
                    match entries.layout()? {
                        Some(Layout::Abandoned) => {}
                        Some(Layout::Known(entry, _)) => return Ok(Some(entry)),
                        None => return Ok(Some(entry)),
                    }
                }
                Ok(None)
            })?;
        }
        self.read_error = None;
        match self.notices.pop_front() {
            Some(notice) => Err(notice.error),
            None => Ok(self.waiting.take()),
        }
    }

    /// Takes the archive's description. It is there at the end of a pass that read every record.
    pub(super) fn description(&mut self) -> Option<Description> {
        self.decoding.as_mut()?.catalogs.description.take()
    }

    /// Runs `work` with a reporter, and queues its notices that are more severe than a note.
    fn collecting<T>(&mut self, work: impl FnOnce(&mut Self, &mut Reporter<'_>) -> T) -> T {
        let mut notices = Vec::new();
        let result = work(self, &mut Reporter::new(&mut notices));
        self.notices.extend(notices.into_iter().filter(|notice| notice.severity > Severity::Note));
        result
    }

    /// Skips the rest of the current entry, and returns the next as its first catalog describes it.
    pub(crate) fn advance(&mut self, reporter: &mut Reporter<'_>) -> Result<Option<Entry>> {
        while self.next_chunk(reporter)?.is_some() {}
        self.is_open = self.load(reporter)?;
        Ok(self.current().filter(|_| self.is_open).map(|(_, entry)| entry.clone()))
    }

    /// The current entry as its latest catalog describes it. That is final once its content is
    /// read.
    pub(crate) fn current(&self) -> Option<(EntryId, &Entry)> {
        let selected = &self.decoded.as_ref()?.selected;
        let index = selected.wanted[self.rank];
        Some((selected.entry_id(index), &selected.catalog.items[index].entry))
    }

    /// Returns the next chunk of the current entry. At a sound end, reports the entry as done and
    /// returns `None`.
    pub(crate) fn next_chunk(&mut self, reporter: &mut Reporter<'_>) -> Result<Option<Chunk<'_>>> {
        let last = self.fill(reporter)?;
        Ok(match self.parts.pop_front() {
            Some(QueuedChunk::Data(range)) => Some(Chunk::Data(&self.data()[range])),
            Some(QueuedChunk::Zeros(len)) => Some(Chunk::Zeros(len)),
            None => last,
        })
    }

    fn data(&self) -> &[u8] {
        self.decoded
            .as_ref()
            .map_or(&[], |decoded| decoded.data(decoded.selected.wanted[self.rank]))
    }

    /// Reads on until `parts` is not empty. If the entry ends first, closes it, and returns a last
    /// chunk if it is damaged or abandoned.
    fn fill(&mut self, reporter: &mut Reporter<'_>) -> Result<Option<Chunk<'static>>> {
        while self.is_open && self.parts.is_empty() {
            let Some(outcome) = self.outcome.take() else {
                self.is_open = self.load(reporter)?;
                continue;
            };
            self.is_open = false;
            match (outcome, self.current()) {
                (EntryOutcome::Sound, Some((_, entry))) => reporter.entry(entry),
                (EntryOutcome::Damaged(losses), Some((_, entry))) => {
                    reporter.loss(losses.error(entry));
                    return Ok(Some(Chunk::Damaged));
                }
                _ => return Ok(Some(Chunk::Abandoned)),
            }
        }
        Ok(None)
    }

    /// Moves to the next wanted item, and queues its content if the entry is sound so far. Returns
    /// `false` if there are no more items.
    fn load(&mut self, reporter: &mut Reporter<'_>) -> Result<bool> {
        self.rank += 1;
        let has_more = |decoded: &Arc<Decoded>| self.rank < decoded.selected.wanted.len();
        if self.decoding.is_none() || !self.decoded.as_ref().is_some_and(has_more) {
            (self.decoded, self.rank) = (None, 0);
            if let Some(decoding) = &mut self.decoding {
                self.decoded = decoding.next(reporter)?.map(Arc::new);
            }
        }
        Ok(self.queue_content())
    }

    /// Queues the content of the current item. Returns `false` if there is no such item.
    fn queue_content(&mut self) -> bool {
        let Some(decoded) = &self.decoded else { return false };
        let index = decoded.selected.wanted[self.rank];
        self.outcome = self.losses.add(decoded, index);
        if self.losses.ranges.is_empty() && matches!(self.outcome, None | Some(EntryOutcome::Sound))
        {
            let gap = decoded.selected.gap();
            if gap > 0 {
                self.parts.push_back(QueuedChunk::Zeros(gap));
            }
            let mut at = 0;
            self.parts.extend(decoded.spans(index).map(|span| match span {
                Span::Zeros(len) => QueuedChunk::Zeros(len),
                Span::Data(data) => {
                    at += data.len();
                    QueuedChunk::Data(at - data.len()..at)
                }
            }));
        }
        true
    }

    /// The layout of the entry that was just advanced to. Returns `None` for a large file in a
    /// stream, and for one whose catalogs are damaged.
    pub(crate) fn layout(&mut self) -> Result<Option<Layout>> {
        let (Some(decoded), Some((position, entry))) = (&self.decoded, self.current()) else {
            return Ok(None);
        };
        let catalog = &decoded.selected.catalog;
        if catalog.piece.is_none() {
            let holes = catalog.items[position.index].extent.holes.clone();
            return Ok(Some(Layout::Known(entry.clone(), holes)));
        }
        let Some(file) = self.archive.as_ref().and_then(Archive::file) else { return Ok(None) };
        file.seekable.raw.will_read(&Vec::from_iter(file.large_files()?.catalogs(position.origin)));
        layout::of_large_file(&file.seekable, position, None)
    }

    /// Whether the writer gave up on the file that was just advanced to, as far as can be told.
    pub(crate) fn is_abandoned(&mut self) -> Result<bool> {
        let Some((id, _)) = self.current().filter(|(_, entry)| entry.has_pieces) else {
            return Ok(false);
        };
        let Some(file) = self.archive.as_ref().and_then(Archive::file) else { return Ok(false) };
        Ok(file.large_files()?.last_catalog(id.origin).is_none()
            && matches!(self.layout()?, Some(Layout::Abandoned)))
    }

    /// Opens a second reader, advanced to the target of the current hard link, and returns it with
    /// the target's entry. The inner error says why there is no target.
    pub(crate) fn follow_link(
        &mut self,
        reporter: &mut Reporter<'_>,
    ) -> Result<Result<(Entry, Self)>> {
        let Some((position, link)) = self.current().map(|(at, link)| (at, link.clone())) else {
            return Err(Error::invalid("there is no current entry"));
        };
        let (Some(archive), Some(decoded)) = (&mut self.archive, &self.decoded) else {
            return Ok(Err(unresolved(&link, true)));
        };
        if !self.link_targets.contains_key(&position) {
            self.link_targets = targets_of_links(archive, &decoded.selected)?;
        }
        let Some(&Some(target)) = self.link_targets.get(&position) else {
            return Ok(Err(unresolved(&link, false)));
        };
        // The first link into a catalog reads only its own file, and reports any damage to the
        // segment. More are likely to follow a second one, so they share the whole segment.
        let is_first = self.linked_catalogs.insert(target.origin);
        let shared =
            if is_first { None } else { archive.contents()?.whole_files(target.origin)? };
        let entries = match shared.filter(|decoded| target.index < decoded.selected.wanted.len()) {
            Some(decoded) => {
                let mut entries =
                    Self { decoded: Some(decoded), rank: target.index, ..Self::empty() };
                entries.is_open = entries.queue_content();
                entries
            }
            None => {
                let mut entries = archive.entries_by(Selector::ids([target]), reporter)?;
                entries.advance(reporter)?;
                entries
            }
        };
        let entry = entries.current().map(|(_, entry)| entry.clone());
        Ok(entry.map(|entry| (entry, entries)).ok_or_else(|| unresolved(&link, false)))
    }
}

/// Finds the targets of all the wanted hard links in one catalog, in one search.
fn targets_of_links(
    archive: &mut Archive,
    selected: &Selected,
) -> Result<HashMap<EntryId, Option<EntryId>>> {
    let links = selected.wanted_items().filter(|(_, item)| item.entry.kind == EntryKind::Hardlink);
    let links = Vec::from_iter(
        links.map(|(index, item)| (selected.entry_id(index), &item.entry.target[..])),
    );
    let targets = archive.link_targets(&links)?;
    Ok(links.iter().map(|&(id, _)| id).zip(targets).collect())
}

impl Read for Entries {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let last = self.collecting(Self::fill)?;
        self.read_error = self.read_error.or(match last {
            Some(Chunk::Abandoned) => Some(ErrorKind::Skipped),
            Some(_) => Some(ErrorKind::Damaged),
            None => None,
        });
        if let Some(kind) = self.read_error {
            // The notice that names this file comes last.
            let notice = self.notices.pop_back_if(|_| matches!(last, Some(Chunk::Damaged)));
            let path = self.current().map(|(_, entry)| entry.path.clone()).unwrap_or_default();
            let read_error = || Error::new(kind, "the file is not whole in the archive").at(path);
            return Err(notice.map_or_else(read_error, |notice| notice.error).into());
        }
        let (count, rest) = match self.parts.pop_front() {
            None => return Ok(0),
            Some(QueuedChunk::Data(range)) => {
                let count = (&self.data()[range.clone()]).read(buffer)?;
                (
                    count,
                    (count < range.len())
                        .then_some(QueuedChunk::Data(range.start + count..range.end)),
                )
            }
            Some(QueuedChunk::Zeros(len)) => {
                let count = io::repeat(0).take(len).read(buffer)?;
                (count, ((count as u64) < len).then(|| QueuedChunk::Zeros(len - count as u64)))
            }
        };
        if let Some(rest) = rest {
            self.parts.push_front(rest);
        }
        Ok(count)
    }
}
