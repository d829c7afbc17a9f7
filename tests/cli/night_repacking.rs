//! `hfa repack` of a whole folder of nights.

use super::night_reading::with_three_nights;
use crate::support::{Sandbox, noise, objects, tree};

const REPACK: &str = "hfa repack nights -o copy --state state";

fn stored(sandbox: &Sandbox, folder: &str) -> usize {
    tree::files(&sandbox.path(folder)).values().map(Vec::len).sum()
}

#[test]
fn every_night_keeps_its_name_date_and_tree_and_shares_what_it_can() {
    let sandbox = with_three_nights();
    sandbox.ok(&format!("touch nights/notes; {REPACK} -l 1; rm nights/notes"));
    assert_eq!(sandbox.names("copy"), sandbox.names("nights"));
    for name in sandbox.names("copy").split(' ') {
        sandbox.ok(&format!("hfa diff copy/{name} --against nights/{name}"));
        let info = |folder| objects(&sandbox.ok(&format!("hfa info --json {folder}/{name}")));
        assert_eq!(info("copy")[0]["created"], info("nights")[0]["created"]);
        assert_eq!(info("copy")[0]["level"], 1);
    }
    assert!(stored(&sandbox, "copy") < 220_000);
}

#[test]
fn what_no_night_needs_and_what_is_excluded_is_not_stored() {
    let sandbox = with_three_nights();
    sandbox.write("t/big", &noise(1, 200_000)[..50_000]);
    sandbox.ok("hfa backup t -o nights --state state --time 2026-03-13T03:00:00Z
                hfa backup t -o nights --state state --time 2026-03-14T03:00:00Z
                hfa prune nights --keep 2d");
    sandbox.ok(&format!("{REPACK} --method store --exclude secret; hfa diff copy t/big t/day"));
    assert_eq!(sandbox.names("copy"), "2026-03-13T030000Z.hfa 2026-03-14T030000Z.hfa");
    assert!(stored(&sandbox, "copy") < 60_000);
    sandbox.run("grep -r secret copy").exits(1);
}

#[test]
#[cfg(feature = "encryption")]
fn a_second_run_copies_only_what_is_new_even_with_only_a_public_key() {
    let sandbox = with_three_nights();
    sandbox.ok(&format!("hfa keygen -o key > key.pub 2> /dev/null; {REPACK} -R key.pub"));
    let before = tree::files(&sandbox.path("copy"));
    sandbox.ok("echo 13 > t/day; hfa backup t -o nights --state state --time 2026-03-13T03:00:00Z");
    for copied in [1, 0] {
        let told = objects(&sandbox.ok(&format!("{REPACK} -R key.pub --json")));
        assert_eq!(told.last().unwrap()["nights"].as_array().unwrap().len(), copied);
    }
    let after = tree::files(&sandbox.path("copy"));
    assert!(after.len() == 4 && before.iter().all(|(name, bytes)| after[name] == *bytes));
    // The job goes on in the new folder.
    sandbox.ok(
        "hfa backup t -o copy --state state -R key.pub --time 2026-03-14; hfa diff copy -i key",
    );
    assert!(stored(&sandbox, "copy") < 230_000);
    sandbox.run("hfa repack copy -o clear --state state -i key").exits(2).says("--decrypt");
    assert_eq!(sandbox.words("hfa cat copy t/day --at 2026-03-11 -i key"), "11");
}

#[test]
fn a_night_that_cannot_be_copied_whole_is_named_by_every_run_until_it_is_mended() {
    let sandbox = with_three_nights();
    let night = "nights/2026-03-11T030000Z.hfa";
    sandbox.ok(&format!("cp {night} sound; sed -i s/secret11/damaged!/ {night}"));
    for _ in 0..2 {
        sandbox.run(REPACK).exits(4).says(&format!("{night}: is not copied"));
        assert_eq!(sandbox.names("copy"), "2026-03-10T030000Z.hfa 2026-03-12T030000Z.hfa");
    }
    sandbox.ok(&format!("cp sound {night}; {REPACK}; hfa diff copy"));
    assert_eq!(sandbox.words("hfa cat copy t/secret --at 2026-03-11"), "secret11");
}

#[test]
fn it_refuses_what_would_only_seem_to_have_worked() {
    let sandbox = with_three_nights();
    sandbox.ok("cp -r nights twin; ln -s nights link");
    for (arguments, why) in [
        ("nights -o link/", "is the input too"),
        ("nights -o twin --exclude secret", "is the original"),
        ("t -o copy", "has no backup"),
        ("nights -o -", "folder"),
        ("nights -o copy -f", "-f"),
        ("nights -o copy --manifest m", "--manifest"),
    ] {
        sandbox.run(&format!("hfa repack {arguments} --state state")).exits(2).says(why);
    }
    assert!(!sandbox.has("copy"));
}

/// The folder `nights` has two nights of 2 MB, with a secret in the middle.
fn with_large_nights() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/a", noise(1, 300_000));
    sandbox.write("t/hidden", "the secret itself");
    sandbox.write("t/z", noise(2, 1_700_000));
    sandbox.ok("backup='hfa backup t -o nights --state state --time'
                $backup 2026-03-10T03:00Z; echo more >> t/a; $backup 2026-03-11T03:00Z");
    sandbox
}

/// Leaves volumes with the bytes of `files`, as a repack does that is stopped in its first night.
fn stop_in_first_night(sandbox: &Sandbox, files: &str) {
    let backup = "hfa backup -o copy --state state --time 2026-03-10T03:00Z --volume-size 256K";
    let dump = format!("--command dump 'cat {files}; false'");
    sandbox.run(&format!("{backup} -j 1 --method store {dump}")).exits(2);
}

#[test]
fn a_night_is_copied_to_a_target_that_refuses_large_files() {
    let sandbox = with_large_nights();
    let limited = format!("trap '' XFSZ; ulimit -f 512; {REPACK}");
    sandbox.run(&limited).exits(2).says("too large");
    sandbox.ok(&format!("{limited} --volume-size 512K; hfa verify copy; hfa diff copy"));
    assert!(stored(&sandbox, "copy") < 2_050_000);
    let before = tree::files(&sandbox.path("copy"));
    sandbox.ok(REPACK);
    assert!(tree::files(&sandbox.path("copy")) == before);
    let of_archive = "hfa repack nights/2026-03-10T030000Z.hfa -o one.hfa --volume-size 1M";
    sandbox.run(of_archive).exits(2).says("--volume-size");
}

#[test]
fn a_stopped_copy_resumes_from_its_volumes() {
    let sandbox = with_large_nights();
    stop_in_first_night(&sandbox, "t/z");
    let left = stored(&sandbox, "copy");
    let told = objects(&sandbox.ok(&format!("{REPACK} --volume-size 256K --json")));
    let written = told.last().unwrap()["archive_size"].as_u64().unwrap() as usize;
    assert!(left > 500_000 && left + written < 2_200_000, "{left} and {written}");
    sandbox.ok("hfa verify copy; hfa diff copy");
}

#[test]
fn the_volumes_of_a_stopped_copy_do_not_keep_what_is_excluded() {
    let sandbox = with_large_nights();
    stop_in_first_night(&sandbox, "t/a t/hidden t/z");
    sandbox.ok("grep -qr 'secret itself' copy");
    sandbox.ok(&format!("{REPACK} --volume-size 256K --method store --exclude hidden"));
    sandbox.run("grep -r 'secret itself' copy").exits(1);
    assert!(stored(&sandbox, "copy") < 2_050_000);
    sandbox.ok("hfa verify copy; hfa diff copy t/a t/z");
}

#[test]
fn a_night_that_is_not_copied_leaves_no_volumes() {
    let sandbox = with_large_nights();
    sandbox.ok("sed -i 's/secret itself/damaged bytes/' nights/2026-03-10T030000Z.hfa");
    sandbox.run(&format!("{REPACK} --volume-size 256K")).exits(4).says("is not copied");
    assert!(!sandbox.names("copy").contains("03-10"));
}

#[test]
fn an_earlier_copy_that_is_not_as_asked_is_not_passed_over_in_silence() {
    let sandbox = with_three_nights();
    sandbox.ok(&format!("{REPACK}; {REPACK} --exclude no-such-name -q; cp -r copy good"));
    let name = sandbox.words("hfa list nights | tail -n 1");
    sandbox
        .run(&format!("{REPACK} --exclude {name}"))
        .exits(2)
        .says("holds what is to be left out");
    if cfg!(feature = "encryption") {
        sandbox.ok("hfa keygen -q -o key > key.pub");
        sandbox.run(&format!("{REPACK} -R key.pub")).exits(2).says("is in the clear");
        let sealed = "hfa repack nights -o sealed --state state -R";
        sandbox.ok(&format!("hfa keygen -q -o new > new.pub; {sealed} key.pub; {sealed} key.pub"));
        for options in ["new.pub", "key.pub --parity 5%"] {
            sandbox.run(&format!("{sealed} {options}")).exits(0).says("may have other keys");
        }
        sandbox
            .run("hfa repack nights -o sealed --state state")
            .exits(2)
            .says("would be in the clear");
    }
    sandbox.run(&format!("truncate -s 1000 copy/$(ls copy | head -n 1); {REPACK}")).exits(4);
    sandbox.ok(&format!("cp good/* copy; {REPACK}"));
}
