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
