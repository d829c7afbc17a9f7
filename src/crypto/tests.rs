#![allow(deprecated, reason = "X25519 keys are quick, and people have them")]

use std::io::Read;

use super::sealing::RecordKey;
use super::*;
use crate::format::key::{Cipher, KeyRecord};
use crate::format::record::Kind;

const SIGNER: &str =
    "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAOhB7/zzhC+HXDdGOdLwJln5NYwm6UNXx3chmQSVTG4";

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn seal(key: RecordKey, payload: &[u8], associated: &[u8]) -> Vec<u8> {
    let mut stored = vec![0; sealed_len(payload.len())];
    key.seal(payload, associated, &mut stored);
    stored
}

#[test]
fn both_ciphers_give_the_vectors_of_the_specification() {
    let specification = include_str!("../../SPEC.md");
    let secret = WrappedSecret::from_parts(std::array::from_fn(|it| it as u8).into(), Vec::new());
    assert!(specification.contains(&format!("The id is `{}`", hex(&secret.id()))));
    let header = Vec::from_iter([2, 0, 2, 3, 0, 0, 0, 2].into_iter().chain(0xa0..=0xaf));
    for cipher in [Cipher::Aes256Gcm, Cipher::ChaCha20Poly1305] {
        let record = secret.key_record_for(cipher, &header);
        let key = secret.archive_key(&record).unwrap();
        let last_tag = |len| {
            let stored = seal(key.record_key(Kind::SEGMENT, 2000), &vec![0; len], &[]);
            stored[stored.len() - 16..].to_vec()
        };
        for value in [
            record.commitment.to_vec(),
            key.key.to_vec(),
            seal(key.record_key(Kind::CATALOG, 1000), b"tick tock", &[]),
            seal(key.record_key(Kind::CATALOG, 1000), b"", &[]),
            last_tag(16_384),
            last_tag(16_385),
            seal(key.record_key(Kind::END, 3000), b"tick tock", &[0]),
        ] {
            let cells = format!("| {} | `{}` |", cipher as u8, hex(&value));
            assert!(specification.contains(&cells), "{cells}");
        }
    }
}

#[test]
fn a_changed_chunk_costs_itself_alone() {
    let (key, mut rng) = (ArchiveKey::ephemeral().unwrap(), fastrand::Rng::with_seed(1));
    let key = || key.record_key(Kind::SEGMENT, 0);
    for len in [1, 16_383, 16_384, 16_385, 32_768, 50_000] {
        let mut payload = Vec::from_iter((0..len).map(|_| rng.u8(..)));
        let mut stored = seal(key(), &payload, &[]);
        assert_eq!(opened_len(stored.len()), Some(len));
        let at = rng.usize(..stored.len());
        stored[at] ^= 1;
        let lost = at / 16_400 * 16_384..len.min((at / 16_400 + 1) * 16_384);
        assert_eq!(key().open(&mut stored, &[]), std::slice::from_ref(&lost));
        payload[lost].fill(0);
        assert_eq!(stored[..len], payload);
    }
    let whole = seal(key(), &[7; 40_000], &[]);
    assert_eq!(key().open(&mut whole[..32_800].to_vec(), &[]).len(), 1, "a cut at a chunk's end");
    let mut swapped = [&whole[16_400..32_800], &whole[..16_400], &whole[32_800..]].concat();
    assert_eq!(key().open(&mut swapped, &[]).len(), 2);
    assert!([0, 15, 16_401, 16_416].iter().all(|&stored| opened_len(stored).is_none()));
}

#[test]
fn a_temporary_file_gives_back_what_it_never_shows() {
    let (mut file, text) = (tempfile::NamedTempFile::new().unwrap(), b"secret ".repeat(100_000));
    let mut sealed = SealedFile::new(file.reopen().unwrap()).unwrap();
    [&text[..10], &[], &text[10..]].iter().for_each(|part| sealed.append(part).unwrap());
    let (mut back, mut stored) = (Vec::new(), Vec::new());
    sealed.reader().read_to_end(&mut back).unwrap();
    file.read_to_end(&mut stored).unwrap();
    assert!(back == text && stored.len() > text.len());
    assert_eq!(memchr::memmem::find(&stored, b"secret"), None);
}

