//! Walking trees in name order, each folder before its content.
//!
//! A folder is listed whole and closed before the walk goes into it, so depth costs no descriptors.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;

use rustix::fs::{self, Mode, OFlags};
use rustix::io::{Errno, retry_on_intr};
use walkdir::cursor::{Dir, ReadDir, ReadDirBuffer};

use super::cursor::{Cursor, Steps};
use super::status::{FileId, Status};
use super::sys::{self, Node};
use super::walk_roots::{Claim, Claims, Root};
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::name;
use crate::omission::Reason;
use crate::pattern::Excludes;
use crate::report::{Notice, Reporter};

const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";
const CACHE_SIGNATURE: &[u8] = b"Signature: 8a477f597d28d172789f06886806bc55";
const GITIGNORE: &[u8] = b".gitignore";
const LONGEST_GITIGNORE: usize = 16 << 20;

/// What to take from a tree. By default that is everything, and symlinks are not followed.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct WalkOptions {
    pub(super) excludes: Vec<Vec<u8>>,
    excludes_caches: bool,
    reads_gitignore: bool,
    stays_on_file_system: bool,
    pub(super) follows_links: bool,
    is_shallow: bool,
}

impl WalkOptions {
    /// Everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// Leaves out what this gitignore pattern matches. A leading `/` anchors it at the root of
    /// the stored names. An excluded folder is not entered.
    pub fn exclude(mut self, pattern: impl Into<Vec<u8>>) -> Self {
        self.excludes.push(pattern.into());
        self
    }

    /// Of a folder with a valid `CACHEDIR.TAG`, takes only that file.
    pub fn exclude_caches(self, yes: bool) -> Self {
        Self { excludes_caches: yes, ..self }
    }

    /// Obeys the `.gitignore` files in the folders that are walked.
    pub fn gitignore(self, yes: bool) -> Self {
        Self { reads_gitignore: yes, ..self }
    }

    /// Takes mount points but not their content.
    pub fn one_file_system(self, yes: bool) -> Self {
        Self { stays_on_file_system: yes, ..self }
    }

    /// Takes what symlinks point to. One that dangles or loops is still taken as a link.
    pub fn dereference(self, yes: bool) -> Self {
        Self { follows_links: yes, ..self }
    }

    /// With `false`, takes the named paths alone, and nothing beneath them.
    pub fn recursive(self, yes: bool) -> Self {
        Self { is_shallow: !yes, ..self }
    }
}

pub(super) struct Found<'a> {
    pub(super) root: &'a Arc<Root>,
    /// The stored name.
    pub(super) path: Vec<u8>,
    pub(super) kind: EntryKind,
    pub(super) status: Status,
    /// Open if it is a folder that was listed.
    pub(super) node: Node<'a>,
}

/// Files to pass over, each with the one name that is meant, or for all its names.
pub(super) type Ignored = Vec<(FileId, Option<Vec<u8>>)>;

type Visit<'v> = dyn FnMut(Found<'_>, &mut Reporter<'_>) -> Result<()> + 'v;

/// A folder that the walk is in.
struct Level {
    id: FileId,
    path_len: usize,
    /// What is left to visit, the next one last.
    names: Vec<Box<[u8]>>,
    gitignore: Option<Excludes>,
}

pub(super) struct Walk<'a> {
    base: &'a Arc<OwnedFd>,
    roots: &'a [Vec<u8>],
    options: &'a WalkOptions,
    excludes: Excludes,
    pub(super) claims: Claims,
    pub(super) ignored: Ignored,
    /// Whether to tell of sockets, and of links that cannot be followed.
    pub(super) gives_notes: bool,
    /// If the roots lie within trees that were packed: the fewest components that the name of
    /// a folder above them has, for its `.gitignore` to count.
    pub(super) outer_depth: Option<usize>,
    /// The length of each such folder's name, and its rules, outermost first.
    outer_rules: Vec<(usize, Excludes)>,
    cursor: Cursor,
    levels: Vec<Level>,
    buffer: ReadDirBuffer,
}

