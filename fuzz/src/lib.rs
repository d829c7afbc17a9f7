//! What the fuzz targets share. Checksums are mended here, or no mutation would get past them.

use std::io::{self, Read};

use hfa::internals::{Buffer, Compressor, Decompressor};
use hfa::{Archive, Entry, Method, Report, Result, Selection};

/// What every record starts with.
pub const MARKER: &[u8] = b"\x89HFA";
/// The size of a record's frame.
pub const FRAME: usize = 25;
const INDEX: u8 = 4;
const TRAILER: u8 = 5;
/// In the input, a kind with this bit asks for the record to stay damaged.
const LEAVE_DAMAGED: u8 = 0x40;

/// Appends a record with a sound frame.
pub fn push_record(archive: &mut Vec<u8>, kind: u8, payload: &[u8]) {
    let start = archive.len();
    archive.extend([MARKER, &[kind], &(start as u64).to_le_bytes()].concat());
    archive.extend((payload.len() as u32).to_le_bytes());
    archive.extend(crc32fast::hash(payload).to_le_bytes());
    archive.extend(crc32fast::hash(&archive[start..]).to_le_bytes());
    archive.extend(payload);
}

/// Makes the payload of a catalog. The input is either that payload or, if it starts with `|`, the
/// first fields, the columns and the last fields, each after a `|`.
pub fn catalog_payload(input: &[u8]) -> Vec<u8> {
    const SEPARATOR: u8 = b'|';
    /// The header of a file's last block, stored and not filtered.
    const STORED: u8 = 0x20;
    /// The flag of a catalog of format 2.
    const NUMBERED: u8 = 8;
    let [SEPARATOR, input @ ..] = input else { return input.to_vec() };
    let columns = if input.first().is_some_and(|flags| flags & NUMBERED != 0) { 18 } else { 10 };
    let mut parts = input.splitn(columns + 2, |&byte| byte == SEPARATOR);
    let (mut payload, mut blocks) = (parts.next().unwrap_or_default().to_vec(), Vec::new());
    for column in (0..columns).map(|_| parts.next().unwrap_or_default()) {
        let before = blocks.len();
        blocks.extend((!column.is_empty()).then_some(STORED).iter().chain(column));
        for number in [column.len(), blocks.len() - before] {
            payload.extend([number as u8 | 0x80, (number >> 7) as u8 | 0x80, (number >> 14) as u8]);
        }
    }
    payload.extend(blocks.iter().chain(parts.next().unwrap_or_default()));
    payload
}

/// Takes each marker in `input` to start a record that runs to the next, and makes its frame
/// sound. The trailer gets the right index offset and chain.
pub fn mend(input: &[u8]) -> Vec<u8> {
    let finder = memchr::memmem::Finder::new(MARKER);
    let next_marker = |from: usize| finder.find(&input[from..]).map(|at| from + at);
    let mut start = next_marker(0).unwrap_or(input.len());
    let (mut archive, mut chain, mut index) =
        (input[..start].to_vec(), crc32fast::Hasher::new(), None);
    while start + FRAME <= input.len() {
        let end = next_marker(start + FRAME).unwrap_or(input.len());
        let (kind, mut payload) = (input[start + 4], input[start + FRAME..end].to_vec());
        if kind == INDEX {
            index.get_or_insert(start as u64);
        } else if kind == TRAILER && payload.len() == 28 {
            payload[..8].copy_from_slice(&index.unwrap_or(0).to_le_bytes());
            payload[24..].copy_from_slice(&chain.clone().finalize().to_le_bytes());
        }
        push_record(&mut archive, kind & !LEAVE_DAMAGED, &payload);
        if kind < 0x80 {
            chain.update(&archive[start..start + FRAME - 4]);
        }
        if kind & LEAVE_DAMAGED != 0 {
            archive[start + usize::from(input[start + 5]) % (end - start)] ^= 1;
        }
        start = end;
    }
    archive.extend(&input[start..]);
    archive
}

/// The bytes as an archive that can be read by offset.
pub fn file(bytes: &[u8]) -> Result<Archive> {
    Archive::from_source(bytes.to_vec()).map(|archive| archive.threads(1))
}

