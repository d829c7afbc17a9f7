//! Giving a restored file its owner, attributes, mode and time.
//!
//! The group comes first, so that no mode applies to the wrong one. The user comes last: a root
//! that lacks some capabilities can change nothing about a file once it has given it away.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::owners::Owners;
use super::{Extract, acl};
use crate::base::cache::lock;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind};
use crate::fs::diff::surplus_xattrs;
use crate::name::escape;
use crate::os::{self, ACCESS_ACL, DEFAULT_ACL, Errno, Folder, Node, Result, Status};
use crate::report::Notice;

const SET_ID: u16 = 0o6000;
const OWNER_WRITES: u16 = 0o200;
const OTHERS_WRITE: u16 = 0o022;
/// The attribute that holds a file's capabilities. A change of owner clears it, like set-id bits.
const CAPABILITIES: &[u8] = b"security.capability";

/// A kind of metadata whose failures are counted together.
#[derive(Clone, Copy)]
enum Aspect {
    Owner,
    Xattrs,
    Mode,
    Time,
}

/// How often one aspect could not be restored, and the first such path and cause.
type Shortfall = Option<(u64, Vec<u8>, Errno)>;

/// Applies metadata to restored nodes, and counts what could not be applied.
pub(super) struct Metadata {
    pub(super) owners: Owners,
    shortfalls: Mutex<[Shortfall; 4]>,
    /// Whether any shortfall was a fault, and not a limit of the file system or of our rights.
    has_faults: AtomicBool,
    /// Whether any folder may have a default ACL. If none has, a call is saved for each file.
    inherits_acls: AtomicBool,
}

/// What [`Metadata::prepare`] leaves for [`Metadata::hand_over`] to do.
#[derive(Clone, Copy)]
#[must_use]
pub(super) struct Handover {
    /// The user to give the node to, if its owner must change.
    pub(super) uid: Option<u32>,
    /// The full mode, if it has set-id bits to set once the node has the right user.
    set_id_mode: Option<u16>,
}

/// Returns the mode to create a file with. Using the final mode saves a call, but is done only if
/// that exposes nothing while the group is still wrong or the ACL is not yet set.
pub(super) fn initial_mode(entry: &Entry) -> u16 {
    let (group, others) = (entry.mode >> 3 & 7, entry.mode & 7);
    if group == others && entry.xattrs.is_empty() { 0o600 | entry.mode & 0o755 } else { 0o600 }
}

impl Metadata {
    pub(super) fn new(options: &Extract) -> Self {
        Self {
            owners: Owners::new(options),
            shortfalls: Mutex::default(),
            has_faults: AtomicBool::new(false),
            inherits_acls: AtomicBool::new(false),
        }
    }

    /// Checks a folder that this run may not have made for a default ACL. Call it before making
    /// anything in the folder.
    pub(super) fn note_parent(&self, folder: &Folder) {
        let opened = folder.open_folder(b".", false);
        if opened.map_or(true, |opened| may_have(Node::of(&opened), DEFAULT_ACL)) {
            self.inherits_acls.store(true, Relaxed);
        }
    }

    pub(super) fn inherits_acls(&self) -> bool {
        self.inherits_acls.load(Relaxed)
    }

    /// Applies all the entry's metadata to a node that this run made, whose status is `now`.
    /// Failures are counted for [`Self::summary`].
    pub(super) fn apply(&self, node: Node<'_>, now: &Status, entry: &Entry) {
        self.hand_over(node, entry, self.prepare(node, now, entry, self.inherits_acls()));
    }

    /// Gives a node that was there before the entry's metadata, and no other attributes.
    pub(super) fn mend(&self, node: Node<'_>, now: &Status, entry: &Entry) {
        let mut now = *now;
        let removed = node.xattrs().and_then(|found| {
            surplus_xattrs(&entry.xattrs, &found).try_for_each(|name| {
                if now.mode & OWNER_WRITES == 0 && entry.kind != EntryKind::Symlink {
                    now.mode |= OWNER_WRITES;
                    let _shows_in_what_follows = node.set_mode(now.mode);
                }
                node.remove_xattr(name)
            })
        });
        self.check(Aspect::Xattrs, entry, removed);
        self.hand_over(node, entry, self.prepare(node, &now, entry, true));
    }

