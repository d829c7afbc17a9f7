//! Writing to an S3 server that misbehaves.

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::server::{Reply, Request, Server};
use super::{aws, sandbox};
use crate::support::{Run, Sandbox};

/// The requests that make an upload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    Look,
    List,
    Start,
    Part(usize),
    Complete,
    Abort,
}

fn step(request: &Request) -> Step {
    let number = request.target.split(['?', '&']).find_map(|it| it.strip_prefix("partNumber="));
    match &*request.method {
        "HEAD" => Step::Look,
        "GET" => Step::List,
        "PUT" => Step::Part(number.unwrap().parse().unwrap()),
        "POST" if request.target.contains("uploads=") => Step::Start,
        "POST" => Step::Complete,
        _ => Step::Abort,
    }
}

/// A server without faults, whose bucket is empty at first.
#[derive(Default)]
pub(super) struct Bucket {
    /// The mark that the last upload was started with.
    mark: String,
    has_object: bool,
}

impl Bucket {
    pub(super) fn accept(&mut self, request: &Request) -> Reply<'static> {
        match step(request) {
            Step::Look if self.has_object => marked(&self.mark),
            Step::Look => Reply::new(404, b""),
            Step::List => Reply::new(403, b""),
            Step::Start => {
                self.mark = request.header("x-amz-meta-hfa-upload").unwrap().into();
                Reply::new(200, b"<Result><UploadId>a+b/c=</UploadId></Result>")
            }
            Step::Part(number) => Reply::new(200, b"").with("etag", format!("\"{number}\"")),
            Step::Complete => {
                self.has_object = true;
                Reply::new(200, b" \n<?xml version='1.0'?><R><ETag>e</ETag></R>")
            }
            Step::Abort => Reply::new(204, b""),
        }
    }
}

/// The reply to a look at an object, from a store that gives 0 for its size.
fn marked(mark: &str) -> Reply<'static> {
    Reply::new(200, b"").with("x-amz-meta-hfa-upload", mark)
}

/// Given a step, how often it came before, and the mark that the upload was started with.
type Fault = fn(Step, usize, &str) -> Option<Reply<'static>>;

fn serve(fault: Fault) -> Server {
    let state = Mutex::new((BTreeMap::new(), Bucket::default()));
    Server::new(Vec::new(), move |request, _| {
        let (counts, bucket) = &mut *state.lock().unwrap();
        let count = counts.entry(step(request)).and_modify(|it| *it += 1).or_insert(0);
        fault(step(request), *count, &bucket.mark).unwrap_or_else(|| bucket.accept(request))
    })
}

fn pack(sandbox: &Sandbox, fault: Fault) -> (Run, Vec<Request>) {
    let server = serve(fault);
    let aws = aws(&server.address);
    (sandbox.run(&format!("{aws} HFA_NETWORK_RETRIES=2 hfa pack t -o s3://b/k")), server.requests())
}

#[test]
fn passing_faults_are_overcome() {
    let faults: [Fault; _] = [
        |_, count, _| (count == 0).then(|| Reply::new(503, b"")),
        // A key that may only write, at a store that refuses conditions.
        |step, count, _| match (step, count) {
            (Step::Look, _) => Some(Reply::new(403, b"")),
            (Step::Complete, 0) => {
                Some(Reply::new(400, b"<Error><Code>NoSuchHeader</Code></Error>"))
            }
            _ => None,
        },
        // A store that shows a new object only after a moment.
        |step, count, _| (step == Step::Look && count < 4).then(|| Reply::new(404, b"")),
        |step, count, _| match (step, count) {
            (Step::Look, _) => Some(Reply::new(403, b"")),
            (Step::Part(1), 0) => Some(Reply::new(400, b"<Error><Code>BadDigest</Code></Error>")),
            (Step::Complete, 0) => Some(Reply::new(200, b"<Error><Code>SlowDown</Code></Error>")),
            (Step::Complete, 1) => Some(Reply::new(200, b"  ")),
            _ => None,
        },
        // The first completion worked, but its reply was lost.
        |step, count, mark| match (step, count) {
            (Step::Complete, 0) => Some(Reply::new(200, b"<Result>").cut_at(1)),
            (Step::Complete, _) => Some(Reply::new(412, b"")),
            (Step::Look, 3..) => Some(marked(mark)),
            _ => None,
        },
        |step, count, _| match (step, count) {
            (Step::Part(1), 0) => Some(Reply::new(200, b"<Error><Code>SlowDown</Code></Error>")),
            (Step::Complete, 0) => {
                Some(Reply::new(409, b"<Error><Code>ConditionalRequestConflict</Code></Error>"))
            }
            (Step::Complete, 1) => {
                Some(Reply::new(200, b"<Error><Code>NotImplemented</Code></Error>"))
            }
            _ => None,
        },
        // A store that knows no conditions.
        |step, count, _| (step == Step::Complete && count == 0).then(|| Reply::new(501, b"")),
    ];
    let sandbox = sandbox();
    for fault in faults {
        let (run, requests) = pack(&sandbox, fault);
        run.exits(0).silently();
        let last: BTreeMap<_, _> = requests.iter().map(|it| (step(it), &it.body[..])).collect();
        assert!([last[&Step::Part(1)], last[&Step::Part(2)]].concat() == sandbox.read("t.hfa"));
        let parts = "<ETag>\"1\"</ETag></Part><Part><PartNumber>2</PartNumber><ETag>\"2\"</ETag>";
        assert!(str::from_utf8(last[&Step::Complete]).unwrap().contains(parts));
        assert!(!last.contains_key(&Step::Abort));
    }
}

