//! Each secret serves its own purpose, and is shown nowhere.

use super::encrypted;
use crate::support::Sandbox;
use crate::support::tools::need;

#[test]
fn of_several_passphrases_each_is_tried_and_the_last_encrypts() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("echo first > old; echo second > new; hfa pack t -f --passphrase-file old
                hfa repack t.hfa -o copy.hfa --passphrase-file old --passphrase-file new
                hfa verify copy.hfa --passphrase-file new
                hfa verify t.hfa copy.hfa --passphrase-file old --passphrase-file new");
}

#[test]
fn the_passphrase_of_a_key_never_encrypts_an_archive() {
    need!("ssh-keygen");
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ssh-keygen -q -N 0000 -a 1 -t ed25519 -f id; echo 0000 > pin; echo long > words
                hfa pack t -o old.hfa -R id.pub --manifest state");
    for line in [
        "repack old.hfa -i id",
        "repack t.hfa -i id",
        "pack t --base old.hfa -i id",
        "pack t --base state -i id",
        "pack t --sign id",
    ] {
        let run = sandbox.run(&format!("hfa {line} -o new.hfa --passphrase-file pin"));
        run.exits(2).says("pin: is the passphrase of a key");
        assert!(!sandbox.has("new.hfa"));
    }
    let both = "--passphrase-file words --passphrase-file pin";
    let run = sandbox.run(&format!("hfa repack old.hfa -o new.hfa -i id {both} --sign id"));
    run.exits(0).says("is not proved by this key");
    sandbox.ok("hfa verify new.hfa --passphrase-file words --signer id.pub");
}

#[test]
fn no_message_repeats_a_secret_key() {
    need!("ssh-keygen");
    let sandbox = encrypted();
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id");
    for (file, part) in [("key", "tail -c 30 key"), ("id", "sed -n 4p id")] {
        let part = sandbox.ok(part);
        for line in [
            "HFA_IDENTITY=$secret hfa list t.hfa",
            "HFA_IDENTITY=$(base64 -w 0 FILE) hfa list t.hfa",
            "hfa list t.hfa -i \"$secret\"",
            "hfa list t.hfa --json \"$secret\"",
            "hfa pack t -o new.hfa --sign \"$secret\"",
            "hfa xf t.hfa \"$secret\"",
            "hfa pack -o new.hfa -T FILE",
            "hfa pack t -o new.hfa --exclude-from FILE",
        ] {
            let run = sandbox.run(&format!("secret=$(cat FILE); {line}").replace("FILE", file));
            let run = run.exits(2).says("secret key");
            assert!(!(run.text() + &run.stderr).contains(part.trim()), "{line}");
        }
    }
}

#[test]
fn standard_input_gives_a_secret_or_data_but_not_both() {
    let sandbox = Sandbox::new();
    sandbox.write("both", "words\nthe dump\n");
    for flag in ["--passphrase-file /dev/stdin", "--passphrase-file /dev/fd/0", "--sign /dev/stdin"]
    {
        let pack = format!("hfa pack - -o a.hfa {flag}");
        for line in [format!("cat both | {pack}"), format!("{pack} < both")] {
            sandbox.run(&line).exits(2).says("can be read only once");
        }
    }
    for dump in ["/dev/stdin", "/dev/fd/0", "both --as dump /dev/stdin", "-C /dev stdin"] {
        for command in ["pack", "backup --state state"] {
            let pack = format!("hfa {command} {dump} -o a.hfa --passphrase-file -");
            for line in [format!("cat both | {pack}"), format!("{pack} < both")] {
                sandbox.run(&line).exits(2).says("can be read only once");
            }
        }
    }
    assert!(!sandbox.has("a.hfa"));
}

#[test]
fn a_hardware_recipient_that_old_plugins_cannot_serve_is_warned_of() {
    let recipient = "age1tag1qt8lw0ual6avlwmwatk888yqnmdamm7xfd0wak53ut6elz5c4swx2yqdj4e";
    let run = Sandbox::with_archive().run(&format!("hfa pack t -f -r {recipient}"));
    run.exits(0).says("p256tagv2");
}

#[test]
fn signing_without_the_agent_never_leaves_a_question_to_ssh_keygen() {
    need!("ssh-keygen");
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ssh-keygen -q -N 0000 -a 1 -t ed25519 -f id; echo 0000 > pin");
    sandbox.write(
        "bin/ssh-keygen",
        "#!/bin/sh\necho $SSH_ASKPASS_REQUIRE $SSH_ASKPASS > asks; exit 1",
    );
    let run = sandbox.run("chmod +x bin/*; PATH=$PWD/bin:$PATH hfa pack t -f --sign id.pub");
    run.exits(2).says("none was given; no agent signs for it");
    assert_eq!(sandbox.read("asks"), b"force false\n");
    sandbox.ok("hfa pack t -f --sign id.pub -R id.pub --passphrase-file pin");
}

#[test]
fn a_key_that_has_lost_its_start_is_not_shown_as_a_files_name() {
    let key = crate::support::project_path("fixtures/v2/keys/ed25519");
    let sandbox = Sandbox::with_archive();
    let run = sandbox.run(&format!("HFA_IDENTITY=$(tail -n +3 {}) hfa list t.hfa", key.display()));
    let (text, run) = (std::fs::read_to_string(key).unwrap(), run.says("holds a secret key"));
    assert!(!text.lines().any(|line| run.stderr.contains(line)));
}
