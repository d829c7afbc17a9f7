//! Adds an encrypted night to a folder of backups, and prunes the folder. It needs no secret key.
//!
//! `cargo run --example nightly -- key.pub /backups /etc /home`

use std::error::Error;
use std::fs;

use hfa::{Action, Backup, Location, Notice, Observer, Pack, Recipients, WriteOptions};

/// Prints each problem as it comes, except for those that every run has, such as sockets.
struct Printer;

impl Observer for Printer {
    fn notice(&mut self, notice: Notice) {
        if !notice.is_routine() {
            eprintln!("{}", notice.error());
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let [public_key, folder, paths @ ..] = &arguments[..] else {
        return Err("usage: nightly PUBLIC_KEY FOLDER PATH...".into());
    };

    let recipients = Recipients::new().keys(&fs::read_to_string(public_key)?)?;
    let pack = paths.iter().fold(Pack::new(), |pack, path| pack.path(path));
    let done = Backup::new(pack)
        .options(WriteOptions::new().encrypt(recipients))
        .keep("7d,4w,12m".parse()?)
        .save(&Location::new(folder), &mut Printer)?;

    println!("wrote {}", done.night.name());
    // The folder is pruned only after a night that went well.
    for decision in done.pruned.iter().flatten() {
        if decision.action == Action::Remove {
            println!("removed {}", decision.night.name());
        }
    }
    if done.report.is_ok() { Ok(()) } else { Err("the backup or its pruning is incomplete".into()) }
}
