//! Walking trees in name order, each folder before its content.
//!
//! A folder is listed whole before the walk goes into it, and only the nearest few stay open, so
//! depth costs no descriptors.

mod ahead;
mod git_index;
mod gitignore;
mod level;
mod listing;
mod options;
pub(super) mod roots;
mod rule_file;
mod scout;
mod step;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

pub(super) use self::ahead::FOLDERS_PER_HELPER;
use self::ahead::Lookahead;
use self::gitignore::Gitignores;
use self::level::{Level, Prefetch};
pub use self::options::WalkOptions;
use self::roots::{Root, RootClaims, RootPath};
use super::latency::LatencyGauge;
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::name;
use crate::omission::OmissionReason;
use crate::os::{self, Cursor, Errno, FileId, Folder, ListingBuffer, Node, Status, bytes_of};
use crate::pattern::Excludes;
use crate::pattern::idle::IdlePatterns;
use crate::report::{Notice, Reporter};

/// How many of the innermost folders stay open. One more does for every four helpers.
const OPEN_LEVELS: usize = 3;

/// An entry that a walk takes.
pub(super) struct FoundEntry<'a> {
    pub(super) root: &'a Arc<Root>,
    /// The stored name.
    pub(super) path: Vec<u8>,
    pub(super) kind: EntryKind,
    pub(super) status: Status,
    /// A handle to the entry: the open folder if it was listed, or else its name in its parent.
    pub(super) node: Node<'a>,
}

impl FoundEntry<'_> {
    /// Whether it is a folder that the walk goes into.
    pub(super) fn is_entered(&self) -> bool {
        matches!(self.node, Node::Open(_))
    }
}

/// Files to leave out. One with a name is left out under that name only, others under any name.
pub(super) type Ignored = Vec<(FileId, Option<Vec<u8>>)>;

/// The callback that gets each entry of a walk.
type Visit<'v> = dyn FnMut(FoundEntry<'_>, &mut Reporter<'_>) -> Result<()> + 'v;

/// One pass over some trees.
pub(super) struct Walk<'a> {
    base: &'a Arc<Folder>,
    roots: &'a [RootPath],
    options: &'a WalkOptions,
    excludes: Excludes,
    pub(super) claims: RootClaims,
    pub(super) ignored: Ignored,
    /// The path of `base`, from which repositories above the roots are found.
    pub(super) directory: PathBuf,
    /// Whether to report what is passed over: sockets, mount points, links that lead nowhere.
    pub(super) gives_notes: bool,
    /// Whether it is more than a note if an entry has another root beneath its name.
    pub(super) fails_hidden_roots: bool,
    /// Set if the roots lie within trees that were packed. The `.gitignore` of a folder above the
    /// roots then counts if that folder's stored name has at least this many components.
    pub(super) outer_depth: Option<usize>,
    /// How many threads may examine entries ahead of the walk. Quick storage takes only a few.
    pub(super) helpers: usize,
    gauge: LatencyGauge,
    idle_patterns: Option<IdlePatterns<'a>>,
    /// The path of the current root, as the user typed it.
    typed: &'a [u8],
    cursor: Cursor,
    levels: Vec<Level>,
    buffer: ListingBuffer,
}

impl<'a> Walk<'a> {
    pub(super) fn new(
        base: &'a Arc<Folder>,
        roots: &'a [RootPath],
        options: &'a WalkOptions,
    ) -> Result<Self> {
        Ok(Self {
            base,
            roots,
            options,
            excludes: Excludes::new(&options.excludes)?,
            claims: RootClaims::new(roots),
            ignored: Vec::new(),
            directory: PathBuf::new(),
            gives_notes: true,
            fails_hidden_roots: false,
            outer_depth: None,
            helpers: 0,
            gauge: LatencyGauge::default(),
            idle_patterns: None,
            typed: b"",
            cursor: Cursor::new(base),
            levels: Vec::new(),
            buffer: ListingBuffer::new(),
        })
    }

    /// Passes over these files, under all their names.
    pub(super) fn ignore(&mut self, files: &[PathBuf]) {
        let status = |path: &PathBuf| Folder::current().status_behind(bytes_of(path)).ok();
        self.ignored.extend(files.iter().filter_map(status).map(|status| (status.id, None)));
    }

    /// Fails if a root is not there: a misspelt path must not make a backup that looks fine.
    /// Returns the status of each, or `None` for one that may not be looked at.
    pub(super) fn check_roots(&mut self) -> Result<Vec<Option<Status>>> {
        let roots = self.roots;
        let check = |path: &RootPath| match self.status_of_root(path) {
            Ok(status) => Ok(Some(status)),
            Err(Errno::ACCESS) => Ok(None),
            Err(cause) => Err(Error::read(cause).at(path.typed.clone())),
        };
        roots.iter().map(check).collect()
    }

