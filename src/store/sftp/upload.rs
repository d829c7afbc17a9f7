//! Writing a file under a temporary name, which it loses only when it is whole.
//!
//! Each chunk is kept until the server has confirmed it. If the connection is lost, the file is
//! opened again on a new one and those chunks are sent again.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::connection::Ticket;
use super::file::not_a_file;
use super::handle::Handle;
use super::leftovers;
use super::packet::{
    Attributes, CHUNK, CREATE_NEW, FSYNC, Operation, POSIX_RENAME, READ, Request, WRITE,
};
use super::server::Server;
use crate::base::cache::lock;
use crate::base::cancel;
use crate::base::memory::{Memory, Reservation};
use crate::base::waiting::WaitingPool;
use crate::os::Undo;
use crate::store::contract::{CreateOptions, NewObject};
use crate::store::retry::Fault;

/// The chunks in flight at first: 4 MiB, which is twice the window of OpenSSH's channels.
const FIRST_CHUNKS: usize = 128;
/// On a fast line they grow to 32 MiB, which at 50 ms allows more than packing delivers.
const MOST_CHUNKS: usize = 1024;
/// A line is fast while chunks are confirmed this soon. On a slow one, more of them would only hold
/// up the requests behind them.
const PROMPT_REPLY: Duration = Duration::from_millis(250);
/// Under a rate limit few will do, and a request behind them does not wait long.
const CHUNKS_IF_LIMITED: usize = 32;
/// How long a process that is failing or ending waits for the unfinished file to be removed.
const PATIENCE: Duration = Duration::from_secs(5);
/// The same after a cancellation. If the file stays, the next upload clears it away.
const LITTLE_PATIENCE: Duration = Duration::from_millis(500);

/// A file that is being written. Dropping it removes the file, and so does an exit.
pub(super) struct Upload {
    file: Arc<UnfinishedFile>,
    _removal: Undo,
    _memory: Reservation,
    /// The folder's path, with its final slash.
    folder: Vec<u8>,
    target: Vec<u8>,
    may_replace: bool,
    handle: Arc<Handle>,
    filling: Vec<u8>,
    in_flight: VecDeque<Chunk>,
    /// How many chunks may be in flight now, and how many at most.
    window: usize,
    largest_window: usize,
    /// The bytes that have been sent, and their CRC.
    size: u64,
    crc: crc32fast::Hasher,
    was_resumed: bool,
}

/// A write that the server has not confirmed.
struct Chunk {
    offset: u64,
    bytes: Vec<u8>,
    ticket: Ticket,
    sent_at: Instant,
}

/// The file under its temporary name.
struct UnfinishedFile {
    server: Arc<Server>,
    path: Vec<u8>,
    /// Its latest handle, until it has been given its name or has been removed.
    handle: Mutex<Option<Arc<Handle>>>,
}

impl UnfinishedFile {
    /// Removes the file. A failure to do so is not reported, since the failure that led here is.
    fn discard(self: Arc<Self>) {
        let Some(handle) = lock(&self.handle).take() else { return };
        let patience = if cancel::check().is_ok() { PATIENCE } else { LITTLE_PATIENCE };
        let remove = move || {
            // Some servers make a file only when it is closed.
            let _is_removed_anyway = handle.close();
            self.server.connection()?.remove(&self.path)
        };
        WaitingPool::new(1).submit(remove).take_within(patience);
    }
}

fn send(handle: &Handle, offset: u64, bytes: &[u8]) -> Ticket {
    handle.connection.send(handle.request(Operation::Write).u64(offset).string(bytes))
}

fn lost_bytes() -> Fault {
    Fault::permanent("the server no longer has all the bytes that it was sent")
}

