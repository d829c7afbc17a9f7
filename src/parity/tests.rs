use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fastrand::Rng;

use super::group::Group;
use super::source::Source;
use super::{Encoder, Mender, search};
use crate::base::read_at::{ReadAt, fill_at};
use crate::format::record::{Frame, Kind};
use crate::format::trailer::Trailer;

const SECTOR: usize = 4096;
const SHARD: usize = 2048;
const GROUP: usize = 256 * SHARD;

fn small_groups(per_mille: u16) -> Option<Encoder> {
    Some(Encoder::with_groups(per_mille, SHARD, GROUP / SHARD))
}

fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    Rng::with_seed(length as u64).fill(&mut bytes);
    bytes
}

fn record(kind: Kind, offset: usize, payload: &[u8]) -> Vec<u8> {
    [&Frame::new(kind, offset as u64, payload).encode()[..], payload].concat()
}

fn archive(mut encoder: Option<Encoder>, content: &[u8], segment_size: usize) -> Vec<u8> {
    let mut out = Vec::new();
    let segments = content.chunks(segment_size).map(|segment| (Kind::SEGMENT, segment));
    for (kind, payload) in [(Kind::HEADER, &[1; 7][..])].into_iter().chain(segments) {
        let bytes = record(kind, out.len(), payload);
        out.extend_from_slice(&bytes);
        if let Some(encoder) = &mut encoder {
            encoder.absorb(&bytes);
            let position = out.len() as u64;
            assert_eq!(encoder.write_due(position, &mut out).unwrap(), out.len() as u64 - position);
        }
    }
    let (trailer, position) = ([7; Trailer::SIZE], out.len() as u64);
    if let Some(encoder) = encoder {
        let written = encoder.write_last(position, &trailer, &mut out).unwrap();
        assert_eq!(written, out.len() as u64 - position);
    }
    out.extend(record(Kind::TRAILER, out.len(), &trailer));
    out
}

fn five_percent(content: &[u8]) -> Vec<u8> {
    archive(Some(Encoder::new(50)), content, 1 << 20)
}

fn mended(source: impl ReadAt + 'static) -> Option<Vec<u8>> {
    let mender = Mender::find(Arc::new(source)).unwrap()?;
    let mut bytes = vec![0xAA; mender.size().unwrap() as usize + 1];
    let count = fill_at(&mender, &mut bytes, 0).unwrap();
    assert_eq!(Some(count), bytes.pop().map(|_| bytes.len()));
    Some(bytes)
}

fn spoiled(archive: &[u8], bursts: impl IntoIterator<Item = (usize, usize)>) -> Vec<u8> {
    let mut bytes = archive.to_vec();
    for (start, length) in bursts {
        bytes[start..].iter_mut().take(length).for_each(|byte| *byte ^= 0x55);
    }
    bytes
}

fn groups(archive: &[u8]) -> Vec<Group> {
    search::groups(&Source::new(Arc::new(archive.to_vec())).unwrap()).unwrap()
}

#[track_caller]
fn assert_mends(damaged: impl ReadAt + 'static, original: &[u8]) {
    assert!(mended(damaged).is_some_and(|bytes| bytes == original), "{} bytes", original.len());
}

#[test]
fn a_small_archive_survives_any_sector() {
    for (length, per_mille) in [(0, 50), (455, 1), (5000, 1000), (40_000, 50), (140_000, 1)] {
        let original = archive(Some(Encoder::new(per_mille)), &noise(length), 9000);
        let unaligned = (1..original.len()).step_by(original.len() / 23);
        for start in (0..original.len()).step_by(SECTOR).chain(unaligned) {
            assert_mends(spoiled(&original, [(start, SECTOR)]), &original);
        }
        assert_mends(original[SECTOR..].to_vec(), &original);
        assert_mends(original[..original.len() - SECTOR].to_vec(), &original);
        assert_mends([&original[..], b"more"].concat(), &original);
    }
}

#[test]
fn twenty_megabytes_survive_scattered_bytes_and_both_ends() {
    let content = noise(19_000_000);
    let original = five_percent(&content);
    assert!(original.len() <= content.len() * 106 / 100);
    let mut rng = Rng::with_seed(2);
    let damaged = spoiled(&original, (0..50).map(|_| (rng.usize(..original.len()), 1)));
    let tail = original.len() - SECTOR;
    assert_mends(damaged[SECTOR..tail].to_vec(), &original);
    assert_mends(spoiled(&damaged, [(0, SECTOR), (tail, SECTOR)]), &original);
}

#[test]
fn groups_tile_the_archive_and_none_is_short() {
    let framing = 2 * Frame::SIZE + 7;
    let near_boundaries = (1..=3).flat_map(|n| [0, 1, 2].map(|d| n * GROUP - framing - 1 + d));
    for (length, per_mille) in near_boundaries.flat_map(|n| [1, 50, 1000].map(|p| (n, p))) {
        let original = archive(small_groups(per_mille), &noise(length), usize::MAX);
        let groups = groups(&original);
        assert_eq!(groups[0].start, 0);
        assert!(groups.windows(2).all(|pair| pair[0].end() == pair[1].start));
        assert!(groups.len() == 1 || groups.iter().all(|group| group.length >= GROUP));
        let last_bytes = groups.iter().map(|group| (group.end() as usize - 1, 1));
        assert_mends(spoiled(&original, last_bytes), &original);
    }
}

