//! Archives behind URLs. Every server is started by its test, on loopback.
#![cfg(feature = "network")]

mod bases;
#[cfg(feature = "encryption")]
mod encrypted;
mod faults;
mod listings;
mod locks;
mod nginx;
mod night_reading;
mod requests;
mod s3;
#[path = "../../common/server.rs"]
pub mod server;
mod settings;
mod sftp;
mod stores;
mod uploads;
mod windows;

use std::net::{TcpListener, TcpStream};
use std::process::Child;
use std::time::Duration;

use crate::support::{MIB, Sandbox, noise, prose};

/// The keys of the tests' own servers, in the form that Garage demands.
const KEY_ID: &str = "GK0123456789abcdef01234567";
const SECRET_KEY: &str = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

/// One with `t.hfa`, which takes several requests: `t/large` is 9 MiB, and `t/note` comes after.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/large", noise(1, 9 * MIB));
    sandbox.write("t/note", "a note\n");
    sandbox.write("t/text", prose(2, 300_000));
    sandbox.ok("hfa pack t");
    sandbox
}

/// The start of a script whose `s3://` URLs all lead to `address`.
fn aws(address: &str) -> String {
    format!(
        "export HOME=$PWD AWS_ENDPOINT_URL=http://{address} AWS_ACCESS_KEY_ID={KEY_ID} \
         AWS_SECRET_ACCESS_KEY={SECRET_KEY} HFA_S3_PART_MIB=5;"
    )
}

fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

fn wait_until(what: &str, mut is_true: impl FnMut() -> bool) {
    let pause = || std::thread::sleep(Duration::from_millis(20));
    assert!((0..6000).any(|_| is_true() || (pause(), false).1), "waited in vain until {what}");
}

/// A real server, which is killed when this is dropped.
struct Daemon(Child);

impl Daemon {
    fn start(sandbox: &Sandbox, line: &str, address: &str) -> Self {
        let mut daemon = Self(sandbox.spawn(&format!("{line} > log 2>&1")));
        wait_until("the server listens", || {
            let has_ended = daemon.0.try_wait().unwrap().is_some();
            assert!(!has_ended, "{}", String::from_utf8_lossy(&sandbox.read("log")));
            TcpStream::connect(address).is_ok()
        });
        daemon
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _may_have_ended = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Runs each reading command on `url`, which has a copy of `t.hfa`, after the script `setup`.
fn assert_reads_as_the_file(sandbox: &Sandbox, setup: &str, url: &str) {
    for line in ["list -l $A", "cat $A t/large t/note", "export $A -o -", "info $A t/text"] {
        let [remote, local] =
            [url, "t.hfa"].map(|it| sandbox.ok(&format!("{setup} A='{it}'; hfa {line} | cksum")));
        assert_eq!(remote, local, "{line}");
    }
    sandbox.ok(&format!(
        "{setup} rm -rf out; hfa verify '{url}'; hfa diff '{url}'; hfa extract '{url}' -C out"
    ));
    sandbox.assert_same_tree("t", "out/t");
}
