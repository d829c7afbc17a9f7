//! `hfa backup`: one command for every night.

mod pruning;
mod states;
mod volumes;

use crate::support::{Sandbox, noise};

/// A job that backs up `t` to `b`. Its tree has one file that never changes.
fn job() -> Sandbox {
    let sandbox = Sandbox::new();
    let cache = sandbox.path("cache").display().to_string();
    let sandbox = sandbox.with_variable("XDG_CACHE_HOME", cache);
    sandbox.ok("mkdir t");
    sandbox.write("t/old", noise(1, 60_000));
    sandbox
}

/// The line for the night of a day in March 2026, whose 2nd is a Monday.
fn backup_on(day: u32, options: &str) -> String {
    format!("hfa backup t -o b --time 2026-03-{day:02}T03:00:00Z {options}")
}

fn night_of(day: u32) -> String {
    format!("b/2026-03-{day:02}T030000Z.hfa")
}

/// The files of the folder, as in `01.hfa 01.expired`.
fn days(sandbox: &Sandbox) -> String {
    sandbox.names("b").replace("2026-03-", "").replace("T030000Z", "")
}

#[track_caller]
fn assert_restores(sandbox: &Sandbox, day: u32, options: &str) {
    sandbox.ok(&format!("rm -rf out; hfa extract {} -C out {options}", night_of(day)));
    sandbox.assert_same_tree("t", "out/t");
}

fn is_incremental(sandbox: &Sandbox, day: u32) -> bool {
    sandbox.stat(&night_of(day)).len() < 30_000
}

#[test]
fn a_night_stores_only_what_the_folder_lacks_and_counts_its_changes() {
    let sandbox = job();
    sandbox.ok(&format!("echo 1 > t/edited; echo 1 > t/gone; {}", backup_on(3, "")));
    sandbox.ok("echo 2 > t/edited; rm t/gone; echo 3 > t/new; echo 4 > t/newer");
    let summary = sandbox.run(&backup_on(4, "--json")).exits(0).silently().json().remove(0);
    assert_eq!(summary["name"], "2026-03-04T030000Z.hfa");
    assert_eq!([&summary["added"], &summary["modified"], &summary["removed"]], [2, 1, 1]);
    assert!(is_incremental(&sandbox, 4));
    assert_restores(&sandbox, 4, "");

    let full = sandbox.run(&backup_on(5, "--full --json")).exits(0).json().remove(0);
    assert_eq!([&full["added"], &full["modified"], &full["removed"]], [0, 0, 0]);
    sandbox.ok(&format!("rm {} {}", night_of(3), night_of(4)));
    assert_restores(&sandbox, 5, "");
}

#[test]
fn backups_in_one_second_get_names_of_their_own() {
    let sandbox = job();
    sandbox.ok("export HFA_NOW=1772506800 TZ=Asia/Tokyo; hfa backup t -o b; hfa backup t -o b");
    assert_eq!(sandbox.names("b"), "2026-03-03T030000Z.hfa 2026-03-03T030001Z.hfa");
    sandbox.run(&backup_on(3, "")).exits(2).says("has a night of this time already");
}

#[test]
fn a_time_is_local_unless_it_says_otherwise() {
    let sandbox = job();
    for time in ["2026-03-01", "'2026-03-02 08:30'", "2026-03-03T12:00:00-01:00"] {
        sandbox.ok(&format!("TZ=JST-9 hfa backup t -o b --time {time}"));
    }
    assert_eq!(
        sandbox.names("b"),
        "2026-03-01T145959Z.hfa 2026-03-01T233000Z.hfa 2026-03-03T130000Z.hfa"
    );
    sandbox.run("hfa backup t -o b --time tuesday").exits(2).says("2026-03-10");
    sandbox.run("hfa backup t -o b --time 1960-01-01").exits(2).says("1970");
}

#[test]
fn the_folder_is_made_but_not_its_parents() {
    let sandbox = job();
    for options in ["", "-n"] {
        sandbox.run(&format!("hfa backup t -o disk/b {options}")).exits(2).says("disk/b");
    }
    sandbox.run("hfa backup t -o b -n").exits(0).prints("t\nt/old\n");
    assert!(!sandbox.has("disk") && !sandbox.has("b") && !sandbox.has("cache"));
}

