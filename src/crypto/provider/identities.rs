//! Files of secret keys. What needs a passphrase or a plugin waits until an archive calls for it.

use std::io::Read;
use std::sync::{Arc, OnceLock};

use age::secrecy::{ExposeSecret, SecretString};
use age::{plugin, ssh};
use zeroize::Zeroizing;

use super::age_file::{decrypt_with_passphrase, decryptor};
use super::key_lines::{
    armored, compact, foreign_private_key, foreign_public_key, openssh_key, parse_lines,
    starts_with_any_case,
};
use super::one_line;
use crate::crypto::passphrase::Passphrase;
use crate::crypto::passphrase::spellings;
use crate::crypto::prompt::{Passphrases, Prompt};
use crate::crypto::{key_text, no_key};
use crate::error::{Error, Reason, Result};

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
    LockedSsh(Box<ssh::EncryptedKey>),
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

    /// Whether the file is locked with one of `passphrases`, in some spelling.
    pub(in crate::crypto) fn is_locked_with(&self, passphrases: &[Passphrase]) -> bool {
        !matches!(self.content, Content::Lines(_))
            && spellings(passphrases).iter().any(|spelling| self.decrypt(spelling).is_ok())
    }

    fn unlock_afresh(&self, passphrases: &Passphrases) -> Result<Vec<Identity>> {
        let ready = |lines: &[Line]| lines.iter().map(|line| line.identity(passphrases)).collect();
        if let Content::Lines(lines) = &self.content {
            return ready(lines);
        }
        let mut outcome = Err(no_key("this key has a passphrase, and none was given")
            .for_reason(Reason::NoPassphraseGiven));
        for spelling in passphrases.given_or_asked(&format!("Passphrase of {}", self.name)) {
            outcome = self.decrypt(&spelling);
            if outcome.is_ok() {
                break;
            }
        }
        ready(&outcome?.parse()?)
    }

    fn decrypt(&self, passphrase: &str) -> Result<Decrypted> {
        let wrong = || no_key("the passphrase of this key is wrong");
        match &self.content {
            Content::LockedSsh(key) => {
                let key = key.decrypt(passphrase.into()).map_err(|_| wrong())?;
                Ok(Decrypted::Ssh(Arc::new(ssh::Identity::from(key))))
            }
            // Whatever is wrong with a key file is no damage to the archive.
            Content::LockedLines(file) => decrypt_with_passphrase(file, passphrase)
                .map(Decrypted::Text)
                .map_err(|error| no_key(error.to_string())),
            Content::Lines(_) => Err(wrong()),
        }
    }
}

/// What a locked file holds.
enum Decrypted {
    Ssh(Identity),
    Text(Zeroizing<Vec<u8>>),
}

impl Decrypted {
    fn parse(self) -> Result<Vec<Line>> {
        match self {
            Self::Ssh(identity) => Ok(vec![Line::Ready(identity)]),
            Self::Text(text) => parse_lines(&key_text(&text)?, Line::parse),
        }
    }
}

impl Content {
    fn parse(content: &[u8]) -> Result<Self> {
        let start = content.trim_ascii_start();
        if start.starts_with(b"age-encryption.org/") {
            return Self::parse_age_file(start);
        }
        let text = key_text(content)?;
        if let Some(file) = armored(&text, "AGE ENCRYPTED FILE", 64) {
            return Self::parse_age_file(file.as_bytes());
        }
        // The headers of a locked key in PEM would not survive being laid out afresh.
        let rsa_key =
            || armored(&text, "RSA PRIVATE KEY", 64).filter(|_| !text.contains("DEK-Info"));
        if let Some(key) = openssh_key(&text).or_else(rsa_key) {
            return Self::parse_ssh_key(&key);
        }
        if let Some(why) = foreign_private_key(&text) {
            return Err(Error::invalid(why));
        }
        if text.contains("OPENSSH PRIVATE KEY") || text.contains("AGE ENCRYPTED FILE") {
            return Err(Error::invalid("the key's BEGIN or END line is missing or mistyped"));
        }
        parse_lines(&text, Line::parse).map(Self::Lines)
    }

