//! The file that an archive or a tar is written to.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{PermissionsExt, fchown};
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{self, Mode, OFlags};
use rustix::io::Errno;

use super::cleanup::Step;
use super::staged::Staged;
use super::status::{FileId, Status};
use super::sys::{self, ACCESS_ACL, Node};
use super::{bytes_of, cursor};
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::name;
use crate::source::Upload;
use crate::source::location::{Address, Location};

/// After this much, the disk is asked to start, so that the final sync has little left to do.
const WRITE_BEHIND: u64 = 8 << 20;

/// An output that takes its name only on [`Self::commit`], complete and synced to disk.
///
/// Until then an older file of that name is untouched, and dropping the output leaves nothing.
/// A device, a FIFO or a file that is already open is simply written to.
pub struct Output {
    sink: Sink,
    pending: Option<Pending>,
    written: u64,
}

/// What takes the bytes.
enum Sink {
    File(Arc<File>),
    Upload(Box<Upload>),
}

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
                upload.map(|it| Self { sink: Sink::Upload(it.into()), pending: None, written: 0 })
            }
        }
        .map_err(|error| location.blame(error))
    }

    /// Writes to a file that is already open, such as standard output.
    pub fn from_file(file: File) -> Self {
        Self { sink: Sink::File(Arc::new(file)), pending: None, written: 0 }
    }

    fn new(path: &Path, may_replace: bool) -> Result<Self> {
        let old = Status::behind(fs::CWD, bytes_of(path)).ok();
        let is_link = path.is_symlink();
        // As in `-o /dev/stdout > file`.
        if is_link
            && old.is_some_and(|old| Status::of(io::stdout()).is_ok_and(|it| it.id == old.id))
        {
            let stdout = io::stdout().as_fd().try_clone_to_owned().map_err(Error::write)?;
            return Ok(Self::from_file(stdout.into()));
        }
        if old.is_some_and(|old| !old.is(EntryKind::File)) {
            return File::options()
                .write(true)
                .open(path)
                .map(Self::from_file)
                .map_err(Error::write);
        }
        if (old.is_some() || is_link) && !may_replace {
            return Err(already_exists());
        }
        let resolved = path.canonicalize().ok().filter(|_| is_link);
        let path = resolved.as_deref().unwrap_or(path);
        if matches!(name::split(bytes_of(path)).1, b"" | b"." | b"..") {
            return Err(Error::write(Errno::ISDIR));
        }
        let parent = path.parent().filter(|parent| *parent != "").unwrap_or(Path::new("."));
        let dir = cursor::open_base(parent).map_err(Error::write)?;
        if matches!(Status::at(dir.as_fd(), name::split(bytes_of(path)).1), Err(Errno::NAMETOOLONG))
        {
            return Err(Error::write(Errno::NAMETOOLONG));
        }
        let staged =
            Staged::new(dir.as_fd(), old.map_or(0o666, |_| 0o600)).map_err(Error::write)?;
        if let Some(Status { owner: (uid, gid), mode, .. }) = old {
            // Under another group, the old group's rights would open the archive to strangers.
            let file = &staged.file;
            let kept =
                fchown(file, Some(uid), Some(gid)).or_else(|_| fchown(file, None, Some(gid)));
            let mode = u32::from(mode) & if kept.is_ok() { 0o777 } else { 0o707 };
            let _may_be_unsupported = file.set_permissions(PermissionsExt::from_mode(mode));
            if kept.is_ok() {
                copy_acl(Node::Named(dir.as_fd(), name::split(bytes_of(path)).1), file);
            }
        }
        let (file, path) = (Arc::clone(&staged.file), bytes_of(path).to_vec());
        Ok(Self {
            sink: Sink::File(file),
            pending: Some(Pending { staged, dir, path, old, may_replace }),
            written: 0,
        })
    }

    /// Whether the bytes would go to a terminal.
    pub fn is_terminal(&self) -> bool {
        self.file().is_some_and(|file| file.is_terminal())
    }

    fn file(&self) -> Option<&Arc<File>> {
        match &self.sink {
            Sink::File(file) => Some(file),
            Sink::Upload(_) => None,
        }
    }

    /// Syncs the file, gives it its name, and syncs that. An upload is completed.
    pub fn commit(self) -> Result<()> {
        match self.sink {
            Sink::File(file) => sync(&*file).map_err(Error::write)?,
            Sink::Upload(mut upload) => {
                upload.finish().map_err(upload_failure)?;
                let _step = Step::begin();
                return upload.complete().map_err(upload_failure);
            }
        }
        let Some(Pending { staged, dir, path, may_replace, .. }) = self.pending else {
            return Ok(());
        };
        let name = name::split(&path).1;
        match staged.publish(dir.as_fd(), name) {
            Err(Errno::EXIST) if !may_replace => return Err(already_exists().at(path)),
            Err(Errno::EXIST) => staged.replace(dir.as_fd(), name),
            outcome => outcome.map(|()| drop(staged)),
        }
        // A folder that may be written but not read cannot be synced.
        .and_then(|()| fs::openat(&dir, ".", OFlags::CLOEXEC, Mode::empty()).map_or(Ok(()), sync))
        .map_err(|cause| Error::write(cause).at(path))
    }

    /// What a walk must leave out, lest the archive hold itself: files, each with the one name
    /// that is meant if it has several.
    pub(super) fn own_files(&self) -> Vec<(FileId, Option<Vec<u8>>)> {
        let new = self.file().and_then(|file| Status::of(file).ok());
        let new = new.filter(|status| status.is(EntryKind::File));
        let old = self.pending.as_ref().and_then(|pending| {
            pending.old.map(|old| (old.id, Some(name::split(&pending.path).1.to_vec())))
        });
        new.map(|new| (new.id, None)).into_iter().chain(old).collect()
    }

    pub(super) fn can_be_read_back(&self) -> bool {
        self.pending.is_some()
    }

    /// The file, to be read from the disk and not from the cache.
    pub(super) fn read_back(&self) -> Result<Arc<File>> {
        let file = self.file().ok_or_else(|| Error::invalid("an upload cannot be read back"))?;
        sync(&**file).map_err(Error::write)?;
        sys::release_cache(file, 0..self.written);
        Ok(Arc::clone(file))
    }
}

/// With an ACL, the group's bits of a mode are a mask, and alone they would grant too much.
fn copy_acl(old: Node<'_>, new: &File) {
    let (xattrs, new) = (sys::read_xattrs(old).unwrap_or_default(), Node::Open(new.as_fd()));
    let _may_be_unsupported = match xattrs.iter().find(|(name, _)| *name == ACCESS_ACL) {
        Some((name, acl)) => sys::set_xattr(new, name, acl),
        None => sys::remove_xattr(new, ACCESS_ACL),
    };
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

/// Pipes, terminals and some file systems have nothing to sync.
fn sync(file: impl AsFd) -> rustix::io::Result<()> {
    match fs::fsync(file) {
        Err(Errno::INVAL | Errno::NOTSUP | Errno::ROFS) => Ok(()),
        outcome => outcome,
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let file = match &mut self.sink {
            Sink::File(file) => file,
            Sink::Upload(upload) => return upload.write(bytes),
        };
        let count = file.write(bytes)?;
        let [before, after] =
            [self.written, self.written + count as u64].map(|it| it / WRITE_BEHIND);
        if after > before && self.pending.is_some() {
            sys::release_cache(file, before * WRITE_BEHIND..after * WRITE_BEHIND);
        }
        self.written += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
