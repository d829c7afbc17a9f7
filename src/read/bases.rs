//! Finding the archives that this one draws on, before any content is read.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use super::archive::Archive;
use super::catalog::reader::CatalogReader;
use super::content::segments::Segments;
use super::content::sources::{Chain, Sources};
use super::description::Description;
use crate::base::memory::MIB;
use crate::base::read_at::{ReadAt, fill_at};
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Catalog;
use crate::format::record::MARKER;
use crate::format::source::ArchiveId;
use crate::format::summary::BaseInfo;
use crate::name::escape;
use crate::source::Remote;
use crate::source::location::{Address, Location};
use crate::source::reopening::Descriptors;

/// Room for the segments that a writer counts on when it decides which references are worth making.
const SOURCE_CACHE: u64 = 192 * MIB;

/// Where bases are looked for, and whether they must be there.
#[derive(Clone, Default)]
pub(crate) struct BaseOptions {
    /// Of the archive itself.
    pub(crate) location: Option<Location>,
    folders: Vec<Location>,
    reads_none: bool,
    skips_missing: bool,
    /// Bases that are open already.
    given: Option<Chain>,
}

impl Archive {
    /// Says where an archive is that was not opened by its name, so that its bases are looked for
    /// beside it.
    #[must_use]
    pub fn located_at(mut self, location: Location) -> Self {
        self.bases.location = Some(location);
        self.forgetting_content()
    }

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
        self.bases.folders.push(folder);
        self.forgetting_content()
    }

    /// Reads only what this archive holds itself. Each file that needs a base is then a notice of
    /// the kind [`ErrorKind::MissingBase`], except to [`Self::verify`].
    #[must_use]
    pub fn without_bases(mut self, yes: bool) -> Self {
        self.bases.reads_none = yes;
        self.forgetting_content()
    }

    /// Goes on with the bases that can be found. Each file that needs another is a notice.
    #[must_use]
    pub fn skip_missing_bases(mut self, yes: bool) -> Self {
        self.bases.skips_missing = yes;
        self.forgetting_content()
    }

    /// Whether this is a [manifest](crate::Manifest), which serves only as a [`Base`](crate::Base).
    pub fn is_manifest(&self) -> bool {
        self.header.and_then(|header| header.features).is_some_and(|it| it.is_manifest)
    }

    /// Whether the file at `location` is one of this archive's bases, by its id. A stream is first
    /// read to its end if it may have any.
    pub fn draws_on(&mut self, location: &Location) -> Result<bool> {
        // What cannot be read is no base that could be written over.
        let Ok(Some(id)) = Self::id_at(location) else { return Ok(false) };
        if self.is_locked() || !self.may_have_references()? {
            return Ok(false);
        }
        self.spool()?;
        Ok(self.base_list()?.iter().any(|base| base.id == id))
    }

    pub(crate) fn with_chain(mut self, chain: Chain) -> Self {
        self.bases.given = Some(chain);
        self.forgetting_content()
    }

    pub(super) fn reads_no_base(&self) -> bool {
        self.bases.reads_none
    }

    pub(super) fn forgetting_content(self) -> Self {
        Self { sources: None, contents: None, ..self }
    }

    /// Makes ready to follow references, if there may be any: a stream is spooled, and the bases
    /// are opened. Call it before anything is written.
    pub(crate) fn sources(&mut self) -> Result<Option<Arc<Sources>>> {
        self.require_key()?;
        self.refuse_manifest()?;
        if self.sources.is_none() && self.may_have_references()? {
            self.spool()?;
            let chain = match &self.bases.given {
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
        if let Some(header) = self.header {
            return Ok(header.features.is_some_and(|it| it.has_references));
        }
        self.reopen_or_peek(super::archive::PREVIEW)?.has_format_2()
    }

    /// Without a header, the first catalog tells. The archive is not a stream.
    pub(crate) fn has_format_2(&self) -> Result<bool> {
        match self.header {
            Some(header) => Ok(header.features.is_some()),
            None => Ok(self.first_catalog()?.is_some_and(|catalog| catalog.number.is_some())),
        }
    }

    fn first_catalog(&self) -> Result<Option<Catalog>> {
        let Some(seekable) = self.seekable() else { return Ok(None) };
        Ok(CatalogReader::of(seekable).next_catalog(u64::MAX)?.map(|located| located.catalog))
    }

    /// Nothing for a stream.
    pub(crate) fn sources_over(&self, chain: Chain, cache_size: u64) -> Option<Arc<Sources>> {
        let cache_size = cache_size.min(self.memory.for_cache());
        Some(Arc::new(Sources::new(
            self.segments(None)?,
            chain,
            self.must_check_digests(),
            cache_size,
        )))
    }

    fn segments(&self, name: Option<Arc<str>>) -> Option<Segments> {
        Some(Segments::new(Arc::clone(self.seekable()?), self.header.map(|it| it.version()), name))
    }

    /// What the tail records say. Their damage is reported by whoever reads the archive.
    pub(crate) fn description(&self) -> Result<Description> {
        self.tail()?
            .map_or(Ok(Description::default()), |mut tail| Ok(Description::read(&mut tail)?.0))
    }

    /// Each base, the oldest first, with its archive unless that is not to be read.
    pub(crate) fn open_bases(&self) -> Result<Vec<(BaseInfo, Option<Archive>)>> {
        let mut finder = Finder::new(self);
        let (mut bases, mut missing) = (Vec::new(), Vec::new());
        for base in self.base_list()? {
            let found =
                if self.bases.reads_none { Err(String::new()) } else { finder.find(&base)? };
            bases.push((base, found.map_err(|why| missing.push(why)).ok()));
        }
        if missing.is_empty() || self.bases.reads_none || self.bases.skips_missing {
            return Ok(bases);
        }
        Err(Error::new(ErrorKind::MissingBase, missing.join("; ")))
    }

    /// Without the summary, the catalogs still have the ids.
    pub(crate) fn base_list(&self) -> Result<Vec<BaseInfo>> {
        if let Some(summary) = self.description()?.summary {
            return Ok(summary.bases);
        }
        let is_format_1 = self.header.is_some_and(|header| header.features.is_none());
        let Some(seekable) = self.seekable().filter(|_| !is_format_1) else {
            return Ok(Vec::new());
        };
        let (mut reader, mut ids) = (CatalogReader::of(seekable), BTreeSet::new());
        while let Some(located) = reader.next_catalog(u64::MAX)? {
            ids.extend(located.catalog.sources.iter().filter_map(|source| source.base));
        }
        Ok(ids.into_iter().map(|id| BaseInfo { id, name: Vec::new() }).collect())
    }

    /// Nothing if damage has cost it.
    pub(crate) fn id(&self) -> Result<Option<ArchiveId>> {
        if let Some(id) = self.claimed_id() {
            return Ok(Some(id));
        }
        Ok(self.description()?.id.or(self.header.and_then(|header| header.implied_id())))
    }

    /// The id of the archive or manifest at `location`, if that is one.
    pub(crate) fn id_at(location: &Location) -> Result<Option<ArchiveId>> {
        open_file(location, &Descriptors::new(), true)?.map_or(Ok(None), |archive| archive.id())
    }
}

/// The segments of the bases that are open, and the names of the others.
pub(crate) fn chain_of(bases: &[(BaseInfo, Option<Archive>)]) -> Chain {
    let link = |(base, archive): &(BaseInfo, Option<Archive>)| {
        let location = archive.as_ref().and_then(|it| it.bases.location.as_ref());
        let name: Arc<str> = location.map_or_else(|| shown(base), Location::to_string).into();
        let segments = archive.as_ref().and_then(|it| it.segments(Some(Arc::clone(&name))));
        (base.id, segments.map(Arc::new).ok_or(name))
    };
    bases.iter().map(link).collect()
}

fn shown(base: &BaseInfo) -> String {
    if base.name.is_empty() { base.id.to_string() } else { escape(&base.name).to_string() }
}

/// Nothing if it is no file, or with `needs_marker`, if it does not begin as an archive does.
fn open_file(
    location: &Location,
    descriptors: &Descriptors,
    needs_marker: bool,
) -> Result<Option<Archive>> {
    let source: Arc<dyn ReadAt> = match &location.0 {
        Address::Path(path) => match descriptors.open(path).map_err(Error::read)? {
            Some(file) => Arc::new(file),
            None => return Ok(None),
        },
        Address::Url(url) => match Remote::open(url)? {
            Remote::Seekable(source) => source,
            Remote::Stream(reader) => {
                let mut archive = Archive::from_reader(reader)?;
                return archive.spool().map(|()| Some(archive));
            }
        },
    };
    let mut head = [0; MARKER.len()];
    fill_at(&*source, &mut head, 0).map_err(Error::read)?;
    (head == MARKER || !needs_marker).then(|| Archive::from_shared(source)).transpose()
}

/// Looks for bases on behalf of one archive.
struct Finder<'a> {
    archive: &'a Archive,
    folders: Vec<Location>,
    descriptors: Descriptors,
    /// The archives in all the folders, once a name has failed.
    by_id: Option<HashMap<ArchiveId, Location>>,
}

