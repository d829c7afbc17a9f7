//! Checking the copies that a repack finds in its folder, and so does not write.
//!
//! A run that reports nothing must mean that the folder is as it was asked to be, since its user may
//! then remove the originals. Only the ends of the copies and their listings are read.

use super::Night;
use super::locked::LockedFolder;
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::read::{Archive, Selection};
use crate::report::{Notice, Reporter};
use crate::write::options::WriteOptions;

/// Reports those of the `copies` in `folder` that a repack with `options` and `selection` would not
/// have written.
pub(super) fn check(
    folder: &LockedFolder,
    copies: &[Night],
    options: &WriteOptions,
    selection: &Selection,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    if copies.is_empty() {
        return Ok(());
    }
    // The first failure that leaves it open whether a copy is right.
    let mut doubt = None;
    match folder.backups.check_bases() {
        Err(error) if error.kind() == ErrorKind::Damaged => reporter.damage(error),
        Err(error) if error.kind() == ErrorKind::MissingBase => {
            reporter.notice(Notice::failed(error));
        }
        outcome => doubt = outcome.err(),
    }
    // The newest goes first, since under a passphrase it carries the secrets of older ones.
    for copy in copies.iter().rev() {
        match fault_of(folder, copy, options, selection) {
            Ok(None) => {}
            Ok(Some(fault)) => {
                let why = format!("is there already, and {fault}: copy into a new folder");
                reporter.notice(Notice::failed(copy.location.blame(Error::invalid(why))));
            }
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            Err(error) => doubt = doubt.or(Some(copy.location.blame(error))),
        }
    }
    if let Some(error) = doubt {
        reporter.notice(Notice::note(error.concluding("the earlier copies are not all checked")));
    }
    Ok(())
}

/// Says how `copy` differs from what is asked for, if it does.
fn fault_of(
    folder: &LockedFolder,
    copy: &Night,
    options: &WriteOptions,
    selection: &Selection,
) -> Result<Option<&'static str>> {
    let stored = Archive::stored_at(&folder.backups.context, &copy.location, false)?;
    if stored.is_encrypted() != options.is_encrypted() {
        return Ok(Some(if stored.is_encrypted() { "is encrypted" } else { "is in the clear" }));
    }
    if selection.takes_everything() {
        return Ok(None);
    }
    let mut archive = folder.chooser(options, copy.time).open(copy)?;
    archive.learn_base_secrets()?;
    let has_more =
        count_files(&mut archive, &Selection::new())? > count_files(&mut archive, selection)?;
    Ok(has_more.then_some("holds what is to be left out"))
}

/// Counts the selected entries but for folders, which a copy has above its entries in any case.
fn count_files(archive: &mut Archive, selection: &Selection) -> Result<u64> {
    let mut count = 0;
    let report = archive.list(selection, &mut (), |entry| {
        count += u64::from(entry.kind != EntryKind::Dir);
        Ok(())
    })?;
    if report.has_losses { Err(Error::damaged("its listing is damaged")) } else { Ok(count) }
}
