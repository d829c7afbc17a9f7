//! The archives of `fixtures/forged`, whose CRCs all hold. Only a key or a signer reveals them.
//!
//! Each is a frozen archive with one change. `HFA_WRITE_FIXTURES=1` writes them anew.

use std::{env, fs};

use ring::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};

use super::{Stored, join, split};
use crate::format::reader::record::{CATALOG, END, KEY, OMISSIONS, PARITY, SEGMENT, SUMMARY};
use crate::format::reader::signature::{HASH_LIST, SIGNATURE};
use crate::format::reader::{self, encryption};
use crate::support::{SOURCES, Sandbox, project_path};

/// A name, the frozen archive that it is made from, and the change.
type Case = (&'static str, &'static str, fn(&mut Vec<Stored>));

const CASES: [Case; 12] = [
    ("key-catalog-changed", "x25519", |records| flip(records, CATALOG, 40)),
    ("key-segment-changed", "x25519", |records| flip(records, SEGMENT, 500)),
    ("key-summary-changed", "x25519", |records| flip(records, SUMMARY, 5)),
    ("key-end-record-changed", "x25519", |records| flip(records, END, 20)),
    ("key-commitment-changed", "x25519", |records| flip(records, KEY, 50)),
    ("key-chunks-swapped", "sealed-1", |records| {
        remove(records, &[HASH_LIST, SIGNATURE, PARITY]);
        find(records, SEGMENT).payload.rotate_left(16_400);
    }),
    ("key-end-record-lacks-a-base", "sealed-2", hide_bases),
    ("signer-omissions-changed", "signed", |records| flip(records, OMISSIONS, 1)),
    ("signer-summary-changed", "signed", |records| flip(records, SUMMARY, 25)),
    ("signer-hash-list-changed", "signed", |records| flip(records, HASH_LIST, 40)),
    ("signer-signature-changed", "signed", |records| flip(records, SIGNATURE, 20)),
    ("signer-signature-removed", "signed", |records| remove(records, &[HASH_LIST, SIGNATURE])),
];

fn frozen(name: &str) -> Vec<u8> {
    fs::read(project_path(&format!("fixtures/v2/{name}"))).expect(name)
}

fn identity() -> age::x25519::Identity {
    String::from_utf8(frozen("keys/x25519")).unwrap().lines().last().unwrap().parse().unwrap()
}

fn find(records: &mut [Stored], kind: u8) -> &mut Stored {
    records.iter_mut().find(|record| record.kind == kind).unwrap()
}

/// Changes one bit in each record of this kind.
fn flip(records: &mut [Stored], kind: u8, at: usize) {
    for record in records.iter_mut().filter(|record| record.kind == kind) {
        record.payload[at] ^= 1;
    }
}

fn remove(records: &mut Vec<Stored>, kinds: &[u8]) {
    records.retain(|record| !kinds.contains(&record.kind));
}

/// Seals the end record anew without its one base, which a host without the key would then remove.
fn hide_bases(records: &mut Vec<Stored>) {
    let whole = reader::record::split(&join(records, false)).unwrap();
    let key = encryption::archive_key(&whole, &identity()).unwrap();
    remove(records, &[HASH_LIST, SIGNATURE]);
    let end = find(records, END);
    let (offset, (bases, sealed)) = (end.offset as usize, end.payload.split_at(1 + 16));
    let mut fields = key.open(END, offset, sealed, bases).unwrap();
    let sealer = UnboundKey::new(&aead::AES_256_GCM, &key.record_key(END, offset)).unwrap();
    let only_chunk = Nonce::assume_unique_for_key([0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]);
    LessSafeKey::new(sealer)
        .seal_in_place_append_tag(only_chunk, Aad::from([0]), &mut fields)
        .unwrap();
    end.payload = [&[0], &fields[..]].concat();
}

fn forge(&(_, original, change): &Case) -> Vec<u8> {
    let mut records = split(&frozen(&format!("{original}.hfa")));
    change(&mut records);
    join(&records, true)
}

#[test]
fn files_are_what_the_code_generates() {
    let folder = project_path("fixtures/forged");
    for case in &CASES {
        let path = folder.join(format!("{}.hfa", case.0));
        if env::var_os("HFA_WRITE_FIXTURES").is_some() {
            fs::create_dir_all(&folder).unwrap();
            fs::write(&path, forge(case)).unwrap();
        }
        assert!(fs::read(&path).is_ok_and(|file| file == forge(case)), "{} is stale", case.0);
    }
    assert_eq!(fs::read_dir(folder).unwrap().count(), CASES.len());
}

#[test]
fn each_passes_until_the_key_or_the_signer_is_given() {
    let sandbox = Sandbox::new();
    std::os::unix::fs::symlink(project_path("fixtures/v2"), sandbox.path("v2")).unwrap();
    for case in &CASES {
        println!("{}", case.0);
        let flag = if case.0.starts_with("key-") {
            "-i v2/keys/x25519"
        } else {
            "--signer v2/keys/rsa.pub"
        };
        for source in SOURCES {
            sandbox.on(source, &forge(case), "verify --bases v2").exits(0);
            sandbox.on(source, &forge(case), &format!("verify --bases v2 {flag}")).exits(4);
        }
    }
    let hidden = forge(CASES.iter().find(|case| case.0.ends_with("lacks-a-base")).unwrap());
    assert!(encryption::open(&hidden, &identity()).unwrap().bases.is_empty());
    sandbox.on(SOURCES[0], &hidden, "verify --bases v2 -i v2/keys/x25519").says("other bases");
}
