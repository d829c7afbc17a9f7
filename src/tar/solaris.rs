//! The member of type `A` in which Solaris tar gives the ACL of the next member.
//!
//! It is seven octal digits, of which the first is the sort of ACL, a zero byte, and the rules.

use super::header::until_nul;
use super::pax::put_record;
use super::xattrs::{ACLS, NFS4_ACL};

const POSIX: u8 = b'1';
const NFS4: u8 = b'3';

/// Whether content that starts like this is an ACL.
pub(super) fn is_acl(start: &[u8]) -> bool {
    let number = until_nul(start);
    matches!(number, [POSIX | NFS4, _, _, _, _, _, _]) && number.iter().all(u8::is_ascii_digit)
}

/// The same ACL as PAX records.
pub(super) fn acl_records(content: &[u8]) -> Vec<u8> {
    let (rules, mut records) = (until_nul(content.get(8..).unwrap_or_default()), Vec::new());
    if content.first() == Some(&NFS4) {
        put_record(&mut records, NFS4_ACL, rules);
        return records;
    }
    let (mut access, mut default) = (Vec::new(), Vec::new());
    for rule in rules.split(|&byte| byte == b',') {
        match rule.strip_prefix(b"default") {
            Some(rule) => default.push(rule.strip_prefix(b":").unwrap_or(rule)),
            None => access.push(rule),
        }
    }
    for ((key, _), rules) in ACLS.into_iter().zip([access, default]) {
        put_record(&mut records, key, rules.join(&b','));
    }
    records
}
