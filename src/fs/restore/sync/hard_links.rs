//! Which hard links a sync must make, and which files with several names it may mend.

use std::collections::{BTreeMap, HashMap};

use super::survey::{HardLink, Survey};
use crate::change::Difference;
use crate::entry::Entry;
use crate::error::{Error, ErrorKind, Result};
use crate::name::escape;
use crate::os::Errno;
use crate::read::{Archive, EntryId, Selector, SkippedEntries};
use crate::report::{Notice, Reporter};

/// The selected names of one file.
struct Names {
    /// The entry that is compared with the file's content, and its path.
    first: (EntryId, Vec<u8>),
    /// The first name, if it is a link that stands in for an entry that is not selected.
    stand_in: Option<HardLink>,
    others: Vec<HardLink>,
}

impl Survey<'_> {
    /// Decides about the hard links, once all other entries have been compared.
    pub(super) fn settle_hard_links(
        &mut self,
        archive: &mut Archive,
        skipped: &SkippedEntries,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let files = self.group_links(archive, skipped)?;
        self.examine_stand_ins(&files, archive, reporter)?;
        self.replace_files_with_outside_names(&files);
        for Names { first: (first, path), stand_in, others } in files.into_values() {
            if self.lost.contains(&first) {
                for link in others {
                    let target = escape(&link.entry.target);
                    let why = format!("a hard link to '{target}', which could not be restored");
                    let error = Error::new(ErrorKind::Skipped, why).at(link.entry.path);
                    reporter.notice(Notice::incomplete(error));
                }
                continue;
            }
            // A restore cannot link to a stand-in that it has not made itself.
            if let Some(stand_in) = stand_in
                && !self.writes.contains_key(&first)
                && others.iter().any(|link| !self.is_linked(link, first))
            {
                self.mends.remove(&first);
                self.write_link(&stand_in);
            }
            let stays = !self.writes.contains_key(&first);
            for link in others {
                if !(stays && self.is_linked(&link, first)) {
                    self.write_link(&link);
                }
            }
            self.link_targets.extend(stays.then_some(path));
        }
        Ok(())
    }

    /// Sorts the links by the entry that holds their content.
    fn group_links(
        &mut self,
        archive: &mut Archive,
        skipped: &SkippedEntries,
    ) -> Result<BTreeMap<EntryId, Names>> {
        let (links, mut files) = (std::mem::take(&mut self.links), BTreeMap::<_, Names>::new());
        if links.is_empty() {
            return Ok(files);
        }
        let asked = Vec::from_iter(links.iter().map(|link| (link.id, &link.entry.target[..])));
        let targets = archive.resolve_links(&asked)?;
        for (link, target) in links.into_iter().zip(targets) {
            // The restore says what is wrong with a link that leads nowhere, or out of the folder.
            let path = target.as_ref().map(|target| self.renamer.path_of(&target.path));
            let (Some(target), Some(Ok(path))) = (target, path) else {
                self.write_link(&link);
                continue;
            };
            if let Some(names) = files.get_mut(&target.id) {
                names.others.push(link);
                continue;
            }
            let is_selected =
                |path: &Vec<u8>| self.held.contains(path) && !skipped.is_displaced(target.id);
            let names = match path.filter(is_selected) {
                Some(path) => {
                    Names { first: (target.id, path), stand_in: None, others: vec![link] }
                }
                None => {
                    let first = (link.id, link.entry.path.clone());
                    Names { first, stand_in: Some(link), others: Vec::new() }
                }
            };
            files.insert(target.id, names);
        }
        Ok(files)
    }

    /// Compares each link whose target is not selected with that target's content.
    fn examine_stand_ins(
        &mut self,
        files: &BTreeMap<EntryId, Names>,
        archive: &mut Archive,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let targets = files.iter().filter(|(_, names)| names.stand_in.is_some());
        let targets = Vec::from_iter(targets.map(|(&target, _)| target));
        if targets.is_empty() {
            return Ok(());
        }
        let mut entries = archive.entries_by(Selector::ids(targets), reporter)?;
        while let Some(entry) = entries.advance(reporter)? {
            let (id, path) = files[&entries.current().expect("there is an entry").0].first.clone();
            self.examine(id, Entry { path, ..entry }, &mut entries, reporter)?;
        }
        Ok(())
    }

    /// Mending a file would change it under all its names. So one that has a name which is not a
    /// selected link to it is written anew.
    fn replace_files_with_outside_names(&mut self, files: &BTreeMap<EntryId, Names>) {
        let count = |Names { first: (first, _), others, .. }: &Names| {
            (*first, others.iter().filter(|link| self.is_linked(link, *first)).count() as u64)
        };
        let links: HashMap<EntryId, u64> = files.values().map(count).collect();
        for (id, mend) in std::mem::take(&mut self.mends) {
            if mend.status.links > 1 + links.get(&id).copied().unwrap_or(0) {
                self.write(id, &mend.entry, mend.change.differences);
            } else {
                self.mends.insert(id, mend);
            }
        }
    }

    /// Whether `link` is on disk another name for the file that has the content of `first`.
    fn is_linked(&self, link: &HardLink, first: EntryId) -> bool {
        link.found.is_ok_and(|found| self.shared.get(&first) == Some(&found))
    }

    fn write_link(&mut self, link: &HardLink) {
        let difference = match link.found {
            Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP) => Difference::Missing,
            _ => Difference::Target,
        };
        self.write(link.id, &link.entry, vec![difference]);
    }
}
