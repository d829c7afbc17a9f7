//! Finding the archives that this one draws on, before any content is read.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::archive::Archive;
use super::catalog::Depth;
use super::catalog::reader::CatalogReader;
use super::catalog::select::{EntryId, Selector};
use super::content::chain::{Chain, ChainLink};
use super::content::sources::Sources;
use super::finder::shown;
use super::keyless::bases_in_the_clear;
use super::listing::PREVIEW;
use crate::base::memory::MIB;
use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Catalog;
use crate::format::record::Kind;
use crate::format::summary::BaseInfo;
use crate::report::{Notice, Reporter};
use crate::store::{FileKey, Location};

/// The cache size for source segments. A writer assumes that a reader has this much when it decides
/// which references are worth making.
const SOURCE_CACHE: u64 = 192 * MIB;

impl Archive {
    /// Also looks for bases in this folder or under this URL, if they are not beside the archive.
    ///
    /// A base is found by the name that it had, or else by its id among the files there. If one is
    /// missing, reading content fails before it begins, with [`ErrorKind::MissingBase`].
    ///
    /// ```
    /// use hfa::{Archive, Base, ErrorKind, Location, Output, Pack, WriteOptions};
    /// # let folder = tempfile::tempdir()?;
    /// # let sunday = folder.path().join("sun.hfa");
    ///
    /// let pack = |options| Pack::new().path("src/format").options(options);
    /// assert!(pack(WriteOptions::new().dedup(true)).save(Output::create(&sunday)?, &mut ())?.is_ok());
    /// let (base, mut monday) = (Base::open(Archive::open(&sunday)?, &mut ())?, Vec::new());
    /// assert!(pack(WriteOptions::new().base(base)).write_to(&mut monday, &mut ())?.is_ok());
    ///
    /// let mut archive = Archive::from_source(monday)?;
    /// let bases = archive.info(&mut ())?.0.bases.unwrap();
    /// assert_eq!(Some(bases[0].id), Archive::open(&sunday)?.info(&mut ())?.0.id);
    /// assert_eq!(archive.verify(&mut ()).unwrap_err().kind(), ErrorKind::MissingBase);
    ///
    /// assert!(archive.bases_in(Location::new(folder.path())).verify(&mut ())?.is_ok());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn bases_in(mut self, folder: Location) -> Self {
        self.search.folders.push(folder);
        self.forgetting_content()
    }

    /// Reads only the content that this archive holds itself. Each file that needs a base is then
    /// reported as [`ErrorKind::MissingBase`], except by [`Self::verify`].
    #[must_use]
    pub fn without_bases(mut self, yes: bool) -> Self {
        self.search.reads_none = yes;
        self.forgetting_content()
    }

    /// Continues with the bases that can be found and unlocked, and reports each file that needs
    /// another. A base that may be there but cannot be reached is still an error.
    #[must_use]
    pub fn skip_missing_bases(mut self, yes: bool) -> Self {
        self.search.skips_missing = yes;
        self.forgetting_content()
    }

    /// Uses the bases in `chain`, and searches for no others.
    pub(crate) fn with_chain(mut self, chain: Chain) -> Self {
        self.search.given = Some(chain);
        self.forgetting_content()
    }

    /// The files of the bases that have been opened for reading this archive.
    pub(crate) fn open_base_files(&self) -> Vec<FileKey> {
        self.sources.iter().flat_map(|sources| sources.base_files()).collect()
    }

    /// Finds the files that need a missing or ignored base, each with the error that reading it
    /// gives.
    pub(crate) fn files_without_their_bases(&mut self) -> Result<HashMap<EntryId, Error>> {
        let (mut files, mut nobody) = (HashMap::new(), ());
        let Some(sources) = self.sources()? else { return Ok(files) };
        sources.unlock_all()?;
        if !sources.has_unread_bases() {
            return Ok(files);
        }
        let reporter = &mut Reporter::new(&mut nobody);
        let mut catalogs = self.catalogs(Selector::default(), Depth::Pieces, reporter)?;
        while let Some(selected) = catalogs.next(reporter)? {
            for (index, item) in selected.wanted_items() {
                let mut needed = item
                    .extent
                    .references
                    .iter()
                    .map(|reference| &selected.catalog.sources[reference.source as usize]);
                let error = needed.find_map(|source| sources.unread_base(source, &item.entry));
                files.extend(error.map(|error| (selected.entry_id(index), error)));
            }
        }
        Ok(files)
    }

    /// Prepares to follow references: spools a stream and opens the bases. Call it before anything
    /// is written. Returns `None` if the archive cannot have references.
    pub(crate) fn sources(&mut self) -> Result<Option<Arc<Sources>>> {
        self.require_key()?;
        self.refuse_manifest()?;
        if self.sources.is_none() && self.may_have_references()? {
            self.spool()?;
            let chain = match &self.search.given {
                Some(chain) => chain.clone(),
                // Only unlocking a base shows whether it has to be skipped.
                None if self.search.skips_missing => chain_of(&self.open_bases()?),
                None => chain_of(&self.locate_bases()?),
            };
            self.sources = self.sources_over(chain, SOURCE_CACHE);
        }
        Ok(self.sources.clone())
    }

    pub(crate) fn refuse_manifest(&self) -> Result<()> {
        let why = "is a manifest, which has no content: it serves only as the base of a later pack";
        if self.is_manifest() { Err(Error::invalid(why)) } else { Ok(()) }
    }

    fn may_have_references(&mut self) -> Result<bool> {
        if let Some(header) = self.header() {
            return Ok(header.features.is_some_and(|features| features.has_references));
        }
        // The header is damaged, so the first catalog tells the format.
        let first = self.reopen_or_peek(PREVIEW)?.first_catalog()?;
        Ok(first.is_some_and(|catalog| catalog.number.is_some()))
    }

    pub(super) fn first_catalog(&self) -> Result<Option<Catalog>> {
        let Some(seekable) = self.seekable() else { return Ok(None) };
        Ok(CatalogReader::of(seekable).next_catalog(u64::MAX)?.map(|located| located.catalog))
    }

    /// Creates the [`Sources`] for this archive and the bases in `chain`. Returns `None` for a
    /// stream.
    pub(crate) fn sources_over(&self, chain: Chain, cache_size: u64) -> Option<Arc<Sources>> {
        self.context.grow_segment_cache(cache_size);
        Some(Arc::new(Sources::new(&self.context, Arc::clone(self.file()?), chain)))
    }

    /// Lists the bases that the archive needs, even without its key. Returns `None` if it is locked
    /// and the list was lost to damage. A stream that may have bases is spooled first.
    pub(crate) fn needed_bases(&mut self) -> Result<Option<Vec<BaseInfo>>> {
        if !self.may_have_references()? {
            return Ok(Some(Vec::new()));
        }
        self.spool()?;
        match self.file().filter(|_| self.is_locked()) {
            Some(file) => bases_in_the_clear(file),
            None => self.base_list().map(Some),
        }
    }

    /// As [`Self::locate_bases`], but unlocks them too.
    pub(crate) fn open_bases(&self) -> Result<Vec<(BaseInfo, Option<Archive>)>> {
        let open = |(base, found): (BaseInfo, Option<Archive>)| match found.map(unlock).transpose()
        {
            Err(error) if self.search.skips_missing && error.kind() == ErrorKind::NoKey => {
                Ok((base, None))
            }
            outcome => Ok((base, outcome?)),
        };
        self.locate_bases()?.into_iter().map(open).collect()
    }

    /// Finds the bases, the oldest first. A base that is ignored, or missing and allowed to be, has
    /// no archive.
    fn locate_bases(&self) -> Result<Vec<(BaseInfo, Option<Archive>)>> {
        let bases = self.base_list()?;
        if self.search.reads_none || bases.is_empty() {
            return Ok(bases.into_iter().map(|base| (base, None)).collect());
        }
        self.learn_base_secrets()?;
        let findings = self.find_bases(&bases)?;
        let missing = findings.iter().filter_map(|finding| finding.as_ref().err());
        if let Some(error) = missing_bases(missing).filter(|_| !self.search.skips_missing) {
            return Err(error);
        }
        let archives = findings.into_iter().map(|finding| Some(finding.ok()?.archive));
        Ok(bases.into_iter().zip(archives).collect())
    }

    /// Gives the run's keys the secrets that this archive carries, if it has a passphrase.
    pub(crate) fn learn_base_secrets(&self) -> Result<()> {
        if self.secret().is_some_and(|secret| secret.is_under_passphrase())
            && let Some(tail) = self.tail()?
        {
            // If the record is damaged, the passphrase is stretched for each base instead.
            tail.read_records(Kind::BASE_SECRETS, |payload| {
                self.context.keys.learn_base_secrets(payload);
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Checks, without a key, that these bases of a locked archive are there and not cut short.
    pub(super) fn check_locked_bases(
        &self,
        bases: &[BaseInfo],
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        if self.search.reads_none || self.search.given.is_some() {
            return Ok(());
        }
        let findings = match self.find_bases(bases) {
            Err(error) if error.kind() == ErrorKind::NoKey => {
                reporter.notice(Notice::note(error));
                return Ok(());
            }
            outcome => outcome?,
        };
        let cut = findings.iter().flatten().filter(|found| !found.has_both_ends);
        for location in cut.filter_map(|found| found.archive.location.as_ref()) {
            reporter.report.has_damaged_base = true;
            reporter.damage(Error::damaged(format!("the base {location}: cut short or damaged")));
        }
        match missing_bases(findings.iter().filter_map(|finding| finding.as_ref().err())) {
            None => {}
            Some(error) if self.search.skips_missing => reporter.notice(Notice::incomplete(error)),
            Some(error) if reporter.report.is_ok() => return Err(error),
            // The damage that was found stays the verdict.
            Some(error) => reporter.notice(Notice::failed(error)),
        }
        Ok(())
    }

    /// Lists the bases from the summary. If that is lost, collects their ids from the catalogs.
    pub(crate) fn base_list(&self) -> Result<Vec<BaseInfo>> {
        match self.description()?.summary {
            Some(summary) => Ok(summary.bases),
            None => self.bases_in_catalogs(),
        }
    }

    /// Lists the bases that the catalogs name, without their names.
    fn bases_in_catalogs(&self) -> Result<Vec<BaseInfo>> {
        let mut ids = BTreeSet::new();
        self.each_format_2_catalog(|_, catalog| {
            ids.extend(catalog.sources.iter().filter_map(|source| source.base));
        })?;
        Ok(ids.into_iter().map(|id| BaseInfo { id, name: Vec::new() }).collect())
    }

    /// Gives `visit` each sound catalog of format 2, with its number. Damage is passed over, and a
    /// stream gives none.
    pub(crate) fn each_format_2_catalog(&self, mut visit: impl FnMut(u64, &Catalog)) -> Result<()> {
        let is_format_1 = self.header().is_some_and(|header| header.features.is_none());
        let Some(seekable) = self.seekable().filter(|_| !is_format_1) else { return Ok(()) };
        let mut reader = CatalogReader::of(seekable);
        while let Some(located) = reader.next_catalog(u64::MAX)? {
            if let Some(number) = located.catalog.number {
                visit(number, &located.catalog);
            }
        }
        Ok(())
    }

    /// Opens a file that may be an archive, without unlocking it. Returns `None` if it is not one.
    /// With `needs_marker`, so is a file whose start and end both look like those of no archive.
    pub(crate) fn probe(
        context: &Context,
        location: &Location,
        needs_marker: bool,
    ) -> Result<Option<Self>> {
        if location.is_special_file() {
            return Ok(None);
        }
        match Self::stored_at(context, location, needs_marker) {
            Err(error) if error.kind() == ErrorKind::NotAnArchive => Ok(None),
            Err(error) => Err(error),
            Ok(mut archive) => archive.spool().map(|()| Some(archive)),
        }
    }
}

/// Builds the [`Chain`] of these bases. A base without an archive is marked as not to be read.
pub(crate) fn chain_of(bases: &[(BaseInfo, Option<Archive>)]) -> Chain {
    let link = |(base, archive): &(BaseInfo, Option<Archive>)| {
        let location = archive.as_ref().and_then(|archive| archive.location.as_ref());
        if let Some(location) = location {
            log::debug!("using the base {location}");
        }
        let link = ChainLink {
            name: location.map_or_else(|| shown(base), Location::to_string).into(),
            file: archive.as_ref().and_then(Archive::file).cloned(),
            file_key: archive.as_ref().and_then(|archive| archive.file_key.clone()),
            location: location.cloned(),
            unlocked: Arc::default(),
        };
        (base.id, link)
    };
    bases.iter().map(link).collect()
}

/// Joins the messages about the bases that are missing into one error, if there are any.
fn missing_bases<'a>(messages: impl Iterator<Item = &'a String>) -> Option<Error> {
    /// A night whose folder is gone has lost hundreds, and one line should still be readable.
    const MOST_NAMED: usize = 20;
    let mut messages = Vec::from_iter(messages.cloned());
    if messages.len() > MOST_NAMED {
        let rest = messages.drain(MOST_NAMED..).count();
        messages.push(format!("and so are {rest} more"));
    }
    (!messages.is_empty()).then(|| Error::new(ErrorKind::MissingBase, messages.join("; ")))
}

/// Unlocks a base. Its signature is not checked, because the digests in the archive that draws on
/// it prove its content.
fn unlock(base: Archive) -> Result<Archive> {
    let location = base.location.clone().expect("a base is found by its location");
    base.unlocked(false)
        .and_then(|base| base.require_key().map(|()| base))
        .map_err(|error| location.blame(error))
}