impl<'a> Finder<'a> {
    fn new(archive: &'a Archive) -> Self {
        let location = archive.bases.location.as_ref();
        // A link such as `latest.hfa` may stand elsewhere than the archive and its bases.
        let beside = location.into_iter().cloned().chain(location.and_then(Location::resolved));
        let mut folders = Vec::from_iter(beside.map(|it| it.parent()));
        folders.extend(archive.bases.folders.iter().cloned());
        Self { archive, folders, descriptors: Descriptors::new(), by_id: None }
    }

    /// The inner error says why the base is missing.
    fn find(&mut self, base: &BaseInfo) -> Result<Result<Archive, String>> {
        let (mut damaged, mut remark) = (None, String::new());
        // A name that is none cannot be looked for, but the id still can.
        for location in
            self.folders.iter().filter_map(|it| it.join(OsStr::from_bytes(&base.name)).ok())
        {
            match self.open(&location, false) {
                Ok(Some((Some(id), archive))) if id == base.id => {
                    return self.unlock(archive, location);
                }
                Ok(Some((None, archive))) if archive.first_catalog()?.is_some() => {
                    damaged = damaged.or(Some((archive, location)));
                }
                Ok(_) => remark = format!(": {location} is another file under that name"),
                Err(error)
                    if error.io_error().is_some_and(|it| it.kind() == io::ErrorKind::NotFound) => {}
                Err(error) => remark = format!(": {}", location.blame(error)),
            }
        }
        if let Some(location) = self.by_id().get(&base.id).cloned()
            && let Some((_, archive)) =
                self.open(&location, true).map_err(|it| location.blame(it))?
        {
            return self.unlock(archive, location);
        }
        // Its id is lost with its end. The digests in the references will tell if it is another.
        if let Some((archive, location)) = damaged {
            return self.unlock(archive, location);
        }
        let id = if base.name.is_empty() { String::new() } else { format!(" (id {})", base.id) };
        Ok(Err(format!("its base {}{id} is missing{remark}", shown(base))))
    }

    fn open(
        &self,
        location: &Location,
        needs_marker: bool,
    ) -> Result<Option<(Option<ArchiveId>, Archive)>> {
        let archive = open_file(location, &self.descriptors, needs_marker)?;
        let is_alike =
            |it: &Archive| !it.is_manifest() && it.is_encrypted() == self.archive.is_encrypted();
        archive.filter(is_alike).map(|archive| Ok((archive.id()?, archive))).transpose()
    }

    fn unlock(&self, archive: Archive, location: Location) -> Result<Result<Archive, String>> {
        let unlocked = archive
            .keys(self.archive.keys.without_signers())
            .and_then(|it| it.require_key().map(|()| it));
        Ok(Ok(unlocked.map_err(|error| location.blame(error))?.located_at(location)))
    }

    /// What cannot be listed or read is passed over: the base is then reported as missing.
    fn by_id(&mut self) -> &HashMap<ArchiveId, Location> {
        let files = self.folders.iter().flat_map(|folder| folder.list().unwrap_or_default());
        let with_id = |location: Location| Some((self.open(&location, true).ok()??.0?, location));
        let found = self.by_id.is_none().then(|| files.filter_map(with_id).collect());
        self.by_id.get_or_insert(found.unwrap_or_default())
    }
}
