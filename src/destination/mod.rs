//! The one way to write a file.
//!
//! Before the first byte, a [`Guard`] refuses to write over an input, a base or the manifest, or
//! over a file that cannot be told from those. After the last, the file gets its name only if the
//! report allows.

mod dependants;
mod guard;
mod manifest;
mod output;
mod volumes;

use std::io::Write;
use std::sync::Arc;

pub(crate) use guard::Guard;
pub use manifest::Manifest;
pub use output::Output;
pub(crate) use output::{Product, release};
pub(crate) use volumes::{Resuming, VolumeFiles, volume_name};

use crate::base::read_at::ReadAt;
use crate::error::Result;
use crate::read::Archive;
use crate::report::{Observer, Report, Reporter, observe};
use crate::write::options::WriteOptions;

/// Returns `options` without the archives of its base that are not where `out` leads.
pub(crate) fn with_present_base(
    options: &WriteOptions,
    out: &mut dyn Write,
) -> Result<WriteOptions> {
    let location = output::target_within(out)?.map(|target| target.location);
    Ok(options.clone().base(options.base.present_for(location.as_ref())?))
}

/// Lets `fill` write to `out`. If that is an [`Output`] or leads to one, the guard is applied
/// first. An output that was passed by value is then committed or discarded.
pub(crate) fn write(
    mut out: impl Write,
    guard: Guard,
    product: Product,
    reporter: &mut Reporter<'_>,
    fill: impl FnOnce(&mut dyn Write, &mut Reporter<'_>) -> Result<()>,
) -> Result<()> {
    output::check_within(&mut out, guard)?;
    fill(&mut out, reporter)?;
    output::release(out, product, reporter)
}

/// As [`write`], for an archive that `check` must accept before it gets its name. Only an output
/// that was passed by value and can be read back is checked.
pub(crate) fn write_checked(
    mut out: impl Write,
    guard: Guard,
    reporter: &mut Reporter<'_>,
    fill: impl FnOnce(&mut dyn Write, &mut Reporter<'_>) -> Result<()>,
    check: impl FnOnce(Arc<dyn ReadAt>) -> Result<()>,
) -> Result<()> {
    output::check_within(&mut out, guard)?;
    fill(&mut out, reporter)?;
    output::read_back(&mut out)?.map_or(Ok(()), check)?;
    output::release(out, Product::Archive, reporter)
}

/// As [`write`], for a whole operation that writes the content of `archive`.
pub(crate) fn write_from(
    archive: &mut Archive,
    out: impl Write,
    product: Product,
    observer: &mut dyn Observer,
    fill: impl FnOnce(&mut Archive, &mut dyn Write, &mut Reporter<'_>) -> Result<()>,
) -> Result<Report> {
    observe(observer, |reporter| {
        archive.sources()?;
        let guard = Guard::default().reading(archive)?;
        write(out, guard, product, reporter, |out, reporter| fill(archive, out, reporter))
    })
}
