//! Looking up one file by its name.

use std::io::Read;
use std::sync::Arc;

use super::archive::Archive;
use super::catalog::select::{EntryId, Selection, Selector};
use super::content::file::{Contents, FileReader};
use super::entries::Entries;
use super::links::unresolved;
use super::listing::Repeats;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::name;
use crate::report::Reporter;

/// A file that has been looked up.
pub(crate) enum FoundFile {
    /// The archive is a file, so this file can be read at any place.
    Seekable(FileReader),
    /// The archive is a stream, which has been advanced to this file.
    InStream(Box<Entries>),
}

impl Archive {
    /// Opens the file named `path`, which may be a hard link, to read it at any place.
    ///
    /// Only the segments that are read get fetched and decoded. It fails for a stream.
    ///
    /// ```
    /// use std::io::{Read, Seek, SeekFrom};
    /// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
    /// # writer.add_file(hfa::Entry::file("app.log"), &b"started\nstopped\n"[..])?;
    /// # let mut archive = hfa::Archive::from_source(writer.finish()?)?;
    ///
    /// let mut log = archive.open_file("app.log")?;
    /// log.seek(SeekFrom::End(-8))?;
    /// assert_eq!(std::io::read_to_string(log)?, "stopped\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn open_file(&mut self, path: impl AsRef<[u8]>) -> Result<FileReader> {
        self.contents()?;
        match self.look_up_name(path.as_ref())? {
            FoundFile::Seekable(file) => Ok(file),
            FoundFile::InStream(_) => Err(cannot_seek()),
        }
    }

    /// Opens the content of the one file named `path`, which may be a hard link.
    ///
    /// ```
    /// use std::io::Read;
    /// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
    /// # writer.add_file(hfa::Entry::file("etc/motd"), &b"hello"[..])?;
    /// # let mut archive = hfa::Archive::from_source(writer.finish()?)?;
    ///
    /// let mut text = String::new();
    /// archive.read_file("etc/motd")?.read_to_string(&mut text)?;
    /// assert_eq!(text, "hello");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn read_file<P: AsRef<[u8]>>(&mut self, path: P) -> Result<impl Read + use<P>> {
        Ok(match self.look_up_name(path.as_ref())? {
            FoundFile::Seekable(file) => Box::new(file) as Box<dyn Read + Send>,
            FoundFile::InStream(entries) => entries,
        })
    }

    /// Returns the archive's shared [`Contents`], creating it on the first call. Fails for a
    /// stream.
    pub(crate) fn contents(&mut self) -> Result<Arc<Contents>> {
        let sources = self.sources()?;
        if let Some(contents) = &self.contents {
            return Ok(Arc::clone(contents));
        }
        let file = Arc::clone(self.file().ok_or_else(cannot_seek)?);
        let contents = Contents::new(&self.context, file, sources, self.reserve_threads());
        Ok(Arc::clone(self.contents.insert(Arc::new(contents))))
    }

    /// Looks up exactly this name. If it is not found and damage was met, returns the damage.
    fn look_up_name(&mut self, path: &[u8]) -> Result<FoundFile> {
        self.sources()?;
        let (mut selector, mut notices) = (Selector::names([path]), Vec::new());
        selector.latest = self.selector(&Selection::new(), Repeats::LatestOnly)?.latest;
        let found = self.look_up(selector, path, &mut Reporter::new(&mut notices));
        let damage = notices.into_iter().find(|notice| notice.error.kind() == ErrorKind::Damaged);
        found.map_err(|error| match damage {
            Some(damage) if error.kind() == ErrorKind::NoMatch => damage.error,
            _ => error,
        })
    }

    /// Finds the entry named `path`, or else the only one that `selector` takes, and follows a hard
    /// link. In a stream it finds the first of those, so the caller must see that no other follows.
    pub(crate) fn look_up(
        &mut self,
        selector: Selector,
        path: &[u8],
        reporter: &mut Reporter<'_>,
    ) -> Result<FoundFile> {
        let name = name::normalize(path);
        let no_match = |why: &'static str| Error::new(ErrorKind::NoMatch, why).at(path);
        let has_name = |entry: &Entry| name::normalize(&entry.path) == name;
        let is_beneath = |entry: &Entry| !has_name(entry) && name::is_within(&entry.path, &name);
        let check = |entry: &Entry| match entry.kind {
            EntryKind::File if !is_beneath(entry) => Ok(()),
            _ => Err(no_match("is not a file, so it has no content")),
        };
        if self.is_stream() {
            let mut entries = self.entries_by(selector, reporter)?;
            let entry =
                entries.advance(reporter)?.ok_or_else(|| no_match("no file of the archive"))?;
            if entry.kind == EntryKind::Hardlink && !is_beneath(&entry) {
                return Err(unresolved(&entry, true));
            }
            return check(&entry).map(|()| FoundFile::InStream(Box::new(entries)));
        }
        let (mut id, mut entry) = match self.first_selected(selector, has_name, reporter)? {
            (None, _) => return Err(no_match("no file of the archive")),
            (Some((_, entry)), 2..) if !has_name(&entry) => {
                return Err(no_match("matches more than one entry"));
            }
            (Some(found), _) => found,
        };
        if entry.kind == EntryKind::Hardlink && !is_beneath(&entry) {
            let target = self.link_targets(&[(id, &entry.target)])?[0];
            let linked = self.first_selected(Selector::ids(target), |_| true, reporter)?.0;
            (id, entry) = linked.ok_or_else(|| unresolved(&entry, false))?;
            if entry.kind == EntryKind::File {
                return Ok(FoundFile::Seekable(self.contents()?.open(id, entry)));
            }
        }
        check(&entry)?;
        Ok(FoundFile::Seekable(self.contents()?.open(id, entry)))
    }

    /// Returns the first selected entry that `is_preferred`, or else the first selected entry. Also
    /// returns how many are selected.
    fn first_selected(
        &mut self,
        selector: Selector,
        is_preferred: impl Fn(&Entry) -> bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<(Option<(EntryId, Entry)>, u64)> {
        let (mut found, mut count) = (None::<(EntryId, Entry)>, 0);
        self.each_item(selector, reporter, |id, item| {
            count += 1;
            if found
                .as_ref()
                .is_none_or(|(_, first)| !is_preferred(first) && is_preferred(&item.entry))
            {
                found = Some((id, item.entry.clone()));
            }
            Ok(())
        })?;
        Ok((found, count))
    }
}

fn cannot_seek() -> Error {
    Error::invalid("a stream cannot be read at any place: that needs a file")
}
