//! The file that an archive or a tar is written to.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{PermissionsExt, fchown};
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{self, Mode, OFlags};
use rustix::io::Errno;

use super::cleanup::Step;
use super::staged::Staged;
use super::status::Status;
use super::sys::{self, ACCESS_ACL, Node};
use super::walk::Ignored;
use super::{bytes_of, cursor};
use crate::base::blocking::Blocking;
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::name;
use crate::source::Upload;
use crate::source::location::{Address, Location};
use crate::write::handover;

/// After this much, the disk is asked to start, so that the final sync has little left to do.
const WRITE_BEHIND: u64 = 8 << 20;

/// An output that takes its name only on [`Self::commit`], complete and synced to disk.
///
/// Until then an older file of that name is untouched, and dropping the output leaves nothing.
/// A device, a FIFO or a file that is already open is simply written to.
///
/// An operation that is given the output itself or a `BufWriter` of it, and not `&mut`, commits it
/// on success. Inside any other writer, which may not be finished, that is an error.
#[must_use = "an output leaves no file unless it is committed"]
pub struct Output {
    /// Nothing once it is committed, or has failed in a way that cannot be undone.
    sink: Option<Sink>,
    written: u64,
}

// Release 1.0 had these two, and the threads of an upload must not take them away.
impl std::panic::RefUnwindSafe for Output {}
impl std::panic::UnwindSafe for Output {}

/// Where the bytes go.
enum Sink {
    Open(File),
    Pending(Pending),
    Upload(Box<Upload>),
}

/// A file that is yet to get its name.
struct Pending {
    staged: Staged,
    dir: Arc<OwnedFd>,
    path: Vec<u8>,
    /// The file that is to be replaced.
    old: Option<Status>,
    may_replace: bool,
}

