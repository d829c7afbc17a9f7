//! `--volume-size`, and backups that resume from their volumes.

use crate::support::{MIB, Sandbox, noise, prose};

/// A tree of 3 MiB with a file larger than a volume, a copy, holes, and many small files.
fn tree() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p t/small b");
    sandbox.write("t/large", noise(1, 2 * MIB));
    sandbox.write("t/sparse", [noise(2, 200_000), vec![0; MIB], prose(3, 200_000)].concat());
    for file in 0..200 {
        sandbox.write(&format!("t/small/{file}"), noise(file + 4, 3000));
    }
    sandbox.ok("cp t/large t/twin; ln t/small/1 t/link");
    sandbox
}

/// The name and the size of each file in `b`.
fn sizes(sandbox: &Sandbox) -> Vec<(String, u64)> {
    let size_of = |name: &str| (name.to_owned(), sandbox.stat(&format!("b/{name}")).len());
    sandbox.names("b").split_whitespace().map(size_of).collect()
}

/// The size of the files that are `later` there, and were not `earlier`.
fn size_of_new(earlier: &[(String, u64)], later: &[(String, u64)]) -> u64 {
    later.iter().filter(|file| !earlier.contains(file)).map(|file| file.1).sum()
}

fn total(sandbox: &Sandbox) -> u64 {
    sizes(sandbox).iter().map(|file| file.1).sum()
}

/// The options to write and to read, in the clear and with only a public key.
fn key_options(sandbox: &Sandbox) -> Vec<(&'static str, &'static str)> {
    let mut options = vec![("", "")];
    if cfg!(feature = "encryption") {
        sandbox.ok("hfa keygen -q -o key > key.pub");
        options.push(("-R key.pub", "-i key"));
    }
    options
}

