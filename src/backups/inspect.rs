//! What the files of a folder say of themselves without a key: their ids and their bases.

use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};
use crate::format::source::ArchiveId;
use crate::format::summary::BaseInfo;
use crate::read::{Archive, side_by_side};
use crate::store::Location;

/// An archive's place among the others.
pub(super) struct Lineage {
    /// `None` if it was lost to damage.
    pub(super) id: Option<ArchiveId>,
    /// `None` if the archive is cut short, or its end is damaged.
    pub(super) bases: Option<Vec<BaseInfo>>,
}

/// Reads the lineage of each file, in parallel. A file that is no archive has none.
///
/// With `needs_marker`, a file that does not begin as an archive does is not searched any further.
pub(super) fn lineages<'a>(
    context: &Context,
    files: impl Iterator<Item = (&'a Location, bool)>,
) -> Result<Vec<Result<Option<Lineage>>>> {
    let context = context.clone();
    let files = files.map(|(location, needs_marker)| (location.clone(), needs_marker));
    side_by_side(files, move |(location, needs_marker)| {
        lineage(&context, &location, needs_marker).map_err(|error| location.blame(error))
    })
}

pub(super) fn lineage(
    context: &Context,
    location: &Location,
    needs_marker: bool,
) -> Result<Option<Lineage>> {
    let read = || {
        let archive = Archive::probe(context, location, needs_marker)?;
        let Some(mut archive) = archive.filter(|archive| !archive.is_manifest()) else {
            return Ok(None);
        };
        let has_end = archive.file().map_or(Ok(None), |file| file.tail())?.is_some();
        let bases = if has_end { archive.needed_bases()? } else { None };
        Ok(Some(Lineage { id: archive.id()?, bases }))
    };
    match read() {
        Err::<_, Error>(error) if error.kind() == ErrorKind::Damaged => {
            log::debug!("{location}: {error}");
            Ok(Some(Lineage { id: None, bases: None }))
        }
        outcome => outcome,
    }
}

#[cfg(all(feature = "mount", target_os = "linux"))]
impl super::Backups {
    /// The context that its nights are opened in.
    pub(crate) fn context(&self) -> &crate::Context {
        &self.context
    }
}
