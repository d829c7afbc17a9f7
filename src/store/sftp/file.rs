//! Reading a file by offset, across connections.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::handle::Handle;
use super::packet::{Attributes, READ};
use super::server::Server;
use crate::base::cache::Cache;
use crate::base::read_at::ReadAt;
use crate::store::http::version::changed;
use crate::store::retry::Fault;

/// Servers limit the open files of a session, and a night can have hundreds of bases.
const MOST_HANDLES: u64 = 64;

/// The handles of the files that were read last.
pub(super) struct OpenFiles {
    handles: Cache<u64, Arc<Handle>>,
    next_number: AtomicU64,
}

impl OpenFiles {
    pub(super) fn new() -> Self {
        Self { handles: Cache::new(MOST_HANDLES), next_number: 0.into() }
    }
}

/// One version of a file. It is opened again if it has lost its handle or its connection.
pub(super) struct RemoteFile {
    server: Arc<Server>,
    open_files: Arc<OpenFiles>,
    number: u64,
    path: Vec<u8>,
    size: u64,
    modified: Option<u32>,
}

fn open(server: &Server, path: &[u8]) -> Result<(Arc<Handle>, Attributes), Fault> {
    let handle = Handle::of_file(server.connection()?, path, READ, None)?;
    let attributes = handle.attributes()?;
    Ok((Arc::new(handle), attributes))
}

impl RemoteFile {
    pub(super) fn open(
        server: Arc<Server>,
        open_files: Arc<OpenFiles>,
        path: &[u8],
    ) -> Result<Self, Fault> {
        let (handle, attributes) = open(&server, path)?;
        if !attributes.is_file() {
            return Err(not_a_file());
        }
        let size = attributes.size.ok_or_else(|| Fault::permanent("the server gives no size"))?;
        let number = open_files.next_number.fetch_add(1, Relaxed);
        open_files.handles.get(&number, || Ok::<_, Fault>((handle, 1)))?;
        let modified = attributes.modified;
        Ok(Self { server, open_files, number, path: path.into(), size, modified })
    }

    fn handle(&self) -> Result<Arc<Handle>, Fault> {
        let reopen = || match open(&self.server, &self.path) {
            Ok((handle, now)) if (now.size, now.modified) == (Some(self.size), self.modified) => {
                Ok((handle, 1))
            }
            Err(fault) if fault.kind != ErrorKind::NotFound => Err(fault),
            _ => Err(changed()),
        };
        let handles = &self.open_files.handles;
        let handle = handles.get(&self.number, reopen)?;
        if !handle.connection.has_failed() {
            return Ok(handle);
        }
        handles.remove(&self.number);
        handles.get(&self.number, reopen)
    }
}

pub(super) fn not_a_file() -> Fault {
    Fault { kind: ErrorKind::IsADirectory, ..Fault::permanent("it is not a regular file") }
}

impl ReadAt for RemoteFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let len = self.size.saturating_sub(offset).min(buffer.len() as u64) as usize;
        if len == 0 {
            return Ok(0);
        }
        match self.handle()?.read(&mut buffer[..len], offset) {
            Ok(0) => Err(changed().into()),
            Err(fault) if fault.kind == ErrorKind::NotFound => Err(changed().into()),
            outcome => Ok(outcome?),
        }
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }
}

impl Drop for RemoteFile {
    fn drop(&mut self) {
        self.open_files.handles.remove(&self.number);
    }
}
