//! An earlier archive or its manifest, loaded for a new archive to draw on.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex};

use super::listing::BaseListing;
use super::old_files::OldFiles;
use super::table::ChunkTable;
use crate::base::buffer::BufferPool;
use crate::base::cache::lock;
use crate::base::memory::Reservation;
use crate::context::Context;
use crate::error::{Error, Result};
use crate::format::source::{ArchiveId, Source};
use crate::format::summary::{BaseInfo, ChunkKey};
use crate::read::{Archive, Chain, Sources, Stored};
use crate::store::FileKey;

/// An earlier archive, so that a new one stores only what it lacks. See
/// [`WriteOptions::base`](crate::WriteOptions::base).
///
/// ```
/// use hfa::{Archive, Base, Output, Pack, WriteOptions};
/// # let folder = tempfile::tempdir()?;
/// # let (sunday, monday) = (folder.path().join("sun.hfa"), folder.path().join("mon.hfa"));
///
/// let pack = |options| Pack::new().path("src").options(options);
/// let full = pack(WriteOptions::new().dedup(true)).save(Output::create(&sunday)?, &mut ())?;
///
/// let base = Base::open(Archive::open(&sunday)?, &mut ())?;
/// let next = pack(WriteOptions::new().base(base)).save(Output::create(&monday)?, &mut ())?;
/// assert!(next.written() < full.written() / 10);
///
/// // The base is found beside it.
/// assert!(Archive::open(&monday)?.verify(&mut ())?.is_ok());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Base(pub(super) Arc<LoadedBase>);

/// All that is known of a base and of the archives that it draws on. By default, of none.
#[derive(Default)]
pub(super) struct LoadedBase {
    /// The oldest first, and the base itself last.
    pub(super) chain: Vec<BaseInfo>,
    /// Of those that were opened.
    pub(super) file_keys: HashMap<ArchiveId, FileKey>,
    /// That of the archive which it was loaded from.
    pub(super) context: Context,
    /// What its tables take of that context's memory.
    pub(super) memory: Reservation,
    pub(super) is_encrypted: bool,
    pub(super) chunk_key: ChunkKey,
    /// Each names the archive that it is in.
    pub(super) segments: Vec<Source>,
    pub(super) chunks: ChunkTable,
    pub(super) files: OldFiles,
    pub(super) listing: BaseListing,
    /// If the whole chain is at hand in local files.
    pub(super) sources: Option<Arc<Sources>>,
    /// Unless only a manifest was read.
    pub(super) archives: Option<Chain>,
    /// All its segments were decoded while it was loaded.
    pub(super) is_checked: bool,
    pub(super) damaged: HashSet<u32>,
    /// What is wrong with the chain, and whether that has been told.
    pub(super) damage: Mutex<HashMap<String, bool>>,
}

impl Base {
    pub(crate) fn none() -> Self {
        Self(Arc::default())
    }

    /// The base and the archives that it draws on, each with its file if that has been opened.
    pub(crate) fn chain(&self) -> impl Iterator<Item = (&BaseInfo, Option<FileKey>)> {
        self.0.chain.iter().map(|base| (base, self.0.file_keys.get(&base.id).cloned()))
    }

    pub(crate) fn context(&self) -> &Context {
        &self.0.context
    }

    /// The entries of the base itself, or `None` if there is no base.
    pub(crate) fn listing(&self) -> Option<&BaseListing> {
        (!self.0.chain.is_empty()).then_some(&self.0.listing)
    }

    pub(super) fn id(&self) -> ArchiveId {
        self.0.chain.last().map(|it| it.id).unwrap_or_default()
    }

    /// Nothing if there is no base.
    pub(crate) fn is_encrypted(&self) -> Option<bool> {
        (!self.0.chain.is_empty()).then_some(self.0.is_encrypted)
    }

    pub(crate) fn chunk_key(&self) -> Option<ChunkKey> {
        (!self.0.chain.is_empty()).then_some(self.0.chunk_key)
    }

    /// Makes `archive`, which was just packed against this base, read back through it if it can.
    pub(crate) fn lend_to(&self, archive: Archive) -> Archive {
        match &self.0.archives {
            Some(chain) => archive.with_chain(chain.clone()),
            None => archive.without_bases(true),
        }
    }

    pub(super) fn is_readable(&self) -> bool {
        self.0.sources.is_some()
    }

    /// Nothing if it is lost, which [`Self::take_damage`] then tells.
    pub(super) fn read_segment(&self, segment: u32) -> Result<Option<Arc<Stored>>> {
        let Some(sources) = &self.0.sources else { return Ok(None) };
        Ok(sources.get(&self.0.segments[segment as usize])?.ok().filter(|stored| stored.is_sound))
    }

    pub(super) fn is_sound(&self, segment: u32, spares: &BufferPool) -> Result<bool> {
        self.0
            .sources
            .as_ref()
            .map_or(Ok(true), |it| it.is_sound(&self.0.segments[segment as usize], spares))
    }

    /// What has been found wrong with the chain since the last call.
    pub(super) fn take_damage(&self) -> Vec<Error> {
        let damage = &mut *lock(&self.0.damage);
        for found in self.0.sources.iter().flat_map(|sources| sources.damage()) {
            damage.entry(found.to_string()).or_insert(false);
        }
        let untold = damage
            .iter_mut()
            .filter_map(|(it, is_told)| (!std::mem::replace(is_told, true)).then(|| it.clone()));
        let mut untold = Vec::from_iter(untold);
        untold.sort();
        untold.into_iter().map(Error::damaged).collect()
    }
}

impl fmt::Debug for Base {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Base({})", self.id())
    }
}
