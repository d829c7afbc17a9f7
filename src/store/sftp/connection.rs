//! One SFTP session, with many requests in flight.
//!
//! Any thread queues requests and gets a [`Ticket`] for each. One thread writes the queue to the
//! program, and another hands each reply to its ticket. So nobody else ever blocks on a pipe, and
//! every wait can be cancelled. A connection that has failed stays so, and all its tickets fail.

use std::collections::HashMap;
use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use byteorder::{BigEndian, ReadBytesExt};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::packet::{Answer, Attributes, Operation, Reply, Request, VERSION, malformed};
use super::process::Process;
use crate::base::cache::lock;
use crate::base::cancel;
use crate::error::describe;

use crate::store::rate::RateLimit;
use crate::store::retry::Fault;
use crate::store::settings::SLOW_FACTOR;

/// No server sends a longer packet, and text that is taken for a length always is.
const LONGEST_PACKET: u32 = 4 << 20;
/// How often a waiting thread looks for a cancellation or a timeout.
const INTERVAL: Duration = Duration::from_millis(50);
/// Under a rate limit, this many bytes are passed at a time, so that a pause is never a silence.
const SMALL_STEP: usize = 4 << 10;

/// A session with a server. Dropping it closes the program's input, which ends the program.
pub(super) struct Connection {
    queue: Sender<Vec<u8>>,
    shared: Arc<Shared>,
    extensions: Vec<Vec<u8>>,
}

/// What a connection shares with its threads and tickets.
struct Shared {
    process: Process,
    rate: Arc<RateLimit>,
    timeout: Duration,
    state: Mutex<State>,
}

/// The requests in flight.
struct State {
    /// Where each reply goes, and whether the server may take long over it.
    waiting: HashMap<u32, (Sender<Reply>, bool)>,
    next_id: u32,
    last_activity: Instant,
    failure: Option<Fault>,
}

/// The claim to the reply to one request.
pub(super) struct Ticket {
    reply: Receiver<Reply>,
    shared: Arc<Shared>,
}

