//! Finding the archives that this one draws on, before any content is read.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::archive::Archive;
use super::catalog::Depth;
use super::catalog::reader::CatalogReader;
use super::catalog::select::{EntryId, Selector};
use super::content::sources::{Chain, ChainLink, Sources};
use super::keyless::bases_in_the_clear;
use super::listing::PREVIEW;
use crate::base::memory::MIB;
use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Catalog;
use crate::format::source::ArchiveId;
use crate::format::summary::BaseInfo;
use crate::name::escape;
use crate::os;
use crate::report::Reporter;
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

    /// Continues with the bases that can be found, and reports each file that needs a missing one.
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
        let Some(sources) = self.sources()?.filter(|sources| sources.has_unread_bases()) else {
            return Ok(files);
        };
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
                None => chain_of(&self.open_bases()?),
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
        self.reopen_or_peek(PREVIEW)?.has_format_2()
    }

    /// Whether the archive is in format 2. If the header is damaged, the first catalog decides. The
    /// archive must not be a stream.
    pub(crate) fn has_format_2(&self) -> Result<bool> {
        match self.header() {
            Some(header) => Ok(header.features.is_some()),
            None => Ok(self.first_catalog()?.is_some_and(|catalog| catalog.number.is_some())),
        }
    }

    fn first_catalog(&self) -> Result<Option<Catalog>> {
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

    /// Finds and opens the bases, the oldest first. A base that is ignored, or missing and allowed
    /// to be, has no archive.
    pub(crate) fn open_bases(&self) -> Result<Vec<(BaseInfo, Option<Archive>)>> {
        let mut finder = BaseFinder::new(self);
        let (mut bases, mut missing) = (Vec::new(), Vec::new());
        for base in self.base_list()? {
            let found =
                if self.search.reads_none { Err(String::new()) } else { finder.find(&base)? };
            match found {
                Ok(archive) => bases.push((base, Some(archive))),
                Err(why) => {
                    missing.push(why);
                    bases.push((base, None));
                }
            }
        }
        if missing.is_empty() || self.search.reads_none || self.search.skips_missing {
            return Ok(bases);
        }
        Err(Error::new(ErrorKind::MissingBase, missing.join("; ")))
    }

    /// Lists the bases from the summary. If that is lost, collects their ids from the catalogs.
    pub(crate) fn base_list(&self) -> Result<Vec<BaseInfo>> {
        if let Some(summary) = self.description()?.summary {
            return Ok(summary.bases);
        }
        let is_format_1 = self.header().is_some_and(|header| header.features.is_none());
        let Some(seekable) = self.seekable().filter(|_| !is_format_1) else {
            return Ok(Vec::new());
        };
        let (mut reader, mut ids) = (CatalogReader::of(seekable), BTreeSet::new());
        while let Some(located) = reader.next_catalog(u64::MAX)? {
            ids.extend(located.catalog.sources.iter().filter_map(|source| source.base));
        }
        Ok(ids.into_iter().map(|id| BaseInfo { id, name: Vec::new() }).collect())
    }

    /// Opens a file that may be an archive, without unlocking it. Returns `None` if it is not one.
    /// With `needs_marker`, a file that does not begin with the record marker counts as not one.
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
        let link = ChainLink {
            name: location.map_or_else(|| shown(base), Location::to_string).into(),
            file: archive.as_ref().and_then(Archive::file).cloned(),
            file_key: archive.as_ref().and_then(|archive| archive.file_key.clone()),
        };
        (base.id, link)
    };
    bases.iter().map(link).collect()
}

/// What messages call a base: its name, or its id if it has no name.
fn shown(base: &BaseInfo) -> String {
    if base.name.is_empty() { base.id.to_string() } else { escape(&base.name).to_string() }
}

/// Looks for bases on behalf of one archive.
struct BaseFinder<'a> {
    archive: &'a Archive,
    folders: Vec<Location>,
    /// The archives in all the folders, by id. They are opened only when a search by name fails.
    by_id: Option<HashMap<ArchiveId, Archive>>,
}

impl<'a> BaseFinder<'a> {
    fn new(archive: &'a Archive) -> Self {
        // A link such as `latest.hfa` may stand elsewhere than the archive and its bases.
        let beside =
            archive.location.iter().flat_map(|own| [own.parent(), own.resolved().parent()]);
        let mut folders = Vec::from_iter(beside.chain(archive.search.folders.iter().cloned()));
        folders.dedup();
        Self { archive, folders, by_id: None }
    }

    /// Finds `base` by its name, or else by its id, and unlocks it. The inner error is a message
    /// that says why it is missing.
    fn find(&mut self, base: &BaseInfo) -> Result<Result<Archive, String>> {
        let (mut without_id, mut remark) = (None, String::new());
        // An empty or invalid name cannot be looked for, but the id still can.
        let name = os::path_of(&base.name).as_os_str();
        for location in self.folders.iter().filter_map(|folder| folder.join(name).ok()) {
            match self.open(&location, false) {
                Ok(Some((Some(id), found))) if id == base.id => return unlock(found).map(Ok),
                Ok(Some((None, found))) if found.first_catalog()?.is_some() => {
                    without_id = without_id.or(Some(found))
                }
                Ok(_) => remark = format!(": {location} is another file under that name"),
                Err(error) if error.is_not_found() => {}
                Err(error) => remark = format!(": {}", location.blame(error)),
            }
        }
        // A base whose end is damaged may have lost its id, so a file with the right name and no id
        // is accepted. If it is the wrong file, the digests in the references will show that.
        if let Some(found) = self.by_id().get(&base.id).and_then(Archive::reopen).or(without_id) {
            return unlock(found).map(Ok);
        }
        let id = if base.name.is_empty() { String::new() } else { format!(" (id {})", base.id) };
        Ok(Err(format!("its base {}{id} is missing{remark}", shown(base))))
    }

    /// Opens a file that could be a base, and also returns its id unless that is lost.
    fn open(
        &self,
        location: &Location,
        needs_marker: bool,
    ) -> Result<Option<(Option<ArchiveId>, Archive)>> {
        let found = Archive::probe(&self.archive.context, location, needs_marker)?;
        let could_be_base = |found: &Archive| {
            !found.is_manifest() && found.is_encrypted() == self.archive.is_encrypted()
        };
        found.filter(could_be_base).map(|found| Ok((found.id()?, found))).transpose()
    }

    /// Returns the archives in all the folders, opening them on the first call. A folder or file
    /// that cannot be read is skipped, so a base there is reported as missing.
    fn by_id(&mut self) -> &HashMap<ArchiveId, Archive> {
        let mut found = HashMap::new();
        for folder in self.folders.iter().filter(|_| self.by_id.is_none()) {
            let files = self.archive.context.list(folder).unwrap_or_default();
            for location in files.iter().filter_map(|file| folder.join(&file.name).ok()) {
                if let Ok(Some((Some(id), archive))) = self.open(&location, true) {
                    found.insert(id, archive);
                }
            }
        }
        self.by_id.get_or_insert(found)
    }
}

/// Unlocks a base. Its signature is not checked, because the digests in the archive that draws on
/// it prove its content.
fn unlock(base: Archive) -> Result<Archive> {
    let location = base.location.clone().expect("a base is found by its location");
    log::debug!("using the base {location}");
    base.unlocked(false)
        .and_then(|base| base.require_key().map(|()| base))
        .map_err(|error| location.blame(error))
}
