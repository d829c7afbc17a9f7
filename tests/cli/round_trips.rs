//! Content comes back, in the promised space, as the same bytes every time.

use std::os::unix::fs::{FileExt, MetadataExt};

use crate::support::{MIB, Sandbox, noise, objects, prose};

const METHODS: [&str; 3] = ["lz", "huffman", "store"];

/// Sizes on both sides of a page, a block, the staging of files, a segment, the most that a
/// segment holds, and a third piece.
fn round_trip_at_boundaries(options: &str, segment: usize) {
    let (sandbox, text) = (Sandbox::new(), prose(1, 3 * segment));
    let edges = [1, 4096, 32 << 10, 64 << 10, 128 << 10, 256 << 10];
    for edge in edges.into_iter().chain([2, 3, 4, 5].map(|halves| halves * segment / 2)) {
        for size in [edge - 1, edge, edge + 1] {
            sandbox.write(&format!("t/{size:08}"), &text[size % 97..][..size]);
        }
    }
    sandbox.ok(&format!("hfa pack t {options}; hfa verify t.hfa; hfa extract t.hfa -C out"));
    sandbox.assert_same_tree("t", "out/t");

    for size in [0, 1, segment - 1, segment, segment + 1, 2 * segment] {
        sandbox.write("dump", &text[..size]);
        let line = format!("cat dump | hfa pack - -o - {options} | hfa cat - stdin | cmp - dump");
        let warning = if size == 0 { "hfa: warning: stdin: is empty\n" } else { "" };
        assert_eq!(sandbox.run(&line).exits(0).stderr, warning);
    }
}

#[test]
fn lz_keeps_every_size() {
    round_trip_at_boundaries("", 4 * MIB);
}

#[test]
fn huffman_keeps_every_size() {
    round_trip_at_boundaries("--method huffman", MIB);
}

#[test]
fn store_keeps_every_size() {
    round_trip_at_boundaries("--method store", MIB);
}

#[test]
fn every_level_round_trips_and_is_recorded() {
    let sandbox = Sandbox::new();
    sandbox.write("t/text", prose(2, 150_000));
    sandbox.write("t/noise", noise(2, 9000));
    for level in 1..=10 {
        sandbox.ok(&format!("hfa pack t -f -l {level}; hfa extract t.hfa -C {level}"));
        sandbox.assert_same_tree("t", &format!("{level}/t"));
        assert_eq!(objects(&sandbox.ok("hfa info --json t.hfa"))[0]["level"], level);
    }
    sandbox.ok("hfa pack t -f; hfa pack t --method lz -l 3 -o - | cmp - t.hfa");
}

#[test]
fn the_textbook_file_packs_to_little_more_than_its_224_000_bits() {
    let counts = b"abcdef".iter().zip([45, 13, 12, 16, 9, 5]);
    let mut text: Vec<u8> = counts.flat_map(|(&byte, count)| vec![byte; count * 1000]).collect();
    let sandbox = Sandbox::new();
    sandbox.write("sorted", &text);
    fastrand::Rng::with_seed(3).shuffle(&mut text);
    sandbox.write("mixed", &text);
    for name in ["sorted", "mixed"] {
        sandbox.ok(&format!(
            "hfa pack {name} --method huffman; hfa cat {name}.hfa {name} | cmp - {name}"
        ));
        assert!(sandbox.stat(&format!("{name}.hfa")).len() <= 28_600);
    }
    let block = &objects(&sandbox.ok("hfa info --json mixed.hfa mixed"))[0];
    let codes = block["streams"][0]["codes"].as_array().unwrap();
    let mut lengths = Vec::from_iter(codes.iter().map(|it| (it["symbol"].as_u64(), &it["length"])));
    lengths.sort_by_key(|it| it.0);
    assert_eq!(Vec::from_iter(lengths.iter().map(|it| it.1.clone())), [1, 3, 3, 3, 4, 4]);
    assert!(sandbox.ok("hfa info mixed.hfa mixed").contains("'a'  1 0"));
}

#[test]
fn incompressible_data_grows_by_under_a_thousandth() {
    let sandbox = Sandbox::new();
    for size in [MIB, 10 * MIB] {
        sandbox.write("noise", noise(4, size));
        for method in METHODS {
            sandbox.ok(&format!("hfa pack noise -f --method {method}"));
            assert!(sandbox.stat("noise.hfa").len() < (size + size / 1000) as u64, "{method}");
        }
    }
}

