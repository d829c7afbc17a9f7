//! Reading from servers that misbehave.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use super::server::{Reply, Request, Server};
use super::{free_address, sandbox};
use crate::support::{MIB, Run, Sandbox, noise};

type Answer = for<'a> fn(&Request, &'a [u8]) -> Reply<'a>;

fn verify(sandbox: &Sandbox, settings: &str, answer: Answer) -> Run {
    let server = Server::new(sandbox.read("t.hfa"), answer);
    sandbox.run(&format!("{settings} hfa verify {}", server.url("t.hfa")))
}

#[test]
fn passing_faults_are_overcome() {
    let answers: [Answer; _] = [
        |request, file| Reply::range(request, file).cut_at(700_001),
        |request, file| Reply::range(request, file).cut_at(request.number * 500_000),
        |request, file| match request.number {
            0 | 3 => Reply::new(503, b"later"),
            2 => Reply::new(429, b"").with("retry-after", 0),
            _ => Reply::range(request, file),
        },
        // A cache that has to fetch the file first.
        |request, file| match request.number {
            2 => Reply::new(200, file),
            _ => Reply::range(request, file),
        },
        // Less than was asked for, and from an earlier byte.
        |request, file| {
            let (mut request, (first, _)) = (request.clone(), request.range().unwrap());
            let range = format!("bytes={}-{}", first.saturating_sub(9), first + MIB);
            request.headers.insert("range".into(), range);
            Reply::range(&request, file)
        },
        // A range with the status of a whole file.
        |request, file| Reply::range(request, file).with_status(200),
        // A tag that is weak only at first.
        |request, file| {
            Reply::range(request, file).with("etag", ["W/\"1\"", "\"1\""][request.number.min(1)])
        },
        // No conditions.
        |request, file| match request.header("if-match") {
            Some(_) => Reply::new(501, b""),
            None => Reply::range(request, file).with("etag", "\"1\""),
        },
        // No ranges, with a length and without.
        |request, file| Reply::new(200, file).cut_at((request.number + 1) * 4 * MIB),
        |request, file| Reply::new(200, file).without_length().cut_at(MIB << (2 * request.number)),
    ];
    let sandbox = sandbox();
    for answer in answers {
        verify(&sandbox, "", answer).exits(0).silently();
    }
    let stalling: Answer = |request, file| match request.number {
        2 => Reply::range(request, file).stalling_at(10),
        _ => Reply::range(request, file),
    };
    verify(&sandbox, "HFA_NETWORK_TIMEOUT=0.5", stalling).exits(0).silently();
}

#[test]
fn lasting_faults_are_named() {
    let answers: [(&str, Answer); _] = [
        ("500 Internal Server Error (tried 2 times)", |_, _| Reply::new(500, b"")),
        ("broke off", |request, file| Reply::range(request, file).cut_at(0)),
        ("broke off", |_, file| Reply::new(200, file).cut_at(5 * MIB)),
        ("without end", |_, _| Reply::new(302, b"").with("location", "/again")),
        ("no valid URL", |_, _| Reply::new(302, b"").with("location", "file:///etc/passwd")),
        ("another range", |_, file| {
            Reply::new(206, &file[5..10]).with("content-range", "bytes 5-9/100")
        }),
    ];
    let sandbox = sandbox();
    for (cause, answer) in answers {
        verify(&sandbox, "HFA_NETWORK_RETRIES=1", answer).exits(2).says("/t.hfa: ").says(cause);
    }
    let stalling: Answer = |request, file| Reply::range(request, file).stalling_at(0);
    verify(&sandbox, "HFA_NETWORK_RETRIES=0 HFA_NETWORK_TIMEOUT=0.1", stalling)
        .exits(2)
        .says("timed out");
    verify(&sandbox, "HFA_NETWORK_TIMEOUT=soon", stalling).exits(2).says("number of seconds");
    sandbox.run(&format!("hfa list http://{}/a", free_address())).exits(2).says("refused");
}

#[test]
fn a_file_that_changes_is_not_called_damaged() {
    let answers: [Answer; _] = [
        |request, file| match request.header("if-match") {
            Some("\"1\"") => Reply::new(412, b""),
            _ => Reply::range(request, file).with("etag", "\"1\""),
        },
        |request, file| Reply::range(request, file).with("etag", request.number.min(1)),
        |request, file| Reply::range(request, file).with("last-modified", request.number.min(1)),
        |request, file| Reply::range(request, &file[request.number.min(1)..]),
        |request, file| match request.number {
            0 => Reply::range(request, file),
            _ => Reply::new(404, b""),
        },
        // Nothing but the bytes themselves tells.
        |request, file| match request.number {
            0 => Reply::new(200, &file[..8 * MIB]).cut_at(MIB),
            _ => Reply::new(200, &file[1..=8 * MIB]),
        },
    ];
    let sandbox = sandbox();
    for answer in answers {
        verify(&sandbox, "", answer).exits(2).says("replaced or removed on the server");
    }
}

