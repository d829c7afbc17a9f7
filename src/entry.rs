//! What an archive knows about a file, besides its content.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};

/// The type of an [`Entry`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EntryKind {
    /// A regular file, the only kind with content.
    File,
    /// A folder.
    Dir,
    /// A symbolic link.
    Symlink,
    /// Another name for an earlier entry.
    Hardlink,
    /// A named pipe.
    Fifo,
    /// A character device.
    Char,
    /// A block device.
    Block,
}

impl EntryKind {
    /// In the order of their numbers in a catalog.
    pub(crate) const ALL: [Self; 7] =
        [Self::File, Self::Dir, Self::Symlink, Self::Hardlink, Self::Fifo, Self::Char, Self::Block];

    /// `file`, `dir`, `symlink`, `hardlink`, `fifo`, `char` or `block`.
    pub fn name(self) -> &'static str {
        ["file", "dir", "symlink", "hardlink", "fifo", "char", "block"][self as usize]
    }

    pub(crate) fn is_link(self) -> bool {
        matches!(self, Self::Symlink | Self::Hardlink)
    }

    pub(crate) fn is_device(self) -> bool {
        matches!(self, Self::Char | Self::Block)
    }
}

/// A time in UTC: seconds since 1970, which may be negative, and nanoseconds after those.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    seconds: i64,
    nanoseconds: u32,
}

impl Timestamp {
    pub(crate) const NANOS_PER_SECOND: u32 = 1_000_000_000;

    /// Whole seconds in `nanoseconds` carry over.
    pub fn new(seconds: i64, nanoseconds: u32) -> Self {
        Self {
            seconds: seconds.saturating_add((nanoseconds / Self::NANOS_PER_SECOND).into()),
            nanoseconds: nanoseconds % Self::NANOS_PER_SECOND,
        }
    }

    /// Seconds since 1970, rounded down.
    pub fn seconds(self) -> i64 {
        self.seconds
    }

    /// From 0 to 999,999,999.
    pub fn nanoseconds(self) -> u32 {
        self.nanoseconds
    }

    /// The differences of the seconds and of the nanoseconds, as a catalog stores them.
    pub(crate) fn step_from(self, before: Self) -> (i64, i64) {
        let nanoseconds = i64::from(self.nanoseconds) - i64::from(before.nanoseconds);
        (self.seconds.wrapping_sub(before.seconds), nanoseconds)
    }

    /// The reverse of [`Self::step_from`].
    pub(crate) fn stepped(self, seconds: i64, nanoseconds: i64) -> Result<Self, Malformed> {
        let nanoseconds = nanoseconds.saturating_add(self.nanoseconds.into());
        if !(0..Self::NANOS_PER_SECOND.into()).contains(&nanoseconds) {
            return Err(Malformed("a time has nanoseconds out of range"));
        }
        Ok(Self::new(self.seconds.wrapping_add(seconds), nanoseconds as u32))
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        let nanos = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        let second = i128::from(Self::NANOS_PER_SECOND);
        Self::new(nanos.div_euclid(second) as i64, nanos.rem_euclid(second) as u32)
    }
}

/// With a file's size and modification time, what tells a later pack that it has not changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub(crate) ctime: Timestamp,
    pub(crate) inode: u64,
}

/// The user and group of an [`Entry`], by number and, where known, by name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Owner {
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    pub(crate) user: Vec<u8>,
    pub(crate) group: Vec<u8>,
}

impl Owner {
    /// An owner known by number only.
    pub fn new(uid: u32, gid: u32) -> Self {
        Self { uid, gid, user: Vec::new(), group: Vec::new() }
    }

    /// Adds the names. An empty one stands for none.
    #[must_use]
    pub fn with_names(self, user: impl Into<Vec<u8>>, group: impl Into<Vec<u8>>) -> Self {
        Self { user: user.into(), group: group.into(), ..self }
    }

    /// The user's number.
    pub fn uid(&self) -> u32 {
        self.uid
    }

    /// The group's number.
    pub fn gid(&self) -> u32 {
        self.gid
    }

    /// The user's name.
    pub fn user(&self) -> Option<&[u8]> {
        (!self.user.is_empty()).then_some(&self.user)
    }

    /// The group's name.
    pub fn group(&self) -> Option<&[u8]> {
        (!self.group.is_empty()).then_some(&self.group)
    }
}

/// Extended attributes as one string of names and values, so that they take no more memory than
/// they take in a catalog.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Xattrs(Vec<u8>);

