//! Edits that a file's times do not show.

use crate::support::tools::{need, need_root};
use crate::support::{Sandbox, let_files_settle};

/// An image of an ext2 disk is patched, which changes a file's content and nothing else about it.
#[test]
fn the_last_files_that_changed_before_a_snapshot_are_read_again() {
    need_root!();
    need!("mkfs.ext2", "debugfs");
    let sandbox = Sandbox::new();
    let settle = let_files_settle();
    let script = format!(
        "{settle} mkdir t snap; echo early-one > t/early; echo late-one > t/late
         mkfs.ext2 -q -I 128 -d t disk 1M > /dev/null 2>&1
         debugfs -w -R 'sif early ctime 20200101000000' disk 2> /dev/null
         mount -o loop,ro disk snap || exit 77
         hfa pack --as t snap -o 1.hfa --dedup; umount snap
         sed 's/early-one/early-two/; s/late-one/late-two/' disk > patched
         mount -o loop,ro patched snap; hfa pack --as t snap -o 2.hfa --base 1.hfa
         hfa cat 2.hfa t/early t/late"
    );
    let Some(run) = sandbox.run_with_mounts(&script) else { return };
    if run.code == Some(77) {
        return crate::support::tools::skip("it needs a loop device");
    }
    // The early file shows that stamps are still believed where they can be.
    run.exits(0).prints("early-one\nlate-two\n");
}

/// A mounted archive is a file system that gives the modification time as the change time.
#[cfg(feature = "mount")]
#[test]
fn a_made_up_change_time_is_not_believed() {
    use crate::support::mounted::{Mounted, can_mount};

    if !can_mount() {
        return;
    }
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t m; echo newest > t/z; touch -d '2021-01-01 0:0:0.5' t/z");
    for (night, base) in [(1, "--dedup"), (2, "--base 1.hfa")] {
        sandbox.ok(&format!(
            "echo {night} > t/vault; touch -d '2020-01-01 0:0:0.5' t/vault; hfa pack t -f"
        ));
        let _mounted = Mounted::new(sandbox.command("exec hfa mount t.hfa m"), sandbox.path("m"));
        sandbox.ok(&format!("hfa pack m -o {night}.hfa {base}"));
    }
    assert_eq!(sandbox.ok("hfa cat 2.hfa m/t/vault"), "2\n");
}

#[test]
fn an_attribute_that_the_base_could_not_see_is_stored() {
    need_root!();
    need!("setpriv");
    let sandbox = Sandbox::with_archive();
    let flags = rustix::fs::XattrFlags::empty();
    if rustix::fs::setxattr(sandbox.path("t/a"), "trusted.seen", b"1", flags).is_err() {
        return crate::support::tools::skip("it needs trusted attributes");
    }
    let settle = let_files_settle();
    sandbox.ok(&format!(
        "{settle} setpriv --bounding-set -sys_admin hfa pack t -o 1.hfa --dedup
         hfa pack t -o 2.hfa --base 1.hfa"
    ));
    let names = |night| sandbox.run(&format!("hfa list --json {night}.hfa t/a")).json().remove(0);
    assert!(names(1)["xattrs"].is_null());
    assert_eq!(names(2)["xattrs"][0], "trusted.seen");
}
