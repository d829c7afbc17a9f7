//! Sending and restoring over SFTP, beside `sftp` with the same bytes on the same line.
//!
//! The line is a pair of pipes, which this program delays when it is run with `--relay`.

use std::io::{self, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Instant;

use super::{LATENCY, RUNS, median, output, shell};

const SIZE: usize = 200_000_000;
const SERVER: &str = "/usr/lib/openssh/sftp-server";

/// Runs `command`, and passes its input and its output on with half the latency each.
pub fn relay(command: &[String]) {
    let mut child = Command::new(&command[0]);
    child.args(&command[1..]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = child.spawn().expect("a server");
    let (input, replies) = child.stdin.take().zip(child.stdout.take()).expect("pipes");
    thread::spawn(move || delay(io::stdin(), input));
    delay(replies, io::stdout());
    child.wait().expect("a server");
}

fn delay(mut from: impl Read + Send + 'static, mut to: impl Write) {
    let (queue, queued) = mpsc::channel();
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 20];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            _ = queue.send((Instant::now() + LATENCY / 2, buffer[..count].to_vec()));
        }
    });
    for (due, bytes) in queued {
        thread::sleep(due.saturating_duration_since(Instant::now()));
        if to.write_all(&bytes).and_then(|()| to.flush()).is_err() {
            return;
        }
    }
}

/// Measures through a real `ssh`, whose channel holds 2 MB, or else straight to the server.
pub fn compare(dir: &Path, uses_ssh: bool) {
    let (this, home) = (std::env::current_exe().expect("a path"), dir.display());
    let relay = format!("{} --relay", this.display());
    let (line, name) = if uses_ssh {
        let server = format!(
            "/usr/sbin/sshd -i -f /dev/null -h {home}/key -oAuthorizedKeysFile={home}/key.pub \
             -oStrictModes=no -oPermitRootLogin=yes -oSubsystem=sftp\\ internal-sftp"
        );
        let ssh = format!(
            "ssh -q -F none -i {home}/key -oUserKnownHostsFile=/dev/null -oStrictHostKeyChecking=no \
             -oIdentityAgent=none '-oProxyCommand={relay} {server}' -s bench sftp"
        );
        (ssh, "ssh")
    } else {
        (format!("{relay} {SERVER}"), "no ssh")
    };
    std::fs::write(dir.join("line"), format!("#!/bin/sh\nexec {line}\n")).expect("room");
    output(&mut shell(
        dir,
        &format!(
            r#"chmod +x line; rm -f key*; ssh-keygen -q -t ed25519 -N '' -f key
               head -c {SIZE} /dev/urandom > data; "$0" pack data -fo sent.hfa"#
        ),
    ));
    let scripts = [
        r#"sftp -D ./line -b - <<< "put sent.hfa $PWD/out/a.hfa""#,
        r#""$0" pack data -o "sftp://bench$PWD/out/a.hfa""#,
        r#""$0" backup data -o "sftp://bench$PWD/out" --state state"#,
        r#"sftp -D ./line -b - <<< "get $PWD/sent.hfa out/a.hfa""#,
        r#""$0" extract "sftp://bench$PWD/sent.hfa" -C out"#,
    ];
    let time = |script| {
        output(&mut shell(dir, "rm -rf out state; mkdir out; sync -f ."));
        let start = Instant::now();
        output(shell(dir, script).env("HFA_SFTP_COMMAND", dir.join("line")));
        start.elapsed().as_secs_f64()
    };
    let runs = [(); RUNS].map(|()| scripts.map(time));
    for (job, ours, theirs) in [("pack", 1, 0), ("backup", 2, 0), ("extract", 4, 3)] {
        let seconds = median(runs.iter().map(|run| run[ours]));
        let speed = median(runs.iter().map(|run| run[theirs] / run[ours]));
        println!(
            "| SFTP {job}, {name}: {speed:.2} of the speed of sftp | | {} MB | {seconds:.2} s | 0.9 |",
            SIZE / 1_000_000
        );
    }
}
