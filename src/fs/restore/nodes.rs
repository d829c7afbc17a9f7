//! Making symlinks, FIFOs and devices.

use super::failure::Attempt;
use super::target::Target;
use super::target_cursor::TargetCursor;
use super::{leftovers, obstacle};
use crate::entry::{Entry, EntryKind};
use crate::name;
use crate::os::{Errno, Folder, Node, Result, TemporaryName};

pub(super) fn make_special(cursor: &mut TargetCursor<'_>, entry: &Entry) -> Attempt {
    let target = cursor.target;
    let (dir, name) = cursor.make_parent(&entry.path)?;
    if entry.kind == EntryKind::Symlink {
        target.claim_link(name, &entry.target);
    }
    let create = |name: &[u8]| match entry.kind {
        EntryKind::Symlink => dir.make_symlink(name, &entry.target),
        kind => dir.make_special(name, kind, entry.device),
    };
    match leftovers::create_over(target, dir, entry, std::iter::empty, || create(name)) {
        Err(Errno::EXIST) => replace(target, dir, entry, create)??,
        outcome => outcome?,
    }
    let status = dir.status(name)?;
    if status.is(entry.kind) {
        target.metadata.apply(Node::Named(dir, name), &status, entry);
    }
    target.note_made(&entry.path, Some(status.id));
    Ok(())
}

/// Replaces what has the entry's name, if that is allowed: calls `create` with a temporary name,
/// and renames the result. The inner error is that of `create`.
pub(super) fn replace(
    target: &Target,
    dir: &Folder,
    entry: &Entry,
    create: impl Fn(&[u8]) -> Result<()>,
) -> Attempt<Result<()>> {
    obstacle::judge(target, dir, entry)?;
    let temporary = match TemporaryName::new(dir, create) {
        Ok((temporary, ())) => temporary,
        Err(cause) => return Ok(Err(cause)),
    };
    obstacle::make_way(target, dir, entry)?;
    dir.rename(temporary.name(), name::split(&entry.path).1)?;
    Ok(Ok(()))
}
