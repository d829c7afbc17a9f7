//! A code in the form that the vector encoders look up.

/// The low and the high bytes of each symbol's entry: 16 bits, with the codeword at the top and
/// its length at the bottom.
pub(super) type Planes = [[u8; 256]; 2];

/// From entries of 64 bits that are laid out in the same way.
#[inline(always)]
pub(super) fn planes(entries: &[u64; 256]) -> Planes {
    let mut planes = [[0; 256]; 2];
    for (symbol, entry) in entries.iter().enumerate() {
        (planes[0][symbol], planes[1][symbol]) = ((entry >> 48 | entry) as u8, (entry >> 56) as u8);
    }
    planes
}
