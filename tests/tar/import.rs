use crate::scratch::{Scratch, noise};
use crate::tools::need;

/// Imports what `command` writes, and expects `tree` back but for the named properties.
#[track_caller]
fn check(scratch: &Scratch, command: &str, except: &[&str]) {
    scratch
        .ok(&format!("rm -rf out; {command} | hfa import - -f -o a.hfa; hfa extract a.hfa -C out"));
    scratch.assert_same("tree", "out/tree", except);
}

/// Writes `a.tar` from calls of `add(name, content, **fields)`.
fn python_tar(scratch: &Scratch, arguments: &str, calls: &str) {
    scratch.python(&format!(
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

fn listed(scratch: &Scratch) -> Vec<serde_json::Value> {
    scratch
        .ok("hfa list a.hfa --json")
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn gnu_tars_pax_comes_in_exactly_in_each_sparse_format() {
    need!("tar", "python3");
    let scratch = Scratch::with_tree();
    for version in ["0.0", "0.1", "1.0"] {
        check(
            &scratch,
            &format!("tar -c -H pax --xattrs --acls -S --sparse-version={version} tree"),
            &[],
        );
    }
}

#[test]
fn an_acl_that_is_only_text_becomes_its_attribute() {
    need!("tar", "python3");
    let scratch = Scratch::with_tree();
    scratch.ok("rm tree/attributes");
    check(&scratch, "tar -c -H pax --acls -S tree", &[]);
}

#[test]
fn gnu_tars_own_formats_come_in() {
    need!("tar", "python3");
    let scratch = Scratch::with_tree();
    for options in ["-H gnu -S --label=volume", "-H oldgnu -S", "-H gnu -S -g snapshot"] {
        check(&scratch, &format!("tar -c {options} tree"), &["nanoseconds", "xattrs"]);
    }
}

#[test]
fn bsdtars_formats_come_in() {
    need!("bsdtar", "python3");
    let scratch = Scratch::with_tree();
    check(&scratch, "bsdtar -c --format pax -f - tree", &[]);
    // This one has no room for the tree's extremes.
    scratch.ok("rm tree/{empty,zeros,shared}; rm -f tree/device");
    check(&scratch, "bsdtar -c --format gnutar -f - tree", &["nanoseconds", "xattrs", "holes"]);
}

#[test]
fn pythons_formats_come_in() {
    need!("python3");
    let scratch = Scratch::with_tree();
    for format in ["PAX", "GNU"] {
        scratch.python(&format!(
            "import tarfile\nwith tarfile.open('a.tar', 'w', format=tarfile.{format}_FORMAT) as tar: tar.add('tree')"
        ));
        check(&scratch, "cat a.tar", &["nanoseconds", "xattrs", "holes"]);
    }
}

#[test]
fn ustar_and_v7_come_in() {
    need!("tar", "python3");
    let scratch = Scratch::new();
    scratch.ok("mkdir -p tree/sub; echo hello > tree/sub/a; ln tree/sub/a tree/b; ln -s b tree/c");
    check(&scratch, "tar -c -H v7 tree", &["nanoseconds"]);
    scratch.ok(&format!("mkdir tree/{0}; echo long > tree/{0}/{0}", "x".repeat(99)));
    check(&scratch, "tar -c -H ustar tree", &["nanoseconds"]);
}

#[test]
fn a_fraction_before_1970_is_read_as_its_writer_meant_it() {
    need!("tar", "bsdtar", "python3");
    let scratch = Scratch::new();
    scratch.ok("mkdir tree; touch -d @-1.75 tree/a; touch -d @-0.25 tree/b");
    check(&scratch, "tar -c -H pax tree", &[]);
    check(&scratch, "bsdtar -c --format pax -f - tree", &[]);
}

#[test]
fn odd_attribute_names_come_in() {
    need!("tar", "bsdtar", "python3");
    let scratch = Scratch::new();
    scratch.ok("mkdir tree; touch tree/a");
    scratch.python("import os; os.setxattr('tree/a', 'user.a=b %20 é', b'value')");
    check(&scratch, "tar -c -H pax --xattrs tree", &[]);
    check(&scratch, "bsdtar -c --format pax -f - tree", &[]);
}

#[test]
fn global_records_apply_until_a_member_has_its_own() {
    need!("python3");
    let scratch = Scratch::new();
    let calls = "add('a')\nadd('b', pax_headers={'uid': '8'})\nadd('c')";
    python_tar(&scratch, "pax_headers={'uid': '7', 'comment': 'a commit'}", calls);
    scratch.ok("hfa import a.tar -o a.hfa");
    assert_eq!(listed(&scratch).iter().map(|entry| &entry["uid"]).collect::<Vec<_>>(), [7, 8, 7]);
}

#[test]
fn the_later_of_two_members_wins_and_an_earlier_link_keeps_its_content() {
    need!("tar");
    let scratch = Scratch::new();
    scratch.ok("echo old > a; ln a b; tar -cf a.tar a b a; rm a; echo new > a; tar -rf a.tar ./a");
    scratch.ok("hfa import a.tar -o a.hfa; hfa extract a.hfa -C out");
    assert_eq!(
        scratch.ok("hfa list a.hfa; hfa cat a.hfa a b; cat out/a out/b"),
        "b\na\nnew\nold\nnew\nold\n"
    );
    assert_eq!(
        scratch.ok("mkdir back; hfa export a.hfa -o - | tar -xC back; cat back/a back/b"),
        "new\nold\n"
    );
}

#[test]
fn a_tar_of_dot_stands_for_the_whole_folder() {
    need!("tar");
    let scratch = Scratch::new();
    scratch.ok(
        "mkdir -p tree/sub; tar -cH pax -C tree . | hfa import - -o a.hfa; hfa diff a.hfa -C tree",
    );
    assert_eq!(scratch.ok("hfa list a.hfa"), "sub\n");
    scratch.exits("touch tree/new; hfa diff a.hfa -C tree", 1, &[]);
}

#[test]
fn leading_escapes_are_dropped_and_other_unsafe_members_named() {
    need!("python3");
    let scratch = Scratch::new();
    let calls = "add('/abs', b'1')\nadd('../../up')\nadd('in/../../out', b'2')\nadd('..')
add('link', type=LNKTYPE, linkname='/abs')\nadd('orphan', type=LNKTYPE, linkname='/etc/passwd')
add('void', type=SYMTYPE)\nadd('last')";
    python_tar(&scratch, "", calls);
    let named = ["in/../../out: left out", "..: left out", "orphan: left", "void: left"];
    scratch.exits("hfa import a.tar -o a.hfa", 3, &named);
    assert_eq!(scratch.ok("hfa list a.hfa; hfa cat a.hfa link"), "abs\nup\nlink\nlast\n1");
}

#[test]
fn compression_is_recognized_and_its_failure_is_an_error() {
    need!("tar", "gzip", "zstd", "xz", "bzip2");
    let scratch = Scratch::new();
    scratch.write("BZh9", &noise(1, 300_000));
    scratch.ok("tar -cf a.tar BZh9; hfa import a.tar -o plain.hfa");
    for program in ["gzip", "zstd", "xz", "bzip2"] {
        scratch.ok(&format!("{program} < a.tar > z; hfa import z -o - | cmp - plain.hfa"));
        scratch.ok("cat z | hfa import - -o - | cmp - plain.hfa");
        // The whole tar comes out before the program misses its last bytes.
        let failed = format!("{program} could not decompress");
        scratch.exits("head -c -2 z > cut; hfa import cut -o a.hfa", 2, &["cut: ", &failed]);
        scratch.exits("head -c 9000 z > cut; hfa import cut -o a.hfa", 2, &[&failed]);
        let missing = format!("{program}, which is not installed");
        scratch.exits(
            "hfa=$(type -p hfa); PATH=/nonexistent $hfa import z -o a.hfa",
            2,
            &[&missing],
        );
        scratch.exits(
            &format!("{program} < BZh9 > z; hfa import z -o a.hfa"),
            2,
            &["z: not a tar"],
        );
        assert!(!scratch.has("a.hfa"));
    }
}

#[test]
fn a_tar_cut_inside_a_member_leaves_no_archive_and_spares_the_old_one() {
    need!("tar");
    let scratch = Scratch::new();
    scratch.write("a", &noise(2, 700));
    scratch.ok("tar -c -b1 -H pax a > a.tar; echo old > old.hfa");
    let len = scratch.read("a.tar").len() - 1024;
    for cut in (512..len).step_by(256).chain([len - 1]) {
        scratch.exits(
            &format!("head -c {cut} a.tar > cut; hfa import cut -o a.hfa"),
            2,
            &["cut: the tar is cut short"],
        );
    }
    scratch.exits("hfa import cut -f -o old.hfa", 2, &[]);
    assert_eq!(scratch.ok("ls -A; cat old.hfa"), "a\na.tar\ncut\nold.hfa\nold\n");
    scratch.exits("head -c -1024 a.tar | hfa import - -o a.hfa", 3, &["may have been cut"]);
    scratch.ok("hfa cat a.hfa a | cmp - a");
}

#[test]
fn what_is_not_one_sound_tar_is_said_to_be_so() {
    need!("tar");
    let scratch = Scratch::new();
    scratch.ok("touch a b; tar -cf a.tar a b; hfa import a.tar -o good.hfa");
    scratch.exits("hfa import a -o a.hfa", 2, &["a: not a tar: it is empty"]);
    scratch.exits("hfa import good.hfa -o a.hfa", 2, &["it is an hfa archive"]);
    scratch.exits("echo text | hfa import - -o a.hfa", 2, &["standard input: not a tar"]);
    scratch.exits("hfa import a.tar -f -o a.tar", 2, &["is the input too"]);
    let mut tar = scratch.read("a.tar");
    tar[512] ^= 1;
    scratch.write("bad.tar", &tar);
    scratch.exits("hfa import bad.tar -o a.hfa", 2, &["bad.tar: the tar is damaged at byte 512"]);
    assert!(!scratch.has("a.hfa"));
    scratch.exits("cat a.tar a.tar | hfa import - -o a.hfa", 3, &["more members were found"]);
    assert_eq!(scratch.ok("tar -c -T /dev/null | hfa import - -o - | hfa list -"), "");
}

#[test]
fn a_terabyte_of_holes_goes_in_and_out_as_counts() {
    need!("tar", "bsdtar");
    let scratch = Scratch::new();
    scratch.ok("truncate -s 512G disk; echo middle >> disk; truncate -s 1T disk");
    for format in ["gnu", "pax"] {
        scratch.ok(&format!("tar -cS -H {format} disk | hfa import - -f -o a.hfa"));
        scratch.ok("hfa export a.hfa -f -o a.tar; cat a.hfa | hfa export - -o - | cmp - a.tar");
        assert!(scratch.read("a.hfa").len() < 4096 && scratch.read("a.tar").len() <= 10_240);
        for program in ["tar", "bsdtar"] {
            scratch.ok(&format!("mkdir -p out; {program} -xf a.tar -C out"));
            let middle = "dd if=out/disk bs=1 skip=512G count=7 status=none";
            assert_eq!(
                scratch.ok(&format!("stat -c %s out/disk; {middle}")),
                "1099511627776\nmiddle\n"
            );
        }
    }
}
