//! How a restore tells its observer of what it has done.

use std::collections::HashMap;

use crate::change::{Change, ChangeKind, Difference};
use crate::entry::Entry;
use crate::report::Reporter;

/// How a run tells the observer of an entry that it has restored.
#[derive(Default)]
pub(super) enum Telling {
    #[default]
    Entries,
    /// It is a sync into an empty folder, where every entry is a change.
    Creations,
    /// It is a sync, and only the entries at these paths are changes.
    Changes(HashMap<Vec<u8>, Change>),
}

impl Telling {
    pub(super) fn tell(&self, entry: &Entry, reporter: &mut Reporter<'_>) {
        match self {
            Self::Entries => reporter.entry(entry),
            Self::Creations => {
                let change = change_of(entry, ChangeKind::Create, vec![Difference::Missing]);
                reporter.change(&change, entry.size);
            }
            Self::Changes(changes) => {
                if let Some(change) = changes.get(&entry.path) {
                    reporter.change(change, entry.size);
                }
            }
        }
    }
}

pub(super) fn change_of(entry: &Entry, kind: ChangeKind, differences: Vec<Difference>) -> Change {
    Change { kind, path: entry.path.clone(), entry_kind: Some(entry.kind), differences }
}
