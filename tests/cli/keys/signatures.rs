//! `--sign` and `--signer`.

use super::chains::forge;
use super::encrypted;
use crate::support::tools::need;
use crate::support::{Sandbox, objects};

/// Saves the two fields of an archive's signature record as `statement` and `statement.sig`.
fn save_signature(sandbox: &Sandbox, archive: &str) {
    let bytes = sandbox.read(archive);
    let find = |text: &[u8]| memchr::memmem::find(&bytes, text).unwrap();
    let (label, armor) = (find(b"hfa signature 1\n"), find(b"-----BEGIN SSH SIGNATURE"));
    sandbox.write("statement", &bytes[label..armor]);
    sandbox.write("statement.sig", &bytes[armor..bytes.len() - 53]);
}

#[test]
fn each_type_of_key_signs_and_ssh_keygen_agrees() {
    need!("ssh-keygen");
    let sandbox = Sandbox::with_archive();
    for kind in ["ed25519", "ecdsa", "rsa -b 2048"] {
        sandbox.ok(&format!("rm -f id id.pub; ssh-keygen -q -N '' -t {kind} -f id"));
        sandbox.ok("hfa pack t -f --sign id --verify; echo \"me $(cat id.pub)\" > allowed
                    hfa verify t.hfa --signer id.pub; cat t.hfa | hfa verify - --signer allowed");
        save_signature(&sandbox, "t.hfa");
        sandbox.ok("ssh-keygen -Y verify -f allowed -I me -n hfa -s statement.sig < statement");
        let info = objects(&sandbox.ok("hfa info --json t.hfa")).remove(0);
        assert!(info["version"] == 1 && info["signature_checked"] == false, "{info}");
        assert!(sandbox.ok("ssh-keygen -l -f id.pub").contains(info["signer"].as_str().unwrap()));
    }
    sandbox.ok("ssh-keygen -q -N '' -t rsa -b 1024 -f weak");
    sandbox.run("hfa pack t -f --sign weak").exits(2).says("under 2,048 bits");
    sandbox.run("hfa verify t.hfa --signer weak.pub").exits(2).says("under 2,048 bits");
}

#[test]
fn the_agent_signs_for_a_public_key() {
    need!("ssh-keygen", "ssh-agent", "ssh-add");
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id; mv id away");
    sandbox.run("hfa pack t -f --sign id.pub").exits(2).says("id.pub: cannot sign");
    sandbox
        .ok("ssh-agent -a \"$PWD/socket\" sh -c 'ssh-add -q away && hfa pack t -f --sign id.pub'
                hfa verify t.hfa --signer id.pub");
}

#[test]
fn nothing_unproved_is_written_or_printed() {
    need!("ssh-keygen");
    let sandbox = encrypted();
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id; ssh-keygen -q -N '' -t ed25519 -f stranger
                hfa pack t -o unsigned.hfa; hfa pack t -o stranger.hfa --sign stranger
                hfa pack t -o signed.hfa --sign id; head -c -200 signed.hfa > cut.hfa");
    for archive in ["unsigned.hfa", "stranger.hfa", "cut.hfa"] {
        for command in ["list", "extract -C out", "export -o out", "diff", "cat", "info"] {
            let line = format!("hfa {command} --signer id.pub");
            sandbox.run(&format!("{line} {archive} t/notes")).exits(4).prints("");
            sandbox.run(&format!("cat {archive} | {line} - t/notes")).exits(4).prints("");
        }
        sandbox.run(&format!("hfa repair {archive} -o out --signer id.pub")).exits(4);
    }
    sandbox.ok("test ! -e out; cat stranger.pub id.pub > both; hfa verify s*.hfa --signer both");
}

#[test]
fn a_signature_is_checked_without_the_key_that_decrypts() {
    need!("ssh-keygen");
    let sandbox = encrypted();
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id; hfa pack t -f -R key.pub --sign id");
    let summary = objects(&sandbox.ok("hfa verify -q --json t.hfa --signer id.pub")).remove(0);
    assert!(summary["ok"] == true && summary["decoded"] == false && summary["signer"].is_string());
    sandbox.ok("cat t.hfa | hfa extract - -C out -i key --signer id.pub");
    sandbox.assert_same_tree("t", "out/t");

    sandbox.ok("cp t.hfa forged.hfa");
    forge(&sandbox, "forged.hfa", 100_000);
    sandbox.ok("hfa verify -q forged.hfa");
    sandbox.run("hfa verify forged.hfa --signer id.pub").exits(4).says("not proved");
    sandbox.run("hfa verify forged.hfa -i key").exits(4).says("changed after it was encrypted");
}

#[test]
fn allowed_signers_trusts_whom_openssh_does() {
    need!("ssh-keygen");
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id; hfa pack t -f --sign id");
    save_signature(&sandbox, "t.hfa");
    let key = sandbox.ok("cat id.pub");
    for (start, is_trusted) in [
        ("me", true),
        ("\"me,the admin\" NAMESPACES=\"git,h?a\"", true),
        ("me valid-after=\"20010203UTC\"", true),
        ("somebody ssh-ed25519 cut\nme", true),
        ("me valid_before=\"20010203\"", false),
        ("me valid-before=29990101", false),
        ("me expiry-time=\"29990101\"", false),
        ("me no-such-flag", false),
        ("me namespaces=\"hfa\",", false),
        ("me namespaces=\"hfa\",namespaces=\"hfa\"", false),
        ("me namespaces=\"hfa\" valid-before=\"29990101\"", false),
        ("me namespaces=\"[h]fa,{hfa}\"", false),
        ("me, you", false),
        ("!me", false),
    ] {
        sandbox.write("allowed", format!("{start} {key}"));
        for line in [
            "ssh-keygen -Y verify -f allowed -I me -n hfa -s statement.sig < statement",
            "hfa verify t.hfa --signer allowed",
        ] {
            assert_eq!(sandbox.run(line).code == Some(0), is_trusted, "{start}: {line}");
        }
    }
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f other; echo \"@revoked * $(cat id.pub)\" > gone
                cat other.pub >> gone; (cat other.pub; echo \"me typo $(cat id.pub)\") > allowed");
    sandbox.run("hfa verify t.hfa --signer allowed").exits(4).says("line 2: an option is none of");
    sandbox.run("hfa verify t.hfa --signer id.pub --signer gone").exits(4).says("revoked");
}
