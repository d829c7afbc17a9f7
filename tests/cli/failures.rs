//! Usage errors, files that are no archives, and writes that fail.

mod json;

use crate::support::{MIB, Sandbox, noise};

const READERS: [&str; 6] =
    ["list @", "extract @ -C out", "verify @", "cat @ t/a", "diff @", "info @"];

#[test]
fn usage_errors_exit_2_and_write_nothing() {
    let sandbox = Sandbox::with_archive();
    for arguments in [
        "",
        "unpack",
        "pack",
        "list",
        "cat t.hfa",
        "pack t/a --nonsense",
        "pack t/a -l 0",
        "pack t/a -l 11",
        "pack t/a --method zip",
        "pack t/a -j many",
        "pack t/a --null",
        "pack -C t a -C . t -o x",
        "completions cmd",
        "list t.hfa --null --json",
        "extract t.hfa --strip-components -1",
        "pack t/a -o ''",
        "pack '' -o x",
    ] {
        let run = sandbox.run(&format!("hfa {arguments}")).exits(2).prints("");
        assert!(!run.stderr.is_empty());
    }
    assert_eq!(sandbox.words("ls -A"), "t t.hfa");
}

#[test]
fn a_missing_path_fails_before_anything_is_written() {
    let sandbox = Sandbox::with_archive();
    let old = sandbox.read("t.hfa");
    sandbox.run("hfa pack t typo -f -o t.hfa").exits(2).says("typo: cannot read: No such file");
    sandbox.run("hfa pack t typo -o -").exits(2).prints("");
    sandbox.run("hfa pack t -C typo -o x.hfa").exits(2).says("typo: ");
    sandbox.run("hfa pack t -o typo/x.hfa").exits(2).says("typo/x.hfa: ");
    assert_eq!((sandbox.read("t.hfa"), &*sandbox.words("ls -A")), (old, "t t.hfa"));
}

#[test]
fn every_reader_tells_a_missing_archive_from_a_bad_one() {
    let sandbox = Sandbox::with_archive();
    sandbox.write("x.zip", b"PK\x03\x04 and so on");
    sandbox.write("noise", noise(1, 5000));
    sandbox.ok(": > empty; head -c -5 t.hfa > cut");
    for reader in READERS {
        let run = |archive: &str| {
            sandbox.run(&format!("rm -rf out; hfa {}", reader.replace('@', archive)))
        };
        run("gone").exits(2).says("gone: cannot read: No such file");
        let folder = run("t").exits(2).says("t: ").stderr;
        assert!(folder.contains("directory") || folder.contains("has no backup"), "{folder}");
        run("x.zip").exits(4).says("x.zip: ").says("a zip file");
        run("empty").exits(4).says("empty");
        run("-").exits(4).says("standard input");
        run("noise").exits(4).says("not an hfa archive").prints("");
        run("cut").exits(4).says("cut: ");
    }
    sandbox.run("hfa extract cut").exits(4).says("already exists");
}

#[test]
fn a_full_output_is_a_failure_for_every_command() {
    let sandbox = Sandbox::with_archive();
    sandbox.run("hfa pack t -o /dev/full").exits(2).says("/dev/full: cannot write: No space");
    for arguments in [
        "pack t -o -",
        "pack t -n",
        "list t.hfa",
        "cat t.hfa t/a",
        "info t.hfa",
        "info t.hfa t/a",
        "verify --json t.hfa",
        "extract -n -C out t.hfa",
        "diff t.hfa -C t",
        "completions bash",
    ] {
        sandbox
            .run(&format!("hfa {arguments} > /dev/full"))
            .exits(2)
            .says("standard output: cannot write");
    }
    sandbox.run("hfa pack gone 2> /dev/full").exits(2);
    sandbox.ok("hfa pack t -fv 2> /dev/full");
}

#[test]
fn a_file_size_limit_costs_nothing_that_was_there() {
    let sandbox = Sandbox::new();
    for (name, size) in [("t/large", 2 * MIB), ("t/medium", 200_000), ("t/tiny", 10)] {
        sandbox.write(name, noise(2, size));
    }
    sandbox.ok("hfa pack t --method store; cp t.hfa old; mkdir -p out/t; echo mine > out/t/large");
    sandbox
        .run("ulimit -f 100; hfa pack t -f")
        .exits(2)
        .says("t.hfa: cannot write: File too large");
    assert_eq!(sandbox.words("cmp t.hfa old; ls -A"), "old out t t.hfa");
    sandbox
        .run("ulimit -f 100; hfa extract t.hfa -C out --overwrite")
        .exits(2)
        .says("t/large: ")
        .says("t/medium: ");
    assert_eq!(sandbox.words("ls -A out/t; cat out/t/large"), "large tiny mine");
}

#[test]
fn a_full_disk_costs_nothing_that_was_there() {
    let sandbox = Sandbox::new();
    sandbox.write("large", noise(3, 2 * MIB));
    sandbox.write("small", noise(3, 200_000));
    let script = "hfa pack large --method store; hfa pack small
                  mkdir disk; mount -t tmpfs -o size=100k none disk; echo mine > disk/large
                  hfa pack large -f -o disk/large || echo $?
                  hfa extract large.hfa -C disk --overwrite || echo $?
                  hfa extract small.hfa -C disk || echo $?
                  ls -A disk; cat disk/large";
    if let Some(run) = sandbox.run_with_mounts(script) {
        let run = run.exits(0).prints("2\n2\n2\nlarge\nmine\n");
        assert_eq!(run.stderr.matches("No space left").count(), 3);
    }
}
