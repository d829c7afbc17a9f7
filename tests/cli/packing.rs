//! What `pack` names its archive and its entries, and where it writes.

use std::os::unix::fs::{FileTypeExt, MetadataExt};

use crate::support::{Sandbox, objects, set_acl};

const ALL: &str = "t t/a t/sub t/sub/b t/sub/c.log t/void";

fn stored(sandbox: &Sandbox, arguments: &str) -> String {
    sandbox.words(&format!("hfa pack {arguments} -o - | hfa list -"))
}

#[test]
fn the_archive_is_named_after_the_path_and_lands_in_the_current_folder() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("mkdir here; cd here; hfa pack ../t/; hfa pack ../t/a; hfa pack -C ../t/sub .
                echo | hfa pack - --stdin-name db.sql");
    assert_eq!(sandbox.names("here"), "a.hfa db.sql.hfa sub.hfa t.hfa");
    assert_eq!(sandbox.words("hfa list here/t.hfa"), ALL);
    assert_eq!(sandbox.words("cd t/sub; hfa pack .; hfa list sub.hfa"), "b c.log");
    sandbox.run("hfa pack t/a t/sub").exits(2).says("-o");
}

#[test]
fn stored_names_are_relative_and_plain() {
    let sandbox = Sandbox::with_archive();
    assert_eq!(stored(&sandbox, "./t//sub/./b"), "t/sub/b");
    assert_eq!(stored(&sandbox, "-C t/void ../../t/a ../sub/b"), "t/a sub/b");
    let absolute = sandbox.path("t/a").display().to_string();
    assert_eq!(stored(&sandbox, &absolute), absolute[1..]);
}

#[test]
fn a_slash_packs_the_folder_behind_a_link() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ln -s t/sub link");
    assert_eq!(stored(&sandbox, "-q link"), "link");
    assert_eq!(stored(&sandbox, "link/"), "link link/b link/c.log");
    sandbox.ok("hfa pack link/; hfa diff link.hfa; hfa extract link.hfa -C out");
    sandbox.assert_same_tree("t/sub", "out/link");
}

#[test]
fn overlapping_paths_are_stored_once() {
    let sandbox = Sandbox::with_archive();
    for paths in ["t t", "t t/sub t/a", "t/sub/b t/sub ./t/", "t/a . --exclude '*.hfa'"] {
        let script = format!("hfa pack {paths} -o - | hfa list - | sort");
        assert_eq!(sandbox.words(&script), ALL);
        sandbox.ok(&format!(
            "rm -rf ../out; hfa pack {paths} -o - | hfa extract - -C ../out --skip-existing"
        ));
        sandbox.assert_same_tree("t", "../out/t");
    }
}

#[test]
fn two_files_for_one_stored_name_are_not_dropped_in_silence() {
    let sandbox = Sandbox::with_archive();
    sandbox.run("cd t/sub; echo other > a; hfa pack a ../a -o ../../x.hfa").exits(3).says("../a: ");
    assert_eq!(sandbox.ok("hfa cat x.hfa a"), "other\n");
}

#[test]
fn an_existing_archive_is_replaced_only_by_force_and_stays_as_private() {
    let sandbox = Sandbox::with_archive();
    let old = sandbox.read("t.hfa");
    sandbox.run("hfa pack t/a -o t.hfa").exits(2).says("t.hfa: already exists").says("-f");
    assert_eq!(sandbox.read("t.hfa"), old);
    assert_eq!(sandbox.words("chmod 640 t.hfa; hfa pack t/a -fo t.hfa; hfa list t.hfa"), "t/a");
    assert_eq!(sandbox.stat("t.hfa").mode() & 0o777, 0o640);

    set_acl(&sandbox.path("t.hfa"), "access");
    sandbox.ok("ln -s t.hfa latest; hfa pack t -f -o latest");
    assert!(sandbox.stat("latest").is_symlink());
    assert_eq!(sandbox.words("hfa list t.hfa"), ALL);
    assert!(
        rustix::fs::getxattr(sandbox.path("t.hfa"), "system.posix_acl_access", &mut [0; 99])
            .is_ok()
    );
}

#[test]
fn the_archive_never_holds_itself() {
    let sandbox = Sandbox::with_archive();
    for _old_or_new in 0..2 {
        assert_eq!(sandbox.words("hfa pack t -f -o t/sub/self.hfa; hfa list t/sub/self.hfa"), ALL);
    }
    assert_eq!(sandbox.words("hfa pack t -n -o t/sub/self.hfa"), ALL);
    assert_eq!(sandbox.words("hfa pack t -o - > t/sub/self.hfa; hfa list t/sub/self.hfa"), ALL);
    sandbox.ok("hfa diff t/sub/self.hfa; hfa diff - < t/sub/self.hfa");
}

