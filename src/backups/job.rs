//! Telling whether an earlier night was made by the same job as tonight.

use std::collections::BTreeSet;

use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::os;
use crate::read::{Archive, Selection};
use crate::report::{Notice, Observer};

/// The paths that a pack began at: those of its entries that lie beneath no earlier one.
#[derive(Default, PartialEq)]
pub(super) struct Roots(BTreeSet<Vec<u8>>);

impl Roots {
    fn add(&mut self, path: &[u8]) {
        let mut folders = memchr::memchr_iter(b'/', path).map(|slash| &path[..slash]);
        if !folders.any(|folder| self.0.contains(folder)) {
            self.0.insert(path.into());
        }
    }

    /// Fails, and says why, unless `archive` was made on this host and has these roots.
    pub(super) fn check_same_job(&self, mut archive: Archive) -> Result<()> {
        let host = archive.description()?.summary.map(|summary| summary.host).unwrap_or_default();
        // A reproducible archive names no host.
        if !host.is_empty() && host != os::host_name() {
            return Err(Error::invalid(format!("it was made on {}", crate::escape(&host))));
        }
        let mut roots = Self::default();
        let listed = archive.list(&Selection::new(), &mut (), |entry| {
            roots.add(entry.path());
            Ok(())
        })?;
        if !listed.is_ok() {
            return Err(Error::damaged("its listing is damaged"));
        }
        if roots != *self {
            return Err(Error::invalid("it has other paths"));
        }
        Ok(())
    }
}

/// Collects the [`Roots`] of a pack, and passes everything on to its `observer`.
pub(super) struct RootsObserver<'a> {
    pub(super) observer: &'a mut dyn Observer,
    pub(super) roots: &'a mut Roots,
}

impl Observer for RootsObserver<'_> {
    fn notice(&mut self, notice: Notice) {
        self.observer.notice(notice);
    }

    fn entry(&mut self, entry: &Entry) {
        self.roots.add(entry.path());
        self.observer.entry(entry);
    }

    fn total(&mut self, bytes: u64) {
        self.observer.total(bytes);
    }

    fn progress(&mut self, bytes: u64) {
        self.observer.progress(bytes);
    }

    fn wants_total(&self) -> bool {
        self.observer.wants_total()
    }

    fn is_cancelled(&self) -> bool {
        self.observer.is_cancelled()
    }
}
