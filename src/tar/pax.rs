//! PAX records, `LENGTH KEY=VALUE\n`, which hold what a header cannot.

use std::collections::BTreeMap;

use crate::entry::Timestamp;
use crate::error::{Error, ErrorKind, Result};
use crate::name::escape;

/// Room for an entry's largest attributes twice over, as bsdtar writes them.
pub(super) const MOST_BYTES: usize = 32 << 20;
/// Global records are looked at again for every member, so they get less.
const MOST_GLOBAL_BYTES: usize = 256 << 10;
/// About what keeping a record costs besides its bytes.
const RECORD_OVERHEAD: usize = 128;

pub(super) const SPARSE_MAP: &str = "GNU.sparse.map";

/// The records in force for one member.
#[derive(Default)]
pub(super) struct Records {
    global: Table,
    local: Table,
}

#[derive(Default)]
struct Table {
    values: BTreeMap<Vec<u8>, Vec<u8>>,
    bytes: usize,
}

impl Records {
    pub(super) fn add_global(&mut self, text: &[u8]) -> Result<()> {
        self.global.add(text, MOST_GLOBAL_BYTES)
    }

    pub(super) fn add_local(&mut self, text: &[u8]) -> Result<()> {
        self.local.add(text, MOST_BYTES)
    }

    pub(super) fn forget_local(&mut self) {
        self.local = Table::default();
    }

    pub(super) fn forget_global(&mut self, key: &str) {
        self.global.values.remove(key.as_bytes());
    }

    /// An empty value takes back a global one.
    pub(super) fn get(&self, key: &str) -> Option<&[u8]> {
        let found =
            [&self.local, &self.global].into_iter().find_map(|it| it.values.get(key.as_bytes()));
        found.map(Vec::as_slice).filter(|value| !value.is_empty())
    }

    pub(super) fn number<T: TryFrom<u64>>(&self, key: &str) -> Result<Option<T>> {
        let parse =
            |value| decimal(value).and_then(|it| it.try_into().ok()).ok_or_else(|| bad(key));
        self.get(key).map(parse).transpose()
    }

    /// The records whose key starts with `prefix`, without it. The member's own come last.
    pub(super) fn with_prefix(&self, prefix: &str) -> impl Iterator<Item = (&[u8], &[u8])> {
        let all = self.global.values.iter().chain(&self.local.values);
        all.filter_map(move |(key, value)| Some((key.strip_prefix(prefix.as_bytes())?, &value[..])))
    }
}

impl Table {
    fn add(&mut self, mut text: &[u8], most: usize) -> Result<()> {
        // Some writers count their padding into the size.
        while text.first().is_some_and(|&byte| byte != 0) {
            let malformed = || Error::invalid("a PAX record is malformed");
            let (key, value) = take_record(&mut text).ok_or_else(malformed)?;
            match key {
                b"atime" | b"ctime" | b"comment" => {}
                // Sparse format 0.0 repeats two keys for what 0.1 gives as one list.
                b"GNU.sparse.offset" | b"GNU.sparse.numbytes" => {
                    let map = self.values.entry(SPARSE_MAP.into()).or_default();
                    map.extend((!map.is_empty()).then_some(b','));
                    map.extend(value);
                    self.bytes += value.len() + 1;
                }
                _ => {
                    let old = self.values.insert(key.to_vec(), value.to_vec());
                    self.bytes +=
                        value.len() + old.as_ref().map_or(key.len() + RECORD_OVERHEAD, |_| 0);
                    self.bytes -= old.map_or(0, |old| old.len());
                }
            }
            if self.bytes > most {
                let message = format!("the PAX records take more than the limit of {most} bytes");
                return Err(Error::new(ErrorKind::LimitExceeded, message));
            }
        }
        Ok(())
    }
}

fn take_record<'a>(text: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let space = memchr::memchr(b' ', text)?;
    let record = text.split_off(..usize::try_from(decimal(&text[..space])?).ok()?)?;
    let body = record.get(space + 1..)?.strip_suffix(b"\n")?;
    let equals = memchr::memchr(b'=', body)?;
    Some((&body[..equals], &body[equals + 1..]))
}

