//! Writing the library's log to standard error, as far as `HFA_LOG` asks for it.

use std::io::Write;
use std::time::Instant;

use log::{LevelFilter, Log, Metadata, Record};

use crate::message::{Label, print_message};

/// Prints each line with the seconds since the start.
struct Logger(Instant);

/// Starts logging if `HFA_LOG` names a level, such as `debug`.
pub fn start() {
    let Some(level) = std::env::var_os("HFA_LOG").filter(|level| !level.is_empty()) else { return };
    match level.to_string_lossy().trim().parse::<LevelFilter>() {
        Ok(level) => {
            let _has_no_other_logger = log::set_logger(Box::leak(Box::new(Logger(Instant::now()))));
            log::set_max_level(level);
        }
        Err(_) => print_message(Label::Warning, "HFA_LOG is not a level, such as debug"),
    }
}

impl Log for Logger {
    /// The logs of other crates are left out, since they may hold signed URLs and headers.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("hfa::")
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            let level = record.level().as_str().to_ascii_lowercase();
            let line =
                format!("hfa: {level}: {:.3} {}\n", self.0.elapsed().as_secs_f64(), record.args());
            let _nowhere_to_complain = hfa::os::standard::stderr().write_all(line.as_bytes());
        }
    }

    fn flush(&self) {}
}
