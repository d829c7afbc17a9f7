//! The content of files, one after another.

use std::io::Write;

use super::archive::Archive;
use super::catalog::layout::Layout;
use super::entries::{Chunk, Entries};
use super::repeats::Repeats;
use crate::base::crc::ZEROS;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::read::catalog::select::Selection;
use crate::report::{Notice, Observer, Report, Reporter};

impl Archive {
    /// Writes the content of the selected files to `out`: path by path, or from a stream, in the
    /// archive's order. Of a damaged file, only what comes before the damage is written.
    pub fn cat(
        &mut self,
        selection: &Selection,
        mut out: impl Write,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        let mut reporter = Reporter::new(observer);
        if self.seekable().is_some() && !selection.paths.is_empty() {
            for path in &selection.paths {
                let one =
                    Selection { paths: vec![path.clone()], excludes: selection.excludes.clone() };
                self.cat_in_order(&one, &mut out, &mut reporter)?;
            }
        } else {
            self.cat_in_order(selection, &mut out, &mut reporter)?;
        }
        out.flush().map_err(Error::write)?;
        Ok(reporter.report)
    }

    fn cat_in_order(
        &mut self,
        selection: &Selection,
        out: &mut dyn Write,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let selector = self.selector(selection, Repeats::LatestOnly)?;
        let mut entries = self.entries_by(selector, reporter)?;
        let (mut has_file, mut first_other) = (false, None);
        while let Some(entry) = entries.advance(reporter)? {
            match entry.kind {
                EntryKind::File => copy(&mut entries, out, reporter)?,
                EntryKind::Hardlink => match entries.follow_link(reporter)? {
                    Ok((_, mut target)) => {
                        copy(&mut target, out, reporter)?;
                        target.advance(reporter)?;
                    }
                    Err(error) => reporter.notice(Notice::failed(error)),
                },
                _ if is_named(selection, &entry) && entry.kind != EntryKind::Dir => {
                    reporter.notice(has_no_content(&entry));
                    continue;
                }
                _ => {
                    first_other.get_or_insert(entry);
                    continue;
                }
            }
            has_file = true;
        }
        if let Some(entry) = first_other.filter(|_| !has_file) {
            reporter.notice(has_no_content(&entry));
        }
        Ok(())
    }
}

fn is_named(selection: &Selection, entry: &Entry) -> bool {
    selection.paths.iter().any(|path| crate::name::normalize(path) == entry.path)
}

fn has_no_content(entry: &Entry) -> Notice {
    let what = match entry.kind {
        EntryKind::Dir => "a folder with no file in it".into(),
        EntryKind::Symlink => format!("a symlink to '{}'", crate::escape(&entry.target)),
        _ => "a FIFO or device".into(),
    };
    let error = Error::new(ErrorKind::NoMatch, format!("has no content: it is {what}"));
    Notice::failed(error.at(entry.path.clone()))
}

fn copy(entries: &mut Entries, out: &mut dyn Write, reporter: &mut Reporter<'_>) -> Result<()> {
    if matches!(entries.layout()?, Some(Layout::Abandoned)) {
        return Ok(());
    }
    while let Some(chunk) = entries.next_chunk(reporter)? {
        match chunk {
            Chunk::Data(data) => out.write_all(data).map_err(Error::write)?,
            Chunk::Zeros(len) => {
                for done in (0..len).step_by(ZEROS.len()) {
                    let count = (len - done).min(ZEROS.len() as u64) as usize;
                    out.write_all(&ZEROS[..count]).map_err(Error::write)?;
                }
            }
            Chunk::Damaged => {}
            Chunk::Abandoned => {
                let error = Error::new(ErrorKind::Skipped, "only its start could be packed");
                let path = entries.current().map(|(_, entry)| entry.path.clone());
                reporter.notice(Notice::failed(error.at(path.unwrap_or_default())));
            }
        }
    }
    Ok(())
}
