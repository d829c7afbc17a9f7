//! A unit's content, decoded and checked against its CRCs.

use std::ops::Range;

use crate::base::bits::BIT_SLACK;
use crate::base::buffer::{Loan, Spares};
use crate::codec::block::decompress::Decompressor;
use crate::codec::lz::WINDOW_SLACK;
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::format::extent::Span;
use crate::read::catalog::pieces::End;
use crate::read::catalog::{SegmentBytes, Selected};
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

pub(crate) struct Decoded {
    pub(crate) selected: Selected,
    /// The segment's payload and its data, for as long as someone needs them.
    pub(crate) payload: Option<Loan>,
    window: Option<Loan>,
    /// For each item up to the last one wanted, its data in the window or what is wrong with it.
    verdicts: Vec<Result<Range<usize>, &'static str>>,
    /// The position of the segment, if its CRC fails.
    damaged_at: Option<u64>,
}

impl Decoder {
    pub(crate) fn new(buffers: &Buffers) -> Self {
        Self { decompressor: Box::default(), buffers: buffers.clone() }
    }

    /// Even in a damaged segment every file is tried: its own CRC decides.
    pub(crate) fn decode(&mut self, mut selected: Selected) -> Result<Decoded> {
        let (payload, damaged_at) = self.payload(&mut selected)?;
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

        let window = payload.as_ref().map(|payload| {
            let mut window = self.buffers.windows.take();
            let (is_solid, data) = (selected.catalog.is_solid, window.scratch(end + WINDOW_SLACK));
            let fail = |index: usize, why| verdicts[index] = Err(why);
            self.decompressor.decompress(payload, is_solid, files, data, fail);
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
        Ok(Decoded { selected, payload, window, verdicts, damaged_at })
    }

    fn payload(&self, selected: &mut Selected) -> Result<(Option<Loan>, Option<u64>)> {
        let Some(segment) = selected.segment.take() else { return Ok((None, None)) };
        let len = selected.catalog.packed();
        let holds = |bytes: &[u8]| segment.crc.is_none_or(|crc| crc32fast::hash(bytes) == crc);
        let (is_sound, mut bytes) = match segment.bytes {
            SegmentBytes::Read(bytes) => (holds(&bytes[..len]), bytes),
            SegmentBytes::In(seekable) => {
                let mut bytes = self.buffers.payloads.take();
                let room = &mut bytes.scratch(len + BIT_SLACK)[..len];
                (seekable.fetch(room, segment.place, holds)?, bytes)
            }
        };
        bytes[len..len + BIT_SLACK].fill(0);
        Ok((Some(bytes), (!is_sound).then_some(segment.place.position)))
    }
}

impl Decoded {
    /// Gives the buffers back while they are still in this core's cache.
    pub(crate) fn without_content(self) -> Self {
        Self { payload: None, window: None, ..self }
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
        if let Some(position) = self.damaged_at {
            reporter.damage(Error::damaged(format!("offset {position}: a segment fails its CRC")));
        }
    }

    /// The bytes of content that the wanted items account for.
    pub(crate) fn size(&self) -> u64 {
        let lengths = self.selected.wanted_items().map(|(_, item)| item.extent.len);
        lengths.fold(self.selected.catalog.piece.map_or(0, |piece| piece.gap), u64::saturating_add)
    }
}

/// What is lost of one file, gathered as its extents go by.
#[derive(Default)]
pub(crate) struct Losses {
    pub(crate) ranges: Vec<Range<u64>>,
    why: Option<&'static str>,
}

/// What became of an entry.
pub(crate) enum Outcome {
    Sound,
    Damaged(Losses),
    /// It is not an entry after all.
    Abandoned,
}

impl Losses {
    /// Takes in an item. If its entry ends there, returns the outcome and starts afresh.
    pub(crate) fn add(&mut self, decoded: &Decoded, index: usize) -> Option<Outcome> {
        let Selected { catalog, continuity, .. } = &decoded.selected;
        if let Some(continuity) =
            continuity.as_ref().filter(|continuity| !continuity.lost.is_empty())
        {
            self.lose(continuity.lost.clone(), "a piece of it is lost");
        }
        if let Some(why) = decoded.failure(index) {
            let start = catalog.piece.map_or(0, |piece| piece.start + piece.gap);
            self.lose(start..start + catalog.items[index].extent.len, why);
        }
        let end = continuity.as_ref().map_or(Some(End::Complete), |continuity| continuity.end)?;
        let mut losses = std::mem::take(self);
        Some(match end {
            End::Abandoned if losses.why.is_none() => Outcome::Abandoned,
            End::Complete if losses.why.is_none() => Outcome::Sound,
            End::Complete | End::Abandoned => Outcome::Damaged(losses),
            End::Broken(why) => {
                losses.why = Some(why);
                Outcome::Damaged(losses)
            }
        })
    }

    fn lose(&mut self, range: Range<u64>, why: &'static str) {
        self.why.get_or_insert(why);
        match self.ranges.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.ranges.push(range),
        }
    }

    pub(crate) fn why(&self) -> &'static str {
        self.why.unwrap_or_default()
    }

    pub(crate) fn error(&self, entry: &Entry) -> Error {
        Error::damaged(format!("damaged: {}", self.why())).at(entry.path.clone())
    }
}
