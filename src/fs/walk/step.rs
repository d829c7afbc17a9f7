//! What a walk does about one path.

use std::io;
use std::sync::Arc;

use super::level::{Level, Prefetch};
use super::listing::Listing;
use super::{FoundEntry, Visit, Walk, read_failure, unreadable};
use crate::base::cancel;
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::fs::walk::roots::{Root, RootClaim};
use crate::name::{self, escape};
use crate::omission::OmissionReason;
use crate::os::{self, Cursor, Errno, Folder, Node, Status};
use crate::report::{Notice, Reporter};

/// A path that the walk has come to.
struct WalkedPath<'p> {
    root: &'p Arc<Root>,
    path: &'p [u8],
    /// The folder that holds it, if that is open.
    parent: Option<Arc<Folder>>,
}

impl WalkedPath<'_> {
    /// The folder that holds it, and its name there.
    fn locate<'s>(&'s self, cursor: &'s mut Cursor) -> io::Result<(&'s Folder, &'s [u8])> {
        match &self.parent {
            Some(parent) => Ok((parent, name::split(self.path).1)),
            None => Ok(self.root.locate(cursor, self.path)?),
        }
    }

    fn skipped(&self, why: impl Into<String>) -> Error {
        Error::new(ErrorKind::Skipped, why.into()).at(self.root.real_path(self.path))
    }
}

