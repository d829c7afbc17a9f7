//! Folding a flood of like messages into a few lines and a count.

use std::collections::HashMap;
use std::hash::BuildHasher;

use hfa::{Notice, Severity};
use indicatif::HumanCount;

/// This many like messages are shown as they come.
const SHOWN_AT_ONCE: u64 = 5;
/// Up to this many like messages are all shown, the later ones at the end. More are a flood.
const MOST_SHOWN: u64 = 100;
/// The most sorts of message that are folded. It bounds the memory if no two messages are alike.
const MOST_SORTS: usize = 1000;

/// The messages of one sort.
struct MessageGroup {
    severity: Severity,
    count: u64,
    /// The lines that are not shown yet. Of a flood, only the last is kept.
    held: Vec<String>,
}

/// The messages so far, by sort.
#[derive(Default)]
pub struct Fold {
    /// The index of each group, by a hash of what its messages have in common.
    places: HashMap<u64, usize>,
    groups: Vec<MessageGroup>,
}

impl Fold {
    /// Counts `notice`, and returns its `line` if that is to be shown now rather than held back.
    pub fn admit(&mut self, notice: &Notice, line: String) -> Option<String> {
        let sort = self.places.hasher().hash_one((notice.severity(), notice.error().likeness()));
        if self.groups.len() == MOST_SORTS && !self.places.contains_key(&sort) {
            return Some(line);
        }
        let place = *self.places.entry(sort).or_insert_with(|| {
            self.groups.push(MessageGroup {
                severity: notice.severity(),
                count: 0,
                held: Vec::new(),
            });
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
        self.groups
            .iter()
            .filter(|group| group.count > MOST_SHOWN)
            .map(|group| group.severity)
            .max()
    }

    /// The lines that were held back, and one for each flood.
    pub fn into_lines(self) -> impl Iterator<Item = (Severity, String)> {
        self.groups.into_iter().flat_map(|MessageGroup { severity, count, held }| {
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
