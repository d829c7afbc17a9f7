//! Recipients and identities of each kind, and what other programs make of the key record.

use super::encrypted;
use crate::support::Sandbox;
use crate::support::tools::need;

/// Saves the age file of an archive's first key record as `wrapped`.
fn save_wrapped_secret(sandbox: &Sandbox, archive: &str) {
    let bytes = sandbox.read(archive);
    let length = u32::from_le_bytes(bytes[49 + 13..][..4].try_into().unwrap());
    sandbox.write("wrapped", &bytes[49 + 25..][74..length as usize]);
}

#[test]
fn age_and_ssh_keys_mix_and_age_opens_the_key_record() {
    need!("age", "age-keygen", "ssh-keygen");
    let sandbox = encrypted();
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f ed");
    sandbox.ok("ssh-keygen -q -N '' -t rsa -b 2048 -f rsa; ssh-keygen -q -N '' -t ecdsa -f ec");
    sandbox.write("x25519", x25519_identity());
    sandbox
        .ok("(echo '# the team'; cat ed.pub; echo; age-keygen -y x25519) | sed 's/$/\\r/' > team
                hfa pack t -o team.hfa -R team -r \"$(cat rsa.pub)\"");
    save_wrapped_secret(&sandbox, "team.hfa");
    for key in ["x25519", "ed", "rsa"] {
        assert_eq!(sandbox.ok(&format!("hfa cat team.hfa t/notes -i {key}")), "a private note\n");
        assert_eq!(sandbox.ok(&format!("age -d -i {key} wrapped | wc -c")), "32\n");
    }
    sandbox.run("hfa pack t -o x.hfa -R team -R key.pub").exits(2).says("cannot be combined");
    sandbox.run("hfa pack t -o x.hfa -R ec.pub").exits(2).says("only ssh-ed25519 and ssh-rsa");
}

/// Newer versions of `age-keygen` make post-quantum keys unless they are told otherwise.
#[allow(deprecated)]
fn x25519_identity() -> String {
    use age::secrecy::ExposeSecret;
    age::x25519::Identity::generate().to_string().expose_secret().to_owned()
}

#[test]
fn a_passphrase_comes_from_a_file_however_it_was_saved() {
    let sandbox = Sandbox::with_archive();
    sandbox.write("unix", "sésame, ouvre-toi \n");
    sandbox.write("windows", "\u{feff}sésame, ouvre-toi \r\n");
    sandbox.ok("hfa pack t -f --passphrase-file unix --verify");
    assert_eq!(sandbox.ok("hfa cat t.hfa t/a --passphrase-file - < windows"), "alpha\n");
    let wrong = sandbox.run("hfa list t.hfa --passphrase-file <(echo sésame)");
    wrong.exits(2).says("the passphrase is wrong");
    sandbox.run("hfa list t.hfa").exits(2).says("no passphrase was given");
    sandbox.run("hfa verify t.hfa").exits(0).says("could not be decoded");
}

#[test]
fn a_key_that_has_a_passphrase_is_unlocked_only_when_it_is_needed() {
    need!("ssh-keygen");
    let sandbox = encrypted();
    sandbox.ok("ssh-keygen -q -N 'open sesame' -a 1 -t ed25519 -f ed; echo open sesame > words
                hfa pack t -o ssh.hfa -R ed.pub --sign ed --passphrase-file words
                hfa verify ssh.hfa -i ed --passphrase-file words --signer ed.pub
                hfa verify t.hfa -i ed -i key");
    sandbox.run("hfa list ssh.hfa -i ed").exits(2).says("ed: this key has a passphrase");
    let wrong = sandbox.run("hfa list ssh.hfa -i ed --passphrase-file key.pub");
    wrong.exits(2).says("ed: the passphrase of this key is wrong");
    sandbox.run("hfa pack t -o x.hfa --sign ed").exits(2).says("ssh-add");

    let mut recipient = age::scrypt::Recipient::new("open sesame".into());
    recipient.set_work_factor(2);
    sandbox.write("key.age", age::encrypt_and_armor(&recipient, &sandbox.read("key")).unwrap());
    sandbox.ok("hfa verify t.hfa -i key.age --passphrase-file words");
    sandbox.run("hfa verify t.hfa -i key.age").exits(2).says("key.age: this key has a passphrase");
}

#[test]
fn a_plugin_wraps_and_unwraps() {
    let sandbox = Sandbox::with_archive();
    sandbox.write("bin/age-plugin-toy", include_str!("../../common/age-plugin-toy"));
    let identity = age::plugin::Identity::default_for_plugin("toy").unwrap();
    sandbox.write("identity", identity.to_string());
    let pack = "hfa pack t -f -r age1toy1sh4lrv";
    sandbox.run(pack).exits(2).says("age-plugin-toy");
    let script =
        format!("chmod +x bin/*; PATH=$PWD/bin:$PATH; {pack}; hfa cat t.hfa t/a -i identity");
    assert_eq!(sandbox.ok(&script), "alpha\n");
    sandbox.run("hfa list t.hfa -i identity").exits(2).says("age-plugin-toy");
}
