//! Comparing each selected entry with what has its name in the target folder.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::change::{Change, ChangeKind, Difference};
use crate::entry::{Entry, EntryKind};
use crate::error::{ErrorKind, Result};
use crate::fs::diff::{NodeComparer, Stop};
use crate::fs::restore::clashes::ClashFinder;
use crate::fs::restore::names::Renamer;
use crate::fs::restore::target::Target;
use crate::fs::restore::target_cursor::{self, TargetCursor};
use crate::fs::restore::telling::change_of;
use crate::fs::restore::{Extract, obstacle};
use crate::name::{self, NameSet};
use crate::os::{self, Errno, FileId, Status};
use crate::read::{Archive, Entries, EntryId, Repeats, SkippedEntries};
use crate::report::{Notice, Observer, Reporter};

/// A selected hard link.
pub(super) struct HardLink {
    pub(super) id: EntryId,
    /// Its path is the one to restore at, but its target is still the stored name.
    pub(super) entry: Entry,
    /// The file that has its name on disk.
    pub(super) found: os::Result<FileId>,
}

/// A file that has the right content, and is to get its metadata where it is.
pub(super) struct Mend {
    pub(super) entry: Entry,
    /// The file as it was when it was compared.
    pub(super) status: Status,
    pub(super) change: Change,
}

/// A selected folder of the archive that is a folder on disk too.
pub(super) struct HeldFolder {
    /// It is `None` for the target folder itself.
    pub(super) id: Option<EntryId>,
    pub(super) path: Vec<u8>,
    /// What was stripped from its stored name.
    pub(super) prefix: Vec<u8>,
}

/// How an entry differs from the disk, and the status of what is there if it could be compared.
type Finding = (Vec<Difference>, Option<Status>);

/// What a comparison of the archive with the target folder has found.
pub(super) struct Survey<'a> {
    pub(super) options: &'a Extract,
    pub(super) target: &'a Target,
    pub(super) renamer: &'a mut Renamer,
    cursor: TargetCursor<'a>,
    comparer: NodeComparer,
    clashes: ClashFinder,
    /// Whether damaged entries are left to the restore, which saves what it can of them.
    salvages: bool,
    /// The paths of the selected entries.
    pub(super) held: NameSet,
    pub(super) folders: Vec<HeldFolder>,
    /// The folders whose time differs. That is mended, but is not told as a change.
    pub(super) stale_folders: Vec<Vec<u8>>,
    /// The paths where a folder is in the way of another kind of entry.
    pub(super) blocked: NameSet,
    /// The entry of the target folder itself, if the archive is of one folder's content.
    pub(super) root: Option<Entry>,
    pub(super) root_change: Option<Change>,
    pub(super) writes: BTreeMap<EntryId, Change>,
    pub(super) mends: BTreeMap<EntryId, Mend>,
    /// The entries whose content the archive cannot give.
    pub(super) lost: HashSet<EntryId>,
    /// Those of them that the restore is to try.
    pub(super) salvaged: Vec<EntryId>,
    pub(super) links: Vec<HardLink>,
    pub(super) link_targets: Vec<Vec<u8>>,
    /// The entries that have the right content in a file with several names, and that file.
    pub(super) shared: HashMap<EntryId, FileId>,
    shared_files: HashSet<FileId>,
    /// The bytes of content that must be written.
    size_to_write: u64,
}

impl<'a> Survey<'a> {
    pub(super) fn new(
        options: &'a Extract,
        target: &'a Target,
        archive: &Archive,
        renamer: &'a mut Renamer,
        is_dry_run: bool,
    ) -> Self {
        Self {
            options,
            target,
            renamer,
            cursor: TargetCursor::new(target),
            comparer: NodeComparer::new(archive.hints().has_clamped_times),
            clashes: ClashFinder::default(),
            salvages: options.keeps_damaged && !is_dry_run,
            held: NameSet::default(),
            folders: Vec::new(),
            stale_folders: Vec::new(),
            blocked: NameSet::default(),
            root: None,
            root_change: None,
            writes: BTreeMap::new(),
            mends: BTreeMap::new(),
            lost: HashSet::new(),
            salvaged: Vec::new(),
            links: Vec::new(),
            link_targets: Vec::new(),
            shared: HashMap::new(),
            shared_files: HashSet::new(),
            size_to_write: 0,
        }
    }

    /// Reads all the selected content, and reports the damage in it.
    pub(super) fn run(
        &mut self,
        archive: &mut Archive,
        skipped: &SkippedEntries,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let mut relay = Relay { reporter, leaves_out_losses: self.salvages, progress: 0 };
        let comparing = &mut Reporter::new(&mut relay);
        self.examine_selected(archive, skipped, comparing)?;
        self.settle_hard_links(archive, skipped, comparing)?;
        let (has_losses, progress) = (comparing.report.has_losses, relay.progress);
        reporter.report.has_losses |= has_losses;
        reporter.observer.total(progress.saturating_add(self.size_to_write));
        Ok(())
    }

