//! Accidents: damage stays as local as in the clear, and is mended without a key.

use hfa::{ErrorKind, Keys, Method, Recipients, Selection, WriteOptions};

use super::*;

/// Several segments, in which no file depends on another.
fn sample() -> (Files, WriteOptions) {
    let files = (0..120).map(|number| (format!("{number:03}"), noise(number, 40_000)));
    (files.collect(), WriteOptions::new().method(Method::Store))
}

fn survivors(archive: &[u8], keys: &Keys, is_pipe: bool, truth: &Files) -> Vec<String> {
    let archive = open(archive, keys, is_pipe).unwrap();
    let (files, is_ok) = deliver(Ok(archive), &Selection::new(), truth);
    assert!(!is_ok);
    files.into_keys().collect()
}

fn repair(archive: &[u8], keys: &Keys) -> hfa::Result<(Vec<u8>, bool)> {
    let mut out = Vec::new();
    let report = hfa::repair(&mut open(archive, keys, false)?, &mut out, &mut ())?;
    Ok((out, report.is_ok()))
}

fn without_both_ends(mut archive: Vec<u8>) -> Vec<u8> {
    archive[..4096].fill(0);
    archive.truncate(archive.len() - 4096);
    archive
}

#[test]
fn the_key_opens_the_rest_without_the_first_and_last_4_kib() {
    let (person, (files, options)) = (Person::new(0), sample());
    let clear = without_both_ends(write(&files, &options));
    let expected = survivors(&clear, &Keys::new(), false, &files);
    assert!(expected.len() > 20);
    let archive = without_both_ends(write(&files, &person.encrypting(options)));
    for is_pipe in [false, true] {
        assert_eq!(survivors(&archive, &person.decrypting(), is_pipe, &files), expected);
    }
    let error = open(&archive, &Person::new(1).decrypting(), false).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::NoKey);
}

#[test]
fn a_key_record_that_fills_the_first_4_kib_is_repeated_at_once() {
    let people = Vec::from_iter((0..50).map(Person::new));
    let lines = people.iter().map(|it| it.identity.to_public().to_string() + "\n");
    let recipients = Recipients::new().keys(&lines.collect::<String>()).unwrap();
    let files = Files::from([("a".into(), b"all there".to_vec())]);
    let archive = without_both_ends(write(&files, &WriteOptions::new().encrypt(recipients)));
    assert_eq!(survivors(&archive, &people[49].decrypting(), true, &files), ["a"]);
}

#[test]
fn a_damaged_chunk_costs_only_the_files_in_it() {
    let (person, (files, options)) = (Person::new(0), sample());
    let mut archive = write(&files, &person.encrypting(options));
    let segment = split(&archive).into_iter().find(|record| record.kind == 3).unwrap();
    archive[segment.offset as usize..][..FRAME].fill(0);
    archive[segment.offset as usize + 100_000..][..9].fill(0);
    for is_pipe in [false, true] {
        let left = survivors(&archive, &person.decrypting(), is_pipe, &files);
        assert!(left.len() == files.len() - 1 && !left.contains(&"002".into()), "{left:?}");
    }
}

#[test]
fn parity_mends_without_a_key_and_the_signature_survives() {
    let (person, (files, options)) = (Person::new(0), sample());
    for (options, keys) in person.protections(&options.parity_percent(5.0)) {
        let archive = write(&files, &options);
        let mut damaged = archive.clone();
        let last = split(&archive).into_iter().rfind(|it| matches!(it.kind, 0x08 | 0x87)).unwrap();
        for start in [0, 1 << 20, last.offset as usize - 2000, archive.len() - 4096] {
            damaged[start..][..4096].fill(0);
        }
        assert_eq!(survivors(&damaged, &keys, false, &files).len(), files.len());
        for keys in [keys, Keys::new()] {
            let report = open(&damaged, &keys, false).unwrap().verify(&mut ()).unwrap();
            assert_eq!((report.is_ok(), report.is_repairable()), (false, Some(true)));
            assert!(repair(&damaged, &keys).unwrap() == (archive.clone(), true));
        }
    }
}

#[test]
fn one_flipped_bit_is_corrected_before_the_tags_and_hashes_are_checked() {
    let (person, (files, options)) = (Person::new(0), sample());
    for (options, keys) in person.protections(&options) {
        let archive = write(&files, &options);
        let mut damaged = archive.clone();
        for record in split(&archive) {
            damaged[record.offset as usize + FRAME + record.payload.len() / 2] ^= 4;
        }
        assert!(repair(&damaged, &keys).unwrap() == (archive, true));
    }
}

#[test]
fn beyond_parity_repair_needs_the_key_and_seals_everything_anew() {
    let (person, (files, options)) = (Person::new(0), sample());
    let archive = write(&files, &person.encrypting(options));
    let damaged = without_both_ends(archive.clone());
    assert_eq!(repair(&damaged, &Keys::new()).unwrap_err().kind(), ErrorKind::NoKey);

    let keys = person.decrypting();
    let (repaired, is_complete) = repair(&damaged, &keys).unwrap();
    let (left, is_ok) = deliver(open(&repaired, &keys, false), &Selection::new(), &files);
    assert!(is_ok && !is_complete && is_sound(&repaired, &Keys::new(), true));
    assert_eq!(Vec::from_iter(left.keys().cloned()), survivors(&damaged, &keys, false, &files));
    assert!(left.values().all(|it| memchr::memmem::find(&repaired, &it[..16]).is_none()));

    let [old, new] = [archive, repaired].map(|it| split(&it));
    let id = |records: &[Stored]| records[1].payload[26..42].to_vec();
    assert!(id(&old) == id(&new) && old[0].payload[8..] != new[0].payload[8..], "a new salt");
}

#[test]
fn an_encrypted_archive_stored_inside_does_not_make_a_damaged_one_encrypted() {
    let (person, (mut files, options)) = (Person::new(0), sample());
    let inner = Files::from([("inner".into(), b"text".to_vec())]);
    files.insert("0".into(), write(&inner, &person.encrypting(options.clone())));
    let mut archive = write(&files, &options);
    let second = split(&archive)[2].offset as usize + FRAME;
    archive[..second].fill(0);
    assert!(!open(&archive, &person.decrypting(), false).unwrap().is_encrypted());
    assert!(!survivors(&archive, &Keys::new(), true, &files).is_empty());
}
