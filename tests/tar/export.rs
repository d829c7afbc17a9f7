use crate::scratch::{Scratch, noise};
use crate::tools::need;

/// More than an export holds in memory.
const LARGE: usize = 34 << 20;

fn spoil(scratch: &Scratch, archive: &str, marker: &[u8]) {
    let mut bytes = scratch.read(archive);
    let at = memchr::memmem::find(&bytes, marker).unwrap();
    // One bit alone would be corrected.
    bytes[at] ^= 0xff;
    scratch.write(archive, &bytes);
}

#[test]
fn gnu_tar_bsdtar_and_hfa_restore_an_export_exactly() {
    need!("tar", "bsdtar", "python3");
    let scratch = Scratch::with_tree();
    scratch.ok("hfa pack tree; hfa export tree.hfa -o a.tar; mkdir gnu bsd
        tar -xpf a.tar -C gnu --xattrs --acls
        bsdtar -xpf a.tar -C bsd --xattrs --acls
        hfa import a.tar -o - | hfa extract - -C own");
    for restored in ["gnu/tree", "bsd/tree", "own/tree"] {
        scratch.assert_same("tree", restored, &[]);
    }
    scratch.ok("cat tree.hfa | hfa export - -o - | cmp - a.tar");
}

#[test]
fn python_restores_an_export() {
    need!("python3");
    let scratch = Scratch::with_tree();
    scratch.ok("hfa pack tree; hfa export tree.hfa -o a.tar");
    scratch.python(
        "import tarfile
tar = tarfile.open('a.tar')
tar.extraction_filter = lambda member, path: member
tar.extractall('out')",
    );
    // It sets no time on a symlink.
    scratch.assert_same("tree", "out/tree", &["time", "nanoseconds", "xattrs"]);
}

#[test]
fn gnu_tar_restores_a_fraction_before_1970() {
    need!("tar", "python3");
    let scratch = Scratch::new();
    scratch.ok("mkdir tree out; touch -d @-1.75 tree/a; touch -d @-0.25 tree/b");
    scratch.ok("hfa pack tree -o - | hfa export - -o - | tar -xC out");
    scratch.assert_same("tree", "out/tree", &[]);
}

#[test]
fn links_whose_target_is_not_selected_get_its_content_once() {
    need!("tar");
    let scratch = Scratch::new();
    scratch.ok("mkdir -p tree/z out; echo shared > tree/a; ln tree/a tree/z/b; ln tree/a tree/z/c");
    scratch.ok("hfa pack tree; hfa export tree.hfa tree/z -o - | tar -xC out");
    assert_eq!(
        scratch.ok("ls out/tree; cat out/tree/z/*; stat -c %h out/tree/z/b"),
        "z\nshared\nshared\n2\n"
    );
    scratch.exits(
        "cat tree.hfa | hfa export - tree/z -o a.tar",
        3,
        &["tree/z/b: a hard link to 'tree/a'"],
    );
    assert_eq!(scratch.ok("tar -tf a.tar"), "tree/z/\n");
}

#[test]
fn a_path_that_matches_nothing_spares_the_old_tar() {
    let scratch = Scratch::new();
    scratch.ok("touch a; hfa pack a; echo old > a.tar");
    scratch.exits("hfa export a.hfa -o a.tar", 2, &["a.tar: already exists"]);
    scratch.exits("hfa export a.hfa typo -f -o a.tar", 2, &["typo: matches no entry"]);
    assert_eq!(scratch.read("a.tar"), b"old\n");
}

#[test]
fn a_large_file_of_unknown_size_comes_out_from_a_file_and_from_a_pipe() {
    need!("tar");
    let scratch = Scratch::new();
    scratch.write("dump", &[noise(3, LARGE), vec![0; 1 << 20], noise(4, 777)].concat());
    scratch.ok("cat dump | hfa pack - --method store -o a.hfa; mkdir spool");
    scratch.ok("TMPDIR=missing hfa export a.hfa -o - | tar -xO | cmp - dump");
    scratch.ok("cat a.hfa | TMPDIR=spool hfa export - -o - | tar -xO | cmp - dump; rmdir spool");
    scratch.exits(
        "TMPDIR=missing hfa export - -o a.tar < <(cat a.hfa)",
        2,
        &["missing: cannot hold"],
    );

    scratch.ok("hfa pack dump --method store");
    scratch.ok("cat dump.hfa | TMPDIR=missing hfa export - -o - | tar -xO | cmp - dump");
}

#[test]
fn damaged_files_and_their_links_are_named_and_left_out() {
    need!("tar");
    let scratch = Scratch::new();
    let (small, medium) = (noise(5, 1000), noise(6, 9 << 20));
    scratch.write("b", &small);
    scratch.write("d", &medium);
    scratch.ok("echo 1 > a; ln b c; echo 2 > e; hfa pack a b c d e --method store -o a.hfa");
    spoil(&scratch, "a.hfa", &small[500..516]);
    spoil(&scratch, "a.hfa", &medium[8 << 20..][..16]);
    for command in ["hfa export a.hfa -f -o a.tar", "cat a.hfa | hfa export - -f -o a.tar"] {
        scratch.exits(command, 4, &[" b: damaged", " c: ", " d: damaged"]);
        assert_eq!(scratch.ok("tar -tf a.tar; tar -xOf a.tar"), "a\ne\n1\n2\n");
    }
}

#[test]
fn a_large_damaged_file_is_left_out_or_from_a_pipe_ends_the_tar() {
    need!("tar");
    let scratch = Scratch::new();
    let large = noise(7, LARGE);
    scratch.write("b", &large);
    scratch.ok("touch a c; hfa pack a b c --method store -o a.hfa");
    spoil(&scratch, "a.hfa", &large[LARGE - 16..]);
    scratch.exits("hfa export a.hfa -o a.tar", 4, &[" b: damaged"]);
    assert_eq!(scratch.ok("tar -tf a.tar"), "a\nc\n");
    scratch.exits("hfa export - -o - < <(cat a.hfa) > cut.tar", 4, &["the tar ends inside it"]);
    scratch.exits("tar -tf cut.tar", 2, &["Unexpected EOF"]);
}
