use super::trees;
use crate::support::tools::need;
use crate::support::{Sandbox, noise};

/// More than an export holds in memory.
const LARGE: usize = 34 << 20;

fn spoil(sandbox: &Sandbox, archive: &str, marker: &[u8]) {
    let mut bytes = sandbox.read(archive);
    let at = memchr::memmem::find(&bytes, marker).unwrap();
    // One bit alone would be corrected.
    bytes[at] ^= 0xff;
    sandbox.write(archive, &bytes);
}

#[test]
fn gnu_tar_bsdtar_and_hfa_restore_an_export_exactly() {
    need!("tar", "bsdtar", "python3");
    let sandbox = trees::sandbox_with_tree();
    sandbox
        .run(
            "hfa pack tree; hfa export tree.hfa -o a.tar; mkdir gnu bsd
        tar -xpf a.tar -C gnu --xattrs --acls
        bsdtar -xpf a.tar -C bsd --xattrs --acls
        hfa import a.tar -o - | hfa extract - -C own",
        )
        .exits(0);
    for restored in ["gnu/tree", "bsd/tree", "own/tree"] {
        trees::assert_same(&sandbox, "tree", restored, &[]);
    }
    sandbox.ok("cat tree.hfa | hfa export - -o - | cmp - a.tar");
}

#[test]
fn python_restores_an_export() {
    need!("python3");
    let sandbox = trees::sandbox_with_tree();
    sandbox.ok("hfa pack tree; hfa export tree.hfa -o a.tar");
    sandbox.python(
        "import tarfile
tar = tarfile.open('a.tar')
tar.extraction_filter = lambda member, path: member
tar.extractall('out')",
    );
    // It sets no time on a symlink.
    trees::assert_same(&sandbox, "tree", "out/tree", &["time", "nanoseconds", "xattrs"]);
}

#[test]
fn gnu_tar_restores_a_fraction_before_1970() {
    need!("tar", "python3");
    let sandbox = trees::sandbox();
    sandbox.ok("mkdir tree out; touch -d @-1.75 tree/a; touch -d @-0.25 tree/b");
    sandbox.run("hfa pack tree -o - | hfa export - -o - | tar -xC out").exits(0);
    trees::assert_same(&sandbox, "tree", "out/tree", &[]);
}

#[test]
fn links_whose_target_is_not_selected_get_its_content_once() {
    need!("tar");
    let sandbox = trees::sandbox();
    sandbox.ok("mkdir -p tree/z out; echo shared > tree/a; ln tree/a tree/z/b; ln tree/a tree/z/c");
    sandbox.ok("hfa pack tree; hfa export tree.hfa tree/z -o - | tar -xC out");
    assert_eq!(
        sandbox.ok("ls out/tree; cat out/tree/z/*; stat -c %h out/tree/z/b"),
        "z\nshared\nshared\n2\n"
    );
    sandbox
        .run("cat tree.hfa | hfa export - tree/z -o a.tar")
        .exits(3)
        .says("tree/z/b: a hard link to 'tree/a'");
    assert_eq!(sandbox.ok("tar -tf a.tar"), "tree/z/\n");
}

#[test]
fn a_path_that_matches_nothing_spares_the_old_tar() {
    let sandbox = trees::sandbox();
    sandbox.ok("touch a; hfa pack a; echo old > a.tar");
    sandbox.run("hfa export a.hfa -o a.tar").exits(2).says("a.tar: already exists");
    sandbox.run("hfa export a.hfa typo -f -o a.tar").exits(2).says("typo: matches no entry");
    assert_eq!(sandbox.read("a.tar"), b"old\n");
}

#[test]
fn a_large_file_of_unknown_size_comes_out_from_a_file_and_from_a_pipe() {
    need!("tar");
    let sandbox = trees::sandbox();
    sandbox.write("dump", [noise(3, LARGE), vec![0; 1 << 20], noise(4, 777)].concat());
    sandbox.ok("cat dump | hfa pack - --method store -o a.hfa; mkdir spool");
    sandbox.ok("TMPDIR=missing hfa export a.hfa -o - | tar -xO | cmp - dump");
    sandbox.ok("cat a.hfa | TMPDIR=spool hfa export - -o - | tar -xO | cmp - dump; rmdir spool");
    sandbox
        .run("TMPDIR=missing hfa export - -o a.tar < <(cat a.hfa)")
        .exits(2)
        .says("missing: cannot hold");

    sandbox.ok("hfa pack dump --method store");
    sandbox.ok("cat dump.hfa | TMPDIR=missing hfa export - -o - | tar -xO | cmp - dump");
}

#[test]
fn damaged_files_and_their_links_are_named_and_left_out() {
    need!("tar");
    let sandbox = trees::sandbox();
    let (small, medium) = (noise(5, 1000), noise(6, 9 << 20));
    sandbox.write("b", &small);
    sandbox.write("d", &medium);
    sandbox.ok("echo 1 > a; ln b c; echo 2 > e; hfa pack a b c d e --method store -o a.hfa");
    spoil(&sandbox, "a.hfa", &small[500..516]);
    spoil(&sandbox, "a.hfa", &medium[8 << 20..][..16]);
    for command in ["hfa export a.hfa -f -o a.tar", "cat a.hfa | hfa export - -f -o a.tar"] {
        sandbox.run(command).exits(4).says(" b: damaged").says(" c: ").says(" d: damaged");
        assert_eq!(sandbox.ok("tar -tf a.tar; tar -xOf a.tar"), "a\ne\n1\n2\n");
    }
}

#[test]
fn a_large_damaged_file_is_left_out_or_from_a_pipe_ends_the_tar() {
    need!("tar");
    let sandbox = trees::sandbox();
    let large = noise(7, LARGE);
    sandbox.write("b", &large);
    sandbox.ok("touch a c; hfa pack a b c --method store -o a.hfa");
    spoil(&sandbox, "a.hfa", &large[LARGE - 16..]);
    sandbox.run("hfa export a.hfa -o a.tar").exits(4).says(" b: damaged");
    assert_eq!(sandbox.ok("tar -tf a.tar"), "a\nc\n");
    sandbox
        .run("hfa export - -o - < <(cat a.hfa) > cut.tar")
        .exits(4)
        .says("the tar ends inside it");
    sandbox.run("tar -tf cut.tar").exits(2).says("Unexpected EOF");
}
