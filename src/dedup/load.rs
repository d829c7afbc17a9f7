//! Reading an archive or a manifest into a [`Base`].

use std::sync::Arc;

use super::base::{Base, LoadedBase};
use super::chunker::Chunker;

use crate::base::cache::lock;
use crate::base::pool::WorkerPool;
use crate::crypto::SigningKey;
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Item;
use crate::format::chunk_list;
use crate::format::record::Kind;
use crate::format::source::{ArchiveId, Digest};
use crate::format::summary::BaseInfo;
use crate::os::bytes_of;
use crate::read::{
    Address, Archive, Buffers, Depth, RunCollector, SegmentDecoder, Selected, Selector, chain_of,
};
use crate::report::Notice;
use crate::report::{Observer, Reporter, cancellable};
use crate::store::Location;

/// Old versions are read in the order in which they were stored, so a few segments are enough.
const OLD_VERSION_CACHE: u64 = 48 << 20;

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
    /// An archive's own bases must be there too. One that has no hashes of its content, as in
    /// format 1, is decoded whole to make them. The observer can cancel that. Damage is reported
    /// later, by the pack that draws on the base.
    pub fn open(archive: Archive, observer: &mut dyn Observer) -> Result<Self> {
        let mut loaded = cancellable(observer, |_| Loader::load(archive))?;
        let tables = loaded.chunks.memory() + loaded.files.memory() + loaded.listing.memory();
        loaded.memory = loaded.context.memory.reserve(tables);
        log::debug!("building on {:?}", loaded.chain);
        Ok(Self(Arc::new(loaded)))
    }

    /// As [`Self::open`], for the base of an archive that `key` will sign.
    ///
    /// That signature vouches for the bytes that it takes from the base. So unless signers have
    /// proved the base already, `key` proves it if it can. If not, the observer gets a note.
    pub fn open_for_signing(
        archive: Archive,
        key: &SigningKey,
        observer: &mut dyn Observer,
    ) -> Result<Self> {
        if archive.signer().is_some() || archive.is_manifest() {
            return Self::open(archive, observer);
        }
        let trusting = archive.context.keys.clone().signers(&key.public_key())?;
        match archive.reopen().map(|copy| copy.keys(trusting)) {
            Some(Err(error)) if error.kind() == ErrorKind::Damaged => {}
            Some(proved) => return Self::open(proved?, observer),
            None => {}
        }
        let why = "is not proved by this key, and the new signature vouches for it all the same";
        let name =
            archive.location.as_ref().map_or(String::new(), |location| format!(" {location}"));
        observer.notice(Notice::note(Error::new(
            ErrorKind::Metadata,
            format!("the base{name}: {why}"),
        )));
        Self::open(archive, observer)
    }
}

/// A base that is being read.
struct Loader {
    loaded: LoadedBase,
    runs: RunCollector,
}

impl Loader {
    fn load(mut archive: Archive) -> Result<LoadedBase> {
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
        let mut this = Self { loaded, runs: RunCollector::new(id) };
        if archive.is_manifest() {
            this.loaded.chain = summary.bases;
            this.loaded.chain.push(BaseInfo { id, name: summary.name });
            this.read_chunk_lists(&archive, id)?;
            this.read_catalogs(&mut archive, false)?;
            // It is small and has no parity, and nothing else can vouch for what it says.
            let damage = lock(&this.loaded.damage).keys().min().cloned();
            return damage.map_or(Ok(this.loaded), |damage| Err(Error::damaged(damage)));
        }
        // A broken chain is refused, whatever the caller would put up with when reading.
        let mut archive = archive.without_bases(false).skip_missing_bases(false);
        let mut chain = archive.open_bases()?;
        for (base, older) in &chain {
            let older = older.as_ref().map_or(Ok(None), |older| as_trusted_as(older, &archive))?;
            older.map(|older| this.read_chunk_lists(&older, base.id)).transpose()?;
        }
        let has_lists = this.read_chunk_lists(&archive, id)?;
        let must_hash = !has_lists && (summary.new_size > 0 || summary.id != id);
        archive = archive.with_chain(chain_of(&chain));
        this.read_catalogs(&mut archive, must_hash)?;
        this.loaded.is_checked = must_hash && chain.is_empty();
        let reader = archive.reopen();
        chain.push((BaseInfo { id, name: Vec::new() }, Some(archive)));
        this.keep_open(&chain, reader);
        Ok(this.loaded)
    }

    /// The bases are recorded under the names that they have now.
    fn keep_open(&mut self, chain: &[(BaseInfo, Option<Archive>)], reader: Option<Archive>) {
        let mut is_local = true;
        for (base, archive) in chain {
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
        self.loaded.sources = reader
            .filter(|_| is_local)
            .and_then(|reader| reader.sources_over(archives.clone(), OLD_VERSION_CACHE));
        self.loaded.archives = Some(archives);
    }

    /// Says whether there were any.
    fn read_chunk_lists(&mut self, archive: &Archive, id: ArchiveId) -> Result<bool> {
        let mut has_lists = false;
        let read = |payload: &[u8]| {
            has_lists = true;
            chunk_list::decode(payload, |source, chunks| {
                let segment = self.runs.segment(&source, id);
                self.add_chunks(segment, chunks);
            })
        };
        let is_whole = match archive.tail()?.map(|tail| tail.read_records(Kind::CHUNK_LIST, read)) {
            Some(Err(error)) if error.kind() == ErrorKind::Read => return Err(error),
            outcome => matches!(outcome, Some(Ok(true))),
        };
        if !is_whole {
            self.note_damage(archive, "a record after its index is damaged");
        }
        Ok(has_lists)
    }

    fn add_chunks(&mut self, segment: u32, chunks: Vec<(u32, Digest)>) {
        for (offset, digest) in chunks {
            self.loaded.chunks.insert(digest, Address { segment, offset });
        }
    }

    fn note_damage(&self, archive: &Archive, what: impl std::fmt::Display) {
        let name = archive.location.as_ref().map_or(String::new(), |it| format!(" {it}"));
        lock(&self.loaded.damage).insert(format!("the base{name}: {what}"), false);
    }

    fn read_catalogs(&mut self, archive: &mut Archive, must_hash: bool) -> Result<()> {
        let mut found = Vec::new();
        let reporter = &mut Reporter::new(&mut found);
        let depth = if must_hash { Depth::Content } else { Depth::Pieces };
        let mut catalogs = archive.catalogs(Selector::default(), depth, reporter)?;
        let (buffers, chunker) =
            (Buffers::default(), Arc::new(Chunker::new(self.loaded.chunk_key)));
        let mut pool =
            WorkerPool::new(archive.reserve_threads(), move || SegmentDecoder::new(&buffers));

        while let Some(selected) = catalogs.next(reporter)? {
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

/// `older`, unless `base` is proved and it is not. A forged chunk list would make a new archive take
/// other bytes for a file's. Only in an encrypted chain does the id rule that out.
fn as_trusted_as(older: &Archive, base: &Archive) -> Result<Option<Archive>> {
    match older.reopen() {
        Some(older) if base.signer().is_some() && !older.is_encrypted() => {
            match older.keys(base.context.keys.clone()) {
                // Doing without its chunks costs only space.
                Err(error) if error.kind() == ErrorKind::Damaged => Ok(None),
                outcome => outcome.map(Some),
            }
        }
        older => Ok(older),
    }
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
