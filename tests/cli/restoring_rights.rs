//! A restore is never more open than the backup, whoever runs it and however.

use crate::support::tools::{need, need_root};
use crate::support::{MIB, Sandbox, noise, set_acl};

#[test]
fn the_parents_of_a_selected_path_get_their_stored_rights() {
    let sandbox = Sandbox::new();
    sandbox.write("top/home/user/big", noise(1, 13 * MIB));
    sandbox.ok("mkdir top/home/user/docs; echo x > top/home/user/docs/f; chmod 711 top/home");
    set_acl(&sandbox.path("top/home/user"), "access");
    sandbox.ok("hfa pack top/home -o a.hfa --method store");
    let rights = "stat -c '%a %Y' home home/user home/user/docs";
    for (extract, top) in [
        ("hfa extract a.hfa top/home/user/docs/f", "out/top"),
        ("hfa extract a.hfa '*/f' --strip-components 1", "out"),
        ("cat a.hfa | hfa extract - top/home/user/docs/f", "out/top"),
        ("cat a.hfa | hfa extract - '*/f' --strip-components 1", "out"),
    ] {
        let restored = sandbox.ok(&format!("rm -rf out; {extract} -C out; cd {top}; {rights}"));
        assert_eq!(restored, sandbox.ok(&format!("cd top; {rights}")), "{extract}");
        assert_eq!(sandbox.words(&format!("stat -c %a out {top}")), "755 755");
    }
    let there = "mkdir -p old/top/home; hfa extract a.hfa '*/f' -C old; stat -c %a old/top/home";
    assert_eq!(sandbox.words(there), "755");
}

#[test]
fn a_merged_folder_loses_the_acls_that_the_backup_lacks() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("mkdir -p out/t/sub");
    for (folder, kind) in [("out", "default"), ("out/t", "default"), ("out/t/sub", "access")] {
        set_acl(&sandbox.path(folder), kind);
    }
    sandbox.ok("hfa extract t.hfa -C out");
    sandbox.assert_same_tree("t", "out/t");
}

#[test]
fn where_an_acl_cannot_be_set_its_mask_does_not_go_to_the_group() {
    let sandbox = Sandbox::with_archive();
    ["t/a", "t/sub"].iter().for_each(|it| set_acl(&sandbox.path(it), "access"));
    let script = "hfa pack t -f; mkdir out; mount -t ramfs none out; hfa extract t.hfa -C out
                  stat -c %a t/a out/t/a out/t/sub";
    if let Some(run) = sandbox.run_with_mounts(script) {
        run.exits(0).says("could not restore the extended attributes").prints("750\n700\n700\n");
    }
}

#[test]
fn any_umask_will_do() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir -p up/t/sub; echo a > up/t/a; head -c 9000000 /dev/urandom > up/t/sub/big
                ln up/t/a up/t/sub/link; mkfifo up/t/fifo");
    crate::support::set_xattr(&sandbox.path("up/t/a"), "user.note", b"kept");
    sandbox.ok("hfa pack up/t -o a.hfa");
    for (umask, usual) in [("777", "700"), ("277", "700"), ("027", "750"), ("000", "777")] {
        let out = format!("{umask}/out");
        let script =
            format!("umask {umask}; hfa extract a.hfa -C {out}; stat -c %a {out} {out}/up");
        assert_eq!(sandbox.words(&script), format!("{usual} {usual}"));
        sandbox.assert_same_tree("up/t", &format!("{out}/up/t"));
    }
}

#[test]
fn a_root_that_may_only_change_owners_restores_everything() {
    need!("setpriv");
    need_root!();
    let sandbox = Sandbox::with_archive();
    sandbox.write("t/sub/middling", noise(1, MIB / 2));
    sandbox.write("t/sub/large", noise(2, 13 * MIB));
    set_acl(&sandbox.path("t/sub/large"), "access");
    sandbox.ok("ln -s a t/link; chmod 700 t/sub; chown -hR 4001:4002 t; hfa pack t -f");
    let with = |rights: &str| {
        format!("setpriv --bounding-set -all{rights} --inh-caps -all hfa extract t.hfa")
    };
    sandbox.ok(&format!("{} -C out", with(",+chown")));
    sandbox.assert_same_tree("t", "out/t");

    sandbox.ok("chmod 600 t/a; ln t/a t/b; ln t/a t/c; chmod 6755 t/sub/b; hfa pack t -f");
    for (number, rights) in ["", ",+chown", ",+chown,+fowner", ",+dac_override"].iter().enumerate()
    {
        sandbox.run(&format!("{} -C {number}", with(rights))).exits(0).says("could not restore");
        sandbox.ok(&format!("diff -r --no-dereference t {number}/t"));
    }
}

