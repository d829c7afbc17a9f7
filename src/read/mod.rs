//! Reading, in three layers that each answer one question.
//!
//! [`record`] finds the sound records, [`catalog`] the entries that they describe, and
//! [`content`] the bytes of those entries. The operations beside them are loops over these.

mod archive;
mod bases;
mod catalog;
mod content;
mod description;
mod entries;
mod finder;
pub(crate) mod foreign;
mod info;
mod keyless;
mod links;
mod listing;
mod lookup;
mod open;
#[cfg(all(feature = "mount", target_os = "linux"))]
mod outline;
mod record;
mod rewrite;
mod runs;
mod series;
mod verify;

pub use archive::Archive;
pub(crate) use bases::chain_of;
pub(crate) use catalog::layout::Layout;
pub use catalog::select::Selection;
pub(crate) use catalog::select::{EntryId, Paths, Selector, SkippedEntries};
pub(crate) use catalog::{Depth, Selected};
pub(crate) use content::ahead::Decoding;
pub(crate) use content::chain::Chain;
pub(crate) use content::decode::{Buffers, Decoded, SegmentDecoder};
pub use content::file::FileReader;
pub(crate) use content::losses::{EntryOutcome, Losses};
pub(crate) use content::sources::Sources;
pub(crate) use content::stored::Stored;
pub(crate) use description::Description;
pub(crate) use entries::Chunk;
pub use entries::Entries;
pub(crate) use finder::side_by_side;
pub use info::{BlockInfo, Info, StreamInfo};
pub(crate) use links::unresolved;
pub(crate) use listing::Repeats;
pub(crate) use lookup::FoundFile;
pub(crate) use rewrite::{Rewriter, each_span};
pub(crate) use runs::{Address, CheckedRange, Run, RunCollector, StoredFile};
pub(crate) use series::Series;
pub(crate) use verify::Share;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) use {
    content::file::Contents,
    outline::{Near, Outline},
};
