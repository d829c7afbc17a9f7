//! What a restore says at its end.

use crate::entry::Entry;
use crate::error::{Error, ErrorKind};
use crate::report::{Notice, Observer, Report, Reporter, Severity};

/// Passes everything on, and counts the entries that are named as not restored.
pub(super) struct Tally<'a> {
    observer: &'a mut dyn Observer,
    damaged: u64,
    others: u64,
}

impl<'a> Tally<'a> {
    pub(super) fn new(observer: &'a mut dyn Observer) -> Self {
        Self { observer, damaged: 0, others: 0 }
    }

    /// Puts the count in `report`. If everything was selected, the trailer tells how many entries
    /// were lost with their catalogs, besides the `seen_damaged` whose catalogs were read.
    pub(super) fn conclude(&self, mut report: Report, seen_damaged: Option<u64>) -> Report {
        report.missed = self.others + self.damaged;
        if let Some((seen, unseen @ 1..)) = seen_damaged.zip(report.unseen_entries) {
            report.missed = report.missed.max(unseen.saturating_add(self.others + seen));
            report.may_have_missed_more = false;
        }
        report
    }
}

impl Observer for Tally<'_> {
    fn notice(&mut self, notice: Notice) {
        let names_an_entry = notice.error.path().is_some()
            && !matches!(notice.error.kind(), ErrorKind::NoMatch | ErrorKind::Metadata);
        match notice.severity {
            Severity::Note => {}
            Severity::Damaged => self.damaged += u64::from(names_an_entry),
            _ => self.others += u64::from(names_an_entry),
        }
        self.observer.notice(notice);
    }

    fn entry(&mut self, entry: &Entry) {
        self.observer.entry(entry);
    }

    fn total(&mut self, bytes: u64) {
        self.observer.total(bytes);
    }

    fn wants_total(&self) -> bool {
        self.observer.wants_total()
    }

    fn is_cancelled(&self) -> bool {
        self.observer.is_cancelled()
    }

    fn progress(&mut self, bytes: u64) {
        self.observer.progress(bytes);
    }
}

/// Parity comes after what it mends, which is too late for a stream.
pub(super) fn mention_parity(is_stream: bool, reporter: &mut Reporter<'_>) {
    if is_stream && reporter.report.has_losses && reporter.report.has_parity {
        let message = "the archive has parity that could have saved what is lost, but a pipe \
                       cannot use it: save the archive to a file, and extract from that";
        reporter.notice(Notice::note(Error::new(ErrorKind::Skipped, message)));
    }
}