impl Walk<'_> {
    pub(super) fn step(
        &mut self,
        root: &Arc<Root>,
        path: &[u8],
        prefetch: Prefetch,
        reporter: &mut Reporter<'_>,
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        cancel::check()?;
        let place = WalkedPath {
            root,
            path,
            parent: self.levels.last().and_then(|level| level.dir.clone()),
        };
        let (status, listed) = match prefetch {
            Prefetch::Known(Ok(status), Some(mut level)) if level.dir.is_none() => {
                let is_current = self.reopen(&place, &status, &mut level);
                is_current.then_some((Ok(status), level)).unzip()
            }
            Prefetch::Known(status, listed) => (Some(status), listed),
            Prefetch::Nothing => (None, None),
        };
        let outcome = self.admit(&place, status, reporter).and_then(|admitted| match admitted {
            Some((kind, status)) => self.take(&place, kind, status, listed, reporter, visit),
            None => Ok(Ok(())),
        });
        outcome.unwrap_or_else(|cause| {
            reporter.notice(unreadable(cause, root.real_path(path)));
            Ok(())
        })
    }

    /// Opens a folder that a scout has listed and closed. Returns false if it is no longer as the scout
    /// `saw` it, or on an error. The walk then looks for itself, and reports what it meets.
    fn reopen(&mut self, place: &WalkedPath<'_>, saw: &Status, level: &mut Level) -> bool {
        let Ok((parent, name)) = place.locate(&mut self.cursor) else { return false };
        let Ok(dir) = parent.open_folder(name, false) else { return false };
        let now = Status::of(&dir);
        level.reopen(dir);
        now.is_ok_and(|now| !now.has_changed_since(saw) && now.ctime == saw.ctime)
    }

    /// Returns the kind and status of what is at `place`, or `None` if it is to be left out.
    fn admit(
        &mut self,
        place: &WalkedPath<'_>,
        prefetched: Option<os::Result<Status>>,
        reporter: &mut Reporter<'_>,
    ) -> io::Result<Option<(EntryKind, Status)>> {
        let path = place.path;
        // What is excluded whatever its type is not even looked at: it may be a dead mount.
        let is_excluded_as_file = self.is_excluded(path, false);
        if is_excluded_as_file && self.is_excluded(path, true) {
            self.note_excluded(path);
            return Ok(None);
        }
        let (status, unfollowed) = match self.status(place, prefetched) {
            Err(_) if self.is_excluded(path, true) => return Ok(None),
            outcome => outcome?,
        };
        let is_dir = status.is(EntryKind::Dir);
        let is_meant =
            |name: &Option<Vec<u8>>| name.as_ref().is_none_or(|meant| meant == name::split(path).1);
        let is_excluded = if is_dir { self.is_excluded(path, true) } else { is_excluded_as_file };
        if is_excluded || self.ignored.iter().any(|(id, name)| *id == status.id && is_meant(name)) {
            self.note_excluded(path);
            return Ok(None);
        }
        let socket =
            || Notice::note(place.skipped("a socket, left out")).omitting(OmissionReason::Skipped);
        let note = match status.kind {
            None => Some(socket().routine()),
            Some(_) => unfollowed.map(|why| Notice::note(place.skipped(why))),
        };
        if let Some(note) = note.filter(|_| self.gives_notes) {
            reporter.notice(note);
        }
        Ok(status.kind.map(|kind| (kind, status)))
    }

    /// Visits an admitted entry, and enters it if it is a folder to descend into. The outer error
    /// is about this path alone. The inner one ends the walk.
    fn take(
        &mut self,
        place: &WalkedPath<'_>,
        kind: EntryKind,
        status: Status,
        listed: Option<Box<Level>>,
        reporter: &mut Reporter<'_>,
        visit: &mut Visit<'_>,
    ) -> io::Result<Result<()>> {
        let WalkedPath { root, path, .. } = *place;
        let descends = kind == EntryKind::Dir && !self.options.is_shallow;
        let is_beyond_border = self.options.stays_on_file_system
            && self.levels.first().is_some_and(|first| first.id.0 != status.id.0);
        let enters = descends && !is_beyond_border;
        let earlier = self.claims.claim(path, RootClaim { id: status.id, was_entered: enters });
        if earlier.is_some_and(|earlier| earlier.id != status.id) {
            let why = "left out: another file is already stored under the same name";
            reporter
                .notice(Notice::incomplete(place.skipped(why)).omitting(OmissionReason::Skipped));
            return Ok(Ok(()));
        }
        let mut opened = None;
        if enters && !earlier.is_some_and(|earlier| earlier.was_entered) {
            let mut level = listed.map_or_else(|| self.list(place, &status), |level| Ok(*level))?;
            if let Some(cause) = level.failure.take() {
                reporter.notice(read_failure(cause, root.real_path(path)));
            }
            opened = level.dir.clone();
            self.enter(level);
        }
        if earlier.is_some() || path.is_empty() {
            return Ok(Ok(()));
        }
        if self.gives_notes {
            if descends && is_beyond_border && !self.claims.is_root(path) {
                reporter.notice(self.border_note(place)?);
            }
            self.check_surprises(place, kind, reporter);
        }
        let node = match &opened {
            Some(dir) => Node::of(dir),
            None => place.locate(&mut self.cursor).map(|(dir, name)| Node::Named(dir, name))?,
        };
        Ok(visit(FoundEntry { root, path: path.to_vec(), kind, status, node }, reporter))
    }

    fn list(&mut self, place: &WalkedPath<'_>, status: &Status) -> io::Result<Level> {
        let (parent, name) = place.locate(&mut self.cursor)?;
        let listing = Listing::read(parent, name, self.options, &mut self.buffer)?;
        let level = |outer| Level::new(listing, status.id, place.path, outer);
        Ok(match self.levels.last() {
            Some(outer) => level(outer.gitignores.as_ref()),
            None => level(self.outer_gitignores(place.path).as_ref()),
        })
    }

    /// Returns the note for a folder on another file system. A mount point is routine, but a
    /// subvolume counts as an omission, because users seldom expect those to be left out.
    fn border_note(&mut self, place: &WalkedPath<'_>) -> io::Result<Notice> {
        let (parent, name) = place.locate(&mut self.cursor)?;
        let is_link = parent.status(name)?.is(EntryKind::Symlink);
        if is_link || parent.is_mount_point(name) {
            return Ok(Notice::note(place.skipped("another file system, not entered")).routine());
        }
        let why = "a subvolume, which counts as another file system: its content is left out \
                   unless it is named as a path too";
        Ok(Notice::note(place.skipped(why)).omitting(OmissionReason::Skipped))
    }

    /// Watches for an entry that the caller may not have meant to store: one that a pattern was
    /// meant to exclude, or one that is not a folder but has another root beneath its name.
    fn check_surprises(
        &mut self,
        place: &WalkedPath<'_>,
        kind: EntryKind,
        reporter: &mut Reporter<'_>,
    ) {
        if let Some(idle) = &mut self.idle_patterns {
            idle.note_taken(&self.excludes, place.path, &place.root.real_path(place.path));
        }
        if kind != EntryKind::Dir
            && let Some(below) = self.claims.root_below(place.path)
            && !self.excludes.covers(below, false)
        {
            let (kind, below) = (kind.name(), escape(below));
            let why = format!(
                "is stored as a {kind}, so '{below}' cannot be restored with it: \
                 pack only one of the two"
            );
            let notice = if self.fails_hidden_roots { Notice::incomplete } else { Notice::note };
            reporter.notice(notice(place.skipped(why)));
        }
    }

    /// Returns the status at `place`, following a symlink if the options ask for that. If such a
    /// link cannot be followed, also returns the reason.
    fn status(
        &mut self,
        place: &WalkedPath<'_>,
        prefetched: Option<os::Result<Status>>,
    ) -> io::Result<(Status, Option<&'static str>)> {
        let (parent, name) = place.locate(&mut self.cursor)?;
        let status = prefetched.unwrap_or_else(|| self.gauge.time(0, || parent.status(name)))?;
        if !(place.root.follows_links && status.is(EntryKind::Symlink)) {
            return Ok((status, None));
        }
        match parent.status_behind(name) {
            Ok(behind) if !self.levels.iter().any(|level| level.id == behind.id) => {
                Ok((behind, None))
            }
            Ok(_) | Err(Errno::LOOP) => {
                Ok((status, Some("leads in a circle, so it is stored as a link")))
            }
            Err(Errno::NOENT | Errno::NOTDIR) => {
                Ok((status, Some("leads nowhere, so it is stored as a link")))
            }
            Err(cause) => Err(cause.into()),
        }
    }

    /// Whether `path` is excluded. git's rules never exclude a root, which was asked for by name.
    fn is_excluded(&self, path: &[u8], is_dir: bool) -> bool {
        match self.levels.last() {
            Some(level) => level.excludes(&self.excludes, path, is_dir),
            None => self.excludes.verdict(path, is_dir) == Some(true),
        }
    }
}
