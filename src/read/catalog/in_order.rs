//! Finding catalogs by reading every record in turn, which also checks the whole structure.

use super::Step;
use super::audit::Audit;
use super::numbering::Numbering;
use super::reader::{CatalogReader, at};
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Catalog;
use crate::format::record::{Frame, Kind};
use crate::format::trailer::Trailer;
use crate::read::description::{Description, format_1_id};
use crate::read::record::scanner::Scanned;
use crate::report::Reporter;

/// Finds catalogs by reading every record. It is used for a pipe, a damaged file, and a file whose
/// content is all wanted.
#[derive(Default)]
pub(super) struct InOrder {
    audit: Audit,
    numbering: Numbering,
    pub(super) description: Description,
    /// The catalogs before this offset were already delivered by the index.
    resume_at: u64,
    /// The greatest offset of a genuine catalog so far.
    furthest: u64,
}

impl InOrder {
    pub(super) fn resuming_at(resume_at: u64) -> Self {
        Self { resume_at, ..Self::default() }
    }

    pub(super) fn step(
        &mut self,
        reader: &mut CatalogReader,
        reporter: &mut Reporter<'_>,
    ) -> Result<Step> {
        let frame = match reader.scanner.next()? {
            Scanned::Record(frame) => frame,
            Scanned::After(damage, frame) => {
                self.report_unreadable(damage, reporter);
                frame
            }
            Scanned::Nothing(position) => return self.end_early(position, reader, reporter),
        };
        let catalog = self.record(&frame, reader, reporter)?;
        if frame.kind == Kind::TRAILER {
            let end = reader.scanner.place.position;
            if !reader.scanner.input.peek(end, 1)?.is_empty() {
                reporter.damage(Error::damaged(format!("bytes follow its end, at offset {end}")));
            }
            self.audit.finish(reporter);
            let fault = self.numbering.fault(self.description.summary.as_ref());
            if let Some(fault) =
                fault.filter(|_| reader.version == Some(2) && !self.audit.is_damaged)
            {
                reporter.damage(Error::damaged(fault));
            }
            return Ok(Step::End);
        }
        let Some(catalog) = catalog else { return Ok(Step::OtherRecord) };
        self.numbering.catalog(frame.offset, &catalog);
        // An old catalog that was moved behind a newer one must not override the newer entries.
        let is_late = frame.offset < self.furthest;
        if reader.scanner.input.protection().authenticates() {
            self.furthest = self.furthest.max(frame.offset);
        }
        let is_new =
            !is_late && self.audit.is_new(frame.offset, &catalog) && frame.offset >= self.resume_at;
        let located = reader.with_segment(&frame, catalog, reporter)?;
        match located.segment.map(|segment| segment.frame) {
            Some(Some(frame)) => _ = self.audit.record(&frame),
            Some(None) => self.audit.is_damaged = true,
            None if located.catalog.packed() > 0 => self.audit.note_unreadable_stretch(),
            None => {}
        }
        Ok(if is_new { Step::Catalog { first: frame.offset, located } } else { Step::OtherRecord })
    }

    /// Reads one record, and returns it if it is a sound catalog.
    fn record(
        &mut self,
        frame: &Frame,
        reader: &mut CatalogReader,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Catalog>> {
        let position = reader.scanner.place.position;
        if let Some(why) = self.audit.record(frame) {
            reporter.damage(at(position, why));
            self.audit.is_damaged = true;
        }
        reporter.report.has_parity |= frame.kind == Kind::PARITY;
        if frame.kind == Kind::SEGMENT {
            reader.scanner.skip(frame);
            if !self.audit.is_damaged {
                self.report_unreadable(at(position, "a segment has no catalog"), reporter);
            }
            return Ok(None);
        }
        let Self { audit, numbering, description, .. } = self;
        let is_format_1 = reader.version == Some(1);
        let is_encrypted = reader.scanner.input.protection().sealing.is_some();
        let is_clear_format_2 = reader.version == Some(2) && !is_encrypted;
        let visit = |payload: &[u8]| match frame.kind {
            Kind::INDEX => audit.index(payload, reporter),
            Kind::TRAILER => {
                let trailer = Trailer::decode(payload)?;
                description.id = description.id.or(is_format_1.then(|| format_1_id(&trailer)));
                audit.trailer(trailer, is_encrypted)
            }
            Kind::KEY if is_clear_format_2 => {
                Err(Error::damaged("it has a key record, but is not encrypted"))
            }
            Kind::END => audit.ending.read_after(description.summary.as_ref(), payload),
            kind => numbering.record(kind, payload).and_then(|()| description.take(kind, payload)),
        };
        match reader.record(frame, visit)? {
            Ok(catalog) => return Ok(catalog),
            Err(damage) if frame.kind == Kind::CATALOG => self.report_unreadable(damage, reporter),
            Err(damage) => {
                self.audit.is_damaged = true;
                reporter.damage(damage);
            }
        }
        Ok(None)
    }

    fn end_early(
        &mut self,
        position: u64,
        reader: &CatalogReader,
        reporter: &mut Reporter<'_>,
    ) -> Result<Step> {
        if self.audit.records == 0 {
            let message = "not an hfa archive, or damaged beyond recognition";
            return Err(Error::new(ErrorKind::NotAnArchive, message));
        }
        let size = reader.scanner.input.size()?;
        let damage = if size >= position + Frame::SIZE as u64 {
            format!("the trailer is lost: scanning found no record after offset {position}")
        } else {
            format!("cut short: scanning found no trailer in its {size} bytes")
        };
        self.report_unreadable(Error::damaged(damage), reporter);
        self.audit.finish(reporter);
        Ok(Step::End)
    }

    /// Reports a stretch of damage that may have held a catalog.
    fn report_unreadable(&mut self, damage: Error, reporter: &mut Reporter<'_>) {
        reporter.damage(damage);
        self.audit.note_unreadable_stretch();
    }
}
