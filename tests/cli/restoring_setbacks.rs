//! A restore finishes, whatever part of the target fails, and says what came back.

use std::io::Write;

use crate::support::tools::{need, need_root, skip};
use crate::support::{MIB, Sandbox, noise, objects};

#[test]
fn a_read_only_or_full_mount_costs_only_what_lies_on_it() {
    let sandbox = Sandbox::new();
    for (seed, name) in ["t/a/large", "t/m/large", "t/z/large"].iter().enumerate() {
        sandbox.write(name, noise(seed as u64, 5 * MIB));
    }
    sandbox.ok("echo x > t/m/linked; ln t/m/linked t/m/other; ln t/m/linked t/z/link; hfa pack t");
    for (options, code, missed) in [("ro", 3, "3 entries"), ("size=100k", 2, "1 entry")] {
        let script = format!(
            "rm -rf out; mkdir -p out/t/m; mount -t tmpfs -o {options} none out/t/m
             hfa extract t.hfa -C out --no-same-owner"
        );
        let Some(run) = sandbox.run_with_mounts(&script) else { return };
        run.exits(code)
            .says("t/m/large: cannot write")
            .says(&format!("{missed} did not come back"));
        sandbox.ok("diff -r t/a out/t/a; diff -r t/z out/t/z");
    }
}

