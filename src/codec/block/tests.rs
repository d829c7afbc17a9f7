use super::compress::{Compressor, Method};
use super::decompress::Decompressor;
use super::header::{Header, Kind, MAX_BLOCK};
use crate::base::buffer::Buffer;
use crate::base::{cpu, samples};
use crate::codec::filter::Filter;

fn settings() -> impl Iterator<Item = (Method, u8)> {
    let others = [(Method::Store, 3), (Method::Huffman, 3), (Method::Huffman, 9)];
    others.into_iter().chain((1..=10).map(|level| (Method::Lz, level)))
}

struct Packed {
    bytes: Vec<u8>,
    files: Vec<(usize, usize)>,
    is_solid: bool,
}

fn pack(compressor: &mut Compressor, files: &[Vec<u8>]) -> Packed {
    let sizes: Vec<usize> = files.iter().map(Vec::len).collect();
    let mut window = [files.concat(), vec![fastrand::u8(..); 64]].concat();
    let mut out = Buffer::default();
    let packed = compressor.compress(&mut window, &sizes, &mut out).to_vec();
    let bytes = [&out[..packed.iter().sum()], &[0; 8]].concat();
    Packed {
        bytes,
        files: sizes.into_iter().zip(packed).collect(),
        is_solid: compressor.is_solid(),
    }
}

fn unpack(decompressor: &mut Decompressor, packed: &Packed, dirt: u8) -> (Vec<u8>, Vec<usize>) {
    let total: usize = packed.files.iter().map(|file| file.0).sum();
    let (mut window, mut failed) = (vec![dirt; total + 64], Vec::new());
    let files = packed.files.iter().copied();
    decompressor.decompress(&packed.bytes, packed.is_solid, files, &mut window, |file, _| {
        failed.push(file)
    });
    window.truncate(total);
    (window, failed)
}

fn any_file(random: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    match random.usize(..7) {
        0 => (0..len).map(|_| random.u8(..)).collect(),
        1 => samples::calls(random, len),
        2 => samples::drifting(random, len, len % 4 + 1),
        3 => samples::skewed(random, len, [1, 2, 40, 256][len % 4]),
        _ => samples::repetitive(random, len),
    }
}

fn any_files(random: &mut fastrand::Rng, count: usize, size_bits: u32) -> Vec<Vec<u8>> {
    let file = |_| {
        let len = random.usize(..1 << size_bits) >> random.u32(..size_bits);
        any_file(random, len)
    };
    (0..count).map(file).collect()
}

#[test]
fn segments_round_trip_and_are_the_same_on_any_cpu_after_any_history() {
    let mut random = fastrand::Rng::with_seed(12);
    let mut decompressor = Decompressor::default();
    for (method, level) in settings() {
        let mut compressor = Compressor::new(method, level);
        for count in [0, 1, 2, 5, 30, 120] {
            let files = any_files(&mut random, count, 17);
            let packed = pack(&mut compressor, &files);
            assert!(
                unpack(&mut decompressor, &packed, 0xaa) == (files.concat(), vec![]),
                "{method:?} {level}"
            );
            let fresh = cpu::on_baseline(|| pack(&mut Compressor::new(method, level), &files));
            assert!(fresh.bytes == packed.bytes, "{method:?} {level}");
            // Higher levels have no kernel of their own for AVX-512.
            if level <= 4 {
                let narrower = cpu::without_avx512(|| pack(&mut compressor, &files));
                assert!(narrower.bytes == packed.bytes, "{method:?} {level}");
            }
        }
    }
}

#[test]
fn sizes_around_every_block_boundary_round_trip() {
    let mut random = fastrand::Rng::with_seed(13);
    let edges = [48, 256, 4096, 8 << 10, 16 << 10, 48 << 10, MAX_BLOCK, 2 * MAX_BLOCK];
    for (method, level) in settings() {
        let mut compressor = Compressor::new(method, level);
        for len in (0..40).chain(edges.into_iter().flat_map(|edge| edge - 1..=edge + 1)) {
            let files = [any_file(&mut random, len)];
            let packed = pack(&mut compressor, &files);
            assert!(unpack(&mut Decompressor::default(), &packed, 0) == (files.concat(), vec![]));
        }
    }
}

#[test]
fn incompressible_data_grows_by_a_few_bytes() {
    let mut random = fastrand::Rng::with_seed(14);
    let noise = [(0..1 << 20).map(|_| random.u8(..)).collect()];
    for (method, level) in settings() {
        assert!(pack(&mut Compressor::new(method, level), &noise).files[0].1 <= (1 << 20) + 66);
    }
}

#[test]
fn a_copy_of_incompressible_data_is_found() {
    let mut random = fastrand::Rng::with_seed(20);
    let noise: Vec<u8> = (0..200_000).map(|_| random.u8(..)).collect();
    let files = [noise.clone(), b"between".to_vec(), noise];
    for level in 1..=10 {
        let packed = pack(&mut Compressor::new(Method::Lz, level), &files);
        assert!(packed.files[2].1 < 2000, "{level}: {:?}", packed.files);
    }
}

#[test]
fn the_fastest_level_remembers_more_lines_of_a_log_than_its_table_has_bytes() {
    const LINES: usize = 30_000;
    let mut random = fastrand::Rng::with_seed(27);
    let kinds = Vec::from_iter((0..1500).map(|_| {
        let (client, object) = (random.u32(..), random.u128(..));
        format!("{client:08x} asked the server for the object {object:032x} and got all of it\n")
    }));
    let log: String = (0..LINES).map(|_| &*kinds[random.usize(..kinds.len())]).collect();
    let files = [log.into_bytes()];
    let packed = pack(&mut Compressor::new(Method::Lz, 1), &files);
    assert!(unpack(&mut Decompressor::default(), &packed, 0) == (files.concat(), vec![]));
    assert!(packed.files[0].1 < 6 * LINES, "{:?}", packed.files);
}

