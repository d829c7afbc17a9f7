//! The scripts of `docs/backups.md`, as they stand there and as cron would start them.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::blocks;
use crate::support::tools::need;
use crate::support::{MIB, Run, Sandbox, noise};

const PAGE: &str = include_str!("../../../docs/backups.md");
const DATE: &str = "#!/bin/sh\nPATH=/usr/bin:/bin exec date -d \"$NOW\" \"$@\"\n";
/// Runs its command here, in a shell that knows as little as one on another host.
const SSH: &str = r#"#!/bin/sh
while [ "$1" = -o ]; do shift 2; done
shift
exec env -i HOME="$HOME" PATH="${REMOTE_PATH:-/usr/bin:/bin}" sh -c "$*"
"#;

/// A host with the scripts, stand-ins for `date` and `ssh`, and hfa where cargo installs it. It has
/// `data/` to pack, and `my dest`, a symlink to the folder `disk`.
pub(super) fn host() -> Sandbox {
    let sandbox = Sandbox::unprivileged();
    let scripts = blocks(PAGE)
        .filter_map(|text| Some((text.split_once("# Usage: ")?.1.split(' ').next()?, text)));
    sandbox.ok("mkdir -p bin .cargo/bin data disk; ln -s disk 'my dest'; echo alpha > data/a
                ln -s \"$(command -v hfa)\" .cargo/bin");
    for (name, text) in scripts.chain([("date", DATE), ("ssh", SSH)]) {
        // A file that this process wrote may be open in another test's child, and then cannot run.
        sandbox.write("text", text);
        sandbox.ok(&format!("install text bin/{name}"));
    }
    sandbox.write("data/photo", noise(1, 200_000));
    sandbox
}

/// The line with cron's environment, at a time such as `03-09 03:00` in 2026.
pub(super) fn cron(time: &str, line: &str) -> String {
    format!("env HOME=\"$PWD\" PATH=\"$PWD/bin:/usr/bin:/bin\" NOW='2026-{time}' {line}")
}

fn local(sandbox: &Sandbox, time: &str) -> Run {
    sandbox.run(&cron(time, "backup-local 'my dest' data --exclude '*.tmp'"))
}

/// Whatever the run did, every archive that is left must have its bases.
fn weekly(sandbox: &Sandbox, time: &str) -> Run {
    let run = sandbox.run(&cron(time, "backup-weekly 'my dest' data"));
    sandbox.ok("hfa verify -q disk/*/*.hfa");
    run
}

/// Repeats `run` while `data/log` grows, until a pack has seen it change.
fn while_a_log_is_written(sandbox: &Sandbox, mut run: impl FnMut(&str) -> Run) -> Run {
    sandbox.write("data/log", noise(2, 4 * MIB));
    let mut log = std::fs::File::options().append(true).open(sandbox.path("data/log")).unwrap();
    let is_done = AtomicBool::new(false);
    let seen = std::thread::scope(|scope| {
        // It ends by itself too, so that a failed assertion cannot hang the test.
        let lines = (0..600_000).take_while(|_| !is_done.load(Relaxed));
        scope.spawn(move || {
            lines.for_each(|_| {
                log.write_all(b"a line\n").unwrap();
                std::thread::sleep(std::time::Duration::from_micros(100));
            })
        });
        let mut runs = (0..60).map(|minute| run(&format!("04:{minute:02}")));
        let seen = runs.find(|run| run.code != Some(0) || run.stderr.contains("data/log: changed"));
        is_done.store(true, Relaxed);
        seen
    });
    seen.expect("no pack saw the log change")
}

#[test]
fn the_local_script_prunes_only_after_a_good_night() {
    let sandbox = host();
    sandbox.ok("touch data/b.tmp disk/other.hfa disk/2026-01-{01..31}T030000Z.hfa");
    let count = || sandbox.names("disk").split(' ').count();
    sandbox.run(&cron("03-09 03:00", "backup-local 'my dest' data typo")).exits(2).says("typo");
    assert_eq!(count(), 32);
    sandbox.ok("chmod 0 data/a");
    local(&sandbox, "03-09 03:00").exits(3).says("data/a");
    assert_eq!(count(), 33);

    sandbox.ok("chmod 600 data/a");
    local(&sandbox, "03-09 15:00").exits(0).silently();
    assert!(count() == 31 && sandbox.names("disk").starts_with("2026-01-04T"));
    let check = "new=disk/2026-03-09T150000Z.hfa; hfa list $new; stat -c %a $new; ls disk/other*";
    assert_eq!(sandbox.words(check), "data data/a data/photo 600 disk/other.hfa");

    // The clock has gone back.
    local(&sandbox, "01-01 00:00").exits(0).silently();
    sandbox.ok("hfa verify disk/2026-01-01T000000Z.hfa");

    let run = while_a_log_is_written(&sandbox, |time| local(&sandbox, &format!("03-10 {time}")));
    assert!(run.exits(0).stderr.lines().all(|line| line.starts_with("hfa: warning: data/log")));
    assert_eq!(count(), 31);
}

