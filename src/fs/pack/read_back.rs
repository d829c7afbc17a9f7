//! Verifying an archive that was just written.

use crate::dedup::base::Base;
use crate::error::Result;
use crate::format::summary::BaseInfo;
use crate::read::{Archive, chain_of};
use crate::report::{Notice, Observer, Severity};

/// Whether every entry can be restored, and the archive itself has no damage. Damage to a base
/// that costs nothing, as when parity mends it, is no reason to lose this night's backup.
pub(super) fn reads_back(
    archive: Archive,
    base: &Base,
    volumes: &[(BaseInfo, Option<Archive>)],
    observer: &mut dyn Observer,
) -> Result<bool> {
    let (alone, mut found) = (archive.reopen(), Vec::new());
    let report = base.lend_to(archive, chain_of(volumes))?.verify(&mut found)?;
    let is_usable = match alone.filter(|_| !report.is_ok() && !report.has_losses) {
        Some(alone) => alone.without_bases(true).verify(&mut ())?.is_ok(),
        None => report.is_ok(),
    };
    // The omissions, which are notes, have been told already.
    for notice in found.into_iter().filter(|notice| notice.severity > Severity::Note) {
        observer.notice(if is_usable { Notice::note(notice.error) } else { notice });
    }
    Ok(is_usable)
}