#[test]
fn an_archive_that_is_cut_short_on_the_server_is_damaged() {
    let answers: [Answer; _] = [
        |request, file| Reply::range(request, &file[..5 * MIB]),
        |_, file| Reply::new(200, &file[..5 * MIB]),
        |_, file| Reply::new(200, &file[..5 * MIB]).without_length(),
    ];
    let sandbox = sandbox();
    for answer in answers {
        verify(&sandbox, "", answer).exits(4);
    }
}

/// The archive has damage that its parity mends, so that the search for parity is reached too.
#[test]
fn whichever_request_fails_the_exit_code_is_2() {
    let sandbox = Sandbox::new();
    sandbox.write("t/large", noise(1, 5 * MIB));
    sandbox.ok("echo note > t/note; ln t/note t/other; hfa pack t --parity 5%");
    let mut archive = sandbox.read("t.hfa");
    archive[MIB] ^= 1;
    let (failing, has_failed) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicBool::new(false)));
    let (first_failing, failed) = (Arc::clone(&failing), Arc::clone(&has_failed));
    let server = Server::new(archive, move |request, file| {
        if request.number < first_failing.load(SeqCst) {
            return Reply::range(request, file);
        }
        failed.store(true, SeqCst);
        Reply::new(500, b"")
    });
    let lines = ["verify $A", "list $A", "cat $A t/large", "extract $A t/large t/other -C out"];
    for line in lines.into_iter().chain(["diff $A", "export $A -o -", "repair $A -o -", "info $A"])
    {
        let run = |archive: &str| {
            sandbox
                .run(&format!("rm -rf out; A={archive}; HFA_NETWORK_RETRIES=0 hfa {line} | cksum"))
        };
        failing.store(usize::MAX, SeqCst);
        let sound = run(&server.url("t.hfa"));
        assert_ne!(sound.code, Some(2), "{line}: {}", sound.stderr);
        for number in 0..server.take_totals().0 {
            failing.store(number, SeqCst);
            let failed = run(&server.url("t.hfa"));
            // A request that was only made ahead may fail unnoticed.
            if (failed.code, &failed.text(), &failed.stderr)
                != (sound.code, &sound.text(), &sound.stderr)
            {
                let failed = failed.exits(2).says("500");
                assert!(!failed.stderr.contains("damaged:"), "{line}, {number}: {}", failed.stderr);
            }
            server.take_totals();
        }
        assert!(has_failed.swap(false, SeqCst));
    }
}

#[test]
fn a_redirect_is_followed_once_until_it_expires_and_gets_no_password() {
    let sandbox = sandbox();
    let store = Server::new(sandbox.read("t.hfa"), |request, file| match &*request.target {
        "/signed?0" if request.number >= 2 => Reply::new(403, b""),
        _ => Reply::range(request, file),
    });
    let signed = store.url("signed");
    let front = Server::new(Vec::new(), move |request, _| {
        Reply::new(307, b"").with("location", format!("{signed}?{}", request.number))
    });
    sandbox.ok(&format!("hfa verify http://me:secret@{}/t.hfa", front.address));
    assert!((2..store.requests().len() - 1).contains(&front.requests().len()));
    assert_eq!(front.requests()[0].header("authorization"), Some("Basic bWU6c2VjcmV0"));
    assert!(store.requests().iter().all(|request| request.header("authorization").is_none()));
}

#[test]
fn secrets_stay_out_of_messages() {
    let sandbox = Sandbox::with_archive();
    let server = Server::new(sandbox.read("t.hfa"), |request, file| match &request.target[..2] {
        "/t" => Reply::range(request, file),
        "/x" => Reply::range(request, &file[..file.len() - 9]),
        _ => Reply::new(403, b"secret"),
    });
    for (name, code) in [("t", 0), ("x", 4), ("y", 2)] {
        for command in ["verify --json", "info --json", "info"] {
            let url = format!("http://me:secret@{}/{name}?signature=secret", server.address);
            let run = sandbox.run(&format!("hfa {command} '{url}' 2>&1")).exits(code);
            assert!(!run.text().contains("secret"), "{}", run.text());
        }
    }
}

#[test]
fn a_local_file_wins_and_loopback_needs_no_proxy() {
    let sandbox = Sandbox::with_archive();
    let [server, proxy] = [(); 2].map(|()| Server::of(sandbox.read("t.hfa")));
    let (url, proxy_url) = (server.url("t.hfa"), proxy.url(""));
    sandbox.ok(&format!("http_proxy={proxy_url} ALL_PROXY={proxy_url} hfa verify {url}"));
    assert_eq!([server.take_totals().0, proxy.take_totals().0], [1, 0]);
    sandbox.ok(&format!("install -D t.hfa {url}; hfa verify {url}; hfa pack t -fo {url}"));
    assert_eq!(server.take_totals().0, 0);
}
