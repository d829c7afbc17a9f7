//! SFTP, spoken to the user's own `ssh` or to a command in its place.
//!
//! A `server` keeps one `connection`, which a `process` carries. A `file` is read and an `upload`
//! is written through a `handle`, and both go on over a new connection if theirs is lost.

mod address;
mod connection;
mod file;
mod handle;
mod leftovers;
mod packet;
mod process;
mod server;
mod upload;

use std::io;
use std::path::Path;
use std::sync::Arc;

use self::address::Address;
use self::file::{OpenFiles, RemoteFile};
use self::handle::Handle;
use self::packet::{Operation, Request};
use self::server::{COMMAND_VARIABLE, Server};
use self::upload::Upload;
use super::contract::{CreateOptions, NewObject, Object, ObjectInfo, Store};
use super::leftovers::Author;
use super::rate::RateLimit;
use super::retry::{Fault, Retrier};
use super::settings::variable;
use crate::base::cache::Cache;
use crate::base::memory::Memory;
use crate::os::{self, bytes_of};

/// The accounts that a run has used.
pub(super) struct Accounts {
    command: Option<String>,
    rate: Arc<RateLimit>,
    retrier: Arc<Retrier>,
    by_address: Cache<Address, (Arc<Server>, Arc<OpenFiles>)>,
}

impl Accounts {
    pub(super) fn new(
        command: Option<String>,
        rate: Arc<RateLimit>,
        retrier: Arc<Retrier>,
    ) -> Self {
        Self { command, rate, retrier, by_address: Cache::new(u64::MAX) }
    }

    /// The store and the path of an `sftp://` URL.
    pub(super) fn resolve<'u>(
        &self,
        url: &'u str,
        memory: Memory,
    ) -> Result<(SftpStore, &'u str), Fault> {
        let (address, path) = Address::parse(url)?;
        let (server, open_files) = self.by_address.get(&address, || {
            let command = self.command.clone().or_else(|| variable(COMMAND_VARIABLE));
            let (rate, retrier) = (Arc::clone(&self.rate), Arc::clone(&self.retrier));
            let server = Server::new(address.clone(), command, rate, retrier);
            Ok::<_, Fault>(((Arc::new(server), Arc::new(OpenFiles::new())), 0))
        })?;
        Ok((SftpStore { server, open_files, memory }, path))
    }
}

/// The files of one account.
pub(super) struct SftpStore {
    server: Arc<Server>,
    open_files: Arc<OpenFiles>,
    /// The account that an upload takes its chunks from.
    memory: Memory,
}

impl Store for SftpStore {
    fn open(&self, path: &Path) -> io::Result<Object> {
        let (server, open_files) = (Arc::clone(&self.server), Arc::clone(&self.open_files));
        Ok(Object::Seekable(Arc::new(RemoteFile::open(server, open_files, bytes_of(path))?)))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<ObjectInfo>> {
        let (connection, folder, mut files) =
            (self.server.connection()?, bytes_of(folder), Vec::new());
        for (name, mut attributes) in Handle::of_folder(connection.clone(), folder)?.entries()? {
            if matches!(&name[..], b"." | b"..") || Author::of(&name).is_some() {
                continue;
            }
            if attributes.is_symlink() || attributes.size.is_none() {
                attributes = match connection.stat(&[folder, b"/", &name].concat()) {
                    Ok(Some(attributes)) => attributes,
                    Ok(None) => continue,
                    Err(fault) if fault.is_transient() => return Err(fault.into()),
                    // It may be a file, and whoever opens it learns what is wrong.
                    Err(_) => Default::default(),
                };
            }
            if attributes.is_file() {
                files.push(ObjectInfo::new(os::path_of(&name), attributes.size.unwrap_or(0)));
            }
        }
        Ok(files)
    }

    fn create(&self, path: &Path, options: CreateOptions) -> io::Result<Box<dyn NewObject>> {
        let server = Arc::clone(&self.server);
        Ok(Box::new(Upload::start(server, bytes_of(path), options, &self.memory)?))
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        let (connection, folder) = (self.server.connection()?, bytes_of(folder));
        let making = connection.send(Request::new(Operation::MakeFolder).string(folder).mode(None));
        let there = connection.send_stat(folder);
        match making.status() {
            // The protocol has no status for a folder that exists.
            Err(_) if there.attributes()?.is_some_and(|there| !there.is_file()) => Ok(()),
            outcome => Ok(outcome?),
        }
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        Ok(self.server.connection()?.remove(bytes_of(path))?)
    }

    fn is_remote(&self) -> bool {
        true
    }
}
