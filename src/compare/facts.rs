//! What the catalogs say of each entry, in a form that can be compared.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::entry::{Entry, EntryKind, Owner, Timestamp};
use crate::error::{Error, Result};
use crate::format::catalog::{Catalog, Item};
use crate::format::source::{Digest, Source, digest_of};
use crate::fs::diff::Difference;
use crate::name;
use crate::read::{Archive, Depth, End, EntryId, Repeats, Selection, Selector};
use crate::report::Reporter;
use crate::write::options::random;

/// What is compared of an entry.
#[derive(Clone)]
pub(super) struct Facts {
    /// For a hard link, these are of the entry that it is another name for.
    pub(super) id: EntryId,
    kind: EntryKind,
    mode: u16,
    owner: Option<Arc<Owner>>,
    mtime: Timestamp,
    pub(super) content: (u64, u32),
    /// A hash of where its data is stored.
    pub(super) places: Digest,
    /// Hashes of its target or its device numbers, and of its extended attributes.
    target: Digest,
    xattrs: Digest,
    /// Of a hard link.
    first_name: Option<Box<[u8]>>,
}

impl Facts {
    fn new(id: EntryId, entry: &Entry, places: Digest) -> Self {
        let device = [entry.device.0, entry.device.1].map(u32::to_le_bytes);
        let mut xattrs =
            Vec::from_iter(entry.xattrs().map(|(name, value)| [name, value].map(hash)));
        xattrs.sort_unstable();
        Self {
            id,
            kind: entry.kind,
            mode: entry.mode,
            owner: entry.owner.clone(),
            mtime: entry.mtime,
            content: (entry.size, entry.crc32),
            places,
            target: hash(&[device.as_flattened(), &entry.target].concat()),
            xattrs: hash(xattrs.as_flattened().as_flattened()),
            first_name: None,
        }
    }

    pub(super) fn differences(&self, old: &Self, has_other_bytes: bool) -> Vec<Difference> {
        if self.kind != old.kind {
            return vec![Difference::Type];
        }
        let checks = [
            (Difference::Content, self.content != old.content || has_other_bytes),
            (Difference::Target, (self.target, &self.first_name) != (old.target, &old.first_name)),
            (Difference::Mode, self.mode != old.mode && self.kind != EntryKind::Symlink),
            (
                Difference::Owner,
                self.owner.as_ref().zip(old.owner.as_ref()).is_some_and(|(a, b)| a != b),
            ),
            (Difference::Mtime, self.mtime != old.mtime && self.kind != EntryKind::Dir),
            (Difference::Xattrs, self.xattrs != old.xattrs),
        ];
        checks.into_iter().filter(|check| check.1).map(|check| check.0).collect()
    }
}

fn hash(bytes: &[u8]) -> Digest {
    if bytes.is_empty() { Digest::default() } else { digest_of(blake3::hash(bytes)) }
}

pub(super) fn facts_of(
    archive: &mut Archive,
    selection: &Selection,
    reporter: &mut Reporter<'_>,
) -> Result<BTreeMap<Vec<u8>, Facts>> {
    archive.refuse_manifest()?;
    archive.spool()?;
    let (mut facts, mut links) = (BTreeMap::new(), Vec::new());
    let selector = archive.selector(selection, Repeats::LatestOnly)?;
    each_entry(archive, selector, reporter, |id, entry, places| {
        let path = name::canonical(&entry.path).into_owned();
        links.extend(
            (entry.kind == EntryKind::Hardlink).then(|| (path.clone(), id, entry.target.clone())),
        );
        facts.insert(path, Facts::new(id, entry, places));
    })?;
    if links.is_empty() {
        return Ok(facts);
    }
    let targets =
        archive.link_targets(&Vec::from_iter(links.iter().map(|it| (it.1, &it.2[..]))))?;
    let mut linked = HashMap::new();
    each_entry(
        archive,
        Selector::ids(targets.iter().flatten().copied()),
        reporter,
        |id, entry, places| {
            linked.insert(
                id,
                Facts { first_name: Some(entry.path[..].into()), ..Facts::new(id, entry, places) },
            );
        },
    )?;
    for ((path, ..), target) in links.into_iter().zip(targets) {
        facts.extend(target.and_then(|id| linked.get(&id)).map(|it| (path, it.clone())));
    }
    Ok(facts)
}

/// Visits each selected entry with a hash of where its data is stored.
fn each_entry(
    archive: &mut Archive,
    selector: Selector,
    reporter: &mut Reporter<'_>,
    mut visit: impl FnMut(EntryId, &Entry, Digest),
) -> Result<()> {
    // An id proves nothing of the bytes, so a segment is known by its digest. Format 1 stores
    // none, and gets one that nothing else has.
    let (unknown, mut digests) = (random()?, HashMap::new());
    let (mut catalogs, mut places) =
        (archive.catalogs(selector, Depth::Pieces, reporter)?, Vec::new());
    while let Some(selected) = catalogs.next(reporter)? {
        let catalog = &selected.catalog;
        digests.extend(catalog.number.map(|number| (number, catalog.digest)));
        let digest_of = |source: Option<&Source>| match source {
            Some(source) if source.base.is_some() => source.digest,
            Some(source) => digests.get(&source.number).copied().unwrap_or(unknown),
            None => catalog.number.map_or(unknown, |_| catalog.digest),
        };
        let sizes = selected.catalog.items.iter().map(|item| item.extent.stored_len() as u32);
        let starts =
            Vec::from_iter(sizes.scan(0, |end, size| Some(std::mem::replace(end, *end + size))));
        for (index, item) in selected.wanted_items() {
            add_places(catalog, item, digest_of, starts[index], &mut places);
            match selected.continuity.as_ref().map_or(Some(End::Complete), |it| it.end) {
                None => continue,
                Some(End::Complete) => visit(selected.entry_id(index), &item.entry, hash(&places)),
                Some(End::Broken(why)) => reporter
                    .loss(Error::damaged(format!("damaged: {why}")).at(item.entry.path.clone())),
                Some(End::Abandoned) => {}
            }
            places.clear();
        }
    }
    catalogs.finish(reporter);
    Ok(())
}

/// Adds where in its file each stretch of an item's data lies, and where it is stored.
fn add_places(
    catalog: &Catalog,
    Item { extent, .. }: &Item,
    digest_of: impl Fn(Option<&Source>) -> Digest,
    mut stored: u32,
    out: &mut Vec<u8>,
) {
    let here = extent.stored_ranges().map(|range| {
        let end = stored + range.len() as u32;
        let offset = std::mem::replace(&mut stored, end);
        (range.start as u32, range.len() as u32, digest_of(None), offset)
    });
    let elsewhere = extent.references.iter().map(|it| {
        (it.at, it.len, digest_of(Some(&catalog.sources[it.source as usize])), it.offset)
    });
    let mut parts = Vec::from_iter(here.chain(elsewhere));
    parts.sort_unstable();
    let start = catalog.piece.map_or(0, |piece| piece.start + piece.gap);
    for (at, len, digest, offset) in parts {
        out.extend(
            [start, at.into(), len.into(), offset.into()].map(u64::to_le_bytes).as_flattened(),
        );
        out.extend(digest);
    }
    out.extend(
        extent
            .holes
            .iter()
            .filter(|_| extent.data_len() > 0)
            .flat_map(|it| [it.start, it.end])
            .flat_map(u64::to_le_bytes),
    );
}
