//! huff0 and zstd from the C library, each with its fastest code paths.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_uint, c_void};
use std::time::Duration;

use crate::{Codec, Input, timed};

// zstd's Huffman coder is not in its public header, but is in the static library.
unsafe extern "C" {
    fn HUF_compress4X_repeat(
        dst: *mut c_void,
        dst_size: usize,
        src: *const c_void,
        src_size: usize,
        max_symbol: c_uint,
        table_log: c_uint,
        workspace: *mut c_void,
        workspace_size: usize,
        table: *mut usize,
        repeat: *mut c_int,
        flags: c_int,
    ) -> usize;
    fn HUF_decompress4X_hufOnly_wksp(
        table: *mut u32,
        dst: *mut c_void,
        dst_size: usize,
        src: *const c_void,
        src_size: usize,
        workspace: *mut c_void,
        workspace_size: usize,
        flags: c_int,
    ) -> usize;
}

/// huff0's largest block, and so its fastest.
const HUFF0_BLOCK: usize = 128 << 10;
/// Decoded output goes round a buffer of about our segment's size, so both see the same caches.
const HUFF0_OUTPUT: usize = 8 * HUFF0_BLOCK;

fn huff0_flags() -> c_int {
    #[cfg(target_arch = "x86_64")]
    return std::is_x86_feature_detected!("bmi2").into();
    #[cfg(not(target_arch = "x86_64"))]
    0
}

fn checked(result: usize) -> usize {
    // SAFETY: it only looks at the number.
    assert!(unsafe { zstd_sys::ZSTD_isError(result) } == 0, "zstd failed");
    result
}

#[derive(Default)]
pub struct Huff0 {
    /// Empty for a block that did not shrink, and one byte for a run.
    blocks: Vec<Vec<u8>>,
}

fn huff0_blocks(input: &Input) -> impl Iterator<Item = &[u8]> {
    let mut rest = &input.bytes[..];
    input
        .sizes
        .iter()
        .flat_map(move |&size| rest.split_off(..size).expect("sizes add up").chunks(HUFF0_BLOCK))
}

impl Codec for Huff0 {
    fn encode(&mut self, input: &Input) -> (usize, Duration) {
        let (mut workspace, mut table) = (vec![0u64; 4096], [0usize; 258]);
        let (mut warm, mut out) = (vec![0u8; HUFF0_BLOCK], vec![0u8; 2 * HUFF0_BLOCK]);
        let (mut packed, mut time) = (0, Duration::ZERO);
        self.blocks.clear();
        for block in huff0_blocks(input) {
            warm[..block.len()].copy_from_slice(block);
            // SAFETY: every pointer comes with its buffer's true size, and the table has room
            // for 256 symbols and its header.
            let (len, took) = timed(|| unsafe {
                HUF_compress4X_repeat(
                    out.as_mut_ptr().cast(),
                    out.len(),
                    warm.as_ptr().cast(),
                    block.len(),
                    255,
                    11,
                    workspace.as_mut_ptr().cast(),
                    workspace.len() * 8,
                    table.as_mut_ptr(),
                    &mut 0,
                    huff0_flags(),
                )
            });
            self.blocks.push(out[..checked(len)].to_vec());
            packed += if len == 0 { block.len() } else { len };
            time += took;
        }
        (packed, time)
    }

    fn decode(&mut self, input: &Input) -> Duration {
        const TABLE_LOG: u32 = 12;
        let (mut workspace, mut table) = (vec![0u64; 4096], vec![0u32; 1 + (1 << TABLE_LOG)]);
        table[0] = TABLE_LOG * 0x0100_0001;
        let (mut output, mut time) = (vec![1u8; HUFF0_OUTPUT], Duration::ZERO);
        for (index, (block, packed)) in huff0_blocks(input).zip(&self.blocks).enumerate() {
            let out = &mut output[index * HUFF0_BLOCK % HUFF0_OUTPUT..][..block.len()];
            let decode = || match packed[..] {
                [] => out.copy_from_slice(block),
                [byte] => out.fill(byte),
                // SAFETY: every pointer comes with its buffer's true size, and the table's
                // header gives its own.
                _ => drop(checked(unsafe {
                    HUF_decompress4X_hufOnly_wksp(
                        table.as_mut_ptr(),
                        out.as_mut_ptr().cast(),
                        out.len(),
                        packed.as_ptr().cast(),
                        packed.len(),
                        workspace.as_mut_ptr().cast(),
                        workspace.len() * 8,
                        huff0_flags(),
                    )
                })),
            };
            time += timed(decode).1;
            assert!(out == block);
        }
        time
    }
}

/// zstd on the whole input as one frame.
pub struct Zstd {
    level: c_int,
    packed: Vec<u8>,
    packed_len: usize,
    output: Vec<u8>,
}

impl Zstd {
    pub fn new(level: c_int) -> Self {
        Self { level, packed: Vec::new(), packed_len: 0, output: Vec::new() }
    }
}

impl Codec for Zstd {
    fn encode(&mut self, input: &Input) -> (usize, Duration) {
        let (source, out) = (&input.bytes, &mut self.packed);
        out.resize(source.len() + source.len() / 64 + 1024, 1);
        // SAFETY: both pointers come with their buffer's true size.
        let (len, time) = timed(|| unsafe {
            zstd_sys::ZSTD_compress(
                out.as_mut_ptr().cast(),
                out.len(),
                source.as_ptr().cast(),
                source.len(),
                self.level,
            )
        });
        self.packed_len = checked(len);
        (len, time)
    }

    fn decode(&mut self, input: &Input) -> Duration {
        let (source, out) = (&self.packed[..self.packed_len], &mut self.output);
        out.resize(input.bytes.len(), 1);
        // SAFETY: both pointers come with their buffer's true size.
        let (len, time) = timed(|| unsafe {
            zstd_sys::ZSTD_decompress(
                out.as_mut_ptr().cast(),
                out.len(),
                source.as_ptr().cast(),
                source.len(),
            )
        });
        assert!(checked(len) == out.len() && *out == input.bytes);
        time
    }
}
