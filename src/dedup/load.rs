//! Reading an archive or a manifest into a [`Base`].

use std::collections::HashMap;
use std::sync::Arc;

use super::base::{Base, Link, LoadedBase, Remark, Search};
use super::chunker::Chunker;
use super::trust::{self, as_trusted_as};

use crate::base::cache::lock;
use crate::base::pool::WorkerPool;
use crate::crypto::SigningKey;
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Item;
use crate::format::inventory::{Audience, Inventory};
use crate::format::record::Kind;
use crate::format::source::{ArchiveId, Digest, digest_of};
use crate::format::summary::BaseInfo;
use crate::format::{chunk_list, grain_list};
use crate::os::bytes_of;
use crate::read::{
    Address, Archive, Buffers, Depth, RunCollector, SegmentDecoder, Selected, Selector, chain_of,
};
use crate::report::Notice;
use crate::report::{Observer, Reporter, cancellable};
use crate::store::Location;

/// Old versions are read in the order in which they were stored, so a few segments of each archive
/// are enough. The cache has this much for each, and for two more.
const CACHE_PER_ARCHIVE: u64 = 16 << 20;
const LARGEST_CACHE: u64 = 256 << 20;

/// A catalog whose segment had to be decoded, with what that has shown.
struct Hashed {
    selected: Selected,
    /// By their offsets in the segment.
    chunks: Vec<(u32, Digest)>,
    is_sound: bool,
}

impl Base {
    /// Reads the catalogs of an archive of any format, or of a [manifest](crate::Manifest).
    ///
    /// An archive's own bases must be there too, unless it [skips](Archive::skip_missing_bases)
    /// missing ones: their content is then stored again. One that has no hashes of its content, as
    /// in format 1, is decoded whole to make them. The observer can cancel that. Damage is reported
    /// later, by the pack that draws on the base.
    pub fn open(archive: Archive, observer: &mut dyn Observer) -> Result<Self> {
        cancellable(observer, |_| Loader::load(archive).map(Loader::finish))
    }

    /// As [`Self::open`], for the base of an archive that `key` will sign.
    ///
    /// That signature vouches for the bytes that it takes from the base. So unless signers have
    /// proved the base already, `key` proves it if it can. If not, the observer gets a note, and a
    /// signed archive draws only on bytes that were compared with those of the files.
    pub fn open_for_signing(
        mut archive: Archive,
        key: &SigningKey,
        observer: &mut dyn Observer,
    ) -> Result<Self> {
        if archive.signer().is_some() || archive.is_manifest() {
            return Self::open(archive, observer);
        }
        if let Some(proved) = trust::proved_by(&mut archive, key)? {
            return Self::open(proved, observer);
        }
        let why = "is not proved by this key, so every file is read, and compared or stored again";
        let message = format!("{}: {why}", shown(&archive));
        observer.notice(Notice::note(Error::new(ErrorKind::Metadata, message)));
        Self::open(archive, observer)
    }
}

/// A base that is being read.
struct Loader {
    loaded: LoadedBase,
    runs: RunCollector,
    /// The sizes of the archives' files.
    sizes: HashMap<ArchiveId, u64>,
    remarks: Vec<Remark>,
}

