//! A missed change is the worst fault that an incremental can have: every night must restore.

use std::fs;
use std::io::Read;
use std::os::unix::fs::{FileExt, MetadataExt};

use crate::support::tools;
use crate::support::{MIB, Sandbox, let_files_settle, noise, objects, prose};

/// A shell line that changes the tree `t` at random. It may fail, as when a name is of another type.
fn random_change(rng: &mut fastrand::Rng) -> String {
    let mut name = || format!("t/{}/{}", rng.choice(["a", "b", "c"]).unwrap(), rng.u8(..5));
    let (one, other) = (name(), name());
    let (at, len) = (rng.usize(..60_000), rng.choice([0, 1, 700, 50_000, 1_700_000]).unwrap());
    let fresh = format!("tail -c +{} pool | head -c {len}", rng.usize(1..MIB));
    let patch = format!("echo {at} | dd of={one} bs=1 seek={} conv=notrunc", at % 700);
    match rng.u8(..15) {
        0..4 => format!("rm -rf {one}; {fresh} > {one}"),
        4 => format!("{fresh} >> {one}"),
        5 => format!("test -f {one}; touch -r {one} times; {patch}; touch -r times {one}"),
        6 => format!("test -f {one}; truncate -s {at} {one}"),
        7 => format!("mv -T {one} {other}"),
        8 => "mv t/a swap; mv t/b t/a; mv swap t/b".into(),
        9 => format!("rm -rf {one}; mkdir {one}; echo {at} > {one}/inner"),
        10 => format!("rm -rf {one}; ln -s ../nowhere/{at} {one}"),
        11 => format!("test -f {one}; ln -fT {one} {other}"),
        12 => format!("chmod {:o} {one}", 0o700 | at & 0o77),
        13 => format!("{{ echo {at}; cat {one}; }} > new; mv -T new {other}"),
        _ => format!("rm -rf {one}"),
    }
}

#[test]
fn random_changes_restore_exactly_by_archive_and_by_manifest() {
    let run = |seed: u64| {
        let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(seed));
        sandbox.write("pool", prose(seed, 3 * MIB));
        sandbox.ok("mkdir -p t/{a,b,c} archives manifests");
        for night in 0..8 {
            let changes = (0..if night == 0 { 30 } else { 9 })
                .map(|_| format!("({}) || true", random_change(&mut rng)));
            sandbox.run(&Vec::from_iter(changes).join("\n"));
            // On every third night, the files that have just changed get no stamps.
            let clock = if night % 3 == 2 { String::new() } else { let_files_settle() };
            let bases = match night {
                0 => ["--dedup".into(), String::new()],
                _ => [format!("--base archives/{}", night - 1), "--base manifest".into()],
            };
            sandbox.ok(&format!(
                "{clock} hfa pack t -o archives/{night} {} --method huffman
                 hfa pack t -o manifests/{night} {} --manifest manifest -l 1
                 hfa extract archives/{night} -C one; hfa extract - -C two --bases manifests < <(cat manifests/{night})
                 hfa diff archives/{night} --against manifests/{night}",
                bases[0], bases[1]
            ));
            ["one/t", "two/t"].iter().for_each(|copy| sandbox.assert_same_tree("t", copy));
            sandbox.ok("rm -r one two");
        }
    };
    std::thread::scope(|scope| (0..3).for_each(|seed| _ = scope.spawn(move || run(seed))));
}

#[test]
fn an_edit_while_a_file_is_read_is_in_the_next_night() {
    let sandbox = Sandbox::new();
    sandbox.write("t/image", noise(1, 24 * MIB));
    let clock = let_files_settle();
    let line = format!("bash -c '{clock} exec hfa pack t -o - --method store --dedup -j 1'");
    let mut pack = sandbox.spawn(&line);
    let (mut pipe, mut bytes) = (pack.stdout.take().unwrap(), vec![0; 2 * MIB]);
    pipe.read_exact(&mut bytes).unwrap();
    let image = fs::File::options().write(true).open(sandbox.path("t/image")).unwrap();
    let mtime = image.metadata().unwrap().modified().unwrap();
    image.write_all_at(b"already passed", 10).unwrap();
    image.set_modified(mtime).unwrap();
    pipe.read_to_end(&mut bytes).unwrap();
    assert_eq!(pack.wait().unwrap().code(), Some(3));
    sandbox.write("1.hfa", bytes);
    sandbox.ok(&format!(
        "{clock} hfa pack t -o 2.hfa --base 1.hfa --method store
         hfa cat 2.hfa t/image | cmp - t/image"
    ));
    assert!(sandbox.stat("2.hfa").len() < 10_000);
}

