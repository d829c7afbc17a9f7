//! Fetching a batch's small files ahead of its worker, while the storage is slow.
//!
//! A helper delivers a file only if it is just as the walk saw it. Every other case is left to the
//! worker, so that what is stored and said never depends on who read it.

use std::collections::VecDeque;
use std::io::Read;
use std::sync::Arc;

use crate::base::waiting::{Pending, WaitingPool};
use crate::entry::Xattrs;
use crate::fs::latency::LatencyGauge;
use crate::fs::walk::roots::Root;
use crate::os::{Cursor, Node, Status};

/// The most files in one request. They mostly share the cost of opening their folder.
const FILES_PER_REQUEST: usize = 6;
/// A worker sends no more requests while this many bytes are outstanding, attributes included.
const MOST_BYTES: u64 = 4 << 20;
const LARGEST_FILE: u64 = 1 << 20;
const LARGEST_XATTRS: usize = 4 << 10;

/// The helpers that the workers of one pack share.
pub(super) struct Readers {
    helpers: WaitingPool,
    pub(super) gauge: LatencyGauge,
}

impl Readers {
    pub(super) fn new(helpers: usize) -> Option<Arc<Self>> {
        (helpers > 0).then(|| {
            Arc::new(Self { helpers: WaitingPool::new(helpers), gauge: LatencyGauge::default() })
        })
    }
}

/// A file that a worker will come to.
pub(super) struct QueuedFile {
    pub(super) root: Arc<Root>,
    pub(super) path: Vec<u8>,
    pub(super) status: Status,
}

/// The content and attributes of a file that had not changed since the walk saw it.
pub(super) struct Fetched {
    pub(super) content: Vec<u8>,
    pub(super) xattrs: Xattrs,
}

/// A request that is with the helpers.
struct Request {
    answer: Pending<Vec<Option<Fetched>>>,
    bytes: u64,
}

/// The files of one batch, in order: those that have arrived, those requested, and the rest.
#[derive(Default)]
pub(super) struct ReadAhead {
    arrived: VecDeque<Option<Fetched>>,
    requests: VecDeque<Request>,
    requested_bytes: u64,
    wanted: VecDeque<QueuedFile>,
}

impl ReadAhead {
    pub(super) fn push(&mut self, file: QueuedFile) {
        self.wanted.push_back(file);
    }

    /// Returns the next file, or `None` if the worker must read it itself.
    pub(super) fn next(&mut self, readers: &Readers) -> Option<Fetched> {
        if self.arrived.is_empty() {
            self.request_more(readers);
            let Some(Request { answer, bytes }) = self.requests.pop_front() else {
                self.wanted.pop_front();
                return None;
            };
            self.requested_bytes -= bytes;
            self.arrived = answer.join().into();
        }
        self.arrived.pop_front().flatten()
    }

    fn request_more(&mut self, readers: &Readers) {
        while readers.gauge.is_slow()
            && self.requests.len() < 2 * readers.helpers.most_threads()
            && self.requested_bytes < MOST_BYTES
            && !self.wanted.is_empty()
        {
            let (mut files, mut bytes) = (Vec::new(), 0);
            while files.len() < FILES_PER_REQUEST
                && bytes < LARGEST_FILE
                && let Some(file) = self.wanted.pop_front()
            {
                bytes += file.status.size.min(LARGEST_FILE) + LARGEST_XATTRS as u64;
                files.push(file);
            }
            let gauge = readers.gauge.clone();
            let answer = readers.helpers.submit(move || {
                let mut cursor = Cursor::new(&files[0].root.base);
                let fetch = |file: &QueuedFile| {
                    if file.status.size > LARGEST_FILE {
                        return None;
                    }
                    gauge.time(file.status.size, || file.fetch(&mut cursor))
                };
                files.iter().map(fetch).collect()
            });
            self.requests.push_back(Request { answer, bytes });
            self.requested_bytes += bytes;
        }
    }
}

impl QueuedFile {
    /// Reads the file. Returns `None` if that fails, if the file has changed, or if its attributes
    /// are too large. No error is lost: the worker then tries again, and reports what it meets.
    fn fetch(&self, cursor: &mut Cursor) -> Option<Fetched> {
        let (dir, name) = self.root.locate(cursor, &self.path).ok()?;
        let mut file = dir.open_file(name, self.root.follows_links).ok()?;
        let mut content = vec![0; self.status.size as usize + 1];
        let len = file.read(&mut content).ok()?;
        content.truncate(len);
        let xattrs = Node::of(&file).xattrs().ok()?;
        let now = Status::of(&file).ok()?;
        let is_as_seen = len as u64 == now.size
            && !now.has_changed_since(&self.status)
            && now.ctime == self.status.ctime;
        (is_as_seen && xattrs.bytes() <= LARGEST_XATTRS).then_some(Fetched { content, xattrs })
    }
}
