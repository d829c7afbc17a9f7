//! Huffman's algorithm as textbooks give it: merge the lightest nodes until one is left.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::codeword::Codeword;
use crate::error::{Error, Result};

/// Huffman's tree for some counts: any radix, and no limit on the length of a codeword.
///
/// ```
/// use hfa::huffman::{Tree, count};
///
/// let tree = Tree::new(&count(b"aaaabbcd"), 2)?;
/// assert_eq!(tree.cost(), 14);
/// let halves: Vec<u128> = tree.root().unwrap().children().map(|node| node.weight()).collect();
/// assert_eq!(halves, [4, 4]);
///
/// let ternary = Tree::new(&count(b"aaaabbcd"), 3)?;
/// let words: Vec<String> = ternary.codewords().map(|(_, word)| word.to_string()).collect();
/// assert_eq!(words, ["0", "1", "20", "21"]);
/// # Ok::<(), hfa::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tree {
    radix: usize,
    root: Option<Node>,
}

/// A node of a [`Tree`]: a symbol, a merge of other nodes, or a leaf of weight 0 that pads the
/// first merge.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    weight: u128,
    symbol: Option<u8>,
    children: Vec<Node>,
}

impl Tree {
    /// Builds the tree of the bytes whose count is not 0, merging `radix` nodes at a time.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) unless `radix` is from 2 to 256.
    pub fn new(counts: &[u64; 256], radix: usize) -> Result<Self> {
        if !(2..=256).contains(&radix) {
            return Err(Error::invalid(format!("the radix {radix} is not from 2 to 256")));
        }
        let leaf = |symbol, count: u64| Node { weight: count.into(), symbol, children: Vec::new() };
        let present = (0..=u8::MAX).zip(counts).filter(|&(_, &count)| count != 0);
        let mut nodes: Vec<_> =
            present.map(|(byte, &count)| Some(leaf(Some(byte), count))).collect();
        // Each merge takes away `radix - 1` nodes, and the last one must be full.
        while nodes.len() > 1 && !(nodes.len() - 1).is_multiple_of(radix - 1) {
            nodes.push(Some(leaf(None, 0)));
        }

        // Older nodes win ties, which keeps the tree shallow.
        let weights = nodes.iter().flatten().map(Node::weight);
        let mut queue: BinaryHeap<_> = weights.zip(0usize..).map(Reverse).collect();
        while queue.len() > 1 {
            let lightest = std::iter::from_fn(|| queue.pop()).take(radix);
            let merged = Node::merge(lightest.filter_map(|Reverse((_, at))| nodes[at].take()));
            queue.push(Reverse((merged.weight, nodes.len())));
            nodes.push(Some(merged));
        }
        Ok(Self { radix, root: nodes.pop().flatten() })
    }

    /// How many children each merged node has.
    pub fn radix(&self) -> usize {
        self.radix
    }

    /// The last merge, or the only symbol. `None` if nothing was counted.
    pub fn root(&self) -> Option<&Node> {
        self.root.as_ref()
    }

    /// Each symbol and its canonical codeword, in canonical order.
    ///
    /// A codeword is as long as the path to its symbol, but need not have the path's digits.
    pub fn codewords(&self) -> impl Iterator<Item = (u8, Codeword)> {
        let lengths = self.nodes().filter_map(|(depth, node)| Some((node.symbol?, depth)));
        Codeword::assign(lengths.collect(), self.radix).into_iter()
    }

    /// The digits that the counted data takes, which is the sum of the merged weights.
    pub fn cost(&self) -> u128 {
        self.nodes().filter(|(_, node)| node.symbol.is_none()).map(|(_, node)| node.weight).sum()
    }

    /// Every node, with its depth.
    fn nodes(&self) -> impl Iterator<Item = (usize, &Node)> {
        let mut pending: Vec<_> = self.root.iter().map(|root| (0, root)).collect();
        std::iter::from_fn(move || {
            let (depth, node) = pending.pop()?;
            pending.extend(node.children().map(|child| (depth + 1, child)));
            Some((depth, node))
        })
    }
}

impl Node {
    /// Orders the children as canonical codewords are, so that paths spell those where they can.
    fn merge(children: impl Iterator<Item = Self>) -> Self {
        let mut children: Vec<_> = children.collect();
        children.sort_by_cached_key(|child| child.nearest_symbol().unwrap_or((usize::MAX, 0)));
        Self { weight: children.iter().map(Self::weight).sum(), symbol: None, children }
    }

