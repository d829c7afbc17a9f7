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
