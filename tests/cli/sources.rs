//! What is packed: commands, chosen names, counts of changes, and sources that hold nothing.

mod stamps;

use hfa::{Archive, Base, Output, Pack, Reason, WriteOptions};

use crate::support::tools::need;
use crate::support::{Sandbox, let_files_settle};

#[test]
fn the_summary_counts_changes_against_an_archive_or_its_manifest() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p t/d; for n in 1 2 3 4 5 6; do echo old$n > t/d/$n; done; ln -s a t/link
                hfa pack t -o 1.hfa --manifest m
                echo new1 > t/d/1; ln -sfn b t/link; touch -d 2001-01-01 t/d/2
                rm t/d/[345]; mkdir t/e; echo fresh > t/e/7");
    for base in ["1.hfa", "m"] {
        let run = sandbox.run(&format!("hfa pack t -fo 2.hfa --base {base} --json")).exits(0);
        let summary = run.json().pop().unwrap();
        let counts = ["added", "modified", "removed"].map(|key| summary[key].as_u64().unwrap());
        assert_eq!(counts, [1, 2, 3], "{base}");
        let info = sandbox.run("hfa info --json 2.hfa").json().remove(0);
        assert_eq!(summary["new_size"], info["new_size"]);
        assert!(summary["new_size"].as_u64() > Some(0) && summary["seconds"].is_f64());
    }
}

#[test]
fn commands_run_in_turn_and_a_failure_leaves_no_archive() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("hfa pack -o c.hfa --command db/1.sql 'echo one | tee log' --command 2 'cat log -'");
    assert_eq!(sandbox.words("hfa list c.hfa; hfa cat c.hfa 2"), "db/1.sql 2 one");
    for line in ["echo part; exit 3", "head -c 9000000 /dev/urandom; kill -9 $$", "no-such-dump"] {
        let run = sandbox.run(&format!("hfa pack t -o x.hfa --manifest m --command d '{line}'"));
        run.exits(2).says("d: its command failed");
        assert!(!sandbox.has("x.hfa") && !sandbox.has("m"));
    }
    for clash in ["t --command t 'touch ran'", "t/a --command t 'touch ran'", "t --as t t/sub"] {
        sandbox.run(&format!("hfa pack -o x.hfa {clash}")).exits(2).says("have this name");
    }
    sandbox.run("hfa pack gone -o x.hfa --command d 'touch ran'").exits(2);
    sandbox.run("hfa pack -n --command d 'touch ran'").exits(0).silently().prints("d\n");
    assert!(!sandbox.has("ran"));
}

#[test]
fn a_chosen_name_serves_excludes_and_the_next_night() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ln -s t latest; ln -s t/a note
                echo in | hfa pack -o 1.hfa --as h/x latest --as n note --as i - --exclude /h/x/sub");
    assert_eq!(sandbox.words("hfa list 1.hfa"), "i h/x h/x/a h/x/void n");
    assert_eq!(sandbox.words("hfa cat 1.hfa n; hfa cat 1.hfa h/x/a"), "alpha alpha");
    let settle = let_files_settle();
    sandbox.ok(&format!("{settle} hfa pack -o 2.hfa --dedup --as home t; mv t u"));
    let run = sandbox.run("hfa pack -o 3.hfa --base 2.hfa --as home u --json").exits(0);
    assert_eq!((&run.json()[0]["added"], &run.json()[0]["new_size"]), (&0.into(), &0.into()));
    sandbox.ok("hfa extract 3.hfa -C out; hfa pack -o 4.hfa --as . u; hfa diff 4.hfa -C u");
    sandbox.assert_same_tree("u", "out/home");
    sandbox.run("hfa pack -o x.hfa --as . u/a").exits(2).says("needs a name");
    sandbox.run("hfa pack -o x.hfa --as home latest").exits(2).says("latest: cannot read");
}

