//! Seeded inputs for the unit tests.

use fastrand::Rng;

/// Bytes from `symbols` distinct values, the low ones far more often.
pub(crate) fn skewed(random: &mut Rng, len: usize, symbols: usize) -> Vec<u8> {
    let power = random.i32(1..8);
    (0..len).map(|_| (random.f64().powi(power) * symbols as f64) as u8).collect()
}

/// Literals and repeats of every length and distance, overlapping ones included.
pub(crate) fn repetitive(random: &mut Rng, len: usize) -> Vec<u8> {
    let mut data: Vec<u8> = Vec::new();
    let mut distances = [1; 4];
    while data.len() < len {
        let scale = 1 << random.u32(1..9);
        let run = random.usize(usize::from(data.is_empty())..scale / 2 + 2);
        data.extend(skewed(random, run, 200));
        let slot = random.usize(..4);
        if random.bool() {
            let reach = data.len().min(1 << random.u32(1..22));
            distances[slot] = random.usize(1..=reach);
        }
        for _ in 0..random.usize(..scale * 2) {
            data.push(data[data.len() - distances[slot]]);
        }
    }
    data.truncate(len);
    data
}

/// Something like x86 code: filler, and calls to a few functions.
pub(crate) fn calls(random: &mut Rng, len: usize) -> Vec<u8> {
    let mut data = Vec::new();
    while data.len() < len {
        let filler = random.usize(4..40);
        data.extend(skewed(random, filler, 256));
        data.push(0xe8);
        let target = random.i32(..20) % 20 * 4096;
        data.extend((target - data.len() as i32).to_le_bytes());
    }
    data.truncate(len);
    data
}

/// Interleaved channels that each drift slowly, like sound or pixels.
pub(crate) fn drifting(random: &mut Rng, len: usize, channels: usize) -> Vec<u8> {
    let mut levels: Vec<u8> = (0..channels).map(|_| random.u8(..)).collect();
    let sample = |index| {
        let level: &mut u8 = &mut levels[index % channels];
        *level = level.wrapping_add(random.u8(..15)).wrapping_sub(7);
        *level
    };
    (0..len).map(sample).collect()
}
