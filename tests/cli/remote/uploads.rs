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
    Start,
    Part(usize),
    Complete,
    Abort,
}

fn step(request: &Request) -> Step {
    let number = request.target.split(['?', '&']).find_map(|it| it.strip_prefix("partNumber="));
    match &*request.method {
        "HEAD" => Step::Look,
        "PUT" => Step::Part(number.unwrap().parse().unwrap()),
        "POST" if request.target.contains("uploads=") => Step::Start,
        "POST" => Step::Complete,
        _ => Step::Abort,
    }
}

/// The reply of a server without faults, and with an empty bucket.
pub(super) fn accept(request: &Request) -> Reply<'static> {
    match step(request) {
        Step::Look => Reply::new(404, b""),
        Step::Start => Reply::new(200, b"<Result><UploadId>a+b/c=</UploadId></Result>"),
        Step::Part(number) => Reply::new(200, b"").with("etag", format!("\"{number}\"")),
        Step::Complete => Reply::new(200, b" \n<?xml version='1.0'?><R><ETag>e</ETag></R>"),
        Step::Abort => Reply::new(204, b""),
    }
}

/// Given a step, how often it came before, and the mark that the upload was started with.
type Fault = fn(Step, usize, &str) -> Option<Reply<'static>>;

fn pack(sandbox: &Sandbox, fault: Fault) -> (Run, Vec<Request>) {
    let state = Mutex::new((BTreeMap::new(), String::new()));
    let server = Server::new(Vec::new(), move |request, _| {
        let (counts, mark) = &mut *state.lock().unwrap();
        *mark = request.header("x-amz-meta-hfa-upload").unwrap_or(mark).to_owned();
        let count = counts.entry(step(request)).and_modify(|it| *it += 1).or_insert(0);
        fault(step(request), *count, mark).unwrap_or_else(|| accept(request))
    });
    let aws = aws(&server.address);
    (sandbox.run(&format!("{aws} HFA_NETWORK_RETRIES=2 hfa pack t -o s3://b/k")), server.requests())
}

#[test]
fn passing_faults_are_overcome() {
    let faults: [Fault; _] = [
        |_, count, _| (count == 0).then(|| Reply::new(503, b"")),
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
            (Step::Look, 1) => Some(Reply::new(200, b"").with("x-amz-meta-hfa-upload", mark)),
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
            (Step::Look, 1..) => Some(Reply::new(200, b"")),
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
