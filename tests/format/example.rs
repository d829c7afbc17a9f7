//! The worked example at the end of SPEC.md: its bytes, and every value that its tables give.

use std::fs;

use crate::format::agreement::assert_same_listing;
use crate::format::builder::blocks;
use crate::format::reader::bits::Bits;
use crate::format::reader::block::{Kind, Selector};
use crate::format::reader::bytes::Bytes;
use crate::format::reader::lz::Sequence;
use crate::format::reader::record::SEGMENT;
use crate::format::reader::{self, Archive};
use crate::support::project_path;
use crate::support::{SOURCES, Sandbox};

type Row = Vec<String>;

struct Example {
    text: String,
    bytes: Vec<u8>,
    archive: Archive,
}

impl Example {
    fn load() -> Self {
        let spec = fs::read_to_string(project_path("SPEC.md")).unwrap();
        let text = spec.split_once(". An example\n").unwrap().1;
        let text = text.split("\n## ").next().unwrap().to_string();
        let mut bytes = Vec::new();
        for line in text.split("```").nth(1).unwrap().lines().skip(1) {
            let (offset, row) = line.trim().split_once(' ').unwrap();
            assert_eq!(offset, bytes.len().to_string());
            bytes.extend(hex(row));
        }
        Example { archive: reader::read(&bytes).unwrap(), text, bytes }
    }

    /// The rows of the tables under a heading, less their own headings, which have no code.
    fn rows(&self, heading: &str) -> Vec<Row> {
        let section = self.text.split("### ").find(|it| it.starts_with(heading)).unwrap();
        let lines = section.lines().filter(|line| line.starts_with('|') && line.contains('`'));
        lines.map(|line| line[1..].split('|').map(|cell| cell.trim().into()).collect()).collect()
    }
}