#[test]
fn no_file_is_larger_than_the_volume_size_and_each_verifies_alone() {
    let sandbox = tree();
    for (writing, reading) in key_options(&sandbox) {
        for (size, options) in [(256, "--verify"), (300, "--parity 5%"), (1024, "--parity 100%")] {
            sandbox.ok(&format!(
                "rm -rf b/* out; hfa pack t -o b/a.hfa --volume-size {size}K {options} {writing}
                 hfa verify b/* {reading}; hfa extract b/a.hfa -C out {reading}"
            ));
            sandbox.assert_same_tree("t", "out/t");
            let files = sizes(&sandbox);
            assert!(files.len() > 3 && files.iter().all(|file| file.1 <= size << 10), "{files:?}");
            assert_eq!(files[0].0, "a.0001.hfa");
        }
    }
}

#[test]
fn volumes_add_little_and_serve_as_bases() {
    let sandbox = tree();
    sandbox
        .ok("hfa pack t -o one.hfa --dedup; hfa pack t -o b/a.hfa --volume-size 1M --manifest m");
    assert!(total(&sandbox) < sandbox.stat("one.hfa").len() * 101 / 100);
    sandbox.ok("mv t/large t/moved");
    for base in ["b/a.hfa", "m"] {
        sandbox.ok(&format!("hfa pack t -f -o b/next.hfa --base {base} --volume-size 1M --verify"));
        assert!(sandbox.stat("b/next.hfa").len() < 20_000 && !sandbox.has("b/next.0001.hfa"));
        sandbox.ok("hfa diff b/next.hfa");
    }
}

#[test]
fn a_lost_volume_costs_only_the_files_that_need_it() {
    let sandbox = tree();
    sandbox.ok("hfa pack t -o b/a.hfa --volume-size 512K; rm b/a.0002.hfa");
    sandbox.run("hfa verify b/a.hfa").exits(2).says("a.0002.hfa");
    sandbox.run("hfa extract b/a.hfa -C out --skip-missing-bases").exits(3).says("t/large");
    sandbox.ok("diff -r t/small out/t/small; cmp t/sparse out/t/sparse");
}

#[test]
fn a_pack_replaces_no_volume_packs_none_and_leaves_none_if_it_fails() {
    let sandbox = tree();
    sandbox.run("hfa pack t -o - --volume-size 1M > piped").exits(2).says("cannot have volumes");
    sandbox.run("hfa pack t -o b/a.hfa --volume-size 1K").exits(2).says("256 KiB");
    sandbox.run("hfa pack -o b/a.hfa --volume-size 256K --command x 'cat t/large; false'").exits(2);
    assert_eq!(sandbox.names("b"), "");

    sandbox.ok("hfa pack t b -o b/a.hfa --volume-size 1M; cp b/a.hfa b/old.hfa");
    assert_eq!(sandbox.words("hfa list b/a.hfa b"), "b");
    sandbox.ok("hfa pack t -f -o b/a.hfa --volume-size 1M; hfa verify b/a.hfa b/old.hfa");
}

#[test]
fn a_target_that_refuses_large_files_takes_volumes() {
    let sandbox = tree();
    let limited = "trap '' XFSZ; ulimit -f 512; hfa backup t -o b --state s";
    sandbox.run(limited).exits(2).says("too large").says("--volume-size");
    sandbox.ok(&format!("{limited} --volume-size 512K; hfa diff b"));
}

#[test]
fn a_stopped_backup_resumes_from_its_volumes() {
    let sandbox = tree();
    for (writing, reading) in key_options(&sandbox) {
        let backup = |day: u32, end: &str| {
            sandbox.run(&format!(
                "hfa backup t -o b --state s --volume-size 256K --keep 1d {writing} -j 1 \
                 --time 2026-03-0{day}T03:00Z --command dump 'cat dump; {end}'"
            ))
        };
        sandbox.ok("rm -rf b/* s out");
        // First a full backup is stopped, and then an incremental, twice.
        for (seed, stops, day) in [(1000, &[1][..], 2), (1001, &[3, 4], 5)] {
            sandbox.write("dump", noise(seed, 3 * MIB));
            let before = sizes(&sandbox);
            for &stop in stops {
                assert_ne!(backup(stop, "kill -9 $PPID").code, Some(0));
            }
            let stopped = sizes(&sandbox);
            assert!(stopped.len() >= before.len() + 6);
            if day == 5 {
                sandbox.ok("hfa prune b --keep 1d");
                assert_eq!(sizes(&sandbox), stopped);
                assert_eq!(sandbox.run("hfa log b --json").exits(0).json().len(), 1);
            }
            backup(day, "true").exits(0).silently();
            let after = sizes(&sandbox);
            // The stopped runs and the last have together sent the new bytes once.
            let sent = size_of_new(&before, &stopped) + size_of_new(&stopped, &after);
            let new_bytes = if day == 2 { 6 * MIB } else { 3 * MIB };
            assert!(sent < new_bytes as u64 + 200_000, "{sent} {writing}");
            sandbox.ok(&format!("hfa cat b dump {reading} | cmp - dump; hfa verify b {reading}"));
        }
        // The volumes of the first dump have gone with their night.
        assert!(total(&sandbox) < 7 * MIB as u64, "{:?}", sizes(&sandbox));
        assert_eq!(sandbox.ok("ls s/* | wc -l"), "1\n");
    }
}

#[test]
fn a_damaged_volume_is_not_resumed_from() {
    let sandbox = tree();
    let backup = "hfa backup -o b --state s --volume-size 256K -j 1 --command dump";
    sandbox.run(&format!("{backup} 'cat t/large; false'")).exits(2);
    sandbox
        .ok("printf damage | dd of=$(echo b/*.0002.hfa) bs=1 seek=50000 conv=notrunc status=none
                truncate -s 1000 b/*.0003.hfa; rm b/*.0004.hfa");
    sandbox.ok(&format!(
        "{backup} 'cat t/large' --keep 1d; hfa cat b dump | cmp - t/large; hfa verify b"
    ));
}

#[test]
fn a_night_whose_volumes_are_pruned_while_it_is_written_is_given_up() {
    let sandbox = tree();
    sandbox.write("dump", noise(1000, 6 * MIB));
    sandbox.ok("hfa backup t/small -o b --state s --time 2026-03-02T03:00Z");
    // A prune spares only the volumes of a time after its newest night.
    let backup = "hfa backup -o b --state s --volume-size 256K -j 1 --time 2026-03-01T03:00Z";
    let dump = "cat dump; ls b/*.0001.hfa > listed; hfa prune b --keep 7d";
    sandbox.run(&format!("{backup} --command dump '{dump}'")).exits(2).says("pruned meanwhile");
    assert_eq!(sandbox.ok("hfa verify b; hfa log b --json").lines().count(), 1);
}

#[test]
fn a_night_finds_its_volumes_however_its_folder_is_spelled() {
    let sandbox = tree();
    sandbox.ok("cd b; for folder in . ./ ../b// $PWD/.; do
                    rm -f *; hfa backup -C .. t/small -o $folder --state ../s --volume-size 256K 2> ../notes
                done; ls *.0002.hfa; hfa verify .");
}

#[test]
fn only_the_unfinished_files_of_this_hosts_ended_runs_are_cleared_away() {
    let sandbox = tree();
    // Without /proc, a file cannot do without a temporary name.
    let script = r#"
        mount -t tmpfs none /proc; backup="hfa backup -o b --state s"
        ($backup --command x 'kill -9 $PPID' || true) 2> /dev/null
        left=$(ls -A b); IFS=- read -r _ scope process _ <<< "$left"
        spared=".hfa-$scope-$$-0.tmp .hfa-0123456789abcdef-$process-0.tmp .hfa-$process-0.tmp"
        (cd b; touch $spared); $backup t/small -n > /dev/null; test -f "b/$left"
        $backup t/small; test ! -e "b/$left"; cd b; ls $spared"#;
    if let Some(run) = sandbox.run_with_mounts(script) {
        assert_eq!(run.exits(0).lines().len(), 3);
    }
}

#[test]
fn a_stopped_night_of_edits_in_place_resumes() {
    let sandbox = Sandbox::new();
    for (writing, reading) in key_options(&sandbox) {
        let backup = |end: &str| {
            sandbox.run(&format!(
                "hfa backup -o b --state s --volume-size 1M {writing} -j 1 --command db 'cat db; {end}'"
            ))
        };
        let mut database = noise(1, 8 * MIB);
        sandbox.write("db", &database);
        sandbox.ok("rm -rf b s");
        backup("true").exits(0);
        let before = total(&sandbox);
        for (pages, new) in database.chunks_mut(16 << 10).zip(noise(2, 4 * MIB).chunks(8 << 10)) {
            pages[..new.len()].copy_from_slice(new);
        }
        sandbox.write("db", &database);
        backup("false").exits(2);
        assert!(total(&sandbox) > before + 2 * MIB as u64);
        backup("true").exits(0);
        let sent = total(&sandbox) - before;
        assert!(sent < 11 * MIB as u64 / 2, "{sent} {writing}");
        sandbox.ok(&format!("hfa cat b db {reading} | cmp - db"));
    }
}

#[cfg(feature = "encryption")]
#[test]
fn a_volume_without_tonights_parity_or_signature_is_not_resumed_from() {
    let key = crate::support::project_path("fixtures/v2/keys/ed25519").display().to_string();
    let (signed, both) = (format!("--sign {key}"), format!("--sign {key} --parity 5%"));
    for (first, second, resumes) in
        [("", "--parity 5%", false), ("", &*signed, false), (&*both, &*both, true)]
    {
        let sandbox = tree();
        let backup = "hfa backup -o b --state s --volume-size 512K -j 1 --command dump";
        sandbox.run(&format!("{backup} 'cat t/large; false' {first} --time 2026-03-01")).exits(2);
        sandbox.ok(&format!("{backup} 'cat t/large' {second} --time 2026-03-02"));
        assert_eq!(sandbox.ok("hfa info b").contains("2026-03-01"), resumes, "{second}");
    }
}

#[test]
fn a_volume_of_which_nothing_is_left_is_damage() {
    let sandbox = tree();
    sandbox.ok("hfa backup t -o b --state s --volume-size 1M; truncate -s 0 b/*.0001.hfa");
    sandbox.run("hfa verify b").exits(4).says("0001.hfa: is empty, or damaged");
}
