//! How an operation tells what it did, while it runs and when it ends.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use crate::base::cancel::{self, Cancelled};
use crate::change::{Change, ChangeKind};
use crate::entry::Entry;
use crate::error::{Error, ErrorKind, Result};
use crate::omission::{OmissionReason, Omissions};

/// What a [`Notice`] means for the result, from harmless to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// Worth knowing. Everything asked for was still done.
    Note,
    /// A file was unreadable, changed while read, or could not be restored.
    Incomplete,
    /// Part of the request cannot be met, as when a path matches nothing.
    Failed,
    /// The archive is damaged.
    Damaged,
}

/// A problem that an operation went on from.
#[derive(Debug)]
pub struct Notice {
    pub(crate) severity: Severity,
    pub(crate) error: Error,
    omission: Option<OmissionReason>,
    is_routine: bool,
    /// It is damage that costs an entry, or may.
    pub(crate) is_loss: bool,
}

impl Notice {
    fn new(severity: Severity, error: Error) -> Self {
        Self { severity, error, omission: None, is_routine: false, is_loss: false }
    }

    pub(crate) fn note(error: Error) -> Self {
        Self::new(Severity::Note, error)
    }

    pub(crate) fn incomplete(error: Error) -> Self {
        Self::new(Severity::Incomplete, error)
    }

    pub(crate) fn failed(error: Error) -> Self {
        Self::new(Severity::Failed, error)
    }

    pub(crate) fn damaged(error: Error) -> Self {
        Self::new(Severity::Damaged, error)
    }

    /// Says that the archive being written lacks the error's path, or may hold it wrongly.
    pub(crate) fn omitting(self, reason: OmissionReason) -> Self {
        Self { omission: Some(reason), ..self }
    }

    pub(crate) fn map_error(self, change: impl FnOnce(Error) -> Error) -> Self {
        Self { error: change(self.error), ..self }
    }

    pub(crate) fn routine(self) -> Self {
        Self { is_routine: true, ..self }
    }

    /// Whether it is a note that every run on a healthy system has, as of a socket or a mount
    /// point. The command shows those only under `-v`.
    pub fn is_routine(&self) -> bool {
        self.is_routine
    }

    /// What it means for the result.
    pub fn severity(&self) -> Severity {
        self.severity
    }

    /// The path and the cause.
    pub fn error(&self) -> &Error {
        &self.error
    }
}

/// Watches an operation, on the thread that started it. Pass `&mut ()` to watch nothing.
#[allow(unused_variables)]
pub trait Observer {
    /// Something went wrong, and the operation goes on.
    fn notice(&mut self, notice: Notice) {}

    /// An entry is done.
    fn entry(&mut self, entry: &Entry) {}

    /// A [sync](crate::Extract::sync) has made this change, or in a dry run would.
    fn change(&mut self, change: &Change) {}

    /// This many bytes of content are expected in all. Not every operation knows.
    fn total(&mut self, bytes: u64) {}

    /// This many more bytes of content are done.
    fn progress(&mut self, bytes: u64) {}

    /// Whether [`Self::total`] is worth extra work. A pack learns its total from a second walk,
    /// which runs beside it, and so tells it only after `true`.
    fn wants_total(&self) -> bool {
        false
    }

    /// A mount has its whole tree in place.
    fn mounted(&mut self) {}

