//! Exclude patterns, by the rules of gitignore, over names that may be any bytes.

pub(crate) mod idle;
pub(crate) mod oddity;
mod set;
mod wildcard;

use std::borrow::Cow;

use self::set::{Set, SetBuilder};
use self::wildcard::{Dialect, Flaw};
use crate::error::{Error, Result};
use crate::name;

/// Globs take text, so each byte that is not UTF-8 stands as a private-use character, in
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

/// A list of rules, of which the last that matches decides.
#[derive(Clone)]
pub(crate) struct Excludes {
    rules: Vec<Rule>,
    /// The patterns with no `/`, which match a last component at any depth.
    by_name: Set,
    by_path: Set,
}

/// What a line says beside its pattern.
#[derive(Clone, Copy)]
struct Rule {
    is_negated: bool,
    is_for_folders: bool,
}

/// The rules so far.
#[derive(Default)]
struct ExcludesBuilder {
    rules: Vec<Rule>,
    by_name: SetBuilder,
    by_path: SetBuilder,
}

impl ExcludesBuilder {
    fn add(&mut self, line: &[u8], dialect: Dialect) -> Result<(), Flaw> {
        let line = without_trailing_spaces(line);
        let (is_negated, line) = line.strip_prefix(b"!").map_or((false, line), |it| (true, it));
        let line = if dialect == Dialect::Git { line } else { anchored(line) };
        let (is_for_folders, line) = line.strip_suffix(b"/").map_or((false, line), |it| (true, it));
        let set = if line.contains(&b'/') { &mut self.by_path } else { &mut self.by_name };
        let (rule, pattern) = (self.rules.len(), line.strip_prefix(b"/").unwrap_or(line));
        match wildcard::is_literal(pattern) {
            true => set.add_literal(rule, pattern),
            false => set.add_regex(rule, &wildcard::to_regex(pattern, dialect)?),
        }
        self.rules.push(Rule { is_negated, is_for_folders });
        Ok(())
    }

    fn build(self) -> Result<Excludes> {
        let (by_name, by_path) = (self.by_name.build()?, self.by_path.build()?);
        Ok(Excludes { rules: self.rules, by_name, by_path })
    }
}

impl Excludes {
    /// Patterns that were given one by one, so that none is a comment.
    pub(crate) fn new(patterns: &[Vec<u8>]) -> Result<Self> {
        let mut builder = ExcludesBuilder::default();
        for pattern in patterns {
            let invalid = |flaw| Error::invalid(format!("not a valid pattern: {flaw}"));
            builder.add(pattern, Dialect::Typed).map_err(|it| invalid(it).at(pattern.clone()))?;
        }
        builder.build()
    }

    /// The rules of a `.gitignore` file. As in git, one that makes no sense matches nothing.
    pub(crate) fn from_gitignore(content: &[u8]) -> Result<Self> {
        let mut builder = ExcludesBuilder::default();
        let content = content.strip_prefix("\u{feff}".as_bytes()).unwrap_or(content);
        for line in content.split(|&byte| byte == b'\n') {
            if !matches!(line, [] | [b'#', ..]) {
                let _matches_nothing =
                    builder.add(line.strip_suffix(b"\r").unwrap_or(line), Dialect::Git);
            }
        }
        builder.build()
    }

    /// Whether the last rule that matches `path` itself excludes it, if any matches.
    pub(crate) fn verdict(&self, path: &[u8], is_dir: bool) -> Option<bool> {
        if self.rules.is_empty() || path.is_empty() {
            return None;
        }
        let applies = |rule: &usize| is_dir || !self.rules[*rule].is_for_folders;
        self.matches(path).into_iter().filter(applies).max().map(|it| !self.rules[it].is_negated)
    }

    /// The numbers of the rules that match `path` if it is a folder.
    fn matches(&self, path: &[u8]) -> Vec<usize> {
        let mut rules = self.by_name.matches(name::split(path).1);
        rules.extend(self.by_path.matches(path));
        rules
    }

    /// Whether `path`, or a folder above it, is excluded.
    pub(crate) fn covers(&self, path: &[u8], is_dir: bool) -> bool {
        let is_excluded =
            |it: &[u8]| self.verdict(it, is_dir || it.len() < path.len()) == Some(true);
        !self.rules.is_empty() && name::lineage(path).any(is_excluded)
    }
}

/// Stored names lose a leading `./` or `../`, so a rule that has one starts at their root.
fn anchored(mut rule: &[u8]) -> &[u8] {
    let dots = |rule: &[u8]| [&b"./"[..], b"../"].into_iter().find(|it| rule.starts_with(it));
    while let Some(len) = dots(rule).map(<[u8]>::len) {
        rule = if dots(&rule[len..]).is_some() { &rule[len..] } else { &rule[len - 1..] };
    }
    rule
}

/// A space after a backslash stays.
fn without_trailing_spaces(line: &[u8]) -> &[u8] {
    let run = |bytes: &[u8], of: u8| bytes.iter().rev().take_while(|&&byte| byte == of).count();
    let end = line.len() - run(line, b' ');
    &line[..line.len().min(end + run(&line[..end], b'\\') % 2)]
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
