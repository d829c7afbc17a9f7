//! `extract --sync` makes a tree equal to the archive, and writes no more than that takes.

use serde_json::json;

use crate::support::tools::need_root;
use crate::support::{MIB, Sandbox, noise, objects, set_acl, set_xattr};

/// Runs a sync into `out` with `-n` and then in earnest, and returns the changes. Both runs must
/// tell the same changes and exit with `code`, and the first must change nothing.
#[track_caller]
pub fn sync(sandbox: &Sandbox, arguments: &str, code: i32) -> String {
    // A folder that is closed to this user is left out each time.
    let state = || sandbox.run("find out -printf '%p %i %m %C@\\n' | sort").text();
    let changes = |flags: &str| {
        let line = format!("hfa extract --sync -C out --json {flags} {arguments}");
        let objects = sandbox.run(&line).exits(code).json();
        let mut changes = Vec::from_iter(objects.iter().filter_map(|object| {
            Some(format!("{} {}", object["action"].as_str()?, object["path"].as_str()?))
        }));
        changes.sort();
        changes.join(", ")
    };
    let before = state();
    let foreseen = changes("-n");
    assert_eq!(state(), before, "a dry run changed the tree");
    assert_eq!(changes(""), foreseen);

    foreseen
}

/// A sandbox with `t` in `t.hfa`, restored to `out/t`.
pub fn restored() -> Sandbox {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("hfa extract t.hfa -C out");
    sandbox
}

