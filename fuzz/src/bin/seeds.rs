//! Makes the first inputs of each target from the fixtures, in `corpus/`.
//!
//! Fixtures that are large or that reach a limit are left out. A few of their bytes stand for many
//! megabytes, and so would those of every input that descends from them.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};

use hfa::Export;
use hfa::parsers::RECORDS;
use hfa_fuzz::{FRAME, MARKER, encode_blocks, file};
// The instrumented library calls into libFuzzer.
use libfuzzer_sys as _;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../fixtures");
const LARGEST_FIXTURE: usize = 1500;
const LARGEST_TAR: usize = 4096;
const CATALOG: u8 = 2;

fn main() {
    for folder in ["good", "bad", "unsupported", "v1", "v2"] {
        small_files(folder).iter().for_each(|archive| add_archive(archive));
    }
    for key in small_files("v2/keys") {
        (0..3).for_each(|choice| add("keys", &[&[choice], &key]));
    }
    add_blocks();
    add("patterns", &[b"src/a.o\n*.[oa]\n/build/\n**/t?p\n!keep\\ \n[[:digit:]]*/**\n"]);
    add("mending", &[&[0, 1, 2]]);
    (0..32).for_each(|choice| add("protection", &[&[choice]]));
}

fn small_files(folder: &str) -> Vec<Vec<u8>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(format!("{FIXTURES}/{folder}")).expect("the fixtures") {
        let entry = entry.expect("a fixture");
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_at_limit =
            ["limit-", "largest-", "longest-", "most-"].iter().any(|word| name.contains(word));
        if entry.path().is_file() && !is_at_limit {
            files.push(fs::read(entry.path()).expect("a fixture"));
        }
    }
    files.retain(|bytes| bytes.len() <= LARGEST_FIXTURE);
    files
}

fn add_archive(archive: &[u8]) {
    if !archive.starts_with(MARKER) {
        return;
    }
    add("base", &[archive]);
    add("repairing", &[archive]);
    // Without its first byte, an archive has lost its header.
    add("repairing", &[&archive[1..]]);
    for choice in 0..5 {
        add("indexed", &[archive, &[choice]]);
        add("streaming", &[archive, &[choice % 2]]);
        add("scanning", &[archive, &[choice % 4 * 5, 60, 0, choice]]);
    }
    let starts = Vec::from_iter(memchr::memmem::find_iter(archive, MARKER).chain([archive.len()]));
    for bounds in starts.windows(2) {
        if let Some((frame, payload)) = archive[bounds[0]..bounds[1]].split_at_checked(FRAME) {
            add_record(frame[MARKER.len()], payload);
        }
    }
    let mut tar = [0; 16 << 10];
    let export = |mut archive| Export::new().write_to(&mut archive, &mut tar[..], &mut ());
    if file(archive).and_then(export).is_ok() {
        let len = tar.iter().rposition(|&byte| byte != 0).unwrap_or(0).next_multiple_of(512) + 1024;
        for target in ["tar", "import"] {
            add(target, &[&tar[..len.min(LARGEST_TAR)]]);
        }
    }
}

fn add_record(kind: u8, payload: &[u8]) {
    if kind == CATALOG {
        add("catalog", &[payload]);
        add("references", &[payload]);
    }
    for (choice, rewrite) in RECORDS.iter().enumerate() {
        if rewrite(payload).is_some() {
            add("records", &[&[choice as u8], payload]);
        }
    }
}

fn add_blocks() {
    let text = &include_bytes!("seeds.rs")[..1000];
    for (level, len) in (0..=10).flat_map(|level| [(level, 100), (level, text.len())]) {
        add("encoders", &[&[level, 100], &text[..len]]);
        let (blocks, [first, second]) = encode_blocks(level, &text[..len], len / 3);
        let sizes = [first.0, second.0, first.1].map(|size| (size as u16).to_le_bytes());
        add("blocks", &[&[u8::from(level > 0)], sizes.as_flattened(), &blocks]);
    }
}

fn add(target: &str, parts: &[&[u8]]) {
    let input = parts.concat();
    let mut hasher = DefaultHasher::new();
    input.hash(&mut hasher);
    let name = format!("corpus/{target}/seed-{:016x}", hasher.finish());
    fs::create_dir_all(format!("corpus/{target}")).expect("a folder for the corpus");
    fs::write(name, input).expect("room for the corpus");
}
