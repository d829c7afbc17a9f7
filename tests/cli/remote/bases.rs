//! Chains behind URLs.

use super::server::{Reply, Server};
use crate::support::{MIB, Sandbox, noise};

#[test]
fn a_base_can_be_a_url_and_is_found_beside_one() {
    let sandbox = Sandbox::new();
    sandbox.write("t/large", noise(1, 9 * MIB));
    sandbox.ok("mkdir far; hfa pack t -o far/sun.hfa --dedup; echo more >> t/large
                hfa pack t -o far/mon.hfa --base far/sun.hfa; echo new > t/note");
    let (sunday, monday) = (sandbox.read("far/sun.hfa"), sandbox.read("far/mon.hfa"));
    let (split, both) = (sunday.len(), [sunday, monday].concat());
    let server = Server::new(both, move |request, both| match &*request.target {
        "/sun.hfa" => Reply::range(request, &both[..split]),
        "/mon.hfa" => Reply::range(request, &both[split..]),
        _ => Reply::new(404, b""),
    });
    sandbox.ok(&format!("rm -r far; hfa pack t -o tue.hfa --base {}", server.url("mon.hfa")));
    let (fetched, stored) = (server.take_totals().1, sandbox.stat("tue.hfa").len());
    assert!(fetched < 2 * MIB && stored < 100_000, "{fetched} fetched, {stored} stored");
    sandbox.run("hfa verify tue.hfa").exits(2).says("sun.hfa");
    sandbox.ok(&format!(
        "hfa diff tue.hfa --bases {}; hfa cat {} t/large | cmp - t/large",
        server.url(""),
        server.url("mon.hfa")
    ));
}

#[test]
fn a_remote_chain_that_is_cut_is_not_drawn_on_and_a_remote_manifest_is_doubted() {
    let sandbox = Sandbox::new();
    sandbox.write("t/data", noise(1, 100_000));
    sandbox.ok("mkdir far; hfa pack t -o far/sun.hfa --manifest far/state
                hfa pack t -o far/mon.hfa --base far/sun.hfa; truncate -s 50000 far/sun.hfa");
    let (mut all, mut ranges) = (Vec::new(), std::collections::HashMap::new());
    for name in ["sun.hfa", "mon.hfa", "state"] {
        let start = all.len();
        all.extend(sandbox.read(&format!("far/{name}")));
        ranges.insert(format!("/{name}"), start..all.len());
    }
    let server = Server::new(all, move |request, all| match ranges.get(&*request.target) {
        Some(range) => Reply::range(request, &all[range.clone()]),
        None => Reply::new(404, b""),
    });
    for (base, why) in [("mon.hfa", "sun.hfa"), ("state", "comes from a server")] {
        let pack = format!("hfa pack t -f -o tue.hfa --base {}", server.url(base));
        sandbox.run(&pack).exits(0).says(why);
        sandbox.ok("hfa diff tue.hfa");
    }
}
