//! What there is to say about a file's code, however it is then shown.

use hfa::huffman::{Code, Codeword, Tree};
use indicatif::HumanCount;

/// A file's optimal Huffman code, with the length of the file under it.
pub struct Analysis {
    counts: [u64; 256],
    pub tree: Tree,
    /// The symbols that occur, in the order of their codewords.
    pub symbols: Vec<Symbol>,
    pub bytes: u64,
    pub bits: Totals,
    /// The file's lengths in digits of the tree's radix. `bits` has them for a binary code.
    pub digits: Totals,
}

/// A byte value that occurs in the file, with its count and its codeword.
pub struct Symbol {
    pub byte: u8,
    pub count: u64,
    pub codeword: Codeword,
}

/// How long the file is under each code of one radix.
pub struct Totals {
    pub fixed: u128,
    pub huffman: u128,
    pub entropy: f64,
}

impl Analysis {
    pub fn new(counts: [u64; 256], radix: usize) -> hfa::Result<Self> {
        let tree = Tree::new(&counts, radix)?;
        let symbol = |(byte, codeword)| Symbol { byte, count: counts[usize::from(byte)], codeword };
        Ok(Self {
            symbols: tree.codewords().map(symbol).collect(),
            bytes: counts.iter().sum(),
            bits: Totals::new(&counts, &Tree::new(&counts, 2)?),
            digits: Totals::new(&counts, &tree),
            counts,
            tree,
        })
    }

    /// The bits under the code that an archive would store, were the file one block.
    pub fn limited_bits(&self) -> u128 {
        Code::from_counts(&self.counts).cost(&self.counts).unwrap_or(0)
    }
}

impl Totals {
    fn new(counts: &[u64; 256], tree: &Tree) -> Self {
        let (bytes, radix) = (counts.iter().sum::<u64>(), tree.radix());
        let present = counts.iter().filter(|&&count| count != 0).map(|&count| count as f64);
        let width = match present.clone().count() {
            0 | 1 => 0,
            symbols => (symbols - 1).ilog(radix) + 1,
        };
        let bits = present.fold(0.0, |bits, count| bits + count * (bytes as f64 / count).log2());
        Self {
            fixed: u128::from(bytes) * u128::from(width),
            huffman: tree.cost(),
            entropy: bits / (radix as f64).log2(),
        }
    }
}

/// Formats a byte. Printable ASCII is quoted, so that a space shows and a digit is not taken for a
/// number. Any other byte is escaped.
pub fn symbol_name(byte: u8) -> String {
    match byte {
        b' '..=b'~' => format!("'{}'", char::from(byte)),
        _ => byte.escape_ascii().to_string(),
    }
}

/// Formats a number with commas between the thousands.
pub fn grouped(number: u128) -> String {
    number.try_into().map_or_else(|_| number.to_string(), |number| HumanCount(number).to_string())
}