    /// Asked at least once for each segment, and many times a second while the operation waits for
    /// a server or keeps a copy of a stream. After `true`, the operation ends with
    /// [`ErrorKind::Cancelled`], and leaves neither an archive nor half of a file.
    ///
    /// ```
    /// use hfa::{ErrorKind, Observer, Pack};
    ///
    /// struct Impatient(std::time::Instant);
    ///
    /// impl Observer for Impatient {
    ///     fn is_cancelled(&self) -> bool {
    ///         self.0 <= std::time::Instant::now()
    ///     }
    /// }
    ///
    /// let deadline = &mut Impatient(std::time::Instant::now());
    /// let error = Pack::new().path("src").write_to(Vec::new(), deadline).unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::Cancelled);
    /// ```
    fn is_cancelled(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// Collects the notices.
impl Observer for Vec<Notice> {
    fn notice(&mut self, notice: Notice) {
        self.push(notice);
    }
}

/// Runs an operation so that `observer` can cancel it, even while it waits.
pub(crate) fn cancellable<T>(
    observer: &mut dyn Observer,
    operation: impl FnOnce(&mut dyn Observer) -> Result<T>,
) -> Result<T> {
    let shared = RefCell::new(observer);
    // An observer that is being told something cannot be asked just then.
    let ask = || shared.try_borrow().is_ok_and(|observer| observer.is_cancelled());
    match cancel::watching(&ask, || operation(&mut SharedObserver(&shared))) {
        // A wait that was cut short comes back as the failure of whatever was waited for.
        (Err(_), true) => Err(Cancelled.into()),
        (outcome, _) => outcome,
    }
}

/// As [`cancellable`], for an operation whose result is its report.
pub(crate) fn observe(
    observer: &mut dyn Observer,
    operation: impl FnOnce(&mut Reporter<'_>) -> Result<()>,
) -> Result<Report> {
    cancellable(observer, |observer| {
        let (mut reporter, start) = (Reporter::new(observer), Instant::now());
        operation(&mut reporter).map(|()| Report { elapsed: start.elapsed(), ..reporter.report })
    })
}

/// The caller's observer, which [`cancellable`] also asks whether to cancel.
struct SharedObserver<'a, 'b>(&'a RefCell<&'b mut dyn Observer>);

impl Observer for SharedObserver<'_, '_> {
    fn notice(&mut self, notice: Notice) {
        self.0.borrow_mut().notice(notice);
    }

    fn entry(&mut self, entry: &Entry) {
        self.0.borrow_mut().entry(entry);
    }

    fn change(&mut self, change: &Change) {
        self.0.borrow_mut().change(change);
    }

    fn total(&mut self, bytes: u64) {
        self.0.borrow_mut().total(bytes);
    }

    fn progress(&mut self, bytes: u64) {
        self.0.borrow_mut().progress(bytes);
    }

    fn wants_total(&self) -> bool {
        self.0.borrow().wants_total()
    }

    fn mounted(&mut self) {
        self.0.borrow_mut().mounted();
    }
}

/// The outcome of an operation that ran to its end.
#[derive(Clone, Debug, Default)]
#[must_use = "an operation can end with files missing or damage found: check `is_ok`"]
pub struct Report {
    /// The number of notices of each [`Severity`], in its order.
    pub(crate) counts: [u64; 4],
    /// How many of those name an entry that is lost or left out.
    pub(crate) named_entries: [u64; 4],
    pub(crate) is_discarded: bool,
    pub(crate) entries: u64,
    pub(crate) bytes: u64,
    pub(crate) written: u64,
    pub(crate) new_size: Option<u64>,
    pub(crate) added: u64,
    pub(crate) modified: u64,
    pub(crate) removed: u64,
    pub(crate) elapsed: Duration,
    pub(crate) compressed: Option<u64>,
    pub(crate) differences: u64,
    /// The number of changes of each [`ChangeKind`], in its order.
    synced: [u64; 4],
    pub(crate) missed: u64,
    pub(crate) may_have_missed_more: bool,
    /// How many more entries the trailer counts than were found, if all records were read.
    pub(crate) unseen_entries: Option<u64>,
    /// Damage has cost an entry, or may have.
    pub(crate) has_losses: bool,
    /// A parity record was passed.
    pub(crate) has_parity: bool,
    pub(crate) has_damaged_base: bool,
    pub(crate) is_repairable: Option<bool>,
    pub(crate) is_complete: Option<bool>,
    pub(crate) omissions: Omissions,
}

impl Report {
    /// Whether everything asked for was done, and no damage was seen.
    pub fn is_ok(&self) -> bool {
        self.worst() <= Some(Severity::Note)
    }

    /// The severity of the worst notice.
    pub fn worst(&self) -> Option<Severity> {
        let worst_first =
            [Severity::Damaged, Severity::Failed, Severity::Incomplete, Severity::Note];
        worst_first.into_iter().find(|&severity| self.count(severity) > 0)
    }

    /// How many notices had this severity.
    pub fn count(&self, severity: Severity) -> u64 {
        self.counts[severity as usize]
    }

    /// Whether the [`Output`](crate::Output) was dropped and not committed, because it lacks what
    /// was asked for.
    pub fn is_discarded(&self) -> bool {
        self.is_discarded
    }

    /// The entries that were done.
    pub fn entries(&self) -> u64 {
        self.entries
    }

    /// The size of their content.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The size of the archive or tar that was written, if one was.
    pub fn written(&self) -> u64 {
        self.written
    }

    /// The bytes of content that a new archive stores itself, before compression. `None` in
    /// format 1.
    pub fn new_size(&self) -> Option<u64> {
        self.new_size
    }

    /// How many files of a pack its base does not have. Here, all but a folder is a file.
    pub fn added(&self) -> u64 {
        self.added
    }

    /// How many files of a pack have another content, type or link target than in its base.
    pub fn modified(&self) -> u64 {
        self.modified
    }

    /// How many files of its base a pack does not have.
    pub fn removed(&self) -> u64 {
        self.removed
    }

    /// How long it took to write the archive of a pack.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// The size of an exported tar after its compression, if it was compressed.
    pub fn compressed(&self) -> Option<u64> {
        self.compressed
    }

    /// How many files a pack stored although they changed while they were read.
    pub fn changed(&self) -> u64 {
        self.omissions.count(OmissionReason::Changed)
    }

    /// How many paths a pack could not read, or not with their attributes.
    pub fn unreadable(&self) -> u64 {
        self.omissions.count(OmissionReason::Unreadable)
    }

    /// How many paths were gone by the time that a pack came to read them.
    pub fn vanished(&self) -> u64 {
        self.omissions.count(OmissionReason::Vanished)
    }

    /// How many other paths a pack left out unasked, such as sockets.
    pub fn skipped(&self) -> u64 {
        self.omissions.count(OmissionReason::Skipped)
    }

    /// How many paths a comparison found to differ.
    pub fn differences(&self) -> u64 {
        self.differences
    }

    /// How many changes of this kind a [sync](crate::Extract::sync) made. All but the removals
    /// count among [`Self::entries`] too.
    pub fn synced(&self, kind: ChangeKind) -> u64 {
        self.synced[kind as usize]
    }

    /// How many entries a restore did not bring back. Those skipped on request do not count.
    pub fn missed(&self) -> u64 {
        self.missed
    }

    /// Whether damage hides how many entries there were, so that [`Self::missed`] is only a floor.
    pub fn may_have_missed_more(&self) -> bool {
        self.may_have_missed_more
    }

    /// After verifying a damaged archive: whether a repair brings back every entry.
    ///
    /// `None` if there is no damage, or if that depends on parity and the archive is a stream.
    pub fn is_repairable(&self) -> Option<bool> {
        self.is_repairable
    }

    /// Whether damage was seen in a base, which a repair of this archive would leave as it is.
    pub fn has_damaged_base(&self) -> bool {
        self.has_damaged_base
    }

    /// After verifying: what [`crate::Info::is_complete`] says of the archive.
    pub fn is_complete(&self) -> Option<bool> {
        self.is_complete
    }
}

/// Tells the observer, and keeps the count for the report.
pub(crate) struct Reporter<'a> {
    pub(crate) observer: &'a mut dyn Observer,
    pub(crate) report: Report,
    /// A file that changed while it was read is only a note.
    pub(crate) ignores_changes: bool,
    /// If set, it gathers the entries that a copy of the archive will lack.
    pub(crate) lost: Option<Omissions>,
}

impl<'a> Reporter<'a> {
    pub(crate) fn new(observer: &'a mut dyn Observer) -> Self {
        Self { observer, report: Report::default(), ignores_changes: false, lost: None }
    }

    pub(crate) fn notice(&mut self, mut notice: Notice) {
        if let Some(reason) = notice.omission {
            self.report.omissions.add(reason, &notice.error);
            self.report.omissions.is_incomplete |= notice.severity > Severity::Note;
            if reason == OmissionReason::Changed && self.ignores_changes {
                notice.severity = Severity::Note;
            }
        }
        if let Some(lost) = &mut self.lost
            && (notice.is_loss || notice.severity == Severity::Incomplete)
        {
            lost.add(OmissionReason::Unreadable, &notice.error);
        }
        let names_an_entry = notice.error.path().is_some()
            && !matches!(notice.error.kind(), ErrorKind::NoMatch | ErrorKind::Metadata);
        self.report.counts[notice.severity as usize] += 1;
        self.report.named_entries[notice.severity as usize] += u64::from(names_an_entry);
        self.observer.notice(notice);
    }

    /// Takes over the report of an operation that had this observer, and keeps the counts so far.
    pub(crate) fn absorb(&mut self, mut report: Report) {
        for (count, earlier) in report.counts.iter_mut().zip(self.report.counts) {
            *count += earlier;
        }
        self.report = report;
    }

    pub(crate) fn damage(&mut self, error: Error) {
        self.notice(Notice::damaged(error));
    }

    /// Damage that costs an entry, or may. An entry whose base is not read is lost without any.
    pub(crate) fn loss(&mut self, error: Error) {
        if error.kind() == ErrorKind::MissingBase {
            return self.notice(Notice::incomplete(error));
        }
        self.report.has_losses = true;
        self.notice(Notice { is_loss: true, ..Notice::damaged(error) });
    }

    /// Counts a change of a sync, for which this many `bytes` of content were written.
    pub(crate) fn change(&mut self, change: &Change, bytes: u64) {
        self.report.synced[change.kind as usize] += 1;
        self.report.entries += u64::from(change.kind != ChangeKind::Remove);
        self.report.bytes = self.report.bytes.saturating_add(bytes);
        self.observer.change(change);
    }

    pub(crate) fn entry(&mut self, entry: &Entry) {
        self.report.entries += 1;
        self.report.bytes = self.report.bytes.saturating_add(entry.size);
        self.observer.entry(entry);
    }
}
