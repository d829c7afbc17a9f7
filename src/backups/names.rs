//! The names of the files in a folder of nights.

use std::ffi::OsStr;
use std::fmt;

use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::destination::volume_name;
use crate::entry::Timestamp;

/// A time in UTC, without the colons that FAT and Windows refuse. Such names sort by their times.
const TIME_FORMAT: &str = "%Y-%m-%dT%H%M%SZ";

/// A name that has a meaning in a folder of nights.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FolderName {
    /// The archive of the night of this time.
    Archive(Timestamp),
    /// The volume with this number that the run of this time has written.
    Volume(Timestamp, u32),
    /// The empty file which says that the night of this time has expired.
    Mark(Timestamp),
}

impl FolderName {
    /// Reads a name. One that hfa would have spelled otherwise is not its own.
    pub(super) fn parse(name: &OsStr) -> Option<Self> {
        let text = name.to_str()?;
        let (stem, suffix) = text.split_once('.')?;
        let instant = Offset::UTC.to_timestamp(DateTime::strptime(TIME_FORMAT, stem).ok()?).ok()?;
        let time = Timestamp::new(instant.as_second(), 0);
        let name = match suffix {
            "hfa" => Self::Archive(time),
            "expired" => Self::Mark(time),
            _ => Self::Volume(time, suffix.strip_suffix(".hfa")?.parse().ok()?),
        };
        (can_name(time) && name.to_string() == text).then_some(name)
    }

    /// The time of the night that the file belongs to.
    pub(super) fn time(self) -> Timestamp {
        let (Self::Archive(time) | Self::Volume(time, _) | Self::Mark(time)) = self;
        time
    }
}

impl fmt::Display for FolderName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stem = in_utc(self.time()).strftime(TIME_FORMAT).to_string();
        match *self {
            Self::Archive(_) => write!(out, "{stem}.hfa"),
            Self::Volume(_, number) => volume_name(stem.as_ref(), number).display().fmt(out),
            Self::Mark(_) => write!(out, "{stem}.expired"),
        }
    }
}

/// Whether a night can have this time, which is so from 1970 to 9998.
pub(super) fn can_name(time: Timestamp) -> bool {
    time.seconds() >= 0 && in_utc(time).year() < 9999
}

/// The date and the time of day in UTC. What lies beyond the calendar is taken for its end.
pub(super) fn in_utc(time: Timestamp) -> DateTime {
    let instant = jiff::Timestamp::from_second(time.seconds());
    instant.map_or(DateTime::MAX, |instant| Offset::UTC.to_datetime(instant))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_exact_spelling_is_a_name() {
        let parse = |name: &str| FolderName::parse(name.as_ref());
        let time = Timestamp::new(1_773_198_000, 0);
        assert_eq!(parse("2026-03-11T030000Z.hfa"), Some(FolderName::Archive(time)));
        assert_eq!(parse("2026-03-11T030000Z.expired"), Some(FolderName::Mark(time)));
        assert_eq!(parse("2026-03-11T030000Z.0012.hfa"), Some(FolderName::Volume(time, 12)));
        for other in [
            "2026-03-11T030000Z.12.hfa",
            "2026-3-11T030000Z.hfa",
            "2026-03-11T030060Z.hfa",
            "2026-02-30T030000Z.hfa",
            "2026-03-11t030000z.hfa",
            "2026-03-11T030000Z.hfa.old",
            "2026-03-11T030000Z (1).hfa",
            "1969-12-31T235959Z.hfa",
        ] {
            assert_eq!(parse(other), None, "{other}");
        }
    }
}
