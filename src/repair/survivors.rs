//! Writing all that survives in a damaged archive to a sound one.
//!
//! Each catalog that is left keeps its place and its number, and the copy keeps the id. So later
//! archives still find in it every segment that was whole.

use std::collections::{HashMap, HashSet};
use std::io::Write;

use crate::codec::block::compress::TOP_LEVEL;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::{Catalog, Item, PieceState};
use crate::format::source::Source;
use crate::format::summary::Summary;
use crate::name::{NameSet, escape};
use crate::omission::Omissions;
use crate::read::{Archive, Decoded, Decoding, Depth, EntryId, Selector};
use crate::report::{Notice, Reporter};
use crate::write::options::WriteOptions;
use crate::write::pipeline::Pipeline;
use crate::write::segment::Blocks;

/// Segments that are whole are copied. Only the survivors of the others are compressed again.
pub(super) fn write(
    archive: &mut Archive,
    damaged: &HashSet<EntryId>,
    omissions: Option<&Omissions>,
    out: &mut dyn Write,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let mut hints = archive.hints();
    hints.may_replace |= archive.header().is_none();
    let pipeline = Pipeline::new(out, &options_like(archive)?, hints)?;
    let mut copy = RepairedCopy { pipeline, intact: HashSet::new(), file_packed: 0 };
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
    copy.pipeline.finish_with(omissions, reporter).map(drop)
}

fn options_like(archive: &Archive) -> Result<WriteOptions> {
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
    if !archive.has_format_2()? {
        return Ok(options);
    }
    let remade = || -> Result<Summary> {
        let id = archive.id()?;
        Ok(Summary {
            id: id.unwrap_or_default(),
            bases: archive.base_list()?,
            created: None,
            host: Vec::new(),
            ..options.summary()?
        })
    };
    let summary = archive.description()?.summary.map_or_else(remade, Ok)?;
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
    /// Of the pieces of the current large file.
    file_packed: u64,
}

impl RepairedCopy<'_> {
    fn add(&mut self, decoded: Decoded, kept: &[usize], reporter: &mut Reporter<'_>) -> Result<()> {
        let original = &decoded.selected.catalog;
        let is_there =
            |source: &Source| source.base.is_some() || self.intact.contains(&source.number);
        let is_own =
            |source: &Source| source.base.is_none() && Some(source.number) == original.number;
        let is_whole = kept.len() == original.items.len()
            && original.sources.iter().all(|source| is_there(source) || is_own(source))
            && !(original.number.is_some() && decoded.is_damaged());
        if kept.is_empty() {
            return Ok(());
        }
        if is_whole {
            self.intact.extend(original.number);
            let (len, mut catalog) = (original.packed(), decoded.selected.catalog);
            let blocks = decoded.payload.map(|bytes| Blocks {
                crc: crc32fast::hash(&bytes[..len]),
                bytes,
                len,
            });
            add_up_pieces(&mut catalog, &mut self.file_packed);
            return self.pipeline.copy(&catalog, blocks.as_ref(), reporter);
        }
        let catalog = reduced(original, kept, is_there);
        let ranges = kept.iter().zip(&catalog.items).flat_map(|(&index, item)| {
            let data = decoded.data(index);
            item.extent.stored_ranges().map(move |range| &data[range])
        });
        let stored = Vec::from_iter(ranges);
        let adjust = |catalog: &mut Catalog| add_up_pieces(catalog, &mut self.file_packed);
        self.pipeline.recompress(catalog, stored.into_iter(), adjust, reporter)
    }
}

/// The catalog of the `kept` items, which store for themselves what no source has any more.
fn reduced(original: &Catalog, kept: &[usize], is_there: impl Fn(&Source) -> bool) -> Catalog {
    let mut catalog =
        Catalog { piece: original.piece, number: original.number, ..Catalog::default() };
    let mut indexes = HashMap::new();
    for &index in kept {
        let mut item = original.items[index].clone();
        item.extent.packed = 0;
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
