//! Turning what a walk finds into entries, and deciding who reads each file.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::Arc;

use super::large::OpenLargeFile;
use super::links::{Links, has_links};
use super::read_ahead::Readers;
use super::recheck::recheck;
use super::small::SmallFile;
use super::stamps::StampJudge;
use super::{over_limit, replaced, xattrs_or_notice};
use crate::base::read_at::fill_at;
use crate::dedup::base::Base;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, Result};
use crate::fs::walk::roots::Root;
use crate::fs::walk::{self, FoundEntry};
use crate::os::{self, Cursor, Node, OwnerNames, Status};
use crate::report::{Notice, Reporter};
use crate::write::batch::Content;
use crate::write::pipeline::{Pipeline, check_limits};
use crate::write::writer::FileWriter;

/// Turns what a walk finds into entries for the pipeline, and decides which thread reads each file.
pub(super) struct FilePlanner<W> {
    pipeline: Pipeline<W, SmallFile>,
    owners: OwnerNames,
    links: Links,
    stamps: StampJudge,
    /// This process may see attributes that the pack of the base did not, such as `trusted.*`.
    may_see_more_xattrs: bool,
    maps_files: bool,
    readers: Option<Arc<Readers>>,
}

impl<W: Write> FilePlanner<W> {
    pub(super) fn new(
        pipeline: Pipeline<W, SmallFile>,
        base: Base,
        maps_files: bool,
        helpers: usize,
    ) -> Self {
        Self {
            pipeline,
            owners: OwnerNames::default(),
            links: Links::default(),
            may_see_more_xattrs: os::is_root() && !base.saw_all_xattrs(),
            stamps: StampJudge::new(base),
            maps_files,
            readers: Readers::new(helpers),
        }
    }

    pub(super) fn add_stream(
        &mut self,
        entry: Entry,
        content: &mut dyn Read,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let path = entry.path.clone();
        let outcome = FileWriter::new(&mut self.pipeline, entry).read_from(content, reporter)?;
        outcome.map_err(|cause| Error::read(cause).at(path))
    }

    pub(super) fn add(
        &mut self,
        mut found: FoundEntry<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let is_stamp_trusted = self.stamps.trusts(&found);
        let mut entry = match self.links.entry(&mut found, &mut self.owners) {
            Ok(entry) => entry,
            Err(cause) => {
                reporter.notice(walk::unreadable(cause, found.root.real_path(&found.path)));
                return Ok(());
            }
        };
        let unchanged = if is_stamp_trusted { self.pipeline.unchanged(&entry) } else { None };
        let is_read_later = matches!(entry.kind, EntryKind::File | EntryKind::Hardlink);
        if unchanged
            .as_ref()
            .map_or(!is_read_later, |file| file.has_xattrs || self.may_see_more_xattrs)
        {
            let notice;
            (entry.xattrs, notice) =
                xattrs_or_notice(found.node, || found.root.real_path(&entry.path));
            entry.stamp = entry.stamp.filter(|_| notice.is_none());
            if let Some(notice) = notice {
                reporter.notice(notice);
            }
        }
        if let Err(error) = check_limits(&entry) {
            reporter.notice(over_limit(error));
            return Ok(());
        }
        if let Some(file) = unchanged {
            self.links.remember(&found, &entry.path);
            return self.pipeline.add_unchanged(entry, file, reporter);
        }
        match (entry.kind, found.node) {
            (EntryKind::Hardlink, _) => {}
            // Other names may point to a file only once it is known to be readable.
            (EntryKind::File, node)
                if has_links(&found) || entry.size > self.pipeline.capacity() as u64 =>
            {
                let path = entry.path.clone();
                if self.add_now(found.root, node, entry, has_links(&found), reporter)? {
                    self.links.remember(&found, &path);
                }
                return Ok(());
            }
            (EntryKind::File, _) => {
                let source = SmallFile {
                    root: Arc::clone(found.root),
                    status: found.status,
                    readers: self.readers.clone(),
                };
                return self.pipeline.add(entry, Content::Deferred(source), reporter);
            }
            _ => self.links.remember(&found, &entry.path),
        }
        self.pipeline.add(entry, Content::Bytes(Vec::new()), reporter)
    }

