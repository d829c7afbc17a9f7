//! Which bytes are new?
//!
//! A file whose stamp matches its [`old_files`] row is not read at all. The others are
//! [`survey`]ed on all cores: cut into chunks, hashed, looked up in the [`base`], and where that
//! fails compared with their old version. The [`resolver`] then takes the catalogs in order, finds
//! the chunks that the archive itself already has, and decides which references are worth making.

pub(crate) mod base;
pub(crate) mod chunker;
mod delta;
mod grain_matcher;
pub(crate) mod grains;
pub(crate) mod listing;
mod load;
pub(crate) mod old_files;
mod old_version;
mod presence;
mod reading_cost;
mod record_scrub;
pub(crate) mod resolver;
pub(crate) mod resumption;
mod scrub;
pub(crate) mod survey;
mod table;
pub(crate) mod trust;
pub(crate) mod usage;

pub(crate) use old_version::OldVersion;
pub(crate) use reading_cost::SourceSet;
