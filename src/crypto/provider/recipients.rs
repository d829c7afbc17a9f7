//! Reading public keys, and wrapping a secret for them as an age file.

// age prefers post-quantum keys, as `keygen` does, but X25519 and SSH keys are those people have.
#![allow(deprecated)]

use std::io::Write;
use std::sync::Arc;

use age::ssh::ParseRecipientKeyError;
use age::{EncryptError, NoCallbacks, plugin};

use super::key_lines::{
    compact, foreign_public_key, is_private_key, parse_lines, starts_with_any_case,
};
use super::one_line;
use crate::crypto::{Secret, key_text};
use crate::error::{Error, Result};

/// scrypt's 2^18 rounds take 256 MiB and about a second. It is fixed, not timed, so that a fast
/// host never writes what a small one cannot open.
const WORK_FACTOR: u8 = 18;

/// One public key, or a passphrase.
pub(in crate::crypto) struct Recipient {
    key: Box<dyn age::Recipient + Send + Sync>,
    /// The key in its usual spelling. It is empty for a passphrase.
    public_key: String,
    warning: Option<&'static str>,
}

impl Recipient {
    pub(in crate::crypto) fn passphrase(passphrase: &str) -> Result<Self> {
        let mut recipient = age::scrypt::Recipient::new(passphrase.into());
        recipient.set_work_factor(WORK_FACTOR);
        Ok(Self::spelled(recipient, String::new()))
    }

    pub(in crate::crypto) fn parse_all(lines: &str) -> Result<Vec<Self>> {
        parse_lines(&key_text(lines.as_bytes())?, Self::parse)
    }

    pub(in crate::crypto) fn warning(&self) -> Option<&'static str> {
        self.warning
    }

    /// The recipient of a hardware key. age writes only the second version of its stanza.
    fn tagged(recipient: impl age::Recipient + ToString + Send + Sync + 'static) -> Self {
        let warning = "a hardware key's plugin opens this archive only if it knows the stanza \
                       p256tagv2 or mlkem768p256tagv2, and older ones do not: try a restore, or \
                       encrypt to the plugin's own recipient";
        Self { warning: Some(warning), ..Self::new(recipient) }
    }

    pub(in crate::crypto) fn public_key(&self) -> &str {
        &self.public_key
    }

    fn new(recipient: impl age::Recipient + ToString + Send + Sync + 'static) -> Self {
        let public_key = recipient.to_string();
        Self::spelled(recipient, public_key)
    }

    fn spelled(key: impl age::Recipient + Send + Sync + 'static, public_key: String) -> Self {
        Self { key: Box::new(key), public_key, warning: None }
    }

    fn parse(line: &str) -> Result<Self, String> {
        if is_private_key(line) {
            return Err("this is a secret key, and a recipient is a public one".into());
        }
        if !starts_with_any_case(line, "age1") {
            return foreign_public_key(line)
                .map_or_else(|| Self::parse_ssh(line), |why| Err(why.into()));
        }
        let line = compact(line).to_ascii_lowercase();
        // Bech32 has no 1 in its data, so the last one ends the prefix.
        let recipient = match line.rsplit_once('1').unwrap_or_default().0 {
            "age" => line.parse::<age::x25519::Recipient>().map(Self::new),
            "age1pq" => line.parse::<age::pq::Recipient>().map(Self::new),
            "age1tag" => line.parse::<age::tag::Recipient>().map(Self::tagged),
            "age1tagpq" => line.parse::<age::tagpq::Recipient>().map(Self::tagged),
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
        plugin.map(|plugin| Self::spelled(plugin, public_key)).map_err(one_line)
    }

    fn parse_ssh(line: &str) -> Result<Self, String> {
        let type_and_data = Vec::from_iter(line.split_whitespace().take(2)).join(" ");
        type_and_data.parse::<age::ssh::Recipient>().map(Self::new).map_err(|why| {
            String::from(match why {
                ParseRecipientKeyError::Ignore | ParseRecipientKeyError::Unsupported(_) => {
                    "of SSH keys, only ssh-ed25519 and ssh-rsa can be encrypted to"
                }
                ParseRecipientKeyError::RsaModulusTooSmall => "the RSA key has under 2,048 bits",
                ParseRecipientKeyError::RsaModulusTooLarge => "the RSA key is too large",
                _ if line.starts_with("ssh-") => {
                    "the SSH key is mistyped, cut short or broken over lines"
                }
                _ => "not an age recipient or a public SSH key",
            })
        })
    }
}

pub(in crate::crypto) fn wrap(recipients: &[Arc<Recipient>], secret: &Secret) -> Result<Vec<u8>> {
    let recipients = recipients.iter().map(|recipient| &*recipient.key as _);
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
