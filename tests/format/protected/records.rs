//! Whole records are dropped, repeated, swapped, covered up, and brought in from elsewhere.

use hfa::{ErrorKind, Keys, WriteOptions};

use super::*;

/// Two catalogs or more. Twins have the same sizes throughout, and other content.
fn twin(letter: u8) -> Files {
    let content = |len| vec![letter; len];
    Files::from([("a".into(), content(1 << 20)), ("b".into(), content(100))])
}

fn quick() -> WriteOptions {
    WriteOptions::new().method(hfa::Method::Huffman)
}

/// Each way to change the list of records, with its name.
fn surgeries(records: &[Stored], others: &[Stored]) -> Vec<(String, Vec<Stored>)> {
    let mut all = Vec::new();
    for (at, record) in records.iter().enumerate() {
        let mut add = |name: &str, change: &dyn Fn(&mut Vec<Stored>)| {
            let mut changed = records.to_vec();
            change(&mut changed);
            all.push((format!("{name} record {at}, of kind {:#x}", record.kind), changed));
        };
        add("dropping", &|it| drop(it.remove(at)));
        add("repeating", &|it| it.insert(at, record.clone()));
        add("ending before", &|it| drop(it.drain(at..records.len() - 1)));
        add("shortening", &|it| it[at].payload.truncate(record.payload.len().saturating_sub(16)));
        add("swapping", &|it| it.swap(at, (at + 1) % records.len()));
        add("swapping far", &|it| it.swap(at, (at + 2) % records.len()));
        add("swapping pairs at", &|it| it.get_mut(at..at + 4).map_or((), |it| it.rotate_left(2)));
        for cover in [0x81, 0x86, 0xfe] {
            add("covering", &|it| it[at].kind = cover);
            add("covering two from", &|it| {
                it[at..].iter_mut().take(2).for_each(|it| it.kind = cover)
            });
        }
        if let Some(other) = others.get(at) {
            add("splicing", &|it| it[at] = other.clone());
            add("splicing two from", &|it| {
                it[at..]
                    .iter_mut()
                    .zip(&others[at..])
                    .take(2)
                    .for_each(|(it, new)| *it = new.clone());
            });
        }
        if at > 2 {
            add("splicing all from", &|it| drop(it.splice(at.., others.iter().skip(at).cloned())));
        }
    }
    all
}

#[test]
fn no_surgery_delivers_anything_wrong() {
    let (person, files) = (Person::new(0), twin(b'x'));
    for (options, keys) in &person.protections(&quick())[..2] {
        let (archive, other) = (write(&files, options), write(&twin(b'y'), options));
        let records = split(&archive);
        assert!(records.iter().filter(|record| record.kind == 2).count() >= 2);
        for (name, changed) in surgeries(&records, &split(&other)) {
            let mut forms = vec![join(&changed, false), join(&changed, true)];
            forms.dedup();
            for changed in forms.iter().filter(|it| **it != archive) {
                // With the other's key record or signature, it is that archive which is damaged.
                let is_other = |it: &Stored| it.kind & 0xfd == 0x85 && !records.contains(it);
                let first =
                    changed_key(changed).filter(|it| name.contains("splic") && is_other(it));
                let truth = if first.is_some() { &twin(b'y') } else { &files };
                if *changed != other {
                    assert_nothing_wrong(changed, keys, truth, &name);
                }
            }
        }
    }
}

/// The first key record or signature, which says whose archive this is.
fn changed_key(archive: &[u8]) -> Option<Stored> {
    split(archive).into_iter().find(|record| matches!(record.kind, 0x85 | 0x87))
}

#[test]
fn a_signature_that_is_stripped_or_replaced_delivers_nothing() {
    let (person, stranger, files) = (Person::new(0), Person::new(1), twin(b'x'));
    let keys = person.trusted_by(Keys::new());
    let mut stripped = split(&write(&files, &person.signing(quick())));
    stripped.retain(|record| !matches!(record.kind, 0x86 | 0x87));
    let stripped = join(&stripped, true);
    assert!(stripped == write(&files, &quick()), "signing only adds skippable records");
    let replaced = write(&files, &stranger.signing(quick()));
    for (archive, why) in [(stripped, "has no signature"), (replaced, "which is not a signer")] {
        for is_pipe in [false, true] {
            let error = open(&archive, &keys, is_pipe).err().unwrap();
            assert_eq!(error.kind(), ErrorKind::Damaged);
            assert!(error.to_string().contains(why), "{error}");
        }
    }
}

#[test]
fn records_in_the_clear_are_never_read_among_sealed_ones() {
    let (person, files) = (Person::new(0), twin(b'x'));
    let sealed = split(&write(&files, &person.encrypting(quick())));
    let clear = split(&write(&twin(b'y'), &quick()));
    for clears_the_feature in [false, true] {
        let mut mixed = [&sealed[..2], &clear[1..]].concat();
        mixed[0].payload[7] &= if clears_the_feature { !2 } else { !0 };
        assert_nothing_wrong(&join(&mixed, true), &person.decrypting(), &files, "a mixture");
    }
}
