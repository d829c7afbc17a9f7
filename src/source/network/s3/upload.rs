//! Writing an object in parts. It appears whole when the upload is completed, or not at all.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError, Weak, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rusty_s3::Method;

use super::bucket::Action;
use super::part::{MOST_PARTS, Part, PartSizes};
use super::{S3Object, xml};
use crate::source::location::is_s3;
use crate::source::network::client::{Headers, header};
use crate::source::network::fault::{Fault, plain, retry};

/// Metadata with a random value, by which an upload knows the object for its own.
const MARK: &str = "x-amz-meta-hfa-upload";
/// How long a process that is failing or ending waits for the server to take an abort.
const PATIENCE: Duration = Duration::from_secs(5);

/// The uploads to abort before an exit.
static SESSIONS: Mutex<Vec<Weak<Session>>> = Mutex::new(Vec::new());

/// An object that is being written. Dropping it aborts the upload.
pub(crate) struct Upload {
    session: Arc<Session>,
    may_replace: bool,
    mark: String,
    sizes: PartSizes,
    filling: Option<Part>,
    /// The parts on their way, in order. Each gives its ETag.
    sending: VecDeque<JoinHandle<Result<String, Fault>>>,
    etags: Vec<String>,
    /// Once a part is lost, the upload must never be completed.
    failure: Option<Fault>,
}

/// An upload as the server knows it.
struct Session {
    object: S3Object,
    id: String,
    /// Completed, or given up.
    is_over: AtomicBool,
    /// An exit must wait for an abort that another thread has begun.
    abort: Once,
}

fn sessions() -> MutexGuard<'static, Vec<Weak<Session>>> {
    SESSIONS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Aborts every upload that is under way.
pub(crate) fn abort_uploads() {
    let open: Vec<_> = sessions().iter().filter_map(Weak::upgrade).collect();
    open.iter().for_each(Session::abort);
}

fn already_exists() -> Fault {
    Fault { kind: ErrorKind::AlreadyExists, ..Fault::lasting("already exists") }
}

/// The mark of the object that is there now, which may be empty, or nothing if there is none.
fn mark_of(object: &S3Object) -> Result<Option<String>, Fault> {
    match retry(|| object.bucket.send(object.action(Method::Head), None)) {
        Ok(reply) => Ok(Some(header(&reply, MARK).unwrap_or_default().into())),
        Err(Fault { status: Some(404), .. }) => Ok(None),
        Err(fault) => Err(fault),
    }
}

impl Upload {
    pub(crate) fn start(url: &str, may_replace: bool) -> io::Result<Self> {
        if !is_s3(url) {
            let message = "a web server is only read from; of URLs, only s3:// can be written to";
            return Err(io::Error::new(ErrorKind::Unsupported, message));
        }
        let (object, sizes) = (S3Object::new(url)?, PartSizes::new()?);
        match if may_replace { Ok(None) } else { mark_of(&object) } {
            Ok(Some(_)) => return Err(already_exists().into()),
            // Keys for backups often may only write. Completing checks again, and any other
            // refusal comes up in the next request, whose reply gives the reason.
            Ok(None) | Err(Fault { status: Some(400 | 403), .. }) => {}
            Err(fault) => return Err(fault.into()),
        }
        let mark = format!("{:032x}", fastrand::u128(..));
        let headers = &[(MARK, &*mark)];
        let action = Action { query: &[("uploads", "")], headers, ..object.action(Method::Post) };
        let id = xml::first(&retry(|| object.bucket.ask(action, &[]))?, "UploadId")
            .ok_or_else(|| Fault::lasting("the server did not start an upload"))?;
        let session = Arc::new(Session { object, id, is_over: false.into(), abort: Once::new() });
        let mut sessions = sessions();
        sessions.retain(|it| it.strong_count() > 0);
        sessions.push(Arc::downgrade(&session));
        let (sending, etags) = Default::default();
        Ok(Self { session, may_replace, mark, sizes, filling: None, sending, etags, failure: None })
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        self.unless_failed(|upload| {
            let mut part = upload.filling.take().map_or_else(|| upload.new_part(), Ok)?;
            let count = part.push(bytes)?;
            match part.len == part.size {
                true => upload.send(part)?,
                false => upload.filling = Some(part),
            }
            Ok(count)
        })
    }

    /// Sends what is left, and waits until the server has every part.
    pub(crate) fn finish(&mut self) -> io::Result<()> {
        self.unless_failed(|upload| {
            match upload.filling.take() {
                Some(part) => upload.send(part)?,
                None if upload.part_count() == 0 => upload.send(upload.new_part()?)?,
                None => {}
            }
            upload.wait_until_fewer_than(1)
        })
    }

