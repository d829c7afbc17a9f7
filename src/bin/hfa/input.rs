//! The archive that a command reads. A folder of nights stands for one of its nights.

use std::io;
use std::path::{Path, PathBuf};

use hfa::{Archive, Backups, ErrorKind, Location, Timestamp};

use crate::exit::{Failure, Outcome};
use crate::keys::Opener;
use crate::{streams, when};

/// The arguments that name one archive.
#[derive(clap::Args)]
pub struct Input {
    /// The archive, or a folder of backups; - is standard input, and a folder stands for its newest
    /// night
    #[arg(id = "archive", value_name = "ARCHIVE")]
    pub path: PathBuf,
    /// Take the newest night up to this time; it needs a folder of backups, and a date alone means
    /// its end
    #[arg(long, value_name = "WHEN", value_parser = when::parse)]
    at: Option<Timestamp>,
}

/// What a path or a URL has turned out to be.
pub enum Found {
    /// An archive, which may be locked, and its name.
    Archive(Box<Archive>, String),
    Folder(Box<Backups>),
}

impl Input {
    /// Names the archive at `path`, or the newest night if that is a folder.
    pub fn newest_at(path: &Path) -> Self {
        Self { path: path.into(), at: None }
    }

    /// Opens and unlocks the archive. Also returns its name.
    pub fn open(&self, opener: &Opener) -> Outcome<(Archive, String)> {
        let (archive, name) = self.open_even_if_locked(opener)?;
        archive.require_key().map_err(|error| Failure::of(&error, &name))?;
        Ok((archive, name))
    }

    /// As [`Self::open`], for a command that has something to do without a key.
    pub fn open_even_if_locked(&self, opener: &Opener) -> Outcome<(Archive, String)> {
        let name = streams::input_name(&self.path);
        let not_a_folder =
            || Failure::new(format!("{name}: is no folder of backups, as --at needs"));
        let backups = match find(&self.path, opener)? {
            Found::Archive(..) if self.at.is_some() => return Err(not_a_folder()),
            Found::Archive(archive, name) => return Ok((*archive, name)),
            Found::Folder(backups) => backups,
        };
        let night = self.at.map_or_else(|| backups.newest(), |time| backups.at(time));
        let night = night.map_err(|error| Failure::of(&error, &name))?;
        let newest_by_now = backups.at(opener.context.now().into());
        if self.at.is_none() && newest_by_now.is_ok_and(|past| past != night) {
            let why = "is dated in the future, and so may not be the latest; --at takes another";
            opener.warn(&night.location().to_string(), Some(why));
        }
        opener.open_even_if_locked(&self.path.join(night.name()))
    }
}

/// Opens the archive at `path`, or lists the folder there. A URL that may be either is tried as an
/// archive first, so that an archive costs no more requests than it must.
pub fn find(path: &Path, opener: &Opener) -> Outcome<Found> {
    let (location, name) = (Location::new(path), streams::input_name(path));
    let list = || Backups::open(&opener.context, &location, &mut ());
    if !streams::is_dash(path) && Backups::is_folder(&location) && !is_on_the_web(&name) {
        let backups = list().map_err(|error| Failure::of(&error, &name))?;
        return Ok(Found::Folder(Box::new(backups)));
    }
    let opened = opener.try_open(path)?;
    let may_be_folder = location.is_url() && opened.as_ref().is_err_and(may_be_of_a_folder);
    let listing_error = match may_be_folder.then(list) {
        Some(Ok(backups)) if !backups.nights().is_empty() => {
            return Ok(Found::Folder(Box::new(backups)));
        }
        Some(Err(error)) if !error.is_not_found() && !is_on_the_web(&name) => Some(error),
        _ => None,
    };
    // The first error says best what is wrong with an archive, and the second with a folder.
    let is_absent = opened.as_ref().is_err_and(hfa::Error::is_not_found);
    match (opener.accept(opened, &name), listing_error) {
        (Err(failure), Some(error)) if is_absent => {
            Err(failure.hint(format!("it may be a folder, which could not be listed: {error}")))
        }
        (outcome, _) => outcome.map(|archive| Found::Archive(Box::new(archive), name)),
    }
}

/// A web server cannot be listed, and may serve an archive under any name.
fn is_on_the_web(name: &str) -> bool {
    name.starts_with("http://") || name.starts_with("https://")
}

/// Whether a store may answer so when a folder is opened as a file. Some tools mark a folder in a
/// bucket with an empty object, and a key for one prefix may not be told what else is missing.
fn may_be_of_a_folder(error: &hfa::Error) -> bool {
    use io::ErrorKind::{IsADirectory, NotFound, PermissionDenied};
    let cause = error.io_error().map(io::Error::kind);
    error.kind() == ErrorKind::NotAnArchive
        || matches!(cause, Some(NotFound | PermissionDenied | IsADirectory))
}
