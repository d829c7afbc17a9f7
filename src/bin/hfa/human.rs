//! Sizes, counts, modes and times, as people read and write them.

use hfa::{Entry, EntryKind, Report, Timestamp};
use indicatif::{HumanBytes, HumanCount};
use jiff::tz::TimeZone;

pub fn count(number: u64, one: &str, many: &str) -> String {
    format!("{} {}", HumanCount(number), if number == 1 { one } else { many })
}

/// Formats a report's totals, as in "12 entries, 3.40 MiB".
pub fn totals(report: &Report) -> String {
    format!("{}, {}", count(report.entries(), "entry", "entries"), HumanBytes(report.bytes()))
}

/// Formats the totals and the size written, as in "12 entries, 3.40 MiB to 1.70 MiB (50.0%)".
pub fn totals_written(report: &Report) -> String {
    format!(
        "{} to {}{}",
        totals(report),
        HumanBytes(report.written()),
        share(report.written(), report.bytes())
    )
}

/// Formats `part` as a share of `whole`, as in " (50.0%)". It is empty if `whole` is 0.
pub fn share(part: u64, whole: u64) -> String {
    if whole == 0 {
        String::new()
    } else {
        format!(" ({:.1}%)", 100.0 * part as f64 / whole as f64)
    }
}

/// Formats an entry's type and mode as `ls -l` does, with `h` for a hard link.
pub fn type_and_mode(entry: &Entry) -> String {
    let mut text = String::from(match entry.kind() {
        EntryKind::File => '-',
        EntryKind::Dir => 'd',
        EntryKind::Symlink => 'l',
        EntryKind::Hardlink => 'h',
        EntryKind::Fifo => 'p',
        EntryKind::Char => 'c',
        EntryKind::Block => 'b',
        _ => '?',
    });
    let has = |bit: u32| usize::from(entry.mode() >> bit & 1 == 1);
    for (class, last) in [(2, b"-xSs"), (1, b"-xSs"), (0, b"-xTt")] {
        let last = last[has(3 * class) + 2 * has(9 + class)];
        text.extend([b"-r"[has(3 * class + 2)], b"-w"[has(3 * class + 1)], last].map(char::from));
    }
    text
}

/// Formats a time to the minute. One beyond the calendar is shown as `@SECONDS`.
pub fn time(time: Timestamp, zone: &TimeZone) -> String {
    match jiff::Timestamp::from_second(time.seconds()) {
        Ok(instant) => zone.to_datetime(instant).strftime("%Y-%m-%d %H:%M").to_string(),
        Err(_) => format!("@{}", time.seconds()),
    }
}

/// Parses a size. The units `K`, `M`, `G`, `T` and `P`, or `KiB` and so on, count in 1024s; `KB`
/// and so on count in 1000s.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_uppercase();
    let power = "KMGTP".find(unit.chars().next().unwrap_or('B')).map(|index| index as u32 + 1);
    let factor = match (power, unit.get(1..)) {
        (None, _) if matches!(&*unit, "" | "B") => Some(1),
        (Some(power), Some("" | "IB")) => Some(1024u64.pow(power)),
        (Some(power), Some("B")) => Some(1000u64.pow(power)),
        _ => None,
    };
    let size = factor.and_then(|factor| match number.trim().parse::<u64>() {
        Ok(whole) => whole.checked_mul(factor),
        Err(_) => number
            .trim()
            .parse::<f64>()
            .ok()
            .filter(|number| *number >= 0.0)
            .map(|number| (number * factor as f64) as u64),
    });
    size.ok_or_else(|| "expected a size such as 4096, 500M or 1.5G".into())
}

pub fn parse_percent(text: &str) -> Result<f64, String> {
    let percent = text.strip_suffix('%').unwrap_or(text).parse().ok();
    percent
        .filter(|percent| (0.0..=100.0).contains(percent))
        .ok_or_else(|| "expected 0% to 100%, such as 5%".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_count_in_1024s_unless_they_say_otherwise() {
        let sizes = ["12", "4M", "4mib", "4MB", "1.5K", "7B"].map(|text| parse_size(text).unwrap());
        assert_eq!(sizes, [12, 4 << 20, 4 << 20, 4_000_000, 1536, 7]);
        for text in ["", "M", "-1", "4X", "4MM", "4é", "99999999P"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn modes_look_as_in_ls() {
        assert_eq!(type_and_mode(&Entry::file("a").with_mode(0o6744)), "-rwsr-Sr--");
        assert_eq!(type_and_mode(&Entry::dir("a").with_mode(0o1777)), "drwxrwxrwt");
    }
}
