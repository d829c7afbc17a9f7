//! What a pack left out, or stored while it was changing.

use std::collections::BTreeSet;

use crate::error::{Error, ErrorKind};
use crate::name::escape;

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
/// The archive records it, and [`Info::omissions`](crate::Info::omissions) gives it back. A socket
/// or a file that vanished is recorded too, and the archive counts as complete all the same.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Omission {
    pub(crate) reason: OmissionReason,
    pub(crate) path: Vec<u8>,
    pub(crate) cause: String,
}

impl Omission {
    /// As the pack's messages named it, which may be absolute. Beneath a
    /// [name that was chosen](crate::Pack::path_as), it is the stored name.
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

    /// Lists each omission under the path that `new_path` gives for its own, if it gives one.
    pub(crate) fn rename(&mut self, new_path: impl Fn(&[u8]) -> Option<Vec<u8>>) {
        for Omission { reason, path, cause } in std::mem::take(&mut self.listed) {
            // A path that was cut short must go on showing that by its length.
            let renamed = new_path(&path).filter(|_| path.len() < Self::LONGEST);
            self.list(reason, &renamed.unwrap_or(path), &cause);
        }
    }

    pub(crate) fn count(&self, reason: OmissionReason) -> u64 {
        self.counts[reason as usize]
    }

    /// Whether the list has the whole path of everything that was left out.
    pub(crate) fn names_all_that_is_lacking(&self) -> bool {
        let is_all_listed = |reason| {
            let listed = self.listed.iter().filter(|omission| omission.reason == reason);
            reason == OmissionReason::Changed || listed.count() as u64 >= self.count(reason)
        };
        let is_whole = |omission: &Omission| (1..Self::LONGEST).contains(&omission.path.len());
        OmissionReason::ALL.into_iter().all(is_all_listed)
            && self.listed.iter().all(is_whole)
            && !(self.is_incomplete && self.total() == 0)
    }

    /// What to tell a later reader.
    pub(crate) fn messages(&self) -> impl Iterator<Item = Error> {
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
        listed.chain((unlisted > 0).then(|| Error::new(ErrorKind::Skipped, more)))
    }

    pub(crate) fn total(&self) -> u64 {
        self.counts.into_iter().fold(0, u64::saturating_add)
    }

    /// The omissions of a copy that has lost these entries, given those of its original.
    pub(crate) fn added_to(self, original: Option<Self>) -> Option<Self> {
        if self.total() == 0 {
            return original;
        }
        let mut all = Self { is_incomplete: true, ..original.unwrap_or_default() };
        for (sum, count) in all.counts.iter_mut().zip(self.counts) {
            *sum = sum.saturating_add(count);
        }
        for lost in &self.listed {
            all.list(lost.reason, &lost.path, &lost.cause);
        }
        Some(all)
    }
}