    /// Whether a node with the entry's content can safely be given its metadata where it is.
    pub(super) fn can_mend(&self, entry: &Entry, now: &Status) -> bool {
        let (own_uid, due_uid) = (self.owners.own_uid, self.owners.of(entry).map(|owner| owner.0));
        // Another user may still have the file open for writing, and must not gain rights by that.
        let lends_rights =
            entry.mode & SET_ID != 0 || entry.xattrs().any(|(name, _)| name == CAPABILITIES);
        let is_exposed =
            now.mode & OTHERS_WRITE != 0 || due_uid.is_some_and(|uid| uid != now.owner.0);
        (now.owner.0 == own_uid || os::is_root()) && !(lends_rights && is_exposed)
    }

    /// The mode that a restore gives the entry, which may lack its set-id bits.
    pub(super) fn due_mode(&self, entry: &Entry) -> u16 {
        let may_set_ids = self.owners.of(entry).is_some()
            && (entry.kind == EntryKind::Dir || self.owners.are_restored());
        os::mode_on_disk(entry.kind, if may_set_ids { entry.mode } else { entry.mode & !SET_ID })
    }

    /// Applies the metadata that can be set while we still own the node. If `may_have_acls`, ACLs
    /// that the entry lacks are removed, as they would give rights that the original did not.
    pub(super) fn prepare(
        &self,
        node: Node<'_>,
        now: &Status,
        entry: &Entry,
        may_have_acls: bool,
    ) -> Handover {
        let owner = self.owners.of(entry);
        let has_group = owner.is_some_and(|(_, gid)| {
            let set = || node.set_owner(None, Some(gid));
            gid == now.owner.1
                || if self.owners.are_restored() {
                    self.check(Aspect::Owner, entry, set())
                } else {
                    // Owners are promised to root alone.
                    set().is_ok()
                }
        });
        let is_link = entry.kind == EntryKind::Symlink;
        let touches_xattrs = !entry.xattrs.is_empty() || (may_have_acls && !is_link);
        let mode = if touches_xattrs {
            self.set_xattrs(node, now, entry, may_have_acls)
        } else {
            entry.mode
        };
        self.check(Aspect::Time, entry, node.set_mtime(entry.mtime));

        // On a file, set-id bits would lend out the rights of whoever restores. On a folder they
        // only hand its group down.
        let (early_mode, set_id_mode) = match entry.kind {
            EntryKind::Symlink => (None, None),
            EntryKind::Dir if has_group => (Some(mode), None),
            EntryKind::Dir => (Some(mode & (!SET_ID | now.mode)), None),
            _ => {
                let is_due = mode & SET_ID != 0 && has_group && self.owners.are_restored();
                (Some(mode & !SET_ID), is_due.then_some(mode))
            }
        };
        if let Some(mode) = early_mode.filter(|&mode| mode != now.mode || !entry.xattrs.is_empty())
        {
            self.check(Aspect::Mode, entry, set_whole_mode(node, mode));
        }
        let uid = owner.map(|owner| owner.0).filter(|&uid| uid != now.owner.0);
        Handover { uid: uid.filter(|_| has_group && self.owners.are_restored()), set_id_mode }
    }

    /// Gives the node to its user, then sets what that would clear: set-id bits and capabilities.
    pub(super) fn hand_over(&self, node: Node<'_>, entry: &Entry, handover: Handover) {
        let give = |uid| self.check(Aspect::Owner, entry, node.set_owner(Some(uid), None));
        let has_right_user = handover.uid.is_none_or(give);
        if has_right_user && let Some(mode) = handover.set_id_mode {
            self.check(Aspect::Mode, entry, set_whole_mode(node, mode));
        }
        if let Some((name, value)) = entry.xattrs().find(|&(name, _)| name == CAPABILITIES) {
            self.check(Aspect::Xattrs, entry, node.set_xattr(name, value));
        }
    }

