//! Signing with an SSH key, here or through `ssh-keygen`.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use ssh_key::{Algorithm, HashAlg, LineEnding, PublicKey, SshSig};
use zeroize::Zeroizing;

use super::key_lines::{content_lines, foreign_private_key, openssh_key};
use super::one_line;
use super::signer_lines::check_signature;
use super::signers::{NAMESPACE, Signer};
use crate::crypto::passphrase::spellings;
use crate::crypto::prompt::Prompt;
use crate::crypto::{key_text, no_key};
use crate::error::{Error, Reason, Result};

/// Far above any key. It keeps a wrong path from being read for ever.
const LONGEST_FILE: usize = 64 << 10;

/// A key that can sign.
pub(in crate::crypto) struct PrivateKey {
    signer: Signer,
    holder: Holder,
}

enum Holder {
    Memory(Box<ssh_key::PrivateKey>),
    /// An agent has the secret, and this file tells `ssh-keygen` which.
    Agent(PathBuf),
    /// The same for a token, which may want its PIN.
    Token(PathBuf),
}

impl PrivateKey {
    pub(in crate::crypto) fn read(path: &Path, prompt: &dyn Prompt) -> Result<Self> {
        let mut bytes = Zeroizing::new(Vec::with_capacity(2 * LONGEST_FILE));
        let file = File::open(path).map_err(Error::read)?;
        file.take(LONGEST_FILE as u64).read_to_end(&mut bytes).map_err(Error::read)?;
        let text = key_text(&bytes)?;
        let private =
            openssh_key(&text).and_then(|key| ssh_key::PrivateKey::from_openssh(&*key).ok());
        let public = private.as_ref().map(|key| key.public_key().clone());
        let public =
            public.or_else(|| PublicKey::from_openssh(content_lines(&text).next()?.1).ok());
        let public = public.ok_or_else(|| Error::invalid(why_no_key(&text)))?;
        let is_on_token =
            matches!(public.algorithm(), Algorithm::SkEd25519 | Algorithm::SkEcdsaSha2NistP256);
        let signer = Signer::new(public).map_err(Error::invalid)?;
        let absolute = std::path::absolute(path).map_err(Error::read)?;
        let holder = match private {
            // A trial would need a second touch.
            _ if is_on_token => return Ok(Self { signer, holder: Holder::Token(absolute) }),
            Some(key) => Holder::Memory(Box::new(unlock(key, path, prompt)?)),
            None => Holder::Agent(absolute),
        };
        let key = Self { signer, holder };
        // Failing now is better than after hours of packing.
        match key.sign(b"hfa: a trial, which is not a statement") {
            Ok(_) => Ok(key),
            Err(error) => key.private_half(prompt).unwrap_or(Err(error)),
        }
    }

    /// The private key beside a `.pub` file that no agent signs for. `ssh-keygen` would turn to
    /// it too, but would ask for its passphrase each time, on a terminal that nobody may watch.
    fn private_half(&self, prompt: &dyn Prompt) -> Option<Result<Self>> {
        let Holder::Agent(public) = &self.holder else { return None };
        let private = public.with_extension("");
        if public.extension()? != "pub" || !private.is_file() {
            return None;
        }
        match Self::read(&private, prompt) {
            Ok(key) if key.signer.key_data() != self.signer.key_data() => None,
            Ok(key) => Some(Ok(key)),
            Err(error) => Some(Err(error.adding("no agent signs for it either"))),
        }
    }

    pub(in crate::crypto) fn signer(&self) -> Signer {
        self.signer.clone()
    }

    pub(in crate::crypto) fn sign(&self, statement: &[u8]) -> Result<Vec<u8>> {
        let signature = match &self.holder {
            Holder::Memory(key) => key.sign(NAMESPACE, HashAlg::Sha512, statement),
            Holder::Agent(path) => SshSig::from_pem(sign_elsewhere(path, statement, false)?),
            Holder::Token(path) => {
                SshSig::from_pem(sign_elsewhere(path, statement, io::stderr().is_terminal())?)
            }
        };
        let signature = signature.and_then(|it| it.to_pem(LineEnding::LF)).map_err(cannot_sign)?;
        check_signature(&[self.signer().trusted()], statement, signature.as_bytes())
            .map_err(cannot_sign)?;
        Ok(signature.into_bytes())
    }
}

fn why_no_key(text: &str) -> &'static str {
    if text.contains("AGE-SECRET-KEY-") || text.starts_with("age1") {
        "an age key cannot sign: `ssh-keygen -t ed25519` makes a key that can"
    } else if let Some(why) = foreign_private_key(text) {
        why
    } else if text.contains("OPENSSH PRIVATE KEY") {
        "the private SSH key is mistyped or cut short"
    } else {
        "not an SSH key"
    }
}

fn unlock(
    key: ssh_key::PrivateKey,
    path: &Path,
    prompt: &dyn Prompt,
) -> Result<ssh_key::PrivateKey> {
    if !key.is_encrypted() {
        return Ok(key);
    }
    let question = format!("Passphrase of {}", one_line(path.display()));
    let Some(passphrase) = prompt.passphrase(&question).map(Zeroizing::new) else {
        return Err(no_key("this key has a passphrase, and none was given")
            .for_reason(Reason::NoPassphraseGiven));
    };
    let unlocked =
        spellings(&[passphrase]).iter().find_map(|spelling| key.decrypt(&**spelling).ok());
    unlocked.ok_or_else(|| no_key("the passphrase of this key is wrong"))
}

/// Runs `ssh-keygen`. Unless it `may_ask` on the terminal, it fails where it would have to.
fn sign_elsewhere(path: &Path, statement: &[u8], may_ask: bool) -> Result<Vec<u8>> {
    let run = || -> io::Result<_> {
        let mut command = Command::new("ssh-keygen");
        command.args(["-q", "-Y", "sign", "-n", NAMESPACE, "-f"]).arg(path);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        if !may_ask {
            let asker = std::env::var_os("SSH_ASKPASS").filter(|program| !program.is_empty());
            command.env("SSH_ASKPASS_REQUIRE", "force");
            command.env("SSH_ASKPASS", asker.unwrap_or("false".into()));
        }
        let mut child = command.spawn()?;
        // If it stops reading early, its exit code and its message say why.
        let _sent = child.stdin.take().map(|mut input| input.write_all(statement));
        child.wait_with_output()
    };
    let output = run().map_err(|cause| no_key("cannot sign by ssh-keygen").because(cause))?;
    if !output.status.success() {
        let message = String::from_utf8_lossy(&output.stderr);
        return Err(cannot_sign(format!("ssh-keygen says: {message}")));
    }
    Ok(output.stdout)
}

fn cannot_sign(why: impl ToString) -> Error {
    no_key(format!("cannot sign: {}", one_line(why)))
}
