//! What a running command shows: notices, the progress bar and the closing line.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use hfa::os::standard::{stderr, stdout};
use hfa::{Change, Entry, ErrorKind, Notice, Observer, Report, Severity};
use indicatif::{ProgressBar, ProgressStyle, WeakProgressBar};
use serde_json::Value;

use crate::common::Common;
use crate::exit::{ExitStatus, Failure, Outcome};
use crate::fold::Fold;
use crate::json;
use crate::message::{Label, print_message};

static LATEST_BAR: Mutex<Option<WeakProgressBar>> = Mutex::new(None);

fn latest_bar() -> Option<ProgressBar> {
    LATEST_BAR.lock().ok()?.as_ref()?.upgrade()
}

/// Keeps the bar off the screen while `talk` shows a question or a message.
pub fn without_progress<T>(talk: impl FnOnce() -> T) -> T {
    latest_bar().unwrap_or_else(ProgressBar::hidden).suspend(talk)
}

/// Takes the bar off the screen before a signal ends the process.
pub fn clear_progress() {
    /// A terminal that has been stopped must not keep the process alive.
    const PATIENCE: Duration = Duration::from_millis(200);
    let Some(bar) = latest_bar() else { return };
    let (done, is_done) = std::sync::mpsc::channel();
    let _bar_may_stay = std::thread::Builder::new().spawn(move || {
        bar.finish_and_clear();
        done.send(())
    });
    let _bar_may_stay = is_done.recv_timeout(PATIENCE);
}

/// Shows what the library reports.
pub struct Console {
    common: Common,
    /// The archive, as messages name it.
    subject: String,
    /// The name of the tar being read, if there is one. Messages without a path are about it.
    input: Option<String>,
    /// Folds floods of like messages. It is `None` under `-v` and `--json`, which want every one.
    fold: Option<Fold>,
    bar: ProgressBar,
    start: Instant,
    /// Where JSON and the names of a dry run go.
    data: Option<Box<dyn Write>>,
    /// The first error in writing to `data`. Nothing more is written after it.
    data_error: Option<io::Error>,
    is_dry_run: bool,
    /// `--json` was given, even if this console prints no summary.
    wants_json: bool,
    has_kept_files: bool,
    has_unmatched_paths: bool,
}

impl Console {
    pub fn warn(&self, message: impl Display) {
        self.bar.suspend(|| print_message(Label::Warning, message));
    }

    /// Makes a console that shows only messages, for a command whose output is data.
    pub fn plain(common: Common, subject: &str) -> Self {
        Self {
            common: Common { verbose: false, json: false, ..common },
            subject: subject.into(),
            input: None,
            fold: (!common.verbose && !common.json).then(Fold::default),
            bar: ProgressBar::hidden(),
            start: Instant::now(),
            data: None,
            data_error: None,
            is_dry_run: false,
            wants_json: common.json,
            has_kept_files: false,
            has_unmatched_paths: false,
        }
    }

    /// Makes a console that also shows a progress bar, names under `-v`, and events under `--json`.
    /// The events go to standard error unless `is_stdout_free`.
    pub fn with_progress(common: Common, subject: &str, is_stdout_free: bool) -> Self {
        let data: Box<dyn Write> =
            if is_stdout_free { Box::new(stdout()) } else { Box::new(stderr()) };
        Self::with_data(common, subject, data).showing_bar()
    }

    /// Makes a console for a command that prints lines as it goes. If they go into a pipe there is
    /// no bar, which would tear what `grep` or `less` then shows.
    pub fn for_listing(common: Common, subject: &str) -> Self {
        let mut console = Self::with_data(common, subject, Box::new(stdout()));
        console.common.json = false;
        if hfa::os::standard::StandardStream::OUTPUT.is_pipe() {
            console
        } else {
            console.showing_bar()
        }
    }

    fn with_data(common: Common, subject: &str, data: Box<dyn Write>) -> Self {
        let mut console = Self::plain(common, subject);
        (console.common, console.data) = (common, Some(data));
        console
    }

    fn showing_bar(mut self) -> Self {
        if self.is_interactive() {
            self.bar =
                ProgressBar::no_length().with_style(style("{spinner} {bytes} at {bytes_per_sec}"));
            self.bar.enable_steady_tick(Duration::from_millis(100));
            if let Ok(mut latest) = LATEST_BAR.lock() {
                *latest = Some(self.bar.downgrade());
            }
        }
        self
    }

    /// Makes a console that prints every entry to standard output.
    pub fn dry_run(common: Common, subject: &str) -> Self {
        let mut console = Self::with_data(common, subject, Box::new(BufWriter::new(stdout())));
        console.is_dry_run = true;
        console
    }

    /// Names the tar that is being read.
    pub fn set_input(&mut self, name: &str) {
        self.input = Some(name.into());
    }

    pub fn is_interactive(&self) -> bool {
        !self.common.quiet && io::stderr().is_terminal()
    }

    /// Returns a function that prints a line to standard output without tearing the bar.
    pub fn printer(&self) -> impl Fn(&dyn Display) -> io::Result<()> + use<> {
        let bar = self.bar.clone();
        move |line| bar.suspend(|| stdout().write_all(format!("{line}\n").as_bytes()))
    }

    /// Prints a line where JSON and the names of a dry run go. A failure shows when it is closed.
    pub fn print_data(&mut self, line: impl Display) {
        if let (Some(data), None) = (&mut self.data, &self.data_error) {
            let line = format!("{line}\n");
            self.data_error = self.bar.suspend(|| data.write_all(line.as_bytes())).err();
        }
    }