impl Connection {
    /// Starts `command` and greets the server. If it `may_prompt`, the user is given time to type.
    pub(super) fn open(
        (name, command): (&'static str, Command),
        may_prompt: bool,
        timeout: Duration,
        rate: Arc<RateLimit>,
    ) -> Result<Self, Fault> {
        let (process, input, output) = Process::start(name, command)?;

        // The greeting and its answer have the version where other packets have an id.
        let (waiting, last_activity) = (HashMap::new(), Instant::now());
        let state = Mutex::new(State { waiting, next_id: VERSION, last_activity, failure: None });
        let shared = Arc::new(Shared { process, rate, timeout, state });
        let (queue, queued) = crossbeam_channel::unbounded::<Vec<u8>>();
        let mut connection = Self { queue, shared: Arc::clone(&shared), extensions: Vec::new() };
        let greeting =
            connection.enqueue(&mut lock(&shared.state), Request::new(Operation::Init), may_prompt);

        let (mut input, output) = (Paced(input, shared.clone()), Paced(output, shared.clone()));
        // If the program takes no more, its output ends too, and the other thread reports that.
        let write = move || queued.iter().try_for_each(|packet| input.write_all(&packet));
        let read = move || shared.receive_all(BufReader::with_capacity(256 << 10, output));
        let no_thread = |cause: io::Error| Fault::permanent(describe(&cause));
        thread::Builder::new().spawn(write).map_err(no_thread)?;
        thread::Builder::new().spawn(read).map_err(no_thread)?;

        let reply = greeting.wait().inspect_err(|_| connection.shared.process.kill())?;
        let mut reply = reply.of_type(Answer::Version)?;
        while !reply.is_exhausted() {
            connection.extensions.push(reply.string()?.into());
            let _version = reply.string()?;
        }
        Ok(connection)
    }

    pub(super) fn supports(&self, extension: &str) -> bool {
        self.extensions.iter().any(|name| name == extension.as_bytes())
    }

    pub(super) fn has_failed(&self) -> bool {
        lock(&self.shared.state).failure.is_some()
    }

    pub(super) fn send(&self, request: Request) -> Ticket {
        // A server may sync a disk for these, or pass the bytes on to another.
        use Operation::{Close, Extended, Rename, Write};
        let is_slow = matches!(request.operation, Write | Close | Rename | Extended);
        self.enqueue(&mut lock(&self.shared.state), request, is_slow)
    }

    /// Sends reads with no other request between them, which spares the server from seeking.
    pub(super) fn send_reads(&self, requests: impl Iterator<Item = Request>) -> Vec<Ticket> {
        let mut state = lock(&self.shared.state);
        requests.map(|request| self.enqueue(&mut state, request, false)).collect()
    }

    /// Sends a request that is answered by a status, and waits for that.
    pub(super) fn run(&self, request: Request) -> Result<(), Fault> {
        self.send(request).status()
    }

    /// The attributes of what `path` leads to, or `None` if nothing is there.
    pub(super) fn stat(&self, path: &[u8]) -> Result<Option<Attributes>, Fault> {
        self.send_stat(path).attributes()
    }

    pub(super) fn send_stat(&self, path: &[u8]) -> Ticket {
        self.send(Request::new(Operation::Stat).string(path))
    }

    /// Removes a file. One that is not there counts as removed.
    pub(super) fn remove(&self, path: &[u8]) -> Result<(), Fault> {
        match self.run(Request::new(Operation::Remove).string(path)) {
            Err(fault) if fault.kind == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    }

    fn enqueue(&self, state: &mut State, request: Request, is_slow: bool) -> Ticket {
        let (sender, reply) = crossbeam_channel::bounded(1);
        if state.failure.is_none() {
            let id = state.next_id;
            (state.next_id, state.last_activity) = (id.wrapping_add(1), Instant::now());
            state.waiting.insert(id, (sender, is_slow));
            let _the_ticket_fails_otherwise = self.queue.send(request.finish(id));
        }
        Ticket { reply, shared: Arc::clone(&self.shared) }
    }
}

impl Shared {
    /// Hands out replies until there are no more, and then fails the connection.
    fn receive_all(&self, mut output: impl Read) {
        let mut was_connected = false;
        let fault = loop {
            let reply = match read_packet(&mut output) {
                Ok(Some(packet)) => Reply::new(packet),
                Ok(None) if !was_connected => Err(malformed()
                    .and("; perhaps the account's shell prints something when it starts")),
                Ok(None) => Err(malformed()),
                // The program's own words say more than the pipe's error.
                Err(_) => Err(self.process.end(was_connected)),
            };
            if let Err(fault) = reply.and_then(|reply| self.deliver(reply)) {
                break fault;
            }
            was_connected = true;
        };
        self.fail(fault);
    }

    fn deliver(&self, reply: Reply) -> Result<(), Fault> {
        let (ticket, _) = lock(&self.state).waiting.remove(&reply.id).ok_or_else(malformed)?;
        let _may_no_longer_be_wanted = ticket.send(reply);
        Ok(())
    }

    fn fail(&self, fault: Fault) {
        let mut state = lock(&self.state);
        state.failure.get_or_insert(fault);
        state.waiting.clear();
        drop(state);
        self.process.kill();
    }

    fn has_timed_out(&self) -> bool {
        let state = lock(&self.state);
        let silence = state.last_activity.elapsed();
        let is_busy = || state.waiting.values().any(|&(_, is_slow)| is_slow);
        silence > self.timeout && (silence > self.timeout * SLOW_FACTOR || !is_busy())
    }
}

/// Reads the next packet, without its length. It is `None` if that length is absurd.
fn read_packet(output: &mut impl Read) -> io::Result<Option<Vec<u8>>> {
    let len = output.read_u32::<BigEndian>()?;
    if len > LONGEST_PACKET {
        return Ok(None);
    }
    let mut packet = vec![0; len as usize];
    output.read_exact(&mut packet)?;
    Ok(Some(packet))
}

impl Ticket {
    pub(super) fn is_answered(&self) -> bool {
        !self.reply.is_empty()
    }

    /// Waits for a reply that is a status.
    pub(super) fn status(&self) -> Result<(), Fault> {
        self.wait()?.of_type(Answer::Status).map(drop)
    }

    /// Waits for the attributes of a path, which are `None` if nothing is there.
    pub(super) fn attributes(&self) -> Result<Option<Attributes>, Fault> {
        match self.wait()?.of_type(Answer::Attributes) {
            Ok(mut reply) => reply.attributes().map(Some),
            Err(fault) if fault.kind == ErrorKind::NotFound => Ok(None),
            Err(fault) => Err(fault),
        }
    }

    /// Waits for the reply. The fault is transient only if the connection has failed.
    pub(super) fn wait(&self) -> Result<Reply, Fault> {
        loop {
            match self.reply.recv_timeout(INTERVAL) {
                Ok(reply) => return Ok(reply),
                Err(RecvTimeoutError::Timeout) if self.shared.has_timed_out() => {
                    self.shared
                        .fail(Fault { kind: ErrorKind::TimedOut, ..Fault::transient("timed out") });
                }
                Err(RecvTimeoutError::Timeout) => cancel::check()?,
                Err(RecvTimeoutError::Disconnected) => {
                    let failure = lock(&self.shared.state).failure.clone();
                    return Err(failure.unwrap_or_else(|| Fault::permanent("it has failed before")));
                }
            }
        }
    }
}

/// A pipe to or from the program, which keeps to the rate limit and notes that bytes are moving.
struct Paced<Pipe>(Pipe, Arc<Shared>);

impl<Pipe> Paced<Pipe> {
    fn step(&self, len: usize) -> usize {
        if self.1.rate.is_set() { len.min(SMALL_STEP) } else { len }
    }

    fn account_for(&self, count: usize) -> io::Result<usize> {
        self.1.rate.wait_for(count)?;
        lock(&self.1.state).last_activity = Instant::now();
        Ok(count)
    }
}

impl<Pipe: Read> Read for Paced<Pipe> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.step(buffer.len());
        let count = self.0.read(&mut buffer[..len])?;
        self.account_for(count)
    }
}

impl<Pipe: Write> Write for Paced<Pipe> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.0.write(&bytes[..self.step(bytes.len())])?;
        self.account_for(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
