//! Trees that change, or resist, while they are packed.

use std::io::Read;

use crate::support::{MIB, Run, Sandbox, noise, objects};

/// Far more than the pipe and the queues of two threads hold.
const LARGE: usize = 16 * MIB;

/// Packs `t` into `t.hfa`, and runs `meddling` while a full pipe holds the pack within `t/large`.
fn pack_while(sandbox: &Sandbox, options: &str, meddling: &str) -> Run {
    sandbox.write("t/large", noise(1, LARGE));
    sandbox.ok("touch -d yesterday t/large");
    let mut child = sandbox.spawn(&format!("hfa pack t -o - --method store -j 2 {options}"));
    let (mut pipe, mut archive) = (child.stdout.take().unwrap(), vec![0; 100_000]);
    pipe.read_exact(&mut archive).unwrap();
    sandbox.ok(meddling);
    pipe.read_to_end(&mut archive).unwrap();
    sandbox.write("t.hfa", archive);
    sandbox.ok("hfa verify -q t.hfa; rm -rf out; hfa extract t.hfa -C out");
    Run::new(meddling, child.wait_with_output().unwrap())
}

#[test]
fn a_file_that_changes_while_read_is_named_and_stored_as_read() {
    let sandbox = Sandbox::new();
    sandbox.write("t/next", "unharmed");
    for options in ["", "--no-mmap"] {
        for (meddling, sizes) in [
            ("truncate -s 0 t/large", 1..=LARGE / 2),
            ("truncate -s 12345678 t/large", 12_345_678..=12_345_678),
            ("echo more >> t/large", LARGE..=LARGE),
            ("cp -p t/large old; echo new 1<> t/large; touch -r old t/large", LARGE..=LARGE),
        ] {
            pack_while(&sandbox, options, meddling).exits(3).says("t/large: changed");
            let stored = sandbox.read("out/t/large");
            assert!(sizes.contains(&stored.len()) && noise(1, LARGE).starts_with(&stored));
            let entry = &objects(&sandbox.ok("hfa list --json t.hfa t/large"))[0];
            assert_eq!(entry["size"], stored.len());
            assert_eq!(entry["crc32"], format!("{:08x}", crc32fast::hash(&stored)));
            assert_eq!(sandbox.read("out/t/next"), b"unharmed");
        }
    }
}

#[test]
fn a_change_that_leaves_the_content_alone_is_none() {
    let sandbox = Sandbox::new();
    for meddling in ["ln t/large other; rm other", "chmod 600 t/large", "mv t/large t/renamed"] {
        pack_while(&sandbox, "", meddling).exits(0).silently();
    }
    let disguised =
        "cp -p t/large old; echo new 1<> t/large; touch -r old t/large; ln t/large other";
    pack_while(&sandbox, "", disguised).exits(3).says("t/large: changed");
}

#[test]
fn changes_can_be_ignored_and_the_summary_counts_each_kind() {
    let sandbox = Sandbox::unprivileged();
    let counts = |run: Run| {
        let summary = &objects(run.stderr.lines().last().unwrap())[0];
        ["changed", "unreadable", "vanished", "skipped"].map(|key| summary[key].as_u64().unwrap())
    };
    sandbox.ok("mkdir t; touch t/large t/temp1 t/temp2");
    let _socket = std::os::unix::net::UnixListener::bind(sandbox.path("t/socket")).unwrap();
    let options = "--ignore-changed --json";
    let run = pack_while(&sandbox, options, "echo more >> t/large; rm t/temp?");
    assert_eq!(counts(run.exits(0).says("warning: t/large: changed")), [1, 0, 2, 1]);
    sandbox.ok("touch t/secret; chmod 0 t/secret");
    assert_eq!(
        counts(pack_while(&sandbox, options, "echo more >> t/large").exits(3)),
        [1, 1, 0, 1]
    );
}

#[test]
fn what_vanishes_during_the_walk_is_only_a_note() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p t/old; touch t/old/x t/temp t/z");
    pack_while(&sandbox, "", "rm -r t/old t/temp t/large")
        .exits(0)
        .says("t/temp: vanished")
        .says("t/old: ");
    assert_eq!(sandbox.names("out/t"), "large z");
}

#[test]
fn a_path_that_is_moved_away_leaves_the_archive_incomplete() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p t/sub; touch t/sub/x t/z");
    pack_while(&sandbox, "", "mv t elsewhere").exits(3).says("t: was moved");
    assert_eq!(objects(&sandbox.ok("hfa info --json t.hfa"))[0]["complete"], false);
}

#[test]
fn a_disk_that_is_unmounted_leaves_the_archive_incomplete() {
    let sandbox = Sandbox::new();
    sandbox.write("large", noise(1, LARGE));
    let script = |paths: &str| {
        format!(
            "mkdir -p t/disk; mount -t tmpfs none t/disk; cp large t/disk; echo z > t/disk/z
             hfa pack {paths} -o - --method store -j 2 |
                 {{ dd bs=1 count=9999 status=none; umount -l t/disk; cat; }} > t.hfa"
        )
    };
    for paths in ["t", "t/disk/", "t/disk/large t/disk/z", "large t/disk", "large --as . t/disk"] {
        let Some(run) = sandbox.run_with_mounts(&script(paths)) else { return };
        run.exits(3).says("its file system was unmounted during the pack");
        assert_eq!(objects(&sandbox.ok("hfa info --json t.hfa"))[0]["complete"], false);
    }
}

