//! Folding a flood of like messages into a few lines and a count.

use std::collections::HashMap;

use hfa::{ErrorKind, Notice, Severity};
use indicatif::HumanCount;

/// This many like messages are shown as they come.
const SHOWN_AT_ONCE: u64 = 5;
/// Up to this many are all shown, the later ones at the end. More are a flood.
const MOST_SHOWN: u64 = 100;
/// Bounds the memory if no two messages are alike. Further sorts are not folded.
const MOST_SORTS: usize = 1000;

/// What like messages have in common: all but their names and numbers.
#[derive(PartialEq, Eq, Hash)]
struct Sort(Severity, ErrorKind, String);

/// The messages of one sort.
struct Group {
    severity: Severity,
    count: u64,
    /// Those that are not shown yet. Of a flood, only the last.
    held: Vec<String>,
}

/// The messages so far, by sort.
#[derive(Default)]
pub struct Fold {
    places: HashMap<Sort, usize>,
    groups: Vec<Group>,
}

impl Fold {
    /// Gives back the notice's `line` if it is to be shown now.
    pub fn admit(&mut self, notice: &Notice, line: String) -> Option<String> {
        let sort = Sort::of(notice);
        if self.groups.len() == MOST_SORTS && !self.places.contains_key(&sort) {
            return Some(line);
        }
        let place = *self.places.entry(sort).or_insert_with(|| {
            self.groups.push(Group { severity: notice.severity(), count: 0, held: Vec::new() });
            self.groups.len() - 1
        });
        let group = &mut self.groups[place];
        group.count += 1;
        if group.count <= SHOWN_AT_ONCE {
            return Some(line);
        }
        if group.count > MOST_SHOWN {
            group.held.clear();
        }
        group.held.push(line);
        None
    }

    /// The severity of the worst flood, if there was one.
    pub fn worst_flood(&self) -> Option<Severity> {
        self.groups.iter().filter(|it| it.count > MOST_SHOWN).map(|it| it.severity).max()
    }

    /// The lines that were held back, and one for each flood.
    pub fn into_lines(self) -> impl Iterator<Item = (Severity, String)> {
        self.groups.into_iter().flat_map(|Group { severity, count, held }| {
            held.into_iter().map(move |line| {
                if count <= MOST_SHOWN {
                    return (severity, line);
                }
                let (more, all) = (HumanCount(count - SHOWN_AT_ONCE), HumanCount(count));
                (severity, format!("and {more} more like this, {all} in all: {line}"))
            })
        })
    }
}

impl Sort {
    fn of(notice: &Notice) -> Self {
        let error = notice.error();
        let (text, path) = (error.to_string(), error.path().unwrap_or_default());
        let text = text.strip_prefix(&hfa::escape(path).to_string()).unwrap_or(&text);
        let (before, quoted) = text.split_once('\'').unwrap_or((text, ""));
        let after = quoted.rsplit_once('\'').map_or(quoted, |(_, after)| after);
        let words = before.chars().chain(after.chars()).filter(|it| it.is_alphabetic());
        Self(notice.severity(), error.kind(), words.collect())
    }
}
