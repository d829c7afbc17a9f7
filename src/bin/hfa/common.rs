//! The flags that every command takes.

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
    pub fn threads(self) -> usize {
        self.threads.unwrap_or(0)
    }

    /// To the library, 0 is the default and not the least.
    pub fn max_memory(self) -> u64 {
        self.max_memory.map_or(0, |bytes| bytes.max(1))
    }
}
