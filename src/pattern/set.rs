//! Many patterns, tried in one pass over a name.

use std::collections::HashMap;

use regex_automata::meta::Regex;
use regex_automata::nfa::thompson::WhichCaptures;
use regex_automata::util::syntax;
use regex_automata::{Anchored, Input, MatchKind, PatternSet};

use crate::error::{Error, Result};

/// Patterns that are being gathered, each under the number of its rule.
#[derive(Default)]
pub(super) struct SetBuilder {
    literals: HashMap<Box<[u8]>, Vec<usize>>,
    expressions: Vec<String>,
    rules: Vec<usize>,
}

/// Patterns that each match a whole name. A long list of plain names costs one lookup.
#[derive(Clone)]
pub(super) struct Set {
    literals: HashMap<Box<[u8]>, Vec<usize>>,
    regex: Option<Regex>,
    /// For each of the regex's patterns.
    rules: Vec<usize>,
}

impl SetBuilder {
    pub(super) fn add_literal(&mut self, rule: usize, name: &[u8]) {
        self.literals.entry(name.into()).or_default().push(rule);
    }

    pub(super) fn add_regex(&mut self, rule: usize, expression: &str) {
        self.expressions.push(format!("{expression}$"));
        self.rules.push(rule);
    }

    pub(super) fn build(self) -> Result<Set> {
        let Self { literals, expressions, rules } = self;
        let syntax = syntax::Config::new().unicode(false).utf8(false).dot_matches_new_line(true);
        let config = Regex::config()
            .match_kind(MatchKind::All)
            .which_captures(WhichCaptures::None)
            .utf8_empty(false)
            .auto_prefilter(false)
            .nfa_size_limit(Some(64 << 20))
            .hybrid_cache_capacity(10 << 20);
        let build = || {
            let regex = Regex::builder().syntax(syntax).configure(config).build_many(&expressions);
            regex.map_err(|cause| Error::invalid(format!("too many patterns: {cause}")))
        };
        Ok(Set { literals, regex: (!rules.is_empty()).then(build).transpose()?, rules })
    }
}

impl Set {
    /// The rules whose patterns match, in no order.
    pub(super) fn matches(&self, name: &[u8]) -> Vec<usize> {
        let mut found = self.literals.get(name).cloned().unwrap_or_default();
        let input = Input::new(name).anchored(Anchored::Yes);
        if let Some(regex) = self.regex.as_ref().filter(|regex| regex.is_match(input.clone())) {
            let mut patterns = PatternSet::new(regex.pattern_len());
            regex.which_overlapping_matches(&input, &mut patterns);
            found.extend(patterns.iter().map(|pattern| self.rules[pattern]));
        }
        found
    }
}
