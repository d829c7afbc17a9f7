//! Which nights to keep, as a pure function of their times.

use std::str::FromStr;

use super::names::in_utc;
use crate::entry::Timestamp;
use crate::error::{Error, Result};

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;

/// A kind of period in the calendar, in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Period {
    Hour,
    Day,
    Week,
    Month,
    Year,
}

impl Period {
    const ALL: [Self; 5] = [Self::Hour, Self::Day, Self::Week, Self::Month, Self::Year];

    /// Its letter in a policy, the word for a night that it keeps, and its mean length in seconds.
    fn facts(self) -> (char, &'static str, i64) {
        match self {
            Self::Hour => ('h', "hourly", HOUR),
            Self::Day => ('d', "daily", DAY),
            Self::Week => ('w', "weekly", 7 * DAY),
            Self::Month => ('m', "monthly", 2_629_746),
            Self::Year => ('y', "yearly", 31_556_952),
        }
    }

    /// A number that all the times in one period share.
    fn containing(self, time: Timestamp) -> i64 {
        match self {
            Self::Hour => time.seconds().div_euclid(HOUR),
            Self::Day => time.seconds().div_euclid(DAY),
            // ISO weeks begin on Monday, and 1970 began on a Thursday.
            Self::Week => (time.seconds().div_euclid(DAY) + 3).div_euclid(7),
            Self::Month => i64::from(in_utc(time).year()) * 12 + i64::from(in_utc(time).month()),
            Self::Year => in_utc(time).year().into(),
        }
    }

    /// Whether the night of `time` is the first of its period, if it follows that of `before`.
    pub(super) fn begins_with(self, time: Timestamp, before: Option<Timestamp>) -> bool {
        before.is_none_or(|before| self.containing(before) != self.containing(time))
    }
}

/// Which nights to keep, written as a list such as `24h,7d,4w,12m,3y`.
///
/// Each term keeps the first night of each of the last so many hours, days, ISO weeks, months or
/// years that have one, in UTC. The newest night is always kept. So is a night in the future,
/// which is not counted.
///
/// ```
/// assert!("7d,4w,12m".parse::<hfa::Policy>().is_ok());
/// assert!("0d".parse::<hfa::Policy>().is_err());
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    /// In the order of [`Period::ALL`].
    counts: [u32; 5],
}

impl FromStr for Policy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut counts = [None; 5];
        for term in text.split(',').map(str::trim).filter(|term| !term.is_empty()) {
            let read = |period: Period| {
                let count = term.strip_suffix(period.facts().0)?.parse::<u32>().ok()?;
                Some((period, count))
            };
            let (period, count) = Period::ALL.into_iter().find_map(read).ok_or_else(|| {
                Error::invalid(format!("'{term}' is not a count with h, d, w, m or y, such as 7d"))
            })?;
            if counts[period as usize].replace(count).is_some() {
                return Err(Error::invalid(format!("'{term}' repeats the unit of another term")));
            }
        }
        let counts = counts.map(Option::unwrap_or_default);
        if counts == [0; 5] {
            return Err(Error::invalid("the policy keeps nothing; one such as 7d,4w,12m does"));
        }
        Ok(Self { counts })
    }
}

impl Policy {
    fn terms(&self) -> impl Iterator<Item = (Period, u32)> {
        Period::ALL.into_iter().zip(self.counts).filter(|&(_, count)| count > 0)
    }

    /// What a backup without a policy assumes that a later prune will have.
    pub(super) const USUAL: Self = Self { counts: [0, 7, 4, 12, 0] };

    /// About how many seconds the night of `time` is kept, if it follows that of `before`.
    pub(super) fn lifetime(&self, time: Timestamp, before: Option<Timestamp>) -> i64 {
        let keeping = self.terms().filter(|(period, _)| period.begins_with(time, before));
        keeping.map(Self::span).max().unwrap_or(0)
    }

    /// About how many seconds the shortest term keeps a night.
    pub(super) fn shortest_lifetime(&self) -> i64 {
        self.terms().map(Self::span).min().unwrap_or(0)
    }

    fn span((period, count): (Period, u32)) -> i64 {
        period.facts().2 * i64::from(count)
    }

    /// The reasons to keep each of the nights of these rising `times`. One with none has expired.
    pub(super) fn reasons(&self, times: &[Timestamp], now: Timestamp) -> Vec<Vec<&'static str>> {
        let mut reasons = vec![Vec::new(); times.len()];
        let past = times.partition_point(|&time| time <= now);
        for (period, count) in self.terms() {
            let is_first =
                |&index: &usize| period.begins_with(times[index], times[..index].last().copied());
            for index in (0..past).rev().filter(is_first).take(count as usize) {
                reasons[index].push(period.facts().1);
            }
        }
        if let Some(newest) = reasons[..past].last_mut() {
            newest.push("newest");
        }
        for future in &mut reasons[past..] {
            future.push("future");
        }
        reasons
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> Timestamp {
        Timestamp::new(format!("{text}:00Z").parse::<jiff::Timestamp>().unwrap().as_second(), 0)
    }

    #[test]
    fn each_term_keeps_the_first_night_of_its_last_periods_that_have_one() {
        let cases: [(&str, &[(&str, &str)]); 4] = [
            // Days without a night are not counted.
            (
                "2d",
                &[
                    ("2020-01-01T03:00", ""),
                    ("2020-05-01T03:00", "daily"),
                    ("2020-05-01T23:59", ""),
                    ("2020-09-02T00:00", "daily"),
                    ("2020-09-02T04:00", "newest"),
                ],
            ),
            // This ISO week has days of two years.
            (
                "2w,1y",
                &[
                    ("2020-12-27T23:59", ""),
                    ("2020-12-28T00:00", "weekly"),
                    ("2021-01-01T00:00", "yearly"),
                    ("2021-01-03T23:59", ""),
                    ("2021-01-04T00:00", "weekly newest"),
                ],
            ),
            (
                "1h, 0d, 2m",
                &[
                    ("2023-03-31T23:00", ""),
                    ("2024-03-01T01:00", "monthly"),
                    ("2024-04-01T01:00", "hourly monthly"),
                    ("2024-04-01T01:59", "newest"),
                ],
            ),
            (
                "1d",
                &[
                    ("2025-12-30T03:00", ""),
                    ("2025-12-31T03:00", "daily newest"),
                    ("2026-01-01T00:01", "future"),
                    ("2099-01-01T03:00", "future"),
                ],
            ),
        ];
        for (policy, nights) in cases {
            let times = Vec::from_iter(nights.iter().map(|night| time(night.0)));
            let policy: Policy = policy.parse().unwrap();
            for (reasons, night) in
                policy.reasons(&times, time("2026-01-01T00:00")).iter().zip(nights)
            {
                assert_eq!(reasons.join(" "), night.1, "{}", night.0);
            }
        }
    }

    #[test]
    fn a_policy_that_may_be_a_mistake_is_refused() {
        for text in ["", " , ", "0d,0w", "7", "d", "7x", "-1d", "7d,3d", "7d 4w", "1.5y", "7é"] {
            assert!(text.parse::<Policy>().is_err(), "{text}");
        }
    }
}