impl<'a> Walk<'a> {
    pub(super) fn new(
        base: &'a Arc<OwnedFd>,
        roots: &'a [Vec<u8>],
        options: &'a WalkOptions,
    ) -> Result<Self> {
        Ok(Self {
            base,
            roots,
            options,
            excludes: Excludes::new(&options.excludes)?,
            claims: Claims::new(roots),
            ignored: Vec::new(),
            gives_notes: true,
            outer_depth: None,
            outer_rules: Vec::new(),
            cursor: Cursor::new(base),
            levels: Vec::new(),
            buffer: ReadDirBuffer::new(),
        })
    }

    /// Passes over these files, under all their names.
    pub(super) fn ignore(&mut self, files: &[PathBuf]) {
        let status = |path: &PathBuf| Status::behind(fs::CWD, super::bytes_of(path)).ok();
        self.ignored.extend(files.iter().filter_map(status).map(|status| (status.id, None)));
    }

    /// Fails if a root is not there: a misspelt path must not make a backup that looks fine.
    pub(super) fn check_roots(&mut self) -> Result<()> {
        for typed in self.roots {
            let (root, stored) = Root::new(self.base, typed, self.options.follows_links);
            let status =
                root.locate(&mut self.cursor, &stored).and_then(|(dir, it)| Status::at(dir, it));
            match status.and(if typed.is_empty() { Err(Errno::NOENT) } else { Ok(()) }) {
                Ok(()) | Err(Errno::ACCESS) => {}
                Err(cause) => return Err(Error::read(cause).at(typed.clone())),
            }
        }
        Ok(())
    }

    /// Whether there are roots, and the caller's patterns leave none of them.
    pub(super) fn excludes_every_root(&mut self) -> bool {
        let is_excluded = |typed: &Vec<u8>| {
            let (root, stored) = Root::new(self.base, typed, self.options.follows_links);
            let status =
                root.locate(&mut self.cursor, &stored).and_then(|(dir, it)| Status::at(dir, it));
            self.excludes.covers(&stored, status.is_ok_and(|status| status.is(EntryKind::Dir)))
        };
        !self.roots.is_empty() && self.roots.iter().all(is_excluded)
    }

    pub(super) fn run(mut self, reporter: &mut Reporter<'_>, visit: &mut Visit<'_>) -> Result<()> {
        for typed in self.roots {
            let (root, mut path) = Root::new(self.base, typed, self.options.follows_links);
            let root = Arc::new(root);
            if self.excludes.covers(name::split(&path).0, true) {
                continue;
            }
            self.read_outer_rules(&path);
            self.step(&root, &path, reporter, visit)?;
            while let Some(level) = self.levels.last_mut() {
                let Some(name) = level.names.pop() else {
                    self.levels.pop();
                    continue;
                };
                path.truncate(level.path_len);
                path.extend((!path.is_empty()).then_some(b'/'));
                path.extend(&name);
                self.step(&root, &path, reporter, visit)?;
            }
        }
        Ok(())
    }

    fn read_outer_rules(&mut self, root: &[u8]) {
        let Some(depth) = self.outer_depth.filter(|_| self.options.reads_gitignore) else { return };
        let folders = [&[][..]].into_iter().chain(name::lineage(root)).skip(depth);
        let rules = folders.filter(|folder| folder.len() < root.len()).filter_map(|folder| {
            let dir = self.cursor.open(b"", folder, Steps::FollowLinks).ok()?;
            let rules = Excludes::from_gitignore(&read_start(dir, GITIGNORE, LONGEST_GITIGNORE)?);
            Some((folder.len(), rules.ok()?))
        });
        self.outer_rules = rules.collect();
    }

