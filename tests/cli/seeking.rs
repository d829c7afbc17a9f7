//! Reading a file at any place: `cat --range`, and the library's `FileReader`.

use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hfa::{Archive, Entry, Method, ReadAt, WriteOptions, Writer};

use crate::support::{MIB, Sandbox, noise, prose};

/// Counts the reads that reach an archive.
struct Counted(Vec<u8>, Arc<AtomicU64>);

impl ReadAt for Counted {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.1.fetch_add(1, Relaxed);
        self.0.read_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }
}

fn archive_of(content: impl Read, method: Method) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), &WriteOptions::new().method(method)).unwrap();
    writer.add_file(Entry::file("image"), content).unwrap();
    writer.add(Entry::hardlink("link", "image")).unwrap();
    writer.finish().unwrap()
}

/// As release 1.0 wrote it: the piece map becomes a record of an unknown kind.
fn without_map(mut bytes: Vec<u8>) -> Vec<u8> {
    let at = bytes.windows(5).rposition(|it| it == b"\x89HFA\x82").unwrap();
    bytes[at + 4] = 0xf0;
    let crc = crc32fast::hash(&bytes[at..at + 21]);
    bytes[at + 21..at + 25].copy_from_slice(&crc.to_le_bytes());
    bytes
}

#[test]
fn any_place_reads_right_from_several_threads() {
    let content =
        [prose(1, 3 * MIB + 5), vec![0; 40 * MIB], noise(2, 2 * MIB), vec![0; 9000], prose(3, 77)]
            .concat();
    let bytes = archive_of(&content[..], Method::Huffman);
    for bytes in [without_map(bytes.clone()), bytes[..bytes.len() - 1].to_vec(), bytes] {
        let file =
            Archive::from_source(bytes).unwrap().max_memory(16 << 20).open_file("link").unwrap();
        std::thread::scope(|scope| {
            for seed in 0..3 {
                let (mut file, mut rng, content) =
                    (file.clone(), fastrand::Rng::with_seed(seed), &content);
                scope.spawn(move || {
                    for _ in 0..25 {
                        let near = [0, MIB, 3 * MIB, 43 * MIB, 44 * MIB, 45 * MIB][rng.usize(..6)];
                        let start =
                            (near + rng.usize(..40_000)).saturating_sub(20_000).min(content.len());
                        let mut read = Vec::new();
                        file.seek(SeekFrom::Start(start as u64)).unwrap();
                        file.by_ref().take(30_000).read_to_end(&mut read).unwrap();
                        assert!(
                            read == content[start..content.len().min(start + 30_000)],
                            "{start}"
                        );
                    }
                    assert!(file.seek(SeekFrom::End(-(1 << 40))).is_err());
                });
            }
        });
    }
}

#[test]
fn a_place_is_found_without_reading_each_catalog() {
    const PIECES: u64 = 600;
    let piece = |number: u64| {
        io::Cursor::new(number.to_be_bytes().map(|it| it | 1))
            .chain(io::repeat(0).take(MIB as u64 - 8))
    };
    let mut pieces = (0..PIECES).map(piece).peekable();
    let content = ReadWith(|buffer: &mut [u8]| {
        loop {
            match pieces.peek_mut().map(|piece| piece.read(buffer)) {
                Some(Ok(0)) => drop(pieces.next()),
                outcome => return outcome.unwrap_or(Ok(0)),
            }
        }
    });
    let bytes = archive_of(content, Method::Store);
    for (bytes, most_reads) in [(without_map(bytes.clone()), 250), (bytes, 70)] {
        let reads = Arc::new(AtomicU64::new(0));
        let mut archive = Archive::from_source(Counted(bytes, Arc::clone(&reads))).unwrap();
        let mut found = [0; 8];
        archive.open_file("image").unwrap().read_at(&mut found, 444 * MIB as u64).unwrap();
        assert_eq!(found, 444u64.to_be_bytes().map(|it| it | 1));
        assert!(reads.load(Relaxed) <= most_reads, "{reads:?} reads");
    }
}

struct ReadWith<F>(F);

impl<F: FnMut(&mut [u8]) -> io::Result<usize>> Read for ReadWith<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0(buffer)
    }
}

#[test]
fn damage_costs_only_its_own_piece() {
    let content = noise(1, 3 * MIB);
    let mut bytes = archive_of(&content[..], Method::Store);
    bytes[3 * MIB / 2] ^= 0xff;
    let file = Archive::from_source(bytes).unwrap().open_file("image").unwrap();
    let mut buffer = [0; 100];
    assert_eq!(
        file.read_at(&mut buffer, MIB as u64).unwrap_err().kind(),
        io::ErrorKind::InvalidData
    );
    assert_eq!(file.read_at(&mut buffer, 2 * MIB as u64).unwrap(), 100);
    assert_eq!(buffer, content[2 * MIB..][..100]);
}

#[test]
fn cat_takes_a_range_from_a_file_and_a_pipe() {
    let sandbox = Sandbox::new();
    sandbox.write("t/big", noise(1, 3 * MIB));
    sandbox.write("t/digits", "0123456789");
    sandbox.ok("hfa pack t --method store");
    for cat in ["hfa cat t.hfa", "cat t.hfa | hfa cat -"] {
        for (range, bytes) in [("0-0", "0"), ("2-4", "234"), ("7-", "789"), ("8-99", "89")] {
            assert_eq!(sandbox.ok(&format!("{cat} t/digits --range {range}")), bytes);
        }
        sandbox.ok(&format!("{cat} t/big --range 1000000- | cmp - <(tail -c +1000001 t/big)"));
        sandbox.run(&format!("{cat} t/digits --range 10-")).exits(2).says("has 10 bytes");
        sandbox.run(&format!("{cat} t/none --range 0-")).exits(2).says("t/none");
    }
    for wrong in [
        "t/digits --range 5-4",
        "t/digits --range=-4",
        "t/big t/digits --range 0-1",
        "t --range 0-1",
    ] {
        sandbox.run(&format!("hfa cat t.hfa {wrong}")).exits(2).prints("");
    }
}
