//! Seeded content, each kind made to draw one behaviour from the writer.

use fastrand::Rng;

fn fill(seed: u64, len: usize, mut more: impl FnMut(&mut Rng, &mut Vec<u8>)) -> Vec<u8> {
    let mut rng = Rng::with_seed(seed);
    let mut bytes = Vec::new();
    while bytes.len() < len {
        more(&mut rng, &mut bytes);
    }
    bytes.truncate(len);
    bytes
}

/// Bytes that do not compress.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Bytes with both repeats and a skewed histogram.
pub fn prose(seed: u64, len: usize) -> Vec<u8> {
    let (mut rng, mut bytes) = (Rng::with_seed(seed), Vec::new());
    let phrases: Vec<String> =
        (0..500).map(|_| (0..rng.usize(3..60)).map(|_| rng.lowercase()).collect()).collect();
    while bytes.len() < len {
        bytes.extend(phrases[rng.usize(..phrases.len())].as_bytes());
        bytes.push(b' ');
    }
    bytes.truncate(len);
    bytes
}

/// Uneven bytes with few repeats, which suit a Huffman block.
pub fn skewed(seed: u64, len: usize) -> Vec<u8> {
    fill(seed, len, |rng, bytes| bytes.push(b' ' + rng.u8(..48) + rng.u8(..48)))
}

/// Words, which suit an LZ block.
pub fn text(seed: u64, len: usize) -> Vec<u8> {
    let words: Vec<_> = "the a of in archive keeps every file and folder safe with its own code \
        when one byte is lost we mend it from parity, or name what cannot be read."
        .split(' ')
        .collect();
    fill(seed, len, |rng, bytes| {
        bytes.extend(words[rng.usize(..words.len())].bytes());
        bytes.push(if rng.u8(..12) == 0 { b'\n' } else { b' ' });
    })
}

/// One page over and over with a changing number, which packs to almost nothing under LZ.
pub fn pages(seed: u64, len: usize) -> Vec<u8> {
    let page = text(seed, 20_000);
    fill(seed, len, |_, bytes| {
        bytes.extend(format!("page at {}\n", bytes.len()).bytes());
        bytes.extend(&page);
    })
}

/// Like machine code that calls a few functions from many places, for the x86 filter.
pub fn calls(seed: u64, len: usize) -> Vec<u8> {
    let moves: [&[u8]; 4] = [b"\x48\x89\xc7", b"\x48\x8b\x45\xf8", b"\x31\xc0", b"\x4c\x89\xe6"];
    fill(seed, len, |rng, bytes| {
        for _ in 0..rng.usize(2..6) {
            bytes.extend(moves[rng.usize(..moves.len())]);
        }
        let distance = 4096 * rng.i32(..).rem_euclid(8) - (bytes.len() as i32 + 5);
        bytes.push(0xe8);
        bytes.extend(distance.to_le_bytes());
    })
}

/// Interleaved channels that each drift slowly, for the delta filter.
pub fn drift(seed: u64, len: usize, channels: usize) -> Vec<u8> {
    let mut levels = noise(seed, channels);
    fill(seed, len, |rng, bytes| {
        levels.iter_mut().for_each(|level| *level = level.wrapping_add(rng.u8(..4)));
        bytes.extend(&levels);
    })
}