    /// Waits until all that was added has been written or left out.
    pub(super) fn settle(&mut self, reporter: &mut Reporter<'_>) -> Result<()> {
        for (entry, SmallFile { root, .. }) in self.pipeline.take_postponed(reporter)? {
            let (mut cursor, path) = (Cursor::new(&root.base), entry.path.clone());
            match root.locate(&mut cursor, &path) {
                Ok((dir, name)) => {
                    self.add_now(&root, Node::Named(dir, name), entry, false, reporter)?;
                }
                Err(cause) => {
                    reporter.notice(walk::unreadable(cause.into(), root.real_path(&path)))
                }
            }
        }
        // What was added just now is at hand, so none of it is postponed again.
        self.pipeline.take_postponed(reporter).map(drop)
    }

    /// Ends the archive. Call [`Self::settle`] first.
    pub(super) fn finish(self, reporter: &mut Reporter<'_>) -> Result<W> {
        self.pipeline.finish(reporter)
    }

    /// Opens a file on this thread and adds it. Returns whether it was stored. For a large file,
    /// that answer is certain only if `must_know` is set, which waits for the workers.
    fn add_now(
        &mut self,
        root: &Root,
        node: Node<'_>,
        mut entry: Entry,
        must_know: bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<bool> {
        let real_path = root.real_path(&entry.path);
        let (file, status) = match self.open(root, node, &mut entry, &real_path, reporter) {
            Ok(opened) => opened,
            Err(notice) => {
                reporter.notice(notice);
                return Ok(false);
            }
        };
        let (same_file, same_path) = (Arc::clone(&file), real_path.clone());
        let recheck = Box::new(move |crc| {
            recheck(&same_file, &status, Status::of(&same_file), || crc, || same_path)
        });

        // A file that is growing is cut at the size it had. One whose reported size is
        // wrong, as in /proc, is read to its end.
        let has_more =
            fill_at(&*file, &mut [0], status.size).map_or(status.size == 0, |count| count > 0);
        let is_size_wrong =
            has_more && !Status::of(&file).is_ok_and(|now| now.has_changed_since(&status));
        let most = if is_size_wrong { u64::MAX } else { status.size };
        if most == status.size && most > self.pipeline.capacity() as u64 {
            self.pipeline.begin_large_file(entry, Some(recheck), reporter)?;
            let (size, has_holes, is_mapped) = (status.size, status.has_holes, self.maps_files);
            OpenLargeFile { file, size, has_holes, is_mapped, real_path }
                .add_pieces(&mut self.pipeline, reporter)?;
            return Ok(!must_know || self.pipeline.settle_large_file(reporter)?);
        }
        if let Err(cause) = os::return_to_start(&file) {
            reporter.notice(walk::read_failure(cause, real_path));
            return Ok(false);
        }
        let mut writer = FileWriter::new(&mut self.pipeline, entry);
        writer.recheck = Some(recheck);
        let outcome = writer.read_from(&mut (&*file).take(most), reporter)?;
        if let Err(cause) = outcome {
            reporter.notice(walk::read_failure(cause, real_path));
            return Ok(false);
        }
        Ok(true)
    }

    /// Opens the file, and updates `entry` with its current status and attributes.
    fn open(
        &mut self,
        root: &Root,
        node: Node<'_>,
        entry: &mut Entry,
        real_path: &[u8],
        reporter: &mut Reporter<'_>,
    ) -> Result<(Arc<File>, Status), Notice> {
        let unreadable = |cause| walk::unreadable(cause, real_path.to_vec());
        let Node::Named(dir, name) = node else { return Err(replaced(real_path.to_vec())) };
        let file = dir.open_file(name, root.follows_links).map_err(unreadable)?;
        let status = Status::of(&file).map_err(|cause| unreadable(cause.into()))?;
        if !status.is(EntryKind::File) {
            return Err(replaced(real_path.to_vec()));
        }
        let notice;
        (entry.xattrs, notice) = xattrs_or_notice(Node::of(&file), || real_path.to_vec());
        status.describe(entry, &mut self.owners);
        entry.stamp = entry.stamp.filter(|_| notice.is_none());
        if let Some(notice) = notice {
            reporter.notice(notice);
        }
        check_limits(entry).map_err(over_limit)?;
        Ok((Arc::new(file), status))
    }
}
