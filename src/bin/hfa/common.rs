//! The flags that every command takes.

use std::time::{Duration, UNIX_EPOCH};

use clap::{Arg, ArgAction, ArgMatches, Command};
use hfa::{Context, S3Settings};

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
    /// Send and receive at most this many bytes a second, such as 2M, over all connections
    #[arg(long, global = true, value_name = "SIZE", value_parser = crate::human::parse_size)]
    pub limit_rate: Option<u64>,
    #[command(flatten)]
    pub s3_headers: S3Headers,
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
        let context =
            context.s3(self.s3_headers.settings()).limit_rate(self.limit_rate.unwrap_or(0));
        let now = seconds_in("HFA_NOW")?
            .map(|seconds| UNIX_EPOCH + Duration::from_secs(seconds.max(0) as u64));
        Ok(match now {
            Some(now) => context.clock(move || now),
            None => context,
        })
    }
}

/// The names and values of `--s3-header`. They are never freed, so that [`Common`] can be copied.
#[derive(Clone, Copy)]
pub struct S3Headers(&'static [(String, String)]);

impl S3Headers {
    const FLAG: &str = "s3-header";

    fn settings(self) -> S3Settings {
        self.0
            .iter()
            .fold(S3Settings::new(), |settings, (name, value)| settings.header(name, value))
    }
}

impl clap::Args for S3Headers {
    fn augment_args(command: Command) -> Command {
        let split = |text: &str| match text.split_once(':') {
            Some((name, value)) => Ok((name.to_owned(), value.to_owned())),
            None => Err("expected 'NAME: VALUE'"),
        };
        let flag = Arg::new(Self::FLAG).long(Self::FLAG).global(true).action(ArgAction::Append);
        let help = "Send this with each object that is written to S3, such as a storage class";
        command.arg(flag.value_name("NAME: VALUE").value_parser(split).help(help))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for S3Headers {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let headers = matches.get_many(Self::FLAG).into_iter().flatten().cloned();
        Ok(Self(Vec::from_iter(headers).leak()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|headers| *self = headers)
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
