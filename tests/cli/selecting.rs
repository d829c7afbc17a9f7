//! Paths, globs, excludes and list files.

use crate::support::Sandbox;

#[test]
fn a_path_selects_its_entry_and_all_beneath() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("touch t/sub2 t/sub.x; hfa pack t -f");
    for path in ["t/sub", "./t/sub", "/t/sub", "t/sub/", "t//sub t/sub/b"] {
        for list in ["hfa list t.hfa", "cat t.hfa | hfa list -", "hfa extract -n -C out t.hfa"] {
            assert_eq!(sandbox.words(&format!("{list} {path}")), "t/sub t/sub/b t/sub/c.log");
        }
    }
    assert_eq!(sandbox.ok("hfa list t.hfa ."), sandbox.ok("hfa list t.hfa"));
    sandbox.ok("hfa extract t.hfa t/sub/b t/void -C out");
    assert_eq!(sandbox.names("out"), "t t/sub t/sub/b t/void");
}

#[test]
fn an_exact_name_wins_over_a_glob() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; touch t/1 t/2 't/[12]' 't/[open'; hfa pack t");
    for list in ["hfa list t.hfa", "cat t.hfa | hfa list -"] {
        assert_eq!(sandbox.words(&format!("{list} 't/[12]'")), "t/[12]");
        assert_eq!(sandbox.words(&format!("{list} 't/[21]'")), "t/1 t/2");
        assert_eq!(sandbox.words(&format!("{list} 't/[open' '*2'")), "t/2 t/[open");
    }
}

#[test]
fn a_path_that_matches_nothing_fails_after_the_others_are_served() {
    let sandbox = Sandbox::with_archive();
    for command in ["list", "extract -C out", "cat", "diff"] {
        sandbox
            .run(&format!("hfa {command} t.hfa t/su t/a"))
            .exits(2)
            .says("t/su: matches no entry");
        sandbox.run(&format!("cat t.hfa | hfa {command} - '*.zip'")).exits(2).says("*.zip");
        sandbox.run(&format!("hfa {command} t.hfa ''")).exits(2).prints("");
    }
    sandbox.run("hfa info t.hfa t/su").exits(2).says("t/su");
    assert_eq!(sandbox.names("out"), "t t/a");
}

#[test]
fn excludes_follow_gitignore_when_packing_and_when_reading() {
    let sandbox = Sandbox::with_archive();
    for (patterns, expected) in [
        ("'*.log'", "t t/a t/sub t/sub/b t/void"),
        ("sub", "t t/a t/void"),
        ("/t/sub --exclude=void/ --exclude a/", "t t/a"),
        ("./t/sub/b --exclude ../../t/a", "t t/sub t/sub/c.log t/void"),
        ("/sub --exclude sub/b --exclude '' --exclude /", "t t/a t/sub t/sub/b t/sub/c.log t/void"),
        ("'**/sub/*' --exclude '!b'", "t t/a t/sub t/sub/b t/void"),
        ("'*' --exclude '!*/' --exclude '!*.log'", "t t/sub t/sub/c.log t/void"),
        ("sub --exclude '!b'", "t t/a t/void"),
    ] {
        for script in [
            format!("hfa pack -q --exclude {patterns} t -o - | hfa list -"),
            format!("hfa pack -qn t --exclude {patterns}"),
            format!("hfa list t.hfa --exclude {patterns}"),
            format!(
                "rm -rf out; hfa extract t.hfa -C out --exclude {patterns}; cd out; find t | sort"
            ),
        ] {
            assert_eq!(sandbox.words(&script), expected, "{script}");
        }
    }
    sandbox.run("hfa pack -n t --exclude '[z-a]'").exits(2).says("[z-a]");
}

#[test]
fn an_absolute_exclude_works_with_an_absolute_path() {
    let sandbox = Sandbox::with_archive();
    let script = r#"hfa pack -n "$PWD/t" --exclude "$PWD/t/sub" | sed 's,.*/,,'"#;
    assert_eq!(sandbox.words(script), "t a void");
}

#[test]
fn excluding_every_path_is_worth_a_warning() {
    Sandbox::with_archive().run("hfa pack t/sub --exclude t").exits(0).says("t/sub: an exclude");
}

#[test]
fn excluded_folders_are_not_entered_and_others_are_not_hushed_up() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir -p t/closed; chmod 0 t/closed; hfa pack t --exclude closed/");
    sandbox.run("hfa pack t -f --exclude '*' --exclude '!*/'").exits(3).says("t/closed: ");
}

#[test]
fn gitignore_files_count_only_when_asked() {
    let sandbox = Sandbox::with_archive();
    sandbox.write("t/.gitignore", "# logs\r\n*.log\r\n/b\r\nvoid/\r\n");
    sandbox.write("t/sub/.gitignore", "!keep.log\n.gitignore\n");
    sandbox.ok("touch t/b t/sub/keep.log t/keep.log");
    assert_eq!(sandbox.ok("hfa pack -n t").lines().count(), 11);
    let expected = "t t/.gitignore t/a t/sub t/sub/b t/sub/keep.log";
    assert_eq!(sandbox.words("hfa pack t -f --gitignore; hfa list t.hfa"), expected);
    sandbox.ok("hfa diff t.hfa --gitignore; hfa diff t.hfa t/sub --gitignore");
}

