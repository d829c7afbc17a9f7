//! What a pack left out, or stored while it was changing.

use std::collections::BTreeSet;

use crate::entry::Entry;
use crate::error::{Error, ErrorKind};
use crate::name::escape;
use crate::report::{Notice, Observer, Severity};

/// Why an archive does not hold a path as it was. The order of the reasons means nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum OmissionReason {
    /// Stored as it was read, which may be a mixture of two versions.
    Changed,
    /// Left out, or stored without its extended attributes.
    Unreadable,
    /// Gone between the listing of its folder and its turn.
    Vanished,
    /// Left out for another cause: a socket, a subvolume, a name that is taken, a limit.
    Skipped,
}

impl OmissionReason {
    /// In the order of their numbers in an archive.
    pub(crate) const ALL: [Self; 4] =
        [Self::Changed, Self::Unreadable, Self::Vanished, Self::Skipped];

    /// `changed`, `unreadable`, `vanished` or `skipped`.
    pub fn name(self) -> &'static str {
        ["changed", "unreadable", "vanished", "skipped"][self as usize]
    }
}

/// A path that an archive lacks, or that changed while it was packed.
///
/// ```
/// use hfa::{Archive, Pack};
/// # let scratch = tempfile::tempdir()?;
/// # let folder = scratch.path();
///
/// std::fs::create_dir(folder.join("run"))?;
/// let _socket = std::os::unix::net::UnixListener::bind(folder.join("run/app.sock"))?;
/// let mut bytes = Vec::new();
/// let report = Pack::new().directory(folder).path("run").write_to(&mut bytes, &mut ())?;
/// assert!(report.is_ok() && report.skipped() == 1);
///
/// // The archive remembers it, and counts as complete all the same.
/// let (info, _) = Archive::from_source(bytes)?.info(&mut ())?;
/// assert!(info.omissions[0].path().ends_with(b"app.sock"));
/// assert_eq!((info.omissions[0].reason().name(), info.is_complete), ("skipped", Some(true)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Omission {
    pub(crate) reason: OmissionReason,
    pub(crate) path: Vec<u8>,
    pub(crate) cause: String,
}

impl Omission {
    /// As the pack's messages named it, which may be absolute.
    pub fn path(&self) -> &[u8] {
        &self.path
    }

    /// What became of it.
    pub fn reason(&self) -> OmissionReason {
        self.reason
    }

    /// What the pack said of it. Like all in an archive, it may hold control characters.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}

/// All omissions by number, and some of them by name.
#[derive(Clone, Debug, Default)]
pub(crate) struct Omissions {
    /// For each [`OmissionReason`], in its order.
    pub(crate) counts: [u64; 4],
    /// The least of them, since the order of the notices depends on the threads.
    pub(crate) listed: BTreeSet<Omission>,
    /// Some of them matter, unlike a socket or a file that vanished.
    pub(crate) is_incomplete: bool,
}

impl Omissions {
    const MOST_LISTED: usize = 1000;
    /// What is kept of a path or a cause.
    const LONGEST: usize = 4096;

    pub(crate) fn add(&mut self, reason: OmissionReason, error: &Error) {
        self.counts[reason as usize] = self.count(reason).saturating_add(1);
        self.list(reason, error.path().unwrap_or_default(), &error.why());
    }

    pub(crate) fn list(&mut self, reason: OmissionReason, path: &[u8], cause: &str) {
        let path = path[..path.len().min(Self::LONGEST)].to_vec();
        let cause = cause[..cause.floor_char_boundary(Self::LONGEST)].into();
        self.listed.insert(Omission { reason, path, cause });
        if self.listed.len() > Self::MOST_LISTED {
            self.listed.pop_last();
        }
    }

    pub(crate) fn count(&self, reason: OmissionReason) -> u64 {
        self.counts[reason as usize]
    }

    /// What to tell a later reader. Sockets and the like are routine in an archive that is complete.
    pub(crate) fn notices(&self) -> impl Iterator<Item = Notice> {
        let listed = self.listed.iter().map(|Omission { reason, path, cause }| {
            let fate = if *reason == OmissionReason::Changed {
                "may be inconsistent"
            } else {
                "was not packed whole"
            };
            let message = format!("{fate}; the pack said: {}", escape(cause.as_bytes()));
            let error = Error::new(ErrorKind::Skipped, message);
            if path.is_empty() { error } else { error.at(path.clone()) }
        });
        let unlisted = self.total().saturating_sub(self.listed.len() as u64);
        let more =
            format!("{unlisted} more paths were left out of it, or changed while they were packed");
        let errors = listed.chain((unlisted > 0).then(|| Error::new(ErrorKind::Skipped, more)));
        errors.map(Notice::note).map(|it| if self.is_incomplete { it } else { it.routine() })
    }

    pub(crate) fn total(&self) -> u64 {
        self.counts.into_iter().fold(0, u64::saturating_add)
    }
}

/// Passes all on to an observer, and gathers the entries that a copy of an archive will lack.
pub(crate) struct LossRecorder<'a> {
    observer: &'a mut dyn Observer,
    lost: Omissions,
    /// A repair is judged by its copy, so to it the damage of the original is only a note.
    is_repair: bool,
}

impl<'a> LossRecorder<'a> {
    pub(crate) fn new(observer: &'a mut dyn Observer) -> Self {
        Self { observer, lost: Omissions::default(), is_repair: false }
    }

    pub(crate) fn of_repair(observer: &'a mut dyn Observer) -> Self {
        Self { is_repair: true, ..Self::new(observer) }
    }

    /// The omissions of the copy, given those of the original.
    pub(crate) fn added_to(self, before: Option<Omissions>) -> Option<Omissions> {
        if self.lost.total() == 0 {
            return before;
        }
        let mut all = Omissions { is_incomplete: true, ..before.unwrap_or_default() };
        all.counts
            .iter_mut()
            .zip(self.lost.counts)
            .for_each(|(sum, it)| *sum = sum.saturating_add(it));
        self.lost.listed.iter().for_each(|it| all.list(it.reason, &it.path, &it.cause));
        Some(all)
    }
}

impl Observer for LossRecorder<'_> {
    fn notice(&mut self, notice: Notice) {
        if notice.is_loss || notice.severity == Severity::Incomplete {
            self.lost.add(OmissionReason::Unreadable, &notice.error);
        }
        let is_softened = self.is_repair && notice.severity > Severity::Note;
        self.observer.notice(if is_softened { Notice::note(notice.error) } else { notice });
    }

    fn entry(&mut self, entry: &Entry) {
        // A repair names each entry when it writes it.
        if !self.is_repair {
            self.observer.entry(entry);
        }
    }

    fn total(&mut self, bytes: u64) {
        self.observer.total(bytes);
    }

    fn progress(&mut self, bytes: u64) {
        self.observer.progress(bytes);
    }

    fn is_cancelled(&self) -> bool {
        self.observer.is_cancelled()
    }
}
