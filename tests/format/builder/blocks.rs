//! Blocks, assembled from bits that are written as text.

const LARGEST: usize = 262_144;

/// One lane, and lane lengths of no width.
pub const ONE_LANE: &str = "00 00000";

/// Packs the zeros and ones of `text`, passing over spaces, and pads them to a byte.
pub fn bits(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.bytes().filter(|&digit| digit != b' ').collect();
    assert!(digits.iter().all(|digit| b"01".contains(digit)), "{text}");
    let byte = |eight: &[u8]| eight.iter().zip(0..).map(|(d, i)| (d - b'0') << (7 - i)).sum();
    digits.chunks(8).map(byte).collect()
}

pub fn field(width: u32, value: usize) -> String {
    (0..width).rev().map(|bit| if value >> bit & 1 == 1 { '1' } else { '0' }).collect()
}

/// A selector that puts the code of `symbol` alone into `slot`.
pub fn lone_symbol(slot: usize, symbol: u8) -> String {
    format!("11 {} 1 {}", field(4, slot), field(8, symbol.into()))
}

/// A stored block with a header of the caller's making.
pub fn stored(header: &str, content: &[u8]) -> Vec<u8> {
    [&bits(header), content].concat()
}

/// Stored blocks, but for long runs of one byte: those become Huffman blocks of a single symbol,
/// so that an archive can pass a limit of many megabytes and still be small.
pub fn plain(mut data: &[u8]) -> Vec<u8> {
    const LONG_RUN: usize = 64;
    let is_run = |bytes: &[u8]| bytes[1..] == bytes[..bytes.len() - 1];
    let mut packed = Vec::new();
    while !data.is_empty() {
        let most = &data[..data.len().min(LARGEST)];
        let next_run = most.windows(LONG_RUN).position(is_run);
        let size = match next_run {
            Some(0) if !is_run(most) => most.iter().take_while(|&&byte| byte == most[0]).count(),
            Some(0) | None => most.len(),
            Some(start) => start,
        };
        let extent = if size == data.len() { "1".into() } else { field(19, size - 1) };
        packed.extend(match next_run {
            Some(0) => bits(&format!("01 {extent} 0 {} {ONE_LANE}", lone_symbol(0, data[0]))),
            _ => stored(&format!("00 {extent} 0"), &data[..size]),
        });
        data = &data[size..];
    }
    packed
}

/// A file's last LZ block, given as the symbols of its streams.
#[derive(Clone, Default)]
pub struct Lz<'a> {
    pub literals: &'a [u8],
    pub tokens: &'a [u8],
    pub runs: &'a [u8],
    pub lengths: &'a [u8],
    pub offsets: &'a [u8],
    pub extra_bits: &'a str,
    /// The field: 0 to 3 stand for 1, 2, 4 and 6.
    pub lanes: usize,
    /// Bits after the last lane's codewords, counted in its length.
    pub slack: &'a str,
}

impl Lz<'_> {
    /// Every stream gets the code of 256 symbols of 8 bits, in which a symbol is its own codeword.
    pub fn block(&self, size: usize) -> Vec<u8> {
        let width = |number: usize| usize::BITS - number.leading_zeros();
        let mut text = String::from("10 1 0");
        text += &field(width(size), self.literals.len());
        text += &field(width(size / 3), self.tokens.len());

        let count = [1, 2, 4, 6][self.lanes];
        let mut lanes = vec![String::new(); count];
        for stream in [self.literals, self.tokens, self.runs, self.lengths, self.offsets] {
            match stream {
                [] => text += "0",
                _ => text += &format!("11 0000 0 0 {}", "1".repeat(256)),
            }
            for (place, &symbol) in stream.iter().enumerate() {
                let lane = place.checked_div(stream.len() / count).unwrap_or(count);
                lanes[lane.min(count - 1)] += &field(8, symbol.into());
            }
        }
        lanes[count - 1] += self.slack;
        text += &(field(2, self.lanes) + &field(5, 12));
        text.extend(lanes.iter().map(|lane| field(12, lane.len())));
        bits(&(text + &lanes.concat() + self.extra_bits))
    }
}

/// A token from its three fields.
pub const fn token(new: u8, run: u8, length: u8) -> u8 {
    new << 7 | run << 4 | length
}