    fn step(
        &mut self,
        root: &Arc<Root>,
        path: &[u8],
        reporter: &mut Reporter<'_>,
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        reporter.check_cancelled()?;
        let notice = match self.examine(root, path, reporter, visit) {
            Ok(outcome) => return outcome,
            Err(cause) => unreadable(cause, root.real_path(path)),
        };
        reporter.notice(notice);
        Ok(())
    }

    /// The outer error is about this path alone. The inner one ends the walk.
    fn examine(
        &mut self,
        root: &Arc<Root>,
        path: &[u8],
        reporter: &mut Reporter<'_>,
        visit: &mut Visit<'_>,
    ) -> io::Result<Result<()>> {
        let skipped = |why| Error::new(ErrorKind::Skipped, why).at(root.real_path(path));
        // What is excluded whatever its type is not even looked at: it may be a dead mount.
        let is_excluded_as_file = self.is_excluded(path, false);
        if is_excluded_as_file && self.is_excluded(path, true) {
            return Ok(Ok(()));
        }
        let (status, unfollowed) = match self.status(root, path) {
            Err(_) if self.is_excluded(path, true) => return Ok(Ok(())),
            outcome => outcome?,
        };
        let is_dir = status.is(EntryKind::Dir);
        let is_meant =
            |name: &Option<Vec<u8>>| name.as_ref().is_none_or(|it| it == name::split(path).1);
        let is_excluded = if is_dir { self.is_excluded(path, true) } else { is_excluded_as_file };
        if is_excluded || self.ignored.iter().any(|(id, name)| *id == status.id && is_meant(name)) {
            return Ok(Ok(()));
        }
        let socket = || Notice::note(skipped("a socket, left out")).omitting(Reason::Skipped);
        let note = match status.kind {
            None => Some(socket().routine()),
            Some(_) => unfollowed.map(|why| Notice::note(skipped(why))),
        };
        if let Some(note) = note.filter(|_| self.gives_notes) {
            reporter.notice(note);
        }
        let Some(kind) = status.kind else { return Ok(Ok(())) };

        let is_elsewhere = self.levels.first().is_some_and(|first| first.id.0 != status.id.0);
        let enters = is_dir
            && !self.options.is_shallow
            && !(is_elsewhere && self.options.stays_on_file_system);
        let earlier = self.claims.claim(path, Claim { id: status.id, was_entered: enters });
        if earlier.is_some_and(|earlier| earlier.id != status.id) {
            let why = "left out: another file is already stored under the same name";
            reporter.notice(Notice::incomplete(skipped(why)).omitting(Reason::Skipped));
            return Ok(Ok(()));
        }
        let (parent, name) = root.locate(&mut self.cursor, path)?;
        let mut listed = None;
        if enters && !earlier.is_some_and(|earlier| earlier.was_entered) {
            let dir = Dir::from(open(parent, name, OFlags::DIRECTORY, root.follows_links)?);
            let dir = listed.insert(dir.read_dir(&mut self.buffer)?);
            self.levels.push(list(dir, self.options, status.id, path.len())?);
        }
        if earlier.is_some() || path.is_empty() {
            return Ok(Ok(()));
        }
        let node =
            listed.as_ref().map_or(Node::Named(parent, name), |it| Node::Open(it.dir().as_fd()));
        Ok(visit(Found { root, path: path.to_vec(), kind, status, node }, reporter))
    }

