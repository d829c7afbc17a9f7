//! What a sync never removes, although no selected entry has its name.

use std::collections::{BTreeMap, HashSet};
use std::io::Read;

use super::survey::Survey;
use crate::context::Context;
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::format::record::MARKER;
use crate::format::source::ArchiveId;
use crate::fs::restore::clashes::folded;
use crate::fs::restore::target_cursor::{self, TargetCursor};
use crate::name::{self, NameSet};
use crate::omission::{OmissionReason, Omissions};
use crate::os::{self, Cursor, Errno, FileId, Folder, Status, Symlinks, bytes_of};
use crate::pattern::Excludes;
use crate::read::{Archive, Selector};
use crate::report::{Notice, Reporter};
use crate::store::{FileKey, Location};

/// The names in a folder that the archive holds, if any of them may have to go.
pub(super) struct Listing<'a> {
    /// What was stripped from the stored names of the folders that are restored here.
    pub(super) prefixes: Vec<&'a [u8]>,
    /// All the names, sorted.
    pub(super) names: Vec<Box<[u8]>>,
}

/// Those listings, by the folders' paths.
pub(super) type Listings<'a> = BTreeMap<&'a [u8], Listing<'a>>;

/// Why nothing is removed after an error in reading the archive or in writing its entries.
pub(super) const UNSOUND: &str = "there was damage or a failure";

pub(super) fn nothing_removed(why: &str) -> Error {
    Error::new(ErrorKind::Skipped, format!("nothing is removed, since {why}"))
}

/// The paths and the files that must stay.
pub(super) struct Spared<'a> {
    survey: &'a Survey<'a>,
    excludes: Excludes,
    /// The paths of all entries, selected or not, and of the folders above them.
    named: NameSet,
    /// The stored names of what the pack left out.
    omitted: NameSet,
    /// The same as paths in the target folder, if components are stripped.
    omitted_paths: NameSet,
    /// The last components of what the pack left out, where its stored name cannot be told.
    omitted_names: NameSet,
    files: HashSet<FileId>,
    bases: Vec<ArchiveId>,
    /// The archive's id, if it was not opened as a local file.
    own_id: Option<ArchiveId>,
}

impl<'a> Spared<'a> {
    /// Reads all the archive's names. The inner error says why nothing at all may be removed.
    pub(super) fn new(
        survey: &'a Survey<'a>,
        listings: &Listings<'_>,
        archive: &mut Archive,
    ) -> Result<Result<Self, Notice>> {
        let bases = archive.needed_bases()?.unwrap_or_default();
        let mut spared = Self {
            survey,
            excludes: Excludes::new(&survey.options.selection.excludes)?,
            named: NameSet::default(),
            omitted: NameSet::default(),
            omitted_paths: NameSet::default(),
            omitted_names: NameSet::default(),
            files: HashSet::new(),
            bases: bases.iter().map(|base| base.id).collect(),
            own_id: archive.id()?.filter(|_| !matches!(archive.file_key, Some(FileKey::Local(_)))),
        };
        let own_path = archive.location.as_ref().and_then(Location::as_path);
        for path in survey.options.kept.iter().map(|path| &**path).chain(own_path) {
            // The symlinks on the way stay too. What cannot be found cannot be removed either.
            let links = path.ancestors().map(|step| Folder::current().status(bytes_of(step)));
            let links = links.flatten().filter(|status| status.is(EntryKind::Symlink));
            let found = links.chain(Folder::current().status_behind(bytes_of(path)));
            spared.files.extend(found.map(|status| status.id));
        }

        let (mut notices, mut stored) = (Vec::new(), NameSet::default());
        let (mut cursor, mut direct) =
            (TargetCursor::new(survey.target), Cursor::new(&survey.target.base));
        // The top level counts as a folder of the archive only if it is one folder's content.
        if archive.hints().is_whole_folder {
            stored.insert(b"");
        }
        archive.each_item(Selector::default(), &mut Reporter::new(&mut notices), |_, item| {
            let stored_name = name::normalize(&item.entry.path);
            for step in name::lineage(&stored_name) {
                stored.insert(step);
            }
            for path in name::lineage(&spared.stripped(&stored_name)) {
                if spared.named.insert(path) {
                    spared.add_other_spellings(path, listings, &mut cursor);
                    spared.add_folder_behind_link(path, &mut direct, &mut cursor);
                }
            }
            Ok(())
        })?;
        let description = archive.description()?;
        let damage = notices.pop().map(|notice: Notice| notice.error.to_string());
        if let Some(damage) = damage.or(description.damage) {
            let error = Error::damaged(damage).adding(&nothing_removed(UNSOUND).why());
            return Ok(Err(Notice::damaged(error)));
        }
        Ok(match spared.add_omissions(&description.omissions.unwrap_or_default(), &stored) {
            Some(()) => Ok(spared),
            None => {
                let why = "the pack left out more than the archive can name";
                Err(Notice::incomplete(nothing_removed(why)))
            }
        })
    }

    fn stripped(&self, stored: &[u8]) -> Vec<u8> {
        Vec::from_iter(name::components(stored).skip(self.survey.options.strip)).join(&b'/')
    }

