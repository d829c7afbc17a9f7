//! Reading public keys, and wrapping a secret for them as an age file.

// age prefers post-quantum keys, as `keygen` does, but X25519 and SSH keys are those people have.
#![allow(deprecated)]

use std::io::Write;
use std::sync::Arc;

use age::ssh::ParseRecipientKeyError;
use age::{EncryptError, NoCallbacks, plugin};

use super::{is_private_key, one_line, parse_lines};
use crate::crypto::Secret;
use crate::error::{Error, Result};

/// scrypt's 2^18 rounds take 256 MiB and about a second. It is fixed, not timed, so that a fast
/// host never writes what a small one cannot open.
const WORK_FACTOR: u8 = 18;

/// One public key with its usual spelling, or a passphrase with an empty text.
pub(in crate::crypto) struct Recipient(Box<dyn age::Recipient + Send + Sync>, String);

impl Recipient {
    pub(in crate::crypto) fn passphrase(passphrase: &str) -> Result<Self> {
        let mut recipient = age::scrypt::Recipient::new(passphrase.into());
        recipient.set_work_factor(WORK_FACTOR);
        Ok(Self(Box::new(recipient), String::new()))
    }

    pub(in crate::crypto) fn parse_all(lines: &str) -> Result<Vec<Self>> {
        parse_lines(lines, Self::parse)
    }

    pub(in crate::crypto) fn public_key(&self) -> &str {
        &self.1
    }

    fn new(recipient: impl age::Recipient + ToString + Send + Sync + 'static) -> Self {
        let public_key = recipient.to_string();
        Self(Box::new(recipient), public_key)
    }

    fn parse(line: &str) -> Result<Self, String> {
        if is_private_key(line) {
            return Err("this is a secret key, and a recipient is a public one".into());
        }
        if !line.starts_with("age1") {
            return Self::parse_ssh(line);
        }
        // Bech32 has no 1 in its data, so the last one ends the prefix.
        let recipient = match line.rsplit_once('1').unwrap_or_default().0 {
            "age" => line.parse::<age::x25519::Recipient>().map(Self::new),
            "age1pq" => line.parse::<age::pq::Recipient>().map(Self::new),
            "age1tag" => line.parse::<age::tag::Recipient>().map(Self::new),
            "age1tagpq" => line.parse::<age::tagpq::Recipient>().map(Self::new),
            _ => match line.parse() {
                Ok(recipient) => return Self::of_plugin(recipient),
                Err(why) => Err(why),
            },
        };
        recipient.map_err(|why| format!("the age recipient is mistyped or cut short ({why})"))
    }

    fn of_plugin(recipient: plugin::Recipient) -> Result<Self, String> {
        let (name, public_key) = (recipient.plugin().to_owned(), recipient.to_string());
        let plugin = plugin::RecipientPluginV1::new(&name, &[recipient], &[], NoCallbacks);
        plugin.map(|plugin| Self(Box::new(plugin), public_key)).map_err(one_line)
    }

    fn parse_ssh(line: &str) -> Result<Self, String> {
        line.parse::<age::ssh::Recipient>().map(Self::new).map_err(|why| {
            String::from(match why {
                ParseRecipientKeyError::Ignore | ParseRecipientKeyError::Unsupported(_) => {
                    "of SSH keys, only ssh-ed25519 and ssh-rsa can be encrypted to"
                }
                ParseRecipientKeyError::RsaModulusTooSmall => "the RSA key has under 2,048 bits",
                ParseRecipientKeyError::RsaModulusTooLarge => "the RSA key is too large",
                _ => "not an age recipient or a public SSH key",
            })
        })
    }
}

pub(in crate::crypto) fn wrap(recipients: &[Arc<Recipient>], secret: &Secret) -> Result<Vec<u8>> {
    let recipients = recipients.iter().map(|recipient| &*recipient.0 as _);
    let encryptor = age::Encryptor::with_recipients(recipients).map_err(refusal)?;
    let mut file = encryptor.wrap_output(Vec::new()).map_err(Error::write)?;
    file.write_all(&**secret).and_then(|()| file.finish()).map_err(Error::write)
}

fn refusal(error: EncryptError) -> Error {
    Error::invalid(match error {
        EncryptError::MissingRecipients => "there is no recipient to encrypt to".into(),
        EncryptError::MixedRecipientAndPassphrase => {
            "a passphrase cannot be combined with other recipients".into()
        }
        EncryptError::IncompatibleRecipients { l_labels, r_labels }
            if l_labels.contains("postquantum") != r_labels.contains("postquantum") =>
        {
            "a post-quantum recipient cannot be combined with an X25519 or SSH key, \
             which would be the weaker way in"
                .into()
        }
        other => format!("cannot encrypt: {}", one_line(other)),
    })
}
