//! Answering the kernel.
//!
//! A round trip costs more than decoding a small file, so most of the speed is in not being asked.
//! Nothing ever changes: the kernel may keep every answer, and need not tell of an open or a close.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use fuser::{
    Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation, INodeNo, InitFlags,
    KernelConfig, LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyDirectoryPlus,
    ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyXattr, Request,
};

use super::builder::LONGEST_NAME;
use super::dispatch::{Dispatcher, Subject};
use super::files::Files;
use super::place::Place;
use super::shown::Shown;
use super::tree::{Inode, MountedNode};
use crate::entry::EntryKind;

const FOR_EVER: Duration = Duration::from_secs(1 << 30);
const BLOCK: u64 = 4096;
/// Programs take it for the size of their reads.
const BEST_READ: u32 = 128 << 10;

/// The file system.
pub(super) struct Server {
    shown: Arc<Shown>,
    dispatcher: Dispatcher,
    /// What the kernel can do.
    capabilities: InitFlags,
}

/// Sends the error of a result and returns, or else gives its value.
macro_rules! or_fail {
    ($reply:ident, $result:expr) => {
        match $result {
            Ok(value) => value,
            Err(errno) => return $reply.error(errno),
        }
    };
}

impl Server {
    pub(super) fn new(shown: Arc<Shown>, dispatcher: Dispatcher) -> Self {
        Self { shown, dispatcher, capabilities: InitFlags::empty() }
    }

    fn answer(&self, subject: Subject, answer: impl FnOnce(&Shown) + Send + 'static) {
        let shown = Arc::clone(&self.shown);
        self.dispatcher.run(subject, move || answer(&shown));
    }

    /// Refusing the first open spares all later ones, where the kernel takes it that way.
    fn open_freely(&self, capability: InitFlags, caching: FopenFlags, reply: ReplyOpen) {
        match self.capabilities.contains(capability) {
            true => reply.error(Errno::ENOSYS),
            false => reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE | caching),
        }
    }
}

impl Filesystem for Server {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        let wanted = InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_CACHE_SYMLINKS
            | InitFlags::FUSE_POSIX_ACL;
        self.capabilities = config.capabilities();
        let _are_all_offered = config.add_capabilities(wanted & self.capabilities);
        Ok(())
    }

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let (uid, name) = (request.uid(), name.as_bytes().to_vec());
        self.answer(Subject::Names, move |shown| {
            let (lifetime, attributes) = or_fail!(reply, find(shown, parent.0, &name, uid));
            reply.entry(&lifetime, &attributes, Generation(0));
        });
    }

    fn getattr(&self, request: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let uid = request.uid();
        self.answer(Subject::Names, move |shown| {
            let (lifetime, attributes) = or_fail!(reply, status(shown, inode.0, uid));
            reply.attr(&lifetime, &attributes);
        });
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        self.answer(Subject::Names, move |shown| {
            let place = or_fail!(reply, shown.enter(inode.0));
            let node = or_fail!(reply, place.node());
            let target = or_fail!(reply, place.tree.symlink_target(node).ok_or(Errno::EINVAL));
            reply.data(target);
        });
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.open_freely(InitFlags::FUSE_NO_OPEN_SUPPORT, FopenFlags::empty(), reply);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        self.open_freely(InitFlags::FUSE_NO_OPENDIR_SUPPORT, FopenFlags::FOPEN_CACHE_DIR, reply);
    }

    fn read(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.answer(Subject::Content, move |shown| {
            let place = or_fail!(reply, shown.enter(inode.0));
            let (node, files) =
                (or_fail!(reply, place.node()), or_fail!(reply, shown.files(&place)));
            files.read(&place.tree, node, offset..offset.saturating_add(size.into()), reply);
        });
    }

    fn lseek(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        from: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        self.answer(Subject::Content, move |shown| {
            let place = or_fail!(reply, shown.enter(inode.0));
            let (node, files) =
                (or_fail!(reply, place.node()), or_fail!(reply, shown.files(&place)));
            let found = files.seek(&place.tree, node, from as u64, whence == libc::SEEK_HOLE);
            let found = or_fail!(reply, found.ok_or(Errno::ENXIO));
            reply.offset(found as i64);
        });
    }

    fn readdir(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        at: u64,
        mut reply: ReplyDirectory,
    ) {
        self.answer(Subject::Names, move |shown| {
            let listed = list(shown, inode.0, at, |next, name, _, status| {
                reply.add(status.ino, next, status.kind, name)
            });
            or_fail!(reply, listed);
            reply.ok();
        });
    }

    fn readdirplus(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        at: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        self.answer(Subject::Names, move |shown| {
            let listed = list(shown, inode.0, at, |next, name, lifetime, status| {
                reply.add(status.ino, next, name, lifetime, status, Generation(0))
            });
            or_fail!(reply, listed);
            reply.ok();
        });
    }

    fn getxattr(
        &self,
        request: &Request,
        inode: INodeNo,
        name: &OsStr,
        room: u32,
        reply: ReplyXattr,
    ) {
        let (uid, name) = (request.uid(), name.as_bytes().to_vec());
        self.answer(Subject::Names, move |shown| {
            let place = or_fail!(reply, shown.describe(inode.0, uid));
            if shown.lacks_xattrs(&place) {
                // The kernel then stops asking for the ACL of each file.
                return reply.error(Errno::ENOSYS);
            }
            let node = or_fail!(reply, place.node());
            let found = node.shared.xattrs.iter().filter(|xattr| xattr.0 == name).last();
            let (_, value) = or_fail!(reply, found.ok_or(Errno::ENODATA));
            answer_within(room, value, reply);
        });
    }

    fn listxattr(&self, request: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        let uid = request.uid();
        self.answer(Subject::Names, move |shown| {
            let place = or_fail!(reply, shown.describe(inode.0, uid));
            let node = or_fail!(reply, place.node());
            let is_shown = |name: &&[u8]| {
                let is_valid = (1..=LONGEST_NAME).contains(&name.len()) && !name.contains(&0);
                is_valid && (uid == Some(0) || !name.starts_with(b"trusted."))
            };
            let names = node.shared.xattrs.iter().map(|xattr| xattr.0).filter(is_shown);
            let names = Vec::from_iter(names.flat_map(|name| [name, b"\0"]));
            answer_within(room, &names.concat(), reply);
        });
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        self.answer(Subject::Names, move |shown| {
            let tree = or_fail!(reply, shown.totals());
            let nodes = (tree.nodes.len() + tree.folders.len()) as u64;
            let (block, longest_name) = (BLOCK as u32, LONGEST_NAME as u32);
            reply.statfs(tree.size.div_ceil(BLOCK), 0, 0, nodes, 0, block, longest_name, block);
        });
    }
}

