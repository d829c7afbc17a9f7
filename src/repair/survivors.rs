//! Writing all that survives in a damaged archive to a sound one.
//!
//! Each catalog that is left keeps its place and its number, and the copy keeps the id. So later
//! archives still find in it the segments that were whole. One whose file is lost stays as an
//! abandoned piece, which is a source of bytes but no entry.

use std::collections::{HashMap, HashSet};
use std::io::Write;

use super::census::Census;
use crate::base::crc::Crc;
use crate::codec::block::compress::TOP_LEVEL;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::{Catalog, Item, Piece, PieceState};
use crate::format::extent::Extent;
use crate::format::source::{ArchiveId, Source};
use crate::format::summary::{BaseInfo, Summary};
use crate::name::{NameSet, escape};
use crate::read::{Archive, Decoded, Decoding, Depth, Description, EntryId, Selector};
use crate::report::{Notice, Reporter};
use crate::write::options::WriteOptions;
use crate::write::pipeline::Pipeline;
use crate::write::segment::Blocks;

/// Segments that are whole are copied. Only the survivors of the others are compressed again.
pub(super) fn write(
    archive: &mut Archive,
    damaged: &HashSet<EntryId>,
    Description { summary, origin, omissions, .. }: Description,
    out: &mut dyn Write,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    archive.learn_base_secrets()?;
    let mut hints = archive.hints();
    hints.may_replace |= archive.header().is_none();
    let census = Census::of(archive)?;
    let keeps_id = census.has_format_2 && (summary.is_some() || archive.id()?.is_some());
    let pipeline = Pipeline::new(out, &options_like(archive, &census, summary)?, hints)?;
    let mut copy = RepairedCopy {
        pipeline,
        intact: HashSet::new(),
        repeated_numbers: census.repeated_numbers,
        next_number: census.has_format_2.then_some(0),
        has_changed_a_segment: false,
        file_packed: 0,
    };
    archive.root_folder()?.map_or(Ok(()), |folder| copy.pipeline.add_root_folder(folder))?;

    let mut nobody = ();
    let already_reported = &mut Reporter::new(&mut nobody);
    let catalogs = archive.catalogs(Selector::default(), Depth::Content, already_reported)?;
    let mut decoding = Decoding::new(catalogs, archive.reserve_threads(), true);
    let mut survivors = NameSet::default();
    while let Some(decoded) = decoding.next(already_reported)? {
        let mut kept = Vec::new();
        for (index, item) in decoded.selected.wanted_items() {
            if damaged.contains(&decoded.selected.entry_id(index)) {
                survivors.remove(&item.entry.path);
            } else if decoded.failure(index).is_some_and(|cause| cause.is_damage()) {
                return Err(Error::new(ErrorKind::Changed, "changed while it was repaired"));
            } else if item.entry.kind == EntryKind::Hardlink
                && !survivors.contains(&item.entry.target)
            {
                reporter.notice(lost_link(&item.entry));
            } else {
                survivors.insert(&item.entry.path);
                kept.push(index);
            }
        }
        copy.add(decoded, &kept, reporter)?;
    }
    if copy.has_changed_a_segment || !keeps_id {
        let change = if keeps_id { "lacks some of its segments" } else { "may have another id" };
        let message = format!("the copy {change}, so keep the damaged file if it is a base");
        reporter.notice(Notice::note(Error::new(ErrorKind::Metadata, message)));
    }
    if let Some(origin) = origin {
        copy.pipeline.date_like(origin);
    }
    copy.pipeline.finish_with(omissions.as_ref(), reporter).map(drop)
}

fn options_like(
    archive: &Archive,
    census: &Census,
    summary: Option<Summary>,
) -> Result<WriteOptions> {
    let mut options = WriteOptions::new()
        .context(&archive.context)
        .beside_a_reader()
        .under(archive.secret().cloned());
    if let Some(header) = archive.header() {
        let parity = f64::from(header.parity.min(1000)) / 10.0;
        options = options
            .method(header.method)
            .level(header.level.clamp(1, TOP_LEVEL))
            .parity_percent(parity);
    }
    if !census.has_format_2 {
        return Ok(options);
    }
    let remade = || -> Result<Summary> {
        let id = archive.id()?.unwrap_or_default();
        Ok(Summary { id, created: None, host: Vec::new(), ..options.summary()? })
    };
    let mut summary = summary.map_or_else(remade, Ok)?;
    let listed: HashSet<ArchiveId> = summary.bases.iter().map(|base| base.id).collect();
    let unlisted = census.bases.iter().filter(|id| !listed.contains(id));
    summary.bases.extend(unlisted.map(|&id| BaseInfo { id, name: Vec::new() }));
    Ok(options.keeping(summary, archive.header()))
}

fn lost_link(link: &Entry) -> Notice {
    let message = format!("lost with '{}', to which it is a hard link", escape(&link.target));
    Notice::incomplete(Error::damaged(message).at(link.path.clone()))
}

/// The archive that is being written.
struct RepairedCopy<'a> {
    pipeline: Pipeline<&'a mut dyn Write>,
    /// The numbers of the segments that still decode to what they did.
    intact: HashSet<u64>,
    repeated_numbers: HashSet<u64>,
    /// The least number that the next catalog can have. Format 1 has no numbers.
    next_number: Option<u64>,
    has_changed_a_segment: bool,
    /// The packed size of the pieces of the current large file so far.
    file_packed: u64,
}

