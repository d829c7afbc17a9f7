//! Feeding a run: first the selected entries, then the content of hard links that were
//! selected without their first name.

use std::collections::BTreeMap;

use super::Extract;
use super::run::{Orphan, Run};
use crate::entry::Entry;
use crate::error::{Error, ErrorKind, Result};
use crate::read::Archive;
use crate::read::unresolved;
use crate::read::{Depth, Selected};
use crate::read::{EntryId, Selector};
use crate::report::{Notice, Reporter};

impl Extract {
    pub(super) fn restore(
        &self,
        archive: &mut Archive,
        selector: Selector,
        run: &mut Run<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let (is_stream, mut size) = (archive.seekable().is_none(), 0);
        let mut catalogs = archive.catalogs(selector, Depth::Content, reporter)?;
        while let Some(mut selected) = catalogs.next(reporter)? {
            run.renamer.rename(&mut selected, reporter);
            self.add(selected, &mut size, run, reporter)?;
        }
        run.drain(reporter)?;

        let orphans = std::mem::take(&mut run.orphans);
        let mut targets = vec![None; orphans.len()];
        if !is_stream && !orphans.is_empty() {
            let links: Vec<_> =
                orphans.iter().map(|it| (it.position, &it.entry.target[..])).collect();
            targets = archive.link_targets(&links)?;
        }
        let mut names_by_target: BTreeMap<EntryId, Vec<Entry>> = BTreeMap::new();
        for (Orphan { entry, .. }, target) in orphans.into_iter().zip(targets) {
            match target {
                Some(target) => names_by_target.entry(target).or_default().push(entry),
                None => reporter.notice(Notice::incomplete(unresolved(&entry, is_stream))),
            }
        }
        if !names_by_target.is_empty() {
            self.adopt(archive, &names_by_target, &mut size, run, reporter)?;
        }
        catalogs.finish(reporter);
        Ok(())
    }

    /// Restores each target under the first name that links to it, and links the others to that.
    fn adopt(
        &self,
        archive: &mut Archive,
        names: &BTreeMap<EntryId, Vec<Entry>>,
        size: &mut u64,
        run: &mut Run<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        run.restart();
        let mut catalogs =
            archive.catalogs(Selector::ids(names.keys().copied()), Depth::Content, reporter)?;
        while let Some(mut selected) = catalogs.next(reporter)? {
            for &index in &selected.wanted {
                let link = &names[&selected.entry_id(index)][0];
                let entry = &mut selected.catalog.items[index].entry;
                (entry.path, entry.replaces) = (link.path.clone(), link.replaces);
            }
            self.add(selected, size, run, reporter)?;
        }
        run.drain(reporter)?;
        for (first, others) in names.values().filter_map(|names| names.split_first()) {
            for link in others {
                if run.target.has_made(&first.path) {
                    run.link_to(link, &first.path, reporter)?;
                } else {
                    let why = format!(
                        "a hard link to '{}', which could not be restored",
                        crate::escape(&link.target)
                    );
                    reporter.notice(Notice::incomplete(
                        Error::new(ErrorKind::Skipped, why).at(link.path.clone()),
                    ));
                }
            }
        }
        Ok(())
    }

    fn add(
        &self,
        selected: Selected,
        size: &mut u64,
        run: &mut Run<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let lost = selected
            .continuity
            .as_ref()
            .map_or(0, |continuity| continuity.lost.end - continuity.lost.start);
        let before = lost + selected.catalog.piece.map_or(0, |piece| piece.gap);
        for (_, item) in selected.wanted_items() {
            self.count(size, before + item.extent.len, &item.entry)?;
        }
        if selected.wanted.is_empty() { Ok(()) } else { run.add(selected, reporter) }
    }
}