#[test]
fn a_settled_file_is_not_opened_again_unless_asked() {
    tools::need!("strace");
    let sandbox = Sandbox::with_archive();
    crate::support::set_xattr(&sandbox.path("t/a"), "user.colour", b"red");
    // On a read-only view, the files of the last tick are read again. No call can set a ctime.
    sandbox.ok("sleep 0.05; ln t/a t/link");
    // A stamp settles after three seconds.
    let (too_early, late_enough) =
        (sandbox.stat("t/sub/b").ctime() + 3, sandbox.stat("t/a").ctime() + 4);
    sandbox.ok(&format!(
        "HFA_NOW={too_early} hfa pack t -o early.hfa --manifest early.m
         HFA_NOW={late_enough} hfa pack t -o 1.hfa --manifest 1.m; echo recent > t/young"
    ));
    let opened = |options: &str| {
        sandbox.ok(&format!(
            "strace -f -o log -e trace=openat hfa pack t -f -o 2.hfa {options}; hfa diff 2.hfa"
        ));
        let log = String::from_utf8(sandbox.read("log")).unwrap();
        ["b", "young"].map(|name| log.contains(&format!("\"{name}\"")))
    };
    assert_eq!(opened("--base 1.hfa"), [false, true]);
    assert_eq!(opened("--base 1.m"), [false, true]);
    assert_eq!(opened("--base early.hfa"), [true, true]);
    assert_eq!(opened("--base early.m"), [true, true]);
    assert_eq!(opened("--base 1.hfa --rescan"), [true, true]);
    // An overlay shows the same files and inode numbers under a new device number.
    let script = "mkdir ../{empty,view}
                  mount -t overlay none -o lowerdir=.:../empty ../view 2> /dev/null || exit 77
                  strace -f -o log -e trace=openat hfa pack -C ../view t -o 3.hfa --base 1.hfa
                  ! grep '\"b\"' log";
    match sandbox.run_with_mounts(script) {
        Some(run) if run.code == Some(77) => tools::leave_to_root("this user can mount no overlay"),
        run => drop(run.map(|run| run.exits(0))),
    }
}

#[test]
fn two_files_with_one_crc_stay_apart() {
    let sandbox = Sandbox::new();
    // Whatever ends in its own CRC has one and the same CRC.
    let sealed = |seed| {
        let body = noise(seed, 5000);
        [&body[..], &crc32fast::hash(&body).to_le_bytes()].concat()
    };
    sandbox.write("t/a", sealed(1));
    sandbox.write("t/b", sealed(2));
    sandbox.ok("touch -d @0 t/*; hfa pack t -o old.hfa; hfa pack t -o 1.hfa --manifest 1.m; hfa diff 1.hfa");
    sandbox.write("t/a", sealed(3));
    sandbox.ok("touch -d @0 t/a");
    let listed = objects(&sandbox.ok("hfa list --json 1.hfa t/a t/b"));
    assert_eq!(listed[0]["crc32"], listed[1]["crc32"]);
    for (base, older) in [("old.hfa", "old.hfa"), ("1.hfa", "1.hfa"), ("1.m", "1.hfa")] {
        sandbox.ok(&format!("hfa pack t -f -o 2.hfa --base {base}; hfa cat 2.hfa t/a | cmp - t/a"));
        sandbox.run(&format!("hfa diff 2.hfa --against {older}")).exits(1).prints("content: t/a\n");
    }
}

#[test]
fn a_long_chain_fits_few_descriptors() {
    let sandbox = Sandbox::new();
    sandbox.write("pool", noise(1, 70 * 3000));
    sandbox.ok("ulimit -n 64; mkdir t; hfa pack t -qo 0.hfa --dedup
                for night in {1..70}; do
                    dd if=pool of=t/$night bs=3000 skip=$((night - 1)) count=1 status=none
                    hfa pack t -o $night.hfa --base $((night - 1)).hfa -j 1
                done
                hfa extract 70.hfa -C out");
    sandbox.assert_same_tree("t", "out/t");
    assert_eq!(
        objects(&sandbox.ok("hfa info --json 70.hfa"))[0]["bases"].as_array().unwrap().len(),
        69
    );
}
