//! Reading a zip or a 7z as the tar that bsdtar makes of it.
//!
//! Both formats keep their directory at the end, so bsdtar needs a file in which it can seek. It
//! reads that twice. When it converts, it ignores wrong CRCs and asks for a passphrase without end,
//! so it first has to extract everything to nowhere.

use std::fs::File;
use std::io::{Read, Seek};

use super::bsdtar::{self, BsdtarJob};
use super::decompressor_process::DecompressorProcess;
use super::zip_directory::{END_LEN, ZipDirectory};
use crate::base::cancel;
use crate::base::fields::Fields;
use crate::base::read_at::fill;
use crate::error::{Error, Result};
use crate::store::{Location, Spool};

/// bsdtar looks no further than this from the end of a zip for its end record.
const SEARCHED_TAIL: u64 = 16 << 10;
/// The length of the header at the start of a 7z.
const SEVEN_ZIP_HEAD: u64 = 32;

/// A format that is read through bsdtar.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SeekingFormat {
    Zip,
    SevenZip,
}

impl SeekingFormat {
    /// Recognizes the format of a file that starts like this.
    pub(super) fn of(start: &[u8]) -> Option<Self> {
        match start {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            [b'7', b'z', 0xbc, 0xaf, 0x27, 0x1c, ..] => Some(Self::SevenZip),
            _ => None,
        }
    }

    /// Checks all of `file`, and then starts to convert it. A zip's directory is returned too.
    pub(super) fn convert(
        self,
        mut file: File,
    ) -> Result<(DecompressorProcess, Option<ZipDirectory>)> {
        let size = file.metadata().map_err(Error::read)?.len();
        let directory = (self == Self::Zip).then(|| ZipDirectory::read(&mut file)).transpose()?;
        match &directory {
            // The copy leaves out the zip's long comment.
            Some(directory) if size - directory.end > SEARCHED_TAIL => {
                let wanted = from_start(&file)?.take(directory.end + END_LEN as u64);
                file = Spool::of_stream(wanted, None)?.into_file();
            }
            Some(_) => {}
            None => check_7z_length(from_start(&file)?, size)?,
        }
        let task = if self == Self::Zip { "read the zip" } else { "read the 7z" };
        let start = |job| {
            let child = bsdtar::spawn(job, from_start(&file)?)?;
            DecompressorProcess::watch(bsdtar::PROGRAM, task, child, None)
        };
        let mut content = start(BsdtarJob::Check)?;
        let mut buffer = vec![0; 64 << 10];
        while fill(&mut content, &mut buffer).map_err(Error::read)? > 0 {
            cancel::check()?;
        }
        Ok((start(BsdtarJob::ToTar)?, directory))
    }
}

/// Returns a file that holds all of `input`, which begins with `start`. That is the one at
/// `location` if it can be opened again, and otherwise a nameless copy.
pub(super) fn as_file(
    input: impl Read + Send + 'static,
    start: &[u8],
    location: Option<&Location>,
) -> Result<File> {
    // Whatever fails here only costs the copy.
    let reopen = || {
        let path = location?.local_path().filter(|path| path.is_file())?;
        let (mut file, mut own_start) = (File::open(path).ok()?, vec![0; start.len()]);
        file.read_exact(&mut own_start).ok()?;
        (own_start == start).then_some(file)
    };
    reopen().map_or_else(|| Spool::of_stream(input, None).map(Spool::into_file), Ok)
}

fn from_start(file: &File) -> Result<File> {
    let mut file = file.try_clone().map_err(Error::read)?;
    file.rewind().map_err(Error::read)?;
    Ok(file)
}

/// Refuses a 7z that ends before its directory does, for which bsdtar gives no reason.
fn check_7z_length(mut file: File, size: u64) -> Result<()> {
    let mut head = [0; SEVEN_ZIP_HEAD as usize];
    fill(&mut file, &mut head).map_err(Error::read)?;
    let mut fields = Fields::new(&head[12..]);
    let (offset, len) = (fields.u64()?, fields.u64()?);
    if SEVEN_ZIP_HEAD.saturating_add(offset).saturating_add(len) > size {
        return Err(Error::invalid("the 7z is cut short or damaged: it ends before its directory"));
    }
    Ok(())
}
