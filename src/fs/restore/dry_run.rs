//! Telling what an extraction would do.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::Extract;
use super::failure::{Attempt, check_may_change, report};
use super::helpers::Helpers;
use super::names::Renamer;
use super::obstacle::{self, Remedy};
use super::sync::Plan;
use super::target::Target;
use super::target_cursor::TargetCursor;
use super::telling::Telling;
use crate::destination::Guard;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, Result};
use crate::name;
use crate::os::{self, Errno, Folder};
use crate::read::{Archive, Depth, SkippedEntries};
use crate::report::{Observer, Report, Reporter, observe};

impl Extract {
    /// Tells the observer what would be restored and what would be refused. Reads no content,
    /// except for a [sync](Self::sync), which must compare it.
    pub fn dry_run(&self, archive: &mut Archive, observer: &mut dyn Observer) -> Result<Report> {
        observe(observer, |reporter| self.forecast(archive, reporter))
    }

    fn forecast(&self, archive: &mut Archive, reporter: &mut Reporter<'_>) -> Result<()> {
        self.prepare(archive)?;
        if self.syncs {
            self.check_size(archive)?;
        }
        let (mut lacking_bases, mut size) = (archive.files_without_their_bases()?, 0);
        let guard = Guard::default().reading(archive)?;
        let (skipped, mut renamer) = (SkippedEntries::default(), Renamer::new(self.strip));
        let mut plan = Plan::new(self, archive, &skipped, &mut renamer, true, reporter)?;
        let selector = self.selector(archive, plan.as_ref())?;
        let mut target = open_if_there(&self.directory)?
            .map(|base| Target::new(base, self, Helpers::new(1, 0), guard));
        if let Some(target) = &mut target {
            target.is_dry_run = true;
            target.telling = Telling::new(self, plan.as_mut());
        }
        let sync = plan.as_ref().zip(target.as_ref());
        if let Some((plan, target)) = sync {
            plan.before_restoring(target, reporter)?;
        }
        let mut forecast = target
            .as_ref()
            .map(|target| Forecast { cursor: TargetCursor::new(target), fresh_dir: None });
        let mut catalogs = archive.catalogs(selector, Depth::Catalogs, reporter)?;
        while let Some(mut selected) = catalogs.next_whole(reporter)? {
            renamer.rename(&mut selected, reporter);
            for (index, item) in selected.wanted_items() {
                let entry = &item.entry;
                self.count(&mut size, entry.size, entry)?;
                match (lacking_bases.remove(&selected.entry_id(index)), &mut forecast) {
                    (Some(error), _) => reporter.loss(error.at(entry.path.clone())),
                    (None, Some(forecast)) => {
                        report(forecast.cursor.target, entry, forecast.judge(entry), reporter)?
                    }
                    (None, None) => Telling::new(self, None).tell(entry, reporter),
                }
            }
        }
        catalogs.finish(reporter);
        sync.map_or(Ok(()), |(plan, target)| plan.after_restoring(target, reporter))
    }
}

/// Opens the target folder, or fails as a restore would. Returns `None` if it could be made.
fn open_if_there(directory: &Path) -> Result<Option<Arc<Folder>>> {
    let failure = |cause: io::Error| Error::write(cause).at(os::bytes_of(directory));
    for (depth, path) in directory.ancestors().enumerate() {
        match Folder::open(if path.as_os_str().is_empty() { Path::new(".") } else { path }) {
            Ok(folder) if depth == 0 => return Ok(Some(folder)),
            Ok(above) => {
                return above
                    .check_writable()
                    .map(|()| None)
                    .map_err(|cause| failure(cause.into()));
            }
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            Err(cause) => return Err(failure(cause)),
        }
    }
    Ok(None)
}

/// Predicts whether each entry could be restored, given what is in the target folder.
struct Forecast<'t> {
    cursor: TargetCursor<'t>,
    /// The latest folder that would have replaced something else, and so would start empty.
    fresh_dir: Option<Vec<u8>>,
}

impl Forecast<'_> {
    fn judge(&mut self, entry: &Entry) -> Attempt {
        if self.fresh_dir.as_ref().is_some_and(|dir| name::is_within(&entry.path, dir)) {
            return Ok(());
        }
        let target = self.cursor.target;
        if entry.kind == EntryKind::Symlink {
            target.claim_link(name::split(&entry.path).1, &entry.target);
        }
        let dir = match self.cursor.parent(&entry.path) {
            Err(cause @ (Errno::LOOP | Errno::NOTDIR)) => return Err(cause.into()),
            // A folder that is yet to be made has nothing in the way.
            Err(_) => return Ok(()),
            Ok((dir, _)) => dir,
        };
        let remedy = obstacle::judge(target, dir, entry)?;
        if remedy != Some(Remedy::Merge) {
            check_may_change(dir)?;
        }
        if remedy == Some(Remedy::Replace) {
            self.fresh_dir = (entry.kind == EntryKind::Dir).then(|| entry.path.clone());
        }
        Ok(())
    }
}
