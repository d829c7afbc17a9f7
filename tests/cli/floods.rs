//! Thousands of like errors.

use crate::support::{Sandbox, objects};

/// With the files `t/1` to `t/COUNT`, packed in `t.hfa`.
fn with_files(count: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    (1..=count).for_each(|number| sandbox.write(&format!("t/{number}"), format!("{number:99}")));
    sandbox.ok("hfa pack t");
    sandbox
}

#[test]
fn a_flood_is_a_few_lines_and_a_count_that_hide_no_other_error() {
    let sandbox = with_files(1200);
    let run = sandbox.run("hfa extract t.hfa t typo").exits(2).says("typo: matches no entry");
    let run = run.says("and 1,195 more like this, 1,200 in all: t/").says("with -v or --json");
    assert!(run.stderr.lines().count() < 15, "{}", run.stderr);
    let verbose = sandbox.run("hfa extract t.hfa -v").exits(3).stderr;
    assert_eq!(verbose.matches("error: t/").count(), 1200);
    let events = objects(&sandbox.run("hfa extract t.hfa --json").exits(3).text());
    assert_eq!(events.iter().filter(|event| event["path"].is_string()).count(), 1200);
}

#[test]
fn a_hundred_like_errors_are_all_shown() {
    let run = with_files(100).run("hfa extract t.hfa").exits(3);
    assert_eq!(run.stderr.matches("error: t/").count(), 100);
}

#[test]
fn a_flood_of_damage_says_how_to_list_what_is_lost() {
    let sandbox = with_files(300);
    sandbox.ok("hfa pack t -f --method store");
    let mut bytes = sandbox.read("t.hfa");
    let middle = bytes.len() / 2;
    bytes[middle - 10_000..middle + 10_000].fill(0);
    sandbox.write("t.hfa", bytes);
    let all = sandbox.run("hfa verify -v t.hfa").exits(4).stderr;
    let lost = all.matches("error: t.hfa: t/").count();
    assert!(lost > 100, "{all}");
    for command in ["verify t.hfa", "extract t.hfa -C out", "cat t.hfa 't/*'"] {
        let run = sandbox.run(&format!("hfa {command}")).exits(4);
        assert!(run.stderr.lines().count() < 20, "{}", run.stderr);
        run.says("more like this").says("`hfa verify` with -v or --json");
    }
}
