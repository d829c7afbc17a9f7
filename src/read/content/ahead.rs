//! Decoding on all cores, ahead of the caller.

use super::decode::{Buffers, Decoded, SegmentDecoder};
use crate::base::cancel;
use crate::base::memory::Threads;
use crate::base::pool::WorkerPool;
use crate::error::Result;
use crate::read::catalog::{Catalogs, Selected};
use crate::report::Reporter;

/// Yields the selected catalogs in order with their content, which workers decode ahead.
pub(crate) struct Decoding {
    pub(crate) catalogs: Catalogs,
    pool: WorkerPool<SegmentDecoder, Result<Decoded>>,
    keeps_content: bool,
    has_ended: bool,
}

impl Decoding {
    pub(crate) fn new(catalogs: Catalogs, threads: Threads, keeps_content: bool) -> Self {
        let buffers = Buffers::default();
        let pool = WorkerPool::new(threads, move || SegmentDecoder::new(&buffers));
        Self { catalogs, pool, keeps_content, has_ended: false }
    }

    pub(crate) fn next(&mut self, reporter: &mut Reporter<'_>) -> Result<Option<Decoded>> {
        self.next_prepared(|_| {}, reporter)
    }

    /// As [`Self::next`], but `prepare` may change each catalog before it is decoded.
    pub(crate) fn next_prepared(
        &mut self,
        mut prepare: impl FnMut(&mut Selected),
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Decoded>> {
        cancel::check()?;
        let keeps_content = self.keeps_content;
        let mut due = self.pool.next_due();
        while due.is_none() {
            let Some(mut selected) = self.catalogs.next(reporter)? else { break };
            prepare(&mut selected);
            self.pool.submit(move |decoder| {
                let decoded = decoder.decode(selected)?;
                Ok(if keeps_content { decoded } else { decoded.without_content() })
            });
            due = self.pool.next_due();
        }
        let Some(decoded) = due.or_else(|| self.pool.next()).transpose()? else {
            if !std::mem::replace(&mut self.has_ended, true) {
                self.catalogs.finish(reporter);
            }
            return Ok(None);
        };
        decoded.report_segment(reporter);
        reporter.observer.progress(decoded.size());
        Ok(Some(decoded))
    }
}
