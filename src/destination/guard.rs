//! What an output must not replace.

use crate::context::Context;
use crate::dedup::base::Base;
use crate::error::{Error, Reason, Result};
use crate::format::summary::BaseInfo;
use crate::os::{self, bytes_of};
use crate::read::Archive;
use crate::store::{FileKey, Location};
use crate::write::options::WriteOptions;

/// The files that an operation reads, or that what it writes will need.
#[derive(Clone, Default)]
pub(crate) struct Guard {
    inputs: Vec<FileKey>,
    /// The files among several paths to pack. One may be the last archive, as in `pack * -f`.
    packed_files: Vec<FileKey>,
    /// The bases that have been opened.
    base_files: Vec<FileKey>,
    /// The bases that must be recognised by their ids.
    bases: Vec<BaseInfo>,
    /// Damage has cost the list of bases, so any archive could be one.
    has_unknown_bases: bool,
    /// Where the manifest will be, in its canonical spelling.
    manifest: Option<Location>,
}

impl Guard {
    /// Also protects `archive` and its bases.
    pub(crate) fn reading(mut self, archive: &mut Archive) -> Result<Self> {
        self.inputs.extend(archive.file_key.clone());
        self.base_files.extend(archive.open_base_files());
        match archive.needed_bases()? {
            Some(bases) => self.bases.extend(bases),
            None => self.has_unknown_bases = true,
        }
        Ok(self)
    }

    /// Also protects the file at `location`, which is no archive.
    pub(crate) fn reading_file(mut self, location: Option<&Location>) -> Self {
        self.inputs.extend(location.and_then(Location::key));
        self
    }

    /// Also protects the files that are named to be packed.
    pub(crate) fn packing(mut self, paths: &[Location]) -> Self {
        let files = if paths.len() == 1 { &mut self.inputs } else { &mut self.packed_files };
        files.extend(paths.iter().filter_map(Location::key));
        self
    }

    /// Also protects the base and the manifest of an archive that is written with `options`.
    pub(crate) fn writing(mut self, options: &WriteOptions) -> Self {
        let manifest = options.manifest.as_ref().map(|manifest| os::path_of(manifest.sink.path()));
        self.manifest = manifest.map(|path| Location::local(path).canonical());
        self.building_on(&options.base)
    }

    fn building_on(mut self, base: &Base) -> Self {
        for (info, file_key) in base.chain() {
            match file_key {
                Some(file_key) => self.base_files.push(file_key),
                None => self.bases.push(info.clone()),
            }
        }
        self
    }

    /// Whether a manifest will say that what is written exists.
    pub(super) fn has_manifest(&self) -> bool {
        self.manifest.is_some()
    }

    /// Whether the file with this key is an input or a base that is open.
    pub(crate) fn needs(&self, file: &FileKey) -> bool {
        self.inputs.contains(file) || self.base_files.contains(file)
    }

    /// Fails if a new file at `location` would cost one that is needed. Unless it `may_replace`,
    /// it can cost only the manifest.
    pub(super) fn check(
        &self,
        context: &Context,
        location: &Location,
        may_replace: bool,
    ) -> Result<()> {
        if self.manifest.as_ref().is_some_and(|manifest| *manifest == location.canonical()) {
            return Err(Error::invalid("a manifest needs a local file of its own"));
        }
        let Some(old) = location.key().filter(|_| may_replace) else { return Ok(()) };
        let holds_other_data = || {
            let is_empty = location.status().is_some_and(|status| status.size == 0);
            !is_empty && !matches!(Archive::probe(context, location, true), Ok(Some(_)))
        };
        if self.inputs.contains(&old) || (self.packed_files.contains(&old) && holds_other_data()) {
            return Err(Error::invalid("is the input too, which is never changed")
                .for_reason(Reason::OutputIsInput));
        }
        let doubt = match self.is_base(context, location, &old) {
            Ok(false) => return Ok(()),
            Ok(true) => {
                return Err(Error::invalid("is a base that is still needed")
                    .for_reason(Reason::OutputIsBase));
            }
            Err(doubt) => doubt.why(),
        };
        let message = format!("may be a base that is still needed, so it is not replaced: {doubt}");
        Err(Error::invalid(message).for_reason(Reason::OutputMayBeBase))
    }

    /// Fails, and names `location`, if the file there must not be replaced.
    pub(crate) fn check_replacing(&self, context: &Context, location: &Location) -> Result<()> {
        self.check(context, location, true).map_err(|error| location.blame(error))
    }

    /// Whether the file at `location` is a base. It is an error if that cannot be told.
    fn is_base(&self, context: &Context, location: &Location, file: &FileKey) -> Result<bool> {
        let is_open_base = self.base_files.contains(file);
        let is_empty = location.status().is_some_and(|status| status.size == 0);
        if is_open_base || is_empty || (self.bases.is_empty() && !self.has_unknown_bases) {
            return Ok(is_open_base);
        }
        // Under the name of a base, even a file whose start is damaged is searched for its id.
        let name = location.file_name();
        let needs_marker = !self.bases.iter().any(|base| base.name == bytes_of(&name));
        let old = match Archive::probe(context, location, needs_marker) {
            Err(error) if error.is_not_found() => None,
            outcome => outcome?,
        };
        let Some(old) = old else { return Ok(false) };
        match old.id()? {
            Some(id) if self.bases.iter().any(|base| base.id == id) => Ok(true),
            Some(_) if self.has_unknown_bases => {
                Err(Error::damaged("the list of bases is damaged"))
            }
            Some(_) => Ok(false),
            None => Err(Error::damaged("its id is lost")),
        }
    }
}

impl Archive {
    /// Whether the file at `location` is one of this archive's bases, by its id. It is an error if
    /// that cannot be told. A stream is first read to its end if it may have any.
    pub fn draws_on(&mut self, location: &Location) -> Result<bool> {
        let guard = Guard::default().reading(self)?;
        let is_base =
            location.key().map_or(Ok(false), |file| guard.is_base(&self.context, location, &file));
        is_base.map_err(|error| location.blame(error))
    }

    /// Fails as an operation on this archive would if its output were to replace `location`.
    pub fn check_output(&mut self, location: &Location) -> Result<()> {
        Guard::default().reading(self)?.check_replacing(&self.context, location)
    }
}

impl Base {
    /// Whether the file at `location` is this base or an archive that it draws on, or cannot be
    /// told from those. To write over it could destroy what a new archive needs.
    pub fn includes(&self, location: &Location) -> bool {
        Guard::default().building_on(self).check(self.context(), location, true).is_err()
    }
}

impl WriteOptions {
    /// Fails as a pack with these options would if its output were to replace `location`.
    pub fn check_output(&self, location: &Location) -> Result<()> {
        Guard::default().writing(self).check_replacing(&self.context, location)
    }
}
