//! Refusing a mount that would hide files which it has yet to open.
//!
//! A file that is open stays readable beneath a mount. One that is opened by its path is not there.

use std::path::Path;

use crate::backups::Backups;
use crate::error::{Error, Result};
use crate::read::Archive;
use crate::store::Location;

/// Checks an archive whose bases have been opened.
pub(super) fn check_archive(archive: &Archive, directory: &Path) -> Result<()> {
    if archive.context.stores.keeps_all_files_open() {
        return Ok(());
    }
    let bases = archive.open_bases()?.into_iter().filter_map(|(_, base)| base?.location);
    check(bases.chain(archive.location.clone()), directory)
}

/// Checks a folder of nights, each of which is opened only when it is entered.
pub(super) fn check_backups(backups: &Backups, directory: &Path) -> Result<()> {
    let folder = backups.location();
    // A night is elsewhere than the folder only if it is a symlink.
    let linked = backups.nights().iter().filter_map(|night| {
        Some(night.location().resolved()).filter(|target| target != night.location())
    });
    check(linked.chain([folder.clone()]), directory)
}

fn check(mut needed: impl Iterator<Item = Location>, directory: &Path) -> Result<()> {
    let directory = Location::local(directory).canonical();
    let is_beneath = |start: Location| {
        let above = |location: &Location| Some(location.parent()).filter(|above| above != location);
        std::iter::successors(Some(start), above).any(|location| location == directory)
    };
    // A symlink is needed as well as its target.
    let is_hidden = |location: &Location| {
        let name_is_hidden =
            location.resolved() != *location && is_beneath(location.parent().canonical());
        name_is_hidden || is_beneath(location.canonical())
    };
    match needed.find(|location| location.status().is_some() && is_hidden(location)) {
        None => Ok(()),
        Some(hidden) => {
            let why =
                format!("cannot mount there: that would hide {hidden}, which the mount reads");
            Err(directory.blame(Error::invalid(why)))
        }
    }
}