/// Straight from the definition, so that it shares nothing with the product.
fn zlib_crc(bytes: &[u8]) -> String {
    let shift = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xedb8_8320);
    format!(
        "{:08x}",
        !bytes.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), shift))
    )
}

#[test]
fn crcs_are_those_of_zlib() {
    assert_eq!(zlib_crc(b"123456789"), "cbf43926");
    let holes = [noise(5, 5000), vec![0; 3 * MIB], noise(6, 10), vec![0; 9000]].concat();
    let contents = [Vec::new(), b"123456789".to_vec(), prose(5, 2 * MIB + 3), holes];
    let sandbox = Sandbox::new();
    contents.iter().enumerate().for_each(|(at, it)| sandbox.write(&at.to_string(), it));
    let expected = contents.map(|content| zlib_crc(&content));
    for method in METHODS {
        let script = format!("hfa pack 0 1 2 3 --method {method} -o - | hfa list --json -");
        let crcs = objects(&sandbox.ok(&script)).into_iter().map(|entry| entry["crc32"].clone());
        assert_eq!(Vec::from_iter(crcs), expected);
    }
}

#[test]
fn threads_mapping_and_pipes_do_not_change_a_byte() {
    let sandbox = Sandbox::new();
    sandbox.write("t/large", prose(7, 10 * MIB));
    (0..60)
        .for_each(|at| sandbox.write(&format!("t/{}/{at}", at % 7), prose(at, at as usize * 3000)));
    for method in METHODS {
        sandbox.ok(&format!("hfa pack t -f --method {method} -j 1"));
        for options in ["-j 2", "--threads 7 --no-mmap"] {
            sandbox.ok(&format!("hfa pack t --method {method} {options} -o - | cmp - t.hfa"));
        }
    }
}

#[test]
fn reproducible_archives_ignore_holes_owners_and_late_times() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "mkdir -p sparse/t; truncate -s 9000000 sparse/t/large; truncate -s 99999 sparse/t/small",
    );
    for (name, offset) in [("large", 5000), ("large", 5 * MIB as u64), ("small", 40_000)] {
        let file =
            std::fs::File::options().write(true).open(sandbox.path(&format!("sparse/t/{name}")));
        file.unwrap().write_all_at(&prose(8, 10_000), offset).unwrap();
    }
    sandbox.ok("cp -r --sparse=never sparse dense; touch -d 2001-01-01 dense/t/small");
    for method in METHODS {
        let pack = format!("hfa pack t --reproducible --method {method}");
        sandbox.ok(&format!("{pack} -f -C sparse; {pack} -C dense -o - | cmp - t.hfa"));
    }
    for entry in objects(&sandbox.ok("hfa list --json t.hfa")) {
        assert!(entry["mtime"] == 0 && entry["uid"].is_null() && entry["gid"].is_null());
    }
    let script =
        "SOURCE_DATE_EPOCH=1000000000 hfa pack -C dense t --reproducible -o - | hfa list - --json";
    let times = objects(&sandbox.ok(script)).into_iter().map(|entry| entry["mtime"].clone());
    assert_eq!(Vec::from_iter(times), [1_000_000_000, 1_000_000_000, 978_307_200]);
    sandbox
        .run("SOURCE_DATE_EPOCH=soon hfa pack dense --reproducible")
        .exits(2)
        .says("SOURCE_DATE_EPOCH");
    sandbox.ok("hfa diff t.hfa -C dense");
}

#[test]
fn a_terabyte_of_holes_costs_next_to_nothing() {
    let sandbox = Sandbox::new();
    sandbox.ok("truncate -s 512G disk; echo middle >> disk; truncate -s 1T disk
                hfa pack disk --verify; hfa verify disk.hfa; hfa diff disk.hfa
                hfa extract disk.hfa -C out; cat disk.hfa | hfa extract - -C piped");
    assert!(sandbox.stat("disk.hfa").len() < 64_000);
    for copy in ["out/disk", "piped/disk"] {
        assert_eq!(sandbox.stat(copy).len(), 1 << 40);
        assert!(sandbox.stat(copy).blocks() < 1000);
        let mut middle = [1; 8];
        let file = std::fs::File::open(sandbox.path(copy)).unwrap();
        file.read_exact_at(&mut middle, (1 << 39) - 1).unwrap();
        assert_eq!(&middle, b"\0middle\n");
    }
}