    fn parse_age_file(content: &[u8]) -> Result<Self> {
        let mut file = Vec::new();
        age::armor::ArmoredReader::new(content).read_to_end(&mut file).map_err(Error::read)?;
        if !decryptor(&file).is_ok_and(|decryptor| decryptor.is_scrypt()) {
            return Err(Error::invalid("is an age file, but not one with a passphrase"));
        }
        Ok(Self::LockedLines(file))
    }

    fn parse_ssh_key(key: &str) -> Result<Self> {
        match ssh::Identity::from_buffer(key.as_bytes(), None) {
            Ok(key @ ssh::Identity::Unencrypted(_)) => {
                Ok(Self::Lines(vec![Line::Ready(Arc::new(key))]))
            }
            Ok(ssh::Identity::Encrypted(key)) => Ok(Self::LockedSsh(Box::new(key))),
            Ok(ssh::Identity::Unsupported(why)) => Err(Error::invalid(match why {
                ssh::UnsupportedKey::EncryptedPem | ssh::UnsupportedKey::EncryptedSsh(_) => {
                    "this SSH key is locked in a way that hfa cannot undo: `ssh-keygen -p` renews it"
                }
                _ => "of SSH keys, only ssh-ed25519 and ssh-rsa can decrypt",
            })),
            Err(_) => Err(Error::invalid("the private SSH key is mistyped or cut short")),
        }
    }
}

impl Line {
    fn parse(line: &str) -> Result<Self, String> {
        let is_public =
            ["age1", "ssh-", "ecdsa-"].iter().any(|start| starts_with_any_case(line, start));
        if is_public || foreign_public_key(line).is_some() {
            return Err("this is a public key, and decrypting takes the secret one".into());
        }
        let key = without_lookalikes(&compact(line));
        let pq = key.parse::<age::pq::Identity>().map(|it| Self::Ready(Arc::new(it)));
        pq.or_else(|_| key.parse::<age::x25519::Identity>().map(|it| Self::Ready(Arc::new(it))))
            .or_else(|_| key.parse().map(Self::Plugin))
            .map_err(|_| why_no_identity(&key))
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

/// How the two sorts of age identity start. `IDENTITY_LETTERS` letters follow.
const PREFIXES: [&str; 2] = ["AGE-SECRET-KEY-PQ-1", "AGE-SECRET-KEY-1"];
const IDENTITY_LETTERS: usize = 58;

/// Replaces the letters that no identity has by those that they were misread from. The checksum
/// tells whether that was right.
fn without_lookalikes(key: &str) -> Zeroizing<String> {
    let prefix = PREFIXES.into_iter().find(|prefix| key.starts_with(prefix));
    let (start, letters) = key.split_at(prefix.map_or(key.len(), str::len));
    let mut mended = Zeroizing::new(String::with_capacity(key.len()));
    mended.push_str(start);
    mended.extend(letters.chars().map(|letter| match letter {
        'O' => '0',
        'I' | '1' => 'L',
        'B' => '8',
        _ => letter,
    }));
    mended
}

fn why_no_identity(key: &str) -> String {
    let letters = PREFIXES.iter().find_map(|prefix| key.strip_prefix(prefix));
    match letters.map(|letters| letters.chars().count()) {
        Some(IDENTITY_LETTERS) => "the age identity is mistyped: its checksum fails".into(),
        Some(count) => format!(
            "the age identity is mistyped or cut short: it has {count} letters after its prefix, \
             and not {IDENTITY_LETTERS}"
        ),
        None if key.starts_with("AGE") => "the age identity is mistyped or cut short".into(),
        None if key.contains("AGE-SECRET-KEY") => "other text stands before the identity".into(),
        None => "not an age identity or a private SSH key".into(),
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
