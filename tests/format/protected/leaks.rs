//! What the stored bytes show to someone without the key.

use hfa::{Method, Timestamp, WriteOptions};
use memchr::memmem;

use super::*;

#[test]
fn no_name_content_size_or_hash_is_in_the_clear() {
    let (person, content) = (Person::new(0), b"the merger closes on Friday. ".repeat(12_345));
    let files = Files::from([("plans/merger-with-acme".into(), content.clone())]);
    let options = WriteOptions::new().method(Method::Store).parity_percent(100.0);
    let secrets = [
        b"merger-with".to_vec(),
        b"closes on".to_vec(),
        (content.len() as u64).to_le_bytes().to_vec(),
        crc32fast::hash(&content).to_le_bytes().to_vec(),
    ];
    let shown = |archive: &[u8], secret: &Vec<u8>| memmem::find(archive, secret).is_some();
    let clear = write(&files, &options);
    assert!(secrets.iter().all(|secret| shown(&clear, secret)));

    let archive = write(&files, &person.signing(person.encrypting(options)));
    let hashes = split(&clear).into_iter().map(|it| it.payload).chain([content]);
    let hashes = hashes.map(|it| blake3::hash(&it).as_bytes()[..8].to_vec());
    // Four bytes turn up by chance in one of 6,000 such archives, but never in two.
    let again = write(&files, &person.encrypting(WriteOptions::new()));
    for secret in secrets.into_iter().chain(hashes) {
        let is_shown = shown(&archive, &secret) && (secret.len() > 4 || shown(&again, &secret));
        assert!(!is_shown, "{secret:02x?}");
    }
}

#[test]
fn no_two_archives_share_a_secret_or_a_salt_even_if_reproducible() {
    let options = WriteOptions::new().reproducible(Timestamp::new(0, 0));
    let (options, files) =
        (Person::new(0).encrypting(options), Files::from([("a".into(), noise(1, 99))]));
    let [first, second] = [(); 2].map(|()| split(&write(&files, &options)));
    assert_ne!(first[0].payload[8..], second[0].payload[8..]);
    assert_ne!(first[1].payload[26..42], second[1].payload[26..42]);
    assert!(first.iter().all(|it| second.iter().all(|other| it.payload != other.payload)));
}
