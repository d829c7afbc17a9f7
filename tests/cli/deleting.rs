//! What `extract --sync --delete` removes, and all that it never does.

use super::syncing::{restored, sync};
use crate::support::Sandbox;

#[test]
fn it_removes_only_beneath_the_selected_folders_of_the_archive() {
    let sandbox = restored();
    sandbox.ok("cd out; mkdir -p t/new/deep; touch beside t/x t/sub/x t/void/x t/new/deep/x");
    assert_eq!(sync(&sandbox, "t.hfa", 0), "");
    assert_eq!(sync(&sandbox, "t.hfa --delete t/a '*.log'", 0), "");
    assert_eq!(sync(&sandbox, "t.hfa --delete t/sub t/mistyped", 2), "");
    assert_eq!(sync(&sandbox, "t.hfa --delete t/sub", 0), "remove t/sub/x");
    assert_eq!(sync(&sandbox, "t.hfa --delete 't/v*'", 0), "remove t/void/x");
    assert_eq!(
        sync(&sandbox, "t.hfa --delete", 0),
        "remove t/new, remove t/new/deep, remove t/new/deep/x, remove t/x"
    );
    sandbox.assert_same_tree("t", "out/t");
    assert!(sandbox.has("out/beside"));
}

#[test]
fn the_target_itself_counts_if_the_archive_is_of_one_folders_content() {
    let sandbox = Sandbox::with_archive();
    sandbox
        .ok("hfa pack -C t . -o all.hfa; hfa extract all.hfa -C out; touch out/x; chmod 700 out");
    assert_eq!(sync(&sandbox, "all.hfa --delete sub", 0), "");
    assert_eq!(sync(&sandbox, "all.hfa --delete", 0), "mend ., remove x");
    sandbox.assert_same_tree("t", "out");
}

#[test]
fn stripped_names_are_judged_by_all_the_entries_that_lead_to_them() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("mkdir -p u/sub; touch u/c u/sub/d; hfa pack t u -o both.hfa
                hfa extract both.hfa -C out --strip-components 1; touch out/{x,y,z} out/sub/x");
    let stripped = "both.hfa --delete --strip-components";
    assert_eq!(sync(&sandbox, &format!("{stripped} 3"), 0), "");
    assert_eq!(sync(&sandbox, &format!("{stripped} 1 t/sub"), 0), "remove sub/x");
    assert_eq!(
        sync(&sandbox, &format!("{stripped} 1 t --exclude t/y --exclude /z"), 0),
        "remove x"
    );
    assert_eq!(sandbox.names("out"), "a c sub sub/b sub/c.log sub/d void y z");
}

#[test]
fn what_is_excluded_stays_with_the_folders_above_it() {
    let sandbox = restored();
    sandbox.ok("cd out/t; mkdir -p new/cache; touch new/{x,x.log} new/cache/x sub/cache
                rm a; mkdir a; touch a/{x,x.log}; echo mine > sub/c.log");
    let changes = sync(&sandbox, "t.hfa --delete --exclude '*.log' --exclude cache/", 3);
    assert_eq!(changes, "remove t/new/x, remove t/sub/cache");
    assert_eq!(sandbox.words("cat out/t/sub/c.log; ls out/t/a"), "mine x x.log");
}

#[test]
fn what_the_pack_left_out_stays() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir -p t/shut; touch t/a t/secret t/shut/x; chmod 0 t/secret t/shut");
    sandbox.run("hfa pack \"$PWD/t\" -o absolute.hfa").exits(3);
    sandbox.run("hfa pack t").exits(3);
    sandbox.ok("chmod 700 t/secret t/shut; mkdir out; cp -a t out; touch out/t/x t/x");
    assert_eq!(sync(&sandbox, "t.hfa --delete", 0), "remove t/x");
    sandbox.ok("hfa extract absolute.hfa -C / --sync --delete
                hfa repack t.hfa -o copy.hfa; hfa extract copy.hfa --sync --delete
                hfa extract t.hfa -C t --strip-components 1 --sync --delete");
    for tree in ["t", "out/t"] {
        assert_eq!(sandbox.names(tree), "a secret shut shut/x");
    }
}

#[test]
fn nothing_goes_if_the_pack_left_out_more_than_it_could_name() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir t out; touch t/a; (umask 777; touch t/{1..1001})");
    sandbox.run("hfa pack t").exits(3);
    sandbox.ok("hfa extract t.hfa -C out; touch out/t/{x,999}");
    assert_eq!(sync(&sandbox, "t.hfa --delete", 3), "");
}

#[test]
fn a_folder_that_cannot_be_listed_keeps_all_that_it_has() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir -p t/void; hfa pack t; hfa extract t.hfa -C out
                 mkdir -p out/t/new/shut; touch out/t/x out/t/new/shut/x
                chmod 300 out/t/new/shut");
    assert_eq!(sync(&sandbox, "t.hfa --delete", 3), "remove t/x");
    let run = sandbox.run("hfa extract t.hfa -C out --sync --delete").exits(3);
    assert!(!run.says("t/new/shut: cannot be read").stderr.contains("did not come back"));
    assert!(sandbox.has("out/t/new/shut/x"));
}

