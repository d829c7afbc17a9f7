//! The flags that say where an archive's bases are.

use std::path::PathBuf;

use hfa::{Archive, Location};

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Bases")]
pub struct Bases {
    /// Also look for bases in this folder or under this URL, if they are not beside the archive
    #[arg(long = "bases", value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// Take only what the archive holds itself
    #[arg(long, conflicts_with = "skip_missing_bases")]
    without_bases: bool,
    /// Go on with the bases that can be found, and name the files that need another
    #[arg(long)]
    skip_missing_bases: bool,
}

impl Bases {
    pub fn apply(&self, archive: Archive) -> Archive {
        let archive = self.folders.iter().map(Location::new).fold(archive, Archive::bases_in);
        archive.without_bases(self.without_bases).skip_missing_bases(self.skip_missing_bases)
    }
}
