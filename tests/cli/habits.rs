//! Command lines that were meant for tar or another archiver.

use crate::support::Sandbox;

#[test]
fn a_habit_is_answered_with_the_command_that_does_the_same() {
    let sandbox = Sandbox::new();
    for (typed, meant) in [
        ("-xf a.hfa", "extract a.hfa"),
        ("xvzf a.hfa etc -C out", "extract a.hfa etc -v -C out"),
        ("xCf out a.hfa", "extract a.hfa -C out"),
        (
            "-C out --strip-components=1 -xpf a.hfa --skip-old-files",
            "extract a.hfa -C out --strip-components 1 --skip-existing",
        ),
        ("--extract --file=a.hfa --numeric-owner", "extract a.hfa --numeric-owner"),
        ("-xfv a.hfa", "extract a.hfa -v"),
        ("-xz", "extract -"),
        ("-x a.hfa", "extract a.hfa"),
        ("xOf a.hfa file", "cat a.hfa file"),
        ("tvf a.hfa", "list a.hfa -l"),
        ("df a.hfa", "diff a.hfa"),
        ("czf a.hfa one 'two words'", "pack one 'two words' -o a.hfa"),
        (
            "-cjhf a.hfa --exclude='*.o' -X list d",
            "pack d -o a.hfa --dereference --exclude '*.o' --exclude-from list",
        ),
        (r"cf a.hfa -- -d $'\xff\n'", r"pack -o a.hfa -- -d $'\xff\n'"),
        ("xf a.tar.gz", "import a.tar.gz -o - | hfa extract -"),
        ("czf a.tgz d", "pack d -o - | hfa export - -o a.tgz"),
        ("unpack a.hfa", "extract a.hfa"),
        ("restore a.hfa -C out --overwrite -j 2", "extract a.hfa -C out --overwrite -j 2"),
        ("x backup", "extract backup"),
        ("create a.hfa d", "pack d -o a.hfa"),
        ("create d -o a.hfa -f -l 9", "pack d -o a.hfa -f -l 9"),
        ("create d e -o a.hfa", "pack d e -o a.hfa"),
        ("ls -l a.hfa", "list a.hfa -l"),
        ("check a.hfa b.hfa", "verify a.hfa b.hfa"),
        ("extract -f a.hfa", "extract a.hfa"),
        ("extract -xvf a.hfa -C out", "extract a.hfa -v -C out"),
        ("list -tf a.hfa", "list a.hfa"),
        ("pack -czf a.hfa d", "pack d -o a.hfa"),
        ("pack d --xattrs -z", "pack d"),
    ] {
        sandbox.run(&format!("hfa {typed}")).exits(2).says(&format!("try: hfa {meant}\n"));
    }
    assert_eq!(sandbox.names("."), "");
}

#[test]
fn what_has_no_counterpart_is_not_dropped_in_silence() {
    let sandbox = Sandbox::new();
    for (typed, answer) in [
        ("cf a.hfa d --remove-files", "`hfa pack` has no --remove-files"),
        ("rf a.hfa d", "an archive is never changed"),
        ("unpack", "see `hfa extract --help`"),
        ("extract a.hfa --overwrit", "--overwrite"),
        ("extract a.hfa -c", "unexpected argument '-c'"),
        ("pac d", "similar subcommand"),
    ] {
        let run = sandbox.run(&format!("hfa {typed}")).exits(2).says(answer);
        assert!(!run.stderr.contains("try: hfa"), "{}", run.stderr);
    }
}
