//! Keeping a pipe's bytes, as they come, in a file that has no name.

use std::fs::File;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::stream::Stream;
use crate::error::{Error, ErrorKind, Result};

/// Copies all of `stream` to the disk of `near`, which need not exist yet. Failing that, it takes
/// `TMPDIR`, or else `/var/tmp`, since `/tmp` is often memory.
pub(crate) fn spool(stream: &mut Stream, near: Option<&Path>) -> Result<File> {
    let failure = |cause, folder: &Path| {
        let error = Error::new(ErrorKind::Read, "cannot keep a copy of the stream here");
        error.because(cause).at(folder.as_os_str().as_bytes())
    };
    let near = near.and_then(|near| std::path::absolute(near).ok());
    let near = near.as_deref().and_then(|near| near.ancestors().find(|it| it.is_dir()));
    let usual = std::env::var_os("TMPDIR").is_none().then_some(Path::new("/var/tmp"));
    // A folder that will not do is passed over, and the last one's error is the one to report.
    let attempt =
        |folder: &Path| Some((tempfile::tempfile_in(folder).ok()?, PathBuf::from(folder)));
    let (mut file, folder) = match near.into_iter().chain(usual).find_map(attempt) {
        Some(made) => made,
        None => {
            let folder = std::env::temp_dir();
            (tempfile::tempfile_in(&folder).map_err(|cause| failure(cause, &folder))?, folder)
        }
    };
    let mut buffer = vec![0; 1 << 20];
    loop {
        match stream.take(stream.earliest(), &mut buffer).map_err(Error::read)? {
            0 => return Ok(file),
            count => file.write_all(&buffer[..count]).map_err(|cause| failure(cause, &folder))?,
        }
    }
}
