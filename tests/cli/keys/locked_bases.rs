//! Bases that are encrypted, with and without their keys.

use crate::support::{Sandbox, noise};

/// `sun.hfa` has `t/one`, and `mon.hfa` adds `t/two`. Both open with `key`.
fn chain() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/one", noise(1, 20_000));
    sandbox.write("two", noise(2, 20_000));
    sandbox.ok("hfa keygen -o key > key.pub; hfa pack t -o sun.hfa -R key.pub --dedup
                mv two t; hfa pack t -o mon.hfa -R key.pub -i key --base sun.hfa");
    sandbox
}

#[test]
fn verify_without_the_key_asks_for_every_base() {
    let sandbox = chain();
    sandbox.ok("mkdir far; mv sun.hfa far/renamed; hfa verify -q mon.hfa --bases far
                hfa verify -q mon.hfa --without-bases");
    sandbox.run("hfa verify mon.hfa").exits(2).says("is missing");
    sandbox.run("cat mon.hfa | hfa verify -").exits(2).says("is missing");
    sandbox.run("hfa verify mon.hfa --skip-missing-bases").exits(3).says("is missing");
    sandbox.run("head -c 9000 far/renamed > cut; hfa verify mon.hfa").exits(4).says("cut short");
    sandbox.ok("hfa verify -q mon.hfa --bases far");
}

#[test]
fn a_base_is_unlocked_only_if_it_is_needed_and_can_be_skipped() {
    let sandbox = chain();
    sandbox.write("t/three", noise(3, 20_000));
    let pack = "hfa keygen -o new > new.pub; hfa pack t -o tue.hfa -R new.pub -i key --base mon.hfa";
    sandbox.run(pack).exits(0);
    sandbox.ok("hfa cat tue.hfa t/three -i new | cmp - t/three");
    sandbox.run("hfa cat tue.hfa t/one -i new").exits(2).says("sun.hfa");
    for dry_run in ["-n", ""] {
        let extract = format!("hfa extract tue.hfa -i new -C out {dry_run}");
        sandbox.run(&extract).exits(2).says("mon.hfa");
        assert!(!sandbox.has("out/t"));
        sandbox.run(&format!("{extract} --skip-missing-bases")).exits(3).says("t/one");
    }
    assert_eq!(sandbox.names("out/t"), "three");
}