#[test]
fn a_user_s_own_shared_folder_keeps_its_group_and_its_bit() {
    need!("setpriv");
    need_root!();
    let sandbox = Sandbox::new();
    sandbox.ok("chmod 755 ..; cp $(command -v hfa) .; mkdir -p team/sub; echo plan > team/f
                chown -R 4001:4002 .; chmod 2770 team team/sub
                as() { setpriv --reuid 4001 --regid 4001 --groups 4002 ./hfa \"$@\"; }
                as pack team; as extract team.hfa --overwrite; as diff team.hfa
                as extract team.hfa -C out; as diff team.hfa -C out");
}

/// `t/lib/m.ko`, packed, and a target whose `lib` is a link to `usr/lib`.
fn with_merged_usr() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "mkdir -p t/lib/sub out/usr/lib; echo driver > t/lib/m.ko; ln t/lib/m.ko t/lib/sub/n.ko
                head -c 9000000 /dev/urandom > t/lib/big; chmod 750 t/lib
                ln -s usr/lib out/lib; hfa pack -C t lib -o a.hfa",
    );
    sandbox
}

#[test]
fn a_link_to_a_folder_is_followed_only_on_request() {
    let sandbox = with_merged_usr();
    for flags in ["", "--skip-existing", "lib/m.ko --overwrite"] {
        let script = format!("hfa extract a.hfa -C out {flags}");
        sandbox.run(&script).exits(3).says("--keep-directory-symlink");
        assert_eq!(sandbox.names("out/usr/lib"), "");
    }
    for flags in ["-n", "", "--overwrite", "--skip-existing"] {
        sandbox.ok(&format!(
            "hfa extract a.hfa -C out --keep-directory-symlink {flags}; test -L out/lib"
        ));
    }
    sandbox.assert_same_tree("t/lib", "out/usr/lib");
    let replaced = sandbox.run("hfa extract a.hfa -C out --overwrite").exits(0);
    replaced.says("lib: was a symlink to the folder 'usr/lib'").says("--keep-directory-symlink");
}

#[test]
fn the_archive_s_own_links_are_never_followed() {
    use hfa::{Entry, WriteOptions, Writer};
    let sandbox = Sandbox::new();
    let mut writer = Writer::new(Vec::new(), &WriteOptions::new()).unwrap();
    writer.add(Entry::symlink("own", "../outside")).unwrap();
    writer.add(Entry::hardlink("alias", "own")).unwrap();
    for path in ["own/a", "alias/b", "old/c", "old/deep/d"] {
        writer.add(Entry::file(path)).unwrap();
    }
    sandbox.write("a.hfa", writer.finish().unwrap());
    sandbox.ok("mkdir outside out; ln -s own out/old");
    // From the second run on, the archive's links are on disk beforehand.
    for flag in ["", "--overwrite", "--skip-existing"] {
        let script = format!("hfa extract a.hfa -C out --keep-directory-symlink {flag}");
        sandbox.run(&script).exits(3).says("passes through a symlink");
        assert_eq!(sandbox.names("outside"), "");
    }
}

#[test]
fn the_folder_behind_a_dot_comes_back_if_extract_makes_it() {
    need!("tar");
    let sandbox = Sandbox::with_archive();
    set_acl(&sandbox.path("t"), "default");
    sandbox.ok("chmod 2710 t; [ $(id -u) != 0 ] || chown 4001:4002 t; hfa pack -C t . -o a.hfa
                hfa extract a.hfa -C one; cat a.hfa | hfa extract - -C deep/two
                head -c -60 a.hfa > cut.hfa; hfa repair -q cut.hfa -o mended.hfa
                hfa extract mended.hfa -C three");
    ["one", "deep/two", "three"].iter().for_each(|out| sandbox.assert_same_tree("t", out));
    let script = "mkdir there; hfa extract a.hfa -C there; hfa extract a.hfa -C part sub/b
                  hfa extract a.hfa -C stripped --strip-components 1
                  tar -cf - -C t . | hfa import - -o - | hfa extract - -C imported
                  stat -c %a there part stripped imported deep";
    assert_eq!(sandbox.words(script), "755 2710 755 2710 755");
    sandbox.ok("hfa pack -C t . --reproducible -o b.hfa; touch t; chown $(id -u) t
                hfa pack -C t . --reproducible -o - | cmp - b.hfa");
}
