//! A path or a URL, and how to show it without its secrets.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fmt, str};

use super::{Remote, network};
use crate::error::{Error, Result};
use crate::name::escape;

/// Where an archive is: a local path, or an `http://`, `https://` or `s3://` URL.
///
/// URLs need the feature `network`, and take their settings from the environment, as
/// `docs/remote.md` describes. `Display` and `Debug` leave out a URL's password and query.
///
/// ```
/// use hfa::{Archive, Location, Output, Pack};
///
/// let url = Location::new("https://me:secret@example.com/home.hfa?token=secret");
/// assert!(url.is_url());
/// assert_eq!(url.to_string(), "https://example.com/home.hfa");
///
/// # let folder = tempfile::tempdir()?;
/// let location = Location::new(folder.path().join("src.hfa"));
/// Pack::new().path("src").save(Output::create_at(&location)?, &mut ())?;
/// assert!(Archive::open_at(&location)?.verify(&mut ())?.is_ok());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Location(pub(crate) Address);

/// The two kinds of [`Location`].
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Address {
    Path(PathBuf),
    /// As it was given, but with its scheme in lower case.
    Url(String),
}

impl Location {
    /// Takes `name` as a URL if it looks like one and there is no local file of that name.
    pub fn new(name: impl AsRef<Path>) -> Self {
        let path = name.as_ref();
        let url = path.to_str().and_then(|text| {
            let (scheme, rest) = text.split_once("://")?;
            let known = ["http", "https", "s3"].iter().find(|it| it.eq_ignore_ascii_case(scheme));
            known.filter(|_| path.symlink_metadata().is_err()).map(|it| format!("{it}://{rest}"))
        });
        Self(url.map_or_else(|| Address::Path(path.into()), Address::Url))
    }

    /// Whether it is reached over the network.
    pub fn is_url(&self) -> bool {
        matches!(self.0, Address::Url(_))
    }

    /// Reads the bytes that are there from start to end, such as a tar to import.
    pub fn reader(&self) -> Result<Box<dyn Read + Send>> {
        match &self.0 {
            Address::Path(path) => File::open(path).map(|file| Box::new(file) as _),
            Address::Url(url) => network::stream(url),
        }
        .map_err(|cause| self.blame(Error::read(cause)))
    }

    /// Makes this the path of `error`.
    pub(crate) fn blame(&self, error: Error) -> Error {
        error.at(self.without_secrets())
    }

    fn without_secrets(&self) -> Vec<u8> {
        match &self.0 {
            Address::Path(path) => path.as_os_str().as_bytes().into(),
            Address::Url(url) => redact(url).into(),
        }
    }
}

/// Finding the archives that lie beside another.
impl Location {
    /// Where a symlink leads. Nothing for anything else.
    pub(crate) fn resolved(&self) -> Option<Self> {
        let Address::Path(path) = &self.0 else { return None };
        path.canonicalize().ok().filter(|_| path.is_symlink()).map(|it| Self(Address::Path(it)))
    }

    /// Whether both exist and are one file, or are the same URL.
    pub(crate) fn is_same_file(&self, other: &Self) -> bool {
        let id = |path: &Path| path.metadata().ok().map(|it| (it.dev(), it.ino()));
        match (&self.0, &other.0) {
            (Address::Path(a), Address::Path(b)) => id(a).is_some() && id(a) == id(b),
            _ => self == other,
        }
    }

    /// The folder that this is in. A URL keeps its password, and loses its query.
    pub(crate) fn parent(&self) -> Self {
        Self(match &self.0 {
            Address::Path(path) => Address::Path(path.parent().unwrap_or(path).into()),
            Address::Url(url) => Address::Url(split_url(url).0.into()),
        })
    }

    /// The name within that folder.
    pub(crate) fn file_name(&self) -> OsString {
        match &self.0 {
            Address::Path(path) => path.file_name().unwrap_or_default().into(),
            Address::Url(url) if is_s3(url) => split_url(url).1.into(),
            Address::Url(url) => OsString::from_vec(percent_decode(split_url(url).1)),
        }
    }

    /// The file `name` in this folder. The name may come from an archive, so it cannot lead out.
    pub(crate) fn join(&self, name: &OsStr) -> Result<Self> {
        let bytes = name.as_bytes();
        let refusal = || Error::invalid("is not the name of a file").at(bytes);
        if matches!(bytes, b"" | b"." | b"..") || bytes.contains(&b'/') {
            return Err(refusal());
        }
        let url = match &self.0 {
            Address::Path(path) => return Ok(Self(Address::Path(path.join(name)))),
            Address::Url(url) => without_query(url),
        };
        let name = match is_s3(url) {
            true => name.to_str().ok_or_else(refusal)?.into(),
            false => percent_encode(bytes),
        };
        Ok(Self(Address::Url(format!("{}/{name}", url.strip_suffix('/').unwrap_or(url)))))
    }