#[test]
fn the_weekly_script_keeps_five_good_weeks_whole() {
    need!("flock");
    let sandbox = host();
    let weeks = || sandbox.words("cd disk; echo 2026-W* | sed 's/2026-W//g'");
    for day in ["01-05", "01-11", "01-12", "01-13", "01-19", "01-26", "02-02"] {
        sandbox.ok(&format!("echo {day} >> data/a"));
        weekly(&sandbox, &format!("{day} 03:00")).exits(0).silently();
    }
    assert_eq!(weeks(), "02 03 04 05 06");

    // One week has only a night that failed, and the next only one with a file unread.
    sandbox.ok("mv data away");
    weekly(&sandbox, "02-09 03:00").exits(2);
    sandbox.ok("mv away data; chmod 0 data/a");
    for day in ["02-16", "02-17"] {
        weekly(&sandbox, &format!("{day} 03:00")).exits(3).says("data/a");
    }
    assert_eq!(weeks(), "02 03 04 05 06 07 08");
    assert_eq!(sandbox.words("ls disk/2026-W08 | cut -c 20-"), "full.hfa changes.hfa");
    sandbox.ok("chmod 600 data/a");
    weekly(&sandbox, "02-23 03:00").exits(0).silently();
    assert_eq!(weeks(), "03 04 05 06 07 08 09");

    // The clock has gone back.
    weekly(&sandbox, "01-01 03:00").exits(0).silently();
    assert_eq!(weeks(), "01 03 04 05 06 07 08 09");
    while_a_log_is_written(&sandbox, |time| weekly(&sandbox, &format!("03-02 {time}"))).exits(0);
    assert_eq!(weeks(), "04 05 06 07 08 09 10");
}

#[test]
fn the_weekly_script_starts_again_when_its_chain_breaks() {
    need!("flock");
    let sandbox = host();
    let line = "backup-weekly 'my dest' data";
    for time in ["03-09 03:00", "03-09 15:00"] {
        weekly(&sandbox, time).exits(0).silently();
    }
    let locked = format!("flock disk/lock {line}");
    sandbox.run(&cron("03-09 16:00", &locked)).exits(2).says("still running");

    for (harm, bad_day, next_day, remedy) in [
        ("rm $full", "03-10", "03-11", "a full backup"),
        (
            "dd if=/dev/zero of=$full bs=50k seek=1 count=1 conv=notrunc status=none",
            "03-12",
            "03-13",
            "draws only on what can still be read",
        ),
        ("truncate -s 0 $(ls disk/*/*.hfa | tail -n 1)", "03-14", "03-15", "a full backup"),
    ] {
        sandbox.ok(&format!("full=$(ls disk/*/*-full.hfa | tail -n 1); {harm}"));
        sandbox.run(&cron(&format!("{bad_day} 03:00"), line)).exits(0).says(remedy);
        sandbox.run(&cron(&format!("{next_day} 03:00"), line)).exits(0).silently();
        let newest = format!("disk/2026-W11/2026-{next_day}T030000Z-changes.hfa");
        assert!(sandbox.stat(&newest).len() < 50_000);
        sandbox.ok(&format!("hfa diff {newest}"));
    }
}

#[test]
fn the_ssh_script_names_only_what_has_arrived_whole() {
    let sandbox = host();
    let run =
        |time, paths| sandbox.run(&cron(time, &format!("backup-ssh vault 'my dest' {paths}")));
    run("03-09 03:00", "data typo").exits(2).says("typo");
    assert_eq!(sandbox.names("disk"), "");
    run("03-09 03:00", "data").exits(0).silently();
    assert_eq!(sandbox.words("hfa diff disk/*; stat -c %a disk/*"), "600");
    sandbox.ok("chmod 0 data/a");
    run("03-10 03:00", "data").exits(3).says("data/a");

    // The connection breaks, and the far side sees an ordinary end of its input.
    sandbox.ok("sed -i 's/^exec/head -c 100000 | exec/' bin/ssh");
    run("03-11 03:00", "data").exits(2);
    assert_eq!(sandbox.names("disk"), "2026-03-09T030000Z.hfa 2026-03-10T030000Z.hfa");
}

/// `aws` is the start of a script that can reach `s3://bucket`.
#[cfg(all(feature = "encryption", feature = "network"))]
pub fn the_s3_script_needs_only_a_public_key(aws: &str) {
    need!("flock");
    let sandbox = host();
    sandbox.ok("hfa keygen -o key > disk/key.pub");
    let run = |day: &str, url: &str| {
        let line = cron(&format!("{day} 03:00"), &format!("backup-s3 {url} 'my dest' data"));
        sandbox.run(&format!("{aws} echo {day} >> data/a; {line}"))
    };
    let assert_holds = |prefix: &str, week: u32, day: &str, kind: &str| {
        let url = format!("s3://bucket/{prefix}/2026-W{week}/2026-{day}T030000Z-{kind}.hfa");
        let info = sandbox.ok(&format!("{aws} hfa diff -i key {url}; hfa info {url}"));
        assert!(info.contains("encrypted") && info.contains("\nbase ") == (kind == "changes"));
    };
    for (before, week, day, kind) in [
        (":", 11, "03-09", "full"),
        (":", 11, "03-10", "changes"),
        ("rm disk/manifest", 11, "03-11", "full"),
        ("echo spoilt > disk/manifest", 11, "03-12", "full"),
        (":", 12, "03-16", "full"),
    ] {
        sandbox.ok(before);
        run(day, "s3://bucket/host").exits(0);
        assert_holds("host", week, day, kind);
    }
    let line = cron("03-17 03:00", "backup-s3 s3://bucket/host disk data typo");
    sandbox.run(&format!("{aws} {line}")).exits(2).says("typo");
    run("03-18", "s3://bucket/host/").exits(0).silently();
    assert_holds("host", 12, "03-18", "changes");
    run("03-19", "s3://bucket/moved").exits(0).silently();
    assert_holds("moved", 12, "03-19", "full");
}
