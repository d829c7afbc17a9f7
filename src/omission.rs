//! What a pack left out, or stored while it was changing.

use crate::error::Error;

/// Why an archive does not hold a path as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    /// Stored as it was read, which may be a mixture of two versions.
    Changed,
    /// Left out, or stored without its extended attributes.
    Unreadable,
    Vanished,
    /// Left out for another cause: a socket, a subvolume, a name that is taken, a limit.
    Skipped,
}

/// One path that is missing or doubtful.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Omission {
    /// As the messages name it, which may be absolute.
    pub(crate) path: Vec<u8>,
    pub(crate) reason: Reason,
    pub(crate) cause: String,
}

/// All omissions by number, and the first of them by name.
#[derive(Clone, Debug, Default)]
pub(crate) struct Omissions {
    /// For each [`Reason`], in its order.
    pub(crate) counts: [u64; 4],
    /// In the order of the notices, which depends on the threads.
    pub(crate) listed: Vec<Omission>,
}

impl Omissions {
    pub(crate) const MOST_LISTED: usize = 1000;

    pub(crate) fn add(&mut self, reason: Reason, error: &Error) {
        self.counts[reason as usize] += 1;
        if self.listed.len() < Self::MOST_LISTED {
            let path = error.path().unwrap_or_default().to_vec();
            self.listed.push(Omission { path, reason, cause: error.why() });
        }
    }

    pub(crate) fn count(&self, reason: Reason) -> u64 {
        self.counts[reason as usize]
    }
}