    /// What this folder or `s3://` prefix holds, by name. A web server cannot be listed: nothing.
    pub(crate) fn list(&self) -> Result<Vec<Self>> {
        let names: io::Result<Vec<OsString>> = match &self.0 {
            Address::Path(path) => fs::read_dir(Path::new(".").join(path))
                .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect()),
            Address::Url(url) => {
                network::list(url).map(|names| names.into_iter().map(Into::into).collect())
            }
        };
        let mut names = names.map_err(|cause| self.blame(Error::read(cause)))?;
        names.sort();
        // A key that is no file name, as that of the prefix itself, cannot be opened as one.
        Ok(names.iter().filter_map(|name| self.join(name).ok()).collect())
    }
}

impl Remote {
    pub(crate) fn open(url: &str) -> Result<Self> {
        network::open(url).map_err(Error::read)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        escape(&self.without_secrets()).fmt(out)
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Location({self})")
    }
}

pub(super) fn is_s3(url: &str) -> bool {
    url.starts_with("s3://")
}

/// An S3 key is literal, so it has no query.
fn without_query(url: &str) -> &str {
    if is_s3(url) { url } else { url.split(['?', '#']).next().unwrap_or(url) }
}

/// The folder, with its slash, and the name.
fn split_url(url: &str) -> (&str, &str) {
    let url = without_query(url);
    match url.rfind('/').filter(|_| url.matches('/').count() > 2) {
        Some(slash) => url.split_at(slash + 1),
        None => (url, ""),
    }
}

/// Works on the text, because a URL that does not parse is shown too.
fn redact(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or_default();
    let authority = rest.split(['/', '?', '#']).next().unwrap_or_default();
    let host = authority.rsplit('@').next().unwrap_or_default();
    // What is no port is the start of a password that has a slash in it.
    let has_odd_port = !host.ends_with(']')
        && host.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_err());
    let rest = match rest.rsplit_once('@') {
        Some((_, after)) if has_odd_port => after,
        _ => &rest[authority.len() - host.len()..],
    };
    match rest.find(['?', '#']) {
        Some(end) if !is_s3(url) || rest[end..].contains('=') => {
            format!("{scheme}://{}", &rest[..end])
        }
        _ => format!("{scheme}://{rest}"),
    }
}

fn percent_encode(name: &[u8]) -> String {
    let encode = |&byte: &u8| match byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
        true => char::from(byte).into(),
        false => format!("%{byte:02X}"),
    };
    name.iter().map(encode).collect()
}

fn percent_decode(text: &str) -> Vec<u8> {
    let mut pieces = text.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(piece.bytes().skip(2))),
            None => bytes.extend([b'%'].into_iter().chain(piece.bytes())),
        }
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_not_shown() {
        for (url, shown) in [
            ("https://me:secret@host:8443/a.hfa?sig=secret#secret", "https://host:8443/a.hfa"),
            ("HTTP://me:sec/r?et@host/a.hfa", "http://host/a.hfa"),
            ("http://me@mail:secret@[::1]/a@b.hfa?secret@", "http://[::1]/a@b.hfa"),
            ("s3://key:sec/ret@bucket/a.hfa", "s3://bucket/a.hfa"),
            ("s3://bucket/a.hfa?X-Amz-Signature=secret", "s3://bucket/a.hfa"),
            ("s3://bucket/why?.hfa", "s3://bucket/why?.hfa"),
        ] {
            assert_eq!(format!("{:?}", Location::new(url)), format!("Location({shown})"));
        }
    }

    #[test]
    fn a_sibling_is_in_the_same_folder_whatever_its_name() {
        let name = OsStr::new("50% a?.hfa");
        for (location, sibling) in [
            ("https://me:pw@host/a/b.hfa?sig=x/y", "https://me:pw@host/a/50%25%20a%3F.hfa"),
            ("http://host", "http://host/50%25%20a%3F.hfa"),
            ("s3://bucket/b.hfa", "s3://bucket/50% a?.hfa"),
            ("s3://bucket/a?//b.hfa", "s3://bucket/a?//50% a?.hfa"),
            ("a/b.hfa", "a/50% a?.hfa"),
            ("b.hfa", "50% a?.hfa"),
        ] {
            let location = Location::new(location);
            assert_eq!(location.parent().join(name).unwrap(), Location::new(sibling));
            assert_eq!(Location::new(sibling).file_name(), name);
            for bad in ["", "..", "../a", "/a"] {
                assert!(location.parent().join(OsStr::new(bad)).is_err(), "{bad}");
            }
        }
    }
}
