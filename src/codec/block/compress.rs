//! Compressing a segment by one of the three methods.

use super::header::{Header, Kind, MAX_BLOCK};
use super::solid::Solid;
use super::{emit, huffman_only};
use crate::base::buffer::Buffer;
use crate::codec::lz::WINDOW_SLACK;

/// How content is compressed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// Not at all.
    Store,
    /// Each file alone, with Huffman codes for its bytes.
    Huffman,
    /// LZ77 matches, which may reach earlier files in the segment, then Huffman codes.
    #[default]
    Lz,
}

impl Method {
    /// The name on the command line: `store`, `huffman` or `lz`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Store => "store",
            Self::Huffman => "huffman",
            Self::Lz => "lz",
        }
    }
}

/// The slowest level, and the smallest.
pub(crate) const TOP_LEVEL: u8 = 10;
/// From this level on, length-limited codes are optimal and not just close.
const THOROUGH_FROM: u8 = 5;

enum Engine {
    Store,
    Huffman { thorough: bool },
    Lz(Box<Solid>),
}

/// The working memory of one thread. What it writes depends on nothing it did before.
pub struct Compressor {
    engine: Engine,
    packed: Vec<usize>,
}

impl Compressor {
    /// `level` is 1 to 10.
    pub fn new(method: Method, level: u8) -> Self {
        let thorough = level >= THOROUGH_FROM;
        let engine = match method {
            Method::Store => Engine::Store,
            Method::Huffman => Engine::Huffman { thorough },
            Method::Lz => Engine::Lz(Box::new(Solid::new(level, thorough))),
        };
        Self { engine, packed: Vec::new() }
    }

    /// Whether files depend on those before them.
    pub(crate) fn is_solid(&self) -> bool {
        matches!(self.engine, Engine::Lz(_))
    }

    /// Compresses the files that lie one after another in `window` to the start of `out`, and
    /// returns each one's packed size. The window is spoiled, and 64 bytes after it.
    pub fn compress(&mut self, window: &mut [u8], sizes: &[usize], out: &mut Buffer) -> &[usize] {
        let total: usize = sizes.iter().sum();
        self.packed.clear();
        self.packed.resize(sizes.len(), 0);
        if let Engine::Lz(solid) = &mut self.engine {
            // Parsers hash a little past the end, and must not see what an earlier segment left.
            window[total..total + WINDOW_SLACK].fill(0);
            solid.compress(window, sizes, out, &mut self.packed);
            return &self.packed;
        }
        let out = out.scratch(emit::room(total, sizes.len() + total / (8 << 10)));
        let (mut start, mut written) = (0, 0);
        for (&size, packed) in sizes.iter().zip(&mut self.packed) {
            let (data, out) = (&window[start..start + size], &mut out[written..]);
            *packed = match self.engine {
                Engine::Huffman { thorough } => huffman_only::compress(data, thorough, out),
                _ => store(data, out),
            };
            (start, written) = (start + size, written + *packed);
        }
        &self.packed
    }
}

fn store(data: &[u8], out: &mut [u8]) -> usize {
    let (mut left, mut written) = (data.len(), 0);
    for content in data.chunks(MAX_BLOCK) {
        left -= content.len();
        let header =
            Header { kind: Kind::Stored, size: content.len(), is_last: left == 0, filter: None };
        written += emit::stored(header, content, &mut out[written..]);
    }
    written
}

/// About how much content the writer puts in a segment. A larger one finds more matches; a
/// smaller one stays in cache, shares out better among threads and loses less to damage.
pub fn segment_size(method: Method, level: u8) -> usize {
    match (method, level) {
        (Method::Store | Method::Huffman, _) => 1 << 20,
        (Method::Lz, ..=1) => 2 << 20,
        (Method::Lz, 2) => 4 << 20,
        (Method::Lz, 3) => 6 << 20,
        (Method::Lz, 4 | 5) => 8 << 20,
        (Method::Lz, 6..=8) => 16 << 20,
        (Method::Lz, 9) => 24 << 20,
        // One and a half of these, and what files grow by meanwhile, are within the format's limit.
        (Method::Lz, 10..) => 40 << 20,
    }
}
