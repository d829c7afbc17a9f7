//! Exclude patterns, by the rules of gitignore, over names that may be any bytes.

use std::borrow::Cow;

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::error::{Error, Result};
use crate::name;

/// The matchers take text, so each byte that is not UTF-8 stands as a private-use character, in
/// patterns and in names alike.
pub(crate) fn as_text(bytes: &[u8]) -> Cow<'_, str> {
    const PRIVATE_USE: u32 = 0x10_fe00;
    if let Ok(text) = str::from_utf8(bytes) {
        return text.into();
    }
    let stand_in = |&byte: &u8| char::from_u32(PRIVATE_USE + u32::from(byte));
    let chunks = bytes.utf8_chunks();
    chunks
        .flat_map(|it| it.valid().chars().chain(it.invalid().iter().filter_map(stand_in)))
        .collect()
}

#[derive(Clone)]
pub(crate) struct Excludes(Gitignore);

impl Excludes {
    /// Patterns that were given one by one, so that none is a comment.
    pub(crate) fn new(patterns: &[Vec<u8>]) -> Result<Self> {
        let mut builder = GitignoreBuilder::new(".");
        for pattern in patterns {
            let text = as_text(pattern);
            let (negation, rule) = text.split_at(usize::from(text.starts_with('!')));
            let rule = anchored(rule);
            let escape = if text.starts_with('#') { "\\" } else { "" };
            builder
                .add_line(None, &format!("{negation}{escape}{}", literal_braces(rule)))
                .map_err(|error| bad_pattern(&error).at(pattern.clone()))?;
        }
        builder.build().map(Self).map_err(|error| bad_pattern(&error))
    }

    /// The rules of a `.gitignore` file. As in git, one that makes no sense matches nothing.
    pub(crate) fn from_gitignore(content: &[u8]) -> Result<Self> {
        let mut builder = GitignoreBuilder::new(".");
        for line in as_text(content).trim_start_matches('\u{feff}').lines() {
            let _matches_nothing = builder.add_line(None, &literal_braces(line));
        }
        builder.build().map(Self).map_err(|error| bad_pattern(&error))
    }

    /// Whether the last rule that matches `path` itself excludes it, if any matches.
    pub(crate) fn verdict(&self, path: &[u8], is_dir: bool) -> Option<bool> {
        if self.0.is_empty() {
            return None;
        }
        let verdict = self.0.matched(&*as_text(path), is_dir);
        (!verdict.is_none()).then(|| verdict.is_ignore())
    }

    /// Whether `path`, or a folder above it, is excluded.
    pub(crate) fn covers(&self, path: &[u8], is_dir: bool) -> bool {
        let is_excluded =
            |it: &[u8]| self.verdict(it, is_dir || it.len() < path.len()) == Some(true);
        !self.0.is_empty() && !path.is_empty() && name::lineage(path).any(is_excluded)
    }
}

/// Stored names lose a leading `./` or `../`, so a rule that has one starts at their root.
fn anchored(mut rule: &str) -> &str {
    let dots =
        |rule: &str| ["./", "../"].iter().find(|it| rule.starts_with(*it)).map(|it| it.len());
    while let Some(len) = dots(rule) {
        rule = if dots(&rule[len..]).is_some() { &rule[len..] } else { &rule[len - 1..] };
    }
    rule
}

/// git gives braces no meaning, but the matcher would take them for alternatives.
fn literal_braces(rule: &str) -> String {
    let (mut out, mut is_escaped, mut is_in_class) = (String::new(), false, false);
    for c in rule.chars() {
        match c {
            _ if is_escaped => {}
            '[' | ']' => is_in_class = c == '[',
            '{' | '}' if !is_in_class => out.push('\\'),
            _ => {}
        }
        is_escaped = c == '\\' && !is_escaped;
        out.push(c);
    }
    out
}

fn bad_pattern(error: &ignore::Error) -> Error {
    let why = match error {
        ignore::Error::Glob { err, .. } => err.clone(),
        other => other.to_string(),
    };
    Error::invalid(format!("not a valid pattern: {why}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_follow_gitignore() {
        let patterns: [&[u8]; 8] =
            [b"*.o", b"!keep.o", b"/var/cache", b"./top", b"build/", b"#*#", b"caf\xe9", b"{id}"];
        let excludes = Excludes::new(&patterns.map(Vec::from)).unwrap();
        let covered: [&[u8]; 7] =
            [b"a/b.o", b"var/cache/x", b"top", b"a/build/x", b"a/#b#", b"a/caf\xe9", b"{id}"];
        let kept: [&[u8]; 6] = [b"a/keep.o", b"a/var/cache", b"a/top", b"build", b"caf\xe8", b"id"];
        assert_eq!(covered.map(|path| excludes.covers(path, false)), [true; 7]);
        assert_eq!(kept.map(|path| excludes.covers(path, false)), [false; 6]);
    }
}
