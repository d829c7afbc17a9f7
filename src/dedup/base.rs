//! An earlier archive or its manifest, loaded for a new archive to draw on.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex};

use super::grains::GrainTable;
use super::listing::BaseListing;
use super::old_files::OldFiles;
use super::table::ChunkTable;
use super::trust::Trust;
use crate::base::buffer::BufferPool;
use crate::base::cache::lock;
use crate::base::memory::Reservation;
use crate::context::Context;
use crate::crypto::{BaseSecrets, Recipients};
use crate::error::{Error, ErrorKind, Result};
use crate::format::inventory::Audience;
use crate::format::source::{ArchiveId, Source};
use crate::format::summary::{BaseInfo, ChunkKey};
use crate::name::escape;
use crate::read::{Archive, Chain, Sources, Stored};
use crate::report::Notice;
use crate::store::{FileKey, Location};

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
pub struct Base {
    pub(super) loaded: Arc<LoadedBase>,
    choice: Arc<Choice>,
}

/// The archives of a chain that a new one may draw on.
#[derive(Clone, Default)]
struct Choice {
    /// The oldest first.
    usable: Vec<Link>,
    /// What the pack has to say of the choice.
    remarks: Vec<Remark>,
    /// The archives have been looked for.
    is_located: bool,
}

/// One archive of a chain.
#[derive(Clone, Debug)]
pub(super) struct Link {
    pub(super) info: BaseInfo,
    /// The size of its file, if that is known.
    pub(super) size: Option<u64>,
    /// Where its file was found, if it was looked for.
    pub(super) location: Option<Location>,
}

impl fmt::Display for Link {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.info.name.is_empty() {
            self.info.id.fmt(out)
        } else {
            escape(&self.info.name).fmt(out)
        }
    }
}

/// A note that each pack on a base gives.
#[derive(Clone, PartialEq)]
pub(super) struct Remark {
    pub(super) kind: ErrorKind,
    pub(super) message: String,
    pub(super) is_routine: bool,
}

impl Remark {
    pub(super) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), is_routine: false }
    }
}

/// Where else than beside the new archive the archives of a manifest may be.
pub(super) struct Search {
    pub(super) folders: Vec<Location>,
    pub(super) beside_manifest: Option<Location>,
}

/// All that is known of a base and of the archives that it draws on. By default, of none.
#[derive(Default)]
pub(super) struct LoadedBase {
    /// The oldest first, and the base itself last.
    pub(super) chain: Vec<BaseInfo>,
    pub(super) trust: Trust,
    /// Who can open them.
    pub(super) audience: Audience,
    pub(super) saw_all_xattrs: bool,
    /// For a manifest: the secrets of its archives, which only the audience's passphrase opens.
    pub(super) sealed_secrets: Vec<u8>,
    /// For an archive with a passphrase: its own secret, and those that it carries.
    pub(super) carried_secrets: BaseSecrets,
    /// The compressed sizes of their segments by their numbers, as far as those are recorded.
    pub(super) packed_sizes: HashMap<(ArchiveId, u64), u32>,
    /// The chains in their trailers, as far as a manifest records those.
    pub(super) trailer_chains: HashMap<ArchiveId, u32>,
    /// For a manifest, unless its archives are not to be looked for.
    pub(super) search: Option<Search>,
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
    /// Only a manifest has any.
    pub(super) grains: GrainTable,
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

impl LoadedBase {
    pub(super) fn packed_size(&self, segment: &Source) -> Option<u32> {
        self.packed_sizes.get(&(segment.base?, segment.number)).copied()
    }
}

impl Base {
    pub(crate) fn none() -> Self {
        Self { loaded: Arc::default(), choice: Arc::default() }
    }

    pub(super) fn new(loaded: LoadedBase, usable: Vec<Link>, remarks: Vec<Remark>) -> Self {
        let choice = Choice { usable, remarks, is_located: false };
        Self { loaded: Arc::new(loaded), choice: Arc::new(choice) }
    }

    /// Leaves these archives out. A new archive stores again what it would have taken from them,
    /// and neither it nor its manifest names them. [`Self::archives`] has the ids.
    #[must_use]
    pub fn without(&self, ids: impl IntoIterator<Item = ArchiveId>) -> Self {
        let ids = HashSet::<ArchiveId>::from_iter(ids);
        let usable = self.usable().iter().filter(|link| !ids.contains(&link.info.id));
        self.narrowed_to(usable.cloned().collect(), Vec::new())
    }

    pub(super) fn narrowed_to(&self, usable: Vec<Link>, mut remarks: Vec<Remark>) -> Self {
        log::debug!("of the base's archives, {usable:?} may be drawn on");
        remarks.splice(..0, self.choice.remarks.iter().cloned());
        let choice = Choice { usable, remarks, is_located: self.choice.is_located };
        Self { loaded: Arc::clone(&self.loaded), choice: Arc::new(choice) }
    }

    pub(super) fn located(mut self) -> Self {
        Arc::make_mut(&mut self.choice).is_located = true;
        self
    }

    pub(super) fn is_located(&self) -> bool {
        self.choice.is_located
    }

    /// The archives that a new one may draw on, the oldest first.
    pub(super) fn usable(&self) -> &[Link] {
        &self.choice.usable
    }

    /// The segments that are in no usable archive.
    pub(super) fn unusable_segments(&self) -> HashSet<u32> {
        let usable: HashSet<_> = self.usable().iter().map(|link| Some(link.info.id)).collect();
        let segments = (0..).zip(&self.loaded.segments);
        let unusable = segments.filter(|(_, segment)| !usable.contains(&segment.base));
        unusable.map(|(index, _)| index).collect()
    }

