use super::trees;
use crate::support::tools::need;
use crate::support::{Sandbox, noise};

/// Imports what `command` writes, and expects `tree` back but for the named properties.
#[track_caller]
fn check(sandbox: &Sandbox, command: &str, except: &[&str]) {
    sandbox
        .run(&format!("rm -rf out; {command} | hfa import - -f -o a.hfa; hfa extract a.hfa -C out"))
        .exits(0);
    trees::assert_same(sandbox, "tree", "out/tree", except);
}

/// Writes `a.tar` from calls of `add(name, content, **fields)`.
fn python_tar(sandbox: &Sandbox, arguments: &str, calls: &str) {
    sandbox.python(&format!(
        "import io, tarfile
from tarfile import LNKTYPE, SYMTYPE, TarInfo
tar = tarfile.open('a.tar', 'w', {arguments})
def add(name, content=b'', **fields):
    member = TarInfo(name)
    member.size = len(content)
    for key in fields: setattr(member, key, fields[key])
    tar.addfile(member, io.BytesIO(content))
{calls}
tar.close()"
    ));
}

fn listed(sandbox: &Sandbox) -> Vec<serde_json::Value> {
    sandbox
        .ok("hfa list a.hfa --json")
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn gnu_tars_pax_comes_in_exactly_in_each_sparse_format() {
    need!("tar", "python3");
    let sandbox = trees::sandbox_with_tree();
    for version in ["0.0", "0.1", "1.0"] {
        check(
            &sandbox,
            &format!("tar -c -H pax --xattrs --acls -S --sparse-version={version} tree"),
            &[],
        );
    }
}

#[test]
fn an_acl_that_is_only_text_becomes_its_attribute() {
    need!("tar", "python3");
    let sandbox = trees::sandbox_with_tree();
    sandbox.ok("rm tree/attributes");
    check(&sandbox, "tar -c -H pax --acls -S tree", &[]);
}

#[test]
fn gnu_tars_own_formats_come_in() {
    need!("tar", "python3");
    let sandbox = trees::sandbox_with_tree();
    for options in ["-H gnu -S --label=volume", "-H oldgnu -S", "-H gnu -S -g snapshot"] {
        check(&sandbox, &format!("tar -c {options} tree"), &["nanoseconds", "xattrs"]);
    }
}

#[test]
fn bsdtars_formats_come_in() {
    need!("bsdtar", "python3");
    let sandbox = trees::sandbox_with_tree();
    check(&sandbox, "bsdtar -c --format pax -f - tree", &[]);
    // This one has no room for the tree's extremes.
    sandbox.ok("rm tree/{empty,zeros,shared}; rm -f tree/device");
    check(&sandbox, "bsdtar -c --format gnutar -f - tree", &["nanoseconds", "xattrs", "holes"]);
}

#[test]
fn pythons_formats_come_in() {
    need!("python3");
    let sandbox = trees::sandbox_with_tree();
    for format in ["PAX", "GNU"] {
        sandbox.python(&format!(
            "import tarfile\nwith tarfile.open('a.tar', 'w', format=tarfile.{format}_FORMAT) as tar: tar.add('tree')"
        ));
        check(&sandbox, "cat a.tar", &["nanoseconds", "xattrs", "holes"]);
    }
}

#[test]
fn ustar_and_v7_come_in() {
    need!("tar", "python3");
    let sandbox = trees::sandbox();
    sandbox.ok("mkdir -p tree/sub; echo hello > tree/sub/a; ln tree/sub/a tree/b; ln -s b tree/c");
    check(&sandbox, "tar -c -H v7 tree", &["nanoseconds"]);
    sandbox.ok(&format!("mkdir tree/{0}; echo long > tree/{0}/{0}", "x".repeat(99)));
    check(&sandbox, "tar -c -H ustar tree", &["nanoseconds"]);
}

#[test]
fn a_fraction_before_1970_is_read_as_its_writer_meant_it() {
    need!("tar", "bsdtar", "python3");
    let sandbox = trees::sandbox();
    sandbox.ok("mkdir tree; touch -d @-1.75 tree/a; touch -d @-0.25 tree/b");
    check(&sandbox, "tar -c -H pax tree", &[]);
    check(&sandbox, "bsdtar -c --format pax -f - tree", &[]);
}

#[test]
fn odd_attribute_names_come_in() {
    need!("tar", "bsdtar", "python3");
    let sandbox = trees::sandbox();
    sandbox.ok("mkdir tree; touch tree/a");
    sandbox.python("import os; os.setxattr('tree/a', 'user.a=b %20 é', b'value')");
    check(&sandbox, "tar -c -H pax --xattrs tree", &[]);
    check(&sandbox, "bsdtar -c --format pax -f - tree", &[]);
}

#[test]
fn global_records_apply_until_a_member_has_its_own() {
    need!("python3");
    let sandbox = trees::sandbox();
    let calls = "add('a')\nadd('b', pax_headers={'uid': '8'})\nadd('c')";
    python_tar(&sandbox, "pax_headers={'uid': '7', 'comment': 'a commit'}", calls);
    sandbox.ok("hfa import a.tar -o a.hfa");
    assert_eq!(listed(&sandbox).iter().map(|entry| &entry["uid"]).collect::<Vec<_>>(), [7, 8, 7]);
}

#[test]
fn the_later_of_two_members_wins_and_an_earlier_link_keeps_its_content() {
    need!("tar");
    let sandbox = trees::sandbox();
    sandbox.ok("echo old > a; ln a b; tar -cf a.tar a b a; rm a; echo new > a; tar -rf a.tar ./a");
    sandbox.ok("hfa import a.tar -o a.hfa; hfa extract a.hfa -C out");
    assert_eq!(
        sandbox.ok("hfa list a.hfa; hfa cat a.hfa a b; cat out/a out/b"),
        "b\na\nnew\nold\nnew\nold\n"
    );
    assert_eq!(
        sandbox.ok("mkdir back; hfa export a.hfa -o - | tar -xC back; cat back/a back/b"),
        "new\nold\n"
    );
}

#[test]
fn a_tar_of_dot_stands_for_the_whole_folder() {
    need!("tar");
    let sandbox = trees::sandbox();
    sandbox.ok(
        "mkdir -p tree/sub; tar -cH pax -C tree . | hfa import - -o a.hfa; hfa diff a.hfa -C tree",
    );
    assert_eq!(sandbox.ok("hfa list a.hfa"), "sub\n");
    sandbox.run("touch tree/new; hfa diff a.hfa -C tree").exits(1);
}

#[test]
fn leading_escapes_are_dropped_and_other_unsafe_members_named() {
    need!("python3");
    let sandbox = trees::sandbox();
    let calls = "add('/abs', b'1')\nadd('../../up')\nadd('in/../../out', b'2')\nadd('..')
add('link', type=LNKTYPE, linkname='/abs')\nadd('orphan', type=LNKTYPE, linkname='/etc/passwd')
add('void', type=SYMTYPE)\nadd('last')";
    python_tar(&sandbox, "", calls);
    let import = sandbox.run("hfa import a.tar -o a.hfa").exits(3);
    import
        .says("in/../../out: left out")
        .says("..: left out")
        .says("orphan: left")
        .says("void: left");
    assert_eq!(sandbox.ok("hfa list a.hfa; hfa cat a.hfa link"), "abs\nup\nlink\nlast\n1");
}

#[test]
fn compression_is_recognized_and_its_failure_is_an_error() {
    need!("tar", "gzip", "zstd", "xz", "bzip2");
    let sandbox = trees::sandbox();
    sandbox.write("BZh9", noise(1, 300_000));
    sandbox.ok("tar -cf a.tar BZh9; hfa import a.tar -o plain.hfa");
    for program in ["gzip", "zstd", "xz", "bzip2"] {
        sandbox.ok(&format!("{program} < a.tar > z; hfa import z -o - | cmp - plain.hfa"));
        sandbox.ok("cat z | hfa import - -o - | cmp - plain.hfa");
        // The whole tar comes out before the program misses its last bytes.
        let failed = format!("{program} could not decompress");
        sandbox
            .run("head -c -2 z > cut; hfa import cut -o a.hfa")
            .exits(2)
            .says("cut: ")
            .says(&failed);
        sandbox.run("head -c 9000 z > cut; hfa import cut -o a.hfa").exits(2).says(&failed);
        let missing = format!("{program}, which is not installed");
        sandbox
            .run("hfa=$(type -p hfa); PATH=/nonexistent $hfa import z -o a.hfa")
            .exits(2)
            .says(&missing);
        sandbox
            .run(&format!("{program} < BZh9 > z; hfa import z -o a.hfa"))
            .exits(2)
            .says("z: not a tar");
        assert!(!sandbox.has("a.hfa"));
    }
}

#[test]
fn a_tar_cut_inside_a_member_leaves_no_archive_and_spares_the_old_one() {
    need!("tar");
    let sandbox = trees::sandbox();
    sandbox.write("a", noise(2, 700));
    sandbox.ok("tar -c -b1 -H pax a > a.tar; echo old > old.hfa");
    let len = sandbox.read("a.tar").len() - 1024;
    for cut in (512..len).step_by(256).chain([len - 1]) {
        sandbox
            .run(&format!("head -c {cut} a.tar > cut; hfa import cut -o a.hfa"))
            .exits(2)
            .says("cut: the tar is cut short");
    }
    sandbox.run("hfa import cut -f -o old.hfa").exits(2);
    assert_eq!(sandbox.ok("ls -A; cat old.hfa"), "a\na.tar\ncut\nold.hfa\nold\n");
    sandbox.run("head -c -1024 a.tar | hfa import - -o a.hfa").exits(3).says("may have been cut");
    sandbox.ok("hfa cat a.hfa a | cmp - a");
}

#[test]
fn what_is_not_one_sound_tar_is_said_to_be_so() {
    need!("tar");
    let sandbox = trees::sandbox();
    sandbox.ok("touch a b; tar -cf a.tar a b; hfa import a.tar -o good.hfa");
    sandbox.run("hfa import a -o a.hfa").exits(2).says("a: not a tar: it is empty");
    sandbox.run("hfa import good.hfa -o a.hfa").exits(2).says("it is an hfa archive");
    sandbox.run("echo text | hfa import - -o a.hfa").exits(2).says("standard input: not a tar");
    sandbox.run("hfa import a.tar -f -o a.tar").exits(2).says("is the input too");
    let mut tar = sandbox.read("a.tar");
    tar[512] ^= 1;
    sandbox.write("bad.tar", &tar);
    sandbox
        .run("hfa import bad.tar -o a.hfa")
        .exits(2)
        .says("bad.tar: the tar is damaged at byte 512");
    assert!(!sandbox.has("a.hfa"));
    sandbox.run("cat a.tar a.tar | hfa import - -o a.hfa").exits(3).says("more members were found");
    assert_eq!(sandbox.ok("tar -c -T /dev/null | hfa import - -o - | hfa list -"), "");
}

#[test]
fn a_terabyte_of_holes_goes_in_and_out_as_counts() {
    need!("tar", "bsdtar");
    let sandbox = trees::sandbox();
    sandbox.ok("truncate -s 512G disk; echo middle >> disk; truncate -s 1T disk");
    for format in ["gnu", "pax"] {
        sandbox.ok(&format!("tar -cS -H {format} disk | hfa import - -f -o a.hfa"));
        sandbox.ok("hfa export a.hfa -f -o a.tar; cat a.hfa | hfa export - -o - | cmp - a.tar");
        assert!(sandbox.read("a.hfa").len() < 4096 && sandbox.read("a.tar").len() <= 10_240);
        for program in ["tar", "bsdtar"] {
            sandbox.ok(&format!("mkdir -p out; {program} -xf a.tar -C out"));
            let middle = "dd if=out/disk bs=1 skip=512G count=7 status=none";
            assert_eq!(
                sandbox.ok(&format!("stat -c %s out/disk; {middle}")),
                "1099511627776\nmiddle\n"
            );
        }
    }
}
