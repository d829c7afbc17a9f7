//! Web servers as a store that can only be read, with passwords and redirects.

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex};

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use url::Url;

use super::client::{
    Client, Headers, Reply, Request, Resource, header, invalid_url, status_fault, web_url,
};
use super::download;
use crate::base::cache::lock;
use crate::store::contract::{CreateOptions, NewObject, Object, ObjectInfo, Store};
use crate::store::retry::Fault;

const MOST_REDIRECTS: usize = 10;

/// All web servers. A path in this store is a whole URL.
pub(in crate::store) struct WebStore(pub(in crate::store) Arc<Client>);

impl Store for WebStore {
    fn open(&self, url: &Path) -> io::Result<Object> {
        let page = Page::new(&url.to_string_lossy(), Arc::clone(&self.0))?;
        Ok(download::open(Box::new(page), &self.0.retrier)?)
    }

    fn list(&self, _folder: &Path) -> io::Result<Vec<ObjectInfo>> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "a web server cannot be listed"))
    }

    fn create(&self, _url: &Path, _options: CreateOptions) -> io::Result<Box<dyn NewObject>> {
        Err(read_only())
    }

    fn remove(&self, _url: &Path) -> io::Result<()> {
        Err(read_only())
    }

    fn is_remote(&self) -> bool {
        true
    }
}

fn read_only() -> io::Error {
    let message =
        "a web server is only read from; of URLs, only s3:// and sftp:// can be written to";
    io::Error::new(io::ErrorKind::Unsupported, message)
}

/// A file on a web server, named by an `http://` or `https://` URL.
struct Page {
    client: Arc<Client>,
    url: Url,
    /// The `Authorization` header for the URL's user and password. No other server gets it.
    authorization: Option<String>,
    /// Where the redirects last led, so that each range costs one request.
    shortcut: Mutex<Option<Url>>,
}

impl Page {
    fn new(url: &str, client: Arc<Client>) -> Result<Self, Fault> {
        let mut url = web_url(url).ok_or_else(invalid_url)?;
        let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let authorization = (login != ":").then(|| {
            let login: Vec<u8> = percent_decode_str(&login).collect();
            format!("Basic {}", BASE64_STANDARD.encode(login))
        });
        url.set_password(None).and(url.set_username("")).map_err(|()| invalid_url())?;
        url.set_fragment(None);
        Ok(Self { client, url, authorization, shortcut: Mutex::default() })
    }

    fn follow(&self, mut url: Url, headers: Headers<'_>) -> Result<Reply, Fault> {
        for _ in 0..=MOST_REDIRECTS {
            let login = self.authorization.as_deref().filter(|_| url.origin() == self.url.origin());
            let headers =
                [headers, login.map(|login| ("authorization", login)).as_slice()].concat();
            let reply = self.client.send(Request::get(&url, &headers))?;
            let next = header(&reply, "location").filter(|_| reply.status().is_redirection());
            match next.map(|next| url.join(next).ok().and_then(|url| web_url(url.as_str()))) {
                Some(Some(next)) if url.scheme() == "https" && next.scheme() == "http" => {
                    return Err(Fault::permanent("the server redirects from https to plain http"));
                }
                Some(Some(next)) => url = next,
                Some(None) => return Err(Fault::permanent("the server redirects to no valid URL")),
                None if reply.status().is_success() => {
                    *lock(&self.shortcut) = Some(url).filter(|url| *url != self.url);
                    return Ok(reply);
                }
                None => return Err(status_fault(&reply)),
            }
        }
        Err(Fault::permanent("the server redirects without end"))
    }
}

impl Resource for Page {
    fn get(&self, headers: Headers<'_>) -> Result<Reply, Fault> {
        let shortcut = lock(&self.shortcut).clone();
        // The shortcut is often a signed URL that expires, so a failure starts over from the
        // original URL. Any other fault will come up again there.
        match shortcut.and_then(|url| self.follow(url, headers).ok()) {
            Some(reply) => Ok(reply),
            None => self.follow(self.url.clone(), headers),
        }
    }
}
