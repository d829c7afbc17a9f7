//! Seeded content, each kind made to draw one behaviour from the writer.

use fastrand::Rng;

fn fill(size: usize, seed: u64, mut more: impl FnMut(&mut Rng, &mut Vec<u8>)) -> Vec<u8> {
    let mut rng = Rng::with_seed(seed);
    let mut bytes = Vec::new();
    while bytes.len() < size {
        more(&mut rng, &mut bytes);
    }
    bytes.truncate(size);
    bytes
}

/// Incompressible, so it is stored.
pub fn noise(size: usize, seed: u64) -> Vec<u8> {
    fill(size, seed, |rng, bytes| bytes.extend(rng.u64(..).to_le_bytes()))
}

/// Uneven bytes with few repeats, which suit a Huffman block.
pub fn skewed(size: usize, seed: u64) -> Vec<u8> {
    fill(size, seed, |rng, bytes| bytes.push(b' ' + rng.u8(..48) + rng.u8(..48)))
}

/// Words, which suit an LZ block.
pub fn text(size: usize, seed: u64) -> Vec<u8> {
    let words: Vec<_> = "the a of in archive keeps every file and folder safe with its own code \
        when one byte is lost we mend it from parity, or name what cannot be read."
        .split(' ')
        .collect();
    fill(size, seed, |rng, bytes| {
        bytes.extend(words[rng.usize(..words.len())].bytes());
        bytes.push(if rng.u8(..12) == 0 { b'\n' } else { b' ' });
    })
}

/// One page over and over with a changing number, which packs to almost nothing under LZ.
pub fn pages(size: usize, seed: u64) -> Vec<u8> {
    let page = text(20_000, seed);
    fill(size, seed, |_, bytes| {
        bytes.extend(format!("page at {}\n", bytes.len()).bytes());
        bytes.extend(&page);
    })
}

/// Like machine code that calls a few functions from many places, for the x86 filter.
pub fn calls(size: usize, seed: u64) -> Vec<u8> {
    let moves: [&[u8]; 4] = [b"\x48\x89\xc7", b"\x48\x8b\x45\xf8", b"\x31\xc0", b"\x4c\x89\xe6"];
    fill(size, seed, |rng, bytes| {
        for _ in 0..rng.usize(2..6) {
            bytes.extend(moves[rng.usize(..moves.len())]);
        }
        let distance = 4096 * rng.i32(..).rem_euclid(8) - (bytes.len() as i32 + 5);
        bytes.push(0xe8);
        bytes.extend(distance.to_le_bytes());
    })
}

/// Interleaved channels that each drift slowly, for the delta filter.
pub fn drift(size: usize, channels: usize, seed: u64) -> Vec<u8> {
    let mut levels = noise(channels, seed);
    fill(size, seed, |rng, bytes| {
        levels.iter_mut().for_each(|level| *level = level.wrapping_add(rng.u8(..4)));
        bytes.extend(&levels);
    })
}
