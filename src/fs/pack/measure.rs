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
    /// The total, or nothing to say that the head start is over.
    news: Receiver<Option<u64>>,
    is_total_due: bool,
    is_over: Arc<AtomicBool>,
}

/// Watches the second walk.
struct TotalObserver {
    entries: u64,
    news: Sender<Option<u64>>,
    is_over: Arc<AtomicBool>,
}

impl Observer for TotalObserver {
    fn entry(&mut self, _: &Entry) {
        self.entries += 1;
        if self.entries == HEAD_START {
            let _pack_may_be_over = self.news.send(None);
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
        let ((sender, news), is_over) = (mpsc::channel(), Arc::default());
        let mut scout = TotalObserver { entries: 0, news: sender, is_over: Arc::clone(&is_over) };
        let is_total_due = dry_run.is_some();
        let walk = dry_run.and_then(move |dry_run| {
            let measure = move || {
                // Whatever ends this walk ends the pack too, which reports it.
                let total = dry_run(&mut scout).ok().map(|report| report.bytes());
                let _pack_may_be_over = scout.news.send(total);
            };
            // Without a thread, the total comes at the end.
            thread::Builder::new().spawn(measure).ok()
        });
        let mut this = Self { observer, walk, news, is_total_due, is_over };
        this.tell(this.news.recv().ok().flatten());
        this
    }

    /// If the pack has overtaken the second walk, its own count is the total.
    pub(super) fn finish(mut self, report: &Report) {
        self.tell(Some(report.bytes()));
    }

    fn tell(&mut self, total: Option<u64>) {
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
        self.tell(self.news.try_recv().ok().flatten());
        self.observer.progress(bytes);
    }
}