    /// Also says why a link was not followed, if it should have been.
    fn status(&mut self, root: &Root, path: &[u8]) -> io::Result<(Status, Option<&'static str>)> {
        let (parent, name) = root.locate(&mut self.cursor, path)?;
        let status = Status::at(parent, name)?;
        if !(root.follows_links && status.is(EntryKind::Symlink)) {
            return Ok((status, None));
        }
        match Status::behind(parent, name) {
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

    /// The caller's patterns come first, then each `.gitignore` from the nearest up.
    fn is_excluded(&self, path: &[u8], is_dir: bool) -> bool {
        let by_gitignore = || {
            let levels = self.levels.iter().rev().filter(|_| self.options.reads_gitignore);
            let inner = levels.filter_map(|it| Some((it.path_len, it.gitignore.as_ref()?)));
            let outer = self.outer_rules.iter().rev().map(|(len, rules)| (*len, rules));
            inner.chain(outer).find_map(|(len, rules)| {
                rules.verdict(path.get(len + usize::from(len > 0)..)?, is_dir)
            })
        };
        !path.is_empty() && self.excludes.verdict(path, is_dir).or_else(by_gitignore) == Some(true)
    }
}

fn list(
    entries: &mut ReadDir<&mut ReadDirBuffer>,
    options: &WalkOptions,
    id: FileId,
    path_len: usize,
) -> io::Result<Level> {
    let mut names: Vec<Box<[u8]>> = Vec::new();
    while let Some(entry) = entries.next() {
        names.push(entry?.file_name().as_bytes().into());
    }
    names.sort_unstable_by(|a, b| b.cmp(a));
    let content = |is_wanted: bool, name: &[u8], most: usize| {
        (is_wanted && names.iter().any(|it| **it == *name))
            .then(|| read_start(entries.dir().as_fd(), name, most))?
    };
    let gitignore = content(options.reads_gitignore, GITIGNORE, LONGEST_GITIGNORE);
    if content(options.excludes_caches, CACHE_TAG, CACHE_SIGNATURE.len())
        .is_some_and(|it| it == CACHE_SIGNATURE)
    {
        names = vec![CACHE_TAG.into()];
    }
    let gitignore = gitignore.and_then(|rules| Excludes::from_gitignore(&rules).ok());
    Ok(Level { id, path_len, names, gitignore })
}

/// Nothing unless it is a regular file that can be read. If not, packing it will say so.
fn read_start(dir: BorrowedFd<'_>, name: &[u8], most: usize) -> Option<Vec<u8>> {
    Status::at(dir, name).ok().filter(|status| status.is(EntryKind::File))?;
    let (file, mut content) =
        (File::from(open(dir, name, OFlags::empty(), false).ok()?), Vec::new());
    file.take(most as u64).read_to_end(&mut content).ok().map(|_| content)
}

/// Opens for reading. It cannot block, even if a FIFO has just taken the name.
pub(super) fn open(
    dir: BorrowedFd<'_>,
    name: &[u8],
    flags: OFlags,
    follows_links: bool,
) -> io::Result<OwnedFd> {
    let links = if follows_links { OFlags::empty() } else { OFlags::NOFOLLOW };
    let flags = flags | links | OFlags::RDONLY | OFlags::NOCTTY | OFlags::CLOEXEC;
    let open = |flags| match fs::openat(dir, name, flags | sys::KEEP_ATIME, Mode::empty()) {
        Err(Errno::PERM) => fs::openat(dir, name, flags, Mode::empty()),
        outcome => outcome,
    };
    match retry_on_intr(|| open(flags | OFlags::NONBLOCK)) {
        // A file server holds a lease on it, which a blocking open waits for.
        Err(Errno::AGAIN) => Ok(open(flags)?),
        outcome => Ok(outcome?),
    }
}

/// A file that has vanished is no fault of the backup. One that cannot be read is.
pub(super) fn unreadable(cause: io::Error, path: Vec<u8>) -> Notice {
    match cause.kind() {
        io::ErrorKind::NotFound => {
            let error = Error::new(ErrorKind::Skipped, "vanished before it could be read");
            Notice::note(error.at(path)).omitting(Reason::Vanished)
        }
        _ => read_failure(cause, path),
    }
}

pub(super) fn read_failure(cause: io::Error, path: Vec<u8>) -> Notice {
    Notice::incomplete(Error::read(cause).at(path)).omitting(Reason::Unreadable)
}
