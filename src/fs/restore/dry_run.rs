//! Telling what an extraction would do.

use rustix::io::Errno;

use super::crew::Crew;
use super::failure::{Attempt, Failure, report};
use super::names::Renamer;
use super::route::Route;
use super::target::Target;
use super::{Existing, Extract};
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::cursor;
use crate::fs::status::Status;
use crate::name;
use crate::read::Depth;
use crate::read::{Archive, Repeats};
use crate::report::{Observer, Report, Reporter};

impl Extract {
    /// Tells the observer what would be restored and what would be refused. Reads no content.
    pub fn dry_run(&self, archive: &mut Archive, observer: &mut dyn Observer) -> Result<Report> {
        let (reporter, mut size) = (&mut Reporter::new(observer), 0);
        let selector = archive.selector(&self.selection, Repeats::InTurn)?.needing_every_entry();
        // A folder that cannot be opened has nothing in the way.
        let target = cursor::open_base(&self.directory)
            .ok()
            .map(|base| Target::new(base, self, Crew::new(1, 0)));
        let mut forecast =
            target.as_ref().map(|it| Forecast { route: Route::new(it), fresh_dir: None });
        let mut renamer = Renamer::new(self.strip);
        let mut catalogs = archive.catalogs(selector, Depth::Catalogs, reporter)?;
        while let Some(mut selected) = catalogs.next(reporter)? {
            if selected.catalog.finished().next().is_none() {
                continue;
            }
            selected.continuity = None;
            renamer.rename(&mut selected, reporter);
            for (_, item) in selected.wanted_items() {
                let entry = &item.entry;
                self.count(&mut size, entry.size, entry)?;
                match &mut forecast {
                    Some(it) => report(it.route.target, entry, it.judge(entry), reporter)?,
                    None => reporter.entry(entry),
                }
            }
        }
        catalogs.finish(reporter);
        Ok(reporter.report.clone())
    }
}

/// What the files that are in the target folder would mean for each entry.
struct Forecast<'t> {
    route: Route<'t>,
    /// The latest folder that would have replaced something else, and so would start empty.
    fresh_dir: Option<Vec<u8>>,
}

impl Forecast<'_> {
    fn judge(&mut self, entry: &Entry) -> Attempt {
        if self.fresh_dir.as_ref().is_some_and(|dir| name::is_within(&entry.path, dir)) {
            return Ok(());
        }
        let target = self.route.target;
        if entry.kind == EntryKind::Symlink {
            target.claim_link(name::split(&entry.path).1, &entry.target);
        }
        let place = self.route.parent(&entry.path);
        let old = match place.and_then(|(dir, name)| Status::at(dir, name)) {
            Err(cause @ (Errno::LOOP | Errno::NOTDIR)) => return Err(cause.into()),
            Err(_) => return Ok(()),
            Ok(old) => old,
        };
        let is_dir = entry.kind == EntryKind::Dir;
        match target.existing {
            _ if is_dir && (old.is(EntryKind::Dir) || self.route.folder(&entry.path).is_ok()) => {
                Ok(())
            }
            Existing::Skip => Err(Failure::Skipped),
            Existing::Keep => {
                let why = "already exists, and would be kept";
                Err(Failure::Refused(Error::new(ErrorKind::AlreadyExists, why)))
            }
            Existing::Overwrite => {
                self.fresh_dir = is_dir.then(|| entry.path.clone());
                Ok(())
            }
        }
    }
}
