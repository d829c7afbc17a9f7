//! Seeded changes under mended checksums. Both readers must accept the same archives.

use fastrand::Rng;

use crate::builder::reframed;
use crate::reader::record::{CATALOG, SEGMENT};
use crate::reader::{self, Archive};
use crate::support::command::{SOURCES, Scratch};
use crate::support::samples::{skewed, text};
use crate::{fixtures, reader::verdict::Verdict};

/// Keeps every length, so that the index still fits and the inner parsers decide.
fn mutant(archive: &Archive, rng: &mut Rng) -> Vec<u8> {
    let mut records = archive.records.clone();
    let inner = records.iter().map(|record| matches!(record.kind, CATALOG | SEGMENT));
    let odds: Vec<_> =
        inner.enumerate().flat_map(|(it, inner)| vec![it; 1 + 7 * inner as usize]).collect();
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
    let scratch = Scratch::capped();
    scratch.write("tree/a", text(300, 1).repeat(2));
    scratch.write("tree/b", skewed(400, 2));
    scratch.write("tree/c", text(400, 3));
    let mut originals = Vec::new();
    for options in ["--method huffman", "-l 3", "-l 9"] {
        let bytes = scratch.pack(&format!("tree --reproducible {options}"));
        originals.push((options, reader::read(&bytes).unwrap(), 200));
    }
    // Those that reach a limit would take most of the time.
    let is_quick =
        |path: &str| !["most-", "longest-", "largest-"].iter().any(|it| path.contains(it));
    for fixture in fixtures::with_verdict(None).filter(|fixture| is_quick(&fixture.path)) {
        originals.push((&fixture.path, reader::read(&fixture.bytes).unwrap(), 40));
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
        let verdicts = scratch.verify_all(source, &mutants).exits(4).verdicts();
        assert_eq!(verdicts.len(), mutants.len());
        for ((verdict, refusal), origin) in verdicts.iter().zip(&refusals).zip(&origins) {
            if verdict["ok"] != refusal.is_none() {
                wrong.push(format!("{origin} from a {source:?}: {verdict} against {refusal:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
