//! The archives of `fixtures/v1`, which every later version must read.
//!
//! Neither they nor their listings may ever change. A failure here is a fault in the reader.

mod listing;
mod nights;
mod origin;
mod version_2;

use std::fs;
use std::io::{self, Cursor};

use hfa::{Archive, ErrorKind, Selection};

use self::listing::Line;
use crate::format::features::{COMMON, Features};
use crate::format::reader;
use crate::support::{SOURCES, Sandbox};
use crate::support::{flipped, project_path};

const NAMES: [&str; 10] = [
    "store", "huffman", "lz-1", "lz-3", "lz-6", "lz-9", "metadata", "pieces", "replaced", "parity",
];
/// Of each archive and its listing, in that order.
const CRC_OF_ALL: u32 = 0x676b_5456;

fn frozen(name: &str) -> (Vec<u8>, String) {
    let path = |ending| project_path(&format!("fixtures/v1/{name}.{ending}"));
    (fs::read(path("hfa")).unwrap(), fs::read_to_string(path("txt")).unwrap())
}

/// The listing, with sizes and CRCs taken from the content that the library delivers.
fn read_back(mut archive: Archive) -> String {
    let (mut entries, mut text) = (archive.entries(&Selection::new()).unwrap(), String::new());
    while let Some(entry) = entries.next_entry().unwrap() {
        let mut content = Vec::new();
        match io::copy(&mut entries, &mut content) {
            Ok(_) => text += &Line::delivered(&entry, &content).to_string(),
            Err(error) => {
                let error: hfa::Error = error.downcast().unwrap();
                assert_eq!(
                    (error.kind(), error.path()),
                    (ErrorKind::Skipped, Some(&b"abandoned"[..]))
                );
            }
        }
    }
    text
}

/// Holds the files in the folder `out` to a listing.
fn assert_restored(sandbox: &Sandbox, listing: &str, name: &str) {
    for fields in listing.lines().map(|line| Vec::from_iter(line.split('\t'))) {
        if let [path, "file", size, crc, ..] = fields[..]
            && !path.contains('\\')
        {
            let content = sandbox.read(&format!("out/{path}"));
            assert_eq!(content.len().to_string(), size, "{name}: {path}");
            assert_eq!(format!("{:08x}", crc32fast::hash(&content)), crc, "{name}: {path}");
        }
    }
}

#[test]
fn the_files_are_untouched() {
    let all = NAMES.map(frozen).map(|(bytes, listing)| [bytes, listing.into()].concat());
    assert_eq!(crc32fast::hash(&all.concat()), CRC_OF_ALL);
}

#[test]
fn they_use_every_feature_and_hold_what_their_listings_say() {
    let mut features = Features::default();
    for name in NAMES {
        let (bytes, expected) = frozen(name);
        let archive = reader::read(&bytes).expect(name);
        assert_eq!(listing::of(&archive), expected, "{name}");
        features.add(&archive);
    }
    features.assert_has(COMMON);
    features.assert_has("block, extended attribute, replaces, abandoned piece");
}

#[test]
fn the_library_reads_them_whole() {
    for name in NAMES {
        let (bytes, expected) = frozen(name);
        assert_eq!(read_back(Archive::from_source(bytes.clone()).unwrap()), expected, "{name}");
        assert_eq!(
            read_back(Archive::from_reader(Cursor::new(bytes)).unwrap()),
            expected,
            "{name}"
        );
    }
}

#[test]
fn the_command_verifies_and_restores_them() {
    let sandbox = Sandbox::new();
    for name in NAMES {
        let (bytes, expected) = frozen(name);
        for source in SOURCES {
            sandbox.on(source, &bytes, "verify").exits(0);
            // Only root can make devices.
            sandbox.extract(source, &bytes, "--exclude /devices").exits(0);
            assert_restored(&sandbox, &expected, name);
        }
    }
}

#[test]
fn their_parity_still_mends() {
    let (sandbox, (sound, _)) = (Sandbox::new(), frozen("parity"));
    let mut damaged = flipped(&sound, sound.len() - 1);
    damaged[..4096].fill(0);
    sandbox.write("damaged.hfa", damaged);
    sandbox.hfa("repair damaged.hfa -o mended.hfa").exits(0);
    assert!(sandbox.read("mended.hfa") == sound);
}
