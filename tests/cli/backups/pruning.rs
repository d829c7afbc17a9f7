//! `hfa prune` and `--keep`: what is removed, and above all what is not.

use super::{assert_restores, backup_on, days, job, night_of};
use crate::support::{Sandbox, noise};

/// Nights from Tuesday to Friday. Each draws on the first, and has one file of its own.
fn four_nights() -> Sandbox {
    let sandbox = job();
    for day in 3..=6 {
        sandbox.write("t/today", noise(day.into(), 5000));
        sandbox.ok(&backup_on(day, ""));
    }
    sandbox
}

const ALL_FOUR: &str = "03.hfa 04.hfa 05.hfa 06.hfa";

#[test]
fn an_expired_night_stays_only_as_a_base() {
    let sandbox = four_nights();
    let actions = |options: &str| {
        let objects =
            sandbox.run(&format!("hfa prune b --keep 2d --json {options}")).exits(0).json();
        let nights = objects.iter().filter(|object| object.get("action").is_some());
        Vec::from_iter(nights.map(|night| format!("{} {}", night["action"], night["reasons"][0])))
    };
    let expected = [
        r#""base" "base of 2026-03-05T030000Z.hfa""#,
        r#""remove" "expired""#,
        r#""keep" "daily""#,
        r#""keep" "daily""#,
    ];
    assert_eq!(actions("-n"), expected);
    assert_eq!(days(&sandbox), ALL_FOUR);
    assert_eq!(actions(""), expected);
    assert_eq!(days(&sandbox), "03.expired 03.hfa 05.hfa 06.hfa");
    assert_restores(&sandbox, 6, "");

    sandbox.ok(&backup_on(7, "--full --keep 1d"));
    assert_eq!(days(&sandbox), "07.hfa");
}

#[test]
fn nothing_is_removed_in_doubt() {
    let (first, last) = (night_of(3), night_of(6));
    for (mishap, policy, code, cause) in [
        (format!("rm {first}"), "1d", 2, "is missing"),
        (format!("truncate -s -40 {first}"), "1d", 4, "damaged"),
        (format!("truncate -s -40 {last}"), "1d", 4, "damaged"),
        (format!(": > {last}"), "1d", 4, "damaged"),
        (format!("head -c -40 {last} > b/copy.hfa"), "1d", 4, "copy.hfa"),
        ("true".into(), "0d,0w", 2, "keeps nothing"),
        ("true".into(), "''", 2, "keeps nothing"),
    ] {
        let sandbox = four_nights();
        sandbox.ok(&mishap);
        let before = days(&sandbox);
        for options in ["-n", ""] {
            sandbox.run(&format!("hfa prune b --keep {policy} {options}")).exits(code).says(cause);
        }
        assert_eq!(days(&sandbox), before, "{mishap}");
    }
    job().run("hfa prune b --keep 1d").exits(2).says("b: ");
}

#[test]
fn other_files_are_never_touched_and_an_archive_among_them_keeps_its_bases() {
    let sandbox = four_nights();
    sandbox.ok(&format!(
        "hfa extract {0} -C then; hfa pack -C then t -o b/mine.hfa --base {0}
         echo hello > b/notes; mkdir b/more; cp {1} b/2026-03-05T030000Z.hfa.old",
        night_of(4),
        night_of(3)
    ));
    sandbox.ok("hfa prune b --keep 1d; hfa verify b/mine.hfa");
    assert_eq!(
        days(&sandbox),
        "03.expired 03.hfa 04.expired 04.hfa 05.hfa.old 06.hfa mine.hfa more notes"
    );
}

#[test]
fn a_night_in_the_future_is_kept_and_not_counted() {
    let sandbox = four_nights();
    sandbox.ok("HFA_NOW=$(date -d 2026-03-04T12:00Z +%s) hfa prune b --keep 2d");
    assert_eq!(days(&sandbox), ALL_FOUR);
}