#[test]
fn a_burst_of_three_percent_is_survived_anywhere() {
    for length in [GROUP * 5 / 2, GROUP * 7 / 2] {
        let original = archive(small_groups(50), &noise(length), 70_000);
        let burst = GROUP * 3 / 100;
        let over_runs = groups(&original)
            .into_iter()
            .flat_map(|group| [group.end() as usize - burst / 2, group.run_start as usize - 1]);
        for start in (0..original.len()).step_by(4 * burst).chain(over_runs) {
            assert_mends(spoiled(&original, [(start, burst)]), &original);
        }
    }
}

#[test]
fn records_are_mended_by_later_groups_when_their_own_needs_them() {
    let original = archive(small_groups(50), &noise(GROUP * 7), 70_000);
    let groups = groups(&original);
    let starts = [100, groups[0].run_start as usize, groups[2].run_start as usize];
    assert_mends(spoiled(&original, starts.map(|start| (start, GROUP * 3 / 100))), &original);
}

#[test]
fn damage_beyond_reach_comes_through_and_spares_other_groups() {
    let original = archive(small_groups(50), &noise(GROUP * 4), 70_000);
    let hopeless = spoiled(&original, [(GROUP + 100, GROUP / 4)]);
    assert_mends(spoiled(&hopeless, [(5, 100), (3 * GROUP, 100)]), &hopeless);
    let cut = &original[..GROUP * 3];
    assert_mends(spoiled(cut, [(5, 100)]), cut);
}

#[test]
fn a_stored_archive_is_not_mistaken_for_the_outer_one() {
    let inner = five_percent(&noise(30_000));
    let (plain, protected) = (archive(None, &inner, 1 << 20), five_percent(&inner));
    assert_eq!(mended(plain.clone()), None);
    assert_eq!(mended(spoiled(&plain, [(0, 57), (plain.len() - 53, 53)])), None);
    assert_eq!(mended(plain[SECTOR..].to_vec()), None);
    assert_mends(spoiled(&protected, [(0, 57)]), &protected);
    assert_mends(protected[SECTOR..protected.len() - 100].to_vec(), &protected);
}

struct Disk {
    bytes: Vec<u8>,
    bad: Range<u64>,
    bytes_read: AtomicUsize,
}

impl ReadAt for Disk {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        if offset < self.bad.end && self.bad.start < offset + buffer.len() as u64 {
            return Err(crate::os::Errno::IO.into());
        }
        self.bytes_read.fetch_add(buffer.len(), Relaxed);
        self.bytes.read_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.bytes.size()
    }
}

#[test]
fn unreadable_sectors_are_rebuilt() {
    let original = five_percent(&noise(30_000));
    for start in (0..original.len() as u64).step_by(SECTOR) {
        let bad = start..start + SECTOR as u64;
        assert_mends(Disk { bytes: original.clone(), bad, bytes_read: 0.into() }, &original);
    }
}

#[test]
fn an_archive_without_parity_is_hardly_read() {
    let bytes = archive(None, &noise(4 << 20), 1 << 20);
    let disk = Arc::new(Disk { bytes, bad: 0..0, bytes_read: 0.into() });
    assert!(Mender::find(disk.clone()).unwrap().is_none());
    assert!(disk.bytes_read.load(Relaxed) < SECTOR);
}

#[test]
fn threads_share_a_mender() {
    let original = archive(small_groups(50), &noise(GROUP * 6), 70_000);
    let damaged = spoiled(&original, (0..6).map(|number| (number * GROUP + 500, 3000)));
    let mender = Mender::find(Arc::new(damaged)).unwrap().unwrap();
    std::thread::scope(|scope| {
        for offset in (0..6).map(|number| number * GROUP + 1) {
            let (mender, original) = (&mender, &original);
            scope.spawn(move || {
                let mut bytes = [0; 2000];
                assert_eq!(mender.read_at(&mut bytes, offset as u64).unwrap(), bytes.len());
                assert!(original[offset..].starts_with(&bytes));
            });
        }
    });
}

#[test]
fn hostile_fields_with_valid_crcs_never_change_sound_shards() {
    let original = five_percent(&noise(3000));
    let group = groups(&original)[0];
    let damaged = spoiled(&original, [(600, 1)]);
    for (field_byte, value) in (0..25).flat_map(|at| [0, 1, 2, 0x20, 0x80, 0xff].map(|v| (at, v))) {
        for forged in [1, group.records] {
            let mut hostile = damaged.clone();
            for offset in (0..forged).map(|index| group.record_offset(index) as usize) {
                let bytes = &mut hostile[offset..][..group.record_size()];
                bytes[Frame::SIZE + field_byte] = value;
                bytes.copy_from_slice(&record(Kind::PARITY, offset, &bytes[Frame::SIZE..]));
            }
            if let Some(bytes) = mended(hostile) {
                assert!(bytes.len() < 2 * original.len());
                assert_eq!(bytes[..512], original[..512]);
            }
        }
    }
}

#[test]
fn a_forged_offset_does_not_make_a_huge_archive() {
    let group = groups(&five_percent(b""))[0];
    let far = Group { start: 1 << 60, run_start: (1 << 60) + group.length as u64, ..group };
    assert_eq!(mended(far.record(0, &[], &[0; 512])), None);
}
