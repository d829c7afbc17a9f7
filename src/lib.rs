//! A fast, parallel archiver for backups, which checks, salvages and repairs its archives.
//!
//! | To | Use |
//! |---|---|
//! | pack files and folders | [`Pack`], [`Output`] |
//! | keep years of nights in a folder, and prune them | [`Backup`], [`Backups`], [`Policy`] |
//! | write entries from memory or from streams | [`Writer`], [`Entry`] |
//! | list, verify or read an archive | [`Archive`] |
//! | restore it, or compare it with a tree | [`Extract`], [`Diff`] |
//! | read from a URL, or write to S3 or SFTP | [`Location`] |
//! | share limits, keys and connections in a run | [`Context`] |
//! | keep archives in storage of your own | [`Store`] |
//! | show it as a file system | `Mount`, with the feature `mount` |
//! | encrypt or sign it | [`Recipients`], [`SigningKey`], [`Keys`] |
//! | read a file at any place | [`Archive::open_file`] |
//! | store only what an earlier archive lacks | [`Base`], [`Manifest`] |
//! | copy it under other options, or see what changed in it | [`Repack`], [`Archive::compare`] |
//! | mend it | [`repair`] |
//! | convert from and to tar | [`Import`], [`Export`] |
//! | use the Huffman coder alone | [`huffman`] |
//!
//! An operation that cannot go on returns an [`Error`]. One that can, as after an unreadable
//! file or damage, tells its [`Observer`] and ends with a [`Report`], so check that too.
//!
//! ```
//! use hfa::{Archive, Pack, Selection};
//!
//! let mut bytes = Vec::new();
//! assert!(Pack::new().path("src").write_to(&mut bytes, &mut ())?.is_ok());
//!
//! let mut archive = Archive::from_source(bytes)?;
//! assert!(archive.verify(&mut ())?.is_ok());
//!
//! let mut entries = archive.entries(&Selection::new().path("src/*.rs"))?;
//! while let Some(entry) = entries.next_entry()? {
//!     let text = std::io::read_to_string(&mut entries)?;
//!     println!("{}: {} lines", hfa::escape(entry.path()), text.lines().count());
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The default feature `cli` builds the `hfa` command. The library needs none of it.

#[cfg(not(any(unix, windows)))]
compile_error!("hfa needs Unix or Windows");

mod backups;
mod base;
mod cat;
mod change;
mod codec;
mod compare;
mod context;
mod crypto;
mod dedup;
mod destination;
mod entry;
mod error;
mod format;
mod fs;
#[cfg(all(feature = "mount", target_os = "linux"))]
mod mount;
mod name;
mod omission;
#[doc(hidden)]
pub mod os;
mod parity;
#[doc(hidden)]
pub mod parsers;
mod pattern;
mod read;
mod repack;
mod repair;
mod report;
mod store;
mod tar;
mod write;

pub use backups::{
    Action, Backup, BackupReport, Backups, Decision, FileVersion, Findings, Night, NightInfo,
    Policy, RepackNights, Verification,
};
pub use base::read_at::ReadAt;
pub use change::{Change, ChangeKind, Difference};
pub use codec::block::compress::Method;
pub use codec::huffman;
pub use context::Context;
pub use crypto::{Identity, Keys, PassphraseFile, Prompt, Recipients, SigningKey};
pub use dedup::base::Base;
pub use dedup::usage::ArchiveUsage;
pub use destination::{Manifest, Output};
pub use entry::{Entry, EntryKind, Owner, Timestamp};
pub use error::{Error, ErrorKind, Reason, Result};
pub use format::source::ArchiveId;
pub use format::summary::BaseInfo;
pub use fs::diff::Diff;

pub use fs::pack::Pack;
pub use fs::restore::{Existing, Extract};
pub use fs::walk::WalkOptions;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub use mount::Mount;
pub use name::escape;
pub use omission::{Omission, OmissionReason};
pub use os::clean_up_before_exit;
pub use read::{Archive, BlockInfo, Entries, FileReader, Info, Selection, StreamInfo};
pub use repack::Repack;
pub use repair::repair;
pub use report::{Notice, Observer, Report, Severity};
pub use store::{
    CreateOptions, Location, MemoryStore, NewObject, Object, ObjectInfo, S3Settings, Store,
};
pub use tar::export::Export;
pub use tar::import::Import;
pub use write::options::WriteOptions;
pub use write::writer::Writer;

/// What this package's command, benchmarks and fuzz targets share with the library.
/// Not part of the API: it may change in any release.
#[doc(hidden)]
pub mod internals {
    pub use crate::base::buffer::Buffer;
    pub use crate::base::cpu::forgo_avx512;
    pub use crate::base::text::without_utf16;
    pub use crate::codec::block::compress::{Compressor, segment_size};
    pub use crate::codec::block::decompress::Decompressor;
    pub use crate::crypto::{holds_secret_key, key_text};
    pub use crate::error::describe;
    pub use crate::pattern::oddity::oddity_of;
}