#[test]
fn only_what_differs_is_written_even_if_size_and_time_are_equal() {
    let sandbox = Sandbox::with_archive();
    let mut big = noise(1, 9 * MIB);
    sandbox.write("t/big", &big);
    sandbox.ok("ln -s a t/link; mkfifo t/fifo; truncate -s 3M t/holes
                hfa pack t -f --method store");
    assert!(sync(&sandbox, "t.hfa", 0).starts_with("create t, create t/a, create t/big"));
    let times = || sandbox.ok("find out -printf '%p %C@\\n'");
    let before = times();
    assert_eq!((sync(&sandbox, "t.hfa --delete", 0), times()), (String::new(), before));

    big[8 * MIB] ^= 1;
    sandbox.write("out/t/big", &big);
    sandbox.ok("echo ALPHA > out/t/a; touch -r t/a out/t/a; touch -r t/big out/t/big
                echo more >> out/t/holes; ln -sfn b out/t/link; rm out/t/sub/b; rmdir out/t/void");
    let inode = sandbox.ok("stat -c '%i %z' out/t/sub/c.log");
    assert_eq!(
        sync(&sandbox, "t.hfa", 0),
        "create t/sub/b, create t/void, replace t/a, replace t/big, replace t/holes, replace t/link"
    );
    sandbox.assert_same_tree("t", "out/t");
    assert_eq!(sandbox.ok("stat -c '%i %z' out/t/sub/c.log"), inode);
}

#[test]
fn metadata_is_mended_in_place() {
    let sandbox = Sandbox::with_archive();
    set_xattr(&sandbox.path("t/sub/b"), "user.note", b"stored");
    sandbox.ok("hfa pack t -f; hfa extract t.hfa -C out; chmod 600 out/t/a; touch out/t/sub/c.log");
    set_xattr(&sandbox.path("out/t/sub/b"), "user.note", b"other");
    for path in ["out/t/a", "out/t/void"] {
        set_xattr(&sandbox.path(path), "user.surplus", b"");
        set_acl(&sandbox.path(path), "access");
    }
    let inodes = || sandbox.ok("find out -printf '%p %i\\n' | sort");
    let before = inodes();
    assert_eq!(sync(&sandbox, "t.hfa", 0), "mend t/a, mend t/sub/b, mend t/sub/c.log, mend t/void");
    sandbox.assert_same_tree("t", "out/t");
    assert_eq!(inodes(), before);
}

#[test]
fn owners_are_mended_but_a_program_of_another_user_never_gains_rights() {
    need_root!();
    let sandbox = Sandbox::with_archive();
    sandbox.ok("chmod 4755 t/sub/b; hfa pack t -f; hfa extract t.hfa -C out
                chown 4321:4321 out/t/a out/t/sub/b");
    assert_eq!(sync(&sandbox, "t.hfa t/a --no-same-owner", 0), "");
    assert_eq!(sync(&sandbox, "t.hfa", 0), "mend t/a, replace t/sub/b");
    sandbox.assert_same_tree("t", "out/t");
}

#[test]
fn a_file_that_has_a_name_outside_is_never_changed() {
    let sandbox = restored();
    sandbox.ok("ln out/t/a snapshot; ln out/t/sub/b edited; ln out/t/sub/c.log equal
                chmod 600 snapshot; echo new > edited");
    assert_eq!(sync(&sandbox, "t.hfa", 0), "replace t/a, replace t/sub/b");
    let facts = "stat -c %a snapshot out/t/a; cat edited; stat -c %h equal";
    assert_eq!(sandbox.words(facts), "600 644 new 2");
}

#[test]
fn hard_links_are_joined_and_parted_as_the_archive_has_them() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ln t/a t/sub/x; ln t/a t/sub/y; cp -p t/sub/b t/twin
                hfa pack t -f; hfa extract t.hfa -C out");
    for (change, selection, changes) in [
        ("chmod 600 a", "", "mend t/a"),
        ("echo other > a", "", "replace t/a, replace t/sub/x, replace t/sub/y"),
        ("rm sub/x; cp -p a sub/x; rm sub/y", "", "create t/sub/y, replace t/sub/x"),
        ("ln -f sub/b twin", "", "replace t/twin"),
        (":", "t/sub", ""),
        ("rm sub/y", "t/sub", "create t/sub/y, replace t/sub/x"),
        (":", "t/sub", ""),
        (":", "", "replace t/sub/x, replace t/sub/y"),
    ] {
        sandbox.ok(&format!("cd out/t; {change}"));
        assert_eq!(sync(&sandbox, &format!("t.hfa {selection}"), 0), changes, "{change}");
        if selection.is_empty() {
            sandbox.assert_same_tree("t", "out/t");
        }
    }
}

#[test]
fn a_change_of_kind_is_undone_but_a_filled_folder_goes_only_with_delete() {
    let sandbox = restored();
    sandbox.ok("mv out/t/sub moved; echo mine > moved/b; ln -s ../../moved out/t/sub
                rmdir out/t/void; touch out/t/void; rm out/t/a; mkdir -p out/t/a/deep");
    assert_eq!(
        sync(&sandbox, "t.hfa", 3),
        "create t/sub/b, create t/sub/c.log, replace t/sub, replace t/void"
    );
    assert_eq!(sandbox.words("cat moved/b; ls out/t/a"), "mine deep");
    assert_eq!(sync(&sandbox, "t.hfa --delete", 0), "remove t/a/deep, replace t/a");
    sandbox.assert_same_tree("t", "out/t");
}

#[test]
fn closed_files_and_folders_are_no_obstacle_to_their_owner() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir -p t/ro t/shut; echo a > t/ro/a; echo b > t/b; echo c > t/shut/c
                chmod 555 t/ro; hfa pack t; hfa extract t.hfa -C out; cd out/t
                echo x > ro/a; chmod 755 ro; mkdir ro/new; touch ro/new/f; chmod 555 ro ro/new
                chmod 0 b");
    assert_eq!(
        sync(&sandbox, "t.hfa --delete", 0),
        "remove t/ro/new, remove t/ro/new/f, replace t/b, replace t/ro/a"
    );
    sandbox.ok("chmod 0 out/t/shut; hfa extract t.hfa -C out --sync");
    sandbox.assert_same_tree("t", "out/t");
}

#[test]
fn a_damaged_file_leaves_the_one_on_disk_alone() {
    let sandbox = restored();
    sandbox.ok("hfa pack t -f --method store; sed -i s/alpha/wrong/ t.hfa
                echo mine > out/t/a; rm out/t/sub/b");
    assert_eq!(sync(&sandbox, "t.hfa", 4), "create t/sub/b");
    let run = sandbox.run("hfa extract t.hfa -C out --sync --keep-damaged").exits(4);
    run.says("1 entry did not come back");
    assert_eq!(sandbox.words("cat out/t/a; ls out/t"), "mine a a.damaged sub void");
}

#[test]
fn each_change_is_told_with_its_cause() {
    let sandbox = restored();
    let change = "echo x > out/t/a; touch -r t/a out/t/a; touch out/t/new;";
    let line = "hfa extract t.hfa -C out --sync --delete";
    assert_eq!(sandbox.ok(&format!("{change} {line} -n")), "replace t/a\nremove t/new\n");
    let run = sandbox.run(&format!("{line} -v")).exits(0).prints("");
    run.says("replace t/a\nremove t/new\n").says("1 replaced, 0 mended, 1 removed");
    assert_eq!(sandbox.ok(&format!("{change} {line}")), "");
    let told = objects(&sandbox.ok(&format!("{change} {line} --json")));
    let replaced =
        json!({"path": "t/a", "action": "replace", "type": "file", "differences": ["content"]});
    assert_eq!(told[0], replaced);
    let counts = ["created", "replaced", "mended", "removed"].map(|key| told[2][key].as_u64());
    assert_eq!(counts, [0, 1, 0, 1].map(Some));
    for flags in ["--delete", "--sync --skip-existing"] {
        sandbox.run(&format!("hfa extract t.hfa -C out {flags}")).exits(2);
    }
}

/// A script that makes random changes beneath `top`, over so few names that kinds often change.
/// A step that does not fit the tree just fails.
fn random_changes(rng: &mut fastrand::Rng, top: &str) -> String {
    let step = |_| {
        let [path, other] = [(); 2].map(|()| {
            let names =
                Vec::from_iter((0..rng.usize(1..4)).map(|_| ["a", "b", "c"][rng.usize(..3)]));
            format!("{top}/{}", names.join("/"))
        });
        let step = match rng.u8(..12) {
            0..3 => format!("mkdir -p {path}"),
            3..6 => format!("echo {} > {path}; touch -cd @1000 {path}", rng.u8(..3)),
            6 | 7 => format!("ln -fT {other} {path}"),
            8 => format!("ln -sfT /dev/null/{} {path}", rng.u8(..2)),
            9 => format!("chmod {} {path}", ["700", "755", "2750"][rng.usize(..3)]),
            10 => format!("mv -T {other} {path}"),
            _ => format!("rm -r {path}"),
        };
        format!("({step}) 2> /dev/null || :\n")
    };
    (0..25).map(step).collect()
}

#[test]
fn any_tree_becomes_any_other() {
    let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(1));
    sandbox.ok("mkdir -p t out/t; touch t/first");
    for _ in 0..25 {
        sandbox.ok(&(random_changes(&mut rng, "t") + &random_changes(&mut rng, "out/t")));
        sandbox.ok("hfa pack t -f");
        sync(&sandbox, "t.hfa --delete", 0);
        sandbox.assert_same_tree("t", "out/t");
        assert_eq!(sandbox.ok("hfa extract t.hfa -C out --sync --delete -n"), "");
    }
}

#[test]
fn a_dry_run_foresees_what_may_not_be_written() {
    need_root!();
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir -p out/t; echo a > out/t/a; hfa pack -C out t -o t.hfa; touch out/t/extra");
    let as_root =
        |path: &str| std::os::unix::fs::chown(sandbox.path(path), Some(0), Some(0)).unwrap();
    ["out", "out/t"].into_iter().for_each(as_root);
    assert_eq!(sync(&sandbox, "t.hfa t/a", 0), "");
    for (flags, code) in [("-C out --delete", 3), ("-C out/new", 2), ("-C out/t/a", 2)] {
        for dry_run in ["-n", ""] {
            sandbox.run(&format!("hfa extract t.hfa --sync {flags} {dry_run}")).exits(code);
        }
    }
    sandbox.ok("echo edited > out/t/a");
    assert_eq!(sync(&sandbox, "t.hfa t/a", 3), "");
}

#[test]
fn a_surplus_attribute_goes_from_a_file_that_is_read_only() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok(
        "mkdir out; echo a > out/a; chmod 444 out/a; hfa pack -C out a -o a.hfa; chmod 644 out/a",
    );
    set_xattr(&sandbox.path("out/a"), "user.surplus", b"1");
    sandbox.ok("chmod 444 out/a; hfa extract a.hfa -C out --sync; hfa diff a.hfa -C out");
}