impl Loader {
    fn load(mut archive: Archive) -> Result<Self> {
        archive.require_key()?;
        archive.spool()?;
        let description = archive.description()?;
        let lost = "cannot be a base: it is no archive, or its header or its end is damaged";
        let id = description.id.ok_or_else(|| Error::damaged(lost))?;
        let id = archive.claimed_id().unwrap_or(id);
        let summary = description.summary.unwrap_or_default();
        let loaded = LoadedBase {
            // Anyone can write a summary in the clear, and only a manifest's has to be believed.
            is_encrypted: archive.is_encrypted() || archive.is_manifest() && summary.is_encrypted,
            chunk_key: summary.chunk_key,
            context: archive.context.clone(),
            ..LoadedBase::default()
        };
        let runs = RunCollector::new(id);
        let mut this = Self { loaded, runs, sizes: HashMap::new(), remarks: Vec::new() };
        let inventory = this.read_inventory(&archive)?;
        let inventory = inventory.as_ref();
        this.loaded.saw_all_xattrs = inventory.is_some_and(|own| own.saw_all_xattrs);
        this.loaded.audience = audience_of(&archive, inventory);
        this.loaded.trust.is_proved = archive.signer().is_some();
        this.loaded.trust.rests_on_doubt = inventory.is_some_and(|own| own.rests_on_doubt);
        if archive.is_manifest() {
            this.judge_origin(&archive);
            this.read_sealed_secrets(&archive)?;
            this.loaded.search = search_for(&archive);
            this.loaded.chain = summary.bases;
            this.loaded.chain.push(BaseInfo { id, name: summary.name });
            this.read_chunk_lists(&archive, id, inventory)?;
            this.read_catalogs(&mut archive, false, inventory)?;
            // It is small and has no parity, and nothing else can vouch for what it says.
            let damage = lock(&this.loaded.damage).keys().min().cloned();
            return damage.map_or(Ok(this), |damage| Err(Error::damaged(damage)));
        }
        this.read_carried_secrets(&archive)?;
        let mut archive = archive.without_bases(false);
        let mut chain = archive.open_bases()?;
        for (base, older) in &chain {
            let Some(older) = older else { continue };
            let inventory = this.read_inventory(older)?;
            if let Some(older) = as_trusted_as(older, &archive)? {
                this.read_chunk_lists(&older, base.id, inventory.as_ref())?;
            }
        }
        let has_lists = this.read_chunk_lists(&archive, id, inventory)?;
        let must_hash = !has_lists && (summary.new_size > 0 || summary.id != id);
        archive = archive.with_chain(chain_of(&chain));
        this.read_catalogs(&mut archive, must_hash, inventory)?;
        this.loaded.is_checked = must_hash && chain.is_empty();
        let reader = archive.reopen();
        chain.push((BaseInfo { id, name: Vec::new() }, Some(archive)));
        this.keep_open(&chain, reader)?;
        Ok(this)
    }

    fn finish(self) -> Base {
        let Self { mut loaded, sizes, mut remarks, .. } = self;
        let tables = loaded.chunks.memory()
            + loaded.grains.memory()
            + loaded.files.memory()
            + loaded.listing.memory();
        loaded.memory = loaded.context.memory.reserve(tables);
        log::debug!("building on {:?}", loaded.chain);
        let mut usable = Vec::new();
        for info in &loaded.chain {
            let link =
                Link { info: info.clone(), size: sizes.get(&info.id).copied(), location: None };
            let opened = loaded.archives.as_ref().and_then(|chain| chain.get(&info.id));
            if opened.is_some_and(|opened| opened.file.is_none()) {
                let why = format!("the base {link} is missing, so what it held is stored again");
                remarks.push(Remark::new(ErrorKind::MissingBase, why));
            } else {
                usable.push(link);
            }
        }
        Base::new(loaded, usable, remarks)
    }

    /// Keeps the secret of an archive that has a passphrase, and those that it carries.
    fn read_carried_secrets(&mut self, archive: &Archive) -> Result<()> {
        let secret = archive.secret().filter(|secret| secret.is_under_passphrase());
        let Some((secret, tail)) = secret.zip(archive.tail()?) else { return Ok(()) };
        let carried = &mut self.loaded.carried_secrets;
        carried.add(secret);
        let read = |payload: &[u8]| {
            carried.decode(payload);
            Ok(())
        };
        // If the record is damaged, readers only have to stretch the passphrase more often.
        tail.read_records(Kind::BASE_SECRETS, read).map(drop)
    }

    fn judge_origin(&mut self, manifest: &Archive) {
        let doubt = trust::doubt_about(manifest);
        let trust = &mut self.loaded.trust;
        trust.rests_on_doubt |= doubt.is_some();
        trust.is_proved = !trust.rests_on_doubt;
        if let Some(doubt) = doubt {
            let why = format!(
                "{} is a manifest that {doubt}; whoever wrote it decides which files count as \
                 stored already",
                shown(manifest)
            );
            self.remarks.push(Remark::new(ErrorKind::Metadata, why));
        }
    }

    fn read_sealed_secrets(&mut self, manifest: &Archive) -> Result<()> {
        let read = |payload: &[u8]| {
            self.loaded.sealed_secrets = payload.into();
            Ok(())
        };
        // Without the record, readers only have to stretch the passphrase more often.
        manifest
            .tail()?
            .map(|tail| tail.read_records(Kind::BASE_SECRETS, read))
            .transpose()
            .map(drop)
    }

    /// Reads the archive's inventory, if it has one, and takes in its sizes.
    fn read_inventory(&mut self, archive: &Archive) -> Result<Option<Inventory>> {
        let mut inventory = None;
        let read = |payload: &[u8]| {
            // The record is skippable, so one that is not valid is no damage.
            inventory = Inventory::decode(payload).ok();
            Ok(())
        };
        if let Some(tail) = archive.tail()?
            && !tail.read_records(Kind::INVENTORY, read)?
        {
            self.note_damage(archive, "a record after its index is damaged");
        }
        self.loaded.trust.lacks_digests |= inventory.is_none();
        for holding in inventory.iter().flat_map(|inventory| &inventory.archives) {
            self.sizes.extend(holding.size.map(|size| (holding.id, size)));
            self.loaded
                .trailer_chains
                .extend(holding.trailer_chain.map(|chain| (holding.id, chain)));
            for &(number, packed) in &holding.segments {
                self.loaded.packed_sizes.insert((holding.id, number), packed);
            }
        }
        Ok(inventory)
    }