    fn print_verbose(&self, line: impl Display) {
        let line = format!("{line}\n");
        let _nowhere_to_complain = self.bar.suspend(|| stderr().write_all(line.as_bytes()));
    }

    /// Whether `path` is that of an archive in the folder of backups that is the subject. A message
    /// about it names the folder already.
    fn is_archive_in_folder(&self, path: Option<&[u8]>) -> bool {
        let path = hfa::escape(path.unwrap_or_default()).to_string();
        path.ends_with(".hfa") && Path::new(&path).parent() == Some(Path::new(&self.subject))
    }

    /// Shows the messages that were held back, and how to see those that were only counted.
    fn end_fold(&mut self) {
        let Some(fold) = self.fold.take() else { return };
        let hint = fold.worst_flood().map(|severity| match severity {
            Severity::Damaged => "`hfa verify` with -v or --json names every entry that is lost",
            _ => "with -v or --json, every one is named",
        });
        self.bar.suspend(|| {
            for (severity, line) in fold.into_lines() {
                print_message(label(severity), line);
            }
            if let Some(hint) = hint {
                print_message(Label::Hint, hint);
            }
        });
    }

    /// Prints the closing `line` on a terminal or under `-v`, and returns the exit code. Under
    /// `--json` it prints the summary instead, with the fields of `more` added.
    pub fn close(mut self, report: &Report, line: impl Display, more: Value) -> Outcome {
        self.bar.finish_and_clear();
        self.end_fold();
        if self.has_kept_files {
            print_message(
                Label::Hint,
                "--overwrite replaces such files; --skip-existing keeps them quietly",
            );
        }
        if self.has_unmatched_paths {
            print_message(Label::Hint, "PATH is a name that `hfa list` shows; -C names a folder");
        }
        if self.common.json && !self.is_dry_run {
            self.print_data(json::line(&json::summary(&self.subject, report, more)));
        } else if !self.common.quiet && (self.common.verbose || self.is_interactive()) {
            let seconds = self.start.elapsed().as_secs_f64();
            let _nowhere_to_complain =
                stderr().write_all(format!("{line}, in {seconds:.2} s\n").as_bytes());
        }
        let flushed = self.data.as_mut().map_or(Ok(()), |data| data.flush());
        match self.data_error.take().map_or(flushed, Err) {
            Err(cause) => Failure::stdout(cause).unless_reader_left(ExitStatus::of(report)),
            Ok(()) => Ok(ExitStatus::of(report)),
        }
    }
}

/// Shows the held messages even if `close` is not called, as when a command fails or prints data.
impl Drop for Console {
    fn drop(&mut self) {
        self.end_fold();
    }
}

fn label(severity: Severity) -> Label {
    if severity == Severity::Note { Label::Warning } else { Label::Error }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

impl Observer for Console {
    fn notice(&mut self, notice: Notice) {
        let (error, is_note) = (notice.error(), notice.severity() == Severity::Note);
        self.has_kept_files |= error.kind() == ErrorKind::AlreadyExists;
        self.has_unmatched_paths |= error.kind() == ErrorKind::NoMatch;
        if self.common.json && !self.is_dry_run {
            self.print_data(json::line(&json::notice(&self.subject, &notice)));
        } else if self.wants_json && !is_note {
            // Standard output has objects of one kind only, or data.
            let line = format!("{}\n", json::line(&json::notice(&self.subject, &notice)));
            let _nowhere_to_complain = self.bar.suspend(|| stderr().write_all(line.as_bytes()));
        }
        if (is_note && self.common.quiet) || (notice.is_routine() && !self.common.verbose) {
            return;
        }
        let is_about_archive = matches!(error.kind(), ErrorKind::Damaged | ErrorKind::NoMatch);
        let line = match &self.input {
            Some(input) if error.path().is_none() => format!("{input}: {error}"),
            _ if is_about_archive && !self.is_archive_in_folder(error.path()) => {
                format!("{}: {error}", self.subject)
            }
            _ => error.to_string(),
        };
        let shown = match &mut self.fold {
            Some(fold) => fold.admit(&notice, line),
            None => Some(line),
        };
        if let Some(line) = shown {
            self.bar.suspend(|| print_message(label(notice.severity()), line));
        }
    }

    fn entry(&mut self, entry: &Entry) {
        if self.common.json && (self.is_dry_run || self.common.verbose) {
            self.print_data(json::line(&json::entry(entry)));
        } else if self.is_dry_run {
            self.print_data(hfa::escape(entry.path()));
        } else if self.common.verbose {
            self.print_verbose(hfa::escape(entry.path()));
        }
    }

    fn change(&mut self, change: &Change) {
        let line = format_args!("{} {}", change.kind().name(), hfa::escape(change.path()));
        if self.common.json {
            self.print_data(json::line(&json::change(change)));
        } else if self.is_dry_run {
            self.print_data(line);
        } else if self.common.verbose {
            self.print_verbose(line);
        }
    }

    fn total(&mut self, bytes: u64) {
        self.bar.set_length(bytes);
        self.bar
            .set_style(style("{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left"));
    }

    fn wants_total(&self) -> bool {
        self.is_interactive()
    }

    fn progress(&mut self, bytes: u64) {
        self.bar.inc(bytes);
    }
}
