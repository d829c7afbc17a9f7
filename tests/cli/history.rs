//! `hfa log`.

use serde_json::{Value, json};

use crate::support::{Sandbox, flipped, objects};

fn name(day: u32) -> String {
    format!("2026-03-{day:02}T030000Z.hfa")
}

/// One with four nights in `b`, each on the one before. `t/report` changes in the second, and
/// `t/memo` is away in the third.
fn four_nights(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "mkdir -p b t/sub; hfa keygen -o key > key.pub; hfa keygen -o other > other.pub
                echo words > words; echo one > t/report; echo memo > t/memo; echo 1 > t/sub/a.conf",
    );
    let changes = [":", "echo second > t/report", "mv t/memo away", "mv away t/memo"];
    for (day, change) in (1..).zip(changes) {
        let base = if day > 1 { "--base state" } else { "" };
        let pack = format!("hfa pack t -o b/{} --manifest state {base} {flags}", name(day));
        sandbox.ok(&format!("{change}; {pack}"));
    }
    sandbox
}

/// Each version as its path, its size, and the days of its first and last night.
fn versions(json: &str) -> Vec<String> {
    let describe = |version: &Value| {
        let [path, first, last] =
            ["path", "first", "last"].map(|key| version[key].as_str().unwrap());
        format!("{path} {} {}-{}", version["size"], &first[9..10], &last[9..10])
    };
    objects(json).iter().map(describe).collect()
}

#[test]
fn each_night_has_a_line_with_the_totals_of_info() {
    let sandbox = four_nights("");
    sandbox.write("b/notes.txt", "not a night");
    let nights = objects(&sandbox.ok("hfa log b --json"));
    assert_eq!(nights.len(), 4);
    for (day, night) in (1..).zip(&nights) {
        let info = objects(&sandbox.ok(&format!("hfa info --json b/{}", name(day)))).remove(0);
        for key in ["id", "archive_size", "entries", "size", "complete"] {
            assert!(night[key] == info[key] && !night[key].is_null(), "{key}: {night} {info}");
        }
        assert_eq!(night["name"], name(day));
        assert_eq!(night["time"], 1_772_334_000 + 86_400 * (day - 1));
    }
    let text = sandbox.ok("hfa log b");
    assert!(text.starts_with(&name(1)) && text.lines().all(|line| line.contains(" entries, ")));
}

#[test]
fn a_file_has_a_line_for_each_version_even_if_it_is_deleted() {
    let sandbox = four_nights("");
    let log = |paths: &str| versions(&sandbox.ok(&format!("hfa log b --json {paths}")));
    assert_eq!(log("/t/report"), ["t/report 4 1-1", "t/report 7 2-4"]);
    assert_eq!(log("t/memo '*.conf'"), ["t/memo 5 1-2", "t/memo 5 4-4", "t/sub/a.conf 2 1-4"]);
    assert_eq!(log("t --exclude report --exclude memo"), ["t/sub/a.conf 2 1-4"]);
    let line = sandbox.ok("hfa log b t/sub");
    assert!(line.starts_with(&format!("{}  {} ", name(1), name(4))) && line.ends_with("a.conf\n"));

    sandbox.ok(&format!("rm b/{} b/{}", name(1), name(4)));
    assert_eq!(log("t/memo"), ["t/memo 5 2-2"], "no base is needed");
    let run = sandbox.run("hfa log b t/memo t/typo").exits(2).says("t/typo: matches no entry");
    assert_eq!((run.lines().len(), run.stderr.matches("matches no").count()), (1, 1));
}

#[test]
fn a_damaged_night_is_named_and_the_others_are_shown() {
    let sandbox = four_nights("");
    sandbox.write(&format!("b/{}", name(2)), "");
    let run = sandbox.run("hfa log b --json").exits(4).says(&name(2));
    let known = run.json().iter().map(|night| night["entries"].is_u64()).collect::<Vec<_>>();
    assert_eq!(known, [true, false, true, true]);
    let run = sandbox.run("hfa log b --json t/sub").exits(4).says(&name(2));
    assert_eq!(versions(&run.text()), ["t/sub/a.conf 2 1-1", "t/sub/a.conf 2 3-4"]);

    let newest = sandbox.read(&format!("b/{}", name(4)));
    sandbox.write("cut/2026-03-04T030000Z.hfa", &flipped(&newest, 0)[..newest.len() - 100]);
    sandbox.run("hfa log cut").exits(4).says(&name(4));
    sandbox.run("mkdir void; hfa log void").exits(2).says("has no backup");
    sandbox.run("hfa log nowhere").exits(2).says("nowhere");
}

