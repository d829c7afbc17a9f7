//! What `pack`, `import` and `repack` share: the flags for a new archive, its base and manifest.

use std::path::{Path, PathBuf};

use hfa::{Base, ErrorKind, Location, Manifest, Report, SigningKey, WriteOptions};

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::keys::{self, Opener};
use crate::options::Compression;
use crate::streams;

/// All the flags of a new archive.
#[derive(clap::Args)]
pub struct NewArchive {
    #[command(flatten)]
    pub chain: ChainFlags,
    #[command(flatten)]
    pub encoding: Encoding,
}

impl NewArchive {
    pub fn opener(&self, common: Common) -> Outcome<Opener> {
        self.encoding.opener(common)
    }

    /// See [`ChainFlags::prepare`].
    pub fn prepare(
        &self,
        output: &Path,
        opener: &Opener,
        reads_archive: bool,
        common: Common,
    ) -> Outcome<(WriteOptions, Option<Manifest>)> {
        self.chain.prepare(&self.encoding, output, opener, reads_archive, common)
    }
}

/// How a new archive is compressed, encrypted and signed.
#[derive(clap::Args)]
pub struct Encoding {
    #[command(flatten)]
    compression: Compression,
    #[command(flatten)]
    pub keys: keys::Writing,
}

impl Encoding {
    pub fn opener(&self, common: Common) -> Outcome<Opener> {
        self.keys.reading.load(common)
    }

    /// Returns the options and the signing key. `reads_archives` says whether the command has a
    /// use for keys that decrypt or check.
    pub fn options(
        &self,
        opener: &Opener,
        reads_archives: bool,
    ) -> Outcome<(WriteOptions, Option<SigningKey>)> {
        self.keys.protect(self.compression.options(&opener.context)?, opener, reads_archives)
    }
}

/// The base and the manifest of a new archive.
#[derive(clap::Args)]
pub struct ChainFlags {
    /// Store only what this archive and its bases lack; its manifest can stand in for it
    #[arg(long, value_name = "ARCHIVE")]
    pub base: Option<PathBuf>,
    /// Also write a manifest, which a later --base can use when the archive has left this host
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
}

impl ChainFlags {
    pub fn is_given(&self) -> bool {
        self.base.is_some() || self.manifest.is_some()
    }

    /// Loads the base and starts the manifest, for an archive that will be written to `output`.
    pub fn prepare(
        &self,
        encoding: &Encoding,
        output: &Path,
        opener: &Opener,
        reads_archive: bool,
        common: Common,
    ) -> Outcome<(WriteOptions, Option<Manifest>)> {
        let (mut options, signing_key) =
            encoding.options(opener, reads_archive || self.base.is_some())?;
        if let Some(path) = &self.base {
            options = options.base(open_base(path, opener, signing_key.as_ref(), common)?);
        }
        let Some(path) = &self.manifest else { return Ok((options, None)) };
        let name = streams::shown(path);
        if streams::is_dash(path) || Location::new(path).is_url() {
            return Err(Failure::new(format!("{name}: a manifest needs a local file of its own")));
        }
        let archive_name = output.file_name().filter(|_| !streams::is_dash(output));
        let manifest = Manifest::create(path, archive_name.unwrap_or_default())
            .map_err(|error| Failure::of(&error, &name))?;
        Ok((options.manifest(&manifest), Some(manifest)))
    }
}

/// Commits the manifest, if there is one, of the archive whose `report` this is.
pub fn commit_manifest(manifest: Option<Manifest>, report: Report) -> hfa::Result<Report> {
    if let Some(manifest) = manifest {
        manifest.commit_after(&report)?;
    }
    Ok(report)
}

fn open_base(
    path: &Path,
    opener: &Opener,
    signing_key: Option<&SigningKey>,
    common: Common,
) -> Outcome<Base> {
    let name = streams::input_name(path);
    let base = opener.try_open(path)?.and_then(|archive| match signing_key {
        Some(key) => Base::open_for_signing(archive, key, &mut Console::plain(common, &name)),
        None => Base::open(archive, &mut ()),
    });
    base.map_err(|error| {
        let failure = Failure::of(&error, &name);
        match error.kind() {
            ErrorKind::MissingBase => failure
                .hint("--bases names the folder that it is in; without it, start a new chain"),
            ErrorKind::NoKey => {
                failure.hint("-i names its key; without one, give --base its manifest")
            }
            _ => failure,
        }
    })
}
