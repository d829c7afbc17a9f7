//! The requests of one upload, and making sure that its object is there in the end.
//!
//! A store's word is not enough. Some ignore `If-None-Match`, some refuse it, and some confirm a
//! completion that then fails. So hfa looks at the name before and after, wherever the key may.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use rusty_s3::Method;

use super::bucket::{Action, S3Object};
use super::headers::MARK;
use super::look::{Sight, look};
use super::part::Part;
use super::xml;
use crate::base::cancel;
use crate::base::waiting::WaitingPool;
use crate::store::http::client::{Headers, header};
use crate::store::retry::Fault;

/// How long a process that is failing or ending waits for the server to take an abort.
const PATIENCE: Duration = Duration::from_secs(5);
/// The same after a cancellation, or while the server is not answering. The request goes on.
const LITTLE_PATIENCE: Duration = Duration::from_millis(500);
/// The pauses, in milliseconds, before each look for an object that has been confirmed. Some
/// stores show a new object only after a moment.
const PAUSES_BEFORE_LOOKS: [u64; 5] = [0, 100, 400, 1000, 2500];
/// The `Content-MD5` of no bytes.
const EMPTY_MD5: &str = "1B2M2Y8AsgTpgAmY7PhCfg==";

/// An upload as the server knows it.
pub(super) struct Session {
    pub(super) object: S3Object,
    id: String,
    mark: String,
    may_replace: bool,
    /// Whether the upload has been completed or aborted.
    is_over: AtomicBool,
    /// Whether the last try of a part failed, or the last request is waiting for its reply.
    is_stalled: AtomicBool,
}

/// What the tries to make the object appear have shown so far.
#[derive(Default)]
struct Tries {
    name_was_free: bool,
    store_refuses_conditions: bool,
    /// A try may have worked although no reply said so.
    reply_was_lost: bool,
    /// A try was given up while the store may still have been joining the parts.
    has_timed_out: bool,
}

impl Session {
    /// Tries once to start an upload.
    pub(super) fn start(object: S3Object, may_replace: bool) -> Result<Self, Fault> {
        let mark = format!("{:032x}", fastrand::u128(..));
        let headers = &object.bucket.headers_of_new_object(&[(MARK, &mark)]);
        let action = Action { query: &[("uploads", "")], headers, ..object.action(Method::Post) };
        let id = xml::first(&object.bucket.ask(action, &[])?, "UploadId")
            .ok_or_else(|| Fault::permanent("the server did not start an upload"))?;
        object.bucket.client.retrier.note_upload();
        Ok(Self { object, id, mark, may_replace, is_over: false.into(), is_stalled: false.into() })
    }

    /// Sends a part, and returns its ETag.
    pub(super) fn put(&self, number: usize, part: &Part) -> Result<String, Fault> {
        let (number, checksum) = (number.to_string(), part.checksum()?);
        let action = Action {
            query: &[("partNumber", &number), ("uploadId", &self.id)],
            headers: &[("content-md5", &checksum)],
            ..self.object.action(Method::Put)
        };
        let outcome = self.object.bucket.retry(|| {
            self.check_is_open()?;
            let mut body = WhileOpen(self, part.reader());
            let reply = self.object.bucket.send(action, Some((part.len, &mut body)));
            self.is_stalled.store(reply.as_ref().is_err_and(Fault::is_transient), SeqCst);
            let etag = header(&reply?, "etag").map(String::from);
            etag.ok_or_else(|| Fault::transient("the server did not confirm a part"))
        });
        outcome.map_err(|fault| {
            // Garage drops an upload once another has taken its name.
            let is_taken = || matches!(look(&self.object), Ok(Sight::Present { .. }));
            if fault.status == Some(404) && !self.may_replace && is_taken() {
                Fault::already_exists()
            } else {
                fault
            }
        })
    }

    /// Makes the object appear, from the parts with these ETags, which have `size` bytes in all.
    pub(super) fn complete(&self, etags: &[String], size: u64) -> Result<(), Fault> {
        if etags.is_empty() {
            // Some stores take no empty part, so a plain request takes the place of the upload.
            self.object.bucket.retry(|| self.send_abort()).unwrap_or_else(|fault| {
                log::debug!("an upload without parts is left open: {fault}");
            });
        }
        let mut tries = Tries::default();
        let outcome = self.object.bucket.retry(|| self.try_to_complete(etags, size, &mut tries));
        match outcome {
            Ok(()) => self.confirm(size, &tries)?,
            Err(fault) if tries.reply_was_lost => {
                self.judge_after_lost_reply(fault, size, &tries)?
            }
            Err(fault) => return Err(fault),
        }
        self.is_over.store(true, SeqCst);
        Ok(())
    }

