//! The content of a catalog's files, decoded and checked against its CRCs.

use std::ops::Range;

use super::assemble::{ItemCheck, assemble, is_own_segment, stored_verdicts};
use super::cause::Cause;
use super::stored::Stored;
use crate::base::buffer::{BufferPool, PooledBuffer};
use crate::codec::block::decompress::Decompressor;
use crate::error::{Error, Result};
use crate::format::extent::Span;
use crate::read::catalog::Selected;
use crate::read::record::segment::Payload;
use crate::report::Reporter;

/// Decodes segments. Each worker has its own.
pub(crate) struct SegmentDecoder {
    pub(crate) decompressor: Box<Decompressor>,
    buffers: Buffers,
}

/// The buffer pools that the decoders of one operation share. Each use has its own pool, so that
/// buffers do not all grow to the largest size.
#[derive(Clone, Default)]
pub(crate) struct Buffers {
    payloads: BufferPool,
    windows: BufferPool,
    /// Buffers for data that is put together from references.
    assembled: BufferPool,
}

/// A catalog's selected entries, with their content.
pub(crate) struct Decoded {
    pub(crate) selected: Selected,
    /// The segment's payload, and in `window` its decoded data. Each is dropped when not needed.
    pub(crate) payload: Option<PooledBuffer>,
    window: Option<PooledBuffer>,
    /// The result of checking each item, up to the last wanted one.
    verdicts: Vec<ItemCheck>,
    /// What is wrong with the segment, if anything is.
    damage: Option<String>,
}

impl SegmentDecoder {
    pub(crate) fn new(buffers: &Buffers) -> Self {
        Self { decompressor: Box::default(), buffers: buffers.clone() }
    }

    /// Loads and decodes the segment of `selected`. Even in a damaged segment every file is tried,
    /// and its own CRC decides whether it is sound.
    pub(crate) fn decode(&mut self, mut selected: Selected) -> Result<Decoded> {
        let segment = selected.segment.take();
        let mut payload =
            segment.map(|segment| segment.load(&self.buffers.payloads)).transpose()?;
        let (mut window, mut verdicts) = self.decompress(&selected, payload.as_ref())?;
        // The files' own CRCs confirm a corrected bit, or show that the damage was something else.
        let failures = |all: &[ItemCheck]| {
            all.iter().filter(|check| check.failure.as_ref().is_some_and(Cause::is_damage)).count()
        };
        if failures(&verdicts) > 0 && payload.as_mut().is_some_and(Payload::toggle_correction) {
            let as_found = self.decompress(&selected, payload.as_ref())?;
            if failures(&as_found.1) <= failures(&verdicts) {
                (window, verdicts) = as_found;
            } else if let Some(payload) = &mut payload {
                payload.toggle_correction();
            }
        }
        let damage = payload.as_ref().and_then(|payload| damage_of(&selected, payload));
        let payload = payload.filter(|payload| payload.blocks().len() == selected.catalog.packed());
        Ok(Decoded {
            selected,
            payload: payload.map(|payload| payload.bytes),
            window,
            verdicts,
            damage,
        })
    }

    fn decompress(
        &mut self,
        selected: &Selected,
        payload: Option<&Payload>,
    ) -> Result<(Option<PooledBuffer>, Vec<ItemCheck>)> {
        let catalog = &selected.catalog;
        let refers_to_itself =
            catalog.sources.iter().any(|source| is_own_segment(selected, source));
        let count = if refers_to_itself {
            catalog.items.len()
        } else {
            selected.wanted.last().map_or(0, |last| last + 1)
        };
        let own =
            Stored::decode(&mut self.decompressor, catalog, count, payload, &self.buffers.windows)?;
        if let (Some(sources), Some(payload)) = (&selected.sources, payload)
            && count == catalog.items.len()
        {
            sources.offer(catalog, payload, &own);
        }
        let mut verdicts = stored_verdicts(selected, &own);
        let window = if selected.wanted_items().all(|(_, item)| item.extent.references.is_empty()) {
            own.into_window()
        } else {
            let mut window = self.buffers.assembled.take();
            assemble(selected, &own, &mut verdicts, &mut window)?;
            Some(window)
        };
        let data = window.as_ref().map_or(&[][..], |window| window);
        for (index, item) in selected.wanted_items() {
            let ItemCheck { range, failure, doubt, .. } = &mut verdicts[index];
            let holds = || {
                item.extent.checksum(data.get(range.clone()).unwrap_or_default()) == item.extent.crc
            };
            *failure = match failure.take() {
                None if holds() => None,
                None if item.extent.references.is_empty() => {
                    Some("its content fails its CRC".into())
                }
                None => doubt.take().or(Some("its content fails its CRC".into())),
                // Without its base, the CRC cannot vouch for what a damaged segment gave.
                Some(cause) if !cause.is_damage() => doubt.take().or(Some(cause)),
                damage => damage,
            };
        }
        Ok((window, verdicts))
    }
}

