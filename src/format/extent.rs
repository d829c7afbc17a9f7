//! The part of a file that one segment accounts for (SPEC.md, "Holes").

use std::ops::Range;

use crate::base::crc::Crc;

/// A whole file, or one piece. Its bytes less its holes are its data.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extent {
    /// Holes included.
    pub(crate) len: u64,
    /// Runs of zeros, in order, counted from the extent's start.
    pub(crate) holes: Vec<Range<u64>>,
    /// The parts of its data that other segments hold, in order. Its blocks hold the rest.
    pub(crate) references: Vec<Reference>,
    /// The size of its blocks.
    pub(crate) packed: usize,
    pub(crate) crc: u32,
}

/// A run of a file's data that is stored in a source segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reference {
    /// Where it is in the extent's data.
    pub(crate) at: u32,
    pub(crate) len: u32,
    /// An index into the catalog's sources.
    pub(crate) source: u32,
    /// Where it is in the bytes that the source decodes to.
    pub(crate) offset: u32,
}

/// A stretch of content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Span<'a> {
    Data(&'a [u8]),
    Zeros(u64),
}

impl Span<'_> {
    pub(crate) fn len(&self) -> u64 {
        match *self {
            Self::Data(data) => data.len() as u64,
            Self::Zeros(len) => len,
        }
    }
}

impl Extent {
    pub(crate) fn data_len(&self) -> u64 {
        self.len - self.holes.iter().map(|hole| hole.end - hole.start).sum::<u64>()
    }

    /// Appends a reference, or lengthens the last one if it goes on from there.
    pub(crate) fn refer(&mut self, next: Reference) {
        match self.references.last_mut() {
            Some(last)
                if (last.source, last.at + last.len, last.offset + last.len)
                    == (next.source, next.at, next.offset) =>
            {
                last.len += next.len
            }
            _ => self.references.push(next),
        }
    }

    /// The part of its data that its own blocks hold.
    pub(crate) fn stored_len(&self) -> usize {
        self.data_len() as usize - self.references.iter().map(|it| it.len as usize).sum::<usize>()
    }

    /// Where in its data the bytes of its own blocks belong. No range is empty.
    pub(crate) fn stored_ranges(&self) -> impl Iterator<Item = Range<usize>> {
        let (mut from, end) = (0, self.data_len() as usize);
        let referenced = self.references.iter().map(|it| it.at as usize..(it.at + it.len) as usize);
        let between = referenced.chain(std::iter::once(end..end));
        between
            .map(move |it| std::mem::replace(&mut from, it.end)..it.start)
            .filter(|it| !it.is_empty())
    }

    /// The content that `data` and the holes make. No span is empty.
    pub(crate) fn spans<'a>(&self, mut data: &'a [u8]) -> impl Iterator<Item = Span<'a>> {
        let mut at = 0;
        let holes = self.holes.iter().cloned().chain(std::iter::once(self.len..self.len));
        let spans = holes.flat_map(move |hole| {
            let before;
            (before, data) = data.split_at((hole.start - at) as usize);
            at = hole.end;
            [Span::Data(before), Span::Zeros(hole.end - hole.start)]
        });
        spans.filter(|span| span.len() > 0)
    }

    /// The CRC of the content that `data` and the holes make.
    pub(crate) fn checksum(&self, data: &[u8]) -> u32 {
        let mut crc = Crc::default();
        self.spans(data).for_each(|span| match span {
            Span::Data(data) => crc.add(data),
            Span::Zeros(len) => crc.add_zeros(len),
        });
        crc.value()
    }
}
