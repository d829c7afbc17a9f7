//! The examples of `docs/backups.md`, as they stand there and as cron would start them.

use super::blocks;
use crate::support::tools::need;
use crate::support::{Run, Sandbox, noise};

const PAGE: &str = include_str!("../../../docs/backups.md");
/// Runs its command here, in a shell that knows as little as one on another host.
const SSH: &str = r#"#!/bin/sh
shift
exec env -i HOME="$HOME" PATH="$REMOTE_PATH" sh -c "$*"
"#;

/// Takes a copy for a snapshot.
const BTRFS: &str = r#"#!/bin/sh
case $3 in snapshot) cp -a "$5" "$6" ;; delete) rm -r "$4" ;; *) exit 1 ;; esac
"#;
const PG_DUMP: &str = "#!/bin/sh\necho \"dump of $1\"\n";
const PSQL: &str = "#!/bin/sh\ncat > \"$1.loaded\"\n";

/// A host whose scratch folder stands for `/`, with stand-ins for the programs that recipes call.
pub(super) fn host() -> Sandbox {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir -p bin etc home/ada; echo alpha > etc/motd");
    for (name, text) in [("ssh", SSH), ("btrfs", BTRFS), ("pg_dump", PG_DUMP), ("psql", PSQL)] {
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
fn each_monthly_backup_stands_alone() {
    let (sandbox, monthly) = (host(), examples(PAGE, "Monthly backups").remove(0));
    sandbox.ok("mkdir -p mnt/vault");
    cron(&sandbox, 1, &monthly).exits(2).says("mnt/vault/hfa");

    sandbox.ok("mkdir mnt/vault/hfa");
    for month in 0..15 {
        let now = format!("HFA_NOW=$(date -d '2026-01-01 03:00 +0000 {month} months' +%s)");
        cron(&sandbox, 1, &format!("{now} {monthly}")).exits(0).silently();
    }
    let months = sandbox.words("ls mnt/vault/hfa/monthly | cut -c 3-7");
    let expected = "26-01 26-04 26-05 26-06 26-07 26-08 26-09 26-10 26-11 26-12 27-01 27-02 27-03";
    assert_eq!(months, expected);
    sandbox.ok("for night in mnt/vault/hfa/monthly/*; do hfa diff $night --without-bases; done");
}

#[test]
fn a_database_is_backed_up_and_loaded_again() {
    let sandbox = host();
    for line in examples(PAGE, "A database") {
        cron(&sandbox, 1, &line).exits(0).silently();
    }
    assert_eq!(sandbox.read("shop.loaded"), b"dump of shop\n");
}

#[test]
fn a_snapshot_is_backed_up_and_deleted_even_after_a_failure() {
    let (sandbox, script) = (host(), examples(PAGE, "A snapshot").remove(0));
    sandbox.ok("mkdir snap");
    cron(&sandbox, 1, &script).exits(0).silently();
    assert_eq!(sandbox.words("hfa list backups"), "home home/ada home/ada/photo");
    assert_eq!(sandbox.names("snap"), "");

    sandbox.ok("rm -r backups; touch backups");
    cron(&sandbox, 2, &script).exits(2);
    assert_eq!(sandbox.names("snap"), "");
}

#[test]
fn the_snapshots_of_restic_become_nights() {
    need!("restic", "jq");
    let sandbox = host();
    let with_restic = |line: &str| {
        let variables = "export RESTIC_REPOSITORY=repository RESTIC_PASSWORD=secret";
        cron(&sandbox, 9, &format!("{variables}; {line}")).exits(0)
    };
    with_restic(
        r#"mkdir -p var/tmp; restic init
           for day in 2 1; do
               echo $day > home/ada/day
               restic backup --host web1 --time "2026-03-0$day 03:00:00" etc home
           done"#,
    );
    with_restic(&examples(PAGE, "Coming from restic").remove(0));

    // The nightly job goes on from there.
    cron(&sandbox, 9, &examples(PAGE, "# Backups").remove(0)).exits(0).silently();
    let days = "for day in 1 2; do hfa cat backups --at 2026-03-0$day home/ada/day; done";
    assert_eq!(sandbox.words(days), "1 2");
    assert!(sandbox.stat("backups/2026-03-09T030000Z.hfa").len() < 10_000);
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