#[test]
fn a_hard_link_that_cannot_be_made_becomes_a_copy() {
    let sandbox = Sandbox::new();
    sandbox.write("t/a/large", noise(1, 5 * MIB));
    sandbox.ok("truncate -s 20M t/a/large; mkdir t/b; echo x > t/a/small; chmod 600 t/a/small
                ln -s nowhere t/a/link; ln -P t/a/* t/b; hfa pack t");
    for extract in ["hfa extract t.hfa", "cat t.hfa | hfa extract -"] {
        let script = format!(
            "rm -rf out; mkdir -p out/t/a; mount -t tmpfs none out/t/a; {extract} -C out
             diff -r --no-dereference t out/t; stat -c %a out/t/b/small
             test $(stat -c %b out/t/b/large) -lt 20000"
        );
        let Some(run) = sandbox.run_with_mounts(&script) else { return };
        run.exits(0).says("t/b/small: restored as a copy").prints("600\n");
    }
}

#[test]
fn a_stopped_restore_is_completed_by_skip_existing() {
    let sandbox = Sandbox::new();
    for (seed, name) in ["up/t/a/f", "up/t/b/f", "up/t/c/f"].iter().enumerate() {
        sandbox.write(name, noise(seed as u64, 6 * MIB));
    }
    sandbox.ok(
        "cd up/t; echo small > a/e; echo other > a/d; ln a/e c/link; ln a/f c/large; chmod 550 a
                [ $(id -u) != 0 ] || chown -R 4001:4002 .; cd ../..; hfa pack up/t --method store",
    );
    let archive = sandbox.read("t.hfa");
    for (out, signal, finish) in
        [("one", "TERM", "hfa extract t.hfa"), ("two", "KILL", "cat t.hfa | hfa extract -")]
    {
        let mut child = sandbox.spawn(&format!("hfa extract - -C {out} -j 1"));
        child.stdin.as_mut().unwrap().write_all(&archive[..15 * MIB]).unwrap();
        sandbox.ok(&format!("kill -{signal} {}", child.id()));
        let _stays_open = child.stdin.take();
        assert!(!child.wait().unwrap().success());
        // As `kill -9` leaves a small file.
        sandbox.ok(&format!("truncate -s 2 {out}/up/t/a/d; {finish} -C {out} --skip-existing"));
        sandbox.assert_same_tree("up/t", &format!("{out}/up/t"));
        assert_eq!(sandbox.words(&format!("stat -c %a {out} {out}/up")), "755 755");
    }
}

#[test]
fn completing_a_restore_keeps_what_was_changed_since() {
    let sandbox = Sandbox::new();
    let script =
        "mkdir t; echo stored > t/a; ln t/a t/b; hfa pack t; mkdir -p out/t; chmod 1700 out/t
                  echo edited > out/t/a; touch -r t/a out/t/a
                  hfa extract t.hfa -C out --skip-existing; cat out/t/*";
    assert_eq!(sandbox.words(script), "edited stored");
}

#[test]
fn names_that_a_disk_takes_for_one_collide_with_any_flag() {
    need!("mkfs.exfat", "mount.exfat-fuse");
    need_root!();
    let sandbox = Sandbox::new();
    if sandbox.run("test -c /dev/fuse; losetup -f").code != Some(0) {
        return skip("it needs FUSE and a loop device");
    }
    let script = "mkdir -p t/DIR t/dir disk; echo one > t/NOTES; echo two > t/notes; hfa pack t
                  truncate -s 20M image; mkfs.exfat image > /dev/null; loop=$(losetup -f --show image)
                  trap 'umount disk; losetup -d $loop' EXIT; mount.exfat-fuse $loop disk > /dev/null
                  for flag in --overwrite --overwrite --skip-existing --sync --sync; do
                      hfa extract t.hfa -C disk $flag || echo $?; cat disk/t/NOTES
                  done";
    let Some(run) = sandbox.run_with_mounts(script) else { return };
    let run = run.exits(0).prints(&"3\none\n".repeat(5));
    run.says("t/notes: collides with 't/NOTES'").says("t/dir: collides with 't/DIR'");
    // Where case counts, the same names are no clash.
    sandbox.ok("hfa extract t.hfa -C out; hfa extract t.hfa -C out --overwrite");
    sandbox.assert_same_tree("t", "out/t");
}

#[test]
fn a_restore_ends_by_saying_what_came_back() {
    let sandbox = Sandbox::new();
    sandbox.write("t/hit", noise(1, MIB));
    sandbox.ok("echo x > t/safe; hfa pack t --parity 10% --method store");
    sandbox.run("hfa extract t.hfa -C sound -v").exits(0).says("; all came back");
    sandbox.run("hfa extract t.hfa -C sound").exits(3).says("; 2 entries did not come back");
    let mut archive = sandbox.read("t.hfa");
    archive[MIB / 2..MIB / 2 + 100].fill(0);
    sandbox.write("t.hfa", &archive);
    sandbox.run("hfa extract t.hfa -C mended").exits(4).says("; all came back");
    let piped = sandbox.run("cat t.hfa | hfa extract - -C piped").exits(4);
    piped.says("parity that could have saved").says("; 1 entry did not come back");
    let json = sandbox.run("cat t.hfa | hfa extract - -C json --json").exits(4).text();
    let summary = objects(&json).pop().unwrap();
    assert_eq!((&summary["missed"], &summary["may_have_missed_more"]), (&1.into(), &false.into()));
    sandbox.run("head -c 1000 t.hfa | hfa extract - -C cut").exits(4).says("; at least ");
    // The trailer knows how many were in a catalog that is lost.
    archive[60..90].fill(0);
    sandbox.write("t.hfa", &archive);
    sandbox.run("cat t.hfa | hfa extract - -C bare").exits(4).says("; 2 entries did not");
}

#[test]
fn slow_storage_gets_many_requests_at_once_within_the_limit_on_open_files() {
    need!("strace");
    let sandbox = Sandbox::new();
    if sandbox.run("strace -o /dev/null true").code != Some(0) {
        return skip("this system allows no tracing");
    }
    sandbox.ok("mkdir -p t/{a,b,c}/{d,e,f}/{g,h}; for d in t/*/*/*; do
                    echo $d | tee $d/{1..9} > /dev/null; ln -s 1 $d/link; ln $d/2 $d/other
                done; chmod 500 t/b t/c/d; hfa pack t");
    for (limit, least) in [(1024, 12), (70, 4)] {
        let script = format!(
            "ulimit -n {limit}; strace -f -qq -o log -e trace=openat -e inject=openat:delay_enter=3000 \\
                 hfa extract t.hfa -C {limit} -j 2; cut -d ' ' -f 1 log | sort -u | wc -l"
        );
        assert!(sandbox.words(&script).parse::<u32>().unwrap() >= least);
        sandbox.assert_same_tree("t", &format!("{limit}/t"));
    }
}
