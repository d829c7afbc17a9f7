//! `hfa keygen`.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use hfa::{ErrorKind, Identity};
use serde_json::json;

use crate::common::Common;
use crate::exit::{ExitStatus, Failure, Outcome};
use crate::message::{Label, print_message};
use crate::streams;

/// Make a private key, and print the public key to encrypt to
#[derive(clap::Args)]
#[command(
    after_help = "Without the private key, nothing that is encrypted to it can be read again.
Keep a copy of it away from the archives and from the host that is backed up.

Example:
  hfa keygen -o key > key.pub
  hfa pack /home -o home.hfa -R key.pub
  hfa extract home.hfa -i key"
)]
pub struct Args {
    /// Where to keep the private key; it is a post-quantum age identity, the file gets mode 600,
    /// and it must not exist yet
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let name = streams::shown(&args.output);
    if streams::is_stdout(&args.output) {
        let failure = Failure::new("the identity needs a file of its own");
        return Err(failure.hint("standard output gets the recipient, which is public"));
    }
    let identity = Identity::generate().map_err(|error| Failure::of(&error, "keygen"))?;
    let (comment, recipient) =
        (format!("created: {:.0}", jiff::Timestamp::now()), identity.recipient());
    // The key is on the disk before anyone learns what to encrypt to.
    identity.save(&args.output, &comment).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => Failure::of(&error, &name)
            .hint("a key is never replaced: the archives that it opens would be lost"),
        _ => Failure::of(&error, &name),
    })?;
    let line = if common.json {
        json!({"identity": name, "recipient": recipient}).to_string()
    } else {
        recipient.into()
    };
    writeln!(streams::raw_stdout()?, "{line}").map_err(Failure::stdout)?;
    if io::stderr().is_terminal() && !common.quiet {
        let hint = "keep a copy elsewhere, since nothing else opens what is encrypted to it";
        print_message(Label::Hint, format_args!("{name} is the secret key: {hint}"));
    }
    Ok(ExitStatus::Done)
}
