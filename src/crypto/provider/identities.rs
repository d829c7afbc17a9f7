//! Files of secret keys. What needs a passphrase or a plugin waits until an archive calls for it.

use std::io::Read;
use std::sync::{Arc, OnceLock};

use age::secrecy::{ExposeSecret, SecretString};
use age::{plugin, ssh};
use zeroize::Zeroizing;

use super::age_file::{decrypt_with_passphrase, decryptor};
use super::{one_line, parse_lines};
use crate::crypto::no_key;
use crate::crypto::prompt::{Passphrase, Passphrases, Prompt};
use crate::error::Reason;
use crate::error::{Error, Result};

/// An identity that is ready to use.
type Identity = Arc<dyn age::Identity + Send + Sync>;

/// A secret key, and the recipient that belongs to it.
pub(in crate::crypto) fn generate() -> Result<(Zeroizing<String>, String)> {
    let identity = age::pq::Identity::generate();
    let secret = Zeroizing::new(identity.to_string().expose_secret().into());
    Ok((secret, identity.to_public().to_string()))
}

/// The keys of one file.
pub(in crate::crypto) struct IdentityFile {
    name: String,
    content: Content,
    unlocked: OnceLock<Vec<Identity>>,
}

enum Content {
    Lines(Vec<Line>),
    /// An SSH key with a passphrase.
    LockedSsh(Box<ssh::Identity>),
    /// An age file with a passphrase, which holds lines.
    LockedLines(Vec<u8>),
}

enum Line {
    Ready(Identity),
    Plugin(plugin::Identity),
}

impl IdentityFile {
    pub(in crate::crypto) fn parse(name: &str, content: &[u8]) -> Result<Self> {
        let content = Content::parse(content).map_err(|error| error.at(name))?;
        Ok(Self { name: name.into(), content, unlocked: OnceLock::new() })
    }

    /// Whether using it may take a person.
    pub(super) fn may_prompt(&self) -> bool {
        match &self.content {
            Content::Lines(lines) => lines.iter().any(|line| matches!(line, Line::Plugin(_))),
            _ => self.unlocked.get().is_none(),
        }
    }

    pub(super) fn is_locked_ssh_key(&self) -> bool {
        matches!(self.content, Content::LockedSsh(_))
    }

    pub(super) fn unlock(&self, passphrases: &Passphrases) -> Result<&[Identity]> {
        if let Some(identities) = self.unlocked.get() {
            return Ok(identities);
        }
        let identities = self.unlock_afresh(passphrases).map_err(|error| error.at(&*self.name))?;
        Ok(self.unlocked.get_or_init(|| identities))
    }

    fn unlock_afresh(&self, passphrases: &Passphrases) -> Result<Vec<Identity>> {
        match &self.content {
            Content::Lines(lines) => lines.iter().map(|line| line.identity(passphrases)).collect(),
            Content::LockedSsh(identity) => {
                let ssh::Identity::Encrypted(key) = &**identity else { return Ok(Vec::new()) };
                let key = key.decrypt(self.passphrase(passphrases)?.as_str().into());
                let key = key.map_err(|_| no_key("the passphrase of this key is wrong"))?;
                Ok(vec![Arc::new(ssh::Identity::from(key))])
            }
            Content::LockedLines(file) => {
                let text = decrypt_with_passphrase(file, &self.passphrase(passphrases)?);
                // Whatever is wrong with a key file is no damage to the archive.
                let text = text.map_err(|error| no_key(error.to_string()))?;
                Line::parse_all(&text)?.iter().map(|line| line.identity(passphrases)).collect()
            }
        }
    }

    fn passphrase(&self, passphrases: &Passphrases) -> Result<Passphrase> {
        let given = passphrases.given.as_deref().cloned();
        let question = format!("Passphrase of {}", self.name);
        given.or_else(|| passphrases.prompt.passphrase(&question).map(Zeroizing::new)).ok_or_else(
            || {
                no_key("this key has a passphrase, and none was given")
                    .for_reason(Reason::NoPassphraseGiven)
            },
        )
    }
}

