//! Feeding a run: first the selected entries, then the content of the hard links that have no
//! first name on disk to be linked to.

use std::collections::{BTreeMap, VecDeque};

use super::clashes::ClashFinder;
use super::failure::EntryFailure;
use super::links::warn_of_copy;
use super::run::{PendingLink, Restorer};
use super::sync::Plan;
use crate::error::Result;
use crate::name::escape;
use crate::read::{Archive, Depth, EntryId, Selector, unresolved};
use crate::report::Reporter;

/// How many of a file's names are tried for its content, each at the cost of reading it again.
const MOST_TRIES: usize = 8;

/// The hard links that are waiting for each entry.
type Waiting = BTreeMap<EntryId, VecDeque<PendingLink>>;

pub(super) fn restore(
    archive: &mut Archive,
    selector: Selector,
    run: &mut Restorer<'_>,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let mut catalogs = archive.catalogs(selector, Depth::Content, reporter)?;
    loop {
        // A loss while finding the next catalog means that entries with unknown names are lost.
        let had_losses = std::mem::take(&mut reporter.report.has_losses);
        let next = catalogs.next(reporter)?;
        reporter.report.may_have_missed_more |= reporter.report.has_losses;
        reporter.report.has_losses |= had_losses;
        let Some(mut selected) = next else { break };
        run.renamer.rename(&mut selected, reporter);
        run.add(selected, reporter)?;
    }
    run.drain(reporter)?;

    let mut waiting = find_targets(archive, run, reporter)?;
    for _ in 0..MOST_TRIES {
        if !waiting.is_empty() {
            adopt(archive, &mut waiting, run, reporter)?;
        }
    }
    for link in waiting.into_values().flatten() {
        give_up(&link, run, reporter)?;
    }
    catalogs.finish(reporter);
    Ok(())
}

/// Restores the entries of a sync's `plan`, which `selector` takes, and carries out the rest of it.
pub(super) fn sync(
    archive: &mut Archive,
    selector: Selector,
    plan: &Plan,
    run: &mut Restorer<'_>,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    for path in &plan.link_targets {
        run.linkable.note_intact(path);
    }
    if let Some(root) = &plan.root {
        run.folders.merge_target(root.clone());
    }
    plan.before_restoring(run.target, reporter)?;
    restore(archive, selector, run, reporter)?;
    plan.after_restoring(run.target, reporter)
}

/// Finds the entry that holds the content of each pending link. Returns the links that still wait.
fn find_targets(
    archive: &mut Archive,
    run: &mut Restorer<'_>,
    reporter: &mut Reporter<'_>,
) -> Result<Waiting> {
    let (orphans, mut waiting) = (std::mem::take(&mut run.orphans), Waiting::new());
    let mut targets = vec![None; orphans.len()];
    if !run.is_stream && !orphans.is_empty() {
        let links: Vec<_> = orphans.iter().map(|link| (link.id, &link.entry.target[..])).collect();
        targets = archive.resolve_links(&links)?;
    }
    for (mut orphan, target) in orphans.into_iter().zip(targets) {
        let failure = match (target, orphan.cause) {
            (Some(target), cause) => {
                // By way of links that were not restored, it may lead to a file that was.
                let first = run.renamer.path_of(&target.path).ok().flatten().filter(|first| {
                    cause.is_none()
                        && !run.skipped.is_displaced(target.id)
                        && run.linkable.has(run.target, first)
                });
                let is_settled = match first {
                    Some(first) => run.link_to(&mut orphan, &first, false, reporter)?,
                    None => false,
                };
                if !is_settled {
                    waiting.entry(target.id).or_default().push_back(orphan);
                }
                continue;
            }
            (None, Some(cause)) => cause.into(),
            (None, None) => EntryFailure::Refused(unresolved(&orphan.entry, run.is_stream)),
        };
        run.report(&orphan.entry, Err(failure), reporter)?;
    }
    Ok(waiting)
}

/// Restores each entry under the first name that waits for it, and links the others to that.
fn adopt(
    archive: &mut Archive,
    waiting: &mut Waiting,
    run: &mut Restorer<'_>,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    // These names have been seen, as links.
    run.clashes = ClashFinder::default();
    let selector = Selector::ids(waiting.keys().copied());
    let mut catalogs = archive.catalogs(selector, Depth::Content, reporter)?;
    while let Some(mut selected) = catalogs.next(reporter)? {
        for &index in &selected.wanted {
            let link = &waiting[&selected.entry_id(index)][0].entry;
            let entry = &mut selected.catalog.items[index].entry;
            (entry.path, entry.replaces) = (link.path.clone(), link.replaces);
        }
        run.add(selected, reporter)?;
    }
    run.drain(reporter)?;

    for (target, mut links) in std::mem::take(waiting) {
        let Some(first) = links.pop_front() else { continue };
        let is_restored = run.linkable.has(run.target, &first.entry.path);
        if let Some(cause) = first.cause.filter(|_| is_restored) {
            warn_of_copy(run.target, &first.entry, cause);
        }
        for mut link in links {
            if run.damaged.contains(&target) {
                give_up(&link, run, reporter)?;
            } else if !(is_restored && run.link_to(&mut link, &first.entry.path, true, reporter)?) {
                // The last name is the least likely to lie where the first has failed.
                waiting.entry(target).or_default().push_front(link);
            }
        }
    }
    Ok(())
}

fn give_up(link: &PendingLink, run: &mut Restorer<'_>, reporter: &mut Reporter<'_>) -> Result<()> {
    let why =
        format!("a hard link to '{}', which could not be restored", escape(&link.entry.target));
    run.report(&link.entry, Err(EntryFailure::refusal(why)), reporter)
}