    fn examine_selected(
        &mut self,
        archive: &mut Archive,
        skipped: &SkippedEntries,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let (selection, strip) = (&self.options.selection, self.options.strip);
        let takes_all = selection.paths.is_empty()
            || selection.paths.iter().any(|path| name::normalize(path).is_empty());
        let holds_target = archive.hints().is_whole_folder && takes_all && strip == 0;
        let selector = archive.selector(selection, Repeats::LatestOnly)?;
        let selector = selector.needing_every_entry().telling(skipped);
        if holds_target {
            self.folders.push(HeldFolder { id: None, path: Vec::new(), prefix: Vec::new() });
            self.root = archive.root_folder()?;
        }
        let mut entries = archive.entries_by(selector, reporter)?;
        self.examine_root(&mut entries, reporter)?;
        while let Some(mut entry) = entries.advance(reporter)? {
            let id = entries.current().expect("there is an entry").0;
            match self.renamer.claim(&entry) {
                Ok(Some(path)) => entry.path = path,
                Ok(None) => {
                    // Stripping has made the target folder of this one.
                    if entry.kind == EntryKind::Dir
                        && name::components(&entry.path).count() == strip
                    {
                        let prefix = name::normalize(&entry.path);
                        self.folders.push(HeldFolder { id: None, path: Vec::new(), prefix });
                    }
                    continue;
                }
                Err(error) => {
                    reporter.notice(Notice::incomplete(error));
                    continue;
                }
            }
            self.held.insert(&entry.path);
            if let Some(notice) = self.clash_of(&entry) {
                reporter.notice(notice);
                continue;
            }
            if entry.kind == EntryKind::Hardlink {
                let found =
                    self.cursor.parent(&entry.path).and_then(|(dir, name)| dir.status(name));
                self.note_if_blocked(&entry, found.ok());
                self.links.push(HardLink { id, entry, found: found.map(|status| status.id) });
            } else {
                self.examine(id, entry, &mut entries, reporter)?;
            }
        }
        Ok(())
    }

    /// Refuses an entry whose name on disk is that of an earlier one, which is spelled otherwise. The
    /// restore cannot tell, since it never sees an earlier one that is as it should be.
    fn clash_of(&mut self, entry: &Entry) -> Option<Notice> {
        let (target, mut is_respelled) = (self.target, false);
        self.clashes.add(std::iter::once(entry), |path, variation| {
            target.progress().respelled[variation as usize].insert(path);
            is_respelled = true;
        });
        // If nothing has the name yet, both entries are restored, and the restore notices.
        let (dir, name) = is_respelled.then(|| self.cursor.parent(&entry.path).ok())??;
        let old = dir
            .status(name)
            .ok()
            .filter(|old| obstacle::is_respelling(target, &entry.path, old))?;
        obstacle::clash(dir, &entry.path, old.id).notice(target, &entry.path)
    }

    fn examine_root(&mut self, entries: &mut Entries, reporter: &mut Reporter<'_>) -> Result<()> {
        let Some(root) = self.root.clone() else { return Ok(()) };
        if let (differences, Some(_)) = self.compare(&root, entries, reporter)? {
            self.root_change = self.folder_change(&root, differences);
        }
        Ok(())
    }

    /// Decides what to do about the current entry of `entries`, which is to be at `entry.path`.
    pub(super) fn examine(
        &mut self,
        id: EntryId,
        entry: Entry,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let sound_before = reporter.report.entries;
        let (mut differences, status) = self.compare(&entry, entries, reporter)?;
        while entries.next_chunk(reporter)?.is_some() {}
        if reporter.report.entries == sound_before {
            self.lost.insert(id);
            // Without a notice, it is a file that the writer gave up on, and so no entry.
            self.salvaged.extend((self.salvages && !reporter.report.is_ok()).then_some(id));
            return Ok(());
        }
        self.note_if_blocked(&entry, status);
        let Some(status) = status.filter(|_| differences.iter().all(|how| how.is_of_metadata()))
        else {
            self.write(id, &entry, differences);
            return Ok(());
        };
        if entry.kind == EntryKind::Dir {
            let prefix = self.renamer.prefix_of(&entry.path).to_vec();
            self.folders.push(HeldFolder { id: Some(id), path: entry.path.clone(), prefix });
            let change = self.folder_change(&entry, differences);
            self.writes.extend(change.map(|change| (id, change)));
        } else if status.links > 1 && !self.shared_files.insert(status.id) {
            // In the archive, the two names are two files.
            differences.insert(0, Difference::Target);
            self.write(id, &entry, differences);
        } else if !differences.is_empty() && !self.target.metadata.can_mend(&entry, &status) {
            self.write(id, &entry, differences);
        } else {
            self.shared.extend((status.links > 1).then_some((id, status.id)));
            if !differences.is_empty() {
                let change = change_of(&entry, ChangeKind::Mend, differences);
                self.mends.insert(id, Mend { entry, status, change });
            }
        }
        Ok(())
    }