/// Describes what is wrong with a segment, if anything. Its digest is checked too, because later
/// archives copy that without checking it.
fn damage_of(selected: &Selected, payload: &Payload) -> Option<String> {
    if let Some((position, fault)) = payload.damage() {
        return Some(format!("offset {position}: a segment {fault}"));
    }
    let catalog = &selected.catalog;
    let number = catalog.number?;
    let is_wrong = catalog.digest_of(payload.blocks()) != catalog.digest;
    is_wrong.then(|| format!("segment {number} does not have the digest that its catalog gives"))
}

impl Decoded {
    /// Returns the buffers to their pools, while they are still in this core's cache.
    pub(crate) fn without_content(self) -> Self {
        Self { payload: None, window: None, ..self }
    }

    /// Drops what is not needed to read the content. That includes the sources, which point to the
    /// cache and would keep it alive.
    pub(super) fn for_cache(mut self) -> Self {
        self.selected.sources = None;
        Self { payload: None, ..self }
    }

    /// About how many bytes of memory this takes.
    pub(super) fn memory(&self) -> u64 {
        let items = self.selected.catalog.items.iter();
        let items =
            items.map(|item| size_of_val(item) + item.entry.path.len() + item.entry.xattrs.bytes());
        (items.sum::<usize>() + self.window.as_ref().map_or(0, |window| window.len())) as u64
    }

    /// What is wrong with a wanted item, if anything.
    pub(crate) fn failure(&self, index: usize) -> Option<&Cause> {
        self.verdicts[index].failure.as_ref()
    }

    pub(crate) fn is_damaged(&self) -> bool {
        self.damage.is_some()
    }

    /// Where in the window a wanted item's data is.
    fn range(&self, index: usize) -> Range<usize> {
        self.verdicts[index].range.clone()
    }

    /// The data of a sound item, which is its content without the holes.
    pub(crate) fn data(&self, index: usize) -> &[u8] {
        self.window.as_ref().and_then(|window| window.get(self.range(index))).unwrap_or_default()
    }

    /// What a wanted item's own blocks decode to, if they do. No CRC may have vouched for that.
    pub(crate) fn own_bytes(&self, index: usize) -> Option<impl Iterator<Item = &[u8]>> {
        let ranges = self.selected.catalog.items[index].extent.stored_ranges();
        self.verdicts[index]
            .has_own_bytes
            .then(|| ranges.map(move |range| &self.data(index)[range]))
    }

    /// The content of a sound item.
    pub(crate) fn spans(&self, index: usize) -> impl Iterator<Item = Span<'_>> {
        self.selected.catalog.items[index].extent.spans(self.data(index))
    }

    pub(crate) fn report_segment(&self, reporter: &mut Reporter<'_>) {
        if let Some(damage) = &self.damage {
            reporter.damage(Error::damaged(damage.clone()));
        }
    }

    /// The bytes of content that the wanted items account for.
    pub(crate) fn size(&self) -> u64 {
        let lengths = self.selected.wanted_items().map(|(_, item)| item.extent.len);
        lengths.fold(self.selected.gap(), u64::saturating_add)
    }
}
