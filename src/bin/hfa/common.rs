//! The flags that every command takes.

use std::time::{Duration, UNIX_EPOCH};

use hfa::Context;

use crate::exit::{Failure, Outcome};

#[derive(clap::Args, Clone, Copy)]
#[command(next_help_heading = "Common options")]
pub struct Common {
    /// Threads to use [default: one for each core]
    #[arg(short = 'j', long, global = true, value_name = "N")]
    pub threads: Option<usize>,
    /// Use fewer threads to stay within this, such as 256M [default: what the system can spare]
    #[arg(long, global = true, value_name = "SIZE", value_parser = crate::human::parse_size)]
    pub max_memory: Option<u64>,
    /// No progress, closing line or warnings; errors still appear
    #[arg(short, long, global = true, overrides_with = "verbose")]
    pub quiet: bool,
    /// Name each entry on standard error
    #[arg(short, long, global = true)]
    pub verbose: bool,
    /// Print one JSON object a line
    #[arg(long, global = true)]
    pub json: bool,
}

impl Common {
    /// The context of the run, as yet without keys.
    pub fn context(self) -> Outcome<Context> {
        // To the library, a limit of 0 is the default and not the least.
        let max_memory = self.max_memory.map_or(0, |bytes| bytes.max(1));
        let context = Context::new().threads(self.threads.unwrap_or(0)).max_memory(max_memory);
        let now = seconds_in("HFA_NOW")?
            .map(|seconds| UNIX_EPOCH + Duration::from_secs(seconds.max(0) as u64));
        Ok(match now {
            Some(now) => context.clock(move || now),
            None => context,
        })
    }
}

/// The seconds since 1970 that an environment variable gives, if it is set.
pub fn seconds_in(variable: &str) -> Outcome<Option<i64>> {
    let Some(text) = std::env::var_os(variable).filter(|text| !text.is_empty()) else {
        return Ok(None);
    };
    let seconds = text.to_str().and_then(|text| text.trim().parse().ok());
    seconds
        .map(Some)
        .ok_or_else(|| Failure::new(format!("{variable} is not a whole number of seconds")))
}