#[test]
fn a_signers_line_is_obeyed() {
    for (options, is_trusted) in [
        ("", true),
        ("me@example.org,*@example.net", true),
        (r#"command="echo \"a b\" ssh-rsa x",no-pty"#, true),
        (r#"me namespaces="git,hfa""#, true),
        (r#"me namespaces="h*",valid-after="20010203",valid-before="299901010000Z""#, true),
        (r#"me namespaces="git""#, false),
        (r#"me NAMESPACES="*,!hfa""#, false),
        (r#"me valid-before="99991231""#, true),
        (r#"me valid-before="20010203""#, false),
        (r#"me valid-after="29990101Z""#, false),
        (r#"me valid-before="soon""#, false),
        (r#"expiry-time="20010203040506""#, false),
        ("me cert-authority", false),
        (&format!("{SIGNER}\n@revoked host"), false),
    ] {
        let keys =
            Keys::new().signers(&format!("\u{feff}# ours\r\n\r\n{options} {SIGNER} a b\r\n"));
        assert_eq!(keys.is_ok(), is_trusted, "{options}: {keys:?}");
    }
}

#[test]
fn a_secret_in_the_wrong_place_is_not_repeated() {
    let identity = Identity::generate().unwrap();
    let text = format!("# comment\n{}\n", identity.secret());
    for error in [Recipients::new().keys(&text).err(), Keys::new().signers(&text).err()] {
        let message = error.unwrap().to_string();
        assert!(message.starts_with("line 2: this is a secret key"), "{message}");
        assert!(!message.contains("AGE-SECRET"));
    }
    let keys = Keys::new().identities("key", text).unwrap().passphrase("AGE-SECRET");
    assert!(!format!("{identity:?} {keys:?}").contains("AGE-SECRET"));
}

#[test]
fn mutated_key_files_and_wrapped_secrets_never_panic_or_pass_for_others() {
    let identity = age::x25519::Identity::generate();
    let line = age::secrecy::ExposeSecret::expose_secret(&identity.to_string()).to_owned();
    let recipient = identity.to_public().to_string();
    let secret = WrappedSecret::generate(&Recipients::new().keys(&recipient).unwrap()).unwrap();
    let (keys, record) = (Keys::new().identities("key", &line).unwrap(), secret.key_record(b"h"));
    let signer = format!(r#"me namespaces="hfa",valid-after="20010203Z" {SIGNER}"#);
    let mut rng = fastrand::Rng::with_seed(2);
    let mut mutate = |bytes: &[u8]| {
        let (mut bytes, at) = (bytes.to_vec(), rng.usize(..bytes.len()));
        let new = Vec::from_iter((0..rng.usize(..3)).map(|_| rng.u8(..0x80)));
        bytes.splice(at..bytes.len().min(at + rng.usize(..3)), new);
        bytes
    };
    for _ in 0..500 {
        for text in [&line, &recipient, &signer] {
            let text = String::from_utf8(mutate(text.as_bytes())).unwrap();
            let _must_only_return = (
                Recipients::new().keys(&text),
                Keys::new().signers(&text),
                keys.clone().identities("", &text),
            );
        }
        let Ok(mutant) = KeyRecord::decode(&mutate(&record.encode())) else { continue };
        let opened = keys.unwrap(&mutant.wrapped).and_then(|it| it.unwrap().archive_key(&mutant));
        assert_eq!(opened.is_ok(), mutant == record);
    }
}

#[test]
fn keys_cost_the_options_none_of_their_traits() {
    fn has_them<T: Send + Sync + std::panic::UnwindSafe + std::panic::RefUnwindSafe>(_: &T) {}
    let options = crate::WriteOptions::new().encrypt(Recipients::new());
    has_them(&options);
    assert!(crate::Writer::new(Vec::new(), &options).is_err(), "there is nobody to encrypt to");
}
