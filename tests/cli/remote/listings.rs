//! A folder of nights at an S3 server whose listings and replies are not to be taken at their word.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use super::aws;
use super::server::{Reply, Request, Server};
use crate::support::{MIB, Sandbox, noise, tree};

const LISTING_START: &str = "<ListBucketResult><IsTruncated>false</IsTruncated>";
const ONLY_THE_NEWEST: &[u8] =
    b"<ListBucketResult><Key>n/2026-03-03T235959Z.hfa</Key><Size>1</Size></ListBucketResult>";
const SLOW_DOWN: &[u8] = b"<Error><Code>SlowDown</Code></Error>";

/// The objects of a bucket, by their keys.
type Objects = Arc<Mutex<BTreeMap<String, &'static [u8]>>>;
/// Answers a request in the store's place, or gives the number of times that each object is listed.
type Quirk = fn(&Request, usize) -> Result<usize, Reply<'static>>;

/// Three full nights under `s3://b/n`, and a script's start that leads there. `quirk` also gets
/// the number of earlier requests of the same method since the last upload.
fn serve(sandbox: &Sandbox, quirk: Quirk) -> (Server, Objects, String) {
    sandbox.ok(
        "mkdir -p t; echo a > t/a
                for day in 1 2 3; do hfa backup t -o n --state s --full --time 2026-03-0$day; done",
    );
    let files = tree::files(&sandbox.path("n")).into_iter();
    let objects = files.map(|(name, bytes)| (format!("n/{name}"), &*bytes.leak()));
    let objects: Objects = Arc::new(Mutex::new(objects.collect()));
    let (shared, counts) = (Arc::clone(&objects), Mutex::new(BTreeMap::<String, usize>::new()));
    let server = Server::new(Vec::new(), move |request, _| {
        let (mut objects, mut counts) = (shared.lock().unwrap(), counts.lock().unwrap());
        let count = counts.entry(request.method.clone()).and_modify(|it| *it += 1).or_insert(0);
        let times = match quirk(request, *count) {
            Ok(times) => times,
            Err(reply) => return reply,
        };
        let key = request.target.split('?').next().unwrap().strip_prefix("/b/").unwrap();
        match (&*request.method, objects.get(key)) {
            ("GET", _) if key.is_empty() => {
                let row = |(key, bytes): (&String, &&[u8])| {
                    format!("<Key>{key}</Key><Size>{}</Size>", bytes.len()).repeat(times)
                };
                let rows = String::from_iter(objects.iter().map(row));
                Reply::new(
                    200,
                    format!("{LISTING_START}{rows}</ListBucketResult>").leak().as_bytes(),
                )
            }
            ("GET", Some(bytes)) => Reply::range(request, bytes),
            ("HEAD", Some(bytes)) => {
                Reply::new(200, b"").without_length().with("content-length", bytes.len())
            }
            ("DELETE", _) if request.target.contains("uploadId") => Reply::new(204, b""),
            ("DELETE", _) => (objects.remove(key), Reply::new(204, b"")).1,
            ("POST", _) if request.target.contains("uploads=") => {
                Reply::new(200, b"<R><UploadId>1</UploadId></R>")
            }
            ("POST", _) => {
                counts.clear();
                let bytes = objects.remove("part").unwrap();
                objects.insert(key.into(), bytes);
                Reply::new(200, b"<R><ETag>e</ETag></R>")
            }
            ("PUT", _) => {
                let key = if request.target.contains("partNumber") { "part" } else { key };
                objects.insert(key.into(), request.body.to_vec().leak());
                Reply::new(200, b"").with("etag", "e")
            }
            _ => Reply::new(404, b""),
        }
    });
    let setup = format!("{} export HFA_NETWORK_RETRIES=1;", aws(&server.address));
    (server, objects, setup)
}

fn is_listing(request: &Request) -> bool {
    request.target.contains("list-type=2")
}

#[test]
fn a_night_that_is_listed_twice_is_one_night() {
    let sandbox = Sandbox::new();
    let (_server, objects, setup) = serve(&sandbox, |_, _| Ok(2));
    sandbox.ok(&format!("{setup} hfa prune s3://b/n --keep 2d; hfa verify s3://b/n"));
    assert_eq!(objects.lock().unwrap().len(), 2);
}

#[test]
fn a_listing_that_is_late_costs_no_night() {
    let sandbox = Sandbox::new();
    // The first two listings show nothing, before an upload and after it.
    let (_server, objects, setup) = serve(&sandbox, |_, count| Ok(usize::from(count >= 2)));
    sandbox.ok(&format!("{setup} hfa backup t -o s3://b/n --state s -q; hfa verify s3://b/n"));
    assert_eq!(objects.lock().unwrap().len(), 4);
}

#[test]
fn an_error_under_the_status_of_success_is_an_error() {
    let sandbox = Sandbox::new();
    let (_server, objects, setup) = serve(&sandbox, |request, count| match &*request.method {
        "GET" if count == 1 => Err(Reply::new(200, SLOW_DOWN)),
        "DELETE" if request.target.contains("Z.hfa") => Err(Reply::new(200, SLOW_DOWN)),
        _ => Ok(1),
    });
    sandbox.ok(&format!("{setup} hfa verify s3://b/n/"));
    sandbox.run(&format!("{setup} hfa prune s3://b/n --keep 2d")).exits(3).says("SlowDown");
    assert!(objects.lock().unwrap().keys().any(|key| key.ends_with(".expired")));
}

#[test]
fn a_listing_that_is_refused_gives_its_reason() {
    let sandbox = Sandbox::new();
    let (_server, _, setup) = serve(&sandbox, |request, _| {
        if is_listing(request) { Err(Reply::new(403, b"Not on Sundays.\n")) } else { Ok(1) }
    });
    sandbox.run(&format!("{setup} hfa verify s3://b/n")).exits(2).says("(Not on Sundays)");
    sandbox.run(&format!("{setup} hfa backup t -o s3://b//n")).exits(2).says("second slash");
}

#[test]
fn a_night_that_is_pruned_while_it_is_read_is_passed_over() {
    let sandbox = Sandbox::new();
    sandbox.write("t/large", noise(1, 2 * MIB));
    let (_server, _, setup) = serve(&sandbox, |request, _| {
        static IS_PRUNED: AtomicBool = AtomicBool::new(false);
        let is_past_start = request.range().is_some_and(|(first, _)| (1..MIB).contains(&first));
        match IS_PRUNED.fetch_or(request.target.contains("03-01") && is_past_start, SeqCst) {
            true if is_listing(request) => Err(Reply::new(200, ONLY_THE_NEWEST)),
            _ if request.target.contains("03-01") && is_past_start => Err(Reply::new(404, b"")),
            _ => Ok(1),
        }
    });

    let summary = sandbox.run(&format!("{setup} hfa verify s3://b/n/ --json")).exits(0).json();
    assert_eq!(summary[0]["files"], 2);
}