#[test]
fn nothing_behind_a_symlink_goes() {
    let sandbox = restored();
    sandbox.ok("mkdir outside; touch outside/x; ln -s ../../outside out/t/link");
    assert_eq!(sync(&sandbox, "t.hfa --delete", 0), "remove t/link");
    sandbox.ok("cd out/t; mv sub moved; ln -s moved sub; touch moved/x x; rm moved/b");
    let changes = sync(&sandbox, "t.hfa --delete --keep-directory-symlink", 0);
    assert_eq!(changes, "create t/sub/b, remove t/x");
    assert_eq!(sandbox.words("ls outside; ls out/t/moved"), "x b c.log x");
}

#[test]
fn nothing_on_another_mount_goes() {
    let sandbox = restored();
    let script = "mkdir -p shared out/t/new/{bound,other}; touch shared/x out/t/new/{x,file}
                  mount --bind shared out/t/new/bound; mount --bind shared/x out/t/new/file
                  for it in out/t/{void,new/other}; do mount -t tmpfs none $it; touch $it/x; done
                  hfa extract t.hfa t/void -C out --sync --delete
                  hfa extract t.hfa -C out --sync --delete; find out -name x | sort";
    if let Some(run) = sandbox.run_with_mounts(script) {
        let run = run.exits(0).says("t/void: is another mount");
        run.prints("out/t/new/bound/x\nout/t/new/other/x\nout/t/void/x\n");
    }
}

#[test]
fn the_archive_and_its_bases_stay_however_it_is_read() {
    let sandbox = restored();
    sandbox.write("t/big", crate::support::noise(1, 100_000));
    sandbox.ok("mkdir out/t/old; hfa pack t --dedup -o out/t/old/full.hfa; echo new > t/a
                hfa pack t --base out/t/old/full.hfa -o out/t/next.hfa
                mv out/t/old/{full.hfa,renamed}; ln -s next.hfa out/t/latest");
    let flags = "-C out --sync --delete --bases out/t/old";
    for extract in ["hfa extract out/t/latest", "cat out/t/next.hfa | hfa extract -"] {
        sandbox.ok(&format!("cp t.hfa out/t/unrelated.hfa; {extract} {flags}"));
        assert!(sandbox.has("out/t/next.hfa") && sandbox.has("out/t/old/renamed"));
        assert_eq!(sandbox.has("out/t/latest"), extract.contains("latest"));
        assert!(!sandbox.has("out/t/unrelated.hfa"));
    }
    sandbox.ok("mv t.hfa out/t; cat out/t/t.hfa | hfa extract - -C out --sync --delete");
    assert_eq!(sandbox.names("out/t"), "a sub sub/b sub/c.log t.hfa void");
}

#[test]
fn a_folder_of_nights_keeps_every_file() {
    let sandbox = restored();
    sandbox.ok("mkdir -p out/t/nights/notes; cd out/t/nights; touch README notes/x ../x
                for day in 10 11; do cp ../../../t.hfa 2026-03-${day}T030000Z.hfa; done");
    let night = "out/t/nights/2026-03-10T030000Z.hfa";
    assert_eq!(sync(&sandbox, &format!("{night} --delete"), 0), "remove t/x");
}

#[test]
fn nothing_goes_after_damage_or_without_a_base() {
    let sandbox = restored();
    sandbox.write("t/big", crate::support::noise(1, 100_000));
    sandbox.ok("hfa pack t -f --method store --dedup; hfa pack t --base t.hfa -o next.hfa
                hfa extract t.hfa -C out --sync; touch out/t/x; mkdir away; mv t.hfa away
                sed s/gamma/wrong/ away/t.hfa > away/bad; head -c -9 away/t.hfa > away/cut");
    for (arguments, code) in [
        ("away/bad", 4),
        ("away/bad --keep-damaged t/sub/b t/void", 4),
        ("away/cut", 4),
        ("away/cut t/void", 4),
        ("next.hfa", 2),
        ("next.hfa --skip-missing-bases", 3),
        ("away/t.hfa --max-size 1K", 2),
    ] {
        sandbox.ok("touch out/t/void/x");
        assert_eq!(sync(&sandbox, &format!("{arguments} --delete"), code), "", "{arguments}");
    }
    sandbox.run("cat away/cut | hfa extract - -C out --sync --delete").exits(4);
    sandbox.ok("rm out/t/a; mkdir -p out/t/a/x");
    assert_eq!(sync(&sandbox, "away/bad --delete", 4), "");
    assert!(sandbox.has("out/t/x"));
}

#[test]
fn what_the_pack_left_out_under_a_chosen_name_stays() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir -p t/t; touch t/t/a t/secret; chmod 0 t/secret");
    for (renaming, target) in [(". t", "-C t"), ("home t/", "-C t --strip-components 1")] {
        sandbox.run(&format!("hfa pack --as {renaming} -fo t.hfa; touch t/x")).exits(3);
        sandbox.ok(&format!("touch t/x; hfa extract t.hfa {target} --sync --delete"));
        assert_eq!(sandbox.names("t"), "secret t t/a");
    }
    sandbox.run("hfa pack ./ --as twin ./t --exclude twin/secret -fo t.hfa").exits(3);
    sandbox.ok("hfa extract t.hfa t --sync --delete; test -e t/secret");
}