impl Xattrs {
    pub(crate) fn push(&mut self, name: &[u8], value: &[u8]) {
        self.0.put_string(name);
        self.0.put_string(value);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let mut fields = Fields::new(&self.0);
        std::iter::from_fn(move || Some((fields.string().ok()?, fields.string().ok()?)))
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// One file, folder, link or device.
///
/// ```
/// use hfa::{Entry, Timestamp};
///
/// let entry = Entry::file("etc/motd").with_mode(0o600).with_mtime(Timestamp::new(86_400, 0));
/// assert_eq!(entry.path(), b"etc/motd");
/// ```
#[derive(Clone, Debug, Eq)]
pub struct Entry {
    pub(crate) path: Vec<u8>,
    pub(crate) kind: EntryKind,
    pub(crate) mode: u16,
    pub(crate) mtime: Timestamp,
    pub(crate) owner: Option<Arc<Owner>>,
    /// Until a file's last piece is known, the size that is expected, or 0.
    pub(crate) size: u64,
    pub(crate) packed: u64,
    pub(crate) crc32: u32,
    pub(crate) target: Vec<u8>,
    pub(crate) device: (u32, u32),
    pub(crate) xattrs: Xattrs,
    /// The file had no holes, so its runs of zeros are to be written out.
    pub(crate) is_dense: bool,
    /// It takes the place of an earlier entry with the same path.
    pub(crate) replaces: bool,
    /// Only for a file on disk that was at rest while it was read.
    pub(crate) stamp: Option<Stamp>,
    /// It was read from the catalog of a piece.
    pub(crate) has_pieces: bool,
}

/// No getter shows the stamp or how the content was cut, so they make no difference.
impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        let numbers = |it: &Self| {
            let flags = (it.is_dense, it.replaces);
            (it.kind, it.mode, it.mtime, it.size, it.packed, it.crc32, it.device, flags)
        };
        numbers(self) == numbers(other)
            && (&self.path, &self.owner, &self.target, &self.xattrs)
                == (&other.path, &other.owner, &other.target, &other.xattrs)
    }
}

impl Entry {
    pub(crate) const MODE_BITS: u16 = 0o7777;

    pub(crate) fn new(kind: EntryKind, path: impl Into<Vec<u8>>) -> Self {
        Self {
            path: path.into(),
            kind,
            mode: match kind {
                EntryKind::Dir => 0o755,
                EntryKind::Symlink => 0o777,
                _ => 0o644,
            },
            mtime: Timestamp::default(),
            owner: None,
            size: 0,
            packed: 0,
            crc32: 0,
            target: Vec::new(),
            device: (0, 0),
            xattrs: Xattrs::default(),
            is_dense: false,
            replaces: false,
            stamp: None,
            has_pieces: false,
        }
    }

    /// A regular file with mode 644, no owner and the time 0.
    pub fn file(path: impl Into<Vec<u8>>) -> Self {
        Self::new(EntryKind::File, path)
    }

    /// A folder with mode 755.
    pub fn dir(path: impl Into<Vec<u8>>) -> Self {
        Self::new(EntryKind::Dir, path)
    }

    /// A symbolic link.
    pub fn symlink(path: impl Into<Vec<u8>>, target: impl Into<Vec<u8>>) -> Self {
        Self { target: target.into(), ..Self::new(EntryKind::Symlink, path) }
    }

    /// Another name for the earlier entry `target`.
    pub fn hardlink(path: impl Into<Vec<u8>>, target: impl Into<Vec<u8>>) -> Self {
        Self { target: target.into(), ..Self::new(EntryKind::Hardlink, path) }
    }

    /// A named pipe.
    pub fn fifo(path: impl Into<Vec<u8>>) -> Self {
        Self::new(EntryKind::Fifo, path)
    }

    /// A character device.
    pub fn char_device(path: impl Into<Vec<u8>>, major: u32, minor: u32) -> Self {
        Self { device: (major, minor), ..Self::new(EntryKind::Char, path) }
    }

    /// A block device.
    pub fn block_device(path: impl Into<Vec<u8>>, major: u32, minor: u32) -> Self {
        Self { device: (major, minor), ..Self::new(EntryKind::Block, path) }
    }

    /// Sets the permission, set-id and sticky bits. Higher bits are ignored.
    #[must_use]
    pub fn with_mode(self, mode: u32) -> Self {
        Self { mode: mode as u16 & Self::MODE_BITS, ..self }
    }

    /// Sets the modification time.
    #[must_use]
    pub fn with_mtime(self, mtime: impl Into<Timestamp>) -> Self {
        Self { mtime: mtime.into(), ..self }
    }

    /// Sets the owner.
    #[must_use]
    pub fn with_owner(self, owner: Owner) -> Self {
        Self { owner: Some(Arc::new(owner)), ..self }
    }

    /// Adds an extended attribute.
    #[must_use]
    pub fn with_xattr(mut self, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        self.xattrs.push(name.as_ref(), value.as_ref());
        self
    }

    /// The stored name. It is untrusted: it may be absolute or hold `..`. See [`crate::escape`].
    pub fn path(&self) -> &[u8] {
        &self.path
    }

    /// The type.
    pub fn kind(&self) -> EntryKind {
        self.kind
    }

    /// The permission, set-id and sticky bits.
    pub fn mode(&self) -> u32 {
        self.mode.into()
    }

    /// The modification time.
    pub fn mtime(&self) -> Timestamp {
        self.mtime
    }

    /// The owner, unless the archive was written without.
    pub fn owner(&self) -> Option<&Owner> {
        self.owner.as_deref()
    }

    /// The length of a file's content, holes included. 0 for every other kind.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The bytes that the content takes up in the archive.
    pub fn packed_size(&self) -> u64 {
        self.packed
    }

    /// The CRC-32 of the content, as zlib computes it.
    pub fn crc32(&self) -> u32 {
        self.crc32
    }

    /// What a symbolic or hard link points to.
    pub fn link_target(&self) -> Option<&[u8]> {
        self.kind.is_link().then_some(&self.target)
    }

    /// The major and minor number of a device.
    pub fn device(&self) -> Option<(u32, u32)> {
        self.kind.is_device().then_some(self.device)
    }

    /// The names and values of the extended attributes. On Linux, ACLs are among them.
    pub fn xattrs(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.xattrs.iter()
    }
}
