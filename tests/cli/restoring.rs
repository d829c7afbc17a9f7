//! Extracting among files that are already there, and in part.

use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::support::{MIB, Sandbox, noise};

#[test]
fn a_file_that_is_there_is_kept_unless_told_otherwise() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("mkdir -p out/t; echo mine > out/t/a; ln out/t/a other; touch out/t/extra");
    sandbox.run("hfa extract t.hfa -C out -n").exits(3).says("t/a: already exists");
    sandbox
        .run("hfa extract t.hfa -C out")
        .exits(3)
        .says("t/a: already exists")
        .says("--overwrite");
    assert_eq!(sandbox.words("cat out/t/a out/t/sub/b"), "mine beta");
    let skip = "rm out/t/sub/b; hfa extract t.hfa -C out --skip-existing; cat out/t/a out/t/sub/b";
    assert_eq!(sandbox.words(skip), "mine beta");
    let overwrite = "hfa extract t.hfa -C out --overwrite; cat out/t/a other";
    assert_eq!(sandbox.words(overwrite), "alpha mine");
    assert_eq!(sandbox.names("out/t"), "a extra sub sub/b sub/c.log void");
    sandbox.run("hfa extract t.hfa --overwrite --skip-existing").exits(2);
}

#[test]
fn overwriting_changes_types_but_deletes_no_tree() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("mkdir -p out/t/a/precious out/t/sub/b; mkfifo out/t/sub/c.log; touch out/t/void");
    sandbox
        .run("hfa extract t.hfa -C out --overwrite")
        .exits(3)
        .says("t/a: a folder that is not empty");
    assert_eq!(sandbox.names("out/t/a"), "precious");
    sandbox.assert_same_tree("t/sub", "out/t/sub");
    sandbox.assert_same_tree("t/void", "out/t/void");
}

#[test]
fn symlinks_on_disk_are_never_written_through() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("mkdir -p -m 700 out/t outside; echo safe > outside/a; cp -a outside before
                ln -s ../../outside out/t/sub; ln -s ../../outside/a out/t/a");
    for arguments in ["", "-n", "--skip-existing", "--overwrite t/sub/b", "-n --overwrite t/sub/b"]
    {
        sandbox
            .run(&format!("hfa extract t.hfa -C out {arguments}"))
            .exits(3)
            .says("t/sub/b: refused");
    }
    sandbox.ok("hfa extract t.hfa -C out --overwrite -n; ln -s out link");
    sandbox.run("hfa extract t.hfa -C link --overwrite").exits(0).says("t/sub: was a symlink");
    sandbox.assert_same_tree("t", "out/t");
    sandbox.assert_same_tree("before", "outside");
}

#[test]
fn closed_folders_are_filled_and_closed_again() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir -p t/sub; touch t/sub/a t/sub/b; chmod 555 t/sub; hfa pack t; hfa extract t.hfa -C out");
    sandbox.ok("chmod 700 out/t/sub; rm out/t/sub/a; chmod 500 out/t/sub; hfa extract t.hfa -C out --skip-existing");
    assert_eq!(sandbox.words("ls out/t/sub; stat -c %a out/t/sub"), "a b 500");
    sandbox.ok("chmod 0 out/t/sub; hfa extract t.hfa -C out --overwrite");
    sandbox.assert_same_tree("t", "out/t");
}

#[test]
fn a_folder_that_may_not_be_written_is_named() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("touch a; hfa pack a; mkdir -m 555 closed");
    sandbox.run("hfa extract a.hfa -C closed").exits(3).says("a: cannot write: Permission denied");
    sandbox.run("hfa extract a.hfa -C closed/new").exits(2).says("closed/new: ");
    sandbox.run("hfa pack a -o closed/a.hfa").exits(2).says("closed/a.hfa: ");
}

