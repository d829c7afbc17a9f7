//! Writing an object in parts. It appears whole when the upload is completed, or not at all.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::Arc;

use super::bucket::S3Object;
use super::look::{Sight, look};
use super::part::{MOST_MEMORY, MOST_PARTS, PartWriter};
use super::session::Session;
use crate::base::memory::{Memory, Reservation};
use crate::base::waiting::{Pending, WaitingPool};
use crate::os::Undo;
use crate::store::contract::NewObject;
use crate::store::retry::Fault;

/// An object that is being written. Dropping it aborts the upload, and so does an exit.
pub(super) struct Upload {
    session: Arc<Session>,
    _abort: Undo,
    /// The bytes that the parts may take, and their reservation.
    memory: (u64, Reservation),
    pool: WaitingPool,
    filling: Option<PartWriter>,
    /// The parts on their way, in order. Each gives its ETag.
    sending: VecDeque<Pending<Result<String, Fault>>>,
    etags: Vec<String>,
    /// The bytes that have been written.
    size: u64,
    /// Once a part is lost, the upload must never be completed.
    failure: Option<Fault>,
}

impl Upload {
    pub(super) fn start(
        object: S3Object,
        may_replace: bool,
        memory: &Memory,
    ) -> Result<Self, Fault> {
        if !may_replace && matches!(object.bucket.retry(|| look(&object))?, Sight::Present { .. }) {
            return Err(Fault::already_exists());
        }
        let (session, _abort) = Undo::after(|| {
            let session = Arc::new(Session::start(object, may_replace)?);
            Ok::<_, Fault>((Arc::clone(&session), move || session.abort()))
        })?;
        let bytes = MOST_MEMORY.min(memory.free() / 2);
        Ok(Self {
            session,
            _abort,
            memory: (bytes, memory.reserve(bytes)),
            pool: WaitingPool::new(8),
            filling: None,
            sending: VecDeque::new(),
            etags: Vec::new(),
            size: 0,
            failure: None,
        })
    }

    /// Sends what is left, waits until the server has every part, and makes the object appear.
    fn finish(&mut self) -> Result<(), Fault> {
        if let Some(part) = self.filling.take() {
            self.send(part)?;
        }
        self.wait_until_fewer_than(1)?;
        let (session, etags) = (Arc::clone(&self.session), std::mem::take(&mut self.etags));
        let size = self.size;
        self.pool.run(move || session.complete(&etags, size))?
    }

    /// Runs `step` and remembers its failure. After a failure, it only returns that again.
    fn unless_failed<T>(
        &mut self,
        step: impl FnOnce(&mut Self) -> Result<T, Fault>,
    ) -> io::Result<T> {
        if let Some(fault) = &self.failure {
            return Err(fault.clone().into());
        }
        Ok(step(self).inspect_err(|fault| self.failure = Some(fault.clone()))?)
    }

    fn part_count(&self) -> usize {
        self.etags.len() + self.sending.len()
    }

    fn new_part(&self) -> Result<PartWriter, Fault> {
        if self.part_count() == MOST_PARTS {
            let message = format!("it needs more than {MOST_PARTS} parts; raise HFA_S3_PART_MIB");
            return Err(Fault::permanent(message));
        }
        PartWriter::new(
            self.session.object.bucket.part_sizes.after(self.part_count()),
            self.memory.0,
        )
    }

    fn send(&mut self, part: PartWriter) -> Result<(), Fault> {
        self.wait_until_fewer_than(part.at_once(self.memory.0))?;
        let (session, number) = (Arc::clone(&self.session), self.part_count() + 1);
        self.sending.push_back(self.pool.submit(move || session.put(number, &part.finish())));
        Ok(())
    }

    fn wait_until_fewer_than(&mut self, count: usize) -> Result<(), Fault> {
        while (self.sending.len() >= count || self.sending.front().is_some_and(Pending::is_ready))
            && let Some(part) = self.sending.pop_front()
        {
            self.etags.push(part.wait()??);
        }
        Ok(())
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        self.unless_failed(|upload| {
            let mut part = match upload.filling.take() {
                Some(part) => part,
                None => upload.new_part()?,
            };
            let count = part.push(bytes)?;
            upload.size += count as u64;
            if part.is_full() {
                upload.send(part)?;
            } else {
                upload.filling = Some(part);
            }
            Ok(count)
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewObject for Upload {
    fn commit(mut self: Box<Self>) -> io::Result<()> {
        self.unless_failed(Self::finish)
    }
}
