//! Stored names: bytes, with `/` between the components.

use std::borrow::Cow;
use std::fmt;

/// Shows a name safely: control characters, `\` and bytes that are not UTF-8 are escaped.
///
/// ```
/// assert_eq!(hfa::escape(b"caf\xe9\n").to_string(), r"caf\xe9\n");
/// ```
pub fn escape(name: &[u8]) -> impl fmt::Display {
    Escaped(name)
}

struct Escaped<'a>(&'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            let mut rest = chunk.valid();
            while let Some((at, special)) = rest.char_indices().find(|&(_, c)| is_special(c)) {
                out.write_str(&rest[..at])?;
                let (bytes, after) = rest[at..].split_at(special.len_utf8());
                match special {
                    '\\' | '\n' | '\r' | '\t' => write!(out, "{}", special.escape_default())?,
                    _ => bytes.bytes().try_for_each(|byte| write!(out, "\\x{byte:02x}"))?,
                }
                rest = after;
            }
            out.write_str(rest)?;
            chunk.invalid().iter().try_for_each(|byte| write!(out, "\\x{byte:02x}"))?;
        }
        Ok(())
    }
}

/// Besides controls, the characters that break a line or reverse the text after them.
fn is_special(c: char) -> bool {
    c == '\\' || c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The name that [`escape`] shows as `shown`, if there is one and it is another.
pub(crate) fn unescape(shown: &[u8]) -> Option<Vec<u8>> {
    let (mut name, mut bytes) = (Vec::new(), shown.iter().copied());
    while let Some(byte) = bytes.next() {
        name.push(match byte {
            b'\\' => match bytes.next()? {
                b'\\' => b'\\',
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                b'x' => {
                    let mut digit = || char::from(bytes.next()?).to_digit(16);
                    (digit()? << 4 | digit()?) as u8
                }
                _ => return None,
            },
            _ => byte,
        });
    }
    (name != shown).then_some(name)
}

/// The components of `path`, without empty ones and `.`.
pub(crate) fn components(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"" | b"."))
}

/// `path` with no `./` and no leading, trailing or doubled `/`.
pub(crate) fn normalize(path: &[u8]) -> Vec<u8> {
    components(path).collect::<Vec<_>>().join(&b'/')
}

/// The spelling by which stored paths are equal. An absolute one stays apart from the others.
pub(crate) fn canonical(path: &[u8]) -> Cow<'_, [u8]> {
    if is_plain(path) || path.starts_with(b"/") { path.into() } else { normalize(path).into() }
}

/// The name that `path` is stored under: as in tar, what follows its last `..`.
pub(crate) fn stored(path: &[u8]) -> Vec<u8> {
    let mut parts: Vec<&[u8]> = components(path).rev().take_while(|part| part != b"..").collect();
    parts.reverse();
    parts.join(&b'/')
}

/// Whether `path` is relative, in normal form, and cannot lead out of the folder it starts in.
pub(crate) fn is_plain(path: &[u8]) -> bool {
    !path.contains(&0)
        && path.split(|&byte| byte == b'/').all(|part| !matches!(part, b"" | b"." | b".."))
}

/// Whether `path` is `folder` or lies beneath it. Everything lies beneath the empty name.
pub(crate) fn is_within(path: &[u8], folder: &[u8]) -> bool {
    folder.is_empty() || matches!(path.strip_prefix(folder), Some([] | [b'/', ..]))
}

/// The folder, which may be empty, and the last component.
pub(crate) fn split(path: &[u8]) -> (&[u8], &[u8]) {
    match memchr::memrchr(b'/', path) {
        Some(slash) => (&path[..slash], &path[slash + 1..]),
        None => (&[], path),
    }
}

pub(crate) fn join(folder: &[u8], name: &[u8]) -> Vec<u8> {
    let slash: &[u8] = if folder.is_empty() || folder.ends_with(b"/") { b"" } else { b"/" };
    [folder, slash, name].concat()
}

/// The folders above `path`, outermost first, and then `path`.
pub(crate) fn lineage(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    memchr::memchr_iter(b'/', path).map(|slash| &path[..slash]).chain([path])
}

/// The folders above `path`, innermost first, down to the top one, whose name is empty.
pub(crate) fn folders_above(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    let top = (!path.is_empty()).then_some(&path[..0]);
    memchr::memrchr_iter(b'/', path).map(|slash| &path[..slash]).chain(top)
}

/// A set of names at eight bytes each, for trees of millions.
///
/// The hash is keyed at random, so no archive can be built to collide.
#[derive(Default)]
pub(crate) struct NameSet {
    key: std::hash::RandomState,
    hashes: std::collections::HashSet<u64, crate::base::prehashed::Prehashed>,
}

impl NameSet {
    /// Returns whether the name is new.
    pub(crate) fn insert(&mut self, name: &[u8]) -> bool {
        self.hashes.insert(self.hash(name))
    }

    pub(crate) fn remove(&mut self, name: &[u8]) {
        self.hashes.remove(&self.hash(name));
    }

    pub(crate) fn contains(&self, name: &[u8]) -> bool {
        !self.hashes.is_empty() && self.hashes.contains(&self.hash(name))
    }

    fn hash(&self, name: &[u8]) -> u64 {
        std::hash::BuildHasher::hash_one(&self.key, name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escaping_leaves_text_and_nothing_a_terminal_obeys() {
        let shown = |name: &[u8]| escape(name).to_string();
        assert_eq!(shown("dir/naïve 名".as_bytes()), "dir/naïve 名");
        assert_eq!(shown(b"a\x1b[2J\t\\\xff\x7f"), r"a\x1b[2J\t\\\xff\x7f");
        assert_eq!(shown("\u{9b}\u{202e}".as_bytes()), r"\xc2\x9b\xe2\x80\xae");
    }

    #[test]
    fn every_shown_name_leads_back_to_its_bytes() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let byte = |_| *rng.choice(b"\\nx4e\n\r\t\x1b\xc2\x9b\xe9").unwrap();
            let name: Vec<u8> = (0..6).map(byte).collect();
            let shown = escape(&name).to_string().into_bytes();
            assert_eq!(unescape(&shown).unwrap_or(shown), name);
        }
        for other in [r"a\*", r"a\", r"a\x4", r"a\xzz"] {
            assert_eq!(unescape(other.as_bytes()), None);
        }
    }

    #[test]
    fn stored_names_are_relative() {
        for (typed, name) in
            [("/var//log/", "var/log"), ("../../a/./b", "a/b"), ("a/../b", "b"), ("..", "")]
        {
            assert_eq!(stored(typed.as_bytes()), name.as_bytes());
        }
    }

    #[test]
    fn only_normal_relative_paths_are_plain() {
        assert!(is_plain(b"a/..b/c."));
        for path in ["", "/a", "a/", "a//b", "./a", "a/../b", "..", "a\0b"] {
            assert!(!is_plain(path.as_bytes()), "{path}");
        }
    }
}