#[test]
fn matches_stay_right_where_table_positions_wrap() {
    let mut random = fastrand::Rng::with_seed(21);
    let part = samples::repetitive(&mut random, 100_000);
    let files = [part.clone(), vec![0; (1 << 24) - part.len()], part.clone(), part];
    for level in [3, 5] {
        let packed = pack(&mut Compressor::new(Method::Lz, level), &files);
        assert!(unpack(&mut Decompressor::default(), &packed, 0) == (files.concat(), vec![]));
    }
}

#[test]
fn the_default_finds_a_copy_that_its_first_table_has_long_forgotten() {
    let mut random = fastrand::Rng::with_seed(28);
    let mut letters = |len| Vec::from_iter((0..len).map(|_| random.u8(b'a'..=b'h')));
    let part = letters(100_000);
    let files = [part.clone(), letters(3 << 20), part];
    let copy_size = |level| pack(&mut Compressor::new(Method::Lz, level), &files).files[2].1;
    assert!(copy_size(2) > 30_000 && copy_size(3) < 1000, "{:?}", [2, 3].map(copy_size));
}

/// The headers of the blocks that `data` becomes, and comes back from.
fn headers(method: Method, level: u8, data: Vec<u8>) -> Vec<Header> {
    let (mut decompressor, files) = (Decompressor::default(), [data]);
    decompressor.trace = Some(Vec::new());
    let packed = pack(&mut Compressor::new(method, level), &files);
    assert!(unpack(&mut decompressor, &packed, 0) == (files.concat(), vec![]));
    decompressor.trace.unwrap().iter().map(|block| block.header).collect()
}

fn kinds(method: Method, data: Vec<u8>) -> Vec<(Kind, usize)> {
    headers(method, 3, data).iter().map(|header| (header.kind, header.size)).collect()
}

#[test]
fn the_top_level_cuts_where_the_statistics_change() {
    let mut random = fastrand::Rng::with_seed(22);
    let data = (0..30_000).map(|at| random.u8(..40) + if at < 11_000 { b' ' } else { b'P' });
    let sizes = Vec::from_iter(headers(Method::Lz, 10, data.collect()).iter().map(|it| it.size));
    assert!(sizes.len() <= 3 && sizes[0].abs_diff(11_000) < 300, "{sizes:?}");
}

#[test]
fn the_top_level_filters_a_small_table_within_a_file() {
    let mut random = fastrand::Rng::with_seed(23);
    let mut number = 0u32;
    let table = (0..1024).flat_map(|_| {
        number += random.u32(1..4) * 24;
        number.to_le_bytes()
    });
    let text = b"plain words, over and over again".repeat(256);
    let headers = headers(Method::Lz, 10, [&text[..], &Vec::from_iter(table), &text].concat());
    let filtered = headers.iter().filter_map(|header| Some((header.filter?, header.size)));
    assert_eq!(Vec::from_iter(filtered), [(Filter::Delta(4), 4096)]);
}

#[test]
fn filtered_code_is_never_cut_within_a_call() {
    let mut random = fastrand::Rng::with_seed(24);
    let mut code = Vec::new();
    while code.len() < 200_000 {
        let base = (code.len() / 3000 * 16) as u8;
        code.extend((0..random.usize(2..9)).map(|_| base + random.u8(..16)).chain([0xe8]));
        code.extend((random.i32(..) % 50 * 4099 - code.len() as i32).to_le_bytes());
    }
    let headers = headers(Method::Lz, 10, code);
    assert!(headers.len() > 5 && headers.iter().all(|it| it.filter == Some(Filter::Calls)));
}

#[test]
fn huffman_changes_table_where_the_statistics_change() {
    let mut random = fastrand::Rng::with_seed(15);
    let data = (0..160 << 10).map(|at| random.u8(..16) + if at < 48 << 10 { 0 } else { 100 });
    let expected = [(Kind::Huffman, 48 << 10), (Kind::Huffman, 112 << 10)];
    assert_eq!(kinds(Method::Huffman, data.collect()), expected);
}

#[test]
fn lz_falls_back_to_plain_huffman_where_matches_do_not_pay() {
    let mut random = fastrand::Rng::with_seed(16);
    let bases = (0..30_000).map(|_| b"ACGT"[random.usize(..4)]).collect();
    assert_eq!(kinds(Method::Lz, bases), [(Kind::Huffman, 30_000)]);
}

#[test]
fn damage_never_shows_what_the_window_held_and_stays_in_its_file_unless_solid() {
    let mut random = fastrand::Rng::with_seed(17);
    let mut decompressor = Decompressor::default();
    for (method, level) in settings() {
        let files = any_files(&mut random, 12, 13);
        let mut packed = pack(&mut Compressor::new(method, level), &files);
        for _ in 0..400 {
            let (at, bit) = (random.usize(..packed.bytes.len() - 8), 1 << random.u32(..8));
            packed.bytes[at] ^= bit;
            let (window, failed) = unpack(&mut decompressor, &packed, 0xaa);
            assert!(window == unpack(&mut decompressor, &packed, 0x55).0);
            assert!(window == cpu::on_baseline(|| unpack(&mut decompressor, &packed, 0).0));
            assert!(packed.is_solid || failed.len() <= 1);
            packed.bytes[at] ^= bit;
        }
    }
}
