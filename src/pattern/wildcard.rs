//! From a wildcard pattern, as git reads it, to a regular expression over bytes.

use std::fmt::Write;

/// Whose reading of a pattern is wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Git,
    /// For the command line: a `[` that is never closed stands for itself, and a range that runs
    /// backwards is refused.
    Typed,
    /// As typed, and wildcards match `/` too.
    Tar,
}

/// Why a pattern can match nothing.
pub(super) type Flaw = &'static str;

/// The ranges in each class that `[:name:]` can name.
const CLASSES: [(&str, &[u8]); 12] = [
    ("alnum", b"09AZaz"),
    ("alpha", b"AZaz"),
    ("blank", b"\t\t  "),
    ("cntrl", b"\x00\x1f\x7f\x7f"),
    ("digit", b"09"),
    ("graph", b"!~"),
    ("lower", b"az"),
    ("print", b" ~"),
    ("punct", b"!/:@[`{~"),
    ("space", b"\t\n\r\r  "),
    ("upper", b"AZ"),
    ("xdigit", b"09AFaf"),
];

pub(super) fn is_literal(pattern: &[u8]) -> bool {
    !pattern.iter().any(|byte| b"*?[\\".contains(byte))
}

/// The expression has no anchors, and needs the flags `s` and `-u`.
pub(super) fn to_regex(pattern: &[u8], dialect: Dialect) -> Result<String, Flaw> {
    let any = if dialect == Dialect::Tar { "." } else { "[^/]" };
    let (mut regex, mut rest) = (String::new(), pattern);
    while let [first, after @ ..] = rest {
        let starts_component = matches!(pattern[..pattern.len() - rest.len()], [] | [.., b'/']);
        rest = after;
        match first {
            b'?' => regex += any,
            b'*' => {
                rest = &after[after.iter().take_while(|&&byte| byte == b'*').count()..];
                let is_double = rest.len() < after.len() && dialect != Dialect::Tar;
                match (is_double && starts_component, rest) {
                    (true, [b'/', below @ ..]) => (regex, rest) = (regex + "(?:.*/)?", below),
                    (true, [] | [b'\\', b'/', ..]) => regex += ".*",
                    _ => regex = regex + any + "*",
                }
            }
            b'[' => match class(after, dialect)? {
                Some((class, after)) => {
                    (regex, rest) = (format!("{regex}[{class}&&[{any}]]"), after)
                }
                None if dialect == Dialect::Git => return Err("a [ is never closed"),
                None => push_byte(&mut regex, b'['),
            },
            b'\\' => {
                let (&escaped, after) = after.split_first().ok_or("it ends in a backslash")?;
                push_byte(&mut regex, escaped);
                rest = after;
            }
            &byte => push_byte(&mut regex, byte),
        }
    }
    // Within a class, a dot is no wildcard.
    Ok(regex.replace("&&[.]", ""))
}

/// The class that `pattern` starts within, and what follows it. Nothing if it is never closed.
fn class(pattern: &[u8], dialect: Dialect) -> Result<Option<(String, &[u8])>, Flaw> {
    let (mut regex, mut rest) = match pattern {
        [b'!' | b'^', rest @ ..] => (String::from("[^"), rest),
        _ => (String::from("["), pattern),
    };
    let (start, mut previous) = (rest.len(), None);
    loop {
        (previous, rest) = match (previous, rest) {
            (_, [] | [b'\\']) => return Ok(None),
            (_, [b']', after @ ..]) if rest.len() < start => return Ok(Some((regex + "]", after))),
            (Some(low), [b'-', b'\\', high, after @ ..] | [b'-', high, after @ ..])
                if rest[1] != b']' =>
            {
                if *high < low && dialect != Dialect::Git {
                    return Err("a range runs backwards");
                }
                // In git, such a range has only its first byte.
                push_range(&mut regex, low, low.max(*high));
                (None, after)
            }
            (_, [b'[', b':', after @ ..]) if let Some((name, after)) = class_name(after) => {
                let known = CLASSES.iter().find(|class| class.0.as_bytes() == name);
                let ranges = known.ok_or("it names an unknown class")?.1;
                ranges.chunks(2).for_each(|range| push_range(&mut regex, range[0], range[1]));
                (None, after)
            }
            (_, [b'\\', byte, after @ ..] | [byte, after @ ..]) => {
                push_byte(&mut regex, *byte);
                (Some(*byte), after)
            }
        };
    }
}

/// What comes before the next `]` and what comes after, if that `]` follows a colon.
fn class_name(pattern: &[u8]) -> Option<(&[u8], &[u8])> {
    let end = memchr::memchr(b']', pattern)?;
    Some((pattern[..end].strip_suffix(b":")?, &pattern[end + 1..]))
}

fn push_range(regex: &mut String, low: u8, high: u8) {
    push_byte(regex, low);
    regex.push('-');
    push_byte(regex, high);
}

fn push_byte(regex: &mut String, byte: u8) {
    let _cannot_fail = write!(regex, r"\x{byte:02x}");
}
