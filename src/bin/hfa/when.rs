//! Reading a point in time from the command line.

use hfa::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;

/// Parses an RFC 3339 time, or a local date with or without a time. A date alone means its end. The
/// name of a night is taken too.
pub fn parse(text: &str) -> Result<Timestamp, String> {
    let text = text.trim().trim_end_matches(".hfa");
    let local = || {
        let has_time = text.contains(['T', 't', ' ']);
        let time = if has_time {
            text.parse::<DateTime>()?
        } else {
            text.parse::<Date>()?.at(23, 59, 59, 0)
        };
        TimeZone::system().to_timestamp(time)
    };
    let name = || {
        let time = DateTime::strptime("%Y-%m-%dT%H%M%SZ", text)?;
        TimeZone::UTC.to_timestamp(time)
    };
    // The reasons why three readings fail would say less than an example.
    let instant = text.parse::<jiff::Timestamp>().or_else(|_| name()).or_else(|_| local());
    instant.map(|instant| Timestamp::new(instant.as_second(), 0)).map_err(|_| {
        "it is no time such as 2026-03-10, '2026-03-10 14:30' or 2026-03-10T14:30:00Z".into()
    })
}
