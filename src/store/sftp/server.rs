//! An account on a server, whose connection is made again whenever it has failed.

use std::io::IsTerminal;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::address::Address;
use super::connection::Connection;
use crate::base::cache::Cache;
use crate::os;
use crate::store::rate::RateLimit;
use crate::store::retry::{Fault, Retrier};
use crate::store::settings::network_timeout;

/// The variable with a shell line to run in place of `ssh`.
pub(super) const COMMAND_VARIABLE: &str = "HFA_SFTP_COMMAND";

/// The way to one account. All the files of a run share its one connection.
pub(super) struct Server {
    address: Address,
    /// The shell line that takes the place of `ssh`.
    command: Option<String>,
    pub(super) rate: Arc<RateLimit>,
    pub(super) retrier: Arc<Retrier>,
    /// The latest connection, under its number.
    connections: Cache<u64, Arc<Connection>>,
    current: AtomicU64,
}

impl Server {
    pub(super) fn new(
        address: Address,
        command: Option<String>,
        rate: Arc<RateLimit>,
        retrier: Arc<Retrier>,
    ) -> Self {
        Self { address, command, rate, retrier, connections: Cache::new(1), current: 0.into() }
    }

    /// The connection. If there is none that works, this tries once to make one.
    pub(super) fn connection(&self) -> Result<Arc<Connection>, Fault> {
        let get =
            |number| self.connections.get(&number, || self.connect().map(|new| (Arc::new(new), 1)));
        let number = self.current.load(SeqCst);
        let connection = get(number)?;
        if !connection.has_failed() {
            return Ok(connection);
        }
        // Threads that find the same connection failed agree on its successor.
        self.current.fetch_max(number + 1, SeqCst);
        get(self.current.load(SeqCst))
    }

    fn connect(&self) -> Result<Connection, Fault> {
        let timeout = network_timeout().map_err(Fault::permanent)?;
        let may_prompt = std::io::stderr().is_terminal();
        let program = match &self.command {
            Some(line) => (COMMAND_VARIABLE, os::system_shell_command(line.as_ref())),
            None => ("ssh", self.address.ssh(may_prompt, timeout)),
        };
        log::debug!("connecting by {}", program.0);
        let connection = Connection::open(program, may_prompt, timeout, Arc::clone(&self.rate))?;
        self.retrier.note_reply();
        Ok(connection)
    }
}