#[test]
fn any_name_of_a_hard_linked_file_gets_its_content() {
    let sandbox = Sandbox::new();
    for (name, size) in [("small", 100), ("large", 2 * MIB)] {
        sandbox.write(&format!("{name}/a"), noise(1, size));
        sandbox.ok(&format!(
            "cd {name}; ln a b; ln a c; hfa pack a b c --method store -o x.hfa
             hfa extract x.hfa b c -C two; cmp a two/b; test two/b -ef two/c; test ! -e two/a
             hfa extract x.hfa --exclude '[ab]' -C one; cmp a one/c; hfa diff x.hfa c -C one
             hfa cat x.hfa c | cmp - a; cat x.hfa | hfa extract - a -C first; cmp a first/a"
        ));
        let piped = format!("cat {name}/x.hfa | hfa extract - b -C piped");
        sandbox.run(&piped).exits(3).says("b: a hard link to 'a'").says("from a file");
        assert_eq!(sandbox.names("piped"), "");
    }
}

#[test]
fn a_hard_link_is_not_made_to_a_file_that_was_kept() {
    let sandbox = Sandbox::new();
    sandbox.ok("echo stored > a; ln a b; hfa pack a b -o x.hfa; mkdir out; echo mine > out/a");
    assert_eq!(sandbox.words("hfa extract x.hfa -C out --skip-existing; cat out/*"), "mine stored");
}

#[test]
fn strip_components_shortens_names_and_links() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ln t/a t/sub/link; hfa pack t -f; hfa extract t.hfa --strip-components 1 -C one
                hfa extract t.hfa --strip-components 2 -C two; test one/a -ef one/sub/link");
    assert_eq!(sandbox.names("one"), "a sub sub/b sub/c.log sub/link void");
    assert_eq!(sandbox.words("ls two; cat two/link"), "b c.log link alpha");
}

#[test]
fn of_two_names_that_collide_the_first_is_kept_and_both_are_named() {
    let sandbox = Sandbox::new();
    sandbox
        .ok("mkdir -p a/d b/d; echo first > a/x; echo second > b/x; ln b/x b/y; touch a/d/1 b/d/2
                hfa pack a b -o x.hfa");
    for flag in ["-n", "", "--overwrite"] {
        let script = format!("hfa extract x.hfa --strip-components 1 -C out {flag}");
        sandbox.run(&script).exits(3).says("b/x: collides with 'a/x'");
    }
    assert_eq!(sandbox.words("cat out/x out/y; ls out/d"), "first second 1 2");
}

#[test]
fn a_dry_run_makes_nothing() {
    let sandbox = Sandbox::with_archive();
    assert_eq!(sandbox.ok("hfa extract t.hfa --dry-run -C out"), sandbox.ok("hfa list t.hfa"));
    assert!(!sandbox.path("out").exists());
}

#[test]
fn max_size_bounds_the_sum_of_what_is_selected() {
    let sandbox = Sandbox::with_archive();
    sandbox.run("hfa extract t.hfa -C out --max-size 16").exits(2).says("limit of 16 bytes");
    assert!(!sandbox.path("out").exists());
    sandbox.run("cat t.hfa | hfa extract - -C piped --max-size 16").exits(2).says("limit");
    sandbox
        .ok("hfa extract t.hfa -C out --max-size 17; hfa extract t.hfa t/a -C a/b/c --max-size 6");
    sandbox.run("hfa extract t.hfa --max-size lots").exits(2).says("such as");
}

#[test]
fn a_private_file_is_private_while_it_is_written() {
    let sandbox = Sandbox::new();
    sandbox.write("t/secret", noise(2, 12 * MIB));
    sandbox.ok("chmod 750 t; chmod 640 t/secret; hfa pack t --method store");
    let archive = sandbox.read("t.hfa");
    let mut child = sandbox.spawn("hfa extract - -C out -j 1");
    child.stdin.as_mut().unwrap().write_all(&archive[..8 * MIB]).unwrap();

    let descriptors = std::fs::read_dir(format!("/proc/{}/fd", child.id())).unwrap();
    let is_restored =
        |link: &PathBuf| link.read_link().is_ok_and(|it| it.to_string_lossy().contains("/out/t/"));
    let open =
        descriptors.map(|it| it.unwrap().path()).filter(is_restored).flat_map(std::fs::metadata);
    let modes = Vec::from_iter(open.filter(|it| it.is_file()).map(|it| it.mode() & 0o777));
    assert_eq!((modes, sandbox.stat("out/t").mode() & 0o777), (vec![0o600], 0o700));

    child.stdin.take().unwrap().write_all(&archive[8 * MIB..]).unwrap();
    assert!(child.wait().unwrap().success());
    sandbox.assert_same_tree("t", "out/t");
}