impl Output {
    /// An output at `path`, where there must be no regular file yet.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), false).map_err(|error| error.at(bytes_of(path.as_ref())))
    }

    /// An output that takes the place, the mode and if possible the owner of any file at `path`.
    pub fn replace(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), true).map_err(|error| error.at(bytes_of(path.as_ref())))
    }

    /// An output that takes the place of any file at `path`, and that only its owner may read.
    pub(super) fn replace_privately(path: &Path) -> Result<Self> {
        let resolved = path.canonicalize().unwrap_or_else(|_not_there_yet| path.into());
        let pending = Pending::new(&resolved, None, true, 0o600);
        let pending = pending.map_err(|cause| Error::write(cause).at(bytes_of(path)))?;
        // A umask can take the owner's own rights away. A disk without modes has none to set.
        let _ = pending.staged.file.set_permissions(PermissionsExt::from_mode(0o600));
        Ok(Self { sink: Some(Sink::Pending(pending)), written: 0 })
    }

    /// As [`Self::create`], for a path or an `s3://` URL.
    pub fn create_at(location: &Location) -> Result<Self> {
        Self::at(location, false)
    }

    /// As [`Self::replace`], for a path or an `s3://` URL.
    pub fn replace_at(location: &Location) -> Result<Self> {
        Self::at(location, true)
    }

    fn at(location: &Location, may_replace: bool) -> Result<Self> {
        match &location.0 {
            Address::Path(path) => Self::new(path, may_replace),
            Address::Url(url) => {
                let _step = Step::begin();
                let upload = Upload::start(url, may_replace).map_err(upload_failure);
                upload.map(|it| Self { sink: Some(Sink::Upload(it.into())), written: 0 })
            }
        }
        .map_err(|error| location.blame(error))
    }

    /// Writes to a file that is already open, such as standard output.
    pub fn from_file(file: File) -> Self {
        Self { sink: Some(Sink::Open(file)), written: 0 }
    }

    fn new(path: &Path, may_replace: bool) -> Result<Self> {
        let if_there = |status| match status {
            Err(Errno::NOENT | Errno::LOOP) => Ok(None),
            status => Result::map(status, Some).map_err(Error::write),
        };
        let old = if_there(Status::behind(fs::CWD, bytes_of(path)))?;
        let is_link = if_there(Status::at(fs::CWD, bytes_of(path)))?
            .is_some_and(|it| it.is(EntryKind::Symlink));
        // As in `-o /dev/stdout > file`.
        if is_link
            && old.is_some_and(|old| Status::of(io::stdout()).is_ok_and(|it| it.id == old.id))
        {
            let stdout = io::stdout().as_fd().try_clone_to_owned().map_err(Error::write)?;
            return Ok(Self::from_file(stdout.into()));
        }
        if old.is_some_and(|old| !old.is(EntryKind::File)) {
            let file = File::options().write(true).open(path);
            return file.map(Self::from_file).map_err(Error::write);
        }
        if (old.is_some() || is_link) && !may_replace {
            return Err(already_exists());
        }
        let resolved = (is_link && old.is_some()).then(|| path.canonicalize());
        let resolved = resolved.transpose().map_err(Error::write)?;
        let pending = Pending::new(
            resolved.as_deref().unwrap_or(path),
            old,
            may_replace,
            old.map_or(0o666, |_| 0o600),
        );
        Ok(Self { sink: Some(Sink::Pending(pending.map_err(Error::write)?)), written: 0 })
    }

    fn file(&self) -> Option<&File> {
        match &self.sink {
            Some(Sink::Open(file)) => Some(file),
            Some(Sink::Pending(pending)) => Some(&pending.staged.file),
            _ => None,
        }
    }

    /// Whether the bytes would go to a terminal.
    pub fn is_terminal(&self) -> bool {
        self.file().is_some_and(File::is_terminal)
    }

    /// Syncs and closes the file, gives it its name, and syncs that. An upload is completed.
    /// After a failed write, no file gets the name.
    pub fn commit(mut self) -> Result<()> {
        self.finish()
    }

    fn finish(&mut self) -> Result<()> {
        self.file().map_or(Ok(()), sync).map_err(Error::write)?;
        match self.sink.take() {
            Some(Sink::Open(file)) => sys::close(file).map_err(Error::write),
            Some(Sink::Pending(pending)) => pending.commit(),
            Some(Sink::Upload(mut upload)) => {
                upload.finish().map_err(upload_failure)?;
                let _step = Step::begin();
                upload.complete().map_err(upload_failure)
            }
            None => Err(Error::write(earlier_failure())),
        }
    }

    /// What a walk must leave out, lest the archive hold itself: files, each with the one name
    /// that is meant if it has several.
    pub(super) fn own_files(&self) -> Result<Ignored> {
        let new = self.file().map(Status::of).transpose().map_err(Error::write)?;
        let mut files =
            Vec::from_iter(new.filter(|it| it.is(EntryKind::File)).map(|it| (it.id, None)));
        if let Some(Sink::Pending(Pending { old: Some(old), path, .. })) = &self.sink {
            files.push((old.id, Some(name::split(path).1.to_vec())));
        }
        Ok(files)
    }

    pub(super) fn can_be_read_back(&self) -> bool {
        matches!(self.sink, Some(Sink::Pending(_)))
    }

    /// Ends the writing, and gives the file to be read from the disk and not from the cache.
    pub(super) fn read_back(&mut self) -> Result<Arc<File>> {
        let Some(Sink::Pending(mut pending)) = self.sink.take() else {
            return Err(Error::write(earlier_failure()));
        };
        sync(&*pending.staged.file).map_err(Error::write)?;
        pending.staged =
            pending.staged.reopen_to_read(pending.dir.as_fd()).map_err(Error::write)?;
        let file = Arc::clone(&pending.staged.file);
        sys::release_cache(&file, 0..self.written);
        self.sink = Some(Sink::Pending(pending));
        Ok(file)
    }
}

impl Pending {
    fn new(path: &Path, old: Option<Status>, may_replace: bool, mode: u16) -> io::Result<Self> {
        let name = name::split(bytes_of(path)).1;
        if matches!(name, b"" | b"." | b"..") {
            return Err(Errno::ISDIR.into());
        }
        let parent = path.parent().filter(|parent| *parent != "").unwrap_or(Path::new("."));
        let dir = cursor::open_base(parent)?;
        let staged = Staged::new(dir.as_fd(), mode)?;
        if let Some(old) = &old {
            copy_rights(old, Node::Named(dir.as_fd(), name), &staged.file);
        }
        Ok(Self { staged, dir, path: bytes_of(path).to_vec(), old, may_replace })
    }

