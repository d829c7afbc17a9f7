//! The archives that would lose a base if a file were replaced.
//!
//! A rotation of fixed names gives up old nights on purpose, so this is no reason to refuse.

use std::path::Path;

use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};
use crate::format::source::ArchiveId;
use crate::read::Archive;
use crate::report::Notice;
use crate::store::Location;

/// Each file in a remote folder costs requests, so no more than this many are looked at.
const MOST_REMOTE_FILES: usize = 100;
/// How many archives a warning names.
const MOST_NAMED: usize = 3;

impl Context {
    /// The archives in the folder of `location` that would lose a base without the archive there.
    /// It needs no key.
    ///
    /// Files that cannot be read are passed over. Of a remote folder, only the last hundred names
    /// with the same suffix are tried.
    pub fn dependants_of(&self, location: &Location) -> Result<Vec<Location>> {
        id_at(self, location)?.map_or(Ok(Vec::new()), |id| dependants(self, location, id))
    }
}

/// An archive that is about to be replaced, and those that draw on it.
pub(super) struct NeededArchive {
    context: Context,
    location: Location,
    id: ArchiveId,
    dependants: Vec<Location>,
}

impl NeededArchive {
    /// The archive at `location`, if others draw on it. This serves only a warning, so whatever
    /// cannot be found out counts as no.
    pub(super) fn at(context: Context, location: Location) -> Option<Self> {
        let id = id_at(&context, &location).ok()??;
        let dependants = dependants(&context, &location, id).ok()?;
        (!dependants.is_empty()).then_some(Self { context, location, id, dependants })
    }

    /// The warning once it has been replaced, unless that was by a copy with the same id.
    pub(super) fn warning(self) -> Option<Notice> {
        if id_at(&self.context, &self.location).is_ok_and(|id| id == Some(self.id)) {
            return None;
        }
        let named =
            Vec::from_iter(self.dependants.iter().take(MOST_NAMED).map(Location::to_string));
        let more = match self.dependants.len() - named.len() {
            0 => String::new(),
            count => format!(" and {count} more"),
        };
        let named = named.join(", ");
        let why = format!("was a base of {named}{more}, which can no longer be restored in full");
        Some(Notice::note(self.location.blame(Error::new(ErrorKind::MissingBase, why))))
    }
}

fn id_at(context: &Context, location: &Location) -> Result<Option<ArchiveId>> {
    match Archive::probe(context, location, true) {
        Ok(Some(archive)) if !archive.is_manifest() => archive.id(),
        Err(error) if !error.is_not_found() => Err(error),
        _ => Ok(None),
    }
}

fn dependants(context: &Context, location: &Location, id: ArchiveId) -> Result<Vec<Location>> {
    let location = location.resolved();
    let (folder, own_name) = (location.parent(), location.file_name());
    let mut files = context.list(&folder)?;
    files.retain(|file| file.name != own_name);
    if location.is_remote() {
        files.retain(|file| Path::new(&file.name).extension() == Path::new(&own_name).extension());
        files.drain(..files.len().saturating_sub(MOST_REMOTE_FILES));
    }
    let mut found = Vec::new();
    for other in files.iter().filter_map(|file| folder.join(&file.name).ok()) {
        match relation(context, &other, id) {
            Ok(Relation::Dependant) => found.push(other),
            Ok(Relation::Copy) => return Ok(Vec::new()),
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            // A file that cannot be read is not known to need anything.
            _ => {}
        }
    }
    Ok(found)
}

/// What a file is to an archive.
enum Relation {
    Dependant,
    /// It has the same id and a sound end, and so can take its place.
    Copy,
    None,
}

fn relation(context: &Context, location: &Location, id: ArchiveId) -> Result<Relation> {
    let archive = Archive::probe(context, location, true)?.filter(|found| !found.is_manifest());
    let Some(mut archive) = archive else { return Ok(Relation::None) };
    if archive.id()? == Some(id)
        && let Some(file) = archive.file()
        && file.tail()?.is_some()
    {
        return Ok(Relation::Copy);
    }
    let bases = archive.needed_bases()?.unwrap_or_default();
    Ok(if bases.iter().any(|base| base.id == id) { Relation::Dependant } else { Relation::None })
}