impl Upload {
    /// Tries once to start a file at `target`.
    pub(super) fn start(
        server: Arc<Server>,
        target: &[u8],
        options: CreateOptions,
        memory: &Memory,
    ) -> Result<Self, Fault> {
        let connection = server.connection()?;
        let folder = match target.iter().rposition(|&byte| byte == b'/') {
            Some(slash) => target[..=slash].to_vec(),
            None => b"./".to_vec(),
        };
        let (aside, to_clear) = (WaitingPool::new(1), (Arc::clone(&connection), folder.clone()));
        let clearing = aside.submit(move || leftovers::clear(&to_clear.0, &to_clear.1));
        let old = connection.stat(target)?;
        match old {
            _ if target.ends_with(b"/") => return Err(not_a_file()),
            Some(old) if !old.is_file() => return Err(not_a_file()),
            Some(_) if !options.may_replace => return Err(Fault::already_exists()),
            _ => {}
        }
        let path = [&folder, leftovers::new_name().as_bytes()].concat();
        // The owner must be able to write, or the file could not be opened again.
        let old_mode = old.and_then(|old| old.mode).map(|mode| mode & 0o777 | 0o200);
        let mode = if options.is_private { Some(0o600) } else { old_mode };
        let ((file, handle), _removal) = Undo::after(|| {
            let handle = Arc::new(Handle::of_file(connection, &path, WRITE | CREATE_NEW, mode)?);
            let latest = Mutex::new(Some(Arc::clone(&handle)));
            let file = Arc::new(UnfinishedFile { server, path, handle: latest });
            Ok::<_, Fault>(((Arc::clone(&file), handle), move || file.discard()))
        })?;
        file.server.retrier.note_upload();
        // An account that may not list or remove can still take a backup.
        if let Err(fault) = clearing.wait()? {
            log::debug!("unfinished files were not cleared away: {fault}");
        }
        let largest_window = if file.server.rate.is_set() {
            CHUNKS_IF_LIMITED
        } else {
            let affordable = memory.limit() / 64 / CHUNK as u64;
            affordable.clamp(FIRST_CHUNKS as u64, MOST_CHUNKS as u64) as usize
        };
        Ok(Self {
            file,
            _removal,
            // Each chunk is held here, and once more in the connection's queue.
            _memory: memory.reserve((2 * largest_window * CHUNK) as u64),
            folder,
            target: target.into(),
            may_replace: options.may_replace,
            handle,
            filling: Vec::with_capacity(CHUNK),
            in_flight: VecDeque::new(),
            window: largest_window.min(FIRST_CHUNKS),
            largest_window,
            size: 0,
            crc: crc32fast::Hasher::new(),
            was_resumed: false,
        })
    }

    /// Runs `step` on the open file until it succeeds or fails for good.
    fn persist(&mut self, step: impl Fn(&mut Self) -> Result<(), Fault>) -> Result<(), Fault> {
        Arc::clone(&self.file.server.retrier).retry(|| {
            if self.handle.connection.has_failed() {
                self.resume()?;
            }
            step(self)
        })
    }

    /// Opens the file on a new connection, and sends again what was in flight.
    fn resume(&mut self) -> Result<(), Fault> {
        let confirmed = self.in_flight.front().map_or(self.size, |chunk| chunk.offset);
        let connection = self.file.server.connection()?;
        let size = connection.stat(&self.file.path)?.and_then(|attributes| attributes.size);
        if size.is_none_or(|size| size < confirmed) {
            return Err(lost_bytes().and(", after the connection was lost"));
        }
        self.handle = Arc::new(Handle::of_file(connection, &self.file.path, WRITE, None)?);
        if let Some(latest) = &mut *lock(&self.file.handle) {
            *latest = Arc::clone(&self.handle);
        }
        log::debug!("resuming an upload at byte {confirmed}");
        for chunk in &mut self.in_flight {
            chunk.ticket = send(&self.handle, chunk.offset, &chunk.bytes);
        }
        self.was_resumed = true;
        Ok(())
    }

    fn send_chunk(&mut self) {
        let bytes = std::mem::replace(&mut self.filling, Vec::with_capacity(CHUNK));
        let (offset, ticket) = (self.size, send(&self.handle, self.size, &bytes));
        self.size += bytes.len() as u64;
        self.crc.update(&bytes);
        self.in_flight.push_back(Chunk { offset, bytes, ticket, sent_at: Instant::now() });
    }

