//! hfa's codec, fed segment by segment as the archive writer does.

use std::time::Duration;

use hfa::Method;
use hfa::internals::{Buffer, Compressor, Decompressor, segment_size};

use crate::{Codec, Input, timed};

const SLACK: usize = 64;

struct Segment {
    bytes: Vec<u8>,
    /// Each file's size and packed size.
    files: Vec<(usize, usize)>,
}

pub struct Hfa {
    compressor: Compressor,
    decompressor: Decompressor,
    is_solid: bool,
    segment_size: usize,
    window: Buffer,
    out: Buffer,
    segments: Vec<Segment>,
}

impl Hfa {
    pub fn new(method: Method, level: u8) -> Self {
        Self {
            compressor: Compressor::new(method, level),
            decompressor: Decompressor::default(),
            is_solid: method == Method::Lz,
            segment_size: segment_size(method, level),
            window: Buffer::default(),
            out: Buffer::default(),
            segments: Vec::new(),
        }
    }

    /// Groups small files and cuts large ones.
    fn plan(&self, sizes: &[usize]) -> Vec<Vec<usize>> {
        let mut groups: Vec<Vec<usize>> = Vec::new();
        let mut filled = usize::MAX;
        for &size in sizes.iter().filter(|&&size| size > 0) {
            let piece = size.div_ceil(((size + self.segment_size / 2) / self.segment_size).max(1));
            for start in (0..size).step_by(piece) {
                let len = piece.min(size - start);
                if filled >= self.segment_size || filled + len > self.segment_size * 3 / 2 {
                    groups.push(Vec::new());
                    filled = 0;
                }
                groups.last_mut().expect("a group").push(len);
                filled += len;
            }
        }
        groups
    }
}

impl Codec for Hfa {
    fn encode(&mut self, input: &Input) -> (usize, Duration) {
        self.segments.clear();
        let (mut rest, mut time) = (&input.bytes[..], Duration::ZERO);
        for sizes in self.plan(&input.sizes) {
            let content = rest.split_off(..sizes.iter().sum::<usize>()).expect("sizes add up");
            let window = self.window.scratch(content.len() + SLACK);
            window[..content.len()].copy_from_slice(content);
            let (packed, took) = timed(|| self.compressor.compress(window, &sizes, &mut self.out));
            time += took;
            let bytes = [&self.out[..packed.iter().sum()], &[0; SLACK]].concat();
            self.segments
                .push(Segment { bytes, files: sizes.into_iter().zip(packed.to_vec()).collect() });
        }
        (self.segments.iter().map(|segment| segment.bytes.len() - SLACK).sum(), time)
    }

    fn decode(&mut self, input: &Input) -> Duration {
        let (mut rest, mut time) = (&input.bytes[..], Duration::ZERO);
        for Segment { bytes, files } in &self.segments {
            let size = files.iter().map(|file| file.0).sum();
            let window = self.window.scratch(size + SLACK);
            let fail = |_, why| panic!("{why}");
            time += timed(|| {
                self.decompressor.decompress(
                    bytes,
                    self.is_solid,
                    files.iter().copied(),
                    window,
                    fail,
                )
            })
            .1;
            assert!(rest.split_off(..size) == Some(&window[..size]));
        }
        time
    }
}