pub(super) fn put_record(out: &mut Vec<u8>, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
    let (key, value) = (key.as_ref(), value.as_ref());
    let digits = |number: usize| number.ilog10() as usize + 1;
    // The length counts its own digits.
    let rest = key.len() + value.len() + " =\n".len();
    let len = rest + digits(rest + digits(rest));
    for part in [len.to_string().as_bytes(), b" ", key, b"=", value, b"\n"] {
        out.extend_from_slice(part);
    }
}

pub(super) fn bad(key: &str) -> Error {
    Error::invalid(format!("the PAX record '{}' has a bad value", escape(key.as_bytes())))
}

pub(super) fn decimal(digits: &[u8]) -> Option<u64> {
    digits.first().filter(|first| first.is_ascii_digit())?;
    str::from_utf8(digits).ok()?.parse().ok()
}

/// Seconds as a decimal fraction. Digits beyond the nanosecond are dropped.
pub(super) fn parse_time(text: &[u8]) -> Option<Timestamp> {
    let text = str::from_utf8(text).ok()?;
    // Python writes a time near 0 with an exponent.
    if text.contains("e-") {
        return parse_time(format!("{:.9}", text.parse::<f64>().ok()?).as_bytes());
    }
    let (sign, digits) = text.strip_prefix('-').map_or((1, text), |digits| (-1, digits));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    if !fraction.bytes().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let nanos = fraction.bytes().chain([b'0'; 9]).take(9);
    let whole = i128::from(decimal(whole.as_bytes())?);
    let total = sign * nanos.fold(whole, |total, digit| total * 10 + i128::from(digit - b'0'));
    let second = i128::from(Timestamp::NANOS_PER_SECOND);
    Some(Timestamp::new(total.div_euclid(second).try_into().ok()?, total.rem_euclid(second) as u32))
}

pub(super) fn format_time(time: Timestamp) -> String {
    let second = i128::from(Timestamp::NANOS_PER_SECOND);
    let total = i128::from(time.seconds()) * second + i128::from(time.nanoseconds());
    let sign = if total < 0 { "-" } else { "" };
    let text = format!("{sign}{}.{:09}", total.abs() / second, total.abs() % second);
    text.trim_end_matches('0').trim_end_matches('.').into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_counts_its_own_digits_at_every_length() {
        for len in 0..1100 {
            let (mut text, value) = (Vec::new(), vec![b'\n'; len]);
            put_record(&mut text, "k", &value);
            let mut rest = &text[..];
            assert_eq!(take_record(&mut rest), Some((&b"k"[..], &value[..])));
            assert!(rest.is_empty());
        }
    }

    #[test]
    fn malformed_records_are_refused() {
        for text in ["0 a=b\n", "1 a=b\n", "7 a=b\n", "6 a=bc", "6 abc\n", "+7 a=b\n", "6"] {
            assert!(Records::default().add_local(text.as_bytes()).is_err(), "{text:?}");
        }
    }

    #[test]
    fn a_members_own_records_outrank_global_ones_and_then_lapse() {
        let mut records = Records::default();
        records.add_global(b"6 a=1\n6 b=2\n").unwrap();
        records.add_local(b"6 a=3\n5 b=\n").unwrap();
        assert_eq!([records.get("a"), records.get("b")], [Some(&b"3"[..]), None]);
        records.forget_local();
        assert_eq!([records.get("a"), records.get("b")], [Some(&b"1"[..]), Some(b"2")]);
    }

    #[test]
    fn times_are_signed_decimal_fractions() {
        for (text, seconds, nanoseconds) in [
            ("0", 0, 0),
            ("100.000000001", 100, 1),
            ("-0.25", -1, 750_000_000),
            ("-9223372036854775808", i64::MIN, 0),
        ] {
            let time = Timestamp::new(seconds, nanoseconds);
            assert_eq!((parse_time(text.as_bytes()), format_time(time)), (Some(time), text.into()));
        }
        assert_eq!(parse_time(b"1.0000000019"), Some(Timestamp::new(1, 1)));
        assert_eq!(parse_time(b"5e-06"), Some(Timestamp::new(0, 5000)));
        for text in ["", "-", "1.x", "--1", "9223372036854775808"] {
            assert_eq!(parse_time(text.as_bytes()), None, "{text}");
        }
    }
}
