//! What has to be known of all catalogs before the first is copied.
//!
//! A damaged file can hold sound records of another archive, as when a disk has given it blocks of
//! an older file. So its catalogs may be of both formats, and two may have the same number.

use std::collections::{BTreeSet, HashSet};

use crate::error::Result;
use crate::format::source::ArchiveId;
use crate::read::Archive;

/// The facts about the catalogs that are left in a damaged archive.
#[derive(Default)]
pub(super) struct Census {
    /// What the header says. If that is lost, whether any catalog needs format 2.
    pub(super) has_format_2: bool,
    /// The numbers that more than one catalog has. A reference to one of these may mean either.
    pub(super) repeated_numbers: HashSet<u64>,
    /// The bases that the catalogs name.
    pub(super) bases: BTreeSet<ArchiveId>,
}

impl Census {
    pub(super) fn of(archive: &Archive) -> Result<Self> {
        let (mut census, mut numbers) = (Self::default(), HashSet::new());
        archive.each_format_2_catalog(|number, catalog| {
            if !numbers.insert(number) {
                census.repeated_numbers.insert(number);
            }
            census.bases.extend(catalog.sources.iter().filter_map(|source| source.base));
        })?;
        census.has_format_2 =
            archive.header().map_or(!numbers.is_empty(), |header| header.features.is_some());
        Ok(census)
    }
}