    /// The depth and value of the first symbol beneath. Padding has none.
    fn nearest_symbol(&self) -> Option<(usize, u8)> {
        match self.children.first() {
            Some(first) => first.nearest_symbol().map(|(depth, symbol)| (depth + 1, symbol)),
            None => self.symbol.map(|symbol| (0, symbol)),
        }
    }

    /// The count of its symbol, or the sum of the counts beneath it.
    pub fn weight(&self) -> u128 {
        self.weight
    }

    /// The symbol of a leaf. `None` for a merged node and for padding.
    pub fn symbol(&self) -> Option<u8> {
        self.symbol
    }

    /// The nodes that were merged into this one.
    pub fn children(&self) -> impl ExactSizeIterator<Item = &Self> {
        self.children.iter()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::huffman::Code;

    fn counts_of(weights: &[u64]) -> [u64; 256] {
        std::array::from_fn(|symbol| weights.get(symbol).copied().unwrap_or(0))
    }

    fn lengths(tree: &Tree) -> Vec<usize> {
        let mut codewords: Vec<_> = tree.codewords().collect();
        codewords.sort_by_key(|&(symbol, _)| symbol);
        codewords.iter().map(|(_, codeword)| codeword.len()).collect()
    }

    #[test]
    fn the_textbook_frequencies_merge_as_in_the_book() {
        let tree = Tree::new(&counts_of(&[45, 13, 12, 16, 9, 5].map(|n| n * 1000)), 2).unwrap();
        assert_eq!((lengths(&tree), tree.cost()), (vec![1, 3, 3, 3, 4, 4], 224_000));
        let merges = tree.nodes().filter(|(_, node)| node.symbol().is_none());
        let mut weights: Vec<_> = merges.map(|(_, node)| node.weight() / 1000).collect();
        weights.sort();
        assert_eq!(weights, [14, 25, 30, 55, 100]);
    }

    /// The least cost over all lengths that Kraft's inequality allows.
    fn brute_force(weights: &[u64], radix: u64, longest: u32, space: u64) -> Option<u64> {
        let Some((weight, rest)) = weights.split_first() else { return Some(0) };
        let with_length = |length: u32| {
            let left = space.checked_sub(radix.pow(longest - length))?;
            Some(weight * u64::from(length) + brute_force(rest, radix, longest, left)?)
        };
        (1..=longest).filter_map(with_length).min()
    }

    #[test]
    fn every_radix_is_optimal_against_brute_force_and_prefix_free() {
        let mut random = fastrand::Rng::with_seed(21);
        for _ in 0..300 {
            let (radix, symbols) = (random.u64(2..=6), random.u32(2..=7));
            let weights: Vec<_> =
                (0..symbols).map(|_| 2f64.powf(random.f64() * 8.0) as u64).collect();
            let tree = Tree::new(&counts_of(&weights), radix as usize).unwrap();
            let best = brute_force(&weights, radix, symbols - 1, radix.pow(symbols - 1)).unwrap();
            let by_length = weights.iter().zip(lengths(&tree)).map(|(w, length)| w * length as u64);
            assert_eq!((tree.cost(), by_length.sum::<u64>()), (best.into(), best));
            for (symbol, word) in tree.codewords() {
                let is_prefix =
                    |(_, other): &(u8, Codeword)| word.digits().starts_with(other.digits());
                assert!(tree.codewords().filter(is_prefix).map(|(s, _)| s).eq([symbol]));
            }
        }
    }

    #[test]
    fn no_one_two_and_all_symbols() {
        for (symbols, radix, length) in
            [(0, 2, 0), (1, 5, 0), (2, 256, 1), (256, 2, 8), (256, 16, 2)]
        {
            let tree = Tree::new(&counts_of(&vec![u64::MAX; symbols]), radix).unwrap();
            assert_eq!(lengths(&tree), vec![length; symbols]);
            assert_eq!(tree.cost(), u128::from(u64::MAX) * (symbols * length) as u128);
            assert_eq!(tree.root().is_none(), symbols == 0);
        }
        assert!([0, 1, 257].iter().all(|&radix| Tree::new(&[1; 256], radix).is_err()));
    }

    #[test]
    fn fibonacci_weights_outgrow_the_limited_code() {
        let mut weights = vec![1, 1];
        while weights.len() < 90 {
            weights.push(weights[weights.len() - 1] + weights[weights.len() - 2]);
        }
        let counts = counts_of(&weights);
        let tree = Tree::new(&counts, 2).unwrap();
        assert_eq!(tree.codewords().last().unwrap().1.to_string(), "1".repeat(89));
        assert!(Some(tree.cost()) < Code::from_counts(&counts).cost(&counts));
    }
}
