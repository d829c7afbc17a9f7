//! Reading an archive or a manifest into a [`Base`](super::base::Base).

use std::collections::HashMap;
use std::os::unix::ffi::OsStringExt;
use std::sync::Arc;

use super::base::Loaded;
use super::chunker::Chunker;
use super::table::Address;
use crate::base::cache::lock;
use crate::base::pool::Pool;
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Item;
use crate::format::chunk_list;
use crate::format::record::Kind;
use crate::format::source::{ArchiveId, Digest, Source};
use crate::format::summary::BaseInfo;
use crate::read::{Archive, Buffers, Decoder, Depth, End, Selected, Selector, chain_of};
use crate::report::{Collector, Observer, Reporter};

/// Old versions are read in the order in which they were stored, so a few segments are enough.
const OLD_VERSION_CACHE: u64 = 48 << 20;

/// A catalog whose segment had to be decoded, with what that has shown.
struct Hashed {
    selected: Selected,
    /// By their offsets in the segment.
    chunks: Vec<(u32, Digest)>,
    is_sound: bool,
}

pub(super) struct Loader {
    loaded: Loaded,
    id: ArchiveId,
    /// The indexes of `loaded.segments`.
    known: HashMap<Source, u32>,
    is_file_whole: bool,
}

impl Loader {
    pub(super) fn load(mut archive: Archive, observer: &dyn Observer) -> Result<Loaded> {
        archive.require_key()?;
        archive.spool()?;
        let description = archive.description()?;
        let lost = "cannot be a base: it is no archive, or its header or its end is damaged";
        let id = description.id.ok_or_else(|| Error::damaged(lost))?;
        let id = archive.claimed_id().unwrap_or(id);
        let summary = description.summary.unwrap_or_default();
        let loaded = Loaded {
            // Anyone can write a summary in the clear, and only a manifest's has to be believed.
            is_encrypted: archive.is_encrypted() || archive.is_manifest() && summary.is_encrypted,
            chunk_key: summary.chunk_key,
            ..Loaded::default()
        };
        let mut this = Self { loaded, id, known: HashMap::new(), is_file_whole: true };
        if archive.is_manifest() {
            this.loaded.chain = summary.bases;
            this.loaded.chain.push(BaseInfo { id, name: summary.name });
            this.read_chunk_lists(&archive, id)?;
            this.read_catalogs(&mut archive, false, observer)?;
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
        this.read_catalogs(&mut archive, must_hash, observer)?;
        this.loaded.is_checked = must_hash && chain.is_empty();
        let reader = archive.reopen();
        chain.push((BaseInfo { id, name: Vec::new() }, Some(archive)));
        this.keep_open(&chain, reader);
        Ok(this.loaded)
    }

    /// The bases are recorded under the names that they have now.
    fn keep_open(&mut self, chain: &[(BaseInfo, Option<Archive>)], reader: Option<Archive>) {
        for (base, archive) in chain {
            let location = archive.as_ref().and_then(|it| it.bases.location.clone());
            let name = location
                .as_ref()
                .map(|it| it.resolved().as_ref().unwrap_or(it).file_name().into_vec());
            self.loaded
                .chain
                .push(BaseInfo { id: base.id, name: name.unwrap_or_else(|| base.name.clone()) });
            self.loaded.locations.extend(location.map(|location| (base.id, location)));
        }
        let (archives, is_local) =
            (chain_of(chain), self.loaded.locations.values().all(|it| !it.is_url()));
        self.loaded.sources = reader
            .filter(|_| is_local)
            .and_then(|it| it.sources_over(archives.clone(), OLD_VERSION_CACHE));
        self.loaded.archives = Some(archives);
    }

    /// The index of a segment that the archive `within` names.
    fn segment(&mut self, source: &Source, within: ArchiveId) -> u32 {
        let source = Source { base: Some(source.base.unwrap_or(within)), ..*source };
        *self.known.entry(source).or_insert_with(|| {
            self.loaded.segments.push(source);
            self.loaded.segments.len() as u32 - 1
        })
    }

    /// Says whether there were any.
    fn read_chunk_lists(&mut self, archive: &Archive, id: ArchiveId) -> Result<bool> {
        let mut has_lists = false;
        let read = |payload: &[u8]| {
            has_lists = true;
            chunk_list::decode(payload, |source, chunks| self.add_chunks(&source, id, chunks))
        };
        let is_whole =
            match archive.tail()?.map(|mut tail| tail.read_records(Kind::CHUNK_LIST, read)) {
                Some(Err(error)) if error.kind() == ErrorKind::Read => return Err(error),
                outcome => matches!(outcome, Some(Ok(true))),
            };
        if !is_whole {
            self.note_damage(archive, "a record after its index is damaged");
        }
        Ok(has_lists)
    }

    fn add_chunks(&mut self, source: &Source, within: ArchiveId, chunks: Vec<(u32, Digest)>) {
        let segment = self.segment(source, within);
        for (offset, digest) in chunks {
            self.loaded.chunks.insert(digest, Address { segment, offset });
        }
    }

    fn note_damage(&self, archive: &Archive, what: impl std::fmt::Display) {
        let name = archive.bases.location.as_ref().map_or(String::new(), |it| format!(" {it}"));
        lock(&self.loaded.damage).insert(format!("the base{name}: {what}"), false);
    }

    fn read_catalogs(
        &mut self,
        archive: &mut Archive,
        must_hash: bool,
        observer: &dyn Observer,
    ) -> Result<()> {
        let mut found = Collector::new(observer);
        let reporter = &mut Reporter::new(&mut found);
        let depth = if must_hash { Depth::Content } else { Depth::Pieces };
        let mut catalogs = archive.catalogs(Selector::default(), depth, reporter)?;
        let (buffers, chunker) =
            (Buffers::default(), Arc::new(Chunker::new(self.loaded.chunk_key)));
        let mut pool = Pool::new(archive.threads, move || Decoder::new(&buffers));
        let mut own = HashMap::new();
        while let Some(selected) = catalogs.next(reporter)? {
            if !must_hash {
                self.add_catalog(Hashed { selected, chunks: Vec::new(), is_sound: true }, &mut own);
                continue;
            }
            let chunker = Arc::clone(&chunker);
            pool.submit(move |decoder| hash(decoder, selected, &chunker));
            while let Some(hashed) = pool.next_due() {
                self.add_catalog(hashed?, &mut own);
            }
        }
        while let Some(hashed) = pool.next() {
            self.add_catalog(hashed?, &mut own);
        }
        catalogs.finish(reporter);
        self.loaded.files.finish();
        found.notices.iter().for_each(|notice| self.note_damage(archive, &notice.error));
        if !self.loaded.damaged.is_empty() {
            self.note_damage(archive, "some of its content is damaged");
        }
        Ok(())
    }

    /// `own` has the base's own segments so far, by their numbers.
    fn add_catalog(
        &mut self,
        Hashed { selected, chunks, is_sound }: Hashed,
        own: &mut HashMap<u64, u32>,
    ) {
        let (catalog, mut stored) = (&selected.catalog, Address { segment: 0, offset: 0 });
        let has_segment = catalog.packed() > 0;
        if has_segment {
            let (number, size) =
                (catalog.number.unwrap_or(selected.offset), catalog.stored_len() as u32);
            let source = Source { base: None, number, size, digest: catalog.digest };
            stored.segment = self.segment(&source, self.id);
            own.insert(number, stored.segment);
            self.add_chunks(&source, self.id, chunks);
            self.loaded.damaged.extend((!is_sound).then_some(stored.segment));
        }
        // A source whose catalog was not seen has no digest to name it by.
        let mut segment = |source: &Source| match source.base {
            Some(_) => Some(self.segment(source, self.id)),
            None => own
                .get(&source.number)
                .copied()
                .filter(|&it| self.loaded.segments[it as usize].size == source.size),
        };
        let segments = Vec::from_iter(catalog.sources.iter().map(&mut segment));
        let start = catalog.piece.map_or(0, |piece| piece.start + piece.gap);
        for Item { entry, extent } in
            catalog.items.iter().filter(|it| it.entry.kind == EntryKind::File)
        {
            let continuity = selected.continuity.as_ref();
            self.is_file_whole &= continuity.is_none_or(|it| it.lost.is_empty())
                && (has_segment || extent.stored_len() == 0)
                && self.loaded.files.add_extent(start, extent, stored, &segments).is_some();
            stored = stored.after(extent.stored_len() as u32);
            match continuity.map_or(Some(End::Complete), |it| it.end) {
                None => continue,
                Some(End::Complete) if self.is_file_whole => self.loaded.files.end_file(entry),
                Some(_) => self.loaded.files.drop_file(),
            }
            self.is_file_whole = true;
        }
    }
}

/// `older`, unless `base` is proved and it is not. A forged chunk list would make a new archive take
/// other bytes for a file's. Only in an encrypted chain does the id rule that out.
fn as_trusted_as(older: &Archive, base: &Archive) -> Result<Option<Archive>> {
    match older.reopen() {
        Some(older) if base.signer().is_some() && !older.is_encrypted() => {
            match older.keys(base.keys.clone()) {
                // Doing without its chunks costs only space.
                Err(error) if error.kind() == ErrorKind::Damaged => Ok(None),
                outcome => outcome.map(Some),
            }
        }
        older => Ok(older),
    }
}

/// Makes the chunks, and for format 1 the digest, that the archive does not have.
fn hash(decoder: &mut Decoder, selected: Selected, chunker: &Chunker) -> Result<Hashed> {
    let decoded = decoder.decode(selected)?;
    let (catalog, mut chunks, mut offset) = (&decoded.selected.catalog, Vec::new(), 0);
    let is_sound =
        !decoded.is_damaged() && (0..catalog.items.len()).all(|it| decoded.failure(it).is_none());
    let place = catalog.piece.map_or(0, |piece| piece.start + piece.gap);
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