    /// The bases are recorded under the names that they have now.
    fn keep_open(
        &mut self,
        chain: &[(BaseInfo, Option<Archive>)],
        reader: Option<Archive>,
    ) -> Result<()> {
        let mut is_local = true;
        for (base, archive) in chain {
            if let Some(seekable) = archive.as_ref().and_then(Archive::seekable) {
                self.sizes.insert(base.id, seekable.raw.size().map_err(Error::read)?);
            }
            let location = archive.as_ref().and_then(|archive| archive.location.as_ref());
            let name = location.map(|location| bytes_of(&location.resolved().file_name()).to_vec());
            self.loaded
                .chain
                .push(BaseInfo { id: base.id, name: name.unwrap_or_else(|| base.name.clone()) });
            self.loaded.file_keys.extend(
                archive.as_ref().and_then(|archive| Some((base.id, archive.file_key.clone()?))),
            );
            is_local &= !location.is_some_and(Location::is_remote);
        }
        let archives = chain_of(chain);
        let cache_size = (CACHE_PER_ARCHIVE * (chain.len() as u64 + 2)).min(LARGEST_CACHE);
        self.loaded.sources = reader
            .filter(|_| is_local)
            .and_then(|reader| reader.sources_over(archives.clone(), cache_size));
        self.loaded.archives = Some(archives);
        Ok(())
    }

    /// Says whether there were any.
    fn read_chunk_lists(
        &mut self,
        archive: &Archive,
        id: ArchiveId,
        inventory: Option<&Inventory>,
    ) -> Result<bool> {
        let (mut has_lists, mut hasher) = (false, blake3::Hasher::new());
        let read = |payload: &[u8]| {
            has_lists = true;
            hasher.update(payload);
            chunk_list::decode(payload, |source, chunks| {
                let segment = self.runs.segment(&source, id);
                self.add_chunks(segment, chunks);
            })
        };
        let is_whole = match archive.tail()?.map(|tail| tail.read_records(Kind::CHUNK_LIST, read)) {
            Some(Err(error)) if error.kind() == ErrorKind::Read => return Err(error),
            outcome => matches!(outcome, Some(Ok(true))),
        };
        let is_whole = is_whole && self.read_grain_lists(archive, id, &mut hasher)?;
        if !is_whole {
            self.note_damage(archive, "a record after its index is damaged");
        }
        if is_whole && inventory.is_some_and(|own| own.chunk_lists != digest_of(hasher.finalize()))
        {
            self.loaded.trust.has_changed_chunk_lists = true;
            self.note_damage(archive, "its chunk lists are not those that were written");
        }
        Ok(has_lists)
    }

    /// Says whether none is lost.
    fn read_grain_lists(
        &mut self,
        manifest: &Archive,
        id: ArchiveId,
        hasher: &mut blake3::Hasher,
    ) -> Result<bool> {
        let Some(tail) = manifest.tail()?.filter(|_| manifest.is_manifest()) else {
            return Ok(true);
        };
        tail.read_records(Kind::GRAIN_LIST, |payload| {
            hasher.update(payload);
            grain_list::decode(payload, |source, grains| {
                self.loaded.grains.insert(self.runs.segment(&source, id), grains);
            })
        })
    }

    fn add_chunks(&mut self, segment: u32, chunks: Vec<(u32, Digest)>) {
        for (offset, digest) in chunks {
            self.loaded.chunks.insert(digest, Address { segment, offset });
        }
    }

    fn note_damage(&self, archive: &Archive, what: impl std::fmt::Display) {
        lock(&self.loaded.damage).insert(format!("{}: {what}", shown(archive)), false);
    }

