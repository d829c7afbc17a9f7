//! The columns of `hfa list --long`.

use std::io;

use hfa::{Entry, EntryKind, Timestamp, escape};
use jiff::tz::TimeZone;

use crate::human;

/// A terminal of this width has room for exact figures and an ordinary path.
const WIDE: usize = 120;

/// Formats the columns of a long listing. They widen as needed, so no entry waits for later ones.
pub struct LongListing {
    zone: TimeZone,
    /// The widths so far of the owner, the size and the packed size.
    widths: [usize; 3],
    /// The width of the terminal, if the listing goes to one that is not wide.
    narrow: Option<usize>,
}

impl LongListing {
    pub fn for_stdout() -> Self {
        let is_terminal = io::IsTerminal::is_terminal(&io::stdout());
        let size = terminal_size::terminal_size_of(io::stdout());
        let width = size.map_or(80, |(width, _)| width.0.into());
        let narrow = (is_terminal && width < WIDE).then_some(width);
        let widths = if narrow.is_some() { [4; 3] } else { [9, 7, 7] };
        Self { zone: TimeZone::system(), widths, narrow }
    }

    /// Formats the columns that come before the entry's `name`. On a narrow terminal, a name that
    /// does not fit gets the next line, where it is not broken in two.
    pub fn before(&mut self, entry: &Entry, name: &str) -> String {
        let owner = self.owner(entry);
        let device = entry.device().map(|(major, minor)| format!("{major},{minor}"));
        let size = device.unwrap_or_else(|| self.size(entry.size()));
        let (packed, crc) = match entry.kind() {
            EntryKind::File => (self.size(entry.packed_size()), format!("{:08x}", entry.crc32())),
            _ => ("-".into(), "-".into()),
        };
        for (width, text) in self.widths.iter_mut().zip([&owner, &size, &packed]) {
            *width = text.chars().count().max(*width);
        }
        let [owner_width, size_width, packed_width] = self.widths;
        let owner = format!("{owner:owner_width$}");
        let sizes = format!("{size:>size_width$} {packed:>packed_width$}");
        let (mode, time) = (human::type_and_mode(entry), self.time(entry.mtime()));
        let columns = format!("{mode} {owner} {sizes} {crc:>8} {time}");
        let len = columns.chars().count() + 1 + name.chars().count();
        columns + if self.narrow.is_some_and(|width| len > width) { "\n  " } else { " " }
    }

    fn owner(&self, entry: &Entry) -> String {
        let Some(owner) = entry.owner() else { return "-".into() };
        let either = |name: Option<&[u8]>, id: u32| {
            name.map_or(id.to_string(), |name| escape(name).to_string())
        };
        let (user, group) = (either(owner.user(), owner.uid()), either(owner.group(), owner.gid()));
        if self.narrow.is_some() && user == group { user } else { format!("{user}/{group}") }
    }

    fn size(&self, bytes: u64) -> String {
        if self.narrow.is_some() { short_size(bytes) } else { bytes.to_string() }
    }

    /// Formats a time. A narrow terminal gets the hour for a time in this year, and else the year.
    fn time(&self, time: Timestamp) -> String {
        let instant = jiff::Timestamp::from_second(time.seconds()).ok();
        let Some(instant) = instant.filter(|_| self.narrow.is_some()) else {
            return format!("{:16}", human::time(time, &self.zone));
        };
        let [then, now] = [instant, jiff::Timestamp::now()].map(|time| self.zone.to_datetime(time));
        let form = if then.year() == now.year() { "%b %e %H:%M" } else { "%b %e  %Y" };
        then.strftime(form).to_string()
    }
}

/// Formats a size in at most four characters, with units of 1024.
fn short_size(bytes: u64) -> String {
    let mut size = bytes as f64;
    for unit in ["K", "M", "G", "T", "P", "E"].into_iter().filter(|_| bytes > 9999) {
        size /= 1024.0;
        if size < 999.5 {
            return format!("{size:.*}{unit}", usize::from(size < 9.95));
        }
    }
    bytes.to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_sizes_take_four_characters() {
        let sizes = [0, 9999, 10_000, 10_200, 999 << 10, 1000 << 10, 5 << 29, u64::MAX];
        let expected = ["0", "9999", "9.8K", "10K", "999K", "1.0M", "2.5G", "16E"];
        assert_eq!(sizes.map(short_size), expected);
    }
}