fn hex(text: &str) -> Vec<u8> {
    let text = text.replace('`', " ");
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

/// The parts of a cell that are in backquotes.
fn spans(cell: &str) -> Vec<&str> {
    cell.split('`').skip(1).step_by(2).collect()
}

fn binary(bits: &str) -> i64 {
    i64::from_str_radix(bits, 2).unwrap()
}

#[test]
fn both_readers_find_the_folder_and_the_text() {
    let Example { bytes, archive, .. } = Example::load();
    let content = "tick tock ".repeat(12) + "tick\n";
    assert_eq!(archive.entry("d/a.txt").content.to_vec(), content.as_bytes());
    let sandbox = Sandbox::new();
    for source in SOURCES {
        sandbox.on(source, &bytes, "verify").exits(0);
        assert_eq!(sandbox.on(source, &bytes, "list").exits(0).lines(), ["d", "d/a.txt"]);
        assert_eq!(sandbox.on(source, &bytes, "cat d/a.txt").exits(0).stdout, content.as_bytes());
        assert_same_listing(&sandbox, source, &bytes, &archive);
    }
}

#[test]
fn the_table_of_frames_is_right() {
    let example = Example::load();
    let rows = example.rows("The frames");
    assert_eq!(rows.len(), example.archive.records.len());
    for (row, record) in rows.iter().zip(&example.archive.records) {
        let expected = [
            format!("`{:02x}`", record.kind),
            record.offset.to_string(),
            record.payload.len().to_string(),
            format!("`{:08x}`", crc32fast::hash(&record.payload)),
            format!("`{:08x}`", crc32fast::hash(&record.frame[..21])),
        ];
        assert_eq!(row[1..6], expected);
    }
}

/// The values of one type that `bytes` hold, as the table writes them.
fn values(bytes: &[u8], type_name: &str) -> String {
    let quoted = |name: &[u8]| format!("`{}`", name.escape_ascii());
    let mut bytes = Bytes(bytes);
    let mut values = Vec::new();
    while !bytes.0.is_empty() {
        let value = match type_name.trim_matches('`') {
            "u8" => bytes.u8().map(|it| it.to_string()),
            "u16" => bytes.u16().map(|it| it.to_string()),
            "u64" => bytes.u64().map(|it| it.to_string()),
            "varint" => bytes.varint().map(|it| it.to_string()),
            "signed" => bytes.signed().map(|it| it.to_string()),
            "CRC" => bytes.u32().map(|it| format!("`{it:08x}`")),
            "string" => bytes.string().map(quoted),
            "bytes" => bytes.until_zero().map(quoted),
            other => panic!("the type {other}"),
        };
        values.push(value.unwrap());
    }
    values.join(", ")
}

#[test]
fn the_table_of_payloads_is_right() {
    let example = Example::load();
    let rows = example.rows("The payloads");
    let Archive { header, records, entries, trailer, .. } = &example.archive;
    let payloads = records.iter().filter(|it| it.kind != SEGMENT).flat_map(|it| it.payload.clone());
    assert!(rows.iter().flat_map(|row| hex(&row[0])).eq(payloads));
    for row in &rows {
        assert_eq!(values(&hex(spans(&row[0]).last().unwrap()), &row[1]), row[3], "{}", row[2]);
    }

    let [folder, file] = &entries[..] else { panic!("not two entries") };
    for (field, value) in [
        ("Method", header.method.to_string()),
        ("Level", header.level.to_string()),
        ("Parity", header.parity.to_string()),
        ("Hints", header.hints.to_string()),
        ("Types", format!("{}, {}", folder.kind as u8, file.kind as u8)),
        ("Modes", format!("{}, {}", folder.mode, file.mode)),
        ("Seconds", format!("{}, {}", folder.seconds, file.seconds)),
        ("Lengths", file.length.to_string()),
        ("Packed sizes", file.packed_size.to_string()),
        ("CRCs", format!("`{:08x}`", file.crc)),
        ("**Trailer:** Index", trailer.index.to_string()),
        ("Entries", trailer.entries.to_string()),
        ("Size", trailer.size.to_string()),
        ("Chain", format!("`{:08x}`", trailer.chain)),
    ] {
        assert_eq!(rows.iter().find(|row| row[2] == field).expect(field)[3], value, "{field}");
    }
}

#[test]
fn the_tables_of_bits_are_right() {
    let example = Example::load();
    let rows = example.rows("The segment");
    let all_bits: String = rows.iter().map(|row| spans(&row[0]).concat()).collect();
    assert_eq!(all_bits.replace(' ', "").len(), 28 * 8);
    assert_eq!(blocks::bits(&all_bits), example.archive.records_of(SEGMENT)[0].payload);

    let (code_rows, fields): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row.len() > 5);
    for row in fields.iter().filter(|row| !row[2].is_empty()) {
        assert_eq!(binary(spans(&row[0]).last().unwrap()).to_string(), row[2], "{}", row[1]);
    }

    let [block] = &example.archive.entry("d/a.txt").blocks[..] else { panic!("not one block") };
    assert_eq!((block.kind, block.size, block.filter, block.lanes), (Kind::Lz, 125, None, 1));
    assert_eq!(block.sequences, [Sequence { run: 11, length: 113, offset: 10 }]);
    assert_eq!(block.streams[0], b"tick tock t\n");
    for (stream, name) in block.streams[1..].iter().zip(["tokens", "runs", "lengths", "offsets"]) {
        let row = fields.iter().find(|row| row[1] == format!("{name}: symbol")).unwrap();
        assert_eq!(*stream, [row[2].parse::<u8>().unwrap()]);
    }

    let Selector::Define(code) = &block.selectors[0] else { panic!("no stored code") };
    let (mut symbol, mut length, mut space) = (0, 8, 0);
    for row in code_rows {
        let number = |cell: usize| row[cell].replace('−', "-").parse::<i64>().unwrap();
        assert_eq!(binary(spans(&row[0])[1]), number(1));
        symbol += number(1);
        length += number(2);
        space += 2048 >> length;
        assert_eq!(hex(spans(&row[3])[0]), [symbol as u8]);
        assert_eq!((number(4), number(5)), (length, space));
        let codeword = blocks::bits(spans(&row[6])[0]);
        let mut bits = Bits::new(&codeword);
        assert_eq!(code.decode(&mut bits).unwrap(), symbol as u8);
        assert_eq!(bits.position as i64, length);
        symbol += 1;
    }
    assert_eq!(space, 2048);
}