impl RepairedCopy<'_> {
    fn add(&mut self, decoded: Decoded, kept: &[usize], reporter: &mut Reporter<'_>) -> Result<()> {
        let original = &decoded.selected.catalog;
        let has_segment = original.packed() > 0;
        if let Some(mut catalog) = self.with_its_segment(&decoded, kept) {
            self.intact.extend(catalog.number);
            self.next_number = catalog.number.map(|number| number + 1);
            let len = catalog.packed();
            let blocks = decoded.payload.map(|bytes| Blocks {
                crc: crc32fast::hash(&bytes[..len]),
                bytes,
                len,
            });
            add_up_pieces(&mut catalog, &mut self.file_packed);
            return self.pipeline.copy(&catalog, blocks, reporter);
        }
        self.has_changed_a_segment |= has_segment;
        if kept.is_empty() {
            return Ok(());
        }
        let mut catalog = reduced(original, kept, |source| self.is_there(source));
        catalog.items.iter_mut().for_each(|item| item.extent.packed = 0);
        catalog.number = self.number_for(original);
        self.next_number = catalog.number.map(|number| number + 1);
        let ranges = kept.iter().zip(&catalog.items).flat_map(|(&index, item)| {
            let data = decoded.data(index);
            item.extent.stored_ranges().map(move |range| &data[range])
        });
        let stored = Vec::from_iter(ranges);
        let adjust = |catalog: &mut Catalog| add_up_pieces(catalog, &mut self.file_packed);
        self.pipeline.recompress(catalog, stored.into_iter(), adjust, reporter)
    }

    /// The number of a catalog in the copy. That is its own, unless it is of the other format or
    /// records that were swapped have brought the numbers out of order.
    fn number_for(&self, original: &Catalog) -> Option<u64> {
        /// A larger number could leave too few for the catalogs that follow.
        const LARGEST: u64 = u64::MAX / 2;
        let least = self.next_number?;
        Some(original.number.filter(|number| (least..=LARGEST).contains(number)).unwrap_or(least))
    }

    /// Whether a reference to `source` gives the same bytes in the copy as in the original.
    fn is_there(&self, source: &Source) -> bool {
        let Source { base, number, .. } = source;
        base.is_some() || self.intact.contains(number) && !self.repeated_numbers.contains(number)
    }

    /// Returns a catalog of the `kept` items under which the segment can be copied as it is, if
    /// there is one.
    fn with_its_segment(&self, decoded: &Decoded, kept: &[usize]) -> Option<Catalog> {
        let original = &decoded.selected.catalog;
        if original.number != self.number_for(original) {
            return None;
        }
        let Some(number) = original.number else {
            return (kept.len() == original.items.len()).then(|| original.clone());
        };
        let is_lost = original.packed() > 0 && decoded.payload.is_none();
        if is_lost || decoded.is_damaged() {
            return None;
        }
        if kept.is_empty() {
            return as_abandoned_piece(decoded);
        }
        let is_there = |source: &Source| self.is_there(source) || source.number == number;
        let catalog = Catalog {
            is_solid: original.is_solid,
            digest: original.digest,
            ..reduced(original, kept, is_there)
        };
        let keeps_references = |(&index, item): (&usize, &Item)| {
            item.extent.references.len() == original.items[index].extent.references.len()
        };
        let is_same_segment = catalog.packed() == original.packed()
            && kept.iter().zip(&catalog.items).all(keeps_references);
        is_same_segment.then_some(catalog)
    }
}

/// Makes a catalog that keeps the whole segment of a lost file, if one file has all its bytes.
fn as_abandoned_piece(decoded: &Decoded) -> Option<Catalog> {
    let original = &decoded.selected.catalog;
    let (index, Item { entry, extent }) =
        decoded.selected.wanted_items().find(|(_, item)| item.extent.packed > 0)?;
    if extent.packed != original.packed() {
        return None;
    }
    let mut crc = Crc::default();
    decoded.own_bytes(index)?.for_each(|bytes| crc.add(bytes));
    let extent = Extent {
        len: extent.stored_len() as u64,
        packed: extent.packed,
        crc: crc.value(),
        ..Extent::default()
    };
    Some(Catalog {
        items: vec![Item {
            entry: Entry { replaces: false, stamp: None, ..entry.clone() },
            extent,
        }],
        piece: Some(Piece { start: 0, gap: 0, state: PieceState::Abandoned }),
        sources: Vec::new(),
        ..*original
    })
}

/// The catalog of the `kept` items, which store for themselves what no source has any more.
fn reduced(original: &Catalog, kept: &[usize], is_there: impl Fn(&Source) -> bool) -> Catalog {
    let mut catalog =
        Catalog { piece: original.piece, number: original.number, ..Catalog::default() };
    let mut indexes = HashMap::new();
    for &index in kept {
        let mut item = original.items[index].clone();
        item.extent.references.retain(|it| is_there(&original.sources[it.source as usize]));
        for reference in &mut item.extent.references {
            reference.source = *indexes.entry(reference.source).or_insert_with(|| {
                catalog.sources.push(original.sources[reference.source as usize]);
                catalog.sources.len() as u32 - 1
            });
        }
        catalog.items.push(item);
    }
    catalog
}

/// A piece that was compressed again changes the total in its file's last catalog.
fn add_up_pieces(catalog: &mut Catalog, sum: &mut u64) {
    if let (Some(piece), [Item { entry, extent }]) = (catalog.piece, &mut catalog.items[..]) {
        *sum = extent.packed as u64 + if piece.start == 0 { 0 } else { *sum };
        entry.packed = if piece.state == PieceState::Last { *sum } else { 0 };
    }
}
