//! Giving a restored file its owner, attributes, mode and time.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rustix::fs::{self, AtFlags, Gid, Mode, Timespec, Timestamps, Uid};
use rustix::io::{Errno, Result};

use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind};
use crate::fs::status::{OwnerNumbers, Status};
use crate::fs::sys::{self, ACCESS_ACL, DEFAULT_ACL, Node};
use crate::name::escape;
use crate::report::Notice;

const SET_ID: u16 = 0o6000;

/// Whose files restored ones become.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owners {
    Ours,
    ByNumber,
    ByName,
}

#[derive(Clone, Copy)]
enum Aspect {
    Owner,
    Xattrs,
    Mode,
    Time,
}

/// How often one aspect could not be restored, and the first such path and cause.
type Shortfall = Option<(u64, Vec<u8>, Errno)>;

pub(super) struct Metadata {
    owners: Owners,
    numbers: Mutex<OwnerNumbers>,
    shortfalls: Mutex<[Shortfall; 4]>,
    /// Some folder hands an ACL down. Few do, so the others are spared a call for each file.
    inherits_acls: AtomicBool,
}

/// The mode to create an entry with. It is the final one, which saves a call, only if that can
/// show nobody too much under the wrong group or before the ACL is set.
pub(super) fn initial_mode(entry: &Entry) -> u16 {
    let (group, others) = (entry.mode >> 3 & 7, entry.mode & 7);
    let own = if entry.kind == EntryKind::Dir { 0o700 } else { 0o600 };
    if group == others && entry.xattrs.is_empty() { own | entry.mode & 0o755 } else { own }
}

impl Metadata {
    pub(super) fn new(owners: Owners) -> Self {
        Self {
            owners,
            numbers: Mutex::default(),
            shortfalls: Mutex::default(),
            inherits_acls: false.into(),
        }
    }

    /// Looks at a folder that was there before, ahead of making anything in it.
    pub(super) fn note_parent(&self, folder: Node<'_>) {
        if sys::read_xattrs(folder).is_ok_and(|it| it.iter().any(|(name, _)| name == DEFAULT_ACL)) {
            self.inherits_acls.store(true, Relaxed);
        }
    }

    /// As [`Self::apply`], for a node that this run made. An ACL that it inherited would give
    /// rights that the original did not.
    pub(super) fn apply_to_new(&self, node: Node<'_>, now: &Status, entry: &Entry) {
        if self.inherits_acls.load(Relaxed) {
            for acl in [ACCESS_ACL, DEFAULT_ACL] {
                let _may_have_none = sys::remove_xattr(node, acl);
            }
        }
        self.apply(node, now, entry);
    }

    /// `now` is the node's status. What fails is counted for [`Self::summary`].
    pub(super) fn apply(&self, node: Node<'_>, now: &Status, entry: &Entry) {
        let check = |aspect: Aspect, outcome: Result<()>| {
            if let Err(cause) = outcome {
                let mut shortfalls = self.shortfalls.lock().unwrap_or_else(PoisonError::into_inner);
                shortfalls[aspect as usize]
                    .get_or_insert_with(|| (0, entry.path.clone(), cause))
                    .0 += 1;
            }
            outcome.is_ok()
        };
        // Changing the owner clears set-id bits and capabilities, so it comes first.
        let owner = self.owner(entry);
        let has_owner =
            owner.is_some_and(|it| it == now.owner || check(Aspect::Owner, set_owner(node, it)));
        check(Aspect::Xattrs, set_xattrs(node, entry));
        // Set-id bits would lend out the rights of whoever restores.
        let mode = if has_owner { entry.mode } else { entry.mode & !SET_ID };
        if entry.kind != EntryKind::Symlink
            && (mode != now.mode || mode & SET_ID != 0 || !entry.xattrs.is_empty())
        {
            check(Aspect::Mode, set_mode(node, mode));
        }
        check(Aspect::Time, set_mtime(node, entry));
    }

    fn owner(&self, entry: &Entry) -> Option<(u32, u32)> {
        let owner = entry.owner()?;
        match self.owners {
            Owners::Ours => None,
            Owners::ByNumber => Some((owner.uid, owner.gid)),
            Owners::ByName => {
                Some(self.numbers.lock().unwrap_or_else(PoisonError::into_inner).get(owner))
            }
        }
    }

    /// One notice for all that the file system or our rights did not allow.
    pub(super) fn summary(&self) -> Option<Notice> {
        let shortfalls = self.shortfalls.lock().unwrap_or_else(PoisonError::into_inner);
        let aspects = ["owner", "extended attributes", "mode", "time"].iter().zip(&*shortfalls);
        let describe = |(aspect, shortfall): (&&str, &Shortfall)| {
            let (count, path, cause) = shortfall.as_ref()?;
            let others =
                if *count > 1 { format!(" and {} more", count - 1) } else { String::new() };
            let cause = cause.to_string();
            let cause = cause.split(" (os error").next()?;
            Some(format!("the {aspect} of '{}'{others} ({cause})", escape(path)))
        };
        let parts: Vec<String> = aspects.filter_map(describe).collect();
        let message = format!("could not restore {}", parts.join("; "));
        (!parts.is_empty()).then(|| Notice::note(Error::new(ErrorKind::Metadata, message)))
    }
}

fn set_owner(node: Node<'_>, (uid, gid): (u32, u32)) -> Result<()> {
    // To the system, the greatest number means "no change".
    if uid == u32::MAX || gid == u32::MAX {
        return Err(Errno::INVAL);
    }
    let (uid, gid) = (Some(Uid::from_raw(uid)), Some(Gid::from_raw(gid)));
    match node {
        Node::Open(fd) => fs::fchown(fd, uid, gid),
        Node::Named(dir, name) => fs::chownat(dir, name, uid, gid, AtFlags::SYMLINK_NOFOLLOW),
    }
}

/// The ACL comes last, as it may take away our right to set the others.
fn set_xattrs(node: Node<'_>, entry: &Entry) -> Result<()> {
    let pass = |is_acl| entry.xattrs().filter(move |(name, _)| (*name == ACCESS_ACL) == is_acl);
    let outcomes =
        pass(false).chain(pass(true)).map(|(name, value)| sys::set_xattr(node, name, value));
    outcomes.fold(Ok(()), Result::and)
}

fn set_mode(node: Node<'_>, mode: u16) -> Result<()> {
    let mode = Mode::from_raw_mode(mode.into());
    match node {
        Node::Open(fd) => fs::fchmod(fd, mode),
        Node::Named(dir, name) => fs::chmodat(dir, name, mode, AtFlags::empty()),
    }
}

fn set_mtime(node: Node<'_>, entry: &Entry) -> Result<()> {
    let times = Timestamps {
        last_access: Timespec { tv_sec: 0, tv_nsec: fs::UTIME_OMIT },
        last_modification: Timespec {
            tv_sec: entry.mtime.seconds(),
            tv_nsec: entry.mtime.nanoseconds() as _,
        },
    };
    match node {
        Node::Open(fd) => fs::futimens(fd, &times)?,
        Node::Named(dir, name) => fs::utimensat(dir, name, &times, AtFlags::SYMLINK_NOFOLLOW)?,
    }
    // A file system clamps a time that it cannot hold, and does not say so.
    let is_unusual = !(0..=i32::MAX.into()).contains(&entry.mtime.seconds());
    if is_unusual && Status::of_node(node)?.mtime.seconds().abs_diff(entry.mtime.seconds()) > 2 {
        return Err(Errno::RANGE);
    }
    Ok(())
}
