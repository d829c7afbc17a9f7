//! The content of a catalog's files, decoded and checked against its CRCs.

use std::ops::Range;

use crate::base::buffer::{Loan, Spares};
use crate::codec::block::decompress::Decompressor;
use crate::codec::lz::WINDOW_SLACK;
use crate::error::{Error, Result};
use crate::format::catalog::Item;
use crate::format::extent::Span;
use crate::read::catalog::Selected;
use crate::read::record::protection::Fault;
use crate::read::record::segment::Payload;
use crate::report::Reporter;

/// One worker's memory.
pub(crate) struct Decoder {
    pub(in crate::read) decompressor: Box<Decompressor>,
    buffers: Buffers,
}

/// Shared by the decoders of one operation. Keeping the two sizes apart keeps both from growing.
#[derive(Clone, Default)]
pub(crate) struct Buffers {
    payloads: Spares,
    windows: Spares,
}

/// Where an item's data is in the window, or what is wrong with it.
type Verdict = Result<Range<usize>, &'static str>;

/// A catalog's selected entries, with their content.
pub(crate) struct Decoded {
    pub(crate) selected: Selected,
    /// The segment's payload and its data, for as long as someone needs them.
    pub(crate) payload: Option<Loan>,
    window: Option<Loan>,
    /// For each item up to the last one wanted.
    verdicts: Vec<Verdict>,
    /// The position of the segment and what is wrong with it, if anything is.
    damage: Option<(u64, Fault)>,
}

impl Decoder {
    pub(crate) fn new(buffers: &Buffers) -> Self {
        Self { decompressor: Box::default(), buffers: buffers.clone() }
    }

    /// Even in a damaged segment every file is tried: its own CRC decides.
    pub(crate) fn decode(&mut self, mut selected: Selected) -> Result<Decoded> {
        let segment = selected.segment.take();
        let mut payload = segment.map(|it| it.load(&self.buffers.payloads)).transpose()?;
        let (mut window, mut verdicts) = self.decompress(&selected, payload.as_ref());
        // The files' own CRCs confirm a corrected bit, or show that the damage was something else.
        let failures = |all: &[Verdict]| all.iter().filter(|it| it.is_err()).count();
        if failures(&verdicts) > 0 && payload.as_mut().is_some_and(Payload::toggle_correction) {
            let as_found = self.decompress(&selected, payload.as_ref());
            if failures(&as_found.1) <= failures(&verdicts) {
                (window, verdicts) = as_found;
            } else {
                payload.as_mut().map(Payload::toggle_correction);
            }
        }
        let damage = payload.as_ref().and_then(Payload::damage);
        Ok(Decoded { selected, payload: payload.map(|it| it.bytes), window, verdicts, damage })
    }

    fn decompress(
        &mut self,
        selected: &Selected,
        payload: Option<&Payload>,
    ) -> (Option<Loan>, Vec<Verdict>) {
        let items = &selected.catalog.items[..selected.wanted.last().map_or(0, |last| last + 1)];
        let (mut verdicts, mut end) = (Vec::with_capacity(items.len()), 0);
        let mut files = Vec::with_capacity(items.len());
        for item in items {
            let size = item.extent.data_len() as usize;
            let is_missing = size > 0 && payload.is_none();
            verdicts.push(if is_missing {
                Err("its segment is lost")
            } else {
                Ok(end..end + size)
            });
            files.push((size, item.extent.packed));
            end += size;
        }

        let window = payload.map(|payload| {
            let mut window = self.buffers.windows.take();
            let (is_solid, data) = (selected.catalog.is_solid, window.scratch(end + WINDOW_SLACK));
            let fail = |index: usize, why| verdicts[index] = Err(why);
            self.decompressor.decompress(&payload.bytes, is_solid, files, data, fail);
            refuse_unproved(payload, items, is_solid, &mut verdicts);
            window
        });
        let data = window.as_ref().map_or(&[][..], |window| window);
        for (index, item) in selected.wanted_items() {
            if let Ok(range) = &verdicts[index]
                && item.extent.checksum(data.get(range.clone()).unwrap_or_default())
                    != item.extent.crc
            {
                verdicts[index] = Err("its content fails its CRC");
            }
        }
        (window, verdicts)
    }
}

/// A CRC that holds never makes up for a tag or a signature that fails.
fn refuse_unproved(payload: &Payload, items: &[Item], is_solid: bool, verdicts: &mut [Verdict]) {
    let mut start = 0;
    for (item, verdict) in items.iter().zip(verdicts) {
        let end = start + item.extent.packed;
        if start < end && !payload.is_proved(if is_solid { 0 } else { start }..end) {
            *verdict = Err("its bytes are not those that were encrypted or signed");
        }
        start = end;
    }
}

impl Decoded {
    /// Gives the buffers back while they are still in this core's cache.
    pub(crate) fn without_content(self) -> Self {
        Self { payload: None, window: None, ..self }
    }

    pub(super) fn without_payload(self) -> Self {
        Self { payload: None, ..self }
    }

    /// About how many bytes it takes.
    pub(super) fn memory(&self) -> u64 {
        let items = self.selected.catalog.items.iter();
        let items =
            items.map(|item| size_of_val(item) + item.entry.path.len() + item.entry.xattrs.bytes());
        (items.sum::<usize>() + self.window.as_ref().map_or(0, |window| window.len())) as u64
    }

    /// What is wrong with a wanted item, if anything.
    pub(crate) fn failure(&self, index: usize) -> Option<&'static str> {
        self.verdicts[index].clone().err()
    }

    /// Where in the window a sound item's data is.
    pub(in crate::read) fn range(&self, index: usize) -> Range<usize> {
        self.verdicts[index].clone().unwrap_or_default()
    }

    /// The data of a sound item, which is its content without the holes.
    pub(crate) fn data(&self, index: usize) -> &[u8] {
        self.window.as_ref().map_or(&[], |window| &window[self.range(index)])
    }

    /// The content of a sound item.
    pub(crate) fn spans(&self, index: usize) -> impl Iterator<Item = Span<'_>> {
        self.selected.catalog.items[index].extent.spans(self.data(index))
    }

    pub(crate) fn report_segment(&self, reporter: &mut Reporter<'_>) {
        if let Some((position, fault)) = self.damage {
            reporter.damage(Error::damaged(format!("offset {position}: a segment {fault}")));
        }
    }

    /// The bytes of content that the wanted items account for.
    pub(crate) fn size(&self) -> u64 {
        let lengths = self.selected.wanted_items().map(|(_, item)| item.extent.len);
        lengths.fold(self.selected.catalog.piece.map_or(0, |piece| piece.gap), u64::saturating_add)
    }
}
