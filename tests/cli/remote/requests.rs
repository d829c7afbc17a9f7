//! How many requests and bytes a command takes.

use super::sandbox;
use super::server::Server;
use crate::support::MIB;

#[test]
fn only_what_is_needed_is_fetched_and_only_once() {
    let sandbox = sandbox();
    // Longer than the cache, so that reading it twice would show.
    sandbox.ok("for n in {1..8}; do cat t/large; done > t/long; hfa pack t -f --method store");
    let size = sandbox.stat("t.hfa").len() as usize;
    let server = Server::of(sandbox.read("t.hfa"));
    for (line, most_requests, most_bytes) in [
        ("list $A", 8, MIB / 2),
        ("cat $A t/note", 4, MIB),
        ("cat $A t/long --range 50000000-50000099", 8, 7 * MIB),
        ("cat $A t/long --range 1- -j 1", 40, size),
        // On a busy machine, a thread that decodes ahead can fall behind what the cache holds.
        ("cat $A t/long --range 1-", 50, size + size / 2),
        ("verify $A", 4 + size / (4 * MIB), size + MIB),
        ("cat $A t/long", 200, size + size / 8),
    ] {
        sandbox.ok(&format!("A={}; hfa {line} > /dev/null", server.url("t.hfa")));
        let (requests, bytes) = server.take_totals();
        assert!(requests <= most_requests && bytes <= most_bytes, "{line}: {requests}, {bytes}");
    }
}