#[test]
fn only_a_signed_tag_marks_a_cache() {
    let sandbox = Sandbox::with_archive();
    sandbox.write("t/sub/CACHEDIR.TAG", "Signature: 8a477f597d28d172789f06886806bc55\n# more\n");
    sandbox.write("t/CACHEDIR.TAG", "no signature");
    let expected = "t t/CACHEDIR.TAG t/a t/sub t/sub/CACHEDIR.TAG t/void";
    assert_eq!(sandbox.words("hfa pack t -f --exclude-caches; hfa list t.hfa"), expected);
    sandbox.ok("hfa diff t.hfa --exclude-caches");
}

#[test]
fn listed_paths_are_literal() {
    let sandbox = Sandbox::new();
    sandbox.ok(r"mkdir t; cd t; touch -- '*' ./- '#x' -C ' x ' other $'a\nb'");
    sandbox.write("list", "*\n-\n#x\n-C\n x \n");
    assert_eq!(sandbox.ok("hfa pack -C t -T list -o - | hfa list -"), "*\n-\n#x\n-C\n x \n");
    let script = "find t -name 'a*' -print0 | hfa pack t/other -T - --null -o - | hfa list -";
    assert_eq!(sandbox.words(script), r"t/other t/a\nb");
    sandbox.run("find t -print0 | hfa pack -n -T -").exits(2).says("--null");
    sandbox.write("t/café", "");
    sandbox.write("legacy", b"t/caf\xe9\r\n");
    sandbox.run("hfa pack -n -T legacy").exits(2).says("save the list as UTF-8");
    sandbox.run("echo 't/o*' | hfa pack -T - -o x.hfa").exits(2).says("t/o*: ");
    assert!(!sandbox.path("x.hfa").exists());
}

#[test]
fn no_recursion_takes_exactly_what_is_listed_in_any_order() {
    let sandbox = Sandbox::with_archive();
    assert_eq!(sandbox.words("hfa pack -n t t/sub/b --no-recursion"), "t t/sub/b");
    sandbox.ok(
        "chmod 750 t/sub; find t -depth | hfa pack -T - --no-recursion -o - | hfa extract - -C out",
    );
    sandbox.assert_same_tree("t", "out/t");
}

#[test]
fn list_files_work_as_people_save_them() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; touch t/é t/名前 t/rest");
    for text in ["t/é\nt/名前\n", "t/é\r\n\r\nt/名前", "\u{feff}t/é\r\nt/名前\r\n\r\n"] {
        let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        for bytes in [Vec::from(text), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            sandbox.write("list", bytes);
            assert_eq!(sandbox.words("hfa pack -n -T list"), "t/é t/名前");
            assert_eq!(sandbox.words("hfa pack -n t --exclude-from list"), "t t/rest");
        }
    }
    sandbox.write("list", b"caf\xe9\n");
    sandbox.run("hfa pack -n t --exclude-from list").exits(0).says("not UTF-8");
    sandbox.run("hfa pack -n t --exclude-from gone").exits(2).says("gone: ");
}

#[test]
fn a_name_as_it_is_listed_selects_its_entry() {
    let sandbox = Sandbox::new();
    sandbox.ok(r"mkdir -p $'t/caf\xe9'; cd t; echo 1 > $'caf\xe9/[a\nb'; echo 2 > 'back\slash'
                 echo 3 > $'\e*'; cd ..; hfa pack t");
    let each = |cat: &str| {
        let script = format!(
            r#"hfa list t.hfa | grep -v 't$\|e9$' | while read -r name; do {cat} "$name"; done"#
        );
        sandbox.words(&script)
    };
    assert_eq!([each("hfa cat t.hfa"), each("cat t.hfa | hfa cat -")], ["3 2 1", "3 2 1"]);
    // A name that is spelled like the escape wins.
    let script =
        r"mkdir 't/caf\xe9'; echo 4 > 't/caf\xe9/x'; hfa pack t -f; hfa cat t.hfa 't/caf\xe9'";
    assert_eq!(sandbox.words(script), "4");
}

#[test]
fn a_bare_file_name_is_answered_with_its_paths() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("touch t/void/b; hfa pack t -f");
    for script in ["hfa cat t.hfa b", "hfa extract t.hfa b", "cat t.hfa | hfa list - b"] {
        sandbox.run(script).exits(2).says("did you mean 't/sub/b' or 't/void/b'?");
    }
}

#[test]
fn cat_keeps_the_order_of_its_paths_through_links_and_repeats() {
    let sandbox = Sandbox::new();
    sandbox.write("t/large", crate::support::noise(1, 9 << 20));
    sandbox.ok(
        "mkdir t/z; for n in $(seq 100 199); do echo $n > t/$n; ln t/$n t/z/$((300 - n)); done
                ln t/large t/z/large; hfa pack t --method store
                hfa cat t.hfa t/z | cmp - <(cat t/z/*); hfa cat t.hfa t | cmp - <(cat t/[1l]* t/z/*)
                set -- $(ls -d t/[1l]* t/z/* | sort -r) t/large t/150
                hfa cat t.hfa $@ | cmp - <(cat $@)",
    );
}
