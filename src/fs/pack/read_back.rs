//! Verifying an archive that was just written.

use crate::dedup::base::Base;
use crate::error::Result;
use crate::read::Archive;
use crate::report::{Notice, Observer, Severity};

/// Whether every entry can be restored, and the archive itself has no damage. Damage to a base
/// that costs nothing, as when parity mends it, is no reason to lose this night's backup.
pub(super) fn reads_back(
    archive: Archive,
    base: &Base,
    observer: &mut dyn Observer,
) -> Result<bool> {
    let (alone, mut observer) = (archive.reopen(), Damage { observer, found: Vec::new() });
    let report = base.lend_to(archive).verify(&mut observer)?;
    let found = std::mem::take(&mut observer.found);
    let is_usable = match alone.filter(|_| !report.is_ok() && !report.has_losses) {
        Some(alone) => alone.without_bases(true).verify(&mut observer)?.is_ok(),
        None => report.is_ok(),
    };
    for notice in found {
        observer.observer.notice(if is_usable { Notice::note(notice.error) } else { notice });
    }
    Ok(is_usable)
}

/// Gathers what is wrong. The entries and the omissions have been told already.
struct Damage<'a> {
    observer: &'a mut dyn Observer,
    found: Vec<Notice>,
}

impl Observer for Damage<'_> {
    fn notice(&mut self, notice: Notice) {
        self.found.extend((notice.severity > Severity::Note).then_some(notice));
    }

    fn is_cancelled(&self) -> bool {
        self.observer.is_cancelled()
    }
}
