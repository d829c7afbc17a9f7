//! A path or a URL, and how to show it without its secrets.

use std::ffi::{OsStr, OsString};
use std::hash::{Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, str};

use super::contract::Store;
use crate::entry::{EntryKind, Timestamp};
use crate::error::{Error, Result};
use crate::name::escape;
use crate::os::{self, FileId, Folder, Status, bytes_of};

/// Where an archive is: a local path, an `http://`, `https://`, `s3://` or `sftp://` URL, or a
/// path in a [`Store`] of the caller's.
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
pub struct Location(pub(super) LocationKind);

// Release 1.1 had these two by itself, and a caller's store must not take them away.
impl std::panic::RefUnwindSafe for Location {}
impl std::panic::UnwindSafe for Location {}

/// The kinds of [`Location`].
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum LocationKind {
    Path(PathBuf),
    /// The URL as it was given, but with its scheme in lower case.
    Url(String),
    Custom(CustomStore, PathBuf),
}

/// A store of the caller's, which is equal only to itself.
#[derive(Clone)]
pub(super) struct CustomStore(pub(super) Arc<dyn Store>);

impl PartialEq for CustomStore {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for CustomStore {}

impl Hash for CustomStore {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0).cast::<()>().hash(state);
    }
}

/// The identity of a file. Two names with equal keys lead to the same file.
#[derive(Clone, PartialEq)]
pub(crate) enum FileKey {
    Local(FileId),
    Elsewhere(Location),
}

impl FileKey {
    /// The key of a local file, unless it holds no bytes of its own, as a pipe does.
    pub(crate) fn of(status: Status) -> Option<Self> {
        matches!(status.kind, Some(EntryKind::File | EntryKind::Block))
            .then_some(Self::Local(status.id))
    }
}

/// Identifies a file in its present state. Two paths that resolve to one local file have equal
/// revisions, until that file is changed or replaced.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Revision(Location, Option<(FileId, u64, Timestamp)>);

impl Location {
    /// Takes `name` as a URL if it looks like one and there is no local file of that name.
    pub fn new(name: impl AsRef<Path>) -> Self {
        let path = name.as_ref();
        let url = path.to_str().and_then(|text| {
            let (scheme, rest) = text.split_once("://")?;
            let scheme = scheme.to_ascii_lowercase();
            let is_known = matches!(&*scheme, "http" | "https" | "s3" | "sftp");
            (is_known && path.symlink_metadata().is_err()).then(|| format!("{scheme}://{rest}"))
        });
        Self(url.map_or_else(|| LocationKind::Path(path.into()), LocationKind::Url))
    }

    /// The file or folder at `path` in a store of the caller's.
    pub fn in_store(store: Arc<dyn Store>, path: impl Into<PathBuf>) -> Self {
        Self(LocationKind::Custom(CustomStore(store), path.into()))
    }

    /// A local path, even if it looks like a URL.
    pub(crate) fn local(path: impl Into<PathBuf>) -> Self {
        Self(LocationKind::Path(path.into()))
    }

    /// The path, if it is a local one.
    pub(crate) fn as_path(&self) -> Option<&Path> {
        if let LocationKind::Path(path) = &self.0 { Some(path) } else { None }
    }

    /// The path, if this is in the local file system.
    pub(crate) fn local_path(&self) -> Option<&Path> {
        if let LocationKind::Path(path) = &self.0 { Some(path) } else { None }
    }

    /// Whether each read is a slow request.
    pub(crate) fn is_remote(&self) -> bool {
        self.is_url() || matches!(&self.0, LocationKind::Custom(store, _) if store.0.is_remote())
    }

    /// Whether it is reached over the network.
    pub fn is_url(&self) -> bool {
        matches!(self.0, LocationKind::Url(_))
    }

    /// Sets this location, without its secrets, as the path that `error` names.
    pub(crate) fn blame(&self, error: Error) -> Error {
        error.at(self.without_secrets())
    }

    fn without_secrets(&self) -> Vec<u8> {
        match &self.0 {
            LocationKind::Path(path) | LocationKind::Custom(_, path) => bytes_of(path).into(),
            LocationKind::Url(url) => redact(url).into(),
        }
    }
}

/// Finding the archives that lie beside another.
impl Location {
    /// Where a local symlink leads. Any other location is returned as it is.
    pub(crate) fn resolved(&self) -> Self {
        match &self.0 {
            LocationKind::Path(path) if path.is_symlink() => {
                Self::local(path.canonicalize().as_ref().unwrap_or(path))
            }
            _ => self.clone(),
        }
    }

    /// Resolves a local path to its absolute form without symlinks, as far as possible. The file
    /// need not exist yet. Any other location is returned as it is.
    pub(crate) fn canonical(&self) -> Self {
        let LocationKind::Path(path) = &self.0 else { return self.clone() };
        let in_its_folder = || {
            let absolute = std::path::absolute(path).ok()?;
            let folder = absolute.parent()?.canonicalize().ok()?;
            Some(folder.join(path.file_name()?))
        };
        Self::local(path.canonicalize().ok().or_else(in_its_folder).as_ref().unwrap_or(path))
    }