    /// Plans to restore an entry.
    pub(super) fn write(&mut self, id: EntryId, entry: &Entry, differences: Vec<Difference>) {
        let is_missing = differences == [Difference::Missing];
        let kind = if is_missing { ChangeKind::Create } else { ChangeKind::Replace };
        self.size_to_write = self.size_to_write.saturating_add(entry.size);
        self.writes.insert(id, change_of(entry, kind, differences));
    }

    fn note_if_blocked(&mut self, entry: &Entry, found: Option<Status>) {
        if entry.kind != EntryKind::Dir && found.is_some_and(|found| found.is(EntryKind::Dir)) {
            self.blocked.insert(&entry.path);
        }
    }

    /// Returns the change to tell for a folder that is there. Its time changes with every name in
    /// it, and so is not worth telling.
    fn folder_change(&mut self, entry: &Entry, mut differences: Vec<Difference>) -> Option<Change> {
        if !differences.is_empty() {
            self.stale_folders.push(entry.path.clone());
        }
        differences.retain(|&how| how != Difference::Mtime);
        (!differences.is_empty()).then(|| change_of(entry, ChangeKind::Mend, differences))
    }

    /// Compares an entry with what a restore would find in its way. What cannot be read is not
    /// known to be equal, so it is restored, and the restore reports it if that fails too.
    fn compare(
        &mut self,
        entry: &Entry,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<Finding> {
        let (target, is_folder) = (self.target, entry.kind == EntryKind::Dir);
        if entry.kind == EntryKind::Symlink {
            target.claim_link(name::split(&entry.path).1, &entry.target);
        }
        let found = self.cursor.parent(&entry.path).and_then(|(dir, name)| {
            let name = if name.is_empty() { b"." } else { name };
            let status = dir.status(name)?;
            let follows = is_folder
                && target.follows_old_links
                && status.is(EntryKind::Symlink)
                && target_cursor::step(target, dir, name, true).is_ok();
            Ok(((dir, name, if follows { dir.status_behind(name)? } else { status }), follows))
        });
        let (on_disk @ (_, _, status), follows) = match found {
            Ok(found) => found,
            Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP) => {
                return Ok((vec![Difference::Missing], None));
            }
            Err(_) => return Ok((Vec::new(), None)),
        };
        let mut differences =
            match self.comparer.compare(entry, on_disk, follows, entries, reporter) {
                Ok(differences) => differences,
                // A folder is never replaced. It may be readable once it has its mode.
                Err(Stop::Unreadable(_)) if is_folder => vec![Difference::Mode],
                Err(Stop::Unreadable(_)) => return Ok((Vec::new(), None)),
                Err(Stop::Fatal(error)) => return Err(error),
            };
        // What counts is the owner and the mode that this restore would give.
        let metadata = &target.metadata;
        differences.retain(|how| match how {
            Difference::Owner => false,
            Difference::Mode => status.mode != metadata.due_mode(entry),
            _ => true,
        });
        let due_owner = metadata.owners.of(entry).filter(|_| status.is(entry.kind));
        if due_owner.is_some_and(|owner| owner != status.owner) {
            differences.push(Difference::Owner);
        }
        Ok((differences, Some(status)))
    }
}

/// Passes on what a survey meets, but not its entries, since comparing one is no change.
struct Relay<'a, 'b> {
    reporter: &'a mut Reporter<'b>,
    /// Set if the restore will meet each lost entry again, and report it.
    leaves_out_losses: bool,
    progress: u64,
}

impl Observer for Relay<'_, '_> {
    fn notice(&mut self, notice: Notice) {
        let is_named = notice.error.path().is_some();
        self.reporter.report.may_have_missed_more |= notice.is_loss && !is_named;
        let is_loss = notice.is_loss || notice.error.kind() == ErrorKind::MissingBase;
        if !(self.leaves_out_losses && is_loss && is_named) {
            self.reporter.notice(notice);
        }
    }

    fn total(&mut self, bytes: u64) {
        self.reporter.observer.total(bytes);
    }

    fn progress(&mut self, bytes: u64) {
        self.progress = self.progress.saturating_add(bytes);
        self.reporter.observer.progress(bytes);
    }
}
