//! The end of the pipeline: catalogs in order, and then the tail of the archive.

use super::Pipeline;
use crate::base::cancel;
use crate::error::{Error, Result};
use crate::format::catalog::Catalog;
use crate::format::inventory::{Audience, Inventory};
use crate::format::omissions;
use crate::format::origin::Origin;
use crate::format::record::Kind;
use crate::format::trailer::Ended;
use crate::omission::Omissions;
use crate::report::Reporter;
use crate::write::batch::Source;
use crate::write::encode::{Encoded, Role};
use crate::write::segment::Blocks;

use std::io::Write;

impl<W: Write, S: Source> Pipeline<W, S> {
    /// Writes a catalog and a segment that come from another archive.
    pub(crate) fn copy(
        &mut self,
        catalog: &Catalog,
        blocks: Option<Blocks>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        self.drain(reporter)?;
        cancel::check()?;
        self.encode_and_write(catalog, blocks, reporter)
    }

    /// As [`Self::copy`], but compresses the segment anew from the bytes that it is to hold.
    /// `adjust` sees the catalog once it has its packed sizes.
    pub(crate) fn recompress<'a>(
        &mut self,
        mut catalog: Catalog,
        stored: impl Iterator<Item = &'a [u8]>,
        adjust: impl FnOnce(&mut Catalog),
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let segment = &mut self.pool.own_state().segment;
        stored.for_each(|bytes| segment.push_as_data(bytes));
        let blocks = segment.compress(&mut catalog);
        adjust(&mut catalog);
        self.copy(&catalog, blocks, reporter)
    }

    /// Ends the archive, with a record of the omissions that were reported.
    pub(crate) fn finish(self, reporter: &mut Reporter<'_>) -> Result<W> {
        self.end(reporter).map(|(out, _)| out)
    }

    /// As [`Self::finish`], and also says how the archive has ended.
    pub(super) fn end(mut self, reporter: &mut Reporter<'_>) -> Result<(W, Ended)> {
        self.drain(reporter)?;
        let omissions = &reporter.report.omissions;
        // A reproducible archive has only what it must have, so that its bytes stay as they were.
        let is_needless =
            omissions.total() == 0 && self.options.is_reproducible() && self.summary.is_none();
        let record = (!is_needless).then(|| omissions::encode(omissions));
        self.close(record, reporter)
    }

    /// Says that the files were backed up when and where those of an original were, unless the
    /// archive is to be reproducible.
    pub(crate) fn date_like(&mut self, origin: Origin) {
        match &mut self.summary {
            _ if self.options.is_reproducible() => {}
            Some(summary) => (summary.created, summary.host) = (Some(origin.created), origin.host),
            None => self.origin = Some(origin),
        }
    }

    /// Ends the archive with these omissions. Without any, it makes no claim to be complete.
    pub(crate) fn finish_with(
        mut self,
        omissions: Option<&Omissions>,
        reporter: &mut Reporter<'_>,
    ) -> Result<W> {
        self.drain(reporter)?;
        self.close(omissions.map(omissions::encode), reporter).map(|(out, _)| out)
    }

    fn close(
        mut self,
        omissions: Option<Vec<u8>>,
        reporter: &mut Reporter<'_>,
    ) -> Result<(W, Ended)> {
        self.finish_volumes()?;
        self.records.write_index().map_err(Error::write)?;
        if let Some(origin) = self.origin.take() {
            self.add_record(Kind::ORIGIN, &origin.encode())?;
        }
        if let Some(payload) = omissions {
            self.add_record(Kind::OMISSIONS, &payload)?;
        }
        if let (Some(deduplication), Some(summary)) = (&mut self.deduplication, &mut self.summary) {
            deduplication.write_tail(&mut self.records, summary, reporter)?;
        } else if let Audience::Keys(_) = self.audience {
            // Nothing else tells a later pack whether its own recipients can open this archive.
            self.add_record(
                Kind::INVENTORY,
                &Inventory::of_audience(self.audience.clone()).encode(),
            )?;
        }
        reporter.report.new_size = self.summary.is_some().then_some(self.records.new_size);
        let mut sealed_secrets = None;
        if let (Some(secrets), Some(summary)) = (&self.secrets, &self.summary) {
            sealed_secrets = secrets.for_manifest(summary)?;
            let payload = secrets.for_archive(summary);
            if !payload.is_empty() {
                self.records.other(Kind::BASE_SECRETS, &payload).map_err(Error::write)?;
            }
        }
        let (out, ended) = self.records.finish(self.summary.clone()).map_err(Error::write)?;
        if let (Some(deduplication), Some(summary)) = (self.deduplication, &self.summary) {
            deduplication.finish_manifest(summary, ended, sealed_secrets)?;
        }
        reporter.report.written = ended.size;
        if let Some(volumes) = &self.volumes {
            volumes.check_size(ended.size)?;
            reporter.report.written += volumes.written;
            reporter.report.new_size = reporter.report.new_size.map(|own| own + volumes.new_size);
        }
        Ok((out, ended))
    }

    pub(super) fn write(
        &mut self,
        mut encoded: Encoded<S>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        self.move_to_volume(&mut encoded)?;
        let Encoded { catalog, payload, blocks, role, .. } = encoded;
        let (notices, postponed) = match role {
            Role::Batch { notices, postponed } => (notices, postponed),
            Role::Piece(piece) => return self.write_piece(*piece, catalog, blocks, reporter),
        };
        notices.into_iter().for_each(|notice| reporter.notice(notice));
        self.postponed.extend(postponed);
        if !catalog.items.is_empty() {
            self.write_catalog(&catalog, &payload, blocks, reporter)?;
        }
        reporter.observer.progress(catalog.finished().map(|entry| entry.size).sum());
        Ok(())
    }

    pub(super) fn encode_and_write(
        &mut self,
        catalog: &Catalog,
        blocks: Option<Blocks>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let payload = self.pool.own_state().catalogs.encode(catalog);
        self.write_catalog(catalog, &payload, blocks, reporter)
    }

    fn write_catalog(
        &mut self,
        catalog: &Catalog,
        payload: &[u8],
        blocks: Option<Blocks>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        self.deduplication.iter_mut().try_for_each(|it| it.note_written(catalog, payload))?;
        self.records.catalog(catalog, payload, blocks).map_err(Error::write)?;
        catalog.finished().for_each(|entry| reporter.entry(entry));
        Ok(())
    }
}
