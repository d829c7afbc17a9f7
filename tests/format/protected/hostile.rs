//! Key records that would take hours or gigabytes to try.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use hfa::{ErrorKind, Prompt, WriteOptions};

use super::*;

/// The fields before a key record's age file.
const FIXED: usize = 1 + 24 + 1 + 16 + 32;
const BODY: &str = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

/// Counts how often a passphrase is wanted, which is just before the work begins.
struct Counter(Arc<AtomicU32>);

impl Prompt for Counter {
    fn passphrase(&self, _question: &str) -> Option<String> {
        Some(format!("guess {}", self.0.fetch_add(1, Relaxed)))
    }
}

/// Opens an archive whose copies of the key record have these stanzas.
fn try_stanzas(copies: &[String]) -> (ErrorKind, u32) {
    let (person, count) = (Person::new(0), Arc::default());
    let mut records = split(&write(&Files::new(), &person.encrypting(WriteOptions::new())));
    let model = records[1].clone();
    records.retain(|record| record.kind != model.kind);
    let copies = copies.iter().map(|stanzas| {
        let file = format!("age-encryption.org/v1\n{stanzas}--- {BODY}\n{BODY}{BODY}");
        Stored { payload: [&model.payload[..FIXED], file.as_bytes()].concat(), ..model }
    });
    records.splice(1..1, copies);
    let keys = person.decrypting().prompt(Counter(Arc::clone(&count)));
    let error = open(&join(&records, true), &keys, false).err().unwrap();
    (error.kind(), count.load(Relaxed))
}

fn scrypt(work_factor: u32) -> String {
    format!("-> scrypt AAAAAAAAAAAAAAAAAAAAAA {work_factor}\n{BODY}\n")
}

#[test]
fn a_hostile_work_factor_is_refused_before_any_work() {
    assert_eq!(try_stanzas(&[scrypt(2)]), (ErrorKind::NoKey, 1));
    for work_factor in [21, 40, 255, u32::MAX] {
        assert_eq!(try_stanzas(&[scrypt(work_factor)]), (ErrorKind::LimitExceeded, 0));
    }
    assert_eq!(try_stanzas(&[scrypt(20).repeat(100)]), (ErrorKind::Damaged, 0));
}

#[test]
fn copies_do_not_multiply_the_work() {
    let copies = Vec::from_iter((0..1000).map(|number| scrypt(1 + number % 3)));
    assert_eq!(try_stanzas(&copies), (ErrorKind::NoKey, 2));
}

#[test]
fn a_hostile_count_of_recipients_is_refused() {
    let stanza = "-> unknown\n\n";
    assert_eq!(try_stanzas(&[stanza.repeat(128)]).0, ErrorKind::NoKey);
    for count in [129, 10_000, 100_000] {
        assert_eq!(try_stanzas(&[stanza.repeat(count)]).0, ErrorKind::LimitExceeded, "{count}");
    }
    let long_body = format!("-> unknown\n{}\n", format!("{}\n", "A".repeat(64)).repeat(3000));
    assert_eq!(try_stanzas(&[long_body]).0, ErrorKind::LimitExceeded);
}
