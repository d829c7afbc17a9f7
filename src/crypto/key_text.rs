//! The text of a file of keys, however it was saved or pasted.

use zeroize::Zeroizing;

use crate::base::text::without_utf16;
use crate::error::{Error, Result};

/// Decodes a file of keys. Keys are ASCII, so a comment may be in any code page.
pub fn key_text(bytes: &[u8]) -> Result<Zeroizing<String>> {
    let decoded = without_utf16(bytes).map(Zeroizing::new).filter(|text| !text.contains(&0));
    let decoded = decoded.ok_or_else(|| Error::invalid("is not text in UTF-8 or UTF-16"))?;
    let mut text = Zeroizing::new(String::with_capacity(3 * decoded.len()));
    let mut is_after_return = false;
    for character in decoded.utf8_chunks().flat_map(|chunk| {
        let stand_in = (!chunk.invalid().is_empty()).then_some(char::REPLACEMENT_CHARACTER);
        chunk.valid().chars().chain(stand_in)
    }) {
        match character {
            '\n' if is_after_return => {}
            '\r' => text.push('\n'),
            '\u{a0}' | '\u{202f}' => text.push(' '),
            '\u{2010}'..='\u{2013}' => text.push('-'),
            '\u{201c}' | '\u{201d}' => text.push('"'),
            _ if is_invisible(character) => {}
            _ => text.push(character),
        }
        is_after_return = character == '\r';
    }
    Ok(text)
}

/// Whether it is one of the marks without width that come along when text is copied.
pub(super) fn is_invisible(character: char) -> bool {
    matches!(character, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
}

/// Whether `text` has a secret key in it, plain or in Base64, and so must never be shown.
pub fn holds_secret_key(text: &[u8]) -> bool {
    /// How secret keys start, and the Base64 of how their files do.
    const STARTS: [&str; 9] = [
        "AGE-SECRET-KEY-1",
        "AGE-SECRET-KEY-PQ-1",
        "PRIVATE KEY-----",
        "PuTTY-User-Key-File-",
        "b3BlbnNzaC1rZXktdjE",
        "QUdFLVNFQ1JFVC1LRVkt",
        "LS0tLS1CRUdJTi",
        "IyBjcmVhdGVkOi",
        "AGE-PLUGIN-",
    ];
    /// With less than this after its start, the text only speaks of keys.
    const SHORTEST_KEY: usize = 24;
    let is_key_after = |start: &str, rest: &[u8]| match start {
        // The plugin's program has the same name in lower case.
        "AGE-PLUGIN-" => rest.len() >= SHORTEST_KEY && !rest.iter().any(u8::is_ascii_lowercase),
        _ => rest.len() >= SHORTEST_KEY,
    };
    STARTS.iter().any(|start| {
        let mut windows = text.windows(start.len()).enumerate();
        windows.any(|(at, window)| {
            window.eq_ignore_ascii_case(start.as_bytes())
                && is_key_after(start, &text[at + start.len()..])
        })
    })
}

/// Refuses a key that was given in place of its file's name, without repeating it.
pub(super) fn check_file_name(name: &[u8]) -> Result<()> {
    if holds_secret_key(name) {
        return Err(Error::invalid("a secret key was given in place of the name of its file"));
    }
    Ok(())
}
