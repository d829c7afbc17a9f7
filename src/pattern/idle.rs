//! Noticing an exclude pattern that matches nothing here, but would in tar or another program.
//!
//! tar tries a pattern after every `/` of a path, and its wildcards cross folders. By the rules of
//! gitignore, a pattern with a `/` inside starts at the top. So `.cache/*` or `*/node_modules`, from
//! a script written for tar, would quietly leave nothing out.

use super::Excludes;
use super::oddity::oddity_of;
use super::set::{Set, SetBuilder};
use super::wildcard::{self, Dialect};
use crate::error::{Error, ErrorKind, Result};
use crate::name::{self, escape};

/// Watches the paths of a walk for such patterns.
pub(crate) struct IdlePatterns<'a> {
    patterns: &'a [Vec<u8>],
    as_in_tar: Set,
    findings: Vec<Finding>,
    /// One of the patterns is oddly spelt and starts with `!`, so what it matches is taken.
    has_odd_negation: bool,
}

/// What is known of one pattern.
#[derive(Clone)]
enum Finding {
    Nothing,
    /// tar would leave out this stored name.
    Misses(Vec<u8>),
    HasMatched,
}

impl<'a> IdlePatterns<'a> {
    /// Returns `None` if none of the patterns could be one. `has_renamed` says that some paths are
    /// stored under other names, so that a pattern which is a path on disk may miss.
    pub(crate) fn new(patterns: &'a [Vec<u8>], has_renamed: bool) -> Result<Option<Self>> {
        /// A longer list was made by a program, and is not worth slowing a walk for.
        const MOST: usize = 1000;
        let may_differ = |pattern: &[u8]| match pattern {
            [b'!', ..] | [.., b'/'] => false,
            [b'/', ..] => has_renamed || !wildcard::is_literal(pattern),
            _ => pattern.contains(&b'/'),
        };
        let (mut as_in_tar, mut is_empty) = (SetBuilder::default(), true);
        for (rule, pattern) in patterns.iter().enumerate().filter(|it| may_differ(it.1)).take(MOST)
        {
            if let Ok(regex) = wildcard::to_regex(pattern, Dialect::Tar) {
                as_in_tar.add_regex(rule, &format!("(?:.*/)?{regex}"));
                is_empty = false;
            }
        }
        let (as_in_tar, findings) = (as_in_tar.build()?, vec![Finding::Nothing; patterns.len()]);
        let odd = || patterns.iter().filter(|pattern| oddity_of(pattern).is_some());
        let has_odd_negation = odd().any(|pattern| pattern.starts_with(b"!"));
        let is_needed = !is_empty || odd().next().is_some();
        Ok(is_needed.then_some(Self { patterns, as_in_tar, findings, has_odd_negation }))
    }

    /// `path` has been left out.
    pub(crate) fn note_excluded(&mut self, excludes: &Excludes, path: &[u8]) {
        for rule in name::lineage(path).flat_map(|path| excludes.matches(path)) {
            self.findings[rule] = Finding::HasMatched;
        }
    }

    /// `path` has been taken, and tar would have known it as `real_path`.
    pub(crate) fn note_taken(&mut self, excludes: &Excludes, path: &[u8], real_path: &[u8]) {
        if self.has_odd_negation {
            for rule in excludes.matches(path) {
                self.findings[rule] = Finding::HasMatched;
            }
        }
        for rule in self.as_in_tar.matches(real_path) {
            if excludes.matches(path).contains(&rule) {
                self.findings[rule] = Finding::HasMatched;
            } else if matches!(self.findings[rule], Finding::Nothing) {
                self.findings[rule] = Finding::Misses(path.to_vec());
            }
        }
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = Error> {
        self.patterns.iter().zip(&self.findings).filter_map(|(pattern, finding)| {
            if let (Finding::Nothing | Finding::Misses(_), Some(why)) =
                (finding, oddity_of(pattern))
            {
                let message =
                    format!("the exclude pattern '{}' matches nothing: {why}", escape(pattern));
                return Some(Error::new(ErrorKind::Skipped, message));
            }
            let Finding::Misses(path) = finding else { return None };
            let advice = match replacement(pattern, path) {
                Some(better) => format!("write '{}'", escape(&better)),
                None if wildcard::is_literal(pattern) => {
                    format!("patterns go by the stored name, so write '/{}'", escape(path))
                }
                None => "here * stops at a /, and ** does not".into(),
            };
            let (pattern, path) = (escape(pattern), escape(path));
            let message = format!(
                "the exclude pattern '{pattern}' matches nothing, though in tar it would match \
                 '{path}': {advice}"
            );
            Some(Error::new(ErrorKind::Skipped, message))
        })
    }
}

/// A pattern like this one that does match `path`.
fn replacement(pattern: &[u8], path: &[u8]) -> Option<Vec<u8>> {
    let widened = name::components(pattern).map(|part| if part == b"*" { b"**" } else { part });
    let widened = Vec::from_iter(widened).join(&b'/');
    let at_any_depth = [b"**/", pattern.strip_prefix(b"*/").unwrap_or(pattern)].concat();
    [at_any_depth, widened]
        .into_iter()
        .find(|it| Excludes::new(std::slice::from_ref(it)).is_ok_and(|it| it.covers(path, true)))
}
