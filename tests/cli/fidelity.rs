//! All that a restore brings back besides content.

use std::os::unix::fs::MetadataExt;

use hfa::{Entry, Owner, WriteOptions, Writer};

use crate::support::tools::{need_root, skip};
use crate::support::{MIB, NOBODY, Sandbox, objects, prose, set_acl, set_xattr};

pub const AWKWARD_TREE: &str = r#"
    mkdir -p t/empty t/locked/inner t/sticky t/acl; cd t
    for name in $'new\nline' $'caf\xe9' $'\x1b[31m' ' ' - --help '*' 'a\b' Readme README 名 \
        "$(printf 'n%.0s' {1..255})"; do echo "$name" > "./$name"; done
    : > nothing; echo secret > private; echo kept > locked/inner/file; echo a > acl/plain
    ln -s nowhere dangling; ln -s /etc/passwd absolute; ln -s ../.. up; ln -s $'\xff//.' odd
    ln -s "$(printf 'x/%.0s' {1..2000})" long; ln -s circle circle
    mkfifo -m 640 fifo; ln fifo fifo2; ln -P dangling dangling2
    ln private locked/twin; ln private triplet; ln nothing nothing2
    touch -d '1969-07-20 20:17:40.123456789' Readme
    touch -d '1902-01-01' empty; touch -d '2100-01-01 00:00:00.000000001' README
    touch -h -d '1960-01-01 00:00:00.5' dangling fifo
    chmod 600 private; chmod 1777 sticky; chmod 444 locked/inner/file; chmod 500 locked/inner locked"#;

fn restores_an_awkward_tree(sandbox: &Sandbox) {
    sandbox.write("large", prose(1, 2 * MIB));
    sandbox.ok(AWKWARD_TREE);
    sandbox.ok("cp large t/large; ln t/large t/large2");
    for name in ["t/large", "t/nothing", "t/empty", "t/acl/plain"] {
        set_xattr(&sandbox.path(name), "user.note", b"any\0bytes\xff");
        set_xattr(&sandbox.path(name), "user.empty", b"");
    }
    sandbox.ok("chmod 400 t/nothing");
    for (name, kind) in
        [("t/acl", "default"), ("t/acl", "access"), ("t/large", "access"), ("t/fifo", "access")]
    {
        set_acl(&sandbox.path(name), kind);
    }
    for method in ["lz", "huffman", "store"] {
        sandbox.ok(&format!(
            "hfa pack t -f --method {method}; hfa diff t.hfa; umask 077
             hfa extract t.hfa -C {method}; cat t.hfa | hfa extract - -C piped --overwrite"
        ));
        sandbox.assert_same_tree("t", &format!("{method}/t"));
        sandbox.assert_same_tree("t", "piped/t");
    }
    assert_eq!(sandbox.stat("lz/t/private").ino(), sandbox.stat("lz/t/locked/twin").ino());
}

#[test]
fn an_awkward_tree_comes_back_from_a_file_and_from_a_pipe() {
    restores_an_awkward_tree(&Sandbox::new());
}

#[test]
fn an_awkward_tree_comes_back_for_an_ordinary_user() {
    restores_an_awkward_tree(&Sandbox::unprivileged());
}

#[test]
fn an_acl_of_the_target_folder_is_not_handed_down() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("mkdir -p shared/t/sub deep/t/sub -m 755");
    set_acl(&sandbox.path("shared/t"), "default");
    set_acl(&sandbox.path("deep/t/sub"), "default");
    sandbox.ok("hfa extract t.hfa -C shared; hfa extract t.hfa -C deep t/sub/b");
    for name in ["a", "void", "sub"] {
        sandbox.assert_same_tree(&format!("t/{name}"), &format!("shared/t/{name}"));
    }
    sandbox.assert_same_tree("t/sub/b", "deep/t/sub/b");
    sandbox.ok("hfa diff t.hfa -C shared");
}

#[test]
fn holes_stay_holes_and_written_zeros_stay_written() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; for size in 200K 20M; do
                    truncate -s $size t/hole$size t/ends$size; echo end >> t/ends$size
                    echo start > t/starts$size; truncate -s $size t/starts$size
                done
                head -c 10M /dev/zero > t/zeros; hfa pack t; hfa extract t.hfa -C out");
    sandbox.assert_same_tree("t", "out/t");
    assert!(sandbox.stat("t.hfa").len() < 4000);
    for name in sandbox.names("t").split(' ') {
        let [before, after] =
            ["t", "out/t"].map(|it| sandbox.stat(&format!("{it}/{name}")).blocks());
        assert!(before.abs_diff(after) <= 16, "{name}: {before} and {after} blocks");
    }
}

