//! Bases that are encrypted, with and without their keys.

use crate::support::{Sandbox, noise, project_path};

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
    let sandbox = Sandbox::new();
    sandbox.write("t/two", noise(2, 20_000));
    // An archive of release 1.1 does not tell a later pack whom it is encrypted to.
    let frozen = project_path("fixtures/v2").display().to_string();
    sandbox.ok(&format!(
        "cp {frozen}/x25519.hfa sun.hfa; cp {frozen}/keys/x25519 old; hfa keygen -o new > new.pub
         hfa cat sun.hfa note -i old > t/one; hfa pack -q t -o mon.hfa -R new.pub -i old --base sun.hfa"
    ));
    sandbox.ok("hfa cat mon.hfa t/two -i new | cmp - t/two");
    sandbox.run("hfa cat mon.hfa t/one -i new").exits(2).says("sun.hfa");
    for dry_run in ["-n", ""] {
        let extract = format!("hfa extract mon.hfa -i new -C out {dry_run}");
        sandbox.run(&extract).exits(2).says("sun.hfa");
        assert!(!sandbox.has("out/t"));
        sandbox.run(&format!("{extract} --skip-missing-bases")).exits(3).says("t/one");
    }
    assert_eq!(sandbox.names("out/t"), "two");
}

/// The kinds of the records of a sound archive or manifest.
fn kinds(mut bytes: &[u8]) -> Vec<u8> {
    let mut kinds = Vec::new();
    while !bytes.is_empty() {
        kinds.push(bytes[4]);
        bytes = &bytes[25 + u32::from_le_bytes(bytes[13..17].try_into().unwrap()) as usize..];
    }
    kinds
}

#[test]
fn a_passphrase_is_stretched_once_for_a_whole_chain() {
    let sandbox = Sandbox::new();
    sandbox.write("words", "correct horse\n");
    // The second night builds on an archive, and the third on a manifest.
    for (seed, base) in
        ["--dedup", "--base 0.hfa --manifest state", "--base state"].iter().enumerate()
    {
        sandbox.write(&format!("t/{seed}"), noise(seed as u64, 20_000));
        sandbox.ok(&format!("hfa pack t -o {seed}.hfa --passphrase-file words {base}"));
    }
    let run = sandbox.run("HFA_LOG=debug hfa diff 2.hfa --passphrase-file words").exits(0);
    assert_eq!(run.stderr.matches("unlocking the base").count(), 2);
    assert_eq!(run.stderr.matches("opened a key record").count(), 1);
}

#[test]
fn no_secret_is_carried_under_a_public_key() {
    let sandbox = chain();
    sandbox.ok("hfa pack t -o tue.hfa -R key.pub -i key --base mon.hfa --manifest state");
    for name in ["tue.hfa", "state"] {
        assert!(!kinds(&sandbox.read(name)).contains(&0x89), "{name}");
    }
}
