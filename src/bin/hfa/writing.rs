//! What `pack`, `import` and `repack` share: the flags for a new archive, its base and its manifest.

use std::path::{Path, PathBuf};

use hfa::{Base, ErrorKind, Location, Manifest, Report, Severity, SigningKey, WriteOptions};

use crate::common::Common;
use crate::exit::{Failure, Outcome};
use crate::keys::{self, Keys};
use crate::options::Compression;
use crate::streams;

#[derive(clap::Args)]
pub struct NewArchive {
    #[command(flatten)]
    compression: Compression,
    /// Store only what this archive and its bases lack; or the manifest of one
    #[arg(long, value_name = "ARCHIVE")]
    base: Option<PathBuf>,
    /// Also write what a later --base needs, for when the archive leaves this host
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    #[command(flatten)]
    keys: keys::Writing,
}

/// The manifest, if there is one, until the archive is safe.
pub struct PendingManifest(Option<Manifest>);

impl NewArchive {
    pub fn keys(&self, common: Common) -> Outcome<Keys> {
        self.keys.reading.load(common)
    }

    /// Loads the base and starts the manifest, for an archive that will be written to `output`.
    pub fn prepare(
        &self,
        output: &Path,
        keys: &Keys,
        reads_archive: bool,
        common: Common,
    ) -> Outcome<(WriteOptions, PendingManifest)> {
        let options = self.compression.options(common)?;
        let (mut options, signing_key) =
            self.keys.protect(options, keys, reads_archive || self.base.is_some())?;
        let file = (!streams::is_dash(output)).then(|| Location::new(output));
        if let Some(path) = &self.base {
            let base = open_base(path, keys, signing_key.as_ref(), common)?;
            if base.includes(file.as_ref().unwrap_or(&Location::new("/dev/stdout"))) {
                let name = streams::output_name(output);
                let failure =
                    Failure::new(format!("{name}: is a base of the new archive, which needs it"));
                return Err(failure.hint("name another file with -o"));
            }
            options = options.base(base);
        }
        let Some(path) = &self.manifest else { return Ok((options, PendingManifest(None))) };
        let name = streams::shown(path);
        if streams::is_dash(path) || Location::new(path).is_url() || is_same_place(path, output) {
            return Err(Failure::new(format!("{name}: a manifest needs a local file of its own")));
        }
        let manifest = Manifest::create(path, file.and(output.file_name()).unwrap_or_default());
        let manifest = manifest.map_err(|error| Failure::of(&error, &name))?;
        Ok((options.manifest(&manifest), PendingManifest(Some(manifest))))
    }
}

impl PendingManifest {
    /// Call it after the archive is committed. If its base proved damaged, no pack should build on it.
    pub fn commit(self, report: &Report) -> hfa::Result<()> {
        let is_usable = report.worst() <= Some(Severity::Incomplete);
        self.0.filter(|_| is_usable).map_or(Ok(()), Manifest::commit)
    }
}

fn open_base(
    path: &Path,
    keys: &Keys,
    signing_key: Option<&SigningKey>,
    common: Common,
) -> Outcome<Base> {
    let name = streams::input_name(path);
    let open = || streams::open_as_it_is(path, keys, common);
    let archive = keys.apply_to_base(open, path, signing_key)?;
    archive.and_then(|it| Base::open(it, &mut ())).map_err(|error| {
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

/// Whether two paths, which need not exist yet, are one name in one folder.
fn is_same_place(a: &Path, b: &Path) -> bool {
    let place = |path: &Path| {
        let folder = std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?;
        path.canonicalize().ok().or(Some(folder.join(path.file_name()?)))
    };
    place(a).is_some() && place(a) == place(b)
}