#[test]
fn a_source_that_has_become_empty_is_a_warning_once() {
    let sandbox = Sandbox::with_archive();
    let pack = |rest: &str| {
        sandbox.run(&format!("hfa pack t/a t/sub --command d 'cat dump' -f {rest}")).exits(0)
    };
    sandbox.write("dump", "rows");
    pack("-o 1.hfa --manifest m").silently();
    sandbox.ok(": > dump; : > t/a; rm t/sub/*; mkdir t/sub/lost+found");
    for base in ["1.hfa", "m"] {
        let run = pack(&format!("-o 2.hfa --base {base}")).says("t/sub: holds no file, but had");
        run.says("t/a: is empty, but had").says("d: is empty, but had");
    }
    pack("-n --base m").says("t/sub: holds no file");
    pack("-o 3.hfa --base 2.hfa").silently();
    sandbox.run("true | hfa pack t - -o 4.hfa").exits(0).says("stdin: is empty");
    sandbox.run("hfa pack -C t/void . -o 5.hfa").exits(0).says(".: is empty");
}

#[test]
fn a_dump_does_not_fill_the_folder_that_it_is_stored_in() {
    let sandbox = Sandbox::with_archive();
    let pack = |rest: &str| {
        sandbox.run(&format!("hfa pack -C t/sub . --command d 'echo rows' {rest}")).exits(0)
    };
    pack("-o 1.hfa --dedup").silently();
    pack("-n --base 1.hfa --exclude '*'").says(".: has all its content left out, but had");
    sandbox.ok("rm t/sub/*");
    pack("-o 2.hfa --base 1.hfa").says(".: is empty, but had");
    pack("-o 3.hfa --base 2.hfa").silently();
}

#[test]
fn an_empty_source_can_be_refused_before_anything_is_stored() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("hfa pack t/a t/sub t/void -qo 1.hfa --dedup; rm t/sub/*; mkdir new");
    let base = Base::open(Archive::open(sandbox.path("1.hfa")).unwrap(), &mut ()).unwrap();
    let reason = |pack: Pack<'_>, path: &str| {
        let pack = pack.directory(sandbox.path("")).path(path).refuse_empty(true);
        let outcome = pack.save(Output::replace(sandbox.path("2.hfa")).unwrap(), &mut ());
        assert_eq!(std::fs::remove_file(sandbox.path("2.hfa")).is_ok(), outcome.is_ok());
        outcome.err().map(|error| error.reason().unwrap())
    };
    let on_base = || Pack::new().path("t/a").options(WriteOptions::new().base(base.clone()));
    let refused = Some(Reason::EmptySource);
    assert_eq!(reason(on_base(), "t/sub"), refused);
    assert_eq!(reason(on_base(), "new"), refused);
    assert_eq!(reason(on_base(), "t/void"), None);
    assert_eq!(reason(Pack::new().path("t/a").compare_with(base.clone()), "t/sub"), refused);
    assert_eq!(reason(Pack::new(), "new"), refused);
    assert_eq!(reason(Pack::new().command("d", "true"), "t/a"), refused);
    assert_eq!(reason(Pack::new().path("t/a"), "new"), None);
}

#[test]
fn a_path_that_is_stored_without_its_data_is_a_warning() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ln -s t folder; ln -s t/a file; ln -s gone dangling; mkfifo pipe");
    for (paths, warning) in [
        ("t <(echo rows)", "what comes through it is not packed"),
        ("t --as d <(echo rows)", "what comes through it is not packed"),
        ("t /dev/stdin < t.hfa", "the file behind it is not packed"),
        ("t pipe", "pipe: is stored as a fifo"),
        ("t.hfa folder", "end the path in /"),
        ("file", "the file behind it is not packed"),
        ("dangling", "leads nowhere"),
    ] {
        sandbox.run(&format!("hfa pack -fo x.hfa {paths}")).exits(0).says(warning);
    }
    for paths in ["t folder file dangling", "folder/", "folder --dereference", ". pipe"] {
        sandbox.ok(&format!("hfa pack -fo x.hfa {paths}"));
    }
}

#[test]
fn an_import_that_lost_something_is_not_complete() {
    need!("tar");
    let sandbox = Sandbox::with_archive();
    sandbox.ok("tar -b 1 -cf whole.tar t; head -c -1024 whole.tar > cut.tar
                cat whole.tar whole.tar > two.tar; tar -Pcf unsafe.tar t/../t/a");
    for (tar, code) in [("whole", 0), ("cut", 3), ("two", 3), ("unsafe", 3)] {
        sandbox.run(&format!("hfa import {tar}.tar -fo x.hfa")).exits(code);
        assert_eq!(sandbox.run("hfa info --json x.hfa").json()[0]["complete"], code == 0, "{tar}");
    }
}
