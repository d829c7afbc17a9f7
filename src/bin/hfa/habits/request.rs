//! Reading a command line as tar would, with hfa's own words and flags mixed in.

use std::collections::VecDeque;

use super::vocabulary::{self, Meaning};

/// What the user asked for.
#[derive(Default)]
pub struct Request {
    pub command: Option<String>,
    /// The command was named by a word, as in hfa, and not by a flag, as in tar.
    pub is_worded: bool,
    /// Some word or flag is another archiver's.
    pub is_foreign: bool,
    /// Some flag asks to change an existing archive, as `--append` does.
    pub is_change: bool,
    /// The command's word makes an archive, or adds to one that exists, as 7z's `a` does.
    pub may_add: bool,
    pub archive: Option<String>,
    pub operands: Vec<String>,
    /// The flags and their values, as hfa spells them.
    pub options: Vec<String>,
    /// The first flag that hfa has nothing for.
    pub unknown: Option<String>,
}

/// The words that are yet to be read, and what has come of the others.
struct Reader<'a> {
    cli: &'a clap::Command,
    words: VecDeque<String>,
    has_output: bool,
    request: Request,
}

impl Request {
    /// Parses `words`. Returns `None` if they do not start as an archiver's command line.
    pub fn read(cli: &clap::Command, words: Vec<String>) -> Option<Self> {
        let has_output =
            words.iter().any(|word| word.starts_with("-o") || word.starts_with("--output"));
        let mut reader = Reader { cli, words: words.into(), has_output, request: Self::default() };
        while let Some(word) = reader.words.pop_front() {
            let is_first = reader.request.command.is_none() && !reader.request.is_foreign;
            match word.split_at_checked(1) {
                _ if word == "--" => reader.request.operands.extend(reader.words.drain(..)),
                _ if word.starts_with("--") => reader.long(&word),
                Some(("-", letters)) if !letters.is_empty() => reader.shorts(letters),
                _ if is_first => reader.first_word(&word)?,
                _ => reader.request.operands.push(word),
            }
        }
        Some(reader.request)
    }
}

impl Reader<'_> {
    fn first_word(&mut self, word: &str) -> Option<()> {
        let own = self.cli.find_subcommand(word).map(clap::Command::get_name);
        self.request.command = own.or(vocabulary::command_for(word)).map(String::from);
        self.request.is_worded = self.request.command.is_some();
        self.request.is_foreign = own.is_none();
        self.request.may_add = vocabulary::adds_to_archive(word);
        if !self.request.is_worded {
            if !vocabulary::is_bundle(word) {
                return None;
            }
            // Here each value is a later word, in the order of the letters.
            for letter in word.chars() {
                self.flag(&format!("-{letter}"), &mut None);
            }
        }
        Some(())
    }

    fn long(&mut self, word: &str) {
        match word.split_once('=') {
            Some((flag, value)) => self.flag(flag, &mut Some(value.into())),
            None => self.flag(word, &mut None),
        }
    }

    fn shorts(&mut self, letters: &str) {
        for (at, letter) in letters.char_indices() {
            let rest = &letters[at + letter.len_utf8()..];
            // In `-xfv a.hfa`, tar would take `v` for the archive, which nobody means.
            let is_slip = letter == 'f' && rest.chars().all(|next| "cxtvzjJp".contains(next));
            let is_attached = !rest.is_empty() && !is_slip;
            let mut value = is_attached.then(|| rest.to_owned());
            self.flag(&format!("-{letter}"), &mut value);
            if is_attached && value.is_none() {
                return;
            }
        }
    }

    /// Reads one flag. If it needs a value, it takes the `attached` one, or else the next word.
    fn flag(&mut self, flag: &str, attached: &mut Option<String>) {
        let own = self.own(flag, attached.as_ref().or(self.words.front()));
        let mut value = || attached.take().or_else(|| self.words.pop_front());
        let request = &mut self.request;
        if let Some(has_value) = own {
            request.options.push(flag.into());
            if has_value {
                request.options.extend(value());
            }
            return;
        }
        let Some(meaning) = vocabulary::meaning_of(flag) else {
            request.unknown.get_or_insert(flag.into());
            return;
        };
        request.is_foreign = true;
        match meaning {
            Meaning::Command("extract") if request.command.as_deref() == Some("cat") => {}
            Meaning::Command(name) if request.is_worded && name != "cat" => {
                // A flag that contradicts the word means something else.
                if request.command.as_deref() != Some(name) {
                    request.unknown.get_or_insert(flag.into());
                }
            }
            Meaning::Command(name) => request.command = Some(name.into()),
            Meaning::Archive => request.archive = value(),
            Meaning::Flag(name) => request.options.push(name.into()),
            Meaning::Option(name) => {
                request.options.extend([name.into()].into_iter().chain(value()))
            }
            Meaning::Needless => {}
            Meaning::NeedlessOption => drop(value()),
            Meaning::Change => request.is_change = true,
        }
    }

    /// Returns whether `flag` takes a value, or `None` if it is not meant as one of hfa's own
    /// flags. `next` is the word that would be its value.
    fn own(&self, flag: &str, next: Option<&String>) -> Option<bool> {
        let command = self.request.command.as_ref().and_then(|name| self.cli.find_subcommand(name));
        let is_meant = match flag {
            "-f" => self.request.is_worded && self.has_output,
            "-j" => next.is_some_and(|word| word.parse::<usize>().is_ok()),
            "-h" => false,
            _ if flag.starts_with("--") => true,
            _ => self.request.is_worded || command.is_none() && !self.request.is_foreign,
        };
        // Before the command is known, a long flag may be any command's.
        let others = self.cli.get_subcommands().filter(|_| command.is_none() && flag.len() > 2);
        let mut options =
            others.chain([command.unwrap_or(self.cli)]).flat_map(|command| command.get_arguments());
        let option = options.find(|option| match flag.strip_prefix("--") {
            Some(long) => option.get_long() == Some(long),
            None => option.get_short().is_some_and(|short| flag.ends_with(short)),
        });
        option.filter(|_| is_meant).map(|option| option.get_action().takes_values())
    }
}
