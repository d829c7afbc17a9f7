//! The commands of `docs/restoring.md`, with a scratch folder in the place of `/`.

use super::backups::{cron, examples, host};
use crate::support::tools::need;
use crate::support::{MIB, Run, Sandbox, noise};

const PAGE: &str = include_str!("../../../docs/restoring.md");
const FULL: &str = "backups/2026-03-09T030000Z.hfa";

/// Four nights of `home/ada`, of which two are full. The report changes each night, and the video never.
fn backed_up() -> Sandbox {
    let sandbox = host();
    sandbox
        .ok("mkdir -p backups home/ada/work mnt/old-disk mnt/root; echo plan > home/ada/work/plan");
    sandbox.write("noise", noise(1, 13 * MIB));
    sandbox.ok("cp noise home/ada/video");
    for day in 8..=11 {
        let full = if day == 9 { "--full" } else { "" };
        let line = format!(
            "echo 03-{day:02} > home/ada/report.txt; hfa backup home -o backups --parity 5% {full}"
        );
        cron(&sandbox, day, &line).exits(0).silently();
    }
    sandbox
}

/// Runs each block under a heading, in a shell that goes on after a failure, as a person's does.
fn follow<const N: usize>(sandbox: &Sandbox, heading: &str) -> [Run; N] {
    let night = PAGE.lines().find(|line| line.starts_with("night=")).unwrap().replace("=/", "=./");
    // This `sync` spares the machine's disks, and passes on the exit code of the command before it.
    let setup = "set +e; sync() { return; }; export REMOTE_PATH=$PATH; PATH=bin:$PATH";
    let run = |block| sandbox.run(&format!("{setup}; {night}\n{block}"));
    Vec::from_iter(examples(PAGE, heading).into_iter().map(run)).try_into().unwrap()
}

#[test]
fn a_night_and_a_file_are_found_and_come_back() {
    let sandbox = backed_up();
    let [info, by_time, diff] = follow(&sandbox, "Find the night");
    assert!(by_time.exits(0).text().contains("home/ada/report.txt"));
    assert!(info.exits(0).text().contains("complete  yes"));
    diff.exits(1).prints("content, mtime: home/ada/report.txt\n");
    let [by_pattern, by_night] = follow(&sandbox, "Find the file");
    assert_eq!(by_pattern.exits(0).text().matches("home/ada/").count(), 1);
    assert_eq!(by_night.exits(0).text().matches("home/ada/report.txt").count(), 4);

    let [one] = follow(&sandbox, "Get one back");
    one.exits(0).silently();
    assert_eq!(sandbox.read("report.txt"), b"03-11\n");
    sandbox.assert_same_tree("home", "restored/home");
    let [all] = follow(&sandbox, "Get all back");
    all.exits(0).silently();
    sandbox.assert_same_tree("home", "mnt/new/home");

    sandbox.ok("cd home/ada; echo oops > report.txt; rm video work/plan; touch later
                mv work ../../moved; ln -s ../../moved work");
    let [live] = follow(&sandbox, "Over a live system");
    assert!(live.exits(0).text().contains("replace home/ada/report.txt"));
    let check = "cd home/ada; cmp video ../../noise; cat later report.txt ../../moved/plan";
    assert_eq!(sandbox.words(check), "03-11 plan");
}

#[test]
fn a_damaged_or_lost_base_costs_only_what_is_in_it() {
    let sandbox = backed_up();
    sandbox.ok(&format!("mv {FULL} mnt/old-disk/renamed"));
    let [moved, gone] = follow(&sandbox, "With a base lost");
    moved.exits(0).silently();
    sandbox.assert_same_tree("home", "found/home");
    gone.exits(3).says("home/ada/video");
    assert_eq!(sandbox.read("partial/home/ada/report.txt"), b"03-11\n");

    // More than the parity can mend, in the video's second piece.
    sandbox.ok(&format!(
        "mv mnt/old-disk/renamed {FULL}
         dd if=/dev/zero of={FULL} bs=512k seek=14 count=3 conv=notrunc status=none"
    ));
    let [salvage, older, repair, repack] = follow(&sandbox, "From a damaged archive");
    salvage.exits(4).says("video.damaged").says("1 entry did not come back");
    older.exits(0).silently();
    let check = "cd saved/home/ada; cmp video ../../../noise; cmp -n 2M video*; cat report.txt";
    assert_eq!(sandbox.ok(check), "03-11\n");
    repair.exits(3).says("home/ada/video");
    repack.exits(4).says("home/ada/video");
    let check = "rm -r backups; hfa verify -q mended.hfa alone.hfa; hfa cat alone.hfa '*.txt'";
    assert_eq!(sandbox.ok(check), "03-11\n");
}

#[test]
fn a_rescue_shell_needs_hfa_or_only_tar() {
    need!("tar");
    let sandbox = backed_up();
    // Each way restores into a folder of its own.
    sandbox.ok("sed -i 's|^shift$|shift; mv mnt/root/home by-hfa|' bin/ssh");
    for run in follow::<2>(&sandbox, "From a rescue shell") {
        run.exits(0).silently();
    }
    sandbox.assert_same_tree("home", "by-hfa");
    sandbox.assert_same_tree("home", "mnt/root/home");
}
