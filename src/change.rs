//! How a path differs from an archive's entry, and what a sync does about it.

use crate::entry::EntryKind;

/// One way in which a path differs, between an archive and the disk or between two archives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Difference {
    /// It is in the archive only.
    Missing,
    /// It is on disk only, in a folder that the archive holds.
    New,
    /// It is another kind of entry.
    Type,
    /// Its bytes or its size differ.
    Content,
    /// A symlink points elsewhere, a hard link is a file of its own, or a device has other numbers.
    Target,
    /// Its permissions differ.
    Mode,
    /// Its user or group differs.
    Owner,
    /// Its modification time differs. That of a folder is not compared.
    Mtime,
    /// Its extended attributes differ, other than those that the system derives itself.
    Xattrs,
}

impl Difference {
    /// The variant's name in lower case.
    pub fn name(self) -> &'static str {
        ["missing", "new", "type", "content", "target", "mode", "owner", "mtime", "xattrs"]
            [self as usize]
    }

    /// Whether it can be mended without making the file anew.
    pub(crate) fn is_of_metadata(self) -> bool {
        matches!(self, Self::Mode | Self::Owner | Self::Mtime | Self::Xattrs)
    }
}

/// What a [sync](crate::Extract::sync) does to a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ChangeKind {
    /// It was missing, and is restored.
    Create,
    /// It is restored in place of what had its name.
    Replace,
    /// It stays, and gets its stored metadata.
    Mend,
    /// The archive lacks it, and it is [removed](crate::Extract::delete).
    Remove,
}

impl ChangeKind {
    /// The variant's name in lower case.
    pub fn name(self) -> &'static str {
        ["create", "replace", "mend", "remove"][self as usize]
    }
}

/// One thing that a [sync](crate::Extract::sync) has done, or in a dry run would do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub(crate) kind: ChangeKind,
    pub(crate) path: Vec<u8>,
    pub(crate) entry_kind: Option<EntryKind>,
    pub(crate) differences: Vec<Difference>,
}

impl Change {
    /// What is done.
    pub fn kind(&self) -> ChangeKind {
        self.kind
    }

    /// The path from the target folder, which is itself `.`.
    pub fn path(&self) -> &[u8] {
        if self.path.is_empty() { b"." } else { &self.path }
    }

    /// The type of what is restored, mended or removed. It is `None` for a socket.
    pub fn entry_kind(&self) -> Option<EntryKind> {
        self.entry_kind
    }

    /// How the path differed. It is empty if the path could not be read, and so was not compared.
    pub fn differences(&self) -> &[Difference] {
        &self.differences
    }
}
