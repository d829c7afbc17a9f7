//! Seeded changes under mended checksums. Both readers must accept the same archives.

use std::os::unix::fs::symlink;

use fastrand::Rng;

use crate::format::builder::reframed;
use crate::format::reader::record::{CATALOG, CHUNK_LIST, SEGMENT, SUMMARY};
use crate::format::reader::{self, Archive};
use crate::format::{fixtures, reader::verdict::Verdict};
use crate::support::project_path;
use crate::support::samples::{noise, skewed, text};
use crate::support::{SOURCES, Sandbox};

/// Keeps every length, so that the index still fits and the inner parsers decide.
fn mutant(archive: &Archive, rng: &mut Rng) -> Vec<u8> {
    let mut records = archive.records.clone();
    let weights = records.iter().map(|record| match record.kind {
        _ if record.payload.is_empty() => 0,
        CATALOG | SEGMENT => 8,
        SUMMARY | CHUNK_LIST => 3,
        _ => 1,
    });
    let odds: Vec<_> = weights.enumerate().flat_map(|(it, weight)| vec![it; weight]).collect();
    let payload = &mut records[odds[rng.usize(..odds.len())]].payload;
    let position = rng.usize(..payload.len());
    let byte = &mut payload[position];
    *byte = match rng.u8(..4) {
        0 => rng.u8(..),
        1 => byte.wrapping_add([1, 255][rng.usize(..2)]),
        _ => *byte ^ 1 << rng.u8(..8),
    };
    reframed(&records)
}

#[test]
fn both_readers_accept_the_same_mutants() {
    let sandbox = Sandbox::capped();
    sandbox.write("tree/a", text(1, 300).repeat(2));
    sandbox.write("tree/b", skewed(2, 400));
    sandbox.write("tree/c", text(3, 400));
    let mut originals = Vec::new();
    sandbox.write("tree/d", text(3, 400));
    for options in ["--method huffman", "-l 3", "-l 9", "--dedup"] {
        let bytes = sandbox.pack(&format!("tree --reproducible {options}"));
        originals.push((options, reader::read(&bytes).unwrap(), 200));
    }
    // Those that reach a limit would take most of the time.
    let is_quick =
        |path: &str| !["most-", "longest-", "largest-"].iter().any(|it| path.contains(it));
    for fixture in fixtures::with_verdict(None).filter(|fixture| is_quick(&fixture.path)) {
        // Those with bases have a test of their own.
        if !fixture.path.contains("v2-from-") {
            originals.push((&fixture.path, reader::read(&fixture.bytes).unwrap(), 40));
        }
    }

    let mut rng = Rng::with_seed(1);
    let mut origins: Vec<&str> = Vec::new();
    let mut mutants: Vec<Vec<u8>> = Vec::new();
    for (name, archive, count) in &originals {
        origins.extend(vec![*name; *count]);
        mutants.extend((0..*count).map(|_| mutant(archive, &mut rng)));
    }
    let refusals: Vec<_> = mutants.iter().map(|bytes| reader::read(bytes).err()).collect();
    let verdicts: Vec<_> = refusals.iter().map(|it| it.as_ref().map(|it| it.verdict)).collect();
    assert!(
        [None, Some(Verdict::Damaged), Some(Verdict::Newer)].iter().all(|it| verdicts.contains(it))
    );

    let mut wrong = Vec::new();
    for source in SOURCES {
        let verdicts = sandbox.verify_all(source, &mutants).exits(4).verdicts();
        assert_eq!(verdicts.len(), mutants.len());
        for ((verdict, refusal), origin) in verdicts.iter().zip(&refusals).zip(&origins) {
            if verdict["ok"] != refusal.is_none() {
                wrong.push(format!("{origin} from a {source:?}: {verdict} against {refusal:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn both_readers_accept_the_same_mutants_of_archives_with_bases() {
    let sandbox = fixtures::sandbox();
    let (mut rng, mut mutants) = (Rng::with_seed(2), Vec::new());
    for fixture in fixtures::with_verdict(None).filter(|it| it.path.contains("v2-from-")) {
        let archive = fixtures::read(&fixture.bytes).unwrap();
        mutants.extend((0..100).map(|_| mutant(&archive, &mut rng)));
    }
    // Each has a folder to itself, or a search for a base would read them all.
    let names: Vec<_> = (0..mutants.len()).map(|number| format!("{number}/mutant")).collect();
    names.iter().zip(&mutants).for_each(|(name, bytes)| sandbox.write(name, bytes));
    let line = format!("verify --json {} {}", fixtures::WITH_BASES, names.join(" "));
    let verdicts = sandbox.hfa(&line).exits(4).verdicts();
    assert_eq!(verdicts.len(), mutants.len());
    for (verdict, bytes) in verdicts.iter().zip(&mutants) {
        let refusal = fixtures::read(bytes).err();
        assert_eq!(verdict["ok"], refusal.is_none(), "{verdict} against {refusal:?}");
    }
}

/// A writer believes what a base says under sound CRCs, so nothing is asked of what it makes.
#[test]
fn pack_survives_mutants_of_its_base() {
    let sandbox = Sandbox::capped();
    // These files are old enough to have stamps.
    symlink(project_path("fixtures/sample"), sandbox.path("sample")).unwrap();
    let pack = |options: &str| sandbox.hfa(&format!("pack sample/ tree -f {options}"));
    sandbox.write("tree/a", noise(1, 3000));
    pack("-o 0.hfa --dedup").exits(0);
    sandbox.write("tree/b", noise(2, 3000));
    pack("-o 1.hfa --base 0.hfa --manifest 1.manifest").exits(0);
    sandbox.write("tree/b", [noise(2, 3000), text(3, 100)].concat());
    sandbox.write("tree/c", noise(1, 3000));

    let mut rng = Rng::with_seed(3);
    for name in ["1.manifest", "1.hfa"] {
        let base = reader::outline(&sandbox.read(name)).unwrap();
        let mut codes = Vec::new();
        for case in 0..100 {
            sandbox.write(name, mutant(&base, &mut rng));
            let run = pack(&format!("-o next.hfa --base {name} --manifest next.manifest"));
            assert!(matches!(run.code, Some(0 | 2 | 4)), "{name} {case}: {}", run.stderr);
            codes.push(run.code);
        }
        assert!(codes.contains(&Some(0)) && codes.iter().any(|&code| code != Some(0)));
    }
}

#[test]
fn a_manifest_notices_an_archive_that_was_changed_under_mended_crcs() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/a", noise(1, 3000));
    sandbox.ok("hfa pack tree -o 0.hfa --manifest state; hfa pack tree -o 1.hfa --base state --manifest state");
    let mut records = reader::outline(&sandbox.read("0.hfa")).unwrap().records;
    records.iter_mut().find(|record| record.kind == SEGMENT).unwrap().payload[1000] ^= 1;
    sandbox.write("0.hfa", reframed(&records));
    sandbox.run("hfa pack tree -o 2.hfa --base state").exits(0).says("0.hfa is damaged");
    sandbox.ok("hfa verify 2.hfa");
}
