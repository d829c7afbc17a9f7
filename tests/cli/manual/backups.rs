//! The examples of `docs/backups.md`, as they stand there and as cron would start them.

use super::blocks;
use crate::support::{Run, Sandbox, noise};

const PAGE: &str = include_str!("../../../docs/backups.md");
/// Runs its command here, in a shell that knows as little as one on another host.
const SSH: &str = r#"#!/bin/sh
shift
exec env -i HOME="$HOME" PATH="$REMOTE_PATH" sh -c "$*"
"#;

/// A host whose scratch folder stands for `/`, with stand-ins for `ssh` and `pg_dump`.
pub(super) fn host() -> Sandbox {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir -p bin etc home/ada; echo alpha > etc/motd");
    for (name, text) in [("ssh", SSH), ("pg_dump", "#!/bin/sh\necho \"dump of $1\"\n")] {
        // A file that this process wrote may be open in another test's child, and then cannot run.
        sandbox.write("text", text);
        sandbox.ok(&format!("install text bin/{name}"));
    }
    sandbox.write("photo", noise(1, 100_000));
    sandbox.ok("cp photo home/ada");
    sandbox
}

/// The blocks under a heading of `page`, with the scratch folder in the place of `/`.
pub(super) fn examples(page: &str, heading: &str) -> Vec<String> {
    let section = page.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    let in_scratch =
        |block: &str| block.replace(" /", " ./").replace("=/", "=./").replace(" ./ 86", " / 86");
    blocks(section).map(in_scratch).collect()
}

/// Runs a line as cron would, at three in the morning of a day in March 2026.
pub(super) fn cron(sandbox: &Sandbox, day: u32, line: &str) -> Run {
    let now = format!("$(date -d 2026-03-{day:02}T03:00Z +%s)");
    sandbox.run(&format!("export HOME=$PWD PATH=$PWD/bin:$PATH HFA_NOW={now}; {line}"))
}

/// A host that has run the page's first example from the 1st to the 12th.
fn host_with_nights() -> Sandbox {
    let (sandbox, nightly) = (host(), examples(PAGE, "# Backups").remove(0));
    for day in 1..=12 {
        cron(&sandbox, day, &format!("echo {day} > home/ada/day; {nightly}")).exits(0).silently();
    }
    sandbox
}

#[test]
fn the_nightly_job_keeps_its_policy_and_a_monitor_notices_its_end() {
    let sandbox = host_with_nights();
    let days = "hfa log backups --json | grep -o '03-..T030000Z.hfa' | cut -c 4-5";
    assert_eq!(sandbox.words(days), "01 02 06 07 08 09 10 11 12");

    for line in examples(PAGE, "What is kept") {
        cron(&sandbox, 12, &line).exits(0).silently();
    }
    assert_eq!(sandbox.words(&days.replace("backups", "backups-new")), sandbox.words(days));
    for line in examples(PAGE, "Monitoring") {
        cron(&sandbox, 13, &line).exits(0).silently();
        cron(&sandbox, 14, &line).exits(2);
    }
}

#[test]
fn a_database_and_a_snapshot_are_backed_up() {
    let sandbox = host();
    sandbox.ok("mkdir snap; cp -a home snap/home-0412");
    let [database, snapshot] = examples(PAGE, "A database").try_into().unwrap();
    cron(&sandbox, 1, &database).exits(0).silently();
    assert_eq!(sandbox.ok("hfa cat backups shop.sql"), "dump of shop\n");
    cron(&sandbox, 2, &snapshot).exits(0).silently();
    assert_eq!(sandbox.words("hfa list backups"), "home home/ada home/ada/photo");
}

#[test]
fn a_slow_line_is_spared() {
    let sandbox = host();
    cron(&sandbox, 1, &examples(PAGE, "Large backups").remove(0)).exits(0).silently();
    sandbox.ok("hfa diff backups");
}

/// `aws` is the start of a script that can reach `s3://bucket`.
#[cfg(all(feature = "encryption", feature = "network"))]
pub fn the_s3_script_needs_only_a_public_key(aws: &str) {
    let (sandbox, nightly) = (host(), examples(PAGE, "With only a public key").remove(0));
    sandbox.ok("hfa keygen -o key > etc/key.pub");
    let run = |day, line: &str| cron(&sandbox, day, &format!("{aws} {line}"));
    for day in 3..=6 {
        run(day, &format!("echo {day} > home/ada/day; {nightly}")).exits(0).silently();
    }
    run(6, "hfa prune s3://bucket/web1 --keep 2d").exits(0).silently();
    let nights = run(6, "hfa log s3://bucket/web1 --json").exits(0).json();
    assert_eq!(nights.len(), 2);
    assert!(nights.iter().all(|night| night["archive_size"].as_u64().unwrap() < 50_000));

    // After a fire, there is only the key and the URL.
    sandbox.ok("mv home burnt; rm -r .cache");
    run(7, "hfa extract s3://bucket/web1 -i key -C new").exits(0).silently();
    sandbox.assert_same_tree("burnt", "new/home");
}
