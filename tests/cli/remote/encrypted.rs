//! Encrypted and signed archives behind URLs.

use super::server::Server;
use crate::support::MIB;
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
