//! From sorted weights to code lengths.
//!
//! Every function takes at least two weights in ascending order and returns how many codes there
//! are of each length. That is all a code is: the lightest symbols take the longest codes.

use std::hint::select_unpredictable;

/// The longest code. Its decode table fits the L1 cache several times, and five codes fit the 57
/// bits that one unaligned load yields.
pub const MAX_CODE_LENGTH: u8 = 11;

/// The number of codes of each length; index 0 is unused.
pub(crate) type Shape = [u16; MAX_CODE_LENGTH as usize + 1];

/// The best code with no length above `limit`.
pub(crate) fn optimal(weights: &[u64], limit: usize) -> Shape {
    let (shape, excess) = clamped_huffman(weights, limit);
    if excess == 0 { shape } else { package_merge(weights, limit) }
}

/// A code near the best, several times sooner.
///
/// The caller has raised each weight to the share that the longest code stands for, which is what
/// an ideal limited code does. Few codes are then too long, and a blunt repair loses little.
pub(crate) fn quick(weights: &[u64]) -> Shape {
    let limit = usize::from(MAX_CODE_LENGTH);
    let (mut shape, excess) = clamped_huffman(weights, limit);
    for _ in 0..excess {
        // One longest code moves up beside the next longest, which moves down a level.
        let donor = (1..limit).rev().find(|&length| shape[length] > 0).unwrap_or(1);
        shape[limit] -= 1;
        shape[donor] -= 1;
        shape[donor + 1] += 2;
    }
    shape
}

/// Huffman's code with every length cut to `limit`, and by how many longest codes that overfills
/// the code space.
///
/// Merged nodes arise in ascending order, so two queues replace the heap.
fn clamped_huffman(weights: &[u64], limit: usize) -> (Shape, usize) {
    let count = weights.len();
    let mut leaves = [u64::MAX; 258];
    leaves[..count].copy_from_slice(weights);
    let mut nodes = [u64::MAX; 257];
    // How many nodes had been merged away before each node was made.
    let mut taken_before = [0u8; 256];
    let (mut leaf, mut node) = (0, 0);
    for made in 0..count - 1 {
        taken_before[made] = node as u8;
        let (l0, l1, n0, n1) = (leaves[leaf], leaves[leaf + 1], nodes[node], nodes[node + 1]);
        // The two lightest of the four heads, without a branch. Leaves win ties: shallower trees.
        nodes[made] = l0.min(n1) + n0.min(l1);
        let nodes_taken = usize::from(n0 < l1) + usize::from(n1 < l0);
        node += nodes_taken;
        leaf += 2 - nodes_taken;
    }

    // Each level's nodes are a run in the queue, and so are their children.
    let mut shape = Shape::default();
    let (mut first, mut end, mut depth) = (count - 2, count - 1, 1);
    while first < end {
        let first_child = usize::from(taken_before[first]);
        shape[depth.min(limit)] += (2 * (end - first) - (first - first_child)) as u16;
        (first, end, depth) = (first_child, first, depth + 1);
    }
    let space: usize =
        (1..=limit).map(|length| usize::from(shape[length]) << (limit - length)).sum();
    (shape, space - (1 << limit))
}

/// The package-merge algorithm of Larmore and Hirschberg.
///
/// Each level lists the leaves merged with pairs from the level below. The best code buys the
/// first `2n - 2` items of the top level, and a symbol's length is how often its leaf is bought.
fn package_merge(weights: &[u64], limit: usize) -> Shape {
    let wanted = 2 * weights.len() - 2;
    let mut is_leaf = [[false; 512]; MAX_CODE_LENGTH as usize + 1];
    let mut packages = [u64::MAX; 257];
    let mut items = [0u64; 512];
    let mut package_count = 0;
    for level in (1..=limit).rev() {
        let len = wanted.min(weights.len() + package_count);
        let (mut leaf, mut package) = (0, 0);
        for (item, is_leaf) in items[..len].iter_mut().zip(&mut is_leaf[level]) {
            let weight = weights.get(leaf).copied().unwrap_or(u64::MAX);
            *is_leaf = weight <= packages[package];
            *item = select_unpredictable(*is_leaf, weight, packages[package]);
            leaf += usize::from(*is_leaf);
            package += usize::from(!*is_leaf);
        }
        package_count = len / 2;
        for (package, pair) in packages.iter_mut().zip(items[..len].as_chunks::<2>().0) {
            *package = pair[0] + pair[1];
        }
        packages[package_count] = u64::MAX;
    }

    let mut shape = Shape::default();
    let mut bought = wanted;
    for level in 1..=limit {
        let at_least_this_long = is_leaf[level][..bought].iter().filter(|&&leaf| leaf).count();
        shape[level] = at_least_this_long as u16;
        if level > 1 {
            shape[level - 1] -= shape[level];
        }
        bought = 2 * (bought - at_least_this_long);
    }
    shape
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cost(weights: &[u64], shape: &Shape) -> u64 {
        let lengths = (1..shape.len()).rev().flat_map(|l| vec![l as u64; usize::from(shape[l])]);
        assert_eq!(shape.iter().sum::<u16>() as usize, weights.len());
        assert_eq!(lengths.clone().map(|l| 1 << (11 - l)).sum::<u64>(), 1 << 11, "incomplete");
        weights.iter().zip(lengths).map(|(weight, length)| weight * length).sum()
    }

    fn brute_force(weights: &[u64], limit: usize, space: u64) -> Option<u64> {
        let Some((weight, rest)) = weights.split_first() else { return Some(0) };
        let with_length = |length: usize| {
            let left = space.checked_sub(1 << (limit - length))?;
            Some(weight * length as u64 + brute_force(rest, limit, left)?)
        };
        (1..=limit).filter_map(with_length).min()
    }

    #[test]
    fn limited_codes_are_optimal_against_brute_force() {
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..400 {
            let limit = random.usize(2..=5);
            let count = random.usize(2..=(1 << limit).min(8));
            let mut weights: Vec<u64> =
                (0..count).map(|_| 2f64.powf(random.f64() * 9.0) as u64).collect();
            weights.sort();
            let shape = optimal(&weights, limit);
            assert!(shape[limit + 1..].iter().all(|&codes| codes == 0));
            assert_eq!(Some(cost(&weights, &shape)), brute_force(&weights, limit, 1 << limit));
        }
    }

    #[test]
    fn fibonacci_weights_keep_the_limit() {
        let mut weights = vec![1, 1];
        while weights.len() < 60 {
            weights.push(weights[weights.len() - 1] + weights[weights.len() - 2]);
            assert!(cost(&weights, &optimal(&weights, 11)) <= cost(&weights, &quick(&weights)));
        }
    }

    #[test]
    fn two_queues_agree_with_package_merge_when_the_limit_is_idle() {
        let mut random = fastrand::Rng::with_seed(5);
        for count in 2..=256 {
            let mut weights: Vec<u64> = (0..count).map(|_| random.u64(100..500)).collect();
            weights.sort();
            let (shape, excess) = clamped_huffman(&weights, 11);
            assert_eq!(excess, 0);
            assert_eq!(cost(&weights, &shape), cost(&weights, &package_merge(&weights, 11)));
        }
    }
}
