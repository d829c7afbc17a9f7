//! Encrypted archives that hfa never writes, and on which SPEC.md has a ruling.

use ring::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};

use super::*;
use crate::format::reader::encryption::{self, ArchiveKey};
use crate::format::reader::record::{self, END, INDEX, KEY, SEGMENT, SUMMARY};
use crate::support::project_path;

/// A frozen archive under AES, with what it takes to seal its records anew.
struct Original {
    records: Vec<Stored>,
    identity: age::x25519::Identity,
    key: ArchiveKey,
}

impl Original {
    fn new() -> Self {
        let bytes = std::fs::read(project_path("fixtures/v2/x25519.hfa")).unwrap();
        let identity = std::fs::read_to_string(project_path("fixtures/v2/keys/x25519")).unwrap();
        let identity = identity.lines().last().unwrap().parse().unwrap();
        let key = encryption::archive_key(&record::split(&bytes).unwrap(), &identity).unwrap();
        Self { records: split(&bytes), identity, key }
    }

    fn keys(&self) -> Keys {
        Keys::new().identities("key", self.identity.to_string().expose_secret()).unwrap()
    }

    fn place_of(&self, kind: u8) -> usize {
        self.records.iter().position(|record| record.kind == kind).unwrap()
    }

    /// Seals a payload of one chunk.
    fn seal(&self, kind: u8, offset: usize, mut payload: Vec<u8>, associated: &[u8]) -> Vec<u8> {
        let key = UnboundKey::new(&aead::AES_256_GCM, &self.key.record_key(kind, offset)).unwrap();
        let only_chunk = Nonce::assume_unique_for_key([0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]);
        LessSafeKey::new(key)
            .seal_in_place_append_tag(only_chunk, Aad::from(associated), &mut payload)
            .unwrap();
        payload
    }

    /// The records with one more copy of the key record, at the place `at`.
    fn with_key_record_at(&self, at: usize) -> Vec<Stored> {
        let mut records = self.records.clone();
        records.insert(at, self.records[self.place_of(KEY)].clone());
        records
    }

    /// Whether hfa finds it sound from a file and from a pipe, which must agree.
    fn is_sound(&self, archive: &[u8]) -> bool {
        let [file, pipe] = [false, true].map(|is_pipe| is_sound(archive, &self.keys(), is_pipe));
        assert_eq!(file, pipe);
        file
    }
}

#[test]
fn the_id_comes_from_the_key_record_and_not_from_the_summary() {
    let original = Original::new();
    let mut records = original.records.clone();
    let summary = &mut records[original.place_of(SUMMARY)];
    let offset = summary.offset as usize;
    let mut payload = original.key.open(SUMMARY, offset, &summary.payload, &[]).unwrap();
    assert_eq!(payload[1..17], original.key.id);
    payload[1..17].fill(7);
    summary.payload = original.seal(SUMMARY, offset, payload, &[]);

    let archive = join(&records, false);
    assert!(original.is_sound(&archive));
    let info = open(&archive, &original.keys(), false).unwrap().info(&mut ()).unwrap().0;
    let id = format!("{:032x}", u128::from_be_bytes(original.key.id));
    assert_eq!(info.id.unwrap().to_string(), id);
}

#[test]
fn a_key_record_in_the_tail_is_skipped_if_the_end_record_covers_it() {
    let original = Original::new();
    let (index, end) = (original.place_of(INDEX), original.place_of(END));
    let mut records = original.with_key_record_at(end);
    let uncovered = join(&records, true);
    assert!(!original.is_sound(&uncovered));

    let (old, framed) = (&original.records[end], record::split(&uncovered).unwrap());
    let (bases, sealed) = old.payload.split_at(old.payload.len() - 104);
    let mut fields = original.key.open(END, old.offset as usize, sealed, bases).unwrap();
    fields[56..].copy_from_slice(&encryption::frame_hash(&framed[index..=end]));
    let offset = framed[end + 1].offset;
    records[end + 1].payload = [bases, &original.seal(END, offset, fields, bases)].concat();
    records.last_mut().unwrap().payload[8..16].copy_from_slice(&(offset as u64).to_le_bytes());
    let covered = join(&records, true);
    assert!(original.is_sound(&covered));
    encryption::open(&covered, &original.identity).unwrap();
}

#[test]
fn a_key_record_before_a_segment_or_after_the_end_record_is_damage() {
    let original = Original::new();
    for at in [original.place_of(SEGMENT), original.place_of(END) + 1] {
        assert!(!original.is_sound(&join(&original.with_key_record_at(at), true)), "at {at}");
    }
}