    /// Whether the caller's patterns exclude a root that has this status.
    pub(super) fn excludes_root(&self, path: &RootPath, status: Option<&Status>) -> bool {
        self.excludes.covers(&path.stored, status.is_some_and(|status| status.is(EntryKind::Dir)))
    }

    fn status_of_root(&mut self, path: &RootPath) -> os::Result<Status> {
        if path.typed.is_empty() {
            return Err(Errno::NOENT);
        }
        let root = Root::new(self.base, path, self.options.follows_links);
        let (dir, name) = root.locate(&mut self.cursor, &path.stored)?;
        if path.is_renamed { dir.status_behind(name) } else { dir.status(name) }
    }

    pub(super) fn run(mut self, reporter: &mut Reporter<'_>, visit: &mut Visit<'_>) -> Result<()> {
        if self.gives_notes {
            let has_renamed = self.roots.iter().any(|root| root.is_renamed);
            self.idle_patterns = IdlePatterns::new(&self.options.excludes, has_renamed)?;
        }
        let mut lookahead = (self.helpers > 0)
            .then(|| Lookahead::new(self.helpers, self.options, &self.excludes, &self.gauge));
        for given in self.roots {
            let root = Arc::new(Root::new(self.base, given, self.options.follows_links));
            let mut path = given.stored.clone();
            if self.excludes.covers(name::split(&path).0, true) {
                self.note_excluded(&path);
                continue;
            }
            self.typed = &given.typed;
            self.step(&root, &path, Prefetch::Nothing, reporter, visit)?;
            loop {
                if let Some(lookahead) = &mut lookahead {
                    lookahead.prepare_step(&mut self.levels, &root, &path)?;
                }
                let Some(level) = self.levels.last_mut() else { break };
                let Some(name) = level.names.pop_front() else {
                    self.leave(&root, &path);
                    continue;
                };
                level.set_path(&mut path, &name);
                let prefetch = level.prefetches.pop_front().unwrap_or_default();
                self.step(&root, &path, prefetch, reporter, visit)?;
            }
        }
        for warning in self.idle_patterns.iter().flat_map(IdlePatterns::warnings) {
            reporter.notice(Notice::note(warning));
        }
        Ok(())
    }

    fn enter(&mut self, mut level: Level) {
        (level.folder_permit, level.names_permit) = (None, None);
        self.levels.push(level);
        if let Some(far) = self.levels.iter_mut().rev().nth(OPEN_LEVELS + self.helpers / 4) {
            far.dir = None;
        }
    }

    /// Goes up from the folder that `path` is or lies in.
    fn leave(&mut self, root: &Root, path: &[u8]) {
        self.levels.pop();
        let is_closed = |level: &&mut Level| level.dir.is_none() && level.has_names_left();
        // If this fails, so does each entry, under its own name.
        if let Some(level) = self.levels.last_mut().filter(is_closed)
            && let Ok(dir) = root.enter(&mut self.cursor, &path[..level.path_len])
        {
            level.reopen(dir);
        }
    }

    /// Returns git's rules from the folders above a root, or `None` if they are not to be used.
    fn outer_gitignores(&self, stored: &[u8]) -> Option<Gitignores> {
        let depth = name::components(stored).count();
        let levels = self.outer_depth.map_or(0, |outer| depth.saturating_sub(outer));
        let around =
            || Gitignores::around(&self.directory.join(os::path_of(self.typed)), stored, levels);
        self.options.reads_gitignore.then(around)
    }

    fn note_excluded(&mut self, path: &[u8]) {
        if let Some(idle) = &mut self.idle_patterns {
            idle.note_excluded(&self.excludes, path);
        }
    }
}

/// Returns the notice for a failed read. A file that has vanished is only a note, but one that
/// cannot be read makes the backup incomplete.
pub(super) fn unreadable(cause: io::Error, path: Vec<u8>) -> Notice {
    match cause.kind() {
        io::ErrorKind::NotFound => {
            let error = Error::new(ErrorKind::Skipped, "vanished before it could be read");
            Notice::note(error.at(path)).omitting(OmissionReason::Vanished)
        }
        _ => read_failure(cause, path),
    }
}

pub(super) fn read_failure(cause: io::Error, path: Vec<u8>) -> Notice {
    Notice::incomplete(Error::read(cause).at(path)).omitting(OmissionReason::Unreadable)
}