#[test]
fn only_a_good_backup_prunes() {
    let sandbox = four_nights();
    sandbox.run(&backup_on(7, "--keep 1d --command dump false")).exits(2);
    sandbox.run(&backup_on(7, "--keep 1d -n")).exits(0);
    assert_eq!(days(&sandbox), ALL_FOUR);
}

#[test]
fn another_jobs_nights_are_not_pruned_at_once() {
    let sandbox = four_nights();
    let other =
        "mkdir u; echo u > u/u; hfa backup u -o b --keep 1d --state s --time 2026-03-07T03:00Z";
    sandbox.run(other).exits(0).says("another job");
    assert_eq!(days(&sandbox), format!("{ALL_FOUR} 07.hfa"));

    // The same job is recognised without its state.
    let sandbox = four_nights();
    sandbox.ok(&backup_on(7, "--keep 1d --full --state new"));
    assert_eq!(days(&sandbox), "07.hfa");
}

#[test]
fn a_prune_during_a_backup_costs_no_night() {
    let sandbox = four_nights();
    sandbox.ok(&backup_on(7, "--command log 'hfa prune b --keep 1d; echo done'"));
    assert_restores(&sandbox, 7, "");

    // Another host's newer night lets the prune remove what this backup is drawing on.
    let rival = "hfa pack t --dedup -o b/2026-03-09T030000Z.hfa; hfa prune b --keep 1d; echo done";
    sandbox
        .run(&backup_on(8, &format!("--command log '{rival}'")))
        .exits(2)
        .says("pruned meanwhile");
    sandbox.ok("hfa prune b --keep 7d");
    assert_eq!(days(&sandbox), "09.hfa");
}

#[test]
fn a_longer_lived_night_lets_go_of_a_base_that_it_uses_little_of() {
    let sandbox = job();
    sandbox.ok(&backup_on(6, "--keep 2d,4w"));
    sandbox.write("t/small", noise(2, 5000));
    sandbox.write("t/download", noise(3, 100_000));
    sandbox.ok(&format!("{}; rm t/download", backup_on(7, "--keep 2d,4w")));
    for day in 8..=11 {
        sandbox.ok(&backup_on(day, "--keep 2d,4w"));
    }
    assert_eq!(days(&sandbox), "06.hfa 09.hfa 10.hfa 11.hfa");
    assert_restores(&sandbox, 11, "");
}

#[test]
fn a_backup_that_is_dated_back_prunes_neither_itself_nor_others() {
    let sandbox = four_nights();
    sandbox.run(&backup_on(1, "--keep 1d")).exits(0).says("nothing is pruned");
    assert_eq!(days(&sandbox), format!("01.hfa {ALL_FOUR}"));
    assert_restores(&sandbox, 1, "");
}

#[test]
fn a_dry_run_of_a_full_backup_foresees_that_the_old_bases_go() {
    let sandbox = four_nights();
    let decisions = |options: &str| {
        let lines = sandbox.run(&backup_on(7, options)).exits(0).json().into_iter();
        Vec::from_iter(lines.filter(|line| line["action"].is_string()))
    };
    let foreseen = decisions("--full --keep 1d --json -n");
    assert_eq!(foreseen, decisions("--full --keep 1d --json -v"));
    assert_eq!((foreseen.len(), &*days(&sandbox)), (5, "07.hfa"));
}

#[test]
fn an_empty_list_takes_no_nights_place_unless_that_is_allowed() {
    let sandbox = four_nights();
    let backup =
        |day, options: &str| backup_on(day, &format!("-T /dev/null --full --keep 1d {options}"));
    sandbox.run(&backup(7, "")).exits(2).says("--allow-empty");
    assert_eq!(days(&sandbox), ALL_FOUR);
    sandbox.ok(&backup(8, "--allow-empty -q"));
    assert_eq!(days(&sandbox), "08.hfa");
}
