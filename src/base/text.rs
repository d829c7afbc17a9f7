//! Text as editors and shells save it.

/// Returns `bytes` as UTF-8 if they are UTF-16, and otherwise as they are. Returns nothing if they
/// are broken UTF-16.
pub fn without_utf16(bytes: &[u8]) -> Option<Vec<u8>> {
    match bytes {
        [0xff, 0xfe, rest @ ..] => from_utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => from_utf16(rest, u16::from_be_bytes),
        _ if is_bare_utf16(bytes, 1) => from_utf16(bytes, u16::from_le_bytes),
        _ if is_bare_utf16(bytes, 0) => from_utf16(bytes, u16::from_be_bytes),
        _ => Some(bytes.to_vec()),
    }
}

/// Whether `bytes` look like UTF-16 without a byte order mark: most pairs of bytes have a zero at
/// the index `high`, as in Latin text.
fn is_bare_utf16(bytes: &[u8], high: usize) -> bool {
    let (units, rest) = bytes.as_chunks::<2>();
    rest.is_empty() && 2 * units.iter().filter(|unit| unit[high] == 0).count() > units.len()
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<Vec<u8>> {
    let (units, []) = bytes.as_chunks::<2>() else { return None };
    // With room from the start, the text never moves and leaves no copy of a secret behind.
    let mut text = String::with_capacity(3 * units.len());
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        text.push(character.ok()?);
    }
    Some(text.into_bytes())
}