    /// Makes the object appear.
    pub(crate) fn complete(mut self) -> io::Result<()> {
        self.finish()?;
        let object = &self.session.object;
        let condition: Headers<'_> = if self.may_replace { &[] } else { &[("if-none-match", "*")] };
        let outcome = match self.session.complete(&self.etags, condition) {
            // Where a store has no conditions, a last look is the best that can be done.
            Err(Fault { status: Some(501), .. }) if !self.may_replace => match mark_of(object)? {
                Some(_) => Err(already_exists()),
                None => self.session.complete(&self.etags, &[]),
            },
            Err(Fault { status: Some(412), .. }) => Err(already_exists()),
            outcome => outcome,
        };
        // If only the reply to a success was lost, the next try has failed for no good reason.
        if outcome.is_err() && mark_of(object).ok().flatten().as_ref() != Some(&self.mark) {
            outcome?;
        }
        self.session.is_over.store(true, SeqCst);
        Ok(())
    }

    fn unless_failed<T>(
        &mut self,
        step: impl FnOnce(&mut Self) -> Result<T, Fault>,
    ) -> io::Result<T> {
        let outcome = self.failure.clone().map_or_else(|| step(self), Err);
        Ok(outcome.inspect_err(|fault| self.failure = Some(fault.clone()))?)
    }

    fn part_count(&self) -> usize {
        self.etags.len() + self.sending.len()
    }

    fn new_part(&self) -> Result<Part, Fault> {
        if self.part_count() == MOST_PARTS {
            let message = format!("it needs more than {MOST_PARTS} parts; raise HFA_S3_PART_MIB");
            return Err(Fault::lasting(message));
        }
        Part::new(self.sizes.after(self.part_count()))
    }

    fn send(&mut self, part: Part) -> Result<(), Fault> {
        self.wait_until_fewer_than(part.at_once())?;
        let (session, number) = (Arc::clone(&self.session), self.part_count() + 1);
        let thread = thread::Builder::new().spawn(move || session.put(number, &part));
        let failure = |cause| Fault::lasting(format!("cannot start a thread: {}", plain(&cause)));
        self.sending.push_back(thread.map_err(failure)?);
        Ok(())
    }

    fn wait_until_fewer_than(&mut self, count: usize) -> Result<(), Fault> {
        while (self.sending.len() >= count
            || self.sending.front().is_some_and(|it| it.is_finished()))
            && let Some(thread) = self.sending.pop_front()
        {
            self.etags.push(thread.join().unwrap_or(Err(Fault::lasting("a request panicked")))?);
        }
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.session.abort();
    }
}

impl Session {
    fn put(&self, number: usize, part: &Part) -> Result<String, Fault> {
        let (number, checksum) = (number.to_string(), part.checksum()?);
        let action = Action {
            query: &[("partNumber", &number), ("uploadId", &self.id)],
            headers: &[("content-md5", &checksum)],
            ..self.object.action(Method::Put)
        };
        retry(|| {
            self.check_is_open()?;
            let mut body = WhileOpen(self, part.reader()?);
            let reply = self.object.bucket.send(action, Some((part.len, &mut body)))?;
            let etag = header(&reply, "etag").map(String::from);
            etag.ok_or_else(|| Fault::passing("the server did not confirm a part"))
        })
    }

    fn complete(&self, etags: &[String], headers: Headers<'_>) -> Result<(), Fault> {
        let part = |(number, etag): (usize, &String)| {
            let etag = xml::escape(etag);
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>")
        };
        let parts: String = (1..).zip(etags).map(part).collect();
        let body = format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>");
        let headers = &[&[("content-type", "application/xml")], headers].concat();
        let query = &[("uploadId", &*self.id)];
        let action = Action { query, headers, ..self.object.action(Method::Post) };
        let document = retry(|| {
            self.check_is_open()?;
            self.object.bucket.ask(action, body.as_bytes())
        })?;
        match xml::first(&document, "ETag") {
            Some(_) => Ok(()),
            None => Err(Fault::lasting("the server did not confirm the upload")),
        }
    }

    fn check_is_open(&self) -> Result<(), Fault> {
        if self.is_over.load(SeqCst) {
            Err(Fault::lasting("the upload was aborted"))
        } else {
            Ok(())
        }
    }

    fn abort(self: &Arc<Self>) {
        self.abort.call_once_force(|_| Arc::clone(self).send_abort());
    }

    /// Nothing is reported: the failure that led here is, and the parts never become an object.
    fn send_abort(self: Arc<Self>) {
        if self.is_over.swap(true, SeqCst) {
            return;
        }
        let send = move || {
            let query = &[("uploadId", &*self.id)];
            let action = Action { query, ..self.object.action(Method::Delete) };
            retry(|| self.object.bucket.send(action, None)).is_ok()
        };
        let (done, is_done) = mpsc::channel();
        let send_anyway = send.clone();
        match thread::Builder::new().spawn(move || done.send(send())) {
            Ok(_) => drop(is_done.recv_timeout(PATIENCE)),
            Err(_) => _ = send_anyway(),
        }
    }
}

/// A part's bytes, which break off at an abort, lest the part arrive after it and be kept.
struct WhileOpen<'a, R>(&'a Session, R);

impl<R: Read> Read for WhileOpen<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.check_is_open()?;
        self.1.read(buffer)
    }
}
