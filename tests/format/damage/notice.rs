//! Any change to an archive is reported as damage, from a file and from a pipe.

use super::Subject;
use crate::format::builder::{Builder, Entry, changed, reframed};
use crate::format::reader::record::{HEADER, Record};
use crate::format::reader::{self, verdict::Verdict};
use crate::support::flipped;
use crate::support::{METHODS, SOURCES, Sandbox};

#[track_caller]
fn assert_all_damaged(sandbox: &Sandbox, archives: &[Vec<u8>]) {
    for (case, bytes) in archives.iter().enumerate() {
        let verdict = reader::read(bytes).err().map(|refusal| refusal.verdict);
        assert_eq!(verdict, Some(Verdict::Damaged), "case {case}, by the second reader");
    }
    for source in SOURCES {
        let verdicts = sandbox.verify_all(source, archives).exits(4).verdicts();
        assert_eq!(verdicts.len(), archives.len());
        for verdict in verdicts {
            // Only damage has that second key, so this tells it from "newer" and "over a limit".
            let damaged = verdict["ok"] == false && verdict.get("repairable").is_some();
            assert!(damaged, "from a {source:?}: {verdict}");
        }
    }
}

#[test]
fn every_changed_byte() {
    let sandbox = Sandbox::new();
    let mut rng = fastrand::Rng::with_seed(1);
    for method in METHODS {
        let sound = Subject::small(&sandbox, &format!("--method {method}")).bytes;
        let mut archives = Vec::new();
        for position in 0..sound.len() {
            archives.push(flipped(&sound, position));
            archives.push(changed(sound.clone(), |bytes| bytes[position] ^= 1 << rng.u8(..8)));
        }
        assert_all_damaged(&sandbox, &archives);
    }
}

#[test]
fn every_cut() {
    let sandbox = Sandbox::new();
    for method in METHODS {
        let sound = Subject::small(&sandbox, &format!("--method {method}")).bytes;
        let cuts: Vec<_> = (0..sound.len()).map(|length| sound[..length].to_vec()).collect();
        assert_all_damaged(&sandbox, &cuts);
    }
}

#[test]
fn changes_and_cuts_in_an_archive_with_parity() {
    let sandbox = Sandbox::new();
    let Subject { bytes, archive, .. } = Subject::small(&sandbox, "--parity 5%");
    // Every byte near the ends of each record, and a sample of the shards between.
    let near_an_end = |at: usize| archive.records.iter().any(|it| it.offset.abs_diff(at) < 64);
    let positions = (0..bytes.len()).filter(|&at| near_an_end(at) || at % 61 == 0);
    let archives = positions.flat_map(|at| [flipped(&bytes, at), bytes[..at].to_vec()]);
    assert_all_damaged(&sandbox, &archives.collect::<Vec<_>>());
}

#[test]
fn trailing_leading_inserted_and_deleted_bytes() {
    let sandbox = Sandbox::new();
    let sound = &Subject::small(&sandbox, "").bytes[..];
    let mut archives = Vec::new();
    for extra in [&[0][..], b"\n", &[0; 10_240], b"\x89HFA", &sound[sound.len() - 53..], sound] {
        archives.extend([[sound, extra].concat(), [extra, sound].concat()]);
    }
    for at in (0..sound.len()).step_by(5) {
        archives.push([&sound[..at], &sound[at + 1..]].concat());
        archives.push([&sound[..at], b"\r", &sound[at..]].concat());
    }
    assert_all_damaged(&sandbox, &archives);
}

/// The records with each one dropped, each repeated, and each pair swapped.
fn rearrangements(records: &[Record]) -> Vec<Vec<Record>> {
    let mut all = Vec::new();
    for one in 0..records.len() {
        all.push([&records[..one], &records[one + 1..]].concat());
        all.push([&records[..=one], &records[one..]].concat());
        all.extend((0..one).map(|other| changed(records.to_vec(), |it| it.swap(one, other))));
    }
    all
}

#[test]
fn dropped_repeated_and_swapped_records() {
    let sandbox = Sandbox::new();
    let options = ["--method store", "--method huffman", "--method lz", "--parity 5%"];
    let subjects = options.map(|options| Subject::small(&sandbox, options));
    for Subject { bytes, archive, .. } in subjects.iter().chain([&Subject::three_catalogs()]) {
        let join = |records: &Vec<Record>| -> Vec<u8> {
            records.iter().flat_map(|record| &bytes[record.span()]).copied().collect()
        };
        let archives: Vec<_> = rearrangements(&archive.records).iter().map(join).collect();
        assert_all_damaged(&sandbox, &archives);
    }
}

#[test]
fn rearranged_records_with_their_frames_mended() {
    let records = Subject::three_catalogs().archive.records;
    let mut orders = rearrangements(&records);
    orders.push(changed(records.clone(), |records| records[1..5].rotate_left(2)));
    orders.push([&records[..3], &records[5..]].concat());
    orders.push([&records[..5], &records[3..]].concat());
    let archives: Vec<_> = orders.iter().map(|records| reframed(records)).collect();
    assert_all_damaged(&Sandbox::new(), &archives);
}

#[test]
fn a_catalog_and_segment_from_a_similar_archive() {
    let build = |content| Builder::new().entries(&[Entry::file("a", content)]);
    let (monday, tuesday) = (build("first").finish(), build("later").bytes);
    // Every frame is sound and in its place, and the index fits. Only the chain can tell.
    let spliced = [&tuesday[..], &monday[tuesday.len()..]].concat();
    assert_all_damaged(&Sandbox::new(), &[spliced]);
}

#[test]
fn a_damaged_version_is_damage_and_a_sound_one_is_newer() {
    let sandbox = Sandbox::new();
    let subject = Subject::small(&sandbox, "");
    let version = subject.record(HEADER, 0).payload_span().start;
    let damaged = changed(subject.bytes.clone(), |bytes| bytes[version] = 2);
    let newer = reframed(&changed(subject.archive.records, |records| records[0].payload[0] = 2));
    for source in SOURCES {
        for command in ["verify", "list", "info", "cat a", "extract -C out --overwrite"] {
            let run = sandbox.on(source, &damaged, command).exits(4);
            assert!(!run.stderr.contains("newer"), "{}", run.stderr);
            sandbox.on(source, &newer, command).exits(2).says("newer");
        }
    }
}