    /// Lets go of the chunks that are confirmed, and waits until at most `count` are left.
    fn wait_until_at_most(&mut self, count: usize) -> Result<(), Fault> {
        let is_answered = |chunk: &Chunk| chunk.ticket.is_answered();
        while self.in_flight.len() > count || self.in_flight.front().is_some_and(is_answered) {
            self.persist(|upload| {
                // The protocol has no status for these, and OpenSSH only says "Failure".
                upload.in_flight[0].ticket.status().map_err(|fault| match fault.kind {
                    ErrorKind::Other if !upload.handle.connection.has_failed() => {
                        fault.and("; its disk or the quota may be full")
                    }
                    _ => fault,
                })
            })?;
            let confirmed = self.in_flight.pop_front();
            if confirmed.is_some_and(|chunk| chunk.sent_at.elapsed() < PROMPT_REPLY) {
                self.window = self.largest_window.min(self.window + 1);
            }
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<(), Fault> {
        if !self.filling.is_empty() {
            self.send_chunk();
        }
        let (aside, server, folder) =
            (WaitingPool::new(1), Arc::clone(&self.file.server), self.folder.clone());
        let opening = aside.submit(move || open_to_sync(&server, &folder));
        self.wait_until_at_most(0)?;
        self.persist(|upload| upload.handle.sync_and_close())?;
        let retrier = &self.file.server.retrier;
        if self.was_resumed {
            self.compare_with_what_was_sent()?;
        }
        let mut may_have_its_name = false;
        retrier.retry(|| self.rename(&mut may_have_its_name))?;
        *lock(&self.file.handle) = None;
        let mut opened = Some(opening.wait()?);
        retrier.retry(|| {
            let open_again = || open_to_sync(&self.file.server, &self.folder);
            let Some(folder) = opened.take().unwrap_or_else(open_again)? else { return Ok(()) };
            unless_refused(folder.sync()).map(drop)
        })
    }

    /// Compares the file with what was sent. The connection may have been lost because the server
    /// crashed, and with it bytes that it had confirmed.
    fn compare_with_what_was_sent(&self) -> Result<(), Fault> {
        let (server, mut buffer) = (&self.file.server, vec![0; FIRST_CHUNKS * CHUNK]);
        let (mut crc, mut position, mut reader) = (crc32fast::Hasher::new(), 0, None::<Handle>);
        while position < self.size {
            let len = (self.size - position).min(buffer.len() as u64) as usize;
            let count = server.retrier.retry(|| {
                let handle = match reader.take().filter(|old| !old.connection.has_failed()) {
                    Some(handle) => handle,
                    None => Handle::of_file(server.connection()?, &self.file.path, READ, None)?,
                };
                reader.insert(handle).read(&mut buffer[..len], position)
            })?;
            if count == 0 {
                break;
            }
            crc.update(&buffer[..count]);
            position += count as u64;
        }
        let is_whole = position == self.size && crc.finalize() == self.crc.clone().finalize();
        if is_whole { Ok(()) } else { Err(lost_bytes()) }
    }

    /// Tries once to give the file its name. It `may_have_its_name` if an earlier reply was lost.
    fn rename(&self, may_have_its_name: &mut bool) -> Result<(), Fault> {
        let connection = self.file.server.connection()?;
        let [unfinished, target] =
            [&self.file.path, &self.target].map(|path| connection.send_stat(path));
        let has_our_size = |file: Attributes| file.size == Some(self.size);
        match unfinished.attributes()? {
            Some(file) if has_our_size(file) => {}
            None if *may_have_its_name && target.attributes()?.is_some_and(has_our_size) => {
                return Ok(());
            }
            _ => return Err(lost_bytes()),
        }
        // A plain rename must not replace a file, but on some servers it does.
        if !self.may_replace && target.attributes()?.is_some() {
            return Err(Fault::already_exists());
        }
        let can_replace = self.may_replace && connection.supports(POSIX_RENAME);
        let request = if can_replace {
            Request::new(Operation::Extended).string(POSIX_RENAME)
        } else {
            Request::new(Operation::Rename)
        };
        *may_have_its_name = true;
        match connection.run(request.string(&self.file.path).string(&self.target)) {
            Err(fault) if can_replace || fault.is_transient() => Err(fault),
            Err(fault) => Err(match connection.stat(&self.target)? {
                None => fault,
                Some(_) if self.may_replace => fault.and("; it cannot replace a file in one step"),
                Some(_) => Fault::already_exists(),
            }),
            Ok(()) => Ok(()),
        }
    }
}

/// Opens a folder so that a new name in it can be put on the disk, if the server can do that.
fn open_to_sync(server: &Server, folder: &[u8]) -> Result<Option<Handle>, Fault> {
    let connection = server.connection()?;
    if !connection.supports(FSYNC) {
        return Ok(None);
    }
    unless_refused(Handle::of_file(connection, folder, READ, None))
}

/// Only some servers take a folder for a file, so a refusal means that there is no way to sync one.
fn unless_refused<T>(outcome: Result<T, Fault>) -> Result<Option<T>, Fault> {
    match outcome {
        Err(fault) if fault.is_transient() => Err(fault),
        outcome => Ok(outcome.ok()),
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.filling.len() == CHUNK {
            self.wait_until_at_most(self.window - 1)?;
            self.send_chunk();
        }
        let count = bytes.len().min(CHUNK - self.filling.len());
        self.filling.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewObject for Upload {
    fn commit(mut self: Box<Self>) -> io::Result<()> {
        Ok(self.finish()?)
    }
}
