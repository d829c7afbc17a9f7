//! Encrypted and signed archives behind URLs.

use super::server::Server;
use crate::support::MIB;
use crate::support::Sandbox;
use crate::support::tools::need;

#[test]
fn one_file_is_proved_and_decrypted_without_fetching_the_rest() {
    need!("ssh-keygen");
    let sandbox = super::sandbox();
    sandbox.ok("hfa keygen -o key > key.pub; ssh-keygen -q -N '' -t ed25519 -f id
                hfa pack t -f -R key.pub --sign id --parity 5%");
    let server = Server::of(sandbox.read("t.hfa"));
    let url = server.url("t.hfa");
    assert_eq!(sandbox.ok(&format!("hfa cat {url} t/note -i key --signer id.pub")), "a note\n");
    let (requests, bytes) = server.take_totals();
    assert!(requests <= 6 && bytes < 2 * MIB, "{requests} requests for {bytes} bytes");
    sandbox.ok(&format!("hfa verify -q {url} --signer id.pub; hfa extract {url} -i key -C out"));
    sandbox.assert_same_tree("t", "out/t");
}

/// Makes two nights in `folder` with only a public key. Then an empty machine, with only the key and
/// the URL, finds and restores them. `writer` and `reader` start the scripts of the two hosts.
pub(super) fn fire_drill(folder: &str, writer: &str, reader: &str) {
    let (host, empty) = (Sandbox::with_archive(), Sandbox::new());
    host.run("hfa keygen -o ../key > key.pub").exits(0);
    for day in [1, 2] {
        host.ok(&format!(
            "{writer} echo {day} > t/day
             hfa backup t -o {folder} -R key.pub --state state --time 2020-01-0{day}T03:00:00Z \"$@\""
        ));
    }
    empty.write("key", host.read("../key"));
    let nights = empty.run(&format!("{reader} hfa log {folder} -i key --json")).exits(0).json();
    assert_eq!(nights.len(), 2);
    let restore = format!(
        "{reader} hfa verify {folder} -i key; hfa extract {folder} -i key
         hfa cat {folder} t/day -i key --at 2020-01-01; cat t/day t/a"
    );
    assert_eq!(empty.words(&restore), "1 2 alpha");
}