#[test]
fn an_output_that_is_no_regular_file_is_written_to_and_left_as_it_is() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("mkfifo -m 604 fifo; hfa pack t -f -o fifo & cmp fifo t.hfa; wait $!");
    assert!(sandbox.stat("fifo").file_type().is_fifo());
    assert_eq!(sandbox.stat("fifo").mode() & 0o777, 0o604);
    sandbox.ok("hfa pack t -o /dev/null; hfa pack t -o /dev/stdout > copy; cmp copy t.hfa");
    sandbox.run("hfa pack t -f -o t/void").exits(2).says("t/void: ").says("directory");
}

#[test]
fn json_never_mixes_with_archive_bytes() {
    let sandbox = Sandbox::with_archive();
    for output in ["-", "/dev/stdout"] {
        let run = sandbox.run(&format!("hfa pack t --json -o {output} | cmp - t.hfa")).exits(0);
        assert_eq!(objects(&run.stderr)[0]["archive_size"], sandbox.stat("t.hfa").len());
    }
}

#[test]
fn standard_input_is_stored_as_a_private_file() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("echo rows | hfa pack - t/a --stdin-name /dumps/db.sql -o db.hfa; hfa extract db.hfa -C out");
    assert_eq!(sandbox.names("out"), "dumps dumps/db.sql t t/a");
    assert_eq!(sandbox.read("out/dumps/db.sql"), b"rows\n");
    assert_eq!(sandbox.stat("out/dumps/db.sql").mode() & 0o777, 0o600);
    sandbox.run("hfa pack t --stdin-name db.sql -o x.hfa").exits(2).says("add -");
    sandbox.run("hfa pack - --stdin-name . -o x.hfa").exits(2).says("name");
    sandbox.run("hfa pack - -T - -o x.hfa").exits(2).says("only once");
    sandbox.run("hfa pack - -o x.hfa < t").exits(2).says("directory");
    assert!(!sandbox.path("x.hfa").exists());
}

#[test]
fn a_dry_run_prints_names_and_writes_nothing() {
    let sandbox = Sandbox::with_archive();
    assert_eq!(sandbox.words("rm t.hfa; hfa pack t --dry-run"), ALL);
    assert_eq!(sandbox.words("hfa pack t/a t/void -n"), "t/a t/void");
    assert_eq!(objects(&sandbox.ok("hfa pack t/a -n --json"))[0]["size"], 6);
    sandbox.run("hfa pack -n gone").exits(2).says("gone");
    assert_eq!(sandbox.words("ls -A"), "t");
}

#[test]
fn verify_needs_an_archive_that_can_be_read_back() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("hfa pack t --verify -o checked.hfa; cmp checked.hfa t.hfa");
    sandbox.run("hfa pack t --verify -o -").exits(2).says("read back").prints("");
}

#[test]
fn dereference_takes_what_links_point_to_and_survives_circles() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("mkdir d; cd d; ln -s ../t/a file; ln -s ../t/sub folder; ln -s . circle; ln -s no dangling");
    sandbox.run("hfa pack d --dereference").exits(0).says("d/circle: ").says("d/dangling: ");
    let kinds = "hfa extract d.hfa -C out; find out/d -mindepth 1 -printf '%P:%y\\n' | sort";
    assert_eq!(
        sandbox.words(kinds),
        "circle:l dangling:l file:f folder/b:f folder/c.log:f folder:d"
    );
    sandbox.run("hfa diff d.hfa --dereference").exits(0).prints("");
}

#[test]
fn dereference_keeps_hard_links_together() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; echo x > t/a; ln -s a t/b; ln t/a t/c; hfa pack t --dereference; hfa extract t.hfa -C out");
    assert_eq!(sandbox.stat("out/t/a").ino(), sandbox.stat("out/t/c").ino());
}

#[test]
fn one_file_system_takes_mount_points_and_enters_only_those_that_are_named() {
    let script = "mount -t tmpfs none t/void; touch t/void/inside
                  for paths in t 't t/void'; do hfa pack $paths -n --one-file-system | grep void; echo; done
                  hfa pack t -n | grep void";
    if let Some(run) = Sandbox::with_archive().run_with_mounts(script) {
        run.exits(0).prints("t/void\n\nt/void\nt/void/inside\n\nt/void\nt/void/inside\n");
    }
}
