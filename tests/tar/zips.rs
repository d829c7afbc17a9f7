//! Zips and 7z files, in and out through bsdtar. The commands run with no locale set.

use crate::support::tools::need;
use crate::support::{Sandbox, noise, set_xattr};

/// With a tree `t` of all that a zip can hold, in whole seconds.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    for name in
        ["t/sub/名前", "t/caf\u{e9}", "t/cafe\u{301}", &format!("t/{}", "e\u{301}".repeat(60))]
    {
        sandbox.write(name, name);
    }
    sandbox.ok("mkdir -m 700 t/void; seq 9999 > t/tool; chmod 750 t/tool; : > t/empty
                ln -s sub/名前 t/link; ln -s cafe\u{301} t/accent
                find t -exec touch -h -d '2020-02-03 04:05:06' {} +");
    sandbox
}

/// Has Python run `lines` with `z` as a new zip at `name`.
fn write_zip(sandbox: &Sandbox, name: &str, lines: &str) {
    sandbox
        .python(&format!("from zipfile import *\nz = ZipFile('{name}', 'w')\n{lines}\nz.close()"));
}

/// The names in a zip, once Python has checked its CRCs.
fn names_in(sandbox: &Sandbox, name: &str) -> String {
    sandbox.python(&format!(
        "import zipfile\nz = zipfile.ZipFile('{name}')\nassert z.testzip() is None
print(*sorted(z.namelist()), end='')"
    ))
}

#[test]
fn a_zip_keeps_its_modes_links_and_names_from_a_file_or_a_pipe() {
    need!("bsdtar");
    let sandbox = sandbox();
    for options in ["", "--options zip64", "--options compression=store"] {
        sandbox.ok(&format!("LC_ALL=C.UTF-8 bsdtar --format zip {options} -cf z t"));
        for import in ["hfa import z", "hfa import - < z", "cat z | hfa import -"] {
            sandbox.ok(&format!("rm -rf out; {import} -f -o a.hfa; hfa extract a.hfa -C out"));
            sandbox.assert_same_tree("t", "out/t");
        }
    }
    // A file is read where it is, and only a pipe needs room for a copy.
    sandbox.ok("TMPDIR=gone hfa import z -f -o a.hfa");
    sandbox.run("cat z | TMPDIR=gone hfa import - -o b.hfa").exits(2).says("gone: cannot keep");
}

