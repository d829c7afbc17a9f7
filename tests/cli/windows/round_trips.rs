//! Trees that are packed on one system and restored on the other.

use super::sandbox;
use crate::support::{MIB, Sandbox, noise, prose};

/// One with the tree `t`, which has a file of each size class, and a path of over 700 characters.
fn with_tree() -> Sandbox {
    let sandbox = sandbox();
    sandbox.write("t/line ends", "a\nb\r\nc\x1a\0d");
    sandbox.write("t/naïve 名/🙂.txt", prose(1, 300_000));
    sandbox.write("t/large", noise(2, 13 * MIB));
    sandbox.write(&format!("t/{}deep", format!("{}/", "d".repeat(90)).repeat(8)), "deep");
    sandbox.ok("mkdir t/void; touch t/empty; echo fixed > t/fixed; chmod 444 t/fixed
                echo linked > t/first; ln t/first t/second; truncate -s 3M t/sparse
                find t -exec touch -d '2020-02-03 04:05:06.1234567' {} +");
    sandbox
}

#[test]
#[ignore = "needs Wine"]
fn what_is_packed_here_is_restored_there() {
    let sandbox = with_tree();
    sandbox.ok(r"hfa pack t --dedup --parity 5%; $EXE extract t.hfa -C 'out\new'
                 cat t.hfa | $EXE extract - -C piped; $EXE diff t.hfa -C piped");
    sandbox.assert_same_tree("t", "out/new/t");
    sandbox.assert_same_tree("t", "piped/t");
}

#[test]
#[ignore = "needs Wine"]
fn what_is_packed_there_is_restored_here() {
    let sandbox = with_tree();
    sandbox.ok("$EXE pack t --verify --dedup; hfa extract t.hfa -C out
                $EXE pack t -o - | hfa extract - -C piped; $EXE diff t.hfa");
    sandbox.assert_same_tree("t", "out/t");
    sandbox.assert_same_tree("t", "piped/t");
}

#[test]
#[ignore = "needs Wine"]
fn both_systems_write_the_same_bytes() {
    let sandbox = with_tree();
    for options in ["--method store", "-l 1", "-l 5 --dedup --parity 5%"] {
        let pack = format!("pack t --exclude large -o - --reproducible {options}");
        sandbox.ok(&format!("hfa {pack} > here.hfa; $EXE {pack} | cmp - here.hfa"));
    }
}

#[test]
#[ignore = "needs Wine"]
fn stored_names_have_slashes_and_no_drive() {
    let sandbox = sandbox();
    sandbox.write("t/sub/a", "alpha");
    let stored = |arguments: &str| {
        sandbox.words(&format!("echo x | $EXE pack {arguments} -qo - | hfa list -"))
    };
    assert_eq!(stored(r"'.\t\sub\'"), "t/sub t/sub/a");
    assert_eq!(stored(r"-C 't\sub' '..\sub\a'"), "sub/a");
    assert_eq!(stored(r"'Z:t\sub\a'"), sandbox.path("t/sub/a").to_str().unwrap()[1..]);
    assert_eq!(stored(r"--as 'x\y' 't\sub\a'"), "x/y");
    assert_eq!(stored(r"- --stdin-name 'x\y'"), "x/y");
    let absolute = sandbox.path("t/sub/a").display().to_string();
    for start in ["", "Z:", r"\\?\Z:"] {
        assert_eq!(stored(&format!("'{start}{}'", absolute.replace('/', r"\"))), absolute[1..]);
    }
}

#[test]
#[ignore = "needs Wine"]
fn a_long_path_can_be_an_argument() {
    let (sandbox, far) = (sandbox(), format!("{}\\", "d".repeat(100)).repeat(4));
    sandbox.write("t/a", "alpha");
    sandbox.ok(&format!(
        "hfa pack t; $EXE extract t.hfa -C '{far}'; $EXE pack -C '{far}' t -o '{far}again.hfa'
         $EXE diff '{far}again.hfa'; $EXE pack '{far}t' -o far.hfa"
    ));
    assert_eq!(sandbox.ok("hfa cat far.hfa '**/a'"), "alpha");
}

#[test]
#[ignore = "needs Wine"]
fn the_standard_streams_carry_every_byte() {
    let sandbox = sandbox();
    sandbox.write("bytes", [&b"\r\n\n\x1a"[..], &Vec::from_iter(0..=255), &noise(1, MIB)].concat());
    sandbox.ok("cat bytes | $EXE pack - -o - | $EXE cat - stdin | cmp - bytes
                $EXE pack - -o - < bytes > t.hfa; $EXE cat - stdin < t.hfa > copy; cmp copy bytes");
    assert_eq!(sandbox.ok("$EXE list t.hfa"), "stdin\n");
    sandbox.run("$EXE cat t.hfa stdin | head -c 1").exits(141).silently();
    sandbox.run("$EXE cat t.hfa stdin >&-").exits(2);
}

/// With a stamp, a later pack would believe the size and the time, and keep the old content.
#[test]
#[ignore = "needs Wine"]
fn a_later_pack_reads_every_file() {
    let sandbox = sandbox();
    sandbox.ok("mkdir t; echo one > t/a; touch -d 2020-02-03 t/a
                $EXE pack t -o 1.hfa --manifest m; echo two > t/a; touch -d 2020-02-03 t/a
                $EXE pack t -o 2.hfa --base m --manifest m");
    assert_eq!(sandbox.ok("hfa cat 2.hfa t/a"), "two\n");
}