/// The bytes as a stream.
pub fn pipe(bytes: &[u8]) -> Result<Archive> {
    Archive::from_reader(io::Cursor::new(bytes.to_vec())).map(|archive| archive.threads(1))
}

/// Whether an operation ran to its end and found nothing wrong.
fn is_ok(report: Result<Report>) -> bool {
    report.is_ok_and(|report| report.is_ok())
}

/// Whether the archive opens and is sound.
pub fn verifies(archive: Result<Archive>) -> bool {
    is_ok(archive.and_then(|mut archive| archive.verify(&mut ())))
}

/// The selected entries, unless something is wrong.
pub fn list(archive: Result<Archive>, selection: &Selection) -> Option<Vec<Entry>> {
    let mut entries = Vec::new();
    let collect = |entry: &Entry| {
        entries.push(entry.clone());
        Ok(())
    };
    is_ok(archive.ok()?.list(selection, &mut (), collect)).then_some(entries)
}

/// Each selected path with the start of its content, or with nothing if that cannot be read.
pub fn contents(
    archive: Result<Archive>,
    selection: &Selection,
) -> Vec<(Vec<u8>, Option<Vec<u8>>)> {
    let mut found = Vec::new();
    let Ok(mut entries) = archive.and_then(|mut archive| archive.entries(selection)) else {
        return found;
    };
    while let Some(next) = entries.next_entry().transpose() {
        if let Ok(entry) = next {
            let mut content = Vec::new();
            let outcome = entries.by_ref().take(1 << 16).read_to_end(&mut content);
            found.push((entry.path().to_vec(), outcome.ok().map(|_| content)));
        }
    }
    found
}

/// Repairs, and checks that what comes out is sound.
pub fn repair(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    let _judged_below = hfa::repair(&mut file(bytes).ok()?, &mut out, &mut ()).ok()?;
    assert!(verifies(file(&out).map(|archive| archive.without_bases(true))));
    Some(out)
}

/// Makes the first block a sound tar header, so that no decompressor is started, and every other
/// whose checksum field starts with a `0`.
pub fn mend_tar(input: &[u8]) -> Vec<u8> {
    const BLOCK: usize = 512;
    const CHECKSUM: std::ops::Range<usize> = 148..156;
    let mut tar = input.to_vec();
    tar.resize(tar.len().max(BLOCK), 0);
    for (number, block) in tar.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
        if number == 0 || block[CHECKSUM.start] == b'0' {
            block[CHECKSUM].fill(b' ');
            let sum: u32 = block.iter().map(|&byte| u32::from(byte)).sum();
            block[CHECKSUM].copy_from_slice(format!("{sum:06o}\0 ").as_bytes());
        }
    }
    tar
}

/// The size and the packed size of each of two files.
pub type TwoFiles = [(usize, usize); 2];

/// Compresses `data` as two files, of which the first has `first` bytes. Level 0 is Huffman coding.
pub fn encode_blocks(level: u8, data: &[u8], first: usize) -> (Vec<u8>, TwoFiles) {
    let method = if level == 0 { Method::Huffman } else { Method::Lz };
    let (mut window, mut out) = ([data, &[0; 64]].concat(), Buffer::default());
    let mut compressor = Compressor::new(method, level.max(1));
    let packed = compressor.compress(&mut window, &[first, data.len() - first], &mut out);
    (out[..packed[0] + packed[1]].to_vec(), [(first, packed[0]), (data.len() - first, packed[1])])
}

/// Decodes into a window full of `dirt`. Also says whether both files were sound.
pub fn decode_blocks(blocks: &[u8], is_solid: bool, files: &TwoFiles, dirt: u8) -> (Vec<u8>, bool) {
    let size = files[0].0 + files[1].0;
    let (mut window, mut is_sound) = (vec![dirt; size + 64], true);
    let input = [blocks, &[0; 8]].concat();
    Decompressor::default()
        .decompress(&input, is_solid, *files, &mut window, |_, _| is_sound = false);
    window.truncate(size);
    (window, is_sound)
}
