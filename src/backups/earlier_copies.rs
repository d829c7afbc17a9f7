//! Checking the copies that a repack finds in its folder, and so does not write.
//!
//! Its user may remove the originals after a run that reports nothing, or believe that a secret is
//! gone. Only the ends of the copies and their listings are read.

use super::base_choice::BaseChooser;
use super::locked::LockedFolder;
use super::{Backups, Night};
use crate::entry::{EntryKind, Timestamp};
use crate::error::{Error, ErrorKind, Reason, Result};
use crate::read::{Archive, Selection};
use crate::report::{Notice, Reporter};
use crate::write::options::WriteOptions;

/// Reports the nights in `folder` that are broken, or that hold what a repack with `options` and
/// `selection` is to keep secret. Less protection than the options give is only a note.
pub(super) fn check(
    folder: &LockedFolder,
    options: &WriteOptions,
    selection: &Selection,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let Some(newest) = folder.backups.nights.last() else { return Ok(()) };
    // The copies are judged as the night that follows the newest would judge them.
    let chooser = folder.chooser(options, Timestamp::new(newest.time.seconds() + 1, 0));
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
    for copy in folder.backups.nights.iter().rev() {
        match leak_in(copy, &chooser, selection) {
            Ok(None) => {}
            Ok(Some(leak)) => {
                let why = format!("is there already, and {leak}: copy into a new folder");
                reporter.notice(Notice::failed(copy.location.blame(Error::invalid(why))));
            }
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            Err(error) => doubt = doubt.or(Some(copy.location.blame(error))),
        }
    }
    if let Some(error) = doubt {
        reporter.notice(Notice::note(error.concluding("the earlier copies are not all checked")));
    }
    if reporter.report.is_ok() && !is_protected_alike(newest, &chooser)? {
        let why = "may have other keys, no signature or less parity, and the earlier copies \
                   stay as they are";
        let error = newest.location.blame(Error::new(ErrorKind::Skipped, why));
        reporter.notice(Notice::note(error));
    }
    Ok(())
}

/// Refuses to add copies in the clear to a `folder` whose newest is encrypted.
pub(super) fn refuse_clear_copies(folder: &Backups) -> Result<()> {
    let Some(newest) = folder.nights.last() else { return Ok(()) };
    // One that cannot be read is reported by `check`.
    if Archive::stored_at(&folder.context, &newest.location, false)
        .is_ok_and(|copy| copy.is_encrypted())
    {
        let error = Error::invalid("is encrypted, and the new copies would be in the clear");
        return Err(newest.location.blame(error.for_reason(Reason::WouldDecrypt)));
    }
    Ok(())
}

/// Says how `copy` shows what it is not to, if it does.
fn leak_in(
    copy: &Night,
    chooser: &BaseChooser<'_>,
    selection: &Selection,
) -> Result<Option<&'static str>> {
    let stored = Archive::stored_at(&chooser.backups.context, &copy.location, false)?;
    if chooser.options.is_encrypted() && !stored.is_encrypted() {
        return Ok(Some("is in the clear"));
    }
    if selection.takes_everything() {
        return Ok(None);
    }
    let mut archive = chooser.open(copy)?;
    archive.learn_base_secrets()?;
    let all = count_files(&mut archive, &Selection::new())?;
    Ok((all > count_files(&mut archive, selection)?).then_some("holds what is to be left out"))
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

/// Whether the `newest` copy has the recipients, the signature and the parity of a new one.
fn is_protected_alike(newest: &Night, chooser: &BaseChooser<'_>) -> Result<bool> {
    let stored = Archive::stored_at(&chooser.backups.context, &newest.location, false);
    // One that cannot be read has been reported.
    if stored.is_ok_and(|stored| stored.is_encrypted()) {
        let earlier = chooser.load(&mut Reporter::new(&mut ()))?;
        let base = earlier.map(|earlier| earlier.base).filter(|base| chooser.fits_key(base));
        if base.is_none_or(|base| chooser.for_todays_key(&base).archives().is_empty()) {
            return Ok(false);
        }
    }
    chooser.backups.is_protected_as(newest, chooser.options)
}
