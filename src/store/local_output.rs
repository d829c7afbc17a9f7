//! Writing a local file so that it takes its name only when it is complete and on the disk.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use super::contract::{CreateOptions, NewObject};
use super::leftovers::own_signature;
use crate::base::read_at::ReadAt;
use crate::entry::EntryKind;
use crate::name;
use crate::os::{self, ACCESS_ACL, Blocking, Errno, Folder, Node, StagedFile, Status, bytes_of};

/// Writing to the disk is started after each this many bytes, so the final sync has little to do.
const WRITE_BEHIND: u64 = 8 << 20;

/// Starts a file at `path`. A device or a FIFO that is there is simply written to.
pub(super) fn create(path: &Path, options: CreateOptions) -> io::Result<Box<dyn NewObject>> {
    // `NUL` may be meant as a device, but `nul.hfa` is meant as a file, and would vanish.
    if path.extension().is_some() {
        check_name(path)?;
    }
    let if_there = |status: os::Result<Status>| match status {
        Err(Errno::NOENT | Errno::LOOP) => Ok(None),
        status => status.map(Some),
    };
    let old = if_there(Folder::current().status_behind(bytes_of(path)))?;
    let is_link = if_there(Folder::current().status(bytes_of(path)))?
        .is_some_and(|status| status.is(EntryKind::Symlink));
    if !options.is_private {
        // This is the case of `-o /dev/stdout > file`.
        if is_link && os::is_same_file(path, io::stdout()) {
            return Ok(Box::new(OpenOutput(os::duplicate_stdout()?)));
        }
        if old.is_some_and(|old| !old.is(EntryKind::File)) {
            return Ok(Box::new(OpenOutput(File::options().write(true).open(path)?)));
        }
    }
    if (old.is_some() || is_link) && !options.may_replace {
        return Err(io::ErrorKind::AlreadyExists.into());
    }
    let resolved = if is_link && old.is_some() { path.canonicalize()? } else { path.into() };
    Ok(Box::new(StagedOutput::new(&resolved, old, options)?))
}

/// Fails if this system cannot have a file with the last component of `path` as its name.
fn check_name(path: &Path) -> io::Result<()> {
    match os::why_forbidden(name::split(&os::slashed(path)).1) {
        Some(why) => Err(io::Error::new(io::ErrorKind::InvalidFilename, why)),
        None => Ok(()),
    }
}

/// Opens the folder that holds `path`.
pub(super) fn open_parent(path: &Path) -> io::Result<Arc<Folder>> {
    Folder::open(path.parent().filter(|parent| *parent != "").unwrap_or(Path::new(".")))
}

/// A file, a device or a pipe that is already open, and sees each byte as it is written.
pub(crate) struct OpenOutput(pub(crate) File);

impl Write for OpenOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Blocking(&self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewObject for OpenOutput {
    fn commit(self: Box<Self>) -> io::Result<()> {
        os::sync(&self.0)?;
        os::close(self.0)
    }

    fn local_file(&self) -> Option<&File> {
        Some(&self.0)
    }
}

/// A file that is yet to get its name.
struct StagedOutput {
    /// The file being written. It is `None` after a failure to sync it or to read it back.
    staged: Option<StagedFile>,
    folder: Arc<Folder>,
    name: Vec<u8>,
    /// The user who owns the file that is replaced, and who will own this one.
    old_user: Option<u32>,
    may_replace: bool,
    written: u64,
}

impl StagedOutput {
    fn new(path: &Path, old: Option<Status>, options: CreateOptions) -> io::Result<Self> {
        let slashed = os::slashed(path);
        let name = name::split(&slashed).1;
        if matches!(name, b"" | b"." | b"..") {
            return Err(Errno::ISDIR.into());
        }
        check_name(path)?;
        let folder = open_parent(path)?;
        let staged = if options.is_private {
            StagedFile::private(&folder, own_signature)?
        } else {
            StagedFile::signed(&folder, if old.is_some() { 0o600 } else { 0o666 }, own_signature)?
        };
        let old = old.filter(|_| !options.is_private);
        if let Some(old) = &old {
            copy_rights(old, Node::Named(&folder, name), Node::of(&staged.file));
        }
        let (old_user, may_replace) = (old.map(|old| old.owner.0), options.may_replace);
        Ok(Self {
            staged: Some(staged),
            folder,
            name: name.into(),
            old_user,
            may_replace,
            written: 0,
        })
    }

    fn take_synced(&mut self) -> io::Result<StagedFile> {
        let staged = self.staged.take().ok_or(Errno::BADF)?;
        os::sync(&staged.file).map(|()| staged)
    }
}

impl Write for StagedOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let file = &mut self.staged.as_mut().ok_or(Errno::BADF)?.file;
        let count = file.write(bytes)?;
        let [before, after] = [self.written, self.written + count as u64]
            .map(|len| len / WRITE_BEHIND * WRITE_BEHIND);
        if after > before {
            os::release_cache(file, before..after);
        }
        self.written += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewObject for StagedOutput {
    fn commit(mut self: Box<Self>) -> io::Result<()> {
        let staged = self.take_synced()?;
        let give_away = |file: &File| {
            let _needs_root = self.old_user.map(|user| Node::of(file).set_owner(Some(user), None));
        };
        // To link a file of another user takes more rights than to give it away.
        let unnamed = staged.is_unnamed().then(|| Arc::clone(&staged.file));
        if unnamed.is_none() {
            give_away(&staged.file);
        }
        let closed = staged.close()?;
        match closed.publish(&self.folder, &self.name) {
            Err(Errno::EXIST) if self.may_replace => closed.replace(&self.folder, &self.name)?,
            outcome => outcome.map(|()| drop(closed))?,
        }
        if let Some(file) = unnamed {
            give_away(&file);
            // The link count is stored with the file, so the file needs another sync.
            os::sync(&file)?;
        }
        self.folder.sync()
    }

    fn can_read_back(&self) -> bool {
        true
    }

    fn read_back(&mut self) -> io::Result<Arc<dyn ReadAt>> {
        let staged = self.take_synced()?.reopen_to_read(&self.folder)?;
        // What is read must come from the disk, and not from the cache.
        os::release_cache(&staged.file, 0..self.written);
        Ok(self.staged.insert(staged).file.clone())
    }

    fn local_file(&self) -> Option<&File> {
        self.staged.as_ref().map(|staged| &*staged.file)
    }
}

/// Gives `new` the group, mode and ACL of the old file, or else fewer rights.
fn copy_rights(status: &Status, old: Node<'_>, new: Node<'_>) {
    // The group's rights are kept only if both the group and the ACL could be copied. Otherwise
    // they would open the archive to strangers: with an ACL, those bits are its mask.
    let is_same = new.set_owner(None, Some(status.owner.1)).is_ok() && copy_acl(old, new).is_ok();
    let _stays_private = new.set_mode(status.mode & if is_same { 0o777 } else { 0o707 });
}

fn copy_acl(old: Node<'_>, new: Node<'_>) -> os::Result<()> {
    match old.xattrs()?.iter().find(|(name, _)| *name == ACCESS_ACL) {
        Some((name, acl)) => new.set_xattr(name, acl),
        // It may have inherited one from its folder.
        None if new.xattrs()?.iter().any(|(name, _)| name == ACCESS_ACL) => {
            new.remove_xattr(ACCESS_ACL)
        }
        None => Ok(()),
    }
}
