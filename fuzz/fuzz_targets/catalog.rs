//! The catalog parser. The input is its fields and its ten columns, which are stored here.
#![no_main]

use hfa::Selection;
use hfa_fuzz::{file, list, push_record};

const SEPARATOR: u8 = b'|';
/// The header of a file's last block, stored and not filtered.
const STORED: u8 = 0x20;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut parts = input.splitn(12, |&byte| byte == SEPARATOR);
    let (mut payload, mut blocks) = (parts.next().unwrap_or_default().to_vec(), Vec::new());
    for column in (0..10).map(|_| parts.next().unwrap_or_default()) {
        let before = blocks.len();
        blocks.extend((!column.is_empty()).then_some(STORED).iter().chain(column));
        for number in [column.len(), blocks.len() - before] {
            payload.extend([number as u8 | 0x80, (number >> 7) as u8 | 0x80, (number >> 14) as u8]);
        }
    }
    payload.extend(blocks.iter().chain(parts.next().unwrap_or_default()));

    let mut archive = Vec::new();
    push_record(&mut archive, 1, &[1, 0, 2, 3, 0, 0, 0]);
    push_record(&mut archive, 2, &payload);
    // With no trailer it is never sound, but whatever was read must be writable again.
    assert_eq!(list(file(&archive), &Selection::new()), None);
    hfa_fuzz::repair(&archive);
});