    /// Whether its pack had the right to see every extended attribute, such as `trusted.*`.
    pub(crate) fn saw_all_xattrs(&self) -> bool {
        self.loaded.saw_all_xattrs
    }

    /// Whether someone else could have written what it says, or what an earlier base said.
    pub(crate) fn rests_on_doubt(&self) -> bool {
        self.loaded.trust.rests_on_doubt && !self.usable().is_empty()
    }

    /// Whether it says whom its archives were encrypted to, as those of release 1.1 do not.
    pub(crate) fn knows_its_audience(&self) -> bool {
        self.loaded.audience != Audience::Unknown
    }

    /// Leaves the whole chain out if it was encrypted to others than `recipients`. Otherwise also
    /// returns its audience, if that is known.
    pub(crate) fn opened_by(&self, recipients: &Recipients) -> (Self, Option<Audience>) {
        let audience = &self.loaded.audience;
        if self.usable().is_empty() {
            return (self.clone(), None);
        }
        if *audience == Audience::Unknown {
            // The new archive records today's recipients, so a chain has this warning only once.
            let why = "its base does not say which key opens it: if that is not today's key, keep \
                       both, or pack once without a base";
            let remarks = vec![Remark::new(ErrorKind::NoKey, why)];
            return (self.narrowed_to(self.usable().to_vec(), remarks), None);
        }
        if recipients.are(audience) {
            return (self.clone(), Some(audience.clone()));
        }
        let why = "its base has other recipients or another passphrase, so all is stored again";
        (self.narrowed_to(Vec::new(), vec![Remark::new(ErrorKind::NoKey, why)]), None)
    }

    pub(crate) fn sealed_secrets(&self) -> &[u8] {
        &self.loaded.sealed_secrets
    }

    pub(crate) fn carried_secrets(&self) -> &BaseSecrets {
        &self.loaded.carried_secrets
    }

    /// What there is to say of the choice of archives.
    pub(super) fn notices(&self) -> impl Iterator<Item = Notice> {
        self.choice.remarks.iter().map(|remark| {
            let note = Notice::note(Error::new(remark.kind, remark.message.clone()));
            if remark.is_routine { note.routine() } else { note }
        })
    }

    /// The base and the archives that it draws on, each with its file if that has been opened.
    pub(crate) fn chain(&self) -> impl Iterator<Item = (&BaseInfo, Option<FileKey>)> {
        self.loaded.chain.iter().map(|base| (base, self.loaded.file_keys.get(&base.id).cloned()))
    }

    pub(crate) fn context(&self) -> &Context {
        &self.loaded.context
    }

    /// The entries of the base itself, or `None` if there is no base.
    pub(crate) fn listing(&self) -> Option<&BaseListing> {
        (!self.loaded.chain.is_empty()).then_some(&self.loaded.listing)
    }

    pub(super) fn id(&self) -> ArchiveId {
        self.loaded.chain.last().map(|it| it.id).unwrap_or_default()
    }

    /// Nothing if there is no base.
    pub(crate) fn is_encrypted(&self) -> Option<bool> {
        (!self.loaded.chain.is_empty()).then_some(self.loaded.is_encrypted)
    }

    pub(crate) fn chunk_key(&self) -> Option<ChunkKey> {
        (!self.usable().is_empty()).then_some(self.loaded.chunk_key)
    }

    /// Makes `archive`, which was just packed against this base, read back through it and through its
    /// own `volumes`, if it can.
    pub(crate) fn lend_to(&self, mut archive: Archive, mut volumes: Chain) -> Result<Archive> {
        volumes.extend(self.loaded.archives.clone().unwrap_or_default());
        let is_at_hand = |base: &BaseInfo| volumes.contains_key(&base.id);
        let has_all = archive.needed_bases()?.is_some_and(|bases| bases.iter().all(is_at_hand));
        Ok(if has_all { archive.with_chain(volumes) } else { archive.without_bases(true) })
    }

    pub(super) fn is_readable(&self) -> bool {
        self.loaded.sources.is_some()
    }

    /// Whether the chain is at hand, and so small that decoding all of it costs next to nothing.
    pub(super) fn is_small(&self) -> bool {
        const SMALL: u64 = 32 << 20;
        let sizes = self.loaded.segments.iter().map(|segment| u64::from(segment.size));
        self.is_readable() && sizes.sum::<u64>() <= SMALL
    }

    /// Nothing if it is lost, which [`Self::take_damage`] then tells.
    pub(super) fn read_segment(&self, segment: u32) -> Result<Option<Arc<Stored>>> {
        let Some(sources) = &self.loaded.sources else { return Ok(None) };
        Ok(sources
            .get(&self.loaded.segments[segment as usize])?
            .ok()
            .filter(|stored| stored.is_sound))
    }

    pub(super) fn is_sound(&self, segment: u32, spares: &BufferPool) -> Result<bool> {
        self.loaded
            .sources
            .as_ref()
            .map_or(Ok(true), |it| it.is_sound(&self.loaded.segments[segment as usize], spares))
    }

    /// Whether anything has been found wrong with the chain so far.
    pub(super) fn has_shown_damage(&self) -> bool {
        !lock(&self.loaded.damage).is_empty()
            || self.loaded.sources.iter().any(|sources| !sources.damage().is_empty())
    }

    /// What has been found wrong with the chain since the last call.
    pub(super) fn take_damage(&self) -> Vec<Error> {
        let damage = &mut *lock(&self.loaded.damage);
        for found in self.loaded.sources.iter().flat_map(|sources| sources.damage()) {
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
