//! The cache against the bytes themselves.

use super::*;

#[test]
fn any_reads_and_hints_give_the_right_bytes_in_bounded_memory() {
    let size = CAPACITY.1 + 9 * MIB + 7;
    let mut bytes = vec![0; size as usize];
    fastrand::Rng::with_seed(0).fill(&mut bytes);
    let bytes = Arc::new(bytes);
    let prefetcher = Arc::new(Prefetcher::new(&Memory::new(u64::MAX, None)));
    let open = || Prefetching::new(bytes.clone(), &prefetcher).unwrap();
    let files = [open(), open()];
    let wander = |seed: u64| {
        let (mut rng, file) = (fastrand::Rng::with_seed(seed), &files[seed as usize % 2]);
        let mut offset = 0;
        for _ in 0..300 {
            let len = rng.u64(..2 * MIB) >> rng.u32(..12);
            match rng.u8(..20) {
                0 | 1 => offset = rng.u64(..size + MIB),
                2 => file.will_read(&[offset..offset + 20 * len, rng.u64(..size)..u64::MAX]),
                _ => {}
            }
            let mut buffer = vec![0; len as usize];
            let count = fill_at(file, &mut buffer, offset).unwrap();
            let [start, end] = [offset, offset + len].map(|at| at.min(size) as usize);
            assert!(buffer[..count] == bytes[start..end], "{len} at {offset}");
            assert!(lock(&prefetcher.cache).held <= CAPACITY.1);
            offset += len;
        }
    };
    std::thread::scope(|scope| {
        for seed in 0..4 {
            scope.spawn(move || wander(seed));
        }
    });
    drop(files);
    assert_eq!(lock(&prefetcher.cache).held, 0);
}

#[test]
fn what_is_about_to_be_read_outlasts_what_has_been() {
    let mut cache = BlockCache { capacity: 4 * (MIB + OVERHEAD), ..BlockCache::default() };
    let block = |range| {
        Arc::new(Block { range, outcome: OnceLock::new(), request: crossbeam_channel::never() })
    };
    for start in [2, 3, 0, 1] {
        cache.insert(0, block(start * MIB..(start + 1) * MIB));
    }
    cache.keep(0, &(2 * MIB + 9..5 * MIB));
    cache.insert(0, block(4 * MIB..6 * MIB - OVERHEAD));
    assert_eq!(Vec::from_iter(cache.blocks.keys().map(|key| key.1 / MIB)), [2, 3, 4]);
}
