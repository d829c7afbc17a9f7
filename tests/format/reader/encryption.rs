//! Section 15: from the stored records of an encrypted archive to their payloads.

use ring::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};

use super::bytes::Bytes;
use super::record::{HEADER, INDEX, PARITY, Record, TRAILER, split};
use super::signature::{HASH_LIST, SIGNATURE};
use super::verdict::{Result, damaged, newer, require};

pub const END: u8 = 0x08;
pub const KEY: u8 = 0x85;

/// The key from which the records' keys come.
pub struct ArchiveKey {
    cipher: &'static aead::Algorithm,
    pub key: [u8; 32],
    pub commitment: [u8; 32],
    pub id: [u8; 16],
}

impl ArchiveKey {
    pub fn derive(secret: &[u8], cipher: u8, header: &[u8]) -> Result<Self> {
        let material = [secret, &[cipher], header].concat();
        Ok(Self {
            cipher: match cipher {
                1 => &aead::AES_256_GCM,
                2 => &aead::CHACHA20_POLY1305,
                _ => return newer("the cipher is unknown"),
            },
            key: blake3::derive_key("hfa 2 archive key", &material),
            commitment: blake3::derive_key("hfa 2 key commitment", &material),
            id: *blake3::derive_key("hfa 2 archive id", secret).first_chunk().unwrap(),
        })
    }

    pub fn record_key(&self, kind: u8, offset: usize) -> [u8; 32] {
        let place = [&[kind][..], &(offset as u64).to_le_bytes()].concat();
        blake3::keyed_hash(&self.key, &place).into()
    }

    pub fn open(
        &self,
        kind: u8,
        offset: usize,
        stored: &[u8],
        associated: &[u8],
    ) -> Result<Vec<u8>> {
        let key = UnboundKey::new(self.cipher, &self.record_key(kind, offset)).unwrap();
        let (key, chunks) = (LessSafeKey::new(key), Vec::from_iter(stored.chunks(16_384 + 16)));
        require(stored.len() == 16 || chunks.last().is_some_and(|it| it.len() > 16), "no length")?;
        let mut payload = Vec::new();
        for (number, chunk) in chunks.iter().enumerate() {
            let last = u32::from(number + 1 == chunks.len()).to_le_bytes();
            let nonce = [&(number as u64).to_le_bytes()[..], &last].concat();
            let nonce = Nonce::try_assume_unique_for_key(&nonce).unwrap();
            match key.open_in_place(nonce, Aad::from(associated), &mut chunk.to_vec()) {
                Ok(text) => payload.extend_from_slice(text),
                Err(_) => return damaged("a tag fails"),
            }
        }
        Ok(payload)
    }
}

/// An encrypted archive, once it is opened.
pub struct Opened {
    pub id: [u8; 16],
    pub bases: Vec<Vec<u8>>,
    /// With their stored frames. The trailer has the end record's numbers.
    pub records: Vec<Record>,
}

pub fn open(archive: &[u8], identity: &impl age::Identity) -> Result<Opened> {
    let mut records = split(archive)?;
    let key = archive_key(&records, identity)?;
    let Some(end) = records.iter().position(|record| record.kind == END) else {
        return damaged("there is no end record");
    };
    let index = records[..end].iter().position(|record| record.kind == INDEX).unwrap_or(end);

    let may_follow = |it: &Record| [HASH_LIST, SIGNATURE, PARITY, TRAILER].contains(&it.kind);
    require(records[end + 1..].iter().all(may_follow), "a record follows the end record")?;

    let (offset, stored) = (records[end].offset, records[end].payload.clone());
    let mut fields = Bytes(&stored);
    let bases = (0..fields.varint()?).map(|_| Ok(fields.take(16)?.to_vec()));
    let bases = bases.collect::<Result<_>>()?;
    require(fields.0.len() == 104, "the end record has the wrong length")?;
    let sealed = key.open(END, offset, fields.0, &stored[..stored.len() - 104])?;
    require(sealed[24..56] == frame_hash(&records[..index]), "the body's frame hash is wrong")?;
    require(sealed[56..] == frame_hash(&records[index..end]), "the tail's frame hash is wrong")?;

    for record in &mut records {
        match record.kind {
            HEADER | PARITY | KEY | HASH_LIST | SIGNATURE | END => {}
            TRAILER => {
                let due = [&sealed[..8], &(offset as u64).to_le_bytes(), &[0; 8]].concat();
                require(record.payload.starts_with(&due), "the trailer is not the end record's")?;
                record.payload[..24].copy_from_slice(&sealed[..24]);
            }
            kind => record.payload = key.open(kind, record.offset, &record.payload, &[])?,
        }
    }
    Ok(Opened { id: key.id, bases, records })
}

pub fn archive_key(records: &[Record], identity: &impl age::Identity) -> Result<ArchiveKey> {
    let [header, first, ..] = records else { return damaged("it is too short") };
    require(first.kind == KEY, "no key record follows the header")?;
    require(
        records.iter().all(|it| it.kind != KEY || it.payload == first.payload),
        "copies differ",
    )?;
    let mut fields = Bytes(&first.payload);
    require(fields.string()? == header.payload, "the key record has another header")?;
    require(header.payload.get(7).is_some_and(|it| it & 2 != 0), "the header is not encrypted")?;
    let (cipher, id, commitment) = (fields.u8()?, fields.take(16)?, fields.take(32)?);
    let Ok(secret) = age::decrypt(identity, fields.0) else { return damaged("age refuses") };
    let key = ArchiveKey::derive(&secret, cipher, &header.payload)?;
    require(secret.len() == 32 && id == key.id && commitment == key.commitment, "not its secret")?;
    Ok(key)
}

pub fn frame_hash(records: &[Record]) -> [u8; 32] {
    let counted = records.iter().filter(|it| ![PARITY, HASH_LIST, SIGNATURE].contains(&it.kind));
    blake3::hash(&counted.flat_map(|it| &it.frame[4..17]).copied().collect::<Vec<_>>()).into()
}
