//! Signing with an SSH key, here or through `ssh-keygen`.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use ssh_key::{Algorithm, HashAlg, LineEnding, PublicKey, SshSig};
use zeroize::Zeroizing;

use super::one_line;
use super::signers::{NAMESPACE, Signer, check_signature};
use crate::crypto::no_key;
use crate::crypto::prompt::Prompt;
use crate::error::Reason;
use crate::error::{Error, Result};

/// Far above any key. It keeps a wrong path from being read for ever.
const LONGEST_FILE: usize = 64 << 10;

/// A key that can sign.
pub(in crate::crypto) struct PrivateKey {
    signer: Signer,
    holder: Holder,
}

enum Holder {
    Memory(Box<ssh_key::PrivateKey>),
    /// An agent or a token has the secret, and this file tells `ssh-keygen` which.
    Elsewhere(PathBuf),
}

impl PrivateKey {
    pub(in crate::crypto) fn read(path: &Path, prompt: &dyn Prompt) -> Result<Self> {
        let mut bytes = Zeroizing::new(Vec::with_capacity(2 * LONGEST_FILE));
        let file = File::open(path).map_err(Error::read)?;
        file.take(LONGEST_FILE as u64).read_to_end(&mut bytes).map_err(Error::read)?;
        let text = str::from_utf8(&bytes).unwrap_or_default().trim();
        let private = ssh_key::PrivateKey::from_openssh(text).ok();
        let public = private.as_ref().map(|key| key.public_key().clone());
        let public = public.or_else(|| PublicKey::from_openssh(text).ok());
        let public = public.ok_or_else(|| Error::invalid(why_no_key(text)))?;
        let is_on_token =
            matches!(public.algorithm(), Algorithm::SkEd25519 | Algorithm::SkEcdsaSha2NistP256);
        let signer = Signer::new(public).map_err(Error::invalid)?;
        let holder = match private.filter(|_| !is_on_token) {
            Some(key) => Holder::Memory(Box::new(unlock(key, path, prompt)?)),
            None => Holder::Elsewhere(std::path::absolute(path).map_err(Error::read)?),
        };
        let key = Self { signer, holder };
        // Failing now is better than after hours of packing. A token would need a second touch.
        if !is_on_token {
            key.sign(b"hfa: a trial, which is not a statement")?;
        }
        Ok(key)
    }

    pub(in crate::crypto) fn signer(&self) -> Signer {
        self.signer.clone()
    }

    pub(in crate::crypto) fn sign(&self, statement: &[u8]) -> Result<Vec<u8>> {
        let signature = match &self.holder {
            Holder::Memory(key) => key.sign(NAMESPACE, HashAlg::Sha512, statement),
            Holder::Elsewhere(path) => SshSig::from_pem(sign_elsewhere(path, statement)?),
        };
        let signature = signature.and_then(|it| it.to_pem(LineEnding::LF)).map_err(cannot_sign)?;
        check_signature(&[self.signer()], statement, signature.as_bytes()).map_err(cannot_sign)?;
        Ok(signature.into_bytes())
    }
}

fn why_no_key(text: &str) -> &'static str {
    if text.contains("AGE-SECRET-KEY-") || text.starts_with("age1") {
        "an age key cannot sign: `ssh-keygen -t ed25519` makes a key that can"
    } else if text.contains("PRIVATE KEY-----") && !text.contains("OPENSSH") {
        "the key is not in OpenSSH's format: `ssh-keygen -p` converts it"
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
    key.decrypt(&*passphrase).map_err(|_| no_key("the passphrase of this key is wrong"))
}

fn sign_elsewhere(path: &Path, statement: &[u8]) -> Result<Vec<u8>> {
    let run = || -> io::Result<_> {
        let mut command = Command::new("ssh-keygen");
        command.args(["-q", "-Y", "sign", "-n", NAMESPACE, "-f"]).arg(path);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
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
