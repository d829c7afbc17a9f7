//! The other commands, and what they do to files that are already there.

use std::os::unix::fs::MetadataExt;

use super::{sandbox, with_wine};
use crate::support::{MIB, Sandbox, flipped, noise};

#[test]
#[ignore = "needs Wine"]
fn those_that_only_read_print_what_they_print_here() {
    let sandbox = with_wine(Sandbox::with_archive());
    sandbox.ok("hfa backup t -qo nights --state state");
    let lines = [
        "list -l t.hfa",
        "info t.hfa t/a",
        "codes t/a",
        "export t.hfa -o -",
        "log nights",
        "cat nights t/a",
        "verify nights",
        "prune nights -n --keep 7d",
        "diff t.hfa --against nights",
    ];
    for line in lines {
        assert_eq!(
            sandbox.ok(&format!("$EXE {line}")),
            sandbox.ok(&format!("hfa {line}")),
            "{line}"
        );
    }
}

#[test]
#[ignore = "needs Wine"]
fn mount_and_backup_are_refused() {
    let sandbox = with_wine(Sandbox::with_archive());
    sandbox.run("$EXE mount --allow-other t.hfa t").exits(2).says("needs Linux");
    sandbox.run("$EXE backup t -o nights").exits(2).says("does not run on this system");
    assert!(!sandbox.has("nights"));
}

#[test]
#[ignore = "needs Wine"]
fn archives_are_converted_and_mended() {
    let sandbox = with_wine(Sandbox::with_archive());
    sandbox.ok("tar cf - t | $EXE import - -o 1.hfa; $EXE repack 1.hfa -o 2.hfa --parity 20%
                $EXE export 2.hfa -o t.tar; mkdir out; tar xf t.tar -C out; diff -r t out/t
                $EXE man pages; test -s pages/hfa.1");
    sandbox.write("damaged.hfa", flipped(&sandbox.read("2.hfa"), 100));
    sandbox.run("$EXE verify damaged.hfa").exits(4);
    sandbox.run("$EXE repair damaged.hfa -o mended.hfa").exits(0);
    assert!(sandbox.read("mended.hfa") == sandbox.read("2.hfa"));
}

#[test]
#[ignore = "needs Wine"]
fn a_folder_of_nights_is_pruned_and_repacked() {
    let sandbox = with_wine(Sandbox::with_archive());
    sandbox.ok("for day in 1 2 3; do
                    echo $day > t/a; hfa backup t -qo nights --state state --full --time 2020-01-0$day
                done
                $EXE prune nights -q --keep 2d; $EXE repack nights -qo copy; hfa verify copy");
    assert_eq!(sandbox.words("ls nights/*.hfa | wc -l; hfa cat copy t/a"), "2 3");
}

#[test]
#[ignore = "needs Wine"]
fn a_key_from_there_is_private_and_works_on_both() {
    let sandbox = with_wine(Sandbox::with_archive());
    sandbox.run("$EXE keygen -o key > key.pub").exits(0);
    // Wine gives a user's rights to the group too.
    assert_eq!(sandbox.stat("key").mode() & 0o007, 0);
    sandbox.ok("$EXE pack t -R key.pub -o there.hfa; hfa diff there.hfa -i key || test $? = 1
                hfa pack t -R key.pub -o here.hfa; $EXE diff here.hfa -i key");
    assert_eq!(sandbox.ok("hfa cat there.hfa t/a -i key"), "alpha\n");
    sandbox.run("$EXE list there.hfa").exits(2);
}

#[test]
#[ignore = "needs Wine"]
fn a_command_runs_in_the_shell_of_windows() {
    let sandbox = sandbox();
    sandbox.ok(r#"$EXE pack --command dump 'echo "a b"&& echo c' -o t.hfa"#);
    assert_eq!(sandbox.ok("hfa cat t.hfa dump"), "\"a b\"\r\nc\r\n");
    sandbox.run("$EXE pack --command dump 'exit 7' -o failed.hfa").exits(2).says("command failed");
    assert_eq!(sandbox.names("."), "t.hfa");
}

#[test]
#[ignore = "needs Wine"]
fn a_file_is_replaced_only_by_a_whole_one() {
    let sandbox = sandbox();
    sandbox.write("t/large", noise(1, 9 * MIB));
    sandbox.ok("echo new > t/small; hfa pack t --method store
                mkdir -p out/t; echo old | tee out/t/{large,small} > /dev/null; chmod 444 out/t/*");
    sandbox.write("damaged.hfa", flipped(&sandbox.read("t.hfa"), 5 * MIB));
    sandbox.run("$EXE extract t.hfa -C out").exits(3).says("already exists");
    sandbox.run("$EXE extract damaged.hfa -C out --overwrite").exits(4);
    assert_eq!(sandbox.words("ls -A out/t; cat out/t/*"), "large small old new");
    sandbox.ok("$EXE extract t.hfa -C out --overwrite; diff -r t out/t");
}

#[test]
#[ignore = "needs Wine"]
fn an_archive_is_replaced_only_when_that_is_safe() {
    let sandbox = with_wine(Sandbox::with_archive());
    sandbox.run("$EXE pack t").exits(2).says("already exists");
    sandbox.run("$EXE pack t -o nul.hfa").exits(2).says("for a device");
    sandbox.run("$EXE repack t.hfa -fo T.HFA").exits(2);
    // Wine knows neither the name nor the volume of a file that a Unix shell has opened.
    let append = r#"cp "${EXE#wine }" ..; wine cmd /c '..\hfa.exe export t.hfa -o - >> t.hfa'"#;
    sandbox.run(append).exits(2).says("is the input too");
    sandbox.ok("hfa verify t.hfa; echo new > t/a; $EXE pack t -f; $EXE pack t -o NUL");
    assert_eq!(sandbox.words("ls -A; hfa cat t.hfa t/a"), "t t.hfa new");
    // An archive never holds itself.
    sandbox.ok("$EXE pack t -o t/own.hfa; $EXE pack t -fo t/own.hfa");
    assert!(!sandbox.ok("hfa list t/own.hfa").contains("hfa"));
}

#[test]
#[ignore = "needs Wine"]
fn a_sync_settles_although_the_metadata_does_not_fit() {
    let sandbox = with_wine(Sandbox::with_archive());
    sandbox.ok("chmod 700 t/a t/sub; hfa pack t -f; $EXE extract t.hfa -C out
                echo changed > out/t/a; touch out/t/sub/b; mkdir -p out/t/x/y; touch out/t/x/y/z
                chmod 444 out/t/x/y/z; mv out/t/sub/c.log out/t/sub/C.LOG
                $EXE extract t.hfa -C out --sync --delete -q; $EXE diff t.hfa -C out --exclude '*.LOG'");
    assert_eq!(sandbox.names("out/t"), "a sub sub/C.LOG sub/b void");
    assert_eq!(sandbox.ok("$EXE extract t.hfa -C out --sync --delete -n"), "");
}
