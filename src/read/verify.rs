//! Checking a whole archive.

use std::collections::HashSet;

use super::archive::Archive;
use super::catalog::select::{EntryId, Selector};
use super::catalog::{Depth, Selected};
use super::content::ahead::Decoding;
use super::content::decode::Decoded;
use super::content::losses::{EntryOutcome, Losses};
use super::keyless::KeylessCheck;
use crate::error::Result;
use crate::format::source::ArchiveId;
use crate::report::{Notice, Observer, Report, Reporter, Severity, observe};

/// One of several equal shares of all segments. A segment is in the same share in every run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Share {
    /// Counts from 0.
    pub(crate) index: u64,
    pub(crate) count: u64,
}

impl Share {
    pub(crate) const ALL: Self = Self { index: 0, count: 1 };

    /// Whether it has the segment with this `rank` in the archive `id`. The id spreads the first
    /// segments of many small archives over all shares.
    pub(super) fn has(self, id: ArchiveId, rank: u64) -> bool {
        (u128::from_le_bytes(id.0) >> 1).wrapping_add(rank.into()) % u128::from(self.count)
            == self.index.into()
    }
}

/// Lets a verification pass over what is known to be sound. `()` knows nothing.
pub(super) trait Shortcuts {
    fn may_skip(&self) -> bool {
        false
    }

    /// Takes out of `selected` what need not be decoded.
    fn prepare(&mut self, _selected: &mut Selected) {}

    /// Notes what decoding has shown.
    fn learn(&mut self, _decoded: &Decoded) {}
}

impl Shortcuts for () {}

impl Archive {
    /// Decodes every entry and checks every CRC, the index and the trailer.
    ///
    /// Damage does not stop it: each lost file is a notice, and the report tells whether
    /// [`crate::repair`] would bring everything back. Of a [locked](Self::is_locked) archive it
    /// checks the CRCs, the signature and that its bases are there, and decodes nothing.
    ///
    /// ```
    /// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
    /// # writer.add_file(hfa::Entry::file("a"), &b"content"[..])?;
    /// # let mut bytes = writer.finish()?;
    /// bytes.pop();
    /// let mut notices = Vec::new();
    /// let report = hfa::Archive::from_source(bytes)?.verify(&mut notices)?;
    /// assert!(!report.is_ok() && !notices.is_empty());
    /// assert_eq!(report.is_repairable(), Some(true));
    /// # Ok::<(), hfa::Error>(())
    /// ```
    pub fn verify(&mut self, observer: &mut dyn Observer) -> Result<Report> {
        observe(observer, |reporter| {
            if self.is_locked() {
                let walk = self.walk_locked(Share::ALL, reporter)?;
                let is_sound = reporter.report.is_ok();
                self.check_locked_bases(&walk.bases.unwrap_or_default(), reporter)?;
                // Without the key, it is unknown whether lasting damage loses an entry.
                let is_mended = !is_sound && !walk.has_lasting_damage;
                reporter.report.is_repairable = is_mended.then_some(true);
                return Ok(());
            }
            self.find_losses(reporter)?;
            let report = &mut reporter.report;
            let may_have_unused_parity = self.is_stream() && report.has_parity;
            if report.count(Severity::Damaged) > 0 && !(report.has_losses && may_have_unused_parity)
            {
                report.is_repairable = Some(!report.has_losses);
            }
            Ok(())
        })
    }

    /// Checks the records of a locked archive, but of its segments only those in `share`.
    pub(super) fn walk_locked(
        &mut self,
        share: Share,
        reporter: &mut Reporter<'_>,
    ) -> Result<KeylessCheck> {
        let id = self.claimed_id().unwrap_or_default();
        KeylessCheck::through_some(self.take_input()?, |rank| share.has(id, rank), reporter)
    }

    /// Verifies, and returns the entries that are damaged.
    pub(crate) fn find_losses(&mut self, reporter: &mut Reporter<'_>) -> Result<HashSet<EntryId>> {
        self.find_losses_with(&mut (), reporter)
    }

    pub(super) fn find_losses_with(
        &mut self,
        shortcuts: &mut dyn Shortcuts,
        reporter: &mut Reporter<'_>,
    ) -> Result<HashSet<EntryId>> {
        let mut catalogs = self.catalogs(Selector::default(), Depth::Content, reporter)?;
        catalogs.prefetches_sources = !shortcuts.may_skip();
        let mut decoding = Decoding::new(catalogs, self.reserve_threads(), false);
        let (mut losses, mut damaged) = (Losses::default(), HashSet::new());
        while let Some(decoded) =
            decoding.next_prepared(|selected| shortcuts.prepare(selected), reporter)?
        {
            shortcuts.learn(&decoded);
            for (index, item) in decoded.selected.wanted_items() {
                match losses.add(&decoded, index) {
                    Some(EntryOutcome::Sound) => reporter.entry(&item.entry),
                    Some(EntryOutcome::Damaged(losses))
                        if !losses.why().is_damage() && self.search.reads_none =>
                    {
                        reporter.entry(&item.entry);
                    }
                    Some(EntryOutcome::Damaged(losses)) => {
                        reporter.loss(losses.error(&item.entry));
                        damaged.insert(decoded.selected.entry_id(index));
                    }
                    Some(EntryOutcome::Abandoned) => {
                        damaged.insert(decoded.selected.entry_id(index));
                    }
                    None => {}
                }
            }
        }
        if let Some(omissions) =
            decoding.catalogs.description.and_then(|description| description.omissions)
        {
            reporter.report.is_complete = Some(!omissions.is_incomplete);
            for note in omissions.messages().map(Notice::note) {
                // Sockets and the like are routine in an archive that is complete.
                reporter.notice(if omissions.is_incomplete { note } else { note.routine() });
            }
        }
        Ok(damaged)
    }
}
