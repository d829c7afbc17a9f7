//! `hfa mount` in a build that cannot mount.

use std::ffi::OsString;

use crate::common::Common;
use crate::exit::{Failure, Outcome};

/// Not in this build: it needs Linux
#[derive(clap::Args)]
pub struct Args {
    /// Whatever follows, so that the answer is never about a flag.
    #[arg(hide = true, allow_hyphen_values = true)]
    ignored: Vec<OsString>,
}

pub fn run(_: &Args, _: Common) -> Outcome {
    let failure = Failure::new("`hfa mount` needs Linux, and a build with the feature `mount`");
    Err(failure.hint("`hfa list`, `hfa cat` and `hfa extract` read single files too"))
}
