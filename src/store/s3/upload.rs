//! Writing an object in parts. It appears whole when the upload is completed, or not at all.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use rusty_s3::Method;

use super::bucket::{Action, S3Object};
use super::part::{MOST_MEMORY, MOST_PARTS, Part, PartWriter};
use super::xml;
use crate::base::cancel;
use crate::base::memory::{Memory, Reservation};
use crate::base::waiting::{Pending, WaitingPool};
use crate::os::{CriticalSection, Undo};
use crate::store::contract::NewObject;
use crate::store::http::client::{Headers, header};
use crate::store::retry::Fault;

/// The metadata header with a random value, by which an upload recognises the object that it made.
const MARK: &str = "x-amz-meta-hfa-upload";
/// How long a process that is failing or ending waits for the server to take an abort.
const PATIENCE: Duration = Duration::from_secs(5);

/// How long a cancelled operation waits for the server to take an abort. The request goes on.
const PATIENCE_IF_CANCELLED: Duration = Duration::from_millis(500);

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
    /// Once a part is lost, the upload must never be completed.
    failure: Option<Fault>,
}

/// An upload as the server knows it.
struct Session {
    object: S3Object,
    id: String,
    mark: String,
    may_replace: bool,
    /// Whether the upload has been completed or aborted.
    is_over: AtomicBool,
}

fn already_exists() -> Fault {
    Fault { kind: ErrorKind::AlreadyExists, ..Fault::permanent("already exists") }
}

/// Fetches the [`MARK`] of an object. It is empty if the object has none, and `None` if there is no
/// such object.
fn mark_of(object: &S3Object) -> Result<Option<String>, Fault> {
    match object.bucket.retry(|| object.bucket.send(object.action(Method::Head), None)) {
        Ok(reply) => Ok(Some(header(&reply, MARK).unwrap_or_default().into())),
        Err(Fault { status: Some(404), .. }) => Ok(None),
        Err(fault) => Err(fault),
    }
}

impl Upload {
    pub(super) fn start(
        object: S3Object,
        may_replace: bool,
        memory: &Memory,
    ) -> Result<Self, Fault> {
        let existing = if may_replace { Ok(None) } else { mark_of(&object) };
        match existing {
            Ok(Some(_)) => return Err(already_exists()),
            // Keys for backups often may only write. Completing checks again, and any other
            // refusal comes up in the next request, whose reply gives the reason.
            Ok(None) | Err(Fault { status: Some(400 | 403), .. }) => {}
            Err(fault) => return Err(fault),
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
            failure: None,
        })
    }

    /// Sends what is left, waits until the server has every part, and makes the object appear.
    fn finish(&mut self) -> Result<(), Fault> {
        match self.filling.take() {
            Some(part) => self.send(part)?,
            None if self.part_count() == 0 => self.send(self.new_part()?)?,
            None => {}
        }
        self.wait_until_fewer_than(1)?;
        let (session, etags) = (Arc::clone(&self.session), std::mem::take(&mut self.etags));
        self.pool.run(move || session.complete(&etags))?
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

impl Session {
    fn start(object: S3Object, may_replace: bool) -> Result<Self, Fault> {
        let mark = format!("{:032x}", fastrand::u128(..));
        let headers = &[(MARK, &*mark)];
        let action = Action { query: &[("uploads", "")], headers, ..object.action(Method::Post) };
        let id = xml::first(&object.bucket.retry(|| object.bucket.ask(action, &[]))?, "UploadId")
            .ok_or_else(|| Fault::permanent("the server did not start an upload"))?;
        Ok(Self { object, id, mark, may_replace, is_over: false.into() })
    }

    fn put(&self, number: usize, part: &Part) -> Result<String, Fault> {
        let (number, checksum) = (number.to_string(), part.checksum()?);
        let action = Action {
            query: &[("partNumber", &number), ("uploadId", &self.id)],
            headers: &[("content-md5", &checksum)],
            ..self.object.action(Method::Put)
        };
        self.object.bucket.retry(|| {
            self.check_is_open()?;
            let mut body = WhileOpen(self, part.reader());
            let reply = self.object.bucket.send(action, Some((part.len, &mut body)))?;
            let etag = header(&reply, "etag").map(String::from);
            etag.ok_or_else(|| Fault::transient("the server did not confirm a part"))
        })
    }

    /// Makes the object appear.
    fn complete(&self, etags: &[String]) -> Result<(), Fault> {
        let _section = CriticalSection::enter();
        let condition: Headers<'_> = if self.may_replace { &[] } else { &[("if-none-match", "*")] };
        let outcome = match self.send_completion(etags, condition) {
            // Where a store has no conditions, a last look is the best that can be done.
            Err(Fault { status: Some(501), .. }) if !self.may_replace => {
                match mark_of(&self.object)? {
                    Some(_) => Err(already_exists()),
                    None => self.send_completion(etags, &[]),
                }
            }
            Err(Fault { status: Some(412), .. }) => Err(already_exists()),
            outcome => outcome,
        };
        // If only the reply to a success was lost, the next try has failed for no good reason.
        if outcome.is_err() && mark_of(&self.object).ok().flatten().as_ref() != Some(&self.mark) {
            outcome?;
        }
        self.is_over.store(true, SeqCst);
        Ok(())
    }

    fn send_completion(&self, etags: &[String], headers: Headers<'_>) -> Result<(), Fault> {
        let part = |(number, etag): (usize, &String)| {
            let etag = xml::escape(etag);
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>")
        };
        let parts: String = (1..).zip(etags).map(part).collect();
        let body = format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>");
        let headers = &[&[("content-type", "application/xml")], headers].concat();
        let query = &[("uploadId", &*self.id)];
        let action = Action { query, headers, ..self.object.action(Method::Post) };
        let document = self.object.bucket.retry(|| {
            self.check_is_open()?;
            self.object.bucket.ask(action, body.as_bytes())
        })?;
        match xml::first(&document, "ETag") {
            Some(_) => Ok(()),
            None => Err(Fault::permanent("the server did not confirm the upload")),
        }
    }

    fn check_is_open(&self) -> Result<(), Fault> {
        if self.is_over.load(SeqCst) {
            Err(Fault::permanent("the upload was aborted"))
        } else {
            Ok(())
        }
    }

    /// Asks the server to drop the upload. A failure to do so is not reported, since the failure
    /// that led here is, and the parts never become an object.
    fn abort(self: Arc<Self>) {
        if self.is_over.swap(true, SeqCst) {
            return;
        }
        let send = move || {
            let query = &[("uploadId", &*self.id)];
            let action = Action { query, ..self.object.action(Method::Delete) };
            self.object.bucket.retry(|| self.object.bucket.send(action, None)).is_ok()
        };
        let patience = if cancel::check().is_ok() { PATIENCE } else { PATIENCE_IF_CANCELLED };
        WaitingPool::new(1).submit(send).take_within(patience);
    }
}

/// Reads a part's bytes, but fails once the upload is aborted. Otherwise the part could arrive
/// after the abort and be kept.
struct WhileOpen<'a, R>(&'a Session, R);

impl<R: Read> Read for WhileOpen<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.check_is_open()?;
        self.1.read(buffer)
    }
}
