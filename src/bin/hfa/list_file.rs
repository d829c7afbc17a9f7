//! Files with one path or pattern on each line, as people save them.

use std::io::Read;
use std::path::Path;

use hfa::internals::{holds_secret_key, without_utf16};

use crate::exit::{Failure, Outcome};
use crate::streams;

/// Reads the lines of a file that are not blank. With `is_null_separated`, it splits at zero bytes
/// instead and changes nothing else.
pub fn read(path: &Path, is_null_separated: bool) -> Outcome<Vec<Vec<u8>>> {
    /// Room for ten million long paths. Anything larger is not a list, and may be endless.
    const LONGEST: u64 = 1 << 30;
    let (name, mut bytes) = (streams::input_name(path), Vec::new());
    let outcome = streams::open_input(path)?.take(LONGEST).read_to_end(&mut bytes);
    if outcome.map_err(|cause| Failure::io(&cause, "read", &name))? as u64 == LONGEST {
        return Err(Failure::new(format!("{name}: too long for a list")));
    }
    if starts_as_key_file(&bytes) {
        return Err(Failure::new(format!("{name}: holds a secret key, and is not a list")));
    }
    if is_null_separated {
        let names = bytes.split(|&byte| byte == 0).filter(|name| !name.is_empty());
        return Ok(names.map(Vec::from).collect());
    }
    lines(&bytes).ok_or_else(|| {
        Failure::new(format!("{name}: not lines of text: it has zero bytes or broken UTF-16"))
            .hint("a list of paths from `find -print0` needs --null")
    })
}

/// Whether a file of keys was named by mistake, whose lines would be repeated in messages.
fn starts_as_key_file(bytes: &[u8]) -> bool {
    /// Enough for the comments of an identity file in UTF-16, which have its long recipient.
    const START: usize = 8 << 10;
    without_utf16(&bytes[..bytes.len().min(START)]).is_some_and(|text| holds_secret_key(&text))
}

fn lines(bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
    let text = without_utf16(bytes)?;
    let separator = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    let lines = text.split(|&byte| byte == separator).map(|line| {
        // Joined files have a byte order mark on more than their first line.
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        line.strip_suffix(b"\r").unwrap_or(line)
    });
    let lines = lines.filter(|line| !line.trim_ascii().is_empty());
    (!text.contains(&0)).then(|| lines.map(Vec::from).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_lines() {
        let expected = Some(vec!["a b ".into(), "naïve".into()]);
        for text in [
            "a b \nnaïve\n",
            "a b \r\n\r\n \r\nnaïve",
            "\u{feff}a b \r\nnaïve\r\n",
            "a b \rnaïve\r",
        ] {
            assert_eq!(lines(text.as_bytes()), expected);
            for unit in [u16::to_le_bytes, u16::to_be_bytes] {
                assert_eq!(lines(&Vec::from_iter(text.encode_utf16().flat_map(unit))), expected);
            }
        }
        assert_eq!(lines(b"caf\xe9\n"), Some(vec![b"caf\xe9".into()]));
        assert_eq!(lines(b"one\0two\0three\0"), None);
    }
}
