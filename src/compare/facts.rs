//! What the catalogs say of each entry, in a form that can be compared.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::entry::{Entry, EntryKind, Owner, Timestamp};
use crate::error::Result;
use crate::format::source::ArchiveId;
use crate::format::source::{Digest, digest_of};
use crate::fs::diff::Difference;
use crate::name;
use crate::read::{
    Archive, Depth, EntryId, Repeats, RunCollector, Selection, Selector, StoredFile,
};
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

/// About how many bytes a table of facts takes. The nodes of a tree that is filled in order are
/// only half full.
pub(super) fn memory_of(facts: &BTreeMap<Vec<u8>, Facts>) -> u64 {
    let row = 2 * size_of::<(Vec<u8>, Facts)>();
    facts.keys().map(|path| (row + path.len()) as u64).sum()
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
    let (mut runs, unknown) = (RunCollector::new(ArchiveId::default()), random()?);
    let mut catalogs = archive.catalogs(selector, Depth::Pieces, reporter)?;
    while let Some(selected) = catalogs.next(reporter)? {
        runs.add(&selected, reporter, |file| {
            visit(file.id, file.entry, places_of(&file).unwrap_or(unknown))
        });
    }
    catalogs.finish(reporter);
    Ok(())
}

/// A hash of where each run of a file lies in it, and where that is stored. An id proves nothing of
/// the bytes, so a segment is known by its digest. Format 1 stores none, and so gives no hash.
fn places_of(file: &StoredFile<'_>) -> Option<Digest> {
    let mut places = Vec::new();
    for run in file.runs? {
        places.extend(
            [run.place, run.len.into(), run.address.offset.into()]
                .map(u64::to_le_bytes)
                .as_flattened(),
        );
        places.extend(
            Some(file.segments[run.address.segment as usize].digest)
                .filter(|digest| *digest != Digest::default())?,
        );
    }
    Some(hash(&places))
}