impl Content {
    fn parse(content: &[u8]) -> Result<Self> {
        let start = content.trim_ascii_start();
        if start.starts_with(b"age-encryption.org/") || start.starts_with(b"-----BEGIN AGE ") {
            let mut file = Vec::new();
            age::armor::ArmoredReader::new(start).read_to_end(&mut file).map_err(Error::read)?;
            if !decryptor(&file).is_ok_and(|it| it.is_scrypt()) {
                return Err(Error::invalid("is an age file, but not one with a passphrase"));
            }
            return Ok(Self::LockedLines(file));
        }
        if !start.starts_with(b"-----BEGIN ") {
            return Line::parse_all(content).map(Self::Lines);
        }
        // age's parser wants the line end that is often lost when a key is pasted.
        match ssh::Identity::from_buffer(start.chain(&b"\n"[..]), None) {
            Ok(key @ ssh::Identity::Unencrypted(_)) => {
                Ok(Self::Lines(vec![Line::Ready(Arc::new(key))]))
            }
            Ok(key @ ssh::Identity::Encrypted(_)) => Ok(Self::LockedSsh(Box::new(key))),
            Ok(ssh::Identity::Unsupported(why)) => Err(Error::invalid(match why {
                ssh::UnsupportedKey::EncryptedPem | ssh::UnsupportedKey::EncryptedSsh(_) => {
                    "this SSH key is locked in a way that hfa cannot undo: `ssh-keygen -p` renews it"
                }
                _ => "of SSH keys, only ssh-ed25519 and ssh-rsa can decrypt",
            })),
            Err(_) => Err(Error::invalid("not a private SSH key that hfa can read")),
        }
    }
}

impl Line {
    fn parse_all(content: &[u8]) -> Result<Vec<Self>> {
        let text = str::from_utf8(content).map_err(|_| Error::invalid("not an identity file"))?;
        parse_lines(text, Self::parse)
    }

    fn parse(line: &str) -> Result<Self, String> {
        if line.starts_with("age1") || line.starts_with("ssh-") {
            return Err("this is a public key, and decrypting takes the secret one".into());
        }
        let pq = line.parse::<age::pq::Identity>().map(|it| Self::Ready(Arc::new(it)));
        pq.or_else(|_| line.parse::<age::x25519::Identity>().map(|it| Self::Ready(Arc::new(it))))
            .or_else(|_| line.parse().map(Self::Plugin))
            .map_err(|_| "not an age identity or a private SSH key".into())
    }

    fn identity(&self, passphrases: &Passphrases) -> Result<Identity> {
        match self {
            Self::Ready(identity) => Ok(Arc::clone(identity)),
            Self::Plugin(identity) => {
                let (identities, asking) =
                    ([identity.clone()], Asking(Arc::clone(&passphrases.prompt)));
                let plugin = plugin::IdentityPluginV1::new(identity.plugin(), &identities, asking);
                Ok(Arc::new(plugin.map_err(|why| no_key(one_line(why)))?))
            }
        }
    }
}

/// A [`Prompt`] as plugins use it. A passphrase is the only thing that is ever asked for.
#[derive(Clone)]
struct Asking(Arc<dyn Prompt>);

impl age::Callbacks for Asking {
    fn display_message(&self, message: &str) {
        self.0.show(&one_line(message));
    }

    fn confirm(&self, message: &str, _yes: &str, _no: Option<&str>) -> Option<bool> {
        self.display_message(message);
        None
    }

    fn request_public_string(&self, _description: &str) -> Option<String> {
        None
    }

    fn request_passphrase(&self, description: &str) -> Option<SecretString> {
        let answer = self.0.passphrase(one_line(description).trim_end_matches(':'))?;
        Some(Zeroizing::new(answer).as_str().into())
    }
}
