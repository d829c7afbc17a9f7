//! Telling what an extraction would do.

use super::names::Renamer;
use super::{Existing, Extract};
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::fs::cursor::{self, Cursor, Steps};
use crate::fs::status::Status;
use crate::read::archive::{Archive, Repeats};
use crate::read::units::Depth;
use crate::report::{Notice, Observer, Report, Reporter};

impl Extract {
    /// Tells the observer what would be restored and what would be refused. Reads no content.
    pub fn dry_run(&self, archive: &mut Archive, observer: &mut dyn Observer) -> Result<Report> {
        let (reporter, mut size) = (&mut Reporter::new(observer), 0);
        let selector = archive.selector(&self.selection, Repeats::All)?;
        let mut cursor = cursor::open_base(&self.directory).ok().map(|base| Cursor::new(&base));
        let mut renamer = Renamer::new(self.strip);
        let mut units = archive.units(selector, Depth::Catalogs, reporter)?;
        while let Some(mut unit) = units.next(reporter)? {
            if unit.catalog.finished().next().is_none() {
                continue;
            }
            unit.course = None;
            renamer.rename(&mut unit, reporter);
            for (_, item) in unit.wanted_items() {
                let entry = &item.entry;
                self.count(&mut size, entry.size, entry)?;
                let place =
                    cursor.as_mut().and_then(|it| it.parent(&entry.path, Steps::RefuseLinks).ok());
                let old = place.and_then(|(dir, name)| Status::at(dir, name).ok());
                let is_taken =
                    old.is_some_and(|old| !old.is(EntryKind::Dir) || entry.kind != EntryKind::Dir);
                match self.existing {
                    Existing::Skip if is_taken => {}
                    Existing::Keep if is_taken => {
                        let error = Error::new(
                            ErrorKind::AlreadyExists,
                            "already exists, and would be kept",
                        );
                        reporter.notice(Notice::incomplete(error.at(entry.path.clone())));
                    }
                    _ => reporter.entry(entry),
                }
            }
        }
        units.finish(reporter);
        Ok(reporter.report.clone())
    }
}
