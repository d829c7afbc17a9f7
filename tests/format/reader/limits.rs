//! Sections 10 and 14: the limits.

use super::verdict::{Refusal, Result, Verdict};

const MIB: u64 = 1 << 20;

pub const PAYLOAD: Limit = Limit(80 * MIB, "a payload is over 80 MiB");
pub const PACKED: Limit = Limit(80 * MIB, "a catalog's packed sizes are over 80 MiB");
pub const DATA: Limit = Limit(64 * MIB, "a catalog's data is over 64 MiB");
pub const COLUMNS: Limit = Limit(32 * MIB, "a catalog's columns are over 32 MiB");
pub const ENTRIES: Limit = Limit(65_536, "a catalog has over 65,536 entries");
pub const HOLES: Limit = Limit(131_072, "a catalog has over 131,072 holes");
pub const PATHS: Limit = Limit(16 * MIB, "a catalog's paths are over 16 MiB");
pub const PATH: Limit = Limit(MIB, "a path or target is over 1 MiB");
pub const NAME: Limit = Limit(1024, "a user or group name is over 1,024 bytes");
pub const ATTRIBUTES: Limit = Limit(8 * MIB, "an entry's attributes are over 8 MiB");
pub const SIZE: Limit = Limit(i64::MAX as u64, "a size is over 2^63 − 1");

pub const REFERENCES: Limit = Limit(1_048_576, "a catalog has over 1,048,576 references");
pub const SOURCES: Limit = Limit(4096, "a catalog has over 4,096 sources");
pub const SOURCE: Limit = Limit(64 * MIB, "a source is over 64 MiB");
pub const SOURCE_SIZES: Limit = Limit(1024 * MIB, "a catalog's sources are over 1 GiB");
pub const BASES: Limit = Limit(65_536, "a summary has over 65,536 bases");
pub const SUMMARY_NAME: Limit = Limit(4096, "a host, label or name is over 4,096 bytes");

pub struct Limit(u64, &'static str);

impl Limit {
    pub fn check(&self, value: u64) -> Result<u64> {
        let &Limit(most, reason) = self;
        if value <= most { Ok(value) } else { Err(Refusal { verdict: Verdict::OverLimit, reason }) }
    }

    /// Adds to a running total that the limit applies to.
    pub fn add(&self, total: &mut u64, more: u64) -> Result<u64> {
        *total = self.check(total.saturating_add(more))?;
        Ok(more)
    }
}
