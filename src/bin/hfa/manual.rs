//! `hfa completions` and `hfa man`, both made from the command-line definitions.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::{Arg, CommandFactory, ValueHint};
use hfa::Output;

use crate::exit::{self, ExitStatus, Failure, Outcome};
use crate::{Cli, EXAMPLE, streams};

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "Example:
  hfa completions bash > ~/.local/share/bash-completion/completions/hfa")]
pub struct Completions {
    /// The shell
    shell: clap_complete::Shell,
}

/// Write the man pages into a folder
#[derive(clap::Args)]
#[command(after_help = "Example:
  hfa man ~/.local/share/man/man1")]
pub struct Man {
    /// The folder, which is made if need be
    #[arg(value_name = "DIR")]
    directory: PathBuf,
}

pub fn completions(args: &Completions) -> Outcome {
    // The generator panics if a write fails, so it gets a writer that cannot.
    let mut script = Vec::new();
    let mut cli = Cli::command();
    // Bash is left to complete every kind of name by itself.
    if args.shell != clap_complete::Shell::Bash {
        cli = cli.mut_args(with_hint).mut_subcommands(|command| command.mut_args(with_hint));
    }
    clap_complete::generate(args.shell, &mut cli, "hfa", &mut script);
    if args.shell == clap_complete::Shell::Bash {
        script = leaving_files_to_bash(&String::from_utf8_lossy(&script)).into_bytes();
    }
    match hfa::os::standard::stdout().write_all(&script) {
        Ok(()) => Ok(ExitStatus::Done),
        Err(cause) => Failure::stdout(cause).unless_reader_left(ExitStatus::Done),
    }
}

/// Tells a shell to offer files, folders or neither, by what the argument's value is called.
fn with_hint(arg: Arg) -> Arg {
    let Some(name) = arg.get_value_names().and_then(<[_]>::last) else { return arg };
    let hint = match name.as_str() {
        _ if !arg.get_action().takes_values() => return arg,
        "DIR" | "FOLDER" => ValueHint::DirPath,
        "ARCHIVE" | "OLDER" | "FILE" | "PATH" | "PATTERN" | "SSH_KEY" => ValueHint::AnyPath,
        _ => ValueHint::Other,
    };
    arg.value_hint(hint)
}

/// Makes clap's script offer flags only after a dash. Where it then offers nothing, bash completes
/// file names, and quotes them as clap's script does not.
fn leaving_files_to_bash(script: &str) -> String {
    const WRAPPER: &str = r#"_hfa() {
    local word words=()
    _hfa_words "$@"
    for word in "${COMPREPLY[@]}"; do
        [[ $word == [\<[]* || ( $word == -* && $2 != -* ) ]] || words+=("$word")
    done
    COMPREPLY=("${words[@]}")
}

_hfa_words() {"#;
    script.replacen("_hfa() {", WRAPPER, 1).replace(r#"($(compgen -f "${cur}"))"#, "()")
}

pub fn man(args: &Man) -> Outcome {
    let mut cli = Cli::command().after_help(EXAMPLE).disable_help_subcommand(true);
    cli.build();
    let failure = |cause| Failure::io(&cause, "write", &streams::shown(&args.directory));
    std::fs::create_dir_all(&args.directory).map_err(failure)?;
    for command in cli.get_subcommands().chain([&cli]) {
        let man = clap_mangen::Man::new(command.clone());
        let refusal = |error| Failure::of(&error, "man");
        let mut output =
            Output::replace(args.directory.join(man.get_filename())).map_err(refusal)?;
        page(&man, command).and_then(|page| output.write_all(&page)).map_err(failure)?;
        output.commit().map_err(refusal)?;
    }
    Ok(ExitStatus::Done)
}

fn page(man: &clap_mangen::Man, command: &clap::Command) -> io::Result<Vec<u8>> {
    let mut page = Vec::new();
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut page)?;
    }
    writeln!(page, ".SH \"EXIT STATUS\"")?;
    for (code, meaning) in exit::MEANINGS {
        writeln!(page, ".TP\n.B {code}\n{meaning}")?;
    }
    // The first line of the help's last part is its heading.
    writeln!(page, ".SH EXAMPLES\n.nf")?;
    for line in
        command.get_after_help().map(ToString::to_string).unwrap_or_default().lines().skip(1)
    {
        let line = line.replace('\\', r"\e").replace('-', r"\-").replace('\'', r"\(aq");
        writeln!(page, r"\&{}", line.strip_prefix("  ").unwrap_or(&line))?;
    }
    writeln!(page, ".fi")?;
    if command.get_version().is_some() {
        man.render_version_section(&mut page)?;
    }
    Ok(page)
}