    /// A disk that ignores case or Unicode form may list an entry's file under another spelling.
    fn add_other_spellings(
        &mut self,
        path: &[u8],
        listings: &Listings<'_>,
        cursor: &mut TargetCursor<'_>,
    ) {
        let (folder, name) = name::split(path);
        let Some(listing) = listings.get(folder) else { return };
        if listing.names.binary_search_by(|listed| (**listed).cmp(name)).is_ok() {
            return;
        }
        let Ok(status) = cursor.folder(folder).and_then(|dir| dir.status(name)) else { return };
        // Where each spelling has an inode number of its own, only the name can tell.
        self.files.insert(status.id);
        let plain = folded(name);
        for listed in listing.names.iter().filter(|listed| folded(listed) == plain) {
            self.omitted_paths.insert(&name::join(folder, listed));
        }
    }

    /// A folder that entries are restored into through a symlink has them under other paths.
    fn add_folder_behind_link(
        &mut self,
        path: &[u8],
        direct: &mut Cursor,
        cursor: &mut TargetCursor<'_>,
    ) {
        if self.survey.target.follows_old_links
            && direct.open(b"", path, Symlinks::Refuse).err() == Some(Errno::LOOP)
            && let Ok(behind) = cursor.folder(path).and_then(Status::of)
        {
            self.files.insert(behind.id);
        }
    }

    /// Returns `None` unless all that the pack left out can be found. `stored` has the stored names
    /// of all entries and of the folders above them.
    fn add_omissions(&mut self, omissions: &Omissions, stored: &NameSet) -> Option<()> {
        if !omissions.names_all_that_is_lacking() {
            return None;
        }
        for omission in &omissions.listed {
            let stored_name = name::stored(&omission.path);
            let (folder, name) = name::split(&stored_name);
            if omission.reason == OmissionReason::Changed && !stored.contains(&stored_name) {
                continue;
            }
            if !stored.contains(folder) && !stored.contains(&stored_name) {
                // It was packed under another name than it has on disk, or is a PATH of its own.
                if omissions.is_incomplete {
                    return None;
                }
                self.omitted_names.insert(name);
            }
            self.omitted.insert(&stored_name);
            let path = self.stripped(&stored_name);
            if !path.is_empty() {
                self.omitted_paths.insert(&path);
            }
        }
        Some(())
    }

    /// Whether what is at `path` stays because of its name. `prefixes` lead to its stored names.
    pub(super) fn has_path(&self, path: &[u8], prefixes: &[&[u8]], is_dir: bool) -> bool {
        let has_stored_name = |prefix: &&[u8]| {
            let stored = name::join(prefix, path);
            self.excludes.covers(&stored, is_dir)
                || name::lineage(&stored).any(|step| self.omitted.contains(step))
        };
        (self.named.contains(path) && !self.survey.blocked.contains(path))
            || self.omitted.contains(b"")
            || self.omitted_names.contains(name::split(path).1)
            || name::lineage(path).any(|step| self.omitted_paths.contains(step))
            || self.excludes.covers(path, is_dir)
            || prefixes.iter().any(has_stored_name)
    }

    /// Whether the file at `path`, which is in `dir`, stays because of what it is. It is an error
    /// if that cannot be told.
    pub(super) fn has_file(&self, dir: &Folder, path: &[u8], status: &Status) -> Result<bool> {
        let (target, name) = (self.survey.target, name::split(path).1);
        let is_open = FileKey::of(*status).is_some_and(|file| target.guard.needs(&file));
        if is_open || self.files.contains(&status.id) || self.files.contains(&dir_id(dir)?) {
            return Ok(true);
        }
        match status.kind {
            Some(EntryKind::Symlink) => {
                Ok(target.follows_old_links && target_cursor::step(target, dir, name, true).is_ok())
            }
            Some(EntryKind::File) => self.is_needed_archive(dir, path),
            _ => Ok(false),
        }
    }

    /// Whether the file is the archive or a base, by its id. That finds one that was not opened by
    /// its name, as when the archive comes through a pipe.
    fn is_needed_archive(&self, dir: &Folder, path: &[u8]) -> Result<bool> {
        if self.bases.is_empty() && self.own_id.is_none() {
            return Ok(false);
        }
        let (name, mut start) = (name::split(path).1, [0; MARKER.len()]);
        let read = dir.open_file(name, false).and_then(|mut file| file.read_exact(&mut start));
        // Under an archive's name, even a file that cannot be read or starts wrongly may be one.
        if !(name.ends_with(b".hfa") || (read.is_ok() && start == MARKER)) {
            return Ok(false);
        }
        let location = Location::local(self.survey.options.directory.join(os::path_of(path)));
        // The run's own context would keep every one of these files open.
        let Some(found) = Archive::probe(&Context::new(), &location, false)? else {
            return Ok(false);
        };
        match found.id()? {
            Some(id) => Ok(self.bases.contains(&id) || self.own_id == Some(id)),
            None if self.bases.is_empty() => Ok(false),
            None => Err(Error::damaged("it is an archive whose id is lost")),
        }
    }
}

fn dir_id(dir: &Folder) -> Result<FileId> {
    Ok(Status::of(dir).map_err(Error::read)?.id)
}

/// Whether one of these names is a night's, such as `2026-03-11T030000Z.hfa`.
pub(super) fn is_folder_of_nights(names: &[Box<[u8]>]) -> bool {
    const SHAPE: &[u8] = b"0000-00-00T000000Z.hfa";
    let fits = |(&byte, &due): (&u8, &u8)| byte == due || (due == b'0' && byte.is_ascii_digit());
    names.iter().any(|name| name.len() == SHAPE.len() && name.iter().zip(SHAPE).all(fits))
}
