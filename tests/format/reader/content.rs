//! A file's content, in which zeros from holes and gaps take no memory.

use crc32fast::Hasher;

#[derive(Clone)]
enum Part {
    Data(Vec<u8>),
    Zeros(u64),
}

#[derive(Clone, Default)]
pub struct Content(Vec<Part>);

impl Content {
    pub fn push_data(&mut self, data: &[u8]) {
        self.0.push(Part::Data(data.to_vec()));
    }

    pub fn push_zeros(&mut self, count: u64) {
        self.0.push(Part::Zeros(count));
    }

    pub fn append(&mut self, other: &Content) {
        self.0.extend_from_slice(&other.0);
    }

    pub fn to_vec(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for part in &self.0 {
            match part {
                Part::Data(data) => bytes.extend_from_slice(data),
                Part::Zeros(count) => bytes.extend_from_slice(&vec![0; *count as usize]),
            }
        }
        bytes
    }

    pub fn crc(&self) -> u32 {
        let mut crc = Hasher::new();
        for part in &self.0 {
            match part {
                Part::Data(data) => crc.update(data),
                Part::Zeros(count) => add_zeros(&mut crc, *count),
            }
        }
        crc.finalize()
    }
}

/// Adds a run of 2^n zeros for each bit of `count`, since a hole may be exabytes long.
fn add_zeros(crc: &mut Hasher, count: u64) {
    let mut run = Hasher::new();
    run.update(&[0]);
    for bit in 0..u64::BITS - count.leading_zeros() {
        if bit > 0 {
            run.combine(&run.clone());
        }
        if count >> bit & 1 == 1 {
            crc.combine(&run);
        }
    }
}