    fn try_to_complete(&self, etags: &[String], size: u64, tries: &mut Tries) -> Result<(), Fault> {
        self.check_is_open()?;
        if tries.reply_was_lost || !self.may_replace {
            match look(&self.object)? {
                sight
                    if tries.reply_was_lost && self.is_ours(&sight, size, tries.name_was_free) =>
                {
                    return Ok(());
                }
                Sight::Present { .. } if !self.may_replace => return Err(Fault::already_exists()),
                sight => tries.name_was_free |= sight == Sight::Absent,
            }
        }
        let has_condition = !self.may_replace && !tries.store_refuses_conditions;
        let condition: Headers<'_> = if has_condition { &[("if-none-match", "*")] } else { &[] };
        self.is_stalled.store(true, SeqCst);
        let outcome = match etags {
            [] => self.put_empty_object(condition),
            _ => self.join_parts(etags, condition),
        };
        self.is_stalled.store(outcome.as_ref().is_err_and(Fault::is_transient), SeqCst);
        let Err(fault) = outcome else { return Ok(()) };
        tries.reply_was_lost |= fault.is_transient();
        tries.has_timed_out |=
            fault.kind == ErrorKind::TimedOut || matches!(fault.status, Some(504 | 524));
        match fault.status {
            Some(412) if has_condition => Err(Fault::already_exists()),
            // If the condition was not the cause, the same refusal comes again.
            Some(400 | 403 | 405 | 501) if has_condition && !fault.is_transient() => {
                tries.store_refuses_conditions = true;
                self.try_to_complete(etags, size, tries)
            }
            _ => Err(fault),
        }
    }

    /// Whether `sight` shows the object of this upload. Without a mark, only a reason to think that
    /// the object `is_new` lets its size decide.
    fn is_ours(&self, sight: &Sight, our_size: u64, is_new: bool) -> bool {
        match sight {
            Sight::Present { mark, size } => {
                // Some servers give the length of the reply to a HEAD, which is 0, for the object's.
                let size = size.filter(|&size| size > 0 || mark.is_none());
                mark.as_ref().map_or(is_new, |mark| *mark == self.mark)
                    && size.is_none_or(|size| size == our_size)
            }
            Sight::Absent | Sight::Hidden => false,
        }
    }

    /// Checks the store's word that the object is there.
    fn confirm(&self, size: u64, tries: &Tries) -> Result<(), Fault> {
        let mut sight = Sight::Absent;
        for pause in PAUSES_BEFORE_LOOKS {
            cancel::sleep(Duration::from_millis(pause))?;
            sight = self.object.bucket.retry(|| look(&self.object))?;
            match sight {
                Sight::Hidden if tries.has_timed_out => return Err(cannot_tell()),
                Sight::Hidden => return Ok(()),
                _ if self.is_ours(&sight, size, true) => return Ok(()),
                _ => {}
            }
        }
        let fault = Fault::permanent("the server confirmed the upload, but ");
        Err(match sight {
            Sight::Absent => fault.and("the object is not there"),
            Sight::Present { mark: Some(mark), size: Some(stored) } if mark == self.mark => {
                fault.and(format_args!("the object has {stored} of its {size} bytes"))
            }
            _ => fault.and("another object is under its name"),
        })
    }

    /// Decides what `fault` means if an earlier try may have worked, and so have caused it.
    fn judge_after_lost_reply(&self, fault: Fault, size: u64, tries: &Tries) -> Result<(), Fault> {
        let may_be_our_doing = fault.kind == ErrorKind::AlreadyExists || fault.status == Some(404);
        match look(&self.object) {
            Ok(sight) if self.is_ours(&sight, size, tries.name_was_free) => Ok(()),
            Ok(Sight::Hidden) | Err(_) if may_be_our_doing => Err(cannot_tell()),
            _ => Err(fault),
        }
    }

    fn join_parts(&self, etags: &[String], condition: Headers<'_>) -> Result<(), Fault> {
        let part = |(number, etag): (usize, &String)| {
            let etag = xml::escape(etag);
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>")
        };
        let parts: String = (1..).zip(etags).map(part).collect();
        let body = format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>");
        let headers = &[&[("content-type", "application/xml")], condition].concat();
        let query = &[("uploadId", &*self.id)];
        let action = Action { query, headers, is_slow: true, ..self.object.action(Method::Post) };
        match xml::first(&self.object.bucket.ask(action, body.as_bytes())?, "ETag") {
            Some(_) => Ok(()),
            None => Err(Fault::permanent("the server did not confirm the upload")),
        }
    }

    fn put_empty_object(&self, condition: Headers<'_>) -> Result<(), Fault> {
        let own = [&[(MARK, &*self.mark), ("content-md5", EMPTY_MD5)], condition].concat();
        let headers = &self.object.bucket.headers_of_new_object(&own);
        let action = Action { headers, ..self.object.action(Method::Put) };
        self.object.bucket.send(action, Some((0, &mut io::empty()))).map(drop)
    }

    fn check_is_open(&self) -> Result<(), Fault> {
        if self.is_over.load(SeqCst) {
            Err(Fault::permanent("the upload was aborted"))
        } else {
            Ok(())
        }
    }

    fn send_abort(&self) -> Result<(), Fault> {
        let query = &[("uploadId", &*self.id)];
        let action = Action { query, ..self.object.action(Method::Delete) };
        self.object.bucket.send(action, None).map(drop)
    }

    /// Asks the server to drop the upload. A failure to do so is not reported, since the failure
    /// that led here is, and the parts never become an object.
    pub(super) fn abort(self: Arc<Self>) {
        if self.is_over.swap(true, SeqCst) {
            return;
        }
        let is_hurried = cancel::check().is_err() || self.is_stalled.load(SeqCst);
        let send = move || self.object.bucket.retry(|| self.send_abort()).is_ok();
        let patience = if is_hurried { LITTLE_PATIENCE } else { PATIENCE };
        WaitingPool::new(1).submit(send).take_within(patience);
    }
}

fn cannot_tell() -> Fault {
    Fault::permanent(
        "the reply to the last request was lost, and hfa cannot look whether the object was \
         stored; a key that may list the bucket could",
    )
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