    /// The status of the local file that is there, if one is.
    pub(crate) fn status(&self) -> Option<Status> {
        let LocationKind::Path(path) = &self.0 else { return None };
        Folder::current().status_behind(bytes_of(path)).ok()
    }

    /// Whether a local folder, pipe or device is there, which a search must not open.
    pub(crate) fn is_special_file(&self) -> bool {
        self.status().is_some_and(|status| !status.is(EntryKind::File))
    }

    /// The identity of the file here. It is `None` for a local path with no file or block device.
    pub(crate) fn key(&self) -> Option<FileKey> {
        match self.0 {
            LocationKind::Path(_) => FileKey::of(self.status()?),
            _ => Some(FileKey::Elsewhere(self.clone())),
        }
    }

    pub(crate) fn revision(&self) -> Revision {
        Revision(
            self.canonical(),
            self.status().map(|status| (status.id, status.size, status.mtime)),
        )
    }

    /// The folder that this is in. A URL keeps its password, and loses its query.
    pub(crate) fn parent(&self) -> Self {
        Self(match &self.0 {
            LocationKind::Path(path) => LocationKind::Path(path.parent().unwrap_or(path).into()),
            LocationKind::Custom(store, path) => {
                LocationKind::Custom(store.clone(), path.parent().unwrap_or(path).into())
            }
            LocationKind::Url(url) => LocationKind::Url(split_url(url).0.into()),
        })
    }

    /// The last component of the path or URL. That of a web URL is percent-decoded.
    pub(crate) fn file_name(&self) -> OsString {
        match &self.0 {
            LocationKind::Path(path) | LocationKind::Custom(_, path) => {
                path.file_name().unwrap_or_default().into()
            }
            LocationKind::Url(url) if is_literal(url) => split_url(url).1.into(),
            LocationKind::Url(url) => os::path_of(&percent_decode(split_url(url).1)).into(),
        }
    }

    /// The location of the file `name` in this folder. The name may come from an archive, so one
    /// that could lead out of the folder is refused.
    pub(crate) fn join(&self, name: &OsStr) -> Result<Self> {
        let bytes = bytes_of(name);
        let refusal = || Error::invalid("is not the name of a file").at(bytes);
        if matches!(bytes, b"" | b"." | b"..") || bytes.contains(&b'/') {
            return Err(refusal());
        }
        let url = match &self.0 {
            LocationKind::Path(_) | LocationKind::Custom(..)
                if os::why_forbidden(bytes).is_some() =>
            {
                return Err(refusal());
            }
            LocationKind::Path(path) => return Ok(Self(LocationKind::Path(path.join(name)))),
            LocationKind::Custom(store, path) => {
                return Ok(Self(LocationKind::Custom(store.clone(), path.join(name))));
            }
            LocationKind::Url(url) => without_query(url),
        };
        let name = if is_literal(url) {
            name.to_str().ok_or_else(refusal)?.into()
        } else {
            percent_encode(bytes)
        };
        Ok(Self(LocationKind::Url(format!("{}/{name}", url.strip_suffix('/').unwrap_or(url)))))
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

/// Whether the URL's path is taken as it is, with no percent-encoding and no query.
fn is_literal(url: &str) -> bool {
    url.starts_with("s3://") || url.starts_with("sftp://")
}

/// Cuts off a URL's query and fragment. A URL with a literal path stays whole.
fn without_query(url: &str) -> &str {
    if is_literal(url) { url } else { url.split(['?', '#']).next().unwrap_or(url) }
}

/// Splits a URL into its folder, with the final slash, and its file name. The query is dropped.
fn split_url(url: &str) -> (&str, &str) {
    let url = without_query(url);
    match url.rfind('/').filter(|_| url.matches('/').count() > 2) {
        Some(slash) => url.split_at(slash + 1),
        None => (url, ""),
    }
}

/// Removes the user, the password and the query from a URL. It works on the text, because a URL
/// that does not parse is shown too.
fn redact(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or_default();
    let authority = rest.split(['/', '?', '#']).next().unwrap_or_default();
    let host = authority.rsplit('@').next().unwrap_or_default();
    // A port that is not a number is really the start of a password with a slash in it.
    let has_odd_port = !host.ends_with(']')
        && host.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_err());
    let rest = match rest.rsplit_once('@') {
        Some((_, after)) if has_odd_port => after,
        _ => &rest[authority.len() - host.len()..],
    };
    match rest.find(['?', '#']) {
        Some(end) if !is_literal(url) || rest[end..].contains('=') => {
            format!("{scheme}://{}", &rest[..end])
        }
        _ => format!("{scheme}://{rest}"),
    }
}

fn percent_encode(name: &[u8]) -> String {
    let encode = |&byte: &u8| {
        let is_plain = byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
        if is_plain { char::from(byte).into() } else { format!("%{byte:02X}") }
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
