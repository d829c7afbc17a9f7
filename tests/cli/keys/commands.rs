//! Each command, with the right key, a wrong one and none.

use std::os::unix::fs::MetadataExt;

use super::encrypted;
use crate::support::{Sandbox, objects};

#[test]
fn keygen_keeps_its_key_private_and_never_replaces_one() {
    let sandbox = Sandbox::new();
    let recipient = sandbox.ok("umask 0; hfa keygen -o key");
    assert!(recipient.starts_with("age1pq1") && recipient.lines().count() == 1);
    assert_eq!(sandbox.stat("key").mode() & 0o777, 0o600);
    let key = String::from_utf8(sandbox.read("key")).unwrap();
    assert!(key.contains(&recipient) && key.contains("\nAGE-SECRET-KEY-PQ-1"));
    sandbox.run("hfa keygen -o key").exits(2).says("key: already exists").prints("");
    sandbox.run("hfa keygen -o -").exits(2).prints("");
    assert_eq!(sandbox.read("key"), key.as_bytes());
}

#[test]
fn every_command_reads_with_the_key_from_a_file_and_a_pipe() {
    let sandbox = encrypted();
    for (start, folder) in [("hfa COMMAND t.hfa", "a"), ("cat t.hfa | hfa COMMAND -", "b")] {
        let run = |command, rest: &str| {
            sandbox.ok(&format!("{} -i key {rest}", start.replace("COMMAND", command)))
        };
        run("extract", &format!("-C {folder}"));
        sandbox.assert_same_tree("t", &format!("{folder}/t"));
        assert_eq!(run("list", "").lines().count(), 5);
        assert_eq!(run("cat", "t/notes"), "a private note\n");
        assert_eq!(run("diff", ""), "");
        assert_eq!(objects(&run("verify", "--json"))[0]["decoded"], true);
        assert_eq!(objects(&run("info", "--json"))[0]["entries"], 5);
        assert!(run("info", "t/notes").contains("15 bytes"));
        run("export", "-o - | hfa import - -o - -r \"$(cat other.pub)\" > again.hfa");
        assert_eq!(sandbox.ok("HFA_IDENTITY=other hfa cat again.hfa t/notes"), "a private note\n");
    }
}

#[test]
fn a_missing_or_wrong_key_is_said_to_be_that_and_nothing_is_made() {
    let sandbox = encrypted();
    for command in ["list", "extract -C out", "export -o out", "diff", "cat", "info"] {
        for (key, why) in [("", "no key was given"), ("-i other", "the key is wrong")] {
            let run = sandbox.run(&format!("hfa {command} t.hfa t/notes {key}"));
            assert!(!run.exits(2).says(why).prints("").stderr.contains("damage"));
        }
    }
    sandbox.run("hfa verify t.hfa -i other").exits(2).says("the key is wrong");
    sandbox.run("cat t.hfa | hfa list - -i other").exits(2).says("the key is wrong");
    sandbox.run("hfa list t.hfa -i key.pub").exits(2).says("key.pub: this is a public key");
    sandbox.run("hfa list t.hfa -i nowhere").exits(2).says("nowhere: cannot read");
    sandbox.ok(
        "test ! -e out; hfa list t.hfa -i other -i key; HFA_IDENTITY=other hfa list t.hfa -i key",
    );
}

#[test]
fn verify_info_and_repair_need_no_key() {
    let sandbox = encrypted();
    for script in ["hfa verify --json t.hfa", "cat t.hfa | hfa verify --json -"] {
        let run = sandbox.run(script).exits(0).says("could not be decoded");
        let summary = objects(&run.text()).pop().unwrap();
        assert!(summary["ok"] == true && summary["decoded"] == false, "{summary}");
    }
    let [locked, piped, open] =
        ["hfa info t.hfa", "cat t.hfa | hfa info -", "hfa info t.hfa -i key"]
            .map(|line| objects(&sandbox.ok(&format!("{line} --json"))).remove(0));
    assert_eq!(locked, piped);
    assert!(locked["encrypted"] == true && locked["entries"].is_null() && locked["size"].is_null());
    assert!(locked["id"].is_string() && locked["id"] == open["id"], "{locked}\n{open}");
    assert_eq!(
        (&locked["bases"], &locked["archive_size"]),
        (&open["bases"], &open["archive_size"])
    );

    let mut damaged = sandbox.read("t.hfa");
    damaged[..5000].fill(0);
    sandbox.write("damaged.hfa", &damaged);
    sandbox.run("hfa verify damaged.hfa").exits(4).says("is repairable");
    sandbox.run("hfa repair damaged.hfa -o mended.hfa; cmp mended.hfa t.hfa").exits(0);
    damaged[..200_000].fill(0);
    sandbox.write("damaged.hfa", &damaged);
    sandbox.run("hfa repair damaged.hfa -o lost.hfa").exits(2).says("takes its key");
    sandbox.ok("test ! -e lost.hfa");
}

#[test]
fn an_archive_in_the_clear_does_not_pass_for_an_encrypted_one() {
    let sandbox = encrypted();
    sandbox
        .ok("hfa pack t -o clear.hfa; echo words > words; HFA_IDENTITY=key hfa verify clear.hfa");
    sandbox.run("hfa verify clear.hfa -i key").exits(0).says("is not encrypted");
    let refused = sandbox.run("hfa cat clear.hfa t/notes --passphrase-file words");
    refused.exits(4).says("is not encrypted").prints("");
    let refused = sandbox.run("HFA_IDENTITY=key hfa cat t.hfa t/notes --passphrase-file words");
    refused.exits(2).says("not with a passphrase").prints("");
}

#[test]
fn keys_that_cannot_work_are_refused_before_anything_is_written() {
    let sandbox = encrypted();
    sandbox.ok("echo words > words; echo '# nobody' > nobody; : > empty");
    for (flags, why) in [
        ("-R nobody", "nobody: holds no key"),
        ("-r ''", "holds no key"),
        ("-r key.pub", "-R takes a file"),
        ("-R key", "this is a secret key"),
        ("-r $(head -c 100 key.pub)", "mistyped or cut short"),
        ("-R key.pub --passphrase-file words", "cannot be combined"),
        ("-R key.pub --passphrase", "cannot be used with"),
        ("--passphrase", "needs a terminal"),
        ("--passphrase-file empty", "the passphrase is empty"),
        ("--sign key", "an age key cannot sign"),
        ("-i key", "-i decrypts"),
    ] {
        sandbox.run(&format!("hfa pack t -o new.hfa {flags}")).exits(2).says(why);
        sandbox.ok("test ! -e new.hfa");
    }
}