#[test]
fn deep_trees_need_neither_short_paths_nor_many_descriptors() {
    let sandbox = Sandbox::new();
    sandbox.write("large", prose(2, 2 * MIB));
    sandbox.ok(r#"mkdir t; cp large t/0; for copy in {1..40}; do cp large t/$copy; done
        top=$PWD; cd t; ten=$(printf 'a-folder-name/%.0s' {1..10})
        for level in {1..40}; do mkdir -p $ten; cd $ten; echo $level > z; done
        ln z hard; ln -s z soft; mkfifo fifo; cp "$top/large" ."#);
    sandbox.ok("ulimit -n 256; hfa pack t -j 64 --method store --verify; hfa diff t.hfa -j 64
                hfa extract t.hfa -j 64 -C out; hfa extract t.hfa -j 64 -C out --overwrite");
    let describe = |folder: &str| {
        sandbox.ok(&format!(
            r"cd {folder}; find t -printf '%p %y %m %n %T@ %l\n' | sort
              find t -type f \( -name z -o -name large \) -execdir cksum {{}} + | sort"
        ))
    };
    let original = describe(".");
    assert!(original.lines().any(|line| line.len() > 5000));
    assert!(original == describe("out"));
    assert_eq!(sandbox.ok("hfa cat t.hfa '*/hard'"), "40\n");
}

/// An archive as root would have made it on another machine.
fn write_foreign_archive(sandbox: &Sandbox, entries: impl IntoIterator<Item = Entry>) {
    let mut writer = Writer::new(Vec::new(), &WriteOptions::new()).unwrap();
    entries.into_iter().for_each(|entry| writer.add(entry).unwrap());
    sandbox.write("a.hfa", writer.finish().unwrap());
}

fn owned_entries() -> [Entry; 3] {
    let owner = |user: &str| Owner::new(1234, 5678).with_names(user, user);
    [
        Entry::file("known").with_owner(owner("root")).with_mode(0o6755),
        Entry::symlink("link", "known").with_owner(owner("")),
        Entry::file("unknown").with_owner(owner("no-such-user")).with_mode(0o4711),
    ]
}

#[test]
fn root_restores_owners_by_name_and_else_by_number() {
    need_root!();
    let sandbox = Sandbox::new();
    write_foreign_archive(&sandbox, owned_entries());
    for (flag, expected) in [
        ("", "0:0:6755 1234:5678:777 1234:5678:4711"),
        ("--numeric-owner", "1234:5678:6755 1234:5678:777 1234:5678:4711"),
        ("--no-same-owner", "0:0:755 0:0:777 0:0:711"),
    ] {
        let script = format!("hfa extract a.hfa -C out --overwrite {flag}; stat -c %u:%g:%a out/*");
        assert_eq!(sandbox.words(&script), expected);
    }
}

#[test]
fn other_users_own_what_they_restore_and_get_no_set_id_bits() {
    let sandbox = Sandbox::unprivileged();
    write_foreign_archive(&sandbox, owned_entries());
    assert_eq!(sandbox.words("hfa extract a.hfa -C out; stat -c %a out/*"), "755 777 711");
    assert_eq!(sandbox.stat("out/unknown").uid(), sandbox.stat("").uid());
}

#[test]
fn root_restores_devices_and_trusted_attributes() {
    need_root!();
    let sandbox = Sandbox::new();
    if sandbox.run("mkdir t; mknod t/char c 1 3; mknod -m 660 t/block b 259 70000").code != Some(0)
    {
        return skip("it needs the right to make devices");
    }
    sandbox.ok(&format!(
        "ln -s char t/link; touch t/tool; chown -h {NOBODY}:7 t t/*; chmod 6750 t t/tool"
    ));
    set_xattr(&sandbox.path("t/link"), "trusted.mark", b"on a link");
    let may_bind_low_ports = [0x0200_0001, 1 << 10, 0, 0, 0].map(u32::to_le_bytes).concat();
    set_xattr(&sandbox.path("t/tool"), "security.capability", &may_bind_low_ports);
    sandbox.ok("hfa pack t; hfa extract t.hfa -C out; hfa diff t.hfa -C out");
    sandbox.assert_same_tree("t", "out/t");
    let block = &objects(&sandbox.ok("hfa list --json t.hfa t/block"))[0];
    assert!(block["type"] == "block" && block["major"] == 259 && block["minor"] == 70_000);
}

#[test]
fn a_device_that_may_not_be_made_is_named_and_the_rest_restored() {
    let sandbox = Sandbox::unprivileged();
    write_foreign_archive(&sandbox, [Entry::char_device("null", 1, 3), Entry::file("rest")]);
    sandbox.run("hfa extract a.hfa -C out").exits(3).says("null: ").says("not permitted");
    assert_eq!(sandbox.names("out"), "rest");
}

#[test]
fn metadata_that_the_target_cannot_hold_is_one_warning() {
    let sandbox = Sandbox::new();
    let files = (0..50).map(|at| Entry::file(format!("{at}")).with_xattr("unheard.of", "x"));
    write_foreign_archive(&sandbox, files);
    let run = sandbox.run("hfa extract a.hfa -C out").exits(0).says("warning").says("49 more");
    assert_eq!(run.stderr.lines().count(), 1);
    sandbox.ok("hfa extract a.hfa -C quiet -q");
}
