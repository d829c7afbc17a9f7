//! `hfa mount` of a folder of nights.

use std::collections::HashSet;

use super::{mount, unmount};
use crate::support::mounted::can_mount;
use crate::support::tools::{need, need_root};
use crate::support::{Sandbox, noise, set_xattr};

const FIRST: &str = "2026-03-01T030000Z";
const SECOND: &str = "2026-03-02T030000Z";

/// Has two nights in `b`, and copies of what they hold in `first` and `second`.
fn two_nights(options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/kept", noise(1, 50_000));
    sandbox.write("t/folder/note", "old");
    sandbox.ok(&format!(
        "mkdir b; cp -a t first
         hfa pack t -o b/{FIRST}.hfa --dedup {options}"
    ));
    sandbox.write("t/folder/note", "newer");
    set_xattr(&sandbox.path("t/kept"), "user.note", b"added");
    sandbox.ok(&format!(
        "ln t/kept t/twin; cp -a t second
         hfa pack t -o b/{SECOND}.hfa --base b/{FIRST}.hfa {options}"
    ));
    sandbox
}

#[test]
fn each_night_is_a_folder_and_latest_is_the_newest() {
    need_mounts!();
    let sandbox = two_nights("");
    sandbox.ok("touch b/notes.txt");
    let mounted = mount(&sandbox, "b");
    assert_eq!(
        sandbox.words("ls m; readlink m/latest"),
        format!("{FIRST} {SECOND} latest {SECOND}")
    );
    sandbox.assert_same_tree("first", &format!("m/{FIRST}/t"));
    sandbox.assert_same_tree("second", "m/latest/t");
    let numbers = sandbox.ok("find m ! -name twin -printf '%i\\n'");
    assert_eq!(HashSet::<&str>::from_iter(numbers.lines()).len(), numbers.lines().count());
    unmount(mounted).exits(0).silently();
}

#[test]
fn an_expired_night_is_not_shown_and_still_serves_as_a_base() {
    need_mounts!();
    let sandbox = two_nights("");
    sandbox.ok("HFA_NOW=1800000000 hfa prune b --keep 1d");
    let mounted = mount(&sandbox, "b");
    assert_eq!(sandbox.words("ls m; diff -r second m/latest/t"), format!("{SECOND} latest"));
    unmount(mounted).exits(0).silently();
}

#[test]
fn a_night_is_opened_when_it_is_entered_and_its_numbers_outlast_its_tree() {
    need_mounts!();
    let sandbox = two_nights("");
    let copies = Vec::from_iter((2100..2180).map(|year| format!("b/{year}-01-01T000000Z.hfa")));
    sandbox.ok(&format!("tee {} < b/{FIRST}.hfa > /dev/null", copies.join(" ")));
    let sandbox = sandbox.with_variable("HFA_LOG", "debug");
    let builds = |script: &str| {
        let mounted = mount(&sandbox, "b");
        sandbox.ok(script);
        let log = unmount(mounted).exits(0).stderr;
        [FIRST, SECOND].map(|night| log.matches(&format!("the tree of {night}")).count())
    };
    assert_eq!(builds("ls -l m"), [0, 0]);
    assert_eq!(builds(&format!("cd m/{SECOND}; ls; cat t/folder/note")), [0, 1]);
    // The open file is first read after so many other nights that its tree has been dropped.
    let late_read = format!("exec 3< m/{SECOND}/t/kept; find m/21*; cmp - t/kept <&3");
    assert_eq!(builds(&late_read), [0, 2]);
}

#[test]
fn a_night_that_cannot_be_read_is_named_and_costs_no_other() {
    need_mounts!();
    let sandbox = two_nights("");
    sandbox.ok(&format!("hfa pack t -o b/2026-03-03T030000Z.hfa; echo lost > b/{FIRST}.hfa"));
    let mounted = mount(&sandbox, "b");
    sandbox.run(&format!("ls m/{FIRST}/")).exits(2).says("Input/output error");
    assert_eq!(sandbox.words(&format!("ls m/{SECOND}/t")), "folder kept twin");
    sandbox.run(&format!("cat m/{SECOND}/t/kept")).exits(1).says("Input/output error");
    sandbox.ok("diff -r t m/latest/t");
    let run = unmount(mounted).says(&format!("{FIRST}: ")).says(&format!("{SECOND}: its base"));
    assert_ne!(run.code, Some(0));
}

#[test]
fn damage_in_a_base_is_reported_even_if_its_night_has_been_closed_since() {
    need_mounts!();
    let sandbox = two_nights("--parity 10%");
    sandbox.ok("for year in 2027 2028 2029 2030; do hfa pack t -o b/$year-01-01T000000Z.hfa; done");
    let mut bytes = sandbox.read(&format!("b/{FIRST}.hfa"));
    bytes[20_000..20_100].fill(0);
    sandbox.write(&format!("b/{FIRST}.hfa"), bytes);
    let mounted = mount(&sandbox, "b");
    sandbox.ok(&format!("for night in m/{SECOND} m/20*-01-01*; do cmp t/kept $night/t/kept; done"));
    unmount(mounted).exits(4).says(&format!("{SECOND}: the base b/{FIRST}.hfa"));
}

#[test]
#[cfg(feature = "encryption")]
fn encrypted_nights_need_their_key_before_anything_is_mounted() {
    need_mounts!();
    let sandbox = two_nights("");
    sandbox.ok(&format!(
        "hfa keygen -o key > key.pub; hfa pack t -f -R key.pub -o b/{SECOND}.hfa; rm b/{FIRST}.hfa"
    ));
    sandbox.run("mkdir m; hfa mount b m").exits(2).says("is encrypted");
    let mounted = mount(&sandbox, "b -i key");
    sandbox.ok("diff -r second m/latest/t");
    unmount(mounted).exits(0).silently();
}

#[test]
fn the_rights_of_a_night_bind_other_users_before_it_has_been_opened() {
    need_mounts!();
    need!("setpriv");
    need_root!();
    let sandbox = Sandbox::new();
    sandbox.write("t/note", "a note");
    sandbox.ok(&format!(
        "chmod 755 .; mkdir b; hfa pack -C t . -o b/{FIRST}.hfa
         chmod 700 t; hfa pack -C t . -o b/{SECOND}.hfa"
    ));
    let _mounted = mount(&sandbox, "b");
    sandbox.ok("ls -l m");
    let read = |night: &str| {
        sandbox.run(&format!("setpriv --reuid=4321 --regid=9 --clear-groups cat m/{night}/note"))
    };
    read(FIRST).exits(0).prints("a note");
    read(SECOND).exits(1).says("Permission denied");
}

#[test]
fn a_folder_without_nights_or_beneath_the_mount_is_refused() {
    let sandbox = two_nights("");
    sandbox.run("mkdir empty m; hfa mount empty m").exits(2).says("empty: has no backup");
    sandbox.ok(&format!("ln -s b link; mkdir linked; ln -s ../b/{FIRST}.hfa linked"));
    for arguments in ["b b", "b .", "link b", "linked b"] {
        sandbox.run(&format!("hfa mount {arguments}")).exits(2).says("would hide");
    }
}
