//! Searching a table that is sorted by hashes.

/// Returns the index of the first item whose key is not below `key`.
///
/// Hashes are spread evenly, so the search starts where `key` should be and widens its steps from
/// there. That touches a few cache lines, and takes at most twice the steps of a binary search.
pub(crate) fn first_from<T>(items: &[T], key: u64, key_of: impl Fn(&T) -> u64) -> usize {
    let is_below = |item: &T| key_of(item) < key;
    let guess = ((u128::from(key) * items.len() as u128) >> u64::BITS) as usize;
    let (mut start, mut end, mut step) = (guess, guess, 16);
    while start > 0 && !is_below(&items[start - 1]) {
        (start, end, step) = (start.saturating_sub(step), start, 2 * step);
    }
    while items.get(end).is_some_and(is_below) {
        (start, end, step) = (end, items.len().min(end + step), 2 * step);
    }
    start + items[start..end].partition_point(is_below)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_binary_search_however_the_keys_are_spread() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in [0, 1, 2, 17, 1000] {
            for spread in [0..=u64::MAX, 0..=9, u64::MAX - 99..=u64::MAX] {
                let mut keys = Vec::from_iter((0..len).map(|_| rng.u64(spread.clone())));
                keys.sort_unstable();
                let near = keys.iter().flat_map(|&key| [key, key.saturating_add(1)]);
                for key in near.chain([0, u64::MAX / 2, u64::MAX]) {
                    let expected = keys.partition_point(|&other| other < key);
                    assert_eq!(first_from(&keys, key, |&other| other), expected);
                }
            }
        }
    }
}
