//! Keys with bases, manifests, ranges and `repack`.

use super::encrypted;
use crate::support::tools::need;
use crate::support::{MIB, Sandbox, noise, objects};

/// Changes stored bytes by CRC-32's polynomial, which leaves every CRC as it was.
pub fn forge(sandbox: &Sandbox, archive: &str, at: usize) {
    let mut bytes = sandbox.read(archive);
    bytes[at..].iter_mut().zip([0x41, 0x06, 0x71, 0xdb, 1]).for_each(|(it, mask)| *it ^= mask);
    sandbox.write(archive, bytes);
}

fn info(sandbox: &Sandbox, arguments: &str) -> serde_json::Value {
    objects(&sandbox.ok(&format!("hfa info --json {arguments}"))).remove(0)
}

#[test]
fn a_host_with_only_the_public_key_makes_incrementals() {
    let sandbox = encrypted();
    sandbox.ok("hfa pack t -o mon.hfa -R key.pub --manifest state --verify; echo more >> t/notes
                hfa pack t -o tue.hfa -R key.pub --base state --manifest state --verify
                cp t/sub/noise t/again; hfa pack t -o wed.hfa -R key.pub --base tue.hfa -i key --verify
                hfa extract wed.hfa -i key -C out; cat wed.hfa | hfa extract - -i key -C piped");
    sandbox.assert_same_tree("t", "out/t");
    sandbox.assert_same_tree("t", "piped/t");
    assert!(sandbox.stat("tue.hfa").len() < 10_000 && sandbox.stat("wed.hfa").len() < 10_000);
    assert_eq!(info(&sandbox, "tue.hfa")["bases"][0]["id"], info(&sandbox, "mon.hfa")["id"]);
    sandbox.ok("hfa verify -q wed.hfa; mv mon.hfa renamed; hfa verify wed.hfa -i key");
    let locked = sandbox.run("hfa pack t -o thu.hfa -R key.pub --base wed.hfa");
    locked.exits(2).says("give --base its manifest");
}

#[test]
fn encrypted_and_clear_archives_never_depend_on_each_other() {
    let sandbox = encrypted();
    sandbox
        .ok("hfa pack t -o clear.hfa --manifest clear; hfa pack t -f -R key.pub --manifest state");
    for flags in ["clear.hfa -R key.pub", "clear -R key.pub", "t.hfa -i key", "state"] {
        sandbox.run(&format!("hfa pack t -o new.hfa --base {flags}")).exits(2).says("encrypted");
    }
    sandbox.ok("test ! -e new.hfa");
}

#[test]
fn a_base_that_is_swapped_or_changed_delivers_nothing_wrong() {
    let sandbox = encrypted();
    sandbox.ok("hfa pack t -o mon.hfa -R key.pub --manifest state --method store
                hfa pack t -o tue.hfa -R key.pub --base state; mkdir away; mv mon.hfa away");
    for other in ["-R key.pub --dedup --method store", "--dedup --method store"] {
        sandbox.ok(&format!("hfa pack t -f -o mon.hfa {other}"));
        sandbox.run("hfa extract tue.hfa -i key -C out").exits(2).says("mon.hfa");
    }
    sandbox.ok("test ! -e out/t; mv away/mon.hfa .");
    forge(&sandbox, "mon.hfa", 100_000);
    sandbox.run("hfa cat tue.hfa -i key t/sub/noise").exits(4).says("mon.hfa").prints("");
}

#[test]
fn a_signature_covers_the_bytes_from_a_base_and_is_not_lent_to_an_unproved_one() {
    need!("ssh-keygen");
    let sandbox = Sandbox::new();
    sandbox.write("t/noise", noise(1, 300_000));
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id; hfa pack t -o mon.hfa --method store");
    let pack = "hfa pack t -f -o tue.hfa --base mon.hfa --sign id";
    sandbox.run(&format!("{pack} --signer id.pub")).exits(4).says("has no signature");
    sandbox.run(pack).exits(0).says("the base mon.hfa: is not proved");
    sandbox
        .ok("hfa pack t -o wed.hfa --base tue.hfa --sign id; hfa verify wed.hfa --signer id.pub");
    forge(&sandbox, "mon.hfa", 100_000);
    for range in ["", "--range 99000-101000"] {
        let cat = sandbox.run(&format!("hfa cat wed.hfa t/noise --signer id.pub {range}"));
        cat.exits(4).says("mon.hfa").prints("");
    }
}

#[test]
fn a_range_is_read_through_the_seal() {
    let (sandbox, content) = (encrypted(), noise(3, 3 * MIB));
    sandbox.write("large", &content);
    sandbox.ok("hfa pack large -R key.pub --method store
                hfa cat large.hfa large -i key --range 2000000-2200000 > part");
    assert!(sandbox.read("part") == content[2_000_000..=2_200_000]);
    forge(&sandbox, "large.hfa", 50_000);
    sandbox.ok("hfa cat large.hfa large -i key --range 3000000- > /dev/null");
    sandbox.run("hfa cat large.hfa large -i key --range 40000-60000").exits(4).prints("");
}

#[test]
fn repack_changes_the_keys_and_decrypts_only_when_told_to() {
    let sandbox = encrypted();
    sandbox.run("hfa repack t.hfa -i key -o new.hfa").exits(2).says("--decrypt");
    sandbox.run("hfa repack t.hfa -R other.pub -o new.hfa").exits(2).says("no key was given");
    sandbox.ok("test ! -e new.hfa; hfa repack t.hfa -i key -R other.pub -o new.hfa
                hfa diff new.hfa -i other; hfa repack - -i other --decrypt -o clear.hfa < new.hfa
                hfa diff clear.hfa");
    sandbox.run("hfa list new.hfa -i key").exits(2).says("the key is wrong");
    assert_ne!(info(&sandbox, "new.hfa")["id"], info(&sandbox, "t.hfa")["id"]);
    assert_eq!(info(&sandbox, "clear.hfa")["version"], 1);
}

#[test]
fn repack_sets_changes_and_removes_a_passphrase() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("echo one > one; echo two > two; hfa repack -q t.hfa --passphrase-file one -o 1.hfa
                hfa repack 1.hfa --passphrase-file one --new-passphrase-file two -o 2.hfa
                hfa repack 2.hfa --passphrase-file two --decrypt -o 0.hfa; hfa diff 0.hfa");
    assert_eq!(info(&sandbox, "1.hfa")["encrypted"], true);
}

#[test]
fn repack_lends_no_signature_in_silence() {
    need!("ssh-keygen");
    let sandbox = Sandbox::new();
    sandbox.write("t/noise", noise(1, 50_000));
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id; ssh-keygen -q -N '' -t ed25519 -f next
                hfa pack t --method store --sign id; hfa pack t -o unsigned.hfa
                cat t.hfa | hfa repack - -o same.hfa --sign id
                hfa repack t.hfa -o handed-on.hfa --sign next --signer id.pub");
    for arguments in ["unsigned.hfa --sign id", "t.hfa --sign next"] {
        let repack = sandbox.run(&format!("hfa repack {arguments} -f -o new.hfa"));
        repack.exits(0).says("is not proved");
    }
    forge(&sandbox, "t.hfa", 20_000);
    sandbox.run("hfa repack t.hfa -o forged.hfa --sign id").exits(4).says("t/noise");
}

#[test]
fn a_signed_pack_reads_the_files_that_an_unproved_base_calls_unchanged() {
    need!("ssh-keygen", "strace");
    let sandbox = Sandbox::new().with_variable("HFA_NOW", i32::MAX);
    sandbox.write("t/noise", noise(1, 50_000));
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id
                hfa pack t -o signed.hfa --dedup --sign id; hfa pack t -o unsigned.hfa --dedup");
    for (base, is_read) in [("signed.hfa", false), ("unsigned.hfa", true)] {
        sandbox.ok(&format!(
            "strace -f -o log -e trace=openat hfa pack -q t -f -o new.hfa --base {base} --sign id"
        ));
        assert_eq!(String::from_utf8(sandbox.read("log")).unwrap().contains("\"noise\""), is_read);
        assert!(sandbox.stat("new.hfa").len() < 5000);
    }
}

#[test]
fn a_base_without_deduplication_is_not_drawn_on_under_another_key() {
    let sandbox = encrypted();
    sandbox.ok("echo one > 1; echo two > 2");
    for (old, unlocking, new, reading) in [
        ("-R key.pub", "-i key", "-R other.pub", "-i other"),
        (
            "--passphrase-file 1",
            "--passphrase-file 1",
            "--passphrase-file 2",
            "--passphrase-file 2",
        ),
    ] {
        sandbox.ok(&format!("hfa pack t -fo sun.hfa {old}"));
        let next = format!("hfa pack t -o mon.hfa --base sun.hfa {unlocking} {new}");
        sandbox.run(&next).exits(0).says("all is stored again");
        sandbox.ok(&format!("hfa diff mon.hfa {reading}; rm mon.hfa"));
    }
}
