//! What `list`, `cat`, `info` and `verify` print, and what `-v` and `--json` add.

use serde_json::json;

use crate::support::{MIB, Sandbox, noise, objects};

#[test]
fn long_lines_have_mode_owner_sizes_crc_and_time() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "printf 123456789 > a; ln a b; ln -s a c; chmod 640 a; touch -h -d '2001-02-03 04:05' a c
                hfa pack a b c --method store -o x.hfa",
    );
    let owner = sandbox.words("find a -printf %u/%g");
    let packed = &objects(&sandbox.ok("hfa list x.hfa --json"))[0]["packed_size"];
    let expected = [
        format!("-rw-r----- {owner} 9 {packed} cbf43926 2001-02-03 04:05 a"),
        format!("hrw-r----- {owner} 0 - - 2001-02-03 04:05 b link to a"),
        format!("lrwxrwxrwx {owner} 0 - - 2001-02-03 04:05 c -> a"),
    ];
    assert_eq!(sandbox.words("hfa list -l x.hfa | tr -s ' '"), expected.join(" "));
    assert!(sandbox.ok("TZ=XYZ-2 hfa list --long x.hfa").contains("06:05"));
}

#[test]
fn json_entries_have_the_promised_keys() {
    let sandbox = Sandbox::new();
    sandbox.ok(r"mkdir t; cd t; echo x > $'caf\xe9'; ln caf* hard; ln -s hard soft; mkfifo pipe
                 touch -d @-1.25 hard; cd ..; hfa pack t");
    let entries = objects(&sandbox.ok("hfa list --json t.hfa"));
    let types = Vec::from_iter(entries.iter().map(|entry| entry["type"].clone()));
    assert_eq!(types, ["dir", "file", "hardlink", "fifo", "symlink"]);
    for key in ["path", "type", "size", "crc32", "mode", "mtime", "uid", "gid"] {
        assert!(entries.iter().all(|entry| !entry[key].is_null()), "{key}");
    }
    let keys = ["path_base64", "size", "mode", "mtime", "mtime_nsec", "uid"];
    let uid = rustix::process::geteuid().as_raw();
    assert_eq!(
        json!(keys.map(|key| &entries[1][key])),
        json!(["dC9jYWbp", 2, 0o644, -2, 750_000_000, uid])
    );
    assert!(entries[0].get("path_base64").is_none());
}

#[test]
fn names_are_escaped_wherever_they_are_shown() {
    let sandbox = Sandbox::new();
    sandbox.ok(r"mkdir t; echo > $'t/\e[2J\n\xff'; ln -s $'\e' $'t/\x7f\xc2\x9b'; hfa pack t");
    assert_eq!(sandbox.words("hfa list t.hfa"), r"t t/\x1b[2J\n\xff t/\x7f\xc2\x9b");
    sandbox.ok("hfa list t.hfa --null > raw");
    assert_eq!(sandbox.read("raw"), b"t\0t/\x1b[2J\n\xff\0t/\x7f\xc2\x9b\0");
    for command in [
        "list -l t.hfa",
        "list --json t.hfa",
        "pack -n t",
        "pack -fv t",
        "pack -fv --json t",
        "extract t.hfa",
        "extract --json t.hfa",
        "verify -v t.hfa",
        "info t.hfa t",
        "info --json t.hfa t",
        "diff t.hfa -C t",
        "diff --json t.hfa -C t",
        r"list $'\e[2J'",
        r"pack $'\e[2J'",
    ] {
        let run = sandbox.run(&format!("hfa {command}"));
        let shown = run.text() + &run.stderr;
        let is_raw = |c: char| c == '\u{fffd}' || (c.is_control() && c != '\n');
        assert!(shown.contains("[2J") && !shown.contains(is_raw), "{command}: {shown:?}");
    }
    assert_eq!(objects(&sandbox.ok("hfa list --json t.hfa"))[2]["path"], "t/\x7f\u{9b}");
}

#[test]
fn a_reader_that_leaves_early_gets_no_complaint() {
    let sandbox = Sandbox::new();
    sandbox.write("t/large", noise(1, 3 * MIB));
    sandbox.ok("deep=t/$(printf '%0250d/' {1..8}); mkdir -p $deep; (cd $deep; touch {1..1000}); hfa pack t");
    for flags in ["", "-l", "--json"] {
        assert_eq!(sandbox.ok(&format!("hfa list t.hfa {flags} | head -1")).lines().count(), 1);
    }
    sandbox.ok("hfa pack -n t | head -1");
    sandbox.run("hfa cat t.hfa t/large | head -c 1").exits(141).silently();
    sandbox.run("hfa pack t -o - | head -c 1").exits(2).says("standard output");
}

#[test]
fn cat_writes_files_in_the_order_asked_for() {
    let sandbox = Sandbox::with_archive();
    assert_eq!(sandbox.words("hfa cat t.hfa t/sub/b t/a t/sub"), "beta alpha beta gamma");
    assert_eq!(sandbox.words("cat t.hfa | hfa cat - '*.log'"), "gamma");
    sandbox.run("hfa cat t.hfa t/void").exits(2).says("t/void: has no content");
    sandbox.run("ln -s t/a link; hfa pack link; hfa cat link.hfa link").exits(2).says("symlink");
}

#[test]
fn info_gives_the_same_totals_from_a_file_and_a_pipe() {
    let sandbox = Sandbox::with_archive();
    let totals = &objects(&sandbox.ok("hfa info t.hfa --json"))[0];
    let keys = ["method", "level", "entries", "files", "dirs", "size", "archive_size"];
    let expected = json!(["lz", 3, 6, 3, 3, 17, sandbox.stat("t.hfa").len()]);
    assert_eq!(json!(keys.map(|key| &totals[key])), expected);
    for path in ["", "t/a"] {
        let text = sandbox.ok(&format!("hfa info t.hfa {path}"));
        assert!(text.contains(if path.is_empty() { "3 files" } else { "6 bytes" }), "{text}");
        assert_eq!(sandbox.ok(&format!("cat t.hfa | hfa info - {path}")), text);
    }
}

#[test]
fn verify_judges_each_archive_and_exits_with_the_worst() {
    let sandbox = Sandbox::with_archive();
    assert_eq!(sandbox.ok("hfa verify t.hfa; cat t.hfa | hfa test - t.hfa <(cat t.hfa)"), "");
    let run =
        sandbox.run("head -c -1 t.hfa > cut.hfa; hfa verify --json t.hfa gone cut.hfa").exits(4);
    let verdicts =
        Vec::from_iter(objects(&run.text()).into_iter().filter(|it| it.get("ok").is_some()));
    assert_eq!(Vec::from_iter(verdicts.iter().map(|it| it["ok"].clone())), [true, false, false]);
    assert!(verdicts[0].get("repairable").is_none() && verdicts[2]["repairable"].is_boolean());
}

#[test]
fn verbose_names_go_to_standard_error() {
    let sandbox = Sandbox::with_archive();
    for command in ["pack t -f", "extract t.hfa -C out", "verify t.hfa", "diff t.hfa"] {
        sandbox
            .run(&format!("hfa {command} -v"))
            .exits(0)
            .says("t/sub/c.log\n")
            .says("6 entries")
            .prints("");
    }
}

#[test]
fn json_reports_each_problem_and_then_a_summary() {
    let sandbox = Sandbox::with_archive();
    let lines = objects(&sandbox.run("rm t/sub/*; hfa --json extract t.hfa").exits(3).text());
    assert!(lines[0]["path"] == "t/a" && lines[0]["severity"] == "incomplete");
    let summary = json!({"archive": "t.hfa", "ok": false, "entries": 5, "size": 11, "missed": 1,
        "may_have_missed_more": false});
    assert_eq!(lines[1..], [summary]);
}