#[test]
fn more_nights_than_descriptors_are_read() {
    let sandbox = Sandbox::with_archive();
    for year in 1971..2071 {
        sandbox.write(&format!("b/{year}-01-01T000000Z.hfa"), sandbox.read("t.hfa"));
    }
    assert_eq!(sandbox.ok("ulimit -n 32; hfa log b -j 4").lines().count(), 100);
    assert!(
        sandbox.ok("ulimit -n 32; hfa log b t/a -j 4").starts_with("1971-01-01T000000Z.hfa  2070")
    );
}

#[test]
#[cfg(feature = "encryption")]
fn without_the_key_there_are_names_ids_and_sizes() {
    let sandbox = four_nights("-R key.pub");
    let [locked, open] =
        ["", "-i key"].map(|key| objects(&sandbox.ok(&format!("hfa log b --json {key}"))));
    for (locked, mut open) in locked.into_iter().zip(open) {
        assert!(open["id"].is_string() && open["entries"].is_u64() && open["complete"] == true);
        for key in ["entries", "size", "complete"] {
            open[key] = json!(null);
        }
        assert_eq!(locked, open);
    }
    sandbox.run("hfa log b t/report").exits(2).says("-i names an identity").prints("");
    sandbox.run("hfa log b -i other").exits(2).says("the key is wrong");

    sandbox.ok(&format!("hfa pack t -o b/{} -R other.pub", name(5)));
    let run = sandbox.run("hfa log b -i key --json").exits(0).says(&name(5));
    assert!(run.json()[4]["id"].is_string() && run.json()[4]["entries"].is_null());
    let run = sandbox.run("hfa log b t/report -i key").exits(2).says(&name(5));
    assert_eq!(run.lines().len(), 2);
}

#[test]
#[cfg(feature = "encryption")]
fn a_passphrase_is_stretched_once_for_nights_that_are_no_bases() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir b; echo first > old; echo second > new");
    let pack = |day, flags| {
        sandbox
            .run(&format!("echo {day} > memo; hfa pack memo -o b/{} {flags}", name(day)))
            .exits(0)
    };
    let stretches = |flags| {
        let run = sandbox.run(&format!("HFA_LOG=debug hfa log b memo -j 1 {flags}"));
        (run.lines().len(), run.stderr.matches("opened a key record").count())
    };
    pack(1, "--passphrase-file old --dedup".into());
    pack(2, format!("--passphrase-file old --base b/{} --manifest state", name(1)));
    pack(3, "--passphrase-file old --base state".into());
    assert_eq!(stretches("--passphrase-file old"), (3, 1));

    sandbox.ok(&format!("rm b/{} b/{}", name(1), name(2)));
    pack(4, format!("--passphrase-file old --passphrase-file new --base b/{}", name(3)));
    assert_eq!(stretches("--passphrase-file new").0, 1, "a new passphrase opens no old night");
}

#[test]
fn a_message_about_a_damaged_night_names_its_folder_once() {
    let sandbox = four_nights("");
    sandbox.ok(&format!("truncate -s -20 b/{}", name(4)));
    for command in ["log b", "log b/", "log ./b t/memo", "verify b"] {
        let run = sandbox.run(&format!("hfa {command}")).exits(4);
        let first = run.stderr.split(": ").nth(2).unwrap();
        assert!(first.ends_with(&format!("b/{}", name(4))), "{}", run.stderr);
    }
}

#[test]
fn an_archive_in_the_place_of_a_folder_gets_a_hint() {
    let sandbox = Sandbox::with_archive();
    for command in ["log t.hfa", "prune t.hfa --keep 1d", "backup t -o t.hfa --state state"] {
        let run = sandbox.run(&format!("hfa {command}")).exits(2);
        run.says("t.hfa: is a file, and not a folder of backups").says("`hfa list`");
    }
}

#[test]
fn a_hard_link_has_a_version_for_each_content_of_its_target() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; touch t/a; ln t/a t/link");
    for (day, content) in [(1, "one"), (2, "one"), (3, "two")] {
        sandbox.ok(&format!(
            "echo {content} > t/a; touch -d 2020-01-01 t/a; hfa backup t -o b --state s --time 2026-03-0{day}"
        ));
    }
    let versions = objects(&sandbox.ok("hfa log b t/link --json"));
    let days =
        |key: &str| Vec::from_iter(versions.iter().map(|it| &it[key].as_str().unwrap()[8..10]));
    assert_eq!([days("first"), days("last")], [["01", "03"], ["02", "03"]]);
}
