//! Finding the entry that a hard link stands for (SPEC.md, "Paths and links").

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::archive::Archive;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::name;
use crate::read::catalog::select::{EntryId, Selector};

/// The entry that a hard link is another name for. It is neither a folder nor a hard link.
#[derive(Clone)]
pub(crate) struct Linked {
    pub(crate) id: EntryId,
    /// The entry's path, in its canonical spelling.
    pub(crate) path: Arc<[u8]>,
    pub(crate) kind: EntryKind,
    pub(crate) size: u64,
    pub(crate) crc32: u32,
}

/// What a link to an entry leads to.
#[derive(Clone)]
enum Lead {
    To(Linked),
    Nowhere,
    /// Another hard link, whose own target was not looked for.
    Further,
}

/// Maps a path to its entries in order, each with what a link to it leads to.
#[derive(Default)]
struct Leads(HashMap<Vec<u8>, Vec<(EntryId, Lead)>>);

impl Leads {
    /// What the latest entry before `link` with the path `target` leads to.
    fn of(&self, link: EntryId, target: &[u8]) -> Lead {
        let entries = self.0.get(target).map_or(&[][..], Vec::as_slice);
        let earlier = &entries[..entries.partition_point(|entry| entry.0 < link)];
        earlier.last().map_or(Lead::Nowhere, |entry| entry.1.clone())
    }
}

impl Archive {
    /// Finds the entry that each hard link stands for. A link is given as its id and its target.
    /// Each catalog is read at most three times, however many links there are. Not for a stream.
    pub(crate) fn resolve_links(
        &mut self,
        links: &[(EntryId, &[u8])],
    ) -> Result<Vec<Option<Linked>>> {
        let mut paths = links.iter().map(|link| name::canonical(link.1).into()).collect();
        let mut leads = self.follow(links, &paths)?;
        // Our writer links to the first name, but an imported tar may link to a link.
        if leads.iter().any(|lead| matches!(lead, Lead::Further)) {
            let note = |_, entry: &Entry| {
                if entry.kind == EntryKind::Hardlink {
                    paths.insert(name::canonical(&entry.target).into());
                }
            };
            self.preview(Selector::default(), |_| true, note)?;
            leads = self.follow(links, &paths)?;
        }
        let found = |lead| if let Lead::To(linked) = lead { Some(linked) } else { None };
        Ok(leads.into_iter().map(found).collect())
    }

    /// As [`Self::resolve_links`], for the ids alone.
    pub(crate) fn link_targets(
        &mut self,
        links: &[(EntryId, &[u8])],
    ) -> Result<Vec<Option<EntryId>>> {
        Ok(self.resolve_links(links)?.into_iter().map(|linked| Some(linked?.id)).collect())
    }

    /// Follows `links`, looking only at the entries whose paths are in `paths`.
    fn follow(
        &mut self,
        links: &[(EntryId, &[u8])],
        paths: &BTreeSet<Vec<u8>>,
    ) -> Result<Vec<Lead>> {
        let mut leads = Leads::default();
        self.each_at(paths, |id, path, entry| {
            let target = name::canonical(&entry.target);
            let lead = match entry.kind {
                EntryKind::Dir => Lead::Nowhere,
                EntryKind::Hardlink if paths.contains(&*target) => leads.of(id, &target),
                EntryKind::Hardlink => Lead::Further,
                kind => {
                    let (size, crc32) = (entry.size, entry.crc32);
                    Lead::To(Linked { id, path: path.into(), kind, size, crc32 })
                }
            };
            leads.0.entry(path.to_vec()).or_default().push((id, lead));
        })?;
        Ok(links.iter().map(|&(id, target)| leads.of(id, &name::canonical(target))).collect())
    }
}

/// Makes the error for a hard link whose content cannot be found.
pub(crate) fn unresolved(link: &Entry, is_stream: bool) -> Error {
    let target = crate::escape(&link.target);
    let message = if is_stream {
        format!(
            "a hard link to '{target}', whose content the stream has passed; select both names, or read the archive from a file"
        )
    } else {
        format!("a hard link to '{target}', which is not in the archive or is a folder")
    };
    Error::new(ErrorKind::Skipped, message).at(link.path.clone())
}
