//! Section 16: the signature, and the hash lists that lead from it to every record.

use ssh_key::{HashAlg, LineEnding, PublicKey, SshSig};

use super::bytes::Bytes;
use super::record::{PARITY, Record, TRAILER, split};
use super::verdict::{Result, damaged, require};

pub const HASH_LIST: u8 = 0x86;
pub const SIGNATURE: u8 = 0x87;
const KEY: u8 = 0x85;

fn row(record: &Record) -> Vec<u8> {
    [&record.frame[4..17], blake3::hash(&record.payload).as_bytes()].concat()
}

/// Works out what the lists and the statement must be, which needs no key to decrypt.
pub fn check(archive: &[u8], signer: &PublicKey) -> Result<()> {
    let all = split(archive)?;
    let has_parity = all.iter().any(|record| record.kind == PARITY);
    let records: Vec<_> = all.iter().filter(|record| record.kind != PARITY).collect();
    let [signed @ .., signature, trailer] = &records[..] else { return damaged("it is too short") };
    require(signature.kind == SIGNATURE && trailer.kind == TRAILER, "there is no signature")?;
    require(trailer.span().end == archive.len(), "parity follows the trailer")?;

    let (mut rows, mut lists) = (Vec::new(), Vec::new());
    for record in signed {
        if record.kind == HASH_LIST {
            require((1..=4096).contains(&rows.len()), "a hash list is empty or too long")?;
            require(record.payload == std::mem::take(&mut rows).concat(), "a row is wrong")?;
            lists.push(row(record));
        } else {
            require(record.kind != SIGNATURE, "there are two signatures")?;
            rows.push(row(record));
        }
    }
    require(rows.is_empty() && !lists.is_empty(), "a record is in no hash list")?;
    require(!has_parity || signed[0].payload[4..6] != [0, 0], "the header rules out parity")?;
    let keys: Vec<_> = signed.iter().filter(|record| record.kind == KEY).collect();
    require(keys.iter().all(|key| key.payload == keys[0].payload), "the key records differ")?;

    let offset = (signature.offset as u64).to_le_bytes();
    let due = [&b"hfa signature 1\n"[..], &offset, &trailer.payload, &lists.concat()].concat();
    let mut fields = Bytes(&signature.payload);
    require(fields.string()? == due, "the statement does not follow from the records")?;
    let Ok(sshsig) = SshSig::from_pem(fields.0) else { return damaged("the armor is malformed") };
    let is_plain = sshsig.to_pem(LineEnding::LF).is_ok_and(|it| it.as_bytes() == fields.0)
        && (sshsig.version(), sshsig.hash_alg(), sshsig.reserved()) == (1, HashAlg::Sha512, &[]);
    require(is_plain, "the signature is spelt in another way")?;
    require(signer.verify("hfa", &due, &sshsig).is_ok(), "the signature is not the signer's")
}
