//! Every byte of a small archive is changed in turn.

use hfa::{Keys, Method, Selection, WriteOptions};

use super::*;

/// CRC-32's polynomial: XORed into any bytes, it leaves their CRC as it was.
const INVISIBLE: [u8; 5] = [0x41, 0x06, 0x71, 0xdb, 0x01];

fn small_files() -> Files {
    Files::from([("a".into(), b"pay 100 to Alice".to_vec()), ("b".into(), noise(1, 30))])
}

#[test]
fn no_byte_changes_unnoticed() {
    let (person, files) = (Person::new(0), small_files());
    for (options, keys) in &person.protections(&WriteOptions::new())[..2] {
        let archive = write(&files, options);
        assert!(is_sound(&archive, keys, false) && is_sound(&archive, keys, true));
        let (records, mut rng) = (split(&archive), fastrand::Rng::with_seed(1));
        for (number, record) in records.iter().enumerate() {
            // The kind, the offset and then the payload.
            for at in 0..9 + record.payload.len() {
                let (mut records, mask) = (records.clone(), rng.u8(1..));
                match at {
                    0 => records[number].kind ^= mask,
                    1..9 => records[number].offset ^= u64::from(mask) << (8 * (at - 1)),
                    _ => records[number].payload[at - 9] ^= mask,
                }
                // Mending undoes a change to the chain.
                let changed = join(&records, false);
                if changed != archive {
                    let change = format!("byte {at} of kind {:#x}", record.kind);
                    assert_nothing_wrong(&changed, keys, &files, &change);
                }
            }
            for at in 13..17 {
                let mut changed = archive.clone();
                let frame = &mut changed[record.offset as usize..][..FRAME];
                frame[at] ^= rng.u8(1..);
                let crc = crc32fast::hash(&frame[..21]);
                frame[21..].copy_from_slice(&crc.to_le_bytes());
                assert_nothing_wrong(&changed, keys, &files, "a length");
            }
        }
    }
}

#[test]
fn a_change_that_no_crc_can_see_is_not_delivered() {
    let (person, files) = (Person::new(0), small_files());
    let stored = WriteOptions::new().method(Method::Store);
    let forge = |archive: Vec<u8>| {
        let mut records = split(&archive);
        let segment = records.iter_mut().find(|record| record.kind == 3).unwrap();
        segment.payload[5..].iter_mut().zip(INVISIBLE).for_each(|(byte, mask)| *byte ^= mask);
        join(&records, false)
    };
    assert!(is_sound(&forge(write(&files, &stored)), &Keys::new(), false), "CRCs are fooled");
    for (options, keys) in person.protections(&stored) {
        let forged = forge(write(&files, &options));
        assert_nothing_wrong(&forged, &keys, &files, "the forgery");
        let (delivered, _) = deliver(open(&forged, &keys, false), &Selection::new(), &files);
        assert!(!delivered.contains_key("a"));
    }
}

#[test]
fn every_cut_is_noticed() {
    let (person, files) = (Person::new(0), small_files());
    for (options, keys) in person.protections(&WriteOptions::new()) {
        let archive = write(&files, &options);
        for len in (0..archive.len()).step_by(23) {
            assert_nothing_wrong(&archive[..len], &keys, &files, &format!("a cut at {len}"));
        }
    }
}
