//! Finding the entry that a hard link stands for.

use std::collections::{BTreeMap, HashMap};

use super::archive::Archive;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::read::catalog::select::{EntryId, Selector};

/// Our writer links to the first name, but an imported tar may link to a link.
const LONGEST_CHAIN: usize = 8;

impl Archive {
    /// For each link, given as its position and target, the latest earlier entry of that name.
    /// The archive is not a stream.
    pub(crate) fn link_targets(
        &mut self,
        links: &[(EntryId, &[u8])],
    ) -> Result<Vec<Option<EntryId>>> {
        let mut open: Vec<_> = links.iter().map(|&(at, name)| Some((at, name.to_vec()))).collect();
        let mut found = vec![None; links.len()];
        for _ in 0..LONGEST_CHAIN {
            // For each name, its entries, and their targets if they are links themselves.
            let mut entries: HashMap<Vec<u8>, BTreeMap<EntryId, Option<Vec<u8>>>> =
                open.iter().flatten().map(|(_, name)| (name.clone(), BTreeMap::new())).collect();
            if entries.is_empty() {
                break;
            }
            let selector = Selector::names(entries.keys().map(Vec::as_slice));
            let note = |position, entry: &Entry| {
                if let Some(named) =
                    entries.get_mut(&entry.path).filter(|_| entry.kind != EntryKind::Dir)
                {
                    let next = (entry.kind == EntryKind::Hardlink).then(|| entry.target.clone());
                    named.insert(position, next);
                }
            };
            self.preview(selector, |_| true, note)?;
            for (link, found) in open.iter_mut().zip(&mut found) {
                let Some((before, name)) = link.take() else { continue };
                match entries[&name].range(..before).next_back() {
                    Some((&position, None)) => *found = Some(position),
                    Some((&position, Some(next))) => *link = Some((position, next.clone())),
                    None => {}
                }
            }
        }
        Ok(found)
    }
}

/// Why a link cannot be given its content.
pub(crate) fn unresolved(link: &Entry, is_stream: bool) -> Error {
    let target = crate::escape(&link.target);
    let message = match is_stream {
        true => format!(
            "a hard link to '{target}', whose content the stream has passed; select both names, or read the archive from a file"
        ),
        false => format!("a hard link to '{target}', which is not in the archive"),
    };
    Error::new(ErrorKind::Skipped, message).at(link.path.clone())
}
