//! Writing a file under a temporary name, which it loses only when it is whole.
//!
//! Each chunk is kept until the server has confirmed it. If the connection is lost, the file is
//! opened again on a new one and those chunks are sent again.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::connection::Ticket;
use super::file::not_a_file;
use super::handle::Handle;
use super::leftovers;
use super::packet::{
    Answer, CHUNK, CREATE_NEW, FSYNC, Operation, POSIX_RENAME, READ, Request, WRITE,
};
use super::server::Server;
use crate::base::cache::lock;
use crate::base::cancel;
use crate::base::memory::{Memory, Reservation};
use crate::base::waiting::WaitingPool;
use crate::os::Undo;
use crate::store::contract::{CreateOptions, NewObject};
use crate::store::retry::Fault;

/// The chunks in flight: 4 MiB, which is twice the window of OpenSSH's channels.
const MOST_CHUNKS: usize = 128;
/// Under a rate limit few will do, and a request behind them does not wait long.
const MOST_CHUNKS_IF_LIMITED: usize = 32;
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
        let old = connection.stat(target)?;
        match old {
            _ if target.ends_with(b"/") => return Err(not_a_file()),
            Some(old) if !old.is_file() => return Err(not_a_file()),
            Some(_) if !options.may_replace => return Err(Fault::already_exists()),
            _ => {}
        }
        let folder = match target.iter().rposition(|&byte| byte == b'/') {
            Some(slash) => target[..=slash].to_vec(),
            None => b"./".to_vec(),
        };
        // An account that may not list or remove can still take a backup.
        if let Err(fault) = leftovers::clear(&connection, &folder) {
            log::debug!("unfinished files were not cleared away: {fault}");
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
        Ok(Self {
            file,
            _removal,
            // Each chunk is held here, and once more in the connection's queue.
            _memory: memory.reserve((2 * MOST_CHUNKS * CHUNK) as u64),
            folder,
            target: target.into(),
            may_replace: options.may_replace,
            handle,
            filling: Vec::with_capacity(CHUNK),
            in_flight: VecDeque::new(),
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
        self.in_flight.push_back(Chunk { offset, bytes, ticket });
    }

    fn wait_until_at_most(&mut self, count: usize) -> Result<(), Fault> {
        while self.in_flight.len() > count {
            self.persist(|upload| {
                let status = upload.in_flight[0].ticket.wait()?.of_type(Answer::Status);
                // The protocol has no status for these, and OpenSSH only says "Failure".
                status.map(drop).map_err(|fault| match fault.kind {
                    ErrorKind::Other => fault.and("; its disk or the quota may be full"),
                    _ => fault,
                })
            })?;
            self.in_flight.pop_front();
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<(), Fault> {
        if !self.filling.is_empty() {
            self.send_chunk();
        }
        self.wait_until_at_most(0)?;
        self.persist(|upload| upload.handle.sync().and_then(|()| upload.handle.close()))?;
        let retrier = &self.file.server.retrier;
        if self.was_resumed {
            self.compare_with_what_was_sent()?;
        }
        let mut may_have_its_name = false;
        retrier.retry(|| self.rename(&mut may_have_its_name))?;
        *lock(&self.file.handle) = None;
        retrier.retry(|| self.sync_folder())
    }

    /// Compares the file with what was sent. The connection may have been lost because the server
    /// crashed, and with it bytes that it had confirmed.
    fn compare_with_what_was_sent(&self) -> Result<(), Fault> {
        let (server, mut buffer) = (&self.file.server, vec![0; MOST_CHUNKS * CHUNK]);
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
        let has_our_size = |path| {
            let attributes = connection.stat(path)?;
            Ok::<_, Fault>(attributes.map(|attributes| attributes.size == Some(self.size)))
        };
        match has_our_size(&self.file.path)? {
            Some(true) => {}
            None if *may_have_its_name && has_our_size(&self.target)? == Some(true) => {
                return Ok(());
            }
            _ => return Err(lost_bytes()),
        }
        // A plain rename must not replace a file, but on some servers it does.
        if !self.may_replace && connection.stat(&self.target)?.is_some() {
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

    /// Has the new name put on the disk. Only some servers open a folder as a file, so a refusal
    /// means that there is no way to.
    fn sync_folder(&self) -> Result<(), Fault> {
        let connection = self.file.server.connection()?;
        if !connection.supports(FSYNC) {
            return Ok(());
        }
        match Handle::of_file(connection, &self.folder, READ, None).and_then(|open| open.sync()) {
            Err(fault) if fault.is_transient() => Err(fault),
            _ => Ok(()),
        }
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.filling.len() == CHUNK {
            let is_limited = self.file.server.rate.is_set();
            let most = if is_limited { MOST_CHUNKS_IF_LIMITED } else { MOST_CHUNKS };
            self.wait_until_at_most(most - 1)?;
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
