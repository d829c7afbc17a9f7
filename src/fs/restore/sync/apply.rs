//! The steps of a plan that are no restore: mending metadata, and removing.

use std::io;

use super::Plan;
use super::extras::Extra;
use super::spared::{UNSOUND, nothing_removed};
use super::survey::Mend;
use crate::base::cancel;
use crate::change::{Change, ChangeKind, Difference};
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::fs::restore::failure::{Attempt, EntryFailure, check_may_change};
use crate::fs::restore::finishing::OWNER_RIGHTS;
use crate::fs::restore::target::Target;
use crate::fs::restore::target_cursor::TargetCursor;
use crate::name::{self, NameSet};
use crate::os::{Cursor, Errno, Node, Status, Symlinks};
use crate::report::{Notice, Reporter, Severity};

const HAS_CHANGED: &str = "it has changed since it was compared";

impl Plan {
    /// Empties the folders that are in the way of other kinds of entries.
    pub(in crate::fs::restore) fn before_restoring(
        &self,
        target: &Target,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        for tree in &self.extras.in_the_way {
            // The folder itself goes when its entry is ready to take the name.
            remove_all(target, tree, 1, reporter)?;
            target.progress().emptied.insert(&tree[0].path);
        }
        Ok(())
    }

    /// Mends and removes. The folders must not have been finished yet.
    pub(in crate::fs::restore) fn after_restoring(
        &self,
        target: &Target,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let mut cursor = TargetCursor::new(target);
        for planned in &self.mends {
            cancel::check()?;
            let attempt = if target.is_dry_run { Ok(()) } else { mend(&mut cursor, planned) };
            match attempt.map_err(|failure| failure.notice(target, &planned.entry.path)) {
                Ok(()) => reporter.change(&planned.change, 0),
                Err(Some(notice)) => reporter.notice(notice),
                Err(None) => {}
            }
        }
        if let Some(root) = &self.root {
            target.telling.tell(root, reporter);
        }
        if reporter.report.worst() > Some(Severity::Incomplete) && !self.extras.others.is_empty() {
            reporter.notice(Notice::note(nothing_removed(UNSOUND)));
            return Ok(());
        }
        remove_all(target, &self.extras.others, 0, reporter)
    }
}

fn mend(cursor: &mut TargetCursor<'_>, Mend { entry, status, .. }: &Mend) -> Attempt {
    let target = cursor.target;
    let (dir, name) = cursor.parent(&entry.path)?;
    let file = (entry.kind == EntryKind::File).then(|| dir.open_file(name, false)).transpose()?;
    let node = file.as_ref().map_or(Node::Named(dir, name), Node::of);
    let now = node.status()?;
    if now.has_changed_since(status) {
        return Err(EntryFailure::refusal(format!("is not mended: {HAS_CHANGED}")));
    }
    target.metadata.mend(node, &now, entry);
    Ok(())
}

/// Removes `extras` from the last to the first, but for the `kept` first ones.
fn remove_all(
    target: &Target,
    extras: &[Extra],
    kept: usize,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    // What cannot be removed is not an entry that was missed.
    let named_entries = reporter.report.named_entries;
    let (mut cursor, mut filled) = (Cursor::new(&target.base), NameSet::default());
    for extra in extras.iter().filter(|_| !target.is_dry_run) {
        // If this fails, so does removing what is in the folder, and that is reported.
        let _ = unlock(&mut cursor, extra);
    }
    for extra in extras[kept..].iter().rev() {
        cancel::check()?;
        let folder = name::split(&extra.path).0;
        if filled.contains(&extra.path) {
            filled.insert(folder);
            continue;
        }
        match remove(&mut cursor, extra, target.is_dry_run) {
            Ok(()) => {
                let (path, entry_kind) = (extra.path.clone(), extra.status.kind);
                let differences = vec![Difference::New];
                reporter
                    .change(&Change { kind: ChangeKind::Remove, path, entry_kind, differences }, 0);
            }
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            Err(cause) => {
                filled.insert(folder);
                let error = Error::new(ErrorKind::Write, "cannot remove").because(cause);
                reporter.notice(Notice::incomplete(error.at(extra.path.clone())));
            }
        }
    }
    reporter.report.named_entries = named_entries;
    Ok(())
}

/// Gives its owner the right to empty a read-only folder that is to go.
fn unlock(cursor: &mut Cursor, Extra { path, status }: &Extra) -> Result<(), Errno> {
    if !status.is(EntryKind::Dir) || status.mode & OWNER_RIGHTS == OWNER_RIGHTS {
        return Ok(());
    }
    let (dir, name) = cursor.parent(path, Symlinks::Refuse)?;
    let folder = dir.open_folder(name, false)?;
    if Status::of(&folder)?.id == status.id {
        Node::of(&folder).set_mode(status.mode | OWNER_RIGHTS)?;
    }
    Ok(())
}

/// Removes what was found at a path, unless something else has taken its name since.
fn remove(cursor: &mut Cursor, Extra { path, status }: &Extra, is_dry_run: bool) -> io::Result<()> {
    let parent = cursor.parent(path, Symlinks::Refuse);
    if is_dry_run {
        // A folder that cannot be entered yet may be the user's own, which the real run unlocks.
        return Ok(parent.map_or(Ok(()), |(dir, _)| check_may_change(dir))?);
    }
    let (dir, name) = parent?;
    let now = dir.status(name)?;
    match status.kind {
        Some(EntryKind::Dir) => Ok(dir.remove_folder(name)?),
        _ if now.has_changed_since(status) => Err(io::Error::other(HAS_CHANGED)),
        _ => Ok(dir.remove_file(name)?),
    }
}
