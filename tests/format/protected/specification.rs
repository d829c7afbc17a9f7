//! The second reader against the vectors of SPEC.md, and against what hfa writes.

use hfa::WriteOptions;

use super::*;
use crate::format::reader::encryption::{self, ArchiveKey};
use crate::format::reader::signature;

const SPECIFICATION: &str = include_str!("../../../SPEC.md");

/// The bytes in the row of the table of vectors that has this name and cipher.
fn vector(name: &str, cipher: u8) -> Vec<u8> {
    let row = SPECIFICATION.split_once(&format!("| {name} | {cipher} | `")).expect(name).1;
    let digits = row.split('`').next().unwrap().as_bytes().chunks(2);
    digits.map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap()).collect()
}

#[test]
fn the_second_reader_opens_the_vectors() {
    let header = Vec::from_iter([2, 0, 2, 3, 0, 0, 0, 2].into_iter().chain(0xa0..=0xaf));
    for cipher in [1, 2] {
        let key = ArchiveKey::derive(&Vec::from_iter(0..32), cipher, &header).unwrap();
        assert_eq!(vector("Commitment", cipher), key.commitment);
        assert_eq!(vector("Archive key", cipher), key.key);
        assert_eq!(vector("Record key, kind `02` at 1,000", cipher), key.record_key(2, 1000));
        let open = |name| key.open(2, 1000, &vector(name, cipher), &[]).unwrap();
        assert_eq!(open("`tick tock`, sealed there"), b"tick tock");
        assert_eq!(open("No bytes, sealed there"), b"");
    }
}

#[test]
fn both_readers_accept_the_signed_example() {
    let person = Person::new(0);
    let example = SPECIFICATION.split_once("## 13.").unwrap().1.split("```").nth(1).unwrap();
    let digits = example.lines().skip(1).flat_map(|line| line.split_whitespace().skip(1));
    let mut records = split(&Vec::from_iter(digits.map(|it| u8::from_str_radix(it, 16).unwrap())));
    let row = |kind, offset: u64, payload: &[u8]| {
        let (length, hash) = ((payload.len() as u32).to_le_bytes(), blake3::hash(payload));
        assert!(SPECIFICATION.contains(&format!("| {offset} | {} | `{hash}` |", payload.len())));
        [&[kind][..], &offset.to_le_bytes(), &length, hash.as_bytes()].concat()
    };
    let trailer = records.pop().unwrap();
    let list =
        records.iter().flat_map(|it| row(it.kind, it.offset, &it.payload)).collect::<Vec<_>>();
    let armor = &SPECIFICATION[SPECIFICATION.find("-----BEGIN SSH").unwrap()..];
    let armor = armor.split("```").next().unwrap().as_bytes();
    let statement = [&b"hfa signature 1\n"[..], &421u64.to_le_bytes(), &trailer.payload];
    let payload = [&[97][..], &statement.concat(), &row(0x86, 216, &list), armor].concat();
    let added =
        [(0x86, list), (0x87, payload)].map(|(kind, payload)| Stored { kind, offset: 0, payload });
    let signed = join(&[&records[..], &added, &[trailer]].concat(), true);

    signature::check(&signed, person.ssh.public_key()).unwrap();
    assert!(is_sound(&signed, &person.trusted_by(Keys::new()), false));
    assert!(signature::check(&signed, Person::new(1).ssh.public_key()).is_err());
}

#[test]
fn the_second_reader_reads_what_hfa_encrypts_and_signs() {
    let person = Person::new(0);
    let sizes = [0, 1, 16_383, 16_384, 100_000, 3 << 20];
    let files = Files::from_iter(sizes.map(|len| (format!("f{len}"), noise(1, len))));
    let options = WriteOptions::new().method(hfa::Method::Store).parity_percent(2.0);
    let archive = write(&files, &person.signing(person.encrypting(options)));

    signature::check(&archive, person.ssh.public_key()).unwrap();
    let opened = encryption::open(&archive, &person.identity).unwrap();
    let info = open(&archive, &Keys::new(), false).unwrap().info(&mut ()).unwrap().0;
    assert!(opened.bases.is_empty());
    assert_eq!(info.id.unwrap().to_string(), format!("{:032x}", u128::from_be_bytes(opened.id)));
    let of_kind = |kind| opened.records.iter().filter(move |record| record.kind == kind);
    assert!(of_kind(encryption::KEY).count() >= 3);
    let blocks = Vec::from_iter(of_kind(3).flat_map(|segment| &segment.payload).copied());
    assert!(memchr::memmem::find(&blocks, &files["f100000"]).is_some());
}
