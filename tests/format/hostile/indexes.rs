//! Indexes and trailers that lie. They are only a shortcut, so they must not change the content.

use crate::format::builder::{Builder, Catalog, Entry, Form, Row, changed, index_payload, varint};
use crate::support::tree;
use crate::support::{SOURCES, Sandbox, Source};

fn honest() -> Builder {
    let more = Form::More { start: 0, gap: 0, expected_size: 6 };
    let last = Form::Last { start: 3, gap: 0, packed_size: 8, crc: crc32fast::hash(b"onetwo") };
    Builder::new()
        .entries(&[Entry::file("a", "first")])
        .catalog(&Catalog::piece(more, Entry::file("b", "one")))
        .catalog(&Catalog::piece(last, Entry::file("b", "two")))
        .entries(&[Entry::file("c", "third")])
}

fn lies() -> Vec<(String, Vec<u8>)> {
    let mut all = Vec::new();
    let mut rows = |name: &str, change: &dyn Fn(&mut Vec<Row>)| {
        all.push((name.to_string(), changed(honest(), |it| change(&mut it.rows)).finish()));
    };
    rows("no rows", &Vec::clear);
    rows("a hidden catalog", &|rows| rows.truncate(2));
    rows("reversed", &|rows| rows.reverse());
    rows("one row many times", &|rows| *rows = vec![rows[1].clone(); 50_000]);
    rows("no run", &|rows| rows[1].run = 0);
    rows("a run over another catalog", &|rows| rows[1].run = rows[1].catalog - rows[0].catalog);
    rows("a first piece", &|rows| rows[1].catalog -= std::mem::take(&mut rows[1].run));
    rows("an empty range", &|rows| rows[1].least = b"z".into());

    let index = honest().position();
    let trailer = honest().index().position();
    for number in [0, 33, index, trailer, 1 << 40, i64::MAX as u64, u64::MAX] {
        let with_index = |payload: &[u8]| honest().index_record(payload).trailer();
        let long_path = [&index_payload(3, &[])[..], &[32, 0, 0], &varint(number)].concat();
        let cases = [
            ("catalog", changed(honest(), |it| it.rows[1].catalog = number).finish()),
            ("run", changed(honest(), |it| it.rows[2].run = number.max(1)).finish()),
            ("total", with_index(&index_payload(number, &honest().rows))),
            ("path length", with_index(&long_path)),
            ("index", changed(honest().index(), |it| it.index = Some(number ^ 1)).trailer()),
            ("entries", changed(honest().index(), |it| it.entries = number).trailer()),
        ];
        all.extend(cases.map(|(field, bytes)| (format!("{field} {number}"), bytes)));
    }
    all
}

#[test]
fn verify_and_extract_notice_each_lie_and_every_file_is_restored() {
    let sandbox = Sandbox::capped();
    let files = [("a", "first"), ("b", "onetwo"), ("c", "third")];
    let files: tree::Files = files.map(|(name, content)| (name.into(), content.into())).into();
    let mut wrong = Vec::new();
    for (name, bytes) in lies() {
        for source in SOURCES {
            let codes = [sandbox.on(source, &bytes, "verify"), sandbox.extract(source, &bytes, "")];
            let (codes, lost) =
                (codes.map(|run| run.code), tree::missing(&sandbox.path("out"), &files));
            if codes != [Some(4); 2] || !lost.is_empty() {
                wrong.push(format!("{name} from a {source:?}: exits {codes:?}, lost {lost:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn list_and_cat_give_the_truth_or_fail() {
    let sandbox = Sandbox::capped();
    let mut wrong = Vec::new();
    for (name, bytes) in lies() {
        for (command, truth) in [("list", "a\nb\nc\n"), ("cat b", "onetwo")] {
            let run = sandbox.on(Source::File, &bytes, command);
            let acceptable = match run.code {
                Some(0) => run.stdout == truth.as_bytes(),
                Some(2 | 4) => run.stdout.len() <= truth.len(),
                _ => false,
            };
            if !acceptable {
                let output = run.stdout.escape_ascii().to_string();
                wrong.push(format!("{name}: {command} exits {:?} with {output:.40}", run.code));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_catalog_forged_within_stored_content_is_not_restored() {
    // The decoy's records have the very offsets at which they come to lie.
    let outer = |decoy: &[u8]| Builder::new().entries(&[Entry::file("cover", decoy)]);
    let forge = |offset| {
        let builder = Builder { bytes: vec![0; offset], ..Builder::default() };
        let mut forged = builder.entries(&[Entry::file("decoy", "unverified")]);
        (forged.bytes.split_off(offset), forged.rows)
    };
    let (draft, _) = forge(0);
    let (decoy, rows) = forge(outer(&draft).bytes.len() - draft.len());
    let bytes = changed(outer(&decoy), |builder| builder.rows = rows).finish();

    let sandbox = Sandbox::capped();
    for source in SOURCES {
        sandbox.on(source, &bytes, "verify").exits(4);
        sandbox.extract(source, &bytes, "").exits(4);
        assert!(tree::files(&sandbox.path("out")).keys().eq(["cover"]));
    }
}
