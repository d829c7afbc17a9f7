//! Packs that would not hold what their user thinks, and say so.

use crate::support::Sandbox;
use crate::support::tools::{self, need, need_root};

#[test]
fn an_empty_list_is_a_warning_and_a_stray_space_gets_a_hint() {
    let sandbox = Sandbox::with_archive();
    sandbox.run("echo | hfa pack -T - -o x.hfa").exits(0).says("list of paths is empty");
    sandbox.run("echo 't/a ' | hfa pack -T - -o y.hfa").exits(2).says("'t/a ' ends with a space");
}

#[test]
fn an_archive_in_the_wrong_place_or_with_a_foreign_suffix() {
    let sandbox = Sandbox::with_archive();
    sandbox.run("hfa pack out.hfa t").exits(2).says("hfa pack t -o out.hfa");
    sandbox.run("hfa pack t/a t/sub new.hfa").exits(2).says("hfa pack t/a t/sub -o new.hfa");
    sandbox.run("hfa pack t/a t/sub t.hfa").exits(2).says("an archive is never changed");
    sandbox.run("hfa pack t -o x.tar.gz").exits(0).says("an hfa archive, not a tar");
    sandbox.ok("hfa verify x.tar.gz; hfa pack t -o x.tar.hfa");
}

#[test]
fn a_path_below_a_link_that_is_packed_too() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("mkdir top; ln -s ../t top/link");
    for paths in ["top/link top/link/sub", "top/link/sub/b top", "-C top . link/a"] {
        sandbox
            .run(&format!("hfa pack {paths} -fo x.hfa"))
            .exits(0)
            .says("link: is stored as a symlink");
    }
    sandbox.ok("hfa pack top/link/sub -fo x.hfa; hfa pack top top/link/a --dereference -fo x.hfa");
}

#[test]
fn an_exclude_that_would_match_only_in_tar() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p h/u/.cache h/u/app/modules; touch h/u/.cache/junk");
    let pack =
        |pattern: &str| sandbox.run(&format!("hfa pack h -f --exclude '{pattern}'")).exits(0);
    for (idle, better) in [
        (".cache/*", "**/.cache/*"),
        ("*/modules", "**/modules"),
        ("h/*/modules", "**/h/*/modules"),
        ("app/modules", "**/app/modules"),
    ] {
        let advice = pack(idle).says(&format!("'{idle}' matches nothing")).stderr;
        let advised = advice.rsplit('\'').nth(1).unwrap();
        assert!(advised == better || advised == "h/**/modules", "{advice}");
        pack(advised).silently();
    }
    for quiet in ["*/u", "h/u/app", "no/such", "*.o"] {
        pack(quiet).silently();
    }
}

#[test]
fn a_subvolume_is_a_warning_and_a_mount_point_is_named_on_request() {
    need!("mkfs.btrfs");
    need_root!();
    let sandbox = Sandbox::new();
    let mount =
        "truncate -s 120M disk; mkfs.btrfs -q disk > /dev/null; mkdir t; mount disk t || exit 77";
    let script = format!(
        "{mount}; btrfs -q subvolume create t/user; mkdir t/tmp; mount -t tmpfs none t/tmp
         pack() {{ hfa pack t -f --one-file-system \"$@\" 2>&1 | sed -n 's/.*warning: //p' | cut -d, -f1; }}
         pack; pack -v -o t.hfa t/user"
    );
    let Some(run) = sandbox.run_with_mounts(&script) else { return };
    if run.code == Some(77) {
        return tools::skip("it needs to mount btrfs");
    }
    run.exits(0).prints("t/user: a subvolume\nt/tmp: another file system\n");
}

#[test]
fn a_bind_mount_does_not_part_hard_links() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p t/a t/b t/z; echo once > t/a/f; ln t/a/f t/z/g");
    if let Some(run) = sandbox.run_with_mounts("mount --bind t/a t/b; hfa pack t") {
        run.exits(0).silently();
        assert_eq!(sandbox.ok("hfa extract t.hfa -C out; stat -c %h out/t/z/g"), "3\n");
    }
}

#[test]
fn an_entry_that_fails_costs_only_itself_where_listings_have_no_types() {
    need!("mkfs.ext4", "strace");
    need_root!();
    let sandbox = Sandbox::new();
    let script = "mkdir t m; touch t/{a,b,c}; truncate -s 4M disk; mkfs.ext4 -qO ^filetype,^has_journal -d t disk
                  mount disk m || exit 77; rmdir m/lost+found
                  for error in ENOENT EIO; do
                      strace -o trace -P b -e inject=%%stat:error=$error hfa pack m -f || echo $?
                      hfa list m.hfa
                  done";
    let Some(run) = sandbox.run_with_mounts(script) else { return };
    if run.code == Some(77) {
        return tools::skip("it needs to mount ext4");
    }
    run.prints("m\nm/a\nm/c\n3\nm\nm/a\nm/c\n").says("m/b: vanished").says("m/b: cannot read");
}

#[test]
fn a_bad_disk_block_costs_only_its_file() {
    need!("mkfs.ext4", "losetup");
    need_root!();
    let sandbox = Sandbox::new();
    // The disk shrinks under the later part of the large file.
    let script = "mkdir t m; seq 2000000 > t/large; echo fine > t/a; truncate -s 32M disk
                  mkfs.ext4 -qb 4096 -O ^has_journal -d t disk; mount -o ro disk m || exit 77
                  cat m/a > /dev/null; ls -l m > /dev/null
                  truncate -s 10M disk; losetup -c $(findmnt -no SOURCE m)
                  timeout -s KILL 60 hfa pack m/large m/a -o x.hfa || echo $?; hfa list x.hfa";
    let Some(run) = sandbox.run_with_mounts(script) else { return };
    if run.code == Some(77) {
        return tools::skip("it needs to mount ext4");
    }
    run.prints("3\nm/a\n").says("m/large: cannot read");
}

#[test]
fn an_exclude_line_in_the_manner_of_another_program() {
    let sandbox = Sandbox::with_archive();
    let pack = |lines: &str| {
        sandbox.write("list", lines);
        sandbox.run("hfa pack t -f --exclude-from list").exits(0)
    };
    for (line, cause) in [
        ("*.log  # noise", "a line of its own"),
        ("*.log\n!c.log\t# wanted", "a line of its own"),
        ("\t*.log", "the blank"),
        ("*.log\u{a0}", "the blank"),
        ("~/.cache", "not expanded"),
        ("$HOME/.cache", "not expanded"),
        ("- *.log", "no prefix"),
        ("sh:**/*.log", "no prefix"),
        ("\"*.log\"", "its quotes"),
        ("t\\sub", "separated by /"),
    ] {
        pack(line).says("matches nothing").says(cause);
    }
    sandbox.ok("touch 't/take #1' 't/ lead.txt'");
    pack("  # a comment\ntake #1\n*.txt\n! lead.txt\n~*\n~$*\n$RECYCLE.BIN/\nno \\#2").silently();
}
