//! The headers that a user adds to each new object, such as a storage class or a lock.

use std::collections::BTreeMap;

use crate::name::escape;
use crate::store::retry::Fault;

/// The metadata header with a random value, by which an upload recognises the object that it made.
pub(super) const MARK: &str = "x-amz-meta-hfa-upload";

/// The starts of the names that hfa sets itself, or that would change what is stored.
const RESERVED: [&str; 14] = [
    "authorization",
    "connection",
    "content-encoding",
    "content-length",
    "content-md5",
    "expect",
    "host",
    "if-",
    "transfer-encoding",
    "x-amz-content-sha256",
    "x-amz-copy-source",
    "x-amz-date",
    "x-amz-security-token",
    MARK,
];

/// Checks headers, and brings them into the form that is signed. Of two with one name, the last
/// counts. No message shows a value, which may be secret.
pub(super) fn checked(headers: &[(String, String)]) -> Result<BTreeMap<String, String>, Fault> {
    let mut checked = BTreeMap::new();
    for (name, value) in headers {
        let name = name.trim().to_ascii_lowercase();
        let is_in_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        let is_in_value = |byte: u8| byte.is_ascii_graphic() || b" \t".contains(&byte);
        let objection = if name.is_empty() || !name.bytes().all(is_in_name) {
            "has no valid name"
        } else if !value.trim().bytes().all(is_in_value) {
            "must have a value of printable ASCII"
        } else if RESERVED.iter().any(|start| name.starts_with(start)) {
            "is one that hfa must set itself"
        } else if name.starts_with("x-amz-server-side-encryption-customer") {
            "would make an object that hfa cannot read back"
        } else {
            checked.insert(name, Vec::from_iter(value.split_whitespace()).join(" "));
            continue;
        };
        let name = escape(name.as_bytes());
        return Err(Fault::permanent(format!("the S3 header '{name}' {objection}")));
    }
    Ok(checked)
}
