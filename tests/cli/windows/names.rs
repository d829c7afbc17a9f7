//! Names and entries that Windows cannot have, and links in the target folder.

use hfa::{Entry, EntryKind, WriteOptions, Writer};

use super::sandbox;
use crate::support::Sandbox;

/// Writes `t.hfa`, in which each file holds its own name.
fn write_archive(sandbox: &Sandbox, entries: impl IntoIterator<Item = Entry>) {
    let mut writer = Writer::new(Vec::new(), &WriteOptions::new()).unwrap();
    for entry in entries {
        let name = entry.path().to_vec();
        match entry.kind() {
            EntryKind::File => writer.add_file(entry, &name[..]).map(drop).unwrap(),
            _ => writer.add(entry).map(drop).unwrap(),
        }
    }
    sandbox.write("t.hfa", writer.finish().unwrap());
}

#[test]
#[ignore = "needs Wine"]
fn a_forbidden_name_is_told_and_only_cat_reads_it() {
    let sandbox = sandbox();
    let outside = format!("Z:{}", sandbox.path("up/drive").display());
    let mut names = Vec::from_iter(
        [
            r"..\back",
            r"d\..\..\back",
            r"d\e",
            "C:",
            "Z:near",
            &outside,
            &outside.replace('/', r"\"),
            "fine:stream",
            "fine::$DATA",
            "CON",
            "con.txt",
            "d/NUL",
            "aux/a",
            "COM1",
            "lpt¹.log",
            "CONIN$",
            "conout$",
            "fine.",
            "fine ",
            ".. /back",
            ".../back",
            "a?",
            "a<b",
            "a|b",
            "a\tb",
        ]
        .map(Vec::from),
    );
    names.extend([b"caf\xe9".to_vec(), vec![b'n'; 256]]);
    let entries = names.iter().cloned().map(Entry::file);
    write_archive(&sandbox, [Entry::file("fine")].into_iter().chain(entries));
    sandbox.ok("mkdir up");

    for flags in ["-n", "", "--overwrite", "--skip-existing", "--sync --delete"] {
        let run = sandbox.run(&format!("$EXE extract t.hfa -C up/out -v {flags} 2>&1")).exits(3);
        let told = run.text().matches("not restored: ").count();
        assert_eq!(told, names.len(), "{flags}: {}", run.text());
        assert_eq!(sandbox.names("up"), if flags == "-n" { "" } else { "out out/fine" });
    }
    sandbox.run("cat t.hfa | $EXE extract - -C up/out --overwrite").exits(3);
    assert_eq!(sandbox.names("."), "t.hfa up up/out up/out/fine");
    assert_eq!(sandbox.read("up/out/fine"), b"fine");
    sandbox.run("$EXE diff t.hfa -C up/out").exits(3).says("not compared");

    for name in names {
        let shown = str::from_utf8(&name).map_or(hfa::escape(&name).to_string(), String::from);
        sandbox.ok(&format!("$EXE cat t.hfa '{shown}' > content"));
        assert_eq!(sandbox.read("content"), name);
    }
}

#[test]
#[ignore = "needs Wine"]
fn only_what_is_left_of_a_stripped_name_counts() {
    let sandbox = sandbox();
    write_archive(&sandbox, ["C:/a", "d/CON"].map(Entry::file));
    sandbox.run("$EXE extract t.hfa -C out --strip-components 1").exits(3).says("d/CON: not");
    assert_eq!(sandbox.names("out"), "a");
}

#[test]
#[ignore = "needs Wine"]
fn special_files_are_told_and_nothing_passes_through_them() {
    let sandbox = sandbox();
    let entries = [
        Entry::symlink("link", ".."),
        Entry::file("link/a"),
        Entry::fifo("fifo"),
        Entry::char_device("null", 1, 3),
        Entry::hardlink("fifo too", "fifo"),
        Entry::file("CON"),
        Entry::hardlink("second name", "CON"),
        Entry::hardlink("stolen", r"..\t.hfa"),
    ];
    write_archive(&sandbox, entries);
    let run = sandbox.run("$EXE extract t.hfa -C out").exits(3);
    run.says("no symlink").says("no fifo").says("no device").says("fifo too").says("stolen");
    assert_eq!(sandbox.names("."), "out out/link out/link/a out/second name t.hfa");
    assert_eq!(sandbox.read("out/second name"), b"CON");
}

#[test]
#[ignore = "needs Wine"]
fn of_names_that_differ_in_case_the_first_is_kept() {
    let sandbox = sandbox();
    write_archive(&sandbox, ["NOTES", "notes", "Élan", "élan"].map(Entry::file));
    for flag in ["", "--overwrite", "--skip-existing"] {
        let run = sandbox.run(&format!("$EXE extract t.hfa -C out {flag}")).exits(3);
        run.says("notes: collides with 'NOTES'").says("élan: collides with 'Élan'");
        assert_eq!(sandbox.ok("cat out/*"), "NOTESÉlan");
    }
}

#[test]
#[ignore = "needs Wine"]
fn names_that_differ_in_unicode_form_are_two_files() {
    let sandbox = sandbox();
    write_archive(&sandbox, ["e\u{301}lan", "Élan"].map(Entry::file));
    sandbox.ok("$EXE extract t.hfa -C out; $EXE extract t.hfa -C out --overwrite");
    assert_eq!(sandbox.ok("cat out/*"), "e\u{301}lanÉlan");
}

/// Wine shows a symlink to a folder as a reparse point.
#[test]
#[ignore = "needs Wine"]
fn no_restore_passes_through_a_reparse_point() {
    let sandbox = sandbox();
    let entries = [Entry::file("a/new"), Entry::dir("b"), Entry::file("b/new"), Entry::file("c")];
    write_archive(&sandbox, entries);
    sandbox.ok("mkdir -p out outside/{a,b,c}; echo old > outside/a/old
                for name in a b c; do ln -s ../outside/$name out; done");
    for flags in ["", "--overwrite", "--sync --delete"] {
        let run = sandbox.run(&format!("$EXE extract t.hfa -C out {flags}")).exits(3);
        run.says("a/new: refused: the name passes through a symlink");
        assert_eq!(sandbox.names("outside"), "a a/old b c");
    }
    sandbox.run("$EXE extract t.hfa -C out --keep-directory-symlink").exits(2).says("never passes");
}

#[test]
#[ignore = "needs Wine"]
fn a_pack_names_what_it_cannot_read() {
    let sandbox = sandbox();
    sandbox.ok(r"mkdir t; touch t/{fine,a:b,'c\d'}; ln -s .. t/up");
    sandbox.run("$EXE pack t").exits(3).says("t/a:b").says(r"t/c\\d").says("t/up");
    assert_eq!(sandbox.words("hfa list -q t.hfa"), "t t/fine");
    sandbox.run("$EXE pack t/fine -o t.hfa:stream").exits(2);
}