#[test]
fn the_folder_and_the_state_are_not_backed_up() {
    let sandbox = job();
    sandbox.ok("hfa backup t -o t/b --state t/s --time 2026-03-03T03:00:00Z
                hfa backup t -o t/b --state t/s --time 2026-03-04T03:00:00Z");
    assert_eq!(sandbox.words("hfa list t/b/2026-03-04*"), "t t/old t/s");
}

#[test]
fn a_source_that_has_become_empty_is_refused_until_that_is_allowed() {
    let sandbox = job();
    sandbox.ok(&format!("{}; rm t/old", backup_on(3, "")));
    for options in ["--keep 1d", "--full", "-n"] {
        sandbox.run(&backup_on(4, options)).exits(2).says("--allow-empty");
    }
    assert_eq!(days(&sandbox), "03.hfa");
    sandbox.run(&backup_on(4, "--allow-empty")).exits(0);
    sandbox.ok(&backup_on(5, ""));
}

#[test]
fn a_second_backup_at_the_same_time_is_refused() {
    let sandbox = job();
    let inner = "--command log 'hfa backup t -o b --state other 2>&1; echo exit $?'";
    sandbox.ok(&backup_on(3, inner));
    let log = sandbox.ok(&format!("hfa cat {} log", night_of(3)));
    assert!(log.contains("another backup") && log.ends_with("exit 2\n"), "{log}");

    sandbox.run(&backup_on(4, "--command crash 'kill -9 $PPID'"));
    assert_eq!(days(&sandbox), "03.hfa");
    sandbox.ok(&backup_on(4, ""));
}

#[test]
fn what_could_not_be_restored_is_no_good_night() {
    let sandbox = job();
    sandbox.run("hfa backup t ./t -o t").exits(2).says("t: is where the backups go");
    assert_eq!(sandbox.names("t"), "old");
    sandbox.run("mkdir b; hfa backup * -o b").exits(0).says("b: is where the backups go");
    sandbox.ok("hfa backup t b -o b --exclude /b; rm -r b");
    sandbox.ok("ln -s t link");
    for paths in ["t --command t/old/dump date", "--as a t/old --as a/b t", "link link/old"] {
        sandbox.run(&format!("hfa backup {paths} -o b")).exits(3).says("cannot be restored");
        sandbox.clear("b");
    }
}

#[test]
fn a_dry_run_has_the_exit_code_of_the_real_one() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir t shut; echo a > t/a; ln -s nowhere/b link
                for day in 1 2; do hfa backup t -o full --state s --time 2026-03-0$day; done
                chmod 555 shut full");
    for line in [
        "hfa backup t --state s -o b --volume-size 1K",
        "hfa backup t --state s -o shut",
        "hfa backup t --state s -o shut/b",
        "hfa backup t --state s -o link",
        "mkdir -p b; flock b hfa backup t --state s -o b",
        "hfa prune full --keep 1d",
    ] {
        sandbox.run(&format!("{line} -n")).exits(2);
        sandbox.run(line).exits(2);
    }
    sandbox.ok("chmod 755 full");
}

#[test]
fn a_night_from_the_future_is_not_taken_for_the_newest_in_silence() {
    let sandbox = job();
    sandbox.ok("hfa backup t -o b --time 2999-01-01; hfa list b");
    sandbox.run(&format!("{} -q; hfa list b", backup_on(3, ""))).exits(0).says("in the future");
    sandbox.ok("hfa list b --at 2026-04-01");
}

#[cfg(feature = "encryption")]
#[test]
fn a_key_that_only_reads_does_not_pass_for_one_that_protects() {
    let sandbox = job();
    sandbox.ok("hfa keygen -q -o key > key.pub");
    sandbox.run(&backup_on(3, "-i key")).exits(2).says("in the clear");
    sandbox.run(&backup_on(3, "--signer key.pub")).exits(2).says("not be signed");
    assert!(!sandbox.has("b"));
}

#[test]
fn a_place_that_is_spelled_as_for_scp_is_not_taken_for_a_local_one() {
    let sandbox = job();
    for place in ["ada@vault:backups", "sftp:vault:backups", "s3:bucket", "vault:/backups"] {
        sandbox.run(&format!("hfa backup t -o {place}")).exits(2).says("is a local path");
    }
    sandbox.run("hfa pack t -o ada@vault:t.hfa").exits(0).says("is a local path");
    sandbox.ok("hfa backup t -o ./ada@vault:backups; hfa backup t -o 12:00");
}