#[test]
fn a_failed_upload_is_aborted() {
    let faults: [(&str, Fault); _] = [
        ("500", |step, _, _| (step == Step::Part(1)).then(|| Reply::new(500, b""))),
        ("confirm a part", |step, _, _| (step == Step::Part(2)).then(|| Reply::new(200, b""))),
        ("(InvalidPart: No)", |step, _, _| {
            let error = b"<Error><Code>InvalidPart</Code><Message>No.</Message></Error>";
            (step == Step::Complete).then(|| Reply::new(200, error))
        }),
        ("(Denied)", |step, _, _| {
            let error = b"<Error><Code>Denied</Code><Message>X-Amz-Signature=1</Message></Error>";
            (step == Step::Complete).then(|| Reply::new(403, error))
        }),
        ("confirm the upload", |step, _, _| {
            (step == Step::Complete).then(|| Reply::new(200, b"<html/>"))
        }),
        ("already exists", |step, count, _| match (step, count) {
            (Step::Complete, 0) => Some(Reply::new(501, b"")),
            (Step::Look, 2..) => Some(Reply::new(200, b"")),
            _ => None,
        }),
        ("the object is not there", |step, _, _| {
            (step == Step::Look).then(|| Reply::new(404, b""))
        }),
        ("another object is under its name", |step, count, _| {
            (step == Step::Look && count >= 2).then(|| marked("another"))
        }),
        ("the object has 7 of its", |step, count, mark| {
            (step == Step::Look && count >= 2)
                .then(|| marked(mark).without_length().with("content-length", 7))
        }),
        // With a key that may only write, the name may have been taken by this very upload.
        ("cannot look", |step, count, _| match (step, count) {
            (Step::Look, _) => Some(Reply::new(403, b"")),
            (Step::Complete, 0) => Some(Reply::new(200, b"<Result>").cut_at(1)),
            (Step::Complete, _) => Some(Reply::new(412, b"")),
            _ => None,
        }),
    ];
    let sandbox = sandbox();
    for (number, (cause, fault)) in faults.into_iter().enumerate() {
        let (run, requests) = pack(&sandbox, fault);
        run.exits(2).says("s3://b/k: ").says(cause);
        let has = |wanted| requests.iter().any(|request| step(request) == wanted);
        assert_eq!([has(Step::Complete), has(Step::Abort)], [number >= 2, true], "{cause}");
    }
}

#[test]
fn an_object_is_found_where_a_head_request_does_not_show_it() {
    let faults: [Fault; _] = [
        // The key may list, but not read.
        |step, _, _| {
            let listing = b"<ListBucketResult><Key>k</Key><Size>1</Size></ListBucketResult>";
            Some(if step == Step::List { Reply::new(200, listing) } else { Reply::new(403, b"") })
        },
        // The store names its region only in a body.
        |step, count, _| match (step, count) {
            (Step::Look, 0) => Some(Reply::new(400, b"")),
            (Step::Look, _) => Some(Reply::new(200, b"")),
            _ => Some(Reply::new(400, b"<Error><Region>south</Region></Error>")),
        },
    ];
    let sandbox = Sandbox::with_archive();
    for fault in faults {
        let (run, requests) = pack(&sandbox, fault);
        run.exits(2).says("already exists");
        assert!(requests.iter().all(|request| step(request) != Step::Start));
    }
}

#[test]
fn a_refusal_in_the_middle_of_a_part_gives_its_reason() {
    let server = Server::refusing_puts(|request| match step(request) {
        Step::Part(_) => Reply::new(403, b"<Error><Code>QuotaExceeded</Code></Error>").cut_at(99),
        _ => Bucket::default().accept(request),
    });
    let script = "HFA_S3_PART_MIB=16 HFA_NETWORK_RETRIES=0 hfa pack t -o s3://b/k";
    sandbox().run(&format!("{} {script}", aws(&server.address))).exits(2).says("QuotaExceeded");
}

/// The store may answer the second request while it still works on the first, which can fail.
#[test]
fn after_a_completion_has_timed_out_the_stores_word_is_not_enough() {
    let server = serve(|step, count, _| match (step, count) {
        (Step::Look, _) => Some(Reply::new(403, b"")),
        (Step::Complete, 0) => Some(Reply::new(200, b"<Result>").stalling_at(0)),
        _ => None,
    });
    let script = "HFA_NETWORK_TIMEOUT=0.2 HFA_NETWORK_RETRIES=8 hfa pack t -o s3://b/k";
    let run = Sandbox::with_archive().run(&format!("{} {script}", aws(&server.address)));
    run.exits(2).says("cannot look");
}
