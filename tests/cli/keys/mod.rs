//! Encryption and signatures, with the keys that people have.

mod as_saved;
mod chains;
mod commands;
mod kinds;
mod locked_bases;
mod secrets;
mod signatures;

use crate::support::{Sandbox, noise, prose};

/// One with the tree `t`, the identities `key` and `other`, and `t.hfa` encrypted to `key.pub`.
fn encrypted() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/notes", "a private note\n");
    sandbox.write("t/sub/prose", prose(1, 300_000));
    sandbox.write("t/sub/noise", noise(2, 300_000));
    sandbox.ok("hfa keygen -o key > key.pub; hfa keygen -o other > other.pub
                hfa pack t -R key.pub --verify --parity 5%");
    sandbox
}
