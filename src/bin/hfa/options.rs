//! The flags that several commands share, and the library options that they become.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use hfa::os::bytes_of;
use hfa::{Context, Method, Selection, Timestamp, WalkOptions, WriteOptions};

use crate::common::seconds_in;
use crate::exit::Outcome;
use crate::message::{Label, print_message};
use crate::{human, list_file, streams};

#[derive(clap::Args)]
pub struct Compression {
    /// How to compress
    #[arg(long, default_value = "lz", value_parser = method_parser())]
    method: Method,
    /// From 1 (fastest) to 10 (smallest)
    #[arg(short, long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=10))]
    level: u8,
    /// Add this much parity, such as 5%; `hfa repair` mends damage with it
    #[arg(long, value_name = "PERCENT", value_parser = human::parse_percent)]
    parity: Option<f64>,
    /// Drop owners and clamp times to SOURCE_DATE_EPOCH (0 if unset)
    #[arg(long)]
    reproducible: bool,
    /// Store equal content once; this writes format 2, which hfa 1.0 cannot read
    #[arg(long)]
    dedup: bool,
    /// Store this text for `hfa info` to show; the archive must be of format 2
    #[arg(long, value_name = "TEXT")]
    label: Option<OsString>,
}

fn method_parser() -> impl TypedValueParser<Value = Method> {
    const METHODS: [Method; 3] = [Method::Lz, Method::Huffman, Method::Store];
    let by_name =
        |name: String| METHODS.into_iter().find(|method| method.name() == name).unwrap_or_default();
    PossibleValuesParser::new(METHODS.map(Method::name)).map(by_name)
}

impl Compression {
    pub fn options(&self, context: &Context) -> Outcome<WriteOptions> {
        let options = WriteOptions::new().context(context).method(self.method).level(self.level);
        let options = options.parity_percent(self.parity.unwrap_or(0.0));
        let options =
            options.dedup(self.dedup).label(bytes_of(self.label.as_deref().unwrap_or_default()));
        if !self.reproducible {
            return Ok(options);
        }
        Ok(options.reproducible(Timestamp::new(seconds_in("SOURCE_DATE_EPOCH")?.unwrap_or(0), 0)))
    }
}

#[derive(clap::Args)]
pub struct ExcludeFlags {
    /// Leave out what this pattern matches; it is written as in .gitignore
    #[arg(long, value_name = "PATTERN", allow_hyphen_values = true)]
    exclude: Vec<OsString>,
    /// Read exclude patterns from this file, one a line
    #[arg(long, value_name = "FILE")]
    pub exclude_from: Vec<PathBuf>,
}

impl ExcludeFlags {
    /// Collects the patterns. Those of `--exclude` come after those from files, and so override
    /// them.
    fn patterns(&self) -> Outcome<Vec<Vec<u8>>> {
        let mut patterns = Vec::new();
        for file in &self.exclude_from {
            let mut lines = list_file::read(file, false)?;
            lines.retain(|line| !line.starts_with(b"#"));
            // It may be meant for names in a legacy code page, or be saved in one by mistake.
            if let Some(line) = lines.iter().find(|line| str::from_utf8(line).is_err()) {
                let (file, line) = (streams::input_name(file), hfa::escape(line));
                let warning = format!("{file}: '{line}' is not UTF-8, so it matches no UTF-8 name");
                print_message(Label::Warning, warning);
            }
            patterns.extend(lines);
        }
        patterns.extend(self.exclude.iter().map(|pattern| bytes_of(&pattern).to_vec()));
        Ok(patterns)
    }

    /// Selects the entries that `paths` name, except for those that these flags exclude.
    pub fn selection(&self, paths: &[OsString]) -> Outcome<Selection> {
        let patterns = self.patterns()?;
        // A pack learns from its walk which patterns match nothing. Here that is not known.
        for pattern in &patterns {
            if let Some(why) = hfa::internals::oddity_of(pattern) {
                let pattern = hfa::escape(pattern);
                let warning = format!("the exclude pattern '{pattern}' may match nothing: {why}");
                print_message(Label::Warning, warning);
            }
        }
        Ok(patterns.into_iter().fold(selection(paths), Selection::exclude))
    }
}

pub fn selection(paths: &[OsString]) -> Selection {
    paths.iter().map(bytes_of).fold(Selection::new(), Selection::path)
}

#[derive(clap::Args)]
pub struct Walking {
    #[command(flatten)]
    pub excludes: ExcludeFlags,
    /// Leave out the rest of any folder that has a CACHEDIR.TAG
    #[arg(long)]
    exclude_caches: bool,
    /// Obey .gitignore files
    #[arg(long)]
    gitignore: bool,
    /// Take the named paths alone, and nothing beneath them
    #[arg(long)]
    no_recursion: bool,
    /// Do not enter other file systems
    #[arg(long)]
    one_file_system: bool,
    /// Take what symlinks point to
    #[arg(long)]
    dereference: bool,
}

impl Walking {
    pub fn options(&self) -> Outcome<WalkOptions> {
        let options = WalkOptions::new()
            .exclude_caches(self.exclude_caches)
            .gitignore(self.gitignore)
            .recursive(!self.no_recursion)
            .one_file_system(self.one_file_system)
            .dereference(self.dereference);
        Ok(self.excludes.patterns()?.into_iter().fold(options, WalkOptions::exclude))
    }
}
