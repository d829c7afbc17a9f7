//! Answering a command line that was meant for tar, or another archiver, with the one for hfa.
//!
//! It is only ever shown, never run: the two differ in what they overwrite.

mod request;
mod vocabulary;

use std::path::Path;

use clap::CommandFactory;
use hfa::os::bytes_of;
use hfa::{Archive, Location};

use self::request::Request;
use self::vocabulary::is_tar_name;
use crate::Cli;
use crate::exit::Failure;

/// The answer to whoever wants to add to an archive. Packing over it would lose what it holds.
pub const NEVER_CHANGED: &str = "an archive is never changed: `hfa pack` writes a new one, so give \
                                 it the old paths and the new, and a new name with -o";

/// Whether an argument is an archive that exists, or may, since a URL is not looked up.
fn names_existing_archive() -> bool {
    std::env::args_os().skip(2).any(|word| {
        let text = word.to_string_lossy();
        let value = text.strip_prefix("--output=").or(text.strip_prefix("-o"));
        let path = value.map_or(Path::new(&word), Path::new);
        let is_named_so = text.ends_with(".hfa") || is_tar_name(&text);
        Location::new(path).is_url()
            || path.is_file() && (is_named_so || Archive::open(path).is_ok())
    })
}

/// Explains this process's arguments, which clap has refused, if they are another archiver's.
pub fn explain() -> Option<Failure> {
    let mut cli = Cli::command();
    cli.build();
    let words = std::env::args_os().skip(1).map(|word| hfa::escape(bytes_of(&word)).to_string());
    let words: Vec<_> = words.collect();
    let request = Request::read(&cli, words.clone()).filter(|request| request.is_foreign)?;
    let has_own_command = words.iter().any(|word| cli.find_subcommand(word).is_some());
    let failure = Failure::new(if request.is_worded && !has_own_command {
        "hfa has another word for that command"
    } else {
        "hfa does not take tar's flags"
    });
    if request.is_change || request.may_add && names_existing_archive() {
        return Some(failure.hint(NEVER_CHANGED));
    }
    let command = request.command.clone()?;
    let is_valid = |words: &[String]| {
        cli.clone().try_get_matches_from(["hfa".to_owned()].iter().chain(words)).is_ok()
    };
    let (unknown, is_worded) = (request.unknown.clone(), request.is_worded);
    let pipeline = translate(&command, request);
    let hint = match unknown {
        None if pipeline.iter().all(|words| is_valid(words)) => {
            let lines: Vec<_> = pipeline.iter().map(|words| command_line(words)).collect();
            format!("try: {}", lines.join(" | "))
        }
        // clap says better what is wrong with one of our own commands.
        _ if is_worded && has_own_command => return None,
        None => format!("the command is `hfa {command}`: see `hfa {command} --help`"),
        Some(flag) => format!("`hfa {command}` has no {flag}: see `hfa {command} --help`"),
    };
    Some(failure.hint(hint))
}

/// The arguments of the commands that do what was asked, each piped into the next.
fn translate(command: &str, request: Request) -> Vec<Vec<String>> {
    let Request { mut archive, mut operands, mut options, is_worded, .. } = request;
    let is_packing = command == "pack";
    let has_output = options.iter().any(|option| option == "-o" || option == "--output");
    let is_first_the_archive = operands.first().is_some_and(|first| {
        let is_named_so = first.ends_with(".hfa") || is_tar_name(first);
        if is_packing {
            is_named_so && operands.len() > 1 && !has_output
        } else {
            is_named_so || is_worded
        }
    });
    if archive.is_none() && is_first_the_archive {
        archive = Some(operands.remove(0));
    }
    // Without -f, tar uses its standard streams.
    if archive.is_none() && !is_worded {
        archive = Some("-".into());
    }
    let is_tar = |name: &mut String| is_tar_name(name) && !matches!(command, "import" | "repair");
    let tar = archive.take_if(is_tar);
    let archive = archive.or(tar.as_ref().map(|_| "-".into()));

    match archive {
        Some(archive) if is_packing => options = [vec!["-o".into(), archive], options].concat(),
        Some(archive) => operands.insert(0, archive),
        None => {}
    }
    if command == "list" {
        for option in options.iter_mut().filter(|option| *option == "-v") {
            *option = "-l".into();
        }
    }
    let needs_separator = operands.iter().any(|word| word.starts_with('-') && word != "-");
    let arguments = if needs_separator {
        [options, vec!["--".into()], operands].concat()
    } else {
        [operands, options].concat()
    };
    let words = [vec![command.into()], arguments].concat();
    match tar {
        Some(tar) if is_packing => {
            vec![words, ["export", "-", "-o", &tar].map(String::from).into()]
        }
        Some(tar) => vec![["import", &tar, "-o", "-"].map(String::from).into(), words],
        None => vec![words],
    }
}

/// Formats an hfa command, quoted for a shell. The words are already [escaped](hfa::escape).
fn command_line(words: &[String]) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_./=:,+@%".contains(letter);
    let quote = |word: &String| match word {
        _ if !word.is_empty() && word.chars().all(is_plain) => word.clone(),
        _ if word.contains('\\') => format!("$'{}'", word.replace('\'', r"\'")),
        _ => format!("'{}'", word.replace('\'', r"'\''")),
    };
    format!("hfa {}", words.iter().map(quote).collect::<Vec<_>>().join(" "))
}