#[test]
fn a_7z_is_imported() {
    need!("bsdtar");
    let sandbox = sandbox();
    // bsdtar composes the accents in the names of a 7z.
    sandbox.ok("rm t/*e\u{301} t/accent; touch -r t/tool t
                LC_ALL=C.UTF-8 bsdtar --format 7zip -cf z t
                cat z | hfa import - -o a.hfa; hfa extract a.hfa -C out");
    assert_eq!(sandbox.ok("hfa import z -o - | hfa list -"), sandbox.ok("hfa list a.hfa"));
    let describe = |folder| {
        sandbox.ok(&format!("cd {folder}; find . -printf '%p %M %T@ %l\\n' | sort; cat tool link"))
    };
    assert_eq!(describe("t"), describe("out/t"));
}

#[test]
fn the_zips_of_other_writers_are_imported() {
    need!("bsdtar", "python3");
    let sandbox = Sandbox::new();
    let link = "i = ZipInfo('l'); i.external_attr = 0o120777 << 16; z.writestr(i, 'a')";
    let renamed = "import zlib; i = ZipInfo('x'); name = 'é'.encode()
i.extra = b'up\\7\\0\\1' + zlib.crc32(b'x').to_bytes(4, 'little') + name; z.writestr(i, '')";
    for (lines, listing) in [
        ("", ""),
        ("z.writestr('名', 'x' * 999, ZIP_DEFLATED); z.writestr('b', 'y', ZIP_BZIP2)", "名 b"),
        (r"z.writestr('dos\\file', ''); z.writestr('/etc/motd', '')", "dos/file etc/motd"),
        ("z.writestr('./a', ''); z.writestr('__MACOSX/._a', '')", "a __MACOSX/._a"),
        (renamed, "é"),
        (&format!("{link}; z.comment = b'c' * 60000"), "l"),
    ] {
        write_zip(&sandbox, "z", lines);
        assert_eq!(sandbox.words("hfa import z -f -o a.hfa; hfa list a.hfa"), listing);
    }
    assert!(sandbox.ok("hfa list -l a.hfa").ends_with("l -> a\n"));

    write_zip(&sandbox, "z", "z.writestr('cafQ', ''); z.writestr('a/../../b', '')");
    sandbox.run(r"sed 's/cafQ/caf\x82/g' z | hfa import - -f -o a.hfa").exits(3).says("not safe");
    assert_eq!(sandbox.run("hfa list --null a.hfa").stdout, b"caf\x82\0");
    sandbox.run("hfa list z").exits(4).says("hfa import");
}

#[test]
fn a_cut_or_damaged_zip_or_7z_gives_no_archive() {
    need!("bsdtar");
    let sandbox = Sandbox::new();
    sandbox.ok("echo content > member; ln -s target link; bsdtar -a -cf inner.zip member");
    let refused = |bytes: &[u8], why: &str| {
        sandbox.write("bad", bytes);
        sandbox.run("hfa import bad -o a.hfa").exits(2).says("bad: ").says(why);
        assert!(!sandbox.has("a.hfa"));
    };
    let changed = |bytes: &[u8], text: &str, offset: usize| {
        let mut bytes = bytes.to_vec();
        let at = memchr::memmem::find(&bytes, text.as_bytes()).unwrap();
        bytes[at + offset] ^= 1;
        bytes
    };
    for format in ["7zip", "zip"] {
        let options = format!("--format {format} --options compression=store");
        sandbox.ok(&format!("bsdtar {options} -cf z member link inner.zip"));
        let whole = sandbox.read("z");
        for len in (6..whole.len()).rev().step_by(23) {
            refused(&whole[..len], "cut short");
        }
        refused(&changed(&whole, "content", 0), "CRC");
    }
    let zip = sandbox.read("z");
    refused(&changed(&zip, "member", 0), "'lember' is not in its directory");
    refused(&changed(&zip, "target", 0), "'link' has a target that fails its CRC");
    refused(&zip.repeat(2), "sound directory");
    // Only the member's own header says that it is encrypted.
    refused(&changed(&zip, "PK", 6), "bsdtar could not read the zip");
}

#[test]
fn an_encrypted_zip_is_refused_without_a_question() {
    need!("bsdtar");
    let sandbox = sandbox();
    for cipher in ["zipcrypt", "aes256"] {
        sandbox.ok(&format!(
            "bsdtar -a --options encryption={cipher} --passphrase x -cf z.zip t/tool"
        ));
        sandbox.run("hfa import z.zip -o a.hfa").exits(2).says("z.zip: the zip is encrypted");
    }
}

#[test]
fn an_exported_zip_holds_the_tree_and_ends_with_its_end_record() {
    need!("bsdtar", "python3");
    let sandbox = sandbox();
    sandbox.write("t/large", noise(1, 100_000));
    sandbox.ok("truncate -s 1M t/large; touch -r t/tool t t/large; hfa pack t
                hfa export t.hfa -o t.ZIP; hfa import t.ZIP -o - | hfa extract - -C out");
    sandbox.ok("diff -r --no-dereference t out/t; hfa diff t.hfa -C out");
    let names = sandbox.words("find t -type d -printf '%p/\\n' -o -print | sort");
    assert_eq!(names_in(&sandbox, "t.ZIP"), names);
    assert!(sandbox.read("t.ZIP").last_chunk::<22>().unwrap().starts_with(b"PK\x05\x06"));
}

#[test]
fn what_a_zip_cannot_hold_is_stored_as_content_or_named() {
    need!("bsdtar", "python3");
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; echo one > t/a; ln t/a t/b; ln t/a t/c; hfa pack t
                hfa export t.hfa -o links.zip; hfa export t.hfa t/b t/c -o two.zip");
    assert_eq!(sandbox.words("bsdtar -xOf links.zip; bsdtar -xOf two.zip"), "one one one one one");
    sandbox.run("cat t.hfa | hfa export - -o pipe.zip").exits(3).says("t/b: a hard link");

    sandbox.ok(r"mkfifo t/fifo; touch t/$'\xff'; touch -d 1960-01-01 t/old");
    set_xattr(&sandbox.path("t/old"), "user.colour", b"red");
    sandbox
        .run("hfa pack t /dev/null -f -o t.hfa; hfa export t.hfa -o t.zip")
        .exits(3)
        .says("t/fifo: left out")
        .says("dev/null: left out")
        .says("not UTF-8")
        .says("t/old: stored without its extended attributes")
        .says("t/old: stored with another time");
    assert_eq!(names_in(&sandbox, "t.zip"), "t/ t/a t/b t/c t/old");
}

#[test]
fn a_bsdtar_that_is_missing_or_complains_is_named() {
    need!("bsdtar");
    let sandbox = Sandbox::with_archive();
    sandbox.ok("hfa export t.hfa -o t.zip; mkdir bin");
    for command in ["import t.zip -o new", "export t.hfa -o new.zip"] {
        let line = format!("hfa=$(type -p hfa); PATH=bin $hfa {command}");
        sandbox.run(&line).exits(2).says("install the package libarchive-tools");
    }
    sandbox.write("bin/bsdtar", "#!/bin/sh\ncat > /dev/null; cat t.zip; echo left one out >&2");
    let export = "chmod +x bin/bsdtar; PATH=bin:$PATH hfa export t.hfa -o new.zip";
    sandbox.run(export).exits(2).says("left one out");
    assert!(!sandbox.has("new") && !sandbox.has("new.zip"));
}

#[test]
fn a_tar_under_the_name_of_a_7z_is_warned_of() {
    Sandbox::with_archive().run("hfa export t.hfa -o t.7z").exits(0).says("will be a tar");
}

#[test]
fn a_backslash_is_a_slash_only_in_a_zip_that_is_not_from_unix() {
    need!("bsdtar", "python3");
    let sandbox = Sandbox::new();
    for (system, names) in [(3, r"d/x d\\x"), (0, "d/y")] {
        let members = if system == 3 { r"'d/x', 'd\\x'" } else { r"'d\\y'," };
        let add = format!(
            "i = ZipInfo(name); i.create_system = {system}; i.external_attr = 0o100644 << 16; \
             z.writestr(i, name)"
        );
        write_zip(&sandbox, "z.zip", &format!("for name in {members}: {add}"));
        assert_eq!(sandbox.words("hfa import z.zip -fo z.hfa; hfa list z.hfa"), names);
    }
    let folder = "i = ZipInfo('e'); i.external_attr = 0o40755 << 16; z.writestr(i, 'content')";
    write_zip(&sandbox, "z.zip", folder);
    sandbox.run("hfa import z.zip -fo z.hfa").exits(2).says("is a folder, and has content");
}
