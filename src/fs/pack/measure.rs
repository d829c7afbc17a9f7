//! Learning the total of a pack from a second walk, which runs ahead on its own thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

use crate::entry::Entry;
use crate::error::Result;
use crate::report::{Notice, Observer, Report};

/// A pack waits for this many entries, so that a few large files have their total from the start.
const HEAD_START: u64 = 64;

/// Passes everything on to an observer, and the total as soon as it is known.
pub(super) struct Measuring<'a> {
    observer: &'a mut dyn Observer,
    walk: Option<JoinHandle<()>>,
    /// Delivers the total. A `None` says that the head start is over, or that the walk failed.
    totals: Receiver<Option<u64>>,
    is_total_due: bool,
    is_over: Arc<AtomicBool>,
}

/// Watches the second walk: signals the end of the head start, and cancels it when the pack ends.
struct TotalObserver {
    entries: u64,
    totals: Sender<Option<u64>>,
    is_over: Arc<AtomicBool>,
}

impl Observer for TotalObserver {
    fn entry(&mut self, _: &Entry) {
        self.entries += 1;
        if self.entries == HEAD_START {
            let _pack_may_be_over = self.totals.send(None);
        }
    }

    fn is_cancelled(&self) -> bool {
        self.is_over.load(Relaxed)
    }
}

impl<'a> Measuring<'a> {
    pub(super) fn new(
        observer: &'a mut dyn Observer,
        dry_run: Option<impl FnOnce(&mut dyn Observer) -> Result<Report> + Send + 'static>,
    ) -> Self {
        let ((sender, totals), is_over) = (mpsc::channel(), Arc::default());
        let mut total_observer =
            TotalObserver { entries: 0, totals: sender, is_over: Arc::clone(&is_over) };
        let is_total_due = dry_run.is_some();
        let walk = dry_run.and_then(move |dry_run| {
            let measure = move || {
                // Whatever ends this walk ends the pack too, which reports it.
                let total = dry_run(&mut total_observer).ok().map(|report| report.bytes());
                let _pack_may_be_over = total_observer.totals.send(total);
            };
            // Without a thread, the total comes at the end.
            thread::Builder::new().spawn(measure).ok()
        });
        let mut this = Self { observer, walk, totals, is_total_due, is_over };
        this.report_total(this.totals.recv().ok().flatten());
        this
    }

    /// Reports the pack's own count as the total, if it has overtaken the second walk.
    pub(super) fn finish(mut self, report: &Report) {
        self.report_total(Some(report.bytes()));
    }

    fn report_total(&mut self, total: Option<u64>) {
        if let Some(total) = total.filter(|_| self.is_total_due) {
            self.is_total_due = false;
            self.observer.total(total);
        }
    }
}

impl Drop for Measuring<'_> {
    fn drop(&mut self) {
        self.is_over.store(true, Relaxed);
        let _no_longer_wanted = self.walk.take().map(JoinHandle::join);
    }
}

impl Observer for Measuring<'_> {
    fn notice(&mut self, notice: Notice) {
        self.observer.notice(notice);
    }

    fn entry(&mut self, entry: &Entry) {
        self.observer.entry(entry);
    }

    fn progress(&mut self, bytes: u64) {
        self.report_total(self.totals.try_recv().ok().flatten());
        self.observer.progress(bytes);
    }
}
