//! Encrypted and signed archives in the hands of someone who also mends the CRCs.
//!
//! These use the library, since they open thousands of archives.
#![allow(deprecated, reason = "X25519 keys are small and quick, and people have them")]

mod bytes;
mod damage;
mod forged;
mod hostile;
mod leaks;
mod oddities;
mod records;
mod specification;

use std::collections::BTreeMap;
use std::io::{Cursor, Read};

use age::secrecy::ExposeSecret;
use hfa::{Archive, Entry, Keys, Recipients, Selection, SigningKey, WriteOptions, Writer};
use ssh_key::private::Ed25519Keypair;

use crate::format::reader::record::{FRAME, MARKER, TRAILER};
use crate::support::noise;

/// Paths and their content.
pub type Files = BTreeMap<String, Vec<u8>>;

/// Someone with a key to decrypt and one to sign.
pub struct Person {
    pub identity: age::x25519::Identity,
    pub ssh: ssh_key::PrivateKey,
}

impl Person {
    /// The SSH key's seed counts up from `first`.
    pub fn new(first: u8) -> Self {
        let ssh = Ed25519Keypair::from_seed(&std::array::from_fn(|at| first + at as u8)).into();
        Self { identity: age::x25519::Identity::generate(), ssh }
    }

    pub fn encrypting(&self, options: WriteOptions) -> WriteOptions {
        options.encrypt(Recipients::new().keys(&self.identity.to_public().to_string()).unwrap())
    }

    pub fn signing(&self, options: WriteOptions) -> WriteOptions {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, self.ssh.to_openssh(Default::default()).unwrap()).unwrap();
        options.sign(SigningKey::open(&file, &()).unwrap())
    }

    pub fn decrypting(&self) -> Keys {
        Keys::new().identities("key", self.identity.to_string().expose_secret()).unwrap()
    }

    pub fn trusted_by(&self, keys: Keys) -> Keys {
        keys.signers(&self.ssh.public_key().to_openssh().unwrap()).unwrap()
    }

    /// Encrypted, signed, and both: how to write each, and the keys to read it with.
    pub fn protections(&self, options: &WriteOptions) -> [(WriteOptions, Keys); 3] {
        let encrypting = self.encrypting(options.clone());
        [
            (encrypting.clone(), self.decrypting()),
            (self.signing(options.clone()), self.trusted_by(Keys::new())),
            (self.signing(encrypting), self.trusted_by(self.decrypting())),
        ]
    }
}

pub fn write(files: &Files, options: &WriteOptions) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), options).unwrap();
    for (path, content) in files {
        writer.add_file(Entry::file(path.as_str()), &content[..]).unwrap();
    }
    writer.finish().unwrap()
}

/// A record as an editor sees it.
#[derive(Clone, PartialEq)]
pub struct Stored {
    pub kind: u8,
    pub offset: u64,
    pub payload: Vec<u8>,
}

pub fn split(mut archive: &[u8]) -> Vec<Stored> {
    let mut records = Vec::new();
    while let Some(frame) = archive.split_off(..FRAME) {
        let length = u32::from_le_bytes(frame[13..17].try_into().unwrap());
        let offset = u64::from_le_bytes(frame[5..13].try_into().unwrap());
        let payload = archive.split_off(..length as usize).unwrap().to_vec();
        records.push(Stored { kind: frame[4], offset, payload });
    }
    records
}

/// Frames the records with sound CRCs, and gives the trailer a sound chain. They keep their
/// offset fields, unless they are `renumbered`.
pub fn join(records: &[Stored], renumbered: bool) -> Vec<u8> {
    let (mut archive, mut chain) = (Vec::new(), crc32fast::Hasher::new());
    for Stored { kind, offset, mut payload } in records.iter().cloned() {
        if kind == TRAILER && payload.len() == 28 {
            payload[24..].copy_from_slice(&chain.clone().finalize().to_le_bytes());
        }
        let offset = if renumbered { archive.len() as u64 } else { offset };
        let [length, crc] = [payload.len() as u32, crc32fast::hash(&payload)].map(u32::to_le_bytes);
        let frame = [MARKER, &[kind], &offset.to_le_bytes(), &length, &crc].concat();
        if kind < 0x80 {
            chain.update(&frame);
        }
        archive.extend([&frame[..], &crc32fast::hash(&frame).to_le_bytes(), &payload].concat());
    }
    archive
}

pub fn open(bytes: &[u8], keys: &Keys, is_pipe: bool) -> hfa::Result<Archive> {
    let archive = match is_pipe {
        true => Archive::from_reader(Cursor::new(bytes.to_vec())),
        false => Archive::from_source(bytes.to_vec()),
    };
    archive?.threads(1).keys(keys.clone())
}

pub fn is_sound(bytes: &[u8], keys: &Keys, is_pipe: bool) -> bool {
    open(bytes, keys, is_pipe).and_then(|mut it| it.verify(&mut ())).is_ok_and(|it| it.is_ok())
}

/// The files that come out whole, and whether there was no complaint. Even of a file that fails,
/// every byte that came out must be the `truth`.
#[track_caller]
pub fn deliver(
    archive: hfa::Result<Archive>,
    selection: &Selection,
    truth: &Files,
) -> (Files, bool) {
    let Ok(mut entries) = archive.and_then(|mut archive| archive.entries(selection)) else {
        return (Files::new(), false);
    };
    let (mut files, mut is_ok) = (Files::new(), true);
    while let Some(next) = entries.next_entry().transpose() {
        let Ok(entry) = next else {
            is_ok = false;
            continue;
        };
        let (path, mut content) = (hfa::escape(entry.path()).to_string(), Vec::new());
        let is_whole = entries.read_to_end(&mut content).is_ok();
        assert!(truth.get(&path).is_some_and(|it| it.starts_with(&content)), "{path} is wrong");
        assert!(!is_whole || content.len() == truth[&path].len(), "{path} is cut short");
        files.extend(is_whole.then_some((path, content)));
        is_ok &= is_whole;
    }
    (files, is_ok)
}

/// A changed archive must never verify, and by no route may it deliver what is not the `truth`, or
/// keep a loss to itself.
#[track_caller]
pub fn assert_nothing_wrong(changed: &[u8], keys: &Keys, truth: &Files, change: &str) {
    for is_pipe in [false, true] {
        assert!(!is_sound(changed, keys, is_pipe), "{change} goes unnoticed");
        let (files, is_ok) = deliver(open(changed, keys, is_pipe), &Selection::new(), truth);
        assert!(!is_ok || files == *truth, "{change} loses files in silence");
    }
    let last = truth.keys().next_back().unwrap();
    let selection = Selection::new().path(last.as_str());
    let (files, is_ok) = deliver(open(changed, keys, false), &selection, truth);
    assert!(!is_ok || files.contains_key(last), "{change} hides a file from the index");

    let mut listed = Vec::new();
    let report = open(changed, keys, false).and_then(|mut archive| {
        archive.list(&Selection::new(), &mut (), |entry| {
            listed.push((hfa::escape(entry.path()).to_string(), entry.size() as usize));
            Ok(())
        })
    });
    let is_true = |(path, size): &(String, usize)| truth.get(path).map(Vec::len) == Some(*size);
    assert!(listed.iter().all(is_true), "{change} lists {listed:?}");
    assert!(!report.is_ok_and(|it| it.is_ok()) || listed.len() == truth.len(), "{change}");
}
