//! Reading a compressed tar through the system's own decompressor, as tar does.

use std::io::{self, Cursor, Read};

use super::decompressor_process::DecompressorProcess;
use super::header::{BLOCK, TarHeader};
use super::zip_directory::ZipDirectory;
use super::zip_import::{self, SeekingFormat};
use crate::base::read_at::fill;
use crate::error::{Error, ErrorKind, Result};
use crate::format::record::Frame;
use crate::read::foreign;
use crate::report::Notice;
use crate::store::Location;

/// The bytes of a tar, whether or not they came compressed.
pub(super) enum Decompressed {
    Plain(Box<dyn Read>),
    Compressed(DecompressorProcess),
}

impl Decompressed {
    /// `location` says where `input` is from. Of a zip, the directory is returned too.
    pub(super) fn open(
        mut input: impl Read + Send + 'static,
        location: Option<&Location>,
    ) -> Result<(Self, Option<ZipDirectory>)> {
        let mut first = TarHeader([0; BLOCK]);
        let len = fill(&mut input, &mut first.0).map_err(Error::read)?;
        let start = &first.0[..len];
        let whole = Cursor::new(start.to_vec()).chain(input);
        // The first name in a tar may well look like a magic number.
        if first.is_sound() {
            return Ok((Self::Plain(Box::new(whole)), None));
        }
        if let Some(commands) = commands_for(start) {
            return Ok((Self::Compressed(DecompressorProcess::start(commands, whole)?), None));
        }
        if let Some(format) = SeekingFormat::of(start) {
            let (bsdtar, directory) =
                format.convert(zip_import::as_file(whole, start, location)?)?;
            return Ok((Self::Compressed(bsdtar), directory));
        }
        let what = match foreign::recognize(start) {
            _ if start.is_empty() => "empty",
            _ if Frame::decode(start).is_some() => "an hfa archive",
            Some(what) if !first.has_magic() => what,
            _ if len < BLOCK && !first.has_magic() => "shorter than a tar's header",
            _ => return Ok((Self::Plain(Box::new(whole)), None)),
        };
        Err(Error::invalid(format!("not a tar: it is {what}")))
    }

    /// A decompressor has checked its input only once it has ended.
    pub(super) fn finish(self) -> Result<Option<Notice>> {
        let Self::Compressed(mut it) = self else { return Ok(None) };
        io::copy(&mut it, &mut io::sink()).map_err(Error::read)?;
        let message = "padding or other data was found after the compressed tar, and left out";
        Ok(it.has_trailing_data.then(|| Notice::note(Error::new(ErrorKind::Skipped, message))))
    }
}

impl Read for Decompressed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(input) => input.read(buffer),
            Self::Compressed(decompressor) => decompressor.read(buffer),
        }
    }
}

/// The commands that decompress what starts like this. The first that is installed is used.
fn commands_for(start: &[u8]) -> Option<&'static [&'static str]> {
    Some(match start {
        [0x1f, 0x8b, ..] => &["gzip"],
        [0x1f, 0x9d, ..] => &["gzip", "compress"],
        // pzstd starts with a skippable frame.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => &["zstd"],
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => &["xz"],
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => &["bzip2"],
        [b'L', b'Z', b'I', b'P', 0 | 1, ..] => &["lzip", "plzip", "xz"],
        // Without -v, it fails at trailing data and does not say why.
        [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => &["lz4 -v"],
        [0x89, b'L', b'Z', b'O', 0, ..] => &["lzop"],
        _ if is_lzma(start) => &["xz --format=lzma --single-stream"],
        _ => return None,
    })
}

/// That format has no magic number: it starts with its settings, a dictionary's size and its own.
fn is_lzma(start: &[u8]) -> bool {
    let &[..225, a, b, c, d, ref rest @ ..] = start else { return false };
    let Some((&size, [0, ..])) = rest.split_first_chunk() else { return false };
    let (dictionary, size) = (u32::from_le_bytes([a, b, c, d]), u64::from_le_bytes(size));
    let is_usual = dictionary >= 4096 && matches!(dictionary >> dictionary.trailing_zeros(), 1 | 3);
    is_usual && (size == u64::MAX || (1..1 << 38).contains(&size))
}
