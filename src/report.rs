//! How an operation tells what it did, while it runs and when it ends.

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

    /// Asked at least once for each segment. After `true`, the operation ends with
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

/// Holds the notices back for a closer look, and still lets the caller's observer cancel.
pub(crate) struct Collector<'a> {
    pub(crate) notices: Vec<Notice>,
    caller: &'a dyn Observer,
}

impl<'a> Collector<'a> {
    pub(crate) fn new(caller: &'a dyn Observer) -> Self {
        Self { notices: Vec::new(), caller }
    }
}

impl Observer for Collector<'_> {
    fn notice(&mut self, notice: Notice) {
        self.notices.push(notice);
    }

    fn is_cancelled(&self) -> bool {
        self.caller.is_cancelled()
    }
}

/// The outcome of an operation that ran to its end.
#[derive(Clone, Debug, Default)]
#[must_use = "an operation can end with files missing or damage found: check `is_ok`"]
pub struct Report {
    pub(crate) worst: Option<Severity>,
    pub(crate) entries: u64,
    pub(crate) bytes: u64,
    pub(crate) written: u64,
    pub(crate) differences: u64,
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
        self.worst <= Some(Severity::Note)
    }

    /// The severity of the worst notice.
    pub fn worst(&self) -> Option<Severity> {
        self.worst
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
}

impl<'a> Reporter<'a> {
    pub(crate) fn new(observer: &'a mut dyn Observer) -> Self {
        Self { observer, report: Report::default(), ignores_changes: false }
    }

    pub(crate) fn check_cancelled(&mut self) -> Result<()> {
        match self.observer.is_cancelled() {
            true => Err(Error::new(ErrorKind::Cancelled, "cancelled")),
            false => Ok(()),
        }
    }

    pub(crate) fn notice(&mut self, mut notice: Notice) {
        if let Some(reason) = notice.omission {
            self.report.omissions.add(reason, &notice.error);
            self.report.omissions.is_incomplete |= notice.severity > Severity::Note;
            if reason == OmissionReason::Changed && self.ignores_changes {
                notice.severity = Severity::Note;
            }
        }
        self.report.worst = self.report.worst.max(Some(notice.severity));
        self.observer.notice(notice);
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

    pub(crate) fn entry(&mut self, entry: &Entry) {
        self.report.entries += 1;
        self.report.bytes = self.report.bytes.saturating_add(entry.size);
        self.observer.entry(entry);
    }
}
