//! A file on a web server: passwords and redirects.

use std::sync::{Mutex, PoisonError};

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use url::Url;

use super::Object;
use super::client::{Headers, Reply, Request, header, invalid_url, web_url};
use super::fault::Fault;

const MOST_REDIRECTS: usize = 10;

/// What an `http://` or `https://` URL names.
pub(super) struct Page {
    url: Url,
    /// From the URL's user and password. Only that URL's own server gets it.
    authorization: Option<String>,
    /// Where the redirects last led, so that each range costs one request.
    shortcut: Mutex<Option<Url>>,
}

impl Page {
    pub(super) fn new(url: &str) -> Result<Self, Fault> {
        let mut url = web_url(url).ok_or_else(invalid_url)?;
        let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let authorization = (login != ":").then(|| {
            let login: Vec<u8> = percent_decode_str(&login).collect();
            format!("Basic {}", BASE64_STANDARD.encode(login))
        });
        url.set_password(None).and(url.set_username("")).map_err(|()| invalid_url())?;
        url.set_fragment(None);
        Ok(Self { url, authorization, shortcut: Mutex::default() })
    }

    fn follow(&self, mut url: Url, headers: Headers<'_>) -> Result<Reply, Fault> {
        for _ in 0..=MOST_REDIRECTS {
            let login = self.authorization.as_deref().filter(|_| url.origin() == self.url.origin());
            let headers = [headers, login.map(|it| ("authorization", it)).as_slice()].concat();
            let reply = Request::get(&url, &headers).send()?;
            let next = header(&reply, "location").filter(|_| reply.status().is_redirection());
            match next.map(|next| url.join(next).ok().and_then(|it| web_url(it.as_str()))) {
                Some(Some(next)) if url.scheme() == "https" && next.scheme() == "http" => {
                    return Err(Fault::lasting("the server redirects from https to plain http"));
                }
                Some(Some(next)) => url = next,
                Some(None) => return Err(Fault::lasting("the server redirects to no valid URL")),
                None if reply.status().is_success() => {
                    *self.shortcut.lock().unwrap_or_else(PoisonError::into_inner) =
                        Some(url).filter(|url| *url != self.url);
                    return Ok(reply);
                }
                None => return Err(Fault::of_status(&reply)),
            }
        }
        Err(Fault::lasting("the server redirects without end"))
    }
}

impl Object for Page {
    fn get(&self, headers: Headers<'_>) -> Result<Reply, Fault> {
        let shortcut = self.shortcut.lock().unwrap_or_else(PoisonError::into_inner).clone();
        // It is often a signed URL that expires. Any other fault comes up again on the long way.
        match shortcut.and_then(|url| self.follow(url, headers).ok()) {
            Some(reply) => Ok(reply),
            None => self.follow(self.url.clone(), headers),
        }
    }
}
