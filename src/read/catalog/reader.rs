//! Reading records one at a time, and pairing each catalog with its segment.

use std::sync::Arc;

use crate::base::buffer::Buffer;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::{Catalog, CatalogDecoder};
use crate::format::header::Header;
use crate::format::record::{Frame, Kind};
use crate::read::record::Place;
use crate::read::record::input::Input;
use crate::read::record::protection::RecordFault;
use crate::read::record::scanner::{Scanned, Scanner};
use crate::read::record::seekable::Seekable;
use crate::read::record::segment::SegmentPlace;
use crate::report::Reporter;

/// Reads records through a [`Scanner`], and decodes the catalogs among them.
pub(crate) struct CatalogReader {
    pub(crate) scanner: Scanner,
    decoder: CatalogDecoder,
    buffer: Buffer,
    /// The format version, once the header has been seen.
    pub(super) version: Option<u16>,
}

/// A sound catalog, and where it is.
pub(crate) struct Located {
    pub(crate) place: Place,
    pub(crate) catalog: Catalog,
    /// Where its segment is. `None` if it has none, or if that is missing or was not looked for.
    pub(crate) segment: Option<SegmentPlace>,
}

impl CatalogReader {
    pub(super) fn new(input: Input) -> Self {
        Self {
            scanner: Scanner::new(input),
            decoder: CatalogDecoder::default(),
            buffer: Buffer::default(),
            version: None,
        }
    }

    pub(crate) fn of(seekable: &Arc<Seekable>) -> Self {
        Self::new(seekable.into())
    }

    /// Reads the current record, which must not be a segment, and returns it if it is a catalog.
    /// Other known records, except the header, go to `visit`. The inner error is damage to this
    /// record.
    pub(super) fn record(
        &mut self,
        frame: &Frame,
        visit: impl FnOnce(&[u8]) -> Result<()>,
    ) -> Result<Result<Option<Catalog>>> {
        let position = self.scanner.place.position;
        let is_encrypted = self.scanner.input.protection().sealing.is_some();
        let payload = match self.scanner.checked_payload(frame, &mut self.buffer)? {
            Ok(payload) => payload,
            Err(fault) => return Ok(Err(at(position, refusal(frame.kind, fault)))),
        };
        let outcome = match frame.kind {
            Kind::CATALOG => self.decoder.decode(payload, self.version).map(Some),
            Kind::HEADER => Header::decode(payload).map(|header| {
                self.version.get_or_insert(header.version());
                None
            }),
            Kind::INDEX | Kind::TRAILER => visit(payload).map(|()| None),
            Kind::SEGMENT_TABLE | Kind::SUMMARY if self.version != Some(1) => {
                visit(payload).map(|()| None)
            }
            Kind::END if is_encrypted => visit(payload).map(|()| None),
            Kind::END if self.version == Some(2) => {
                Err(Error::damaged("it has an end record, but is not encrypted"))
            }
            kind if kind.is_skippable() => visit(payload).map(|()| None),
            Kind(kind) => Err(Error::newer("a record kind", kind.into())),
        };
        match outcome {
            Ok(catalog) => Ok(Ok(catalog)),
            // If a corrected record does not parse, more than one bit was wrong with it.
            Err(_) if self.scanner.input.corrections().retract(frame) => {
                Ok(Err(at(position, refusal(frame.kind, RecordFault::Crc))))
            }
            Err(error) if error.kind() == ErrorKind::Damaged => Ok(Err(at(position, error))),
            Err(error) => Err(error),
        }
    }

    /// Moves past the segment of the catalog that was just read.
    pub(super) fn with_segment(
        &mut self,
        frame: &Frame,
        catalog: Catalog,
        reporter: &mut Reporter<'_>,
    ) -> Result<Located> {
        let (position, mut segment) = (self.scanner.place.position, None);
        let located = self.alone(frame, catalog);
        if located.catalog.packed() > 0 {
            segment = self.scanner.pass_segment(located.catalog.packed())?;
            match segment.map(|segment| segment.frame) {
                None => reporter.damage(at(position, "a catalog's segment is missing")),
                Some(None) => reporter.damage(at(position, "a segment's frame is damaged")),
                Some(Some(_)) => {}
            }
        }
        Ok(Located { segment, ..located })
    }

    /// Locates the catalog that was just read, without looking for its segment.
    pub(super) fn alone(&self, frame: &Frame, catalog: Catalog) -> Located {
        let position = self.scanner.place.position - frame.record_size();
        Located { place: Place { position, offset: frame.offset }, catalog, segment: None }
    }

    /// The catalog at `place`, unless it is damaged or something else is there.
    pub(crate) fn catalog_at(&mut self, place: Place) -> Result<Option<Located>> {
        self.scanner.place = place;
        match self.scanner.frame_here()? {
            Some(frame) if (frame.kind, frame.offset) == (Kind::CATALOG, place.offset) => {
                self.catalog_here(&frame)
            }
            _ => Ok(None),
        }
    }

    /// Finds the next sound catalog up to the offset `last`. Damage is skipped and not reported:
    /// the caller notices what is missing, if it matters.
    pub(crate) fn next_catalog(&mut self, last: u64) -> Result<Option<Located>> {
        self.scanner.limit = last;
        while self.scanner.place.position <= last {
            let (Scanned::Record(frame) | Scanned::After(_, frame)) = self.scanner.next()? else {
                break;
            };
            match frame.kind {
                Kind::TRAILER => break,
                Kind::CATALOG => match self.catalog_here(&frame)? {
                    None => {}
                    found => return Ok(found),
                },
                _ => self.scanner.skip(&frame),
            }
        }
        Ok(None)
    }

    /// Finds the offset of the catalog that is `distance` catalogs after the one at `offset`,
    /// reading only frames. Returns `None` if there is none, or if there is damage on the way.
    pub(crate) fn catalog_after(&mut self, offset: u64, distance: usize) -> Result<Option<u64>> {
        let (scanner, mut passed) = (&mut self.scanner, 0);
        scanner.place = Place::at(offset);
        while let Some(frame) =
            scanner.frame_here()?.filter(|frame| frame.offset == scanner.place.offset)
        {
            match frame.kind {
                Kind::INDEX => break,
                Kind::CATALOG if passed == distance => return Ok(Some(frame.offset)),
                kind => passed += usize::from(kind == Kind::CATALOG),
            }
            scanner.skip(&frame);
        }
        Ok(None)
    }

    fn catalog_here(&mut self, frame: &Frame) -> Result<Option<Located>> {
        let Ok(Some(catalog)) = self.record(frame, |_| Ok(()))? else { return Ok(None) };
        self.with_segment(frame, catalog, &mut Reporter::new(&mut ())).map(Some)
    }
}

/// Makes the error for damage at `position` in the input.
pub(super) fn at(position: u64, why: impl std::fmt::Display) -> Error {
    Error::damaged(format!("offset {position}: {why}"))
}

/// The message for a record that cannot be used.
fn refusal(kind: Kind, fault: RecordFault) -> String {
    let is_guide = matches!(kind, Kind::HEADER | Kind::INDEX | Kind::TRAILER);
    let remedy = if is_guide { ", so the records are found by scanning" } else { "" };
    format!("{} {fault}{remedy}", kind.description())
}
