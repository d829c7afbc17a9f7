//! The words and flags of tar and other archivers, and what each means in hfa.

/// The command that another archiver's word stands for.
pub fn command_for(word: &str) -> Option<&'static str> {
    Some(match word {
        "create" | "c" | "archive" | "compress" => "pack",
        _ if adds_to_archive(word) => "pack",
        "unpack" | "x" | "e" | "untar" | "unzip" | "decompress" | "get" => "extract",
        "l" | "t" | "contents" | "show" => "list",
        "fsck" | "validate" => "verify",
        "compare" | "d" => "diff",
        "dump" | "print" => "cat",
        "stat" | "stats" => "info",
        "fix" | "recover" => "repair",
        _ => return None,
    })
}

/// Whether another archiver's word keeps what is in the archive already, as `pack` does not.
pub fn adds_to_archive(word: &str) -> bool {
    matches!(word, "a" | "add" | "append" | "u" | "update" | "zip")
}

/// What a flag of tar's asks for.
#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    /// It selects this command of hfa.
    Command(&'static str),
    /// Its value is the archive.
    Archive,
    /// hfa has it under this name.
    Flag(&'static str),
    /// hfa has it under this name, and it takes a value.
    Option(&'static str),
    /// hfa does so anyway, or has no need to.
    Needless,
    /// hfa has no need of it, nor of the value that it takes.
    NeedlessOption,
    /// It would change an archive.
    Change,
}

const NEEDLESS: &str = "-z --gzip --gunzip -j --bzip2 -J --xz -Z --compress --zstd --lzip --lzma \
    --lzop -a --auto-compress -p --preserve-permissions --same-permissions --same-owner \
    --numeric-owner --acls --xattrs --selinux -S --sparse -k --keep-old-files --wildcards \
    --atime-preserve --totals -B";
const NEEDLESS_OPTIONS: &str =
    "-I --use-compress-program -H --format -b --blocking-factor --xattrs-include --sort";

/// Looks up a flag of tar's, given with its dashes. Long flags that hfa shares are not listed.
pub fn meaning_of(flag: &str) -> Option<Meaning> {
    Some(match flag {
        "-c" | "--create" => Meaning::Command("pack"),
        "-x" | "--extract" | "--get" => Meaning::Command("extract"),
        "-t" | "--list" => Meaning::Command("list"),
        "-d" | "--diff" | "--compare" => Meaning::Command("diff"),
        "-O" | "--to-stdout" => Meaning::Command("cat"),
        "-f" | "--file" => Meaning::Archive,
        "-v" => Meaning::Flag("-v"),
        "-h" => Meaning::Flag("--dereference"),
        "--skip-old-files" => Meaning::Flag("--skip-existing"),
        "-o" => Meaning::Flag("--no-same-owner"),
        "-U" | "--unlink-first" => Meaning::Flag("--overwrite"),
        "-W" => Meaning::Flag("--verify"),
        "--exclude-vcs-ignores" => Meaning::Flag("--gitignore"),
        "-C" => Meaning::Option("-C"),
        "-T" => Meaning::Option("-T"),
        "-X" => Meaning::Option("--exclude-from"),
        "--strip" => Meaning::Option("--strip-components"),
        _ if NEEDLESS.split(' ').any(|known| known == flag) => Meaning::Needless,
        _ if NEEDLESS_OPTIONS.split(' ').any(|known| known == flag) => Meaning::NeedlessOption,
        "-r" | "--append" | "-u" | "--update" | "-A" | "--concatenate" | "--delete" => {
            Meaning::Change
        }
        _ => return None,
    })
}

/// Whether a first word is tar's flags without their dash, as in `czf`.
pub fn is_bundle(word: &str) -> bool {
    let commands = word.chars().filter(|&letter| "cxtdru".contains(letter)).count();
    // Without an `f`, fewer letters count, lest a mistyped command pass for flags.
    let letters = if word.contains('f') { "cxtdrufvzjJZapSkhoOCTXWPmgb" } else { "cxtvzjJ" };
    commands == 1 && word.chars().all(|letter| letters.contains(letter))
}

pub fn is_tar_name(name: &str) -> bool {
    let suffixes = [".tar", ".tgz", ".txz", ".tbz", ".tbz2", ".tzst"];
    name.contains(".tar.") && !name.ends_with(".hfa")
        || suffixes.iter().any(|suffix| name.ends_with(suffix))
}