#[test]
fn a_file_that_becomes_a_fifo_is_not_opened() {
    let sandbox = Sandbox::new();
    sandbox.write("t/next", "a file");
    pack_while(&sandbox, "", "rm t/next; mkfifo t/next").exits(0);
    assert_eq!(objects(&sandbox.ok("hfa list --json t.hfa t/next"))[0]["type"], "fifo");
}

#[test]
fn a_later_name_of_a_rewritten_file_gets_the_later_content() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; echo old > t/first; ln t/first t/second");
    pack_while(&sandbox, "", "echo newer > t/second").exits(0);
    assert_eq!(sandbox.words("cat out/t/first out/t/second"), "old newer");
}

#[test]
fn a_socket_is_a_note_and_a_device_is_never_opened() {
    let sandbox = Sandbox::with_archive();
    let _socket = std::os::unix::net::UnixListener::bind(sandbox.path("t/void/socket")).unwrap();
    sandbox.run("hfa pack t/void /dev/zero -vo x.hfa").exits(0).says("t/void/socket: a socket");
    let entries = objects(&sandbox.ok("hfa list --json x.hfa"));
    assert_eq!(Vec::from_iter(entries.iter().map(|it| it["type"].clone())), ["dir", "char"]);
    sandbox.ok("hfa pack t -f; hfa diff t.hfa");
}

#[test]
fn what_cannot_be_read_is_named_and_has_no_stand_in() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir -p t/closed t/listed; touch t/closed/x t/listed/x t/empty; echo x > t/small
                head -c 10M /dev/zero > t/large; echo x > t/link1; ln t/link1 t/link2; echo x > t/z
                chmod 0 t/closed t/empty t/small t/large t/link1; chmod 400 t/listed");
    let mut run = sandbox.run("hfa pack t -q").exits(3);
    for name in ["closed", "listed/x", "empty", "small", "large", "link1", "link2"] {
        run = run.says(&format!("t/{name}: cannot read: Permission denied"));
    }
    assert_eq!(sandbox.words("hfa verify -q t.hfa; hfa list t.hfa"), "t t/listed t/z");
    assert_eq!(sandbox.run("hfa pack t -n").exits(3).text(), "t\nt/listed\nt/z\n");
}

#[test]
fn files_whose_size_is_a_fiction_are_read_to_their_end() {
    let sandbox = Sandbox::new();
    let files = [
        "/proc/version",
        "/proc/filesystems",
        "/proc/sys/kernel/ostype",
        "/sys/devices/system/cpu/online",
    ];
    for file in files.into_iter().filter(|file| std::fs::exists(file).unwrap()) {
        let script = format!("hfa pack {file} -o - | hfa cat - {file}");
        assert_eq!(sandbox.ok(&script), std::fs::read_to_string(file).unwrap());
    }
}

#[test]
fn a_file_that_fails_after_it_is_opened_is_left_out() {
    let sandbox = Sandbox::with_archive();
    sandbox
        .run("hfa pack /proc/self/mem t/a -o x.hfa")
        .exits(3)
        .says("/proc/self/mem: cannot read");
    assert_eq!(sandbox.words("hfa list x.hfa"), "t/a");
}

#[test]
fn a_disk_that_is_unmounted_before_its_turn_leaves_the_archive_incomplete() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p real 't/a disk'; echo a > real/a; echo b > t/b");
    let pack = |mount: &str, paths: &str| {
        sandbox.run_with_mounts(&format!(
            "mount {mount} 't/a disk'; echo z > 't/a disk/z'
             hfa pack {paths} -fo t.hfa --command dump 'umount -l t/a*; echo done'"
        ))
    };
    for mount in ["--bind real", "-t tmpfs none"] {
        for paths in ["t", "'t/a disk'", "--as other t", "-C t ."] {
            let Some(run) = pack(mount, paths) else { return };
            let run = run.exits(3);
            assert_eq!(run.stderr.matches("was unmounted during the pack").count(), 1, "{paths}");
            assert_eq!(objects(&sandbox.ok("hfa info --json t.hfa"))[0]["complete"], false);
        }
    }
    let removing = "mount -t tmpfs none 't/a disk'
                    hfa pack t -fo t.hfa --command dump 'umount t/a*; rmdir t/a*; echo done'";
    sandbox.run_with_mounts(removing).unwrap().exits(3).says("was unmounted during the pack");
    sandbox.ok("mkdir 't/a disk'");
    for paths in ["t --exclude 'a disk'", "t --one-file-system"] {
        pack("-t tmpfs none", paths).unwrap().exits(0).silently();
    }
}