    /// Sets the attributes but for the capabilities, and returns the mode that is safe with them.
    fn set_xattrs(&self, node: Node<'_>, now: &Status, entry: &Entry, may_have_acls: bool) -> u16 {
        let is_locked = now.mode & OWNER_WRITES == 0 && !entry.xattrs.is_empty();
        if is_locked && entry.kind != EntryKind::Symlink {
            let _shows_in_what_follows = node.set_mode(now.mode | OWNER_WRITES);
        }
        let mut outcome = Ok(());
        for (name, value) in entry.xattrs() {
            if ![ACCESS_ACL, DEFAULT_ACL, CAPABILITIES].contains(&name) {
                outcome = outcome.and(node.set_xattr(name, value));
            }
        }
        // The ACL comes last, as it may take away our right to set the others.
        let mut mode = entry.mode;
        for name in [DEFAULT_ACL, ACCESS_ACL] {
            if let Some((_, value)) = entry.xattrs().find(|xattr| xattr.0 == name) {
                let Err(cause) = node.set_xattr(name, value) else { continue };
                outcome = outcome.and(Err(cause));
                if name == ACCESS_ACL {
                    mode = acl::mode_without(value, mode);
                }
            }
            match may_have_acls.then(|| node.remove_xattr(name)) {
                None | Some(Ok(()) | Err(Errno::NOTSUP)) => {}
                Some(Err(_)) if !may_have(node, name) => {}
                Some(Err(cause)) => {
                    outcome = outcome.and(Err(cause));
                    // The group's bits are the most that any rule of the ACL gives.
                    mode &= if name == ACCESS_ACL { !0o070 } else { !0 };
                }
            }
        }
        self.check(Aspect::Xattrs, entry, outcome);
        mode
    }

    /// Counts `outcome` if it is a failure. Returns whether it was a success.
    fn check(&self, aspect: Aspect, entry: &Entry, outcome: Result<()>) -> bool {
        let Err(cause) = outcome else { return true };
        let faults = [Errno::IO, Errno::NOMEM, Errno::STALE, Errno::NOTCONN, Errno::DQUOT];
        self.has_faults.fetch_or(faults.contains(&cause), Relaxed);
        let mut shortfalls = lock(&self.shortfalls);
        let path = || if entry.path.is_empty() { b".".to_vec() } else { entry.path.clone() };
        shortfalls[aspect as usize].get_or_insert_with(|| (0, path(), cause)).0 += 1;
        false
    }

    /// One notice for all that could not be restored.
    pub(super) fn summary(&self) -> Option<Notice> {
        let shortfalls = lock(&self.shortfalls);
        let aspects = ["owner", "extended attributes", "mode", "time"].iter().zip(&*shortfalls);
        let describe = |(aspect, shortfall): (&&str, &Shortfall)| {
            let (count, path, cause) = shortfall.as_ref()?;
            let others =
                if *count > 1 { format!(" and {} more", count - 1) } else { String::new() };
            let cause = crate::error::describe(cause);
            Some(format!("the {aspect} of '{}'{others} ({cause})", escape(path)))
        };
        let parts: Vec<String> = aspects.filter_map(describe).collect();
        let message = format!("could not restore {}", parts.join("; "));
        let notice = if self.has_faults.load(Relaxed) { Notice::incomplete } else { Notice::note };
        (!parts.is_empty()).then(|| notice(Error::new(ErrorKind::Metadata, message)))
    }
}

/// Whether the node has the attribute, or that cannot be ruled out.
fn may_have(node: Node<'_>, name: &[u8]) -> bool {
    node.xattrs().map_or(true, |xattrs| xattrs.iter().any(|xattr| xattr.0 == name))
}

/// Sets the mode, and fails if a set-id bit did not stick. The system silently drops a set-group-id
/// bit that we may not set.
fn set_whole_mode(node: Node<'_>, mode: u16) -> Result<()> {
    node.set_mode(mode)?;
    let is_whole = mode & SET_ID == 0 || (node.status()?.mode ^ mode) & SET_ID == 0;
    if is_whole { Ok(()) } else { Err(Errno::PERM) }
}
