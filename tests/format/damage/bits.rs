//! One flipped bit in a record costs nothing, without parity too.

use super::{Subject, middle};
use crate::format::builder::changed;
use crate::format::reader::record::{CATALOG, SEGMENT};
use crate::support::{METHODS, SOURCES, Sandbox, Source};

fn with_bits(subject: &Subject, bits: impl IntoIterator<Item = usize>) -> Vec<u8> {
    let flip = |bytes: &mut Vec<u8>| bits.into_iter().for_each(|it| bytes[it / 8] ^= 1 << (it % 8));
    changed(subject.bytes.clone(), flip)
}

#[test]
fn any_bit_is_reported_and_every_entry_is_sound() {
    let sandbox = Sandbox::new();
    let subject = Subject::small(&sandbox, "");
    let bits = (0..subject.bytes.len()).map(|byte| 8 * byte + byte * 3 % 8);
    let archives: Vec<_> = bits.map(|bit| with_bits(&subject, [bit])).collect();
    for source in SOURCES {
        for verdict in sandbox.verify_all(source, &archives).exits(4).verdicts() {
            assert!(
                verdict["entries"] == 4 && verdict["repairable"] == true,
                "{source:?}: {verdict}"
            );
        }
    }
}

#[test]
fn a_bit_in_every_frame_and_payload_is_corrected_and_repaired() {
    let sandbox = Sandbox::new();
    for method in METHODS {
        let subject = Subject::small(&sandbox, &format!("--method {method}"));
        let spans =
            subject.archive.records.iter().flat_map(|it| [it.frame_span(), it.payload_span()]);
        let bytes = with_bits(&subject, spans.map(|span| 8 * middle(span) + 5));
        for source in SOURCES {
            sandbox.extract(source, &bytes, "").exits(4).says("flipped bits").says("stays damaged");
            assert!(subject.lost(&sandbox).is_empty());
            assert_eq!(sandbox.on(source, &bytes, "cat d/c").exits(4).stdout, b"short\n");
        }
        sandbox.on(Source::File, &bytes, "repair -f -o mended.hfa").exits(0);
        assert!(sandbox.read("mended.hfa") == subject.bytes);
    }
}

#[test]
fn two_bits_in_one_record_are_plain_damage() {
    let sandbox = Sandbox::new();
    let subject = Subject::three_catalogs();
    let (catalog, blocks) = (subject.record(CATALOG, 0).payload_span(), subject.blocks_of("c1"));
    let bytes = with_bits(
        &subject,
        [catalog, blocks].into_iter().flat_map(|it| [0, 9].map(|bit| 8 * middle(it.clone()) + bit)),
    );
    let run = sandbox.extract(Source::File, &bytes, "").exits(4);
    assert!(!run.stderr.contains("flipped"), "{}", run.stderr);
    assert_eq!(subject.lost(&sandbox), ["a1", "a2", "c1"]);
}

#[test]
fn a_correction_that_the_files_crcs_refute_is_taken_back() {
    let sandbox = Sandbox::new();
    let subject = Subject::three_catalogs();
    // One file is spoiled, and the segment's CRC is made to point at a bit of the other.
    let (spoiled, innocent) =
        (subject.blocks_of("b1").start + 2, subject.blocks_of("b2").start + 2);
    let crc_at = subject.record(SEGMENT, 1).offset + 17;
    let bytes = changed(subject.bytes.clone(), |bytes| {
        bytes[spoiled..spoiled + 5].iter_mut().for_each(|byte| *byte ^= 0x5a);
        let mut payload = bytes[subject.record(SEGMENT, 1).payload_span()].to_vec();
        payload[innocent - subject.record(SEGMENT, 1).payload_span().start] ^= 1;
        bytes[crc_at..crc_at + 4].copy_from_slice(&crc32fast::hash(&payload).to_le_bytes());
        let frame_crc = crc32fast::hash(&bytes[crc_at - 17..crc_at + 4]);
        bytes[crc_at + 4..crc_at + 8].copy_from_slice(&frame_crc.to_le_bytes());
    });
    for source in SOURCES {
        let run = sandbox.extract(source, &bytes, "").exits(4);
        assert!(!run.stderr.contains("flipped"), "{}", run.stderr);
        assert_eq!(subject.lost(&sandbox), ["b1"]);
    }
}