    fn read_catalogs(
        &mut self,
        archive: &mut Archive,
        must_hash: bool,
        inventory: Option<&Inventory>,
    ) -> Result<()> {
        // The catalogs of an encrypted archive have their tags.
        let expected = inventory.filter(|_| !archive.is_encrypted()).map(|own| own.catalogs);
        let mut hasher = blake3::Hasher::new();
        let mut found = Vec::new();
        let reporter = &mut Reporter::new(&mut found);
        let depth = if must_hash { Depth::Content } else { Depth::Pieces };
        let mut catalogs = archive.catalogs(Selector::default(), depth, reporter)?;
        let (buffers, chunker) =
            (Buffers::default(), Arc::new(Chunker::new(self.loaded.chunk_key)));
        let mut pool =
            WorkerPool::new(archive.reserve_threads(), move || SegmentDecoder::new(&buffers));

        while let Some(selected) = catalogs.next(reporter)? {
            if expected.is_some() {
                trust::hash_payload(archive, selected.offset, &mut hasher)?;
            }
            if !must_hash {
                self.add_catalog(Hashed { selected, chunks: Vec::new(), is_sound: true }, reporter);
                continue;
            }
            let chunker = Arc::clone(&chunker);
            pool.submit(move |decoder| hash(decoder, selected, &chunker));
            while let Some(hashed) = pool.next_due() {
                self.add_catalog(hashed?, reporter);
            }
        }
        while let Some(hashed) = pool.next() {
            self.add_catalog(hashed?, reporter);
        }
        catalogs.finish(reporter);
        self.loaded.files.finish();
        self.loaded.listing.finish();
        self.loaded.segments = std::mem::take(&mut self.runs.segments);
        if expected.is_some_and(|expected| expected != digest_of(hasher.finalize())) {
            self.loaded.trust.has_changed_catalogs = true;
            if found.is_empty() {
                self.note_damage(archive, "its catalogs are not those that were written");
            }
        }
        found.iter().for_each(|notice| self.note_damage(archive, &notice.error));
        if !self.loaded.damaged.is_empty() {
            self.note_damage(archive, "some of its content is damaged");
        }
        Ok(())
    }

    fn add_catalog(
        &mut self,
        Hashed { selected, chunks, is_sound }: Hashed,
        reporter: &mut Reporter<'_>,
    ) {
        let own_segment = self.runs.add(&selected, reporter, |file| {
            self.loaded.listing.add(file.entry);
            if file.entry.kind == EntryKind::File {
                self.loaded.files.add(&file);
            }
        });
        if let Some(segment) = own_segment {
            self.add_chunks(segment, chunks);
            self.loaded.damaged.extend((!is_sound).then_some(segment));
        }
    }
}

/// What messages call a base.
fn shown(base: &Archive) -> String {
    base.location.as_ref().map_or("the base".into(), |location| format!("the base {location}"))
}

/// Who can open `archive`. If its inventory does not say, its own key record tells a passphrase.
fn audience_of(archive: &Archive, inventory: Option<&Inventory>) -> Audience {
    let recorded = inventory.map(|own| own.audience.clone()).unwrap_or_default();
    match archive.secret().filter(|secret| secret.is_under_passphrase()) {
        Some(secret) if recorded == Audience::Unknown => {
            Audience::Passphrase(secret.wrapped().to_vec())
        }
        _ => recorded,
    }
}

/// Where the archives of a manifest may be, unless they are not to be looked for.
fn search_for(manifest: &Archive) -> Option<Search> {
    let folders = manifest.base_folders()?;
    // A manifest from a pipe is given the current folder, which says nothing of its archives.
    let folders = if manifest.location.is_some() { folders.to_vec() } else { Vec::new() };
    let beside = manifest.location.as_ref().filter(|location| !location.is_remote());
    Some(Search { folders, beside_manifest: beside.map(Location::parent) })
}

/// Makes the chunks, and for format 1 the digest, that the archive does not have.
fn hash(decoder: &mut SegmentDecoder, selected: Selected, chunker: &Chunker) -> Result<Hashed> {
    let decoded = decoder.decode(selected)?;
    let (catalog, mut chunks, mut offset) = (&decoded.selected.catalog, Vec::new(), 0);
    let is_sound =
        !decoded.is_damaged() && (0..catalog.items.len()).all(|it| decoded.failure(it).is_none());
    let place = decoded.selected.extent_start();
    for (index, Item { extent, .. }) in catalog.items.iter().enumerate().filter(|_| is_sound) {
        for range in extent.stored_ranges() {
            let data = &decoded.data(index)[range];
            let found = chunker.chunks(data, place).into_iter();
            chunks.extend(found.map(|it| ((offset + it.start) as u32, chunker.digest(&data[it]))));
            offset += data.len();
        }
    }
    let payload = decoded.payload.as_ref().filter(|_| catalog.number.is_none());
    let digest =
        payload.map_or(catalog.digest, |bytes| catalog.digest_of(&bytes[..catalog.packed()]));
    let mut selected = decoded.selected;
    selected.catalog.digest = digest;
    Ok(Hashed { selected, chunks, is_sound })
}