/// The status of a node as the user `uid` gets it, with the time for which it holds.
fn status(shown: &Shown, number: u64, uid: Option<u32>) -> Result<(Duration, FileAttr), Errno> {
    let place = shown.describe(number, uid)?;
    let (node, mut is_final) = (place.node()?, place.is_final);
    let mut data_len = node.detail;
    if Files::has_unknown_holes(&place.tree, node) {
        match shown.files(&place) {
            Ok(files) => data_len = files.data_len(&place.tree, node),
            // The cause has been reported, and the file can be listed without its holes.
            Err(_) => is_final = false,
        }
    }
    Ok((lifetime(is_final), attributes(&place, node, data_len)))
}

fn find(
    shown: &Shown,
    parent: u64,
    name: &[u8],
    uid: Option<u32>,
) -> Result<(Duration, FileAttr), Errno> {
    if name.len() > LONGEST_NAME {
        return Err(Errno::ENAMETOOLONG);
    }
    let place = shown.enter(parent)?;
    let folder = place.folder()?;
    if let Some(inode) = place.tree.find(folder, name) {
        return status(shown, place.number_of(inode), uid);
    }
    // Unlike an error, the number 0 lets the kernel remember that there is no such name.
    let absent = FileAttr { ino: INodeNo(0), ..attributes(&place, &folder.node, 0) };
    Ok((lifetime(place.is_final), absent))
}

/// Gives `add` each name from `start` on, with the offset of the next, until it says "full".
fn list(
    shown: &Shown,
    number: u64,
    start: u64,
    mut add: impl FnMut(u64, &OsStr, &Duration, &FileAttr) -> bool,
) -> Result<(), Errno> {
    let place = shown.enter(number)?;
    let (tree, folder) = (&place.tree, place.folder()?);
    for offset in start..folder.children.len() as u64 + 2 {
        let (name, node) = match offset {
            0 => (&b"."[..], &folder.node),
            1 => (&b".."[..], &tree.folders[folder.parent].node),
            _ => {
                let child = &folder.children[offset as usize - 2];
                (tree.name(child), tree.node(child.inode).ok_or(Errno::EIO)?)
            }
        };
        let mut status = attributes(&place, node, node.detail);
        if name == b".." && place.inode == Inode::ROOT {
            // Above the top of a night is the top of the mount.
            status.ino = INodeNo(Inode::ROOT.0);
        }
        // The kernel asks again for what it may not keep, but only if a program wants it.
        let lifetime = lifetime(!shown.is_listed_roughly(&place, node));
        if add(offset + 1, OsStr::from_bytes(name), &lifetime, &status) {
            break;
        }
    }
    Ok(())
}

fn lifetime(is_final: bool) -> Duration {
    if is_final { FOR_EVER } else { Duration::ZERO }
}

/// With no `room`, the question is only how much is needed.
fn answer_within(room: u32, bytes: &[u8], reply: ReplyXattr) {
    match bytes.len() as u32 {
        len if room == 0 => reply.size(len),
        len if len > room => reply.error(Errno::ERANGE),
        _ => reply.data(bytes),
    }
}

/// The status of a node in the tree of `place`. `data_len` counts only for a file.
fn attributes(place: &Place, node: &MountedNode, data_len: u64) -> FileAttr {
    let seconds = Duration::from_secs(node.mtime.seconds().unsigned_abs());
    let second = if node.mtime.seconds() < 0 { UNIX_EPOCH - seconds } else { UNIX_EPOCH + seconds };
    let time = second + Duration::from_nanos(node.mtime.nanoseconds().into());
    let (kind, used) = match node.kind {
        EntryKind::File | EntryKind::Hardlink => (FileType::RegularFile, data_len),
        EntryKind::Dir => (FileType::Directory, 0),
        EntryKind::Symlink => (FileType::Symlink, 0),
        EntryKind::Fifo => (FileType::NamedPipe, 0),
        EntryKind::Char => (FileType::CharDevice, 0),
        EntryKind::Block => (FileType::BlockDevice, 0),
    };
    FileAttr {
        ino: INodeNo(place.number_of(node.inode)),
        size: node.size,
        blocks: used.div_ceil(BLOCK) * (BLOCK / 512),
        atime: time,
        mtime: time,
        ctime: time,
        crtime: time,
        kind,
        perm: node.mode,
        nlink: node.links,
        uid: node.shared.uid,
        gid: node.shared.gid,
        rdev: if node.kind.is_device() { node.detail as u32 } else { 0 },
        blksize: BEST_READ,
        flags: 0,
    }
}
