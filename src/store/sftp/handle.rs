//! Open files and folders, and reading them.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use super::connection::{Connection, Ticket};
use super::packet::{Answer, Attributes, CHUNK, FSYNC, Operation, Request, malformed};
use crate::store::retry::Fault;

/// A listing is held in memory, and no folder of archives is this large.
const MOST_NAMES: usize = 1_000_000;
/// This many pages of a listing are asked for at once. OpenSSH puts 100 names on one.
const PAGES_AHEAD: usize = 16;
/// One read has at most this many requests in flight.
const MOST_CHUNKS: usize = 256;

/// A file or a folder that is open on one connection. Dropping it closes it.
pub(super) struct Handle {
    pub(super) connection: Arc<Connection>,
    name: Vec<u8>,
    is_closed: AtomicBool,
    /// The bytes to ask for in one request. It shrinks if the server gives fewer.
    chunk: AtomicUsize,
}

impl Handle {
    pub(super) fn of_file(
        connection: Arc<Connection>,
        path: &[u8],
        flags: u32,
        mode: Option<u32>,
    ) -> Result<Self, Fault> {
        Self::open(connection, Request::new(Operation::Open).string(path).u32(flags).mode(mode))
    }

    pub(super) fn of_folder(connection: Arc<Connection>, path: &[u8]) -> Result<Self, Fault> {
        Self::open(connection, Request::new(Operation::OpenFolder).string(path))
    }

    fn open(connection: Arc<Connection>, request: Request) -> Result<Self, Fault> {
        let name = connection.send(request).wait()?.of_type(Answer::Handle)?.string()?.into();
        Ok(Self { connection, name, is_closed: false.into(), chunk: CHUNK.into() })
    }

    /// Starts a request whose first field is this handle.
    pub(super) fn request(&self, operation: Operation) -> Request {
        Request::new(operation).string(&self.name)
    }

    pub(super) fn attributes(&self) -> Result<Attributes, Fault> {
        let reply = self.connection.send(self.request(Operation::StatHandle)).wait()?;
        reply.of_type(Answer::Attributes)?.attributes()
    }

    /// Reads the start of `buffer` from `offset`, with many requests in flight, and returns how much
    /// that is. The buffer must not reach beyond the end of the file.
    pub(super) fn read(&self, buffer: &mut [u8], offset: u64) -> Result<usize, Fault> {
        let chunk = self.chunk.load(SeqCst);
        let requests = buffer
            .chunks(chunk)
            .zip((offset..).step_by(chunk))
            .map(|(part, offset)| self.request(Operation::Read).u64(offset).u32(part.len() as u32));
        let tickets = self.connection.send_reads(requests.take(MOST_CHUNKS));
        let mut count = 0;
        for (ticket, part) in tickets.iter().zip(buffer.chunks_mut(chunk)) {
            let mut reply = match ticket.wait().and_then(|reply| reply.unless_at_end(Answer::Data))
            {
                Ok(Some(reply)) => reply,
                Ok(None) => break,
                // The next read goes on from here, or fails itself.
                Err(_) if count > 0 => break,
                Err(fault) => return Err(fault),
            };
            let bytes = reply.string()?;
            part.get_mut(..bytes.len()).ok_or_else(malformed)?.copy_from_slice(bytes);
            count += bytes.len();
            if bytes.len() < part.len() {
                self.chunk.fetch_min(bytes.len().max(512), SeqCst);
                break;
            }
        }
        Ok(count)
    }

    /// All that a folder has. Only the server's word that there is no more ends the listing.
    pub(super) fn entries(&self) -> Result<Vec<(Vec<u8>, Attributes)>, Fault> {
        // A server must answer the requests for one handle as if they had come one by one.
        let ask = || self.connection.send(self.request(Operation::ReadFolder));
        let (mut entries, mut pages) = (Vec::new(), VecDeque::new());
        while entries.len() <= MOST_NAMES {
            pages.resize_with(PAGES_AHEAD, ask);
            let reply = pages.pop_front().expect("pages were asked for").wait()?;
            // The folder has been found, whatever goes wrong now.
            let reply = reply.unless_at_end(Answer::Names);
            let reply = reply.map_err(|fault| Fault { kind: ErrorKind::Other, ..fault })?;
            let Some(mut reply) = reply else { return Ok(entries) };
            // A page without names would lead nowhere, and fails here as a page that is cut short.
            for _ in 0..reply.u32()?.max(1) {
                let name = reply.string()?.to_vec();
                let _line_for_people = reply.string()?;
                entries.push((name, reply.attributes()?));
            }
        }
        Err(Fault::permanent(format!("it has more than {MOST_NAMES} entries")))
    }

    /// Has the server put the file on its disk, if it can be asked to.
    pub(super) fn sync(&self) -> Result<(), Fault> {
        self.send_sync().map_or(Ok(()), wait_for_sync)
    }

    fn send_sync(&self) -> Option<Ticket> {
        let request = Request::new(Operation::Extended).string(FSYNC).string(&self.name);
        self.connection.supports(FSYNC).then(|| self.connection.send(request))
    }

    /// Does both [`Self::sync`] and [`Self::close`] in one round trip.
    pub(super) fn sync_and_close(&self) -> Result<(), Fault> {
        let (syncing, closed) = (self.send_sync(), self.close());
        syncing.map_or(Ok(()), wait_for_sync).and(closed)
    }

    /// Closes it, unless that has been done. Some servers store a file only now.
    pub(super) fn close(&self) -> Result<(), Fault> {
        if self.is_closed.swap(true, SeqCst) {
            return Ok(());
        }
        self.connection.run(self.request(Operation::Close))
    }
}

fn wait_for_sync(ticket: Ticket) -> Result<(), Fault> {
    match ticket.status() {
        Err(fault) if fault.kind == ErrorKind::Unsupported => Ok(()),
        outcome => outcome,
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if !*self.is_closed.get_mut() {
            // Whoever needs to know the outcome has called `close`.
            self.connection.send(self.request(Operation::Close));
        }
    }
}
