//! Opening an archive that may be behind a URL.

use super::Archive;
use crate::error::Result;
use crate::source::Remote;
use crate::source::location::{Address, Location};

impl Archive {
    /// Opens the file or URL at `location`. A server that sends no ranges gives a stream.
    ///
    /// If nothing is there, the error's [`io_error`](crate::Error::io_error) is of the kind
    /// [`NotFound`](std::io::ErrorKind::NotFound).
    pub fn open_at(location: &Location) -> Result<Self> {
        let archive = match &location.0 {
            Address::Path(path) => Self::open(path),
            Address::Url(url) => match Remote::open(url).map_err(|error| location.blame(error))? {
                Remote::Seekable(source) => Self::from_shared(source),
                Remote::Stream(reader) => Self::from_reader(reader),
            },
        }?;
        Ok(archive.located_at(location.clone()))
    }
}
