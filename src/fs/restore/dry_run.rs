//! Telling what an extraction would do.

use rustix::io::Errno;

use super::failure::{Attempt, Failure, report};
use super::names::Renamer;
use super::{Existing, Extract};
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::cursor::{self, Cursor, Steps};
use crate::fs::status::Status;
use crate::name;
use crate::read::Depth;
use crate::read::{Archive, Repeats};
use crate::report::{Observer, Report, Reporter};

impl Extract {
    /// Tells the observer what would be restored and what would be refused. Reads no content.
    pub fn dry_run(&self, archive: &mut Archive, observer: &mut dyn Observer) -> Result<Report> {
        let (reporter, mut size) = (&mut Reporter::new(observer), 0);
        let selector = archive.selector(&self.selection, Repeats::All)?;
        let mut forecast = cursor::open_base(&self.directory).ok().map(|base| Forecast {
            cursor: Cursor::new(&base),
            existing: self.existing,
            fresh_dir: None,
        });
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
                report(entry, forecast.as_mut().map_or(Ok(()), |it| it.judge(entry)), reporter)?;
            }
        }
        catalogs.finish(reporter);
        Ok(reporter.report.clone())
    }
}

/// What the files that are in the target folder would mean for each entry.
struct Forecast {
    cursor: Cursor,
    existing: Existing,
    /// The latest folder that would have replaced something else, and so would start empty.
    fresh_dir: Option<Vec<u8>>,
}

impl Forecast {
    fn judge(&mut self, entry: &Entry) -> Attempt {
        if self.fresh_dir.as_ref().is_some_and(|dir| name::is_within(&entry.path, dir)) {
            return Ok(());
        }
        let place = self.cursor.parent(&entry.path, Steps::RefuseLinks);
        let old = match place.and_then(|(dir, name)| Status::at(dir, name)) {
            Err(cause @ (Errno::LOOP | Errno::NOTDIR)) => return Err(cause.into()),
            Err(_) => return Ok(()),
            Ok(old) => old,
        };
        let is_dir = entry.kind == EntryKind::Dir;
        match self.existing {
            _ if is_dir && old.is(EntryKind::Dir) => Ok(()),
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
