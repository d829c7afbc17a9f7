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
use super::files::Files;
use super::tree::{Inode, MountedNode, Tree};
use super::view::View;
use crate::entry::EntryKind;

const FOR_EVER: Duration = Duration::from_secs(1 << 30);
const BLOCK: u64 = 4096;
/// Programs take it for the size of their reads.
const BEST_READ: u32 = 128 << 10;

/// The file system.
pub(super) struct Server {
    view: Arc<View>,
    files: Files,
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
    pub(super) fn new(view: Arc<View>, files: Files) -> Self {
        Self { view, files, capabilities: InitFlags::empty() }
    }

    fn node(&self, INodeNo(inode): INodeNo) -> Result<(&Tree, &MountedNode), Errno> {
        let tree = self.view.whole()?;
        Ok((tree, tree.node(Inode(inode)).ok_or(Errno::ENOENT)?))
    }

    /// With the time for which it holds.
    fn status(&self, inode: Inode) -> Result<(Duration, FileAttr), Errno> {
        let (tree, is_whole) = self.view.around(inode)?;
        let node = tree.node(inode).ok_or(Errno::ENOENT)?;
        Ok((lifetime(is_whole), attributes(node, self.files.data_len(&tree, node))))
    }

    fn find(&self, parent: Inode, name: &[u8]) -> Result<(Duration, FileAttr), Errno> {
        if name.len() > LONGEST_NAME {
            return Err(Errno::ENAMETOOLONG);
        }
        let (tree, is_whole) = self.view.around(parent)?;
        let folder = tree.folder(parent).ok_or(Errno::ENOENT)?;
        match tree.find(folder, name) {
            Some(inode) => self.status(inode),
            // Unlike an error, the number 0 lets the kernel remember that there is no such name.
            None => Ok((
                lifetime(is_whole),
                FileAttr { ino: INodeNo(0), ..attributes(&folder.node, 0) },
            )),
        }
    }

    /// Gives `add` each name from `start` on, with the offset of the next, until it says "full".
    fn list(
        &self,
        INodeNo(inode): INodeNo,
        start: u64,
        mut add: impl FnMut(u64, &OsStr, &Duration, &FileAttr) -> bool,
    ) -> Result<(), Errno> {
        let (tree, is_whole) = self.view.around(Inode(inode))?;
        let folder = tree.folder(Inode(inode)).ok_or(Errno::ENOENT)?;
        for offset in start..folder.children.len() as u64 + 2 {
            let (name, node) = match offset {
                0 => (&b"."[..], &folder.node),
                1 => (&b".."[..], &tree.folders[folder.parent].node),
                _ => {
                    let child = &folder.children[offset as usize - 2];
                    (tree.name(child), tree.node(child.inode).ok_or(Errno::EIO)?)
                }
            };
            // The kernel asks again for what it may not keep, but only if a program wants it.
            let lifetime = lifetime(is_whole && !Files::has_unknown_holes(&tree, node));
            if add(offset + 1, OsStr::from_bytes(name), &lifetime, &attributes(node, node.detail)) {
                break;
            }
        }
        Ok(())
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

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let (lifetime, attributes) = or_fail!(reply, self.find(Inode(parent.0), name.as_bytes()));
        reply.entry(&lifetime, &attributes, Generation(0));
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let (lifetime, attributes) = or_fail!(reply, self.status(Inode(inode.0)));
        reply.attr(&lifetime, &attributes);
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        let (tree, node) = or_fail!(reply, self.node(inode));
        let target = or_fail!(reply, tree.symlink_target(node).ok_or(Errno::EINVAL));
        reply.data(target);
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
        let (tree, node) = or_fail!(reply, self.node(inode));
        self.files.read(tree, node, offset..offset.saturating_add(size.into()), reply);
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
        let (tree, node) = or_fail!(reply, self.node(inode));
        let place = self.files.seek(tree, node, from as u64, whence == libc::SEEK_HOLE);
        let place = or_fail!(reply, place.ok_or(Errno::ENXIO));
        reply.offset(place as i64);
    }

    fn readdir(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        at: u64,
        mut reply: ReplyDirectory,
    ) {
        let listed =
            self.list(inode, at, |next, name, _, it| reply.add(it.ino, next, it.kind, name));
        or_fail!(reply, listed);
        reply.ok();
    }

    fn readdirplus(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        at: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let listed = self.list(inode, at, |next, name, lifetime, it| {
            reply.add(it.ino, next, name, lifetime, it, Generation(0))
        });
        or_fail!(reply, listed);
        reply.ok();
    }

    fn getxattr(&self, _: &Request, inode: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let (tree, is_whole) = or_fail!(reply, self.view.around(Inode(inode.0)));
        if is_whole && !tree.has_xattrs {
            // The kernel then stops asking for the ACL of each file.
            return reply.error(Errno::ENOSYS);
        }
        let node = or_fail!(reply, tree.node(Inode(inode.0)).ok_or(Errno::ENOENT));
        let found = node.shared.xattrs.iter().filter(|it| it.0 == name.as_bytes()).last();
        let (_, value) = or_fail!(reply, found.ok_or(Errno::ENODATA));
        answer_within(room, value, reply);
    }

    fn listxattr(&self, request: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        let (tree, _) = or_fail!(reply, self.view.around(Inode(inode.0)));
        let node = or_fail!(reply, tree.node(Inode(inode.0)).ok_or(Errno::ENOENT));
        let is_shown = |name: &&[u8]| {
            let is_valid = (1..=LONGEST_NAME).contains(&name.len()) && !name.contains(&0);
            is_valid && (request.uid() == Some(0) || !name.starts_with(b"trusted."))
        };
        let names = node.shared.xattrs.iter().map(|it| it.0).filter(is_shown);
        answer_within(room, &Vec::from_iter(names.flat_map(|it| [it, b"\0"])).concat(), reply);
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let tree = or_fail!(reply, self.view.whole());
        let (blocks, nodes) = (tree.size.div_ceil(BLOCK), tree.nodes.len() + tree.folders.len());
        reply.statfs(
            blocks,
            0,
            0,
            nodes as u64,
            0,
            BLOCK as u32,
            LONGEST_NAME as u32,
            BLOCK as u32,
        );
    }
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

/// `data_len` counts only for a file.
fn attributes(node: &MountedNode, data_len: u64) -> FileAttr {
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
        ino: INodeNo(node.inode.0),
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
