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
        ("unzip a.hfa -C out --overwrite -j 2", "extract a.hfa -C out --overwrite -j 2"),
        ("x backup", "extract backup"),
        ("create a.hfa d", "pack d -o a.hfa"),
        ("create d -o a.hfa -f -l 9", "pack d -o a.hfa -f -l 9"),
        ("create d e -o a.hfa", "pack d e -o a.hfa"),
        ("l -l a.hfa", "list a.hfa -l"),
        ("add a.hfa d", "pack d -o a.hfa"),
        ("fsck a.hfa b.hfa", "verify a.hfa b.hfa"),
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

#[test]
fn no_hint_packs_over_an_archive_that_was_to_be_added_to() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("cp t.hfa plain; echo new > more");
    for typed in ["add t.hfa more", "u t.hfa more", "zip more -o plain -f", "pack t.hfa more"] {
        let run = sandbox.run(&format!("hfa {typed}")).exits(2).says("never changed");
        assert!(!run.stderr.contains("pack more"), "{}", run.stderr);
    }
    sandbox.run("hfa pack more -o t.hfa").exits(2).says("what it holds is then lost");
}

#[test]
fn the_words_of_backup_programs_are_commands() {
    let sandbox = Sandbox::with_archive();
    assert_eq!(sandbox.ok("hfa ls t.hfa"), sandbox.ok("hfa list t.hfa"));
    sandbox.ok("hfa check t.hfa; hfa restore t.hfa -C out");
    sandbox.assert_same_tree("t", "out/t");
}

#[test]
fn tab_offers_flags_after_a_dash_and_otherwise_leaves_files_to_bash() {
    let sandbox = Sandbox::with_archive();
    let offered = |before: &str, word: &str| {
        sandbox.words(&format!(
            "set +e; . <(hfa completions bash); COMP_WORDS=(hfa {before} '{word}')
             COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); _hfa hfa '{word}' ${{COMP_WORDS[-2]}}
             echo ${{COMPREPLY[@]}}"
        ))
    };
    for before in ["extract", "ls", "pack t", "extract t.hfa -C", "list -i"] {
        assert_eq!(offered(before, ""), "", "{before}");
    }
    assert_eq!(offered("", "extr"), "extract");
    assert_eq!(offered("extract", "--overw"), "--overwrite");
    assert_eq!(offered("pack --method", "h"), "huffman");
}
