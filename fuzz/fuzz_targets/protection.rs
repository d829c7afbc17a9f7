//! Key records, end records, hash lists and signatures.
//!
//! The input is a list of edits to an archive that is encrypted and signed, since no fuzzer would
//! get past a signature by itself. The keys must then deliver the true content or none.
#![no_main]

use std::sync::LazyLock;

use hfa::{Entry, Identity, Keys, Recipients, Selection, SigningKey, WriteOptions, Writer};
use hfa_fuzz::{contents, file, mend, pipe};

const CONTENT: &[u8] = b"tick tock tick tock";

/// The archive, and keys to read it with: none, the identity, the signer, and both.
static SAMPLE: LazyLock<(Vec<u8>, [Keys; 4])> = LazyLock::new(|| {
    let key = ssh_key::PrivateKey::from(ssh_key::private::Ed25519Keypair::from_seed(&[1; 32]));
    let (identity, key_file) =
        (Identity::generate().unwrap(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&key_file, key.to_openssh(Default::default()).unwrap()).unwrap();
    let options = WriteOptions::new()
        .encrypt(Recipients::new().keys(identity.recipient()).unwrap())
        .sign(SigningKey::open(&key_file, &()).unwrap());
    let mut writer = Writer::new(Vec::new(), &options).unwrap();
    writer.add_file(Entry::file("a"), CONTENT).unwrap();

    let decrypting = Keys::new().identities("key", identity.secret()).unwrap();
    let trusting = |keys: Keys| keys.signers(&key.public_key().to_openssh().unwrap()).unwrap();
    let keys = [Keys::new(), decrypting.clone(), trusting(Keys::new()), trusting(decrypting)];
    (writer.finish().unwrap(), keys)
});

/// Each edit is a place of two bytes, a count of bytes to drop, and a count of bytes to put there.
fn edit(mut archive: Vec<u8>, mut edits: &[u8]) -> Vec<u8> {
    while let Some((&[low, high, dropped, added], rest)) = edits.split_first_chunk() {
        let at = usize::from(u16::from_le_bytes([low, high])) % (archive.len() + 1);
        let (new, rest) = rest.split_at(rest.len().min(added.into()));
        archive.splice(at..archive.len().min(at + usize::from(dropped)), new.iter().copied());
        edits = rest;
    }
    archive
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, edits)) = input.split_first() else { return };
    let (sound, keys) = (&SAMPLE.0, SAMPLE.1[usize::from(choice & 3)].clone());
    let open = if choice & 4 == 0 { file } else { pipe };
    let Ok(mut archive) = open(&mend(&edit(sound.clone(), edits))).and_then(|it| it.keys(keys))
    else {
        return;
    };
    match choice >> 3 & 3 {
        0 => drop(archive.verify(&mut ())),
        1 => drop(archive.info(&mut ())),
        _ if archive.is_encrypted() => {
            for (path, content) in contents(Ok(archive), &Selection::new()) {
                assert!(path == b"a" && content.is_none_or(|content| content == CONTENT));
            }
        }
        _ => {}
    }
});