    fn commit(self) -> Result<()> {
        let Self { staged, dir, path, old, may_replace } = self;
        let (dir, name) = (dir.as_fd(), name::split(&path).1);
        let failure = |cause: io::Error| Error::write(cause).at(&path[..]);
        let give_away = |file: &File| {
            let _needs_root = old.map(|old| fchown(file, Some(old.owner.0), None));
        };
        // To link a file of another user takes more rights than to give it away.
        let unnamed = staged.is_unnamed().then(|| Arc::clone(&staged.file));
        if unnamed.is_none() {
            give_away(&staged.file);
        }
        let closed = staged.close().map_err(failure)?;
        match closed.publish(dir, name) {
            Err(Errno::EXIST) if !may_replace => return Err(already_exists().at(&path[..])),
            Err(Errno::EXIST) => closed.replace(dir, name),
            outcome => outcome.map(|()| drop(closed)),
        }
        .map_err(|cause| failure(cause.into()))?;
        if let Some(file) = unnamed {
            give_away(&file);
            // The count of its names is part of the file.
            sync(&*file).map_err(failure)?;
        }
        sync_folder(dir).map_err(failure)
    }
}

/// Gives `new` the group, mode and ACL of `old`, or else fewer rights.
fn copy_rights(old: &Status, old_node: Node<'_>, new: &File) {
    // Under another group, the old group's rights would open the archive to strangers. So they
    // would without the ACL, whose mask they are.
    let is_same = fchown(new, None, Some(old.owner.1)).is_ok() && copy_acl(old_node, new).is_ok();
    let mode = u32::from(old.mode) & if is_same { 0o777 } else { 0o707 };
    let _stays_private = new.set_permissions(PermissionsExt::from_mode(mode));
}

fn copy_acl(old: Node<'_>, new: &File) -> rustix::io::Result<()> {
    let new = Node::Open(new.as_fd());
    match sys::read_xattrs(old)?.iter().find(|(name, _)| *name == ACCESS_ACL) {
        Some((name, acl)) => sys::set_xattr(new, name, acl),
        // It may have inherited one from its folder.
        None if sys::read_xattrs(new)?.iter().any(|(name, _)| name == ACCESS_ACL) => {
            sys::remove_xattr(new, ACCESS_ACL)
        }
        None => Ok(()),
    }
}

fn already_exists() -> Error {
    Error::new(ErrorKind::AlreadyExists, "already exists")
}

fn upload_failure(cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::AlreadyExists => already_exists(),
        _ => Error::write(cause),
    }
}

fn earlier_failure() -> io::Error {
    io::Error::other("an earlier write has failed")
}

fn sync(file: impl AsFd) -> io::Result<()> {
    let is_stored = |it: Status| {
        [EntryKind::File, EntryKind::Dir, EntryKind::Block].map(Some).contains(&it.kind)
    };
    match rustix::io::retry_on_intr(|| fs::fsync(&file)) {
        // Pipes, terminals and some file systems have nothing to sync.
        Err(Errno::INVAL | Errno::NOTSUP) => Ok(()),
        // From a disk, this says that it has failed and takes no more writes.
        Err(Errno::ROFS) if !is_stored(Status::of(&file)?) => Ok(()),
        outcome => Ok(outcome?),
    }
}

fn sync_folder(dir: BorrowedFd<'_>) -> io::Result<()> {
    match fs::openat(dir, ".", OFlags::CLOEXEC, Mode::empty()) {
        // A folder that may be written but not read cannot be synced.
        Err(Errno::ACCESS) => Ok(()),
        dir => sync(dir?),
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let outcome = match &mut self.sink {
            Some(Sink::Open(file)) => Blocking(file).write(bytes),
            Some(Sink::Pending(pending)) => pending.staged.file.write(bytes),
            Some(Sink::Upload(upload)) => upload.write(bytes),
            None => Err(earlier_failure()),
        };
        if outcome.as_ref().is_err_and(|error| error.kind() != io::ErrorKind::Interrupted) {
            // A wrapper may drop the error, and what lacks bytes must never get the name.
            self.sink.take_if(|sink| !matches!(sink, Sink::Open(_)));
        }
        let count = outcome?;
        let [before, after] =
            [self.written, self.written + count as u64].map(|it| it / WRITE_BEHIND);
        if after > before
            && let Some(Sink::Pending(pending)) = &self.sink
        {
            sys::release_cache(&pending.staged.file, before * WRITE_BEHIND..after * WRITE_BEHIND);
        }
        self.written += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        if matches!(self.sink, Some(Sink::Pending(_) | Sink::Upload(_))) {
            handover::if_released(|| self.finish());
        }
    }
}
