//! A file that fits a segment, read by the worker that compresses it.

use std::io::{self, Read};
use std::sync::Arc;

use super::read_ahead::{Fetched, QueuedFile, ReadAhead, Readers};
use super::recheck::recheck;
use super::{replaced, xattrs_or_notice};
use crate::base::read_at::fill_at;
use crate::entry::{Entry, EntryKind};
use crate::fs::walk;
use crate::fs::walk::roots::Root;
use crate::os::{Cursor, Node, OwnerNames, Status};
use crate::write::batch::{Allowance, Loaded, Source};
use crate::write::segment::Segment;

/// A file that fits a segment, and has yet to be read by a worker.
pub(super) struct SmallFile {
    pub(super) root: Arc<Root>,
    /// The status that the walk saw a moment ago.
    pub(super) status: Status,
    pub(super) readers: Option<Arc<Readers>>,
}

/// The state that a worker keeps from one small file to the next.
#[derive(Default)]
pub(super) struct SmallFileReader {
    cursor: Option<Cursor>,
    owners: OwnerNames,
    ahead: ReadAhead,
}

impl Source for SmallFile {
    type Context = SmallFileReader;

    fn foresee(&self, context: &mut SmallFileReader, entry: &Entry) {
        if self.readers.is_some() {
            let (root, path) = (Arc::clone(&self.root), entry.path.clone());
            context.ahead.push(QueuedFile { root, path, status: self.status });
        }
    }

    fn load(
        self,
        context: &mut SmallFileReader,
        entry: &mut Entry,
        segment: &mut Segment,
        allowance: &mut Allowance,
    ) -> Loaded<Self> {
        let (root, readers, size) =
            (Arc::clone(&self.root), self.readers.clone(), self.status.size);
        let fetched = readers.as_ref().and_then(|readers| context.ahead.next(readers));
        if let Some(Fetched { content, xattrs }) = fetched
            && let Some(left) = allowance.metadata.checked_sub(xattrs.bytes())
        {
            segment.room(content.len()).copy_from_slice(&content);
            segment.keep(content.len());
            self.status.describe(entry, &mut context.owners);
            (allowance.metadata, entry.xattrs) = (left, xattrs);
            return Loaded::Stored(None);
        }
        let read = || self.read(context, entry, segment, allowance);
        let outcome = match readers {
            Some(readers) => readers.gauge.time(size, read),
            None => read(),
        };
        outcome.unwrap_or_else(|cause| {
            Loaded::LeftOut(walk::unreadable(cause, root.real_path(&entry.path)))
        })
    }
}

impl SmallFile {
    fn read(
        self,
        context: &mut SmallFileReader,
        entry: &mut Entry,
        segment: &mut Segment,
        allowance: &mut Allowance,
    ) -> io::Result<Loaded<Self>> {
        let cursor = context.cursor.get_or_insert_with(|| Cursor::new(&self.root.base));
        let (dir, name) = self.root.locate(cursor, &entry.path)?;
        let mut file = dir.open_file(name, self.root.follows_links)?;
        let planned = self.status.size as usize;
        let most = planned + allowance.content;

        // A file that is as the walk saw it takes one read: a short count means the end.
        let mut len = file.read(segment.room(planned + 1)).unwrap_or(usize::MAX);
        let (mut before, mut after) = (self.status, Status::of(&file)?);
        if !after.is(EntryKind::File) {
            return Ok(Loaded::LeftOut(replaced(self.root.real_path(&entry.path))));
        }
        if len != planned || after.has_changed_since(&before) || after.ctime != before.ctime {
            // A change since the walk is no change while reading, so start again from here.
            len = fill_at(&file, segment.room(most + 1), 0)?;
            (before, after) = (after, Status::of(&file)?);
        }

        let real_path = || self.root.real_path(&entry.path);
        let (xattrs, notice) = xattrs_or_notice(Node::of(&file), real_path);
        if len > most || xattrs.bytes() > allowance.metadata {
            return Ok(Loaded::Postponed(self));
        }
        allowance.content -= len.saturating_sub(planned);
        allowance.metadata -= xattrs.bytes();
        let crc = || crc32fast::hash(segment.room(len));
        // Lost attributes come first, as a caller may have asked to ignore changes.
        let notice = notice.or_else(|| recheck(&file, &before, Ok(after), crc, real_path));
        segment.keep(len);
        before.describe(entry, &mut context.owners);
        entry.xattrs = xattrs;
        Ok(Loaded::Stored(notice))
    }
}
