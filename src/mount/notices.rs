//! What the threads that answer the kernel tell the caller's.

use std::io;

use crossbeam_channel::Sender;

use crate::error::{Error, ErrorKind};
use crate::name;
use crate::report::Notice;

/// A message to the caller's thread.
pub(super) enum Event {
    Notice(Notice),
    Unmounted(io::Result<()>),
}

/// Sends the notices about one archive.
#[derive(Clone)]
pub(super) struct Notices {
    events: Sender<Event>,
    /// The folder that the archive is shown in, if it is one of many.
    night: Option<String>,
}

impl Notices {
    pub(super) fn new(events: Sender<Event>) -> Self {
        Self { events, night: None }
    }

    /// Returns a sender that puts `night` before each path.
    pub(super) fn about_night(&self, night: &str) -> Self {
        Self { events: self.events.clone(), night: Some(night.into()) }
    }

    pub(super) fn send(&self, notice: Notice) {
        let in_night = |error: Error| {
            let path = match (&self.night, error.path()) {
                (None, _) => return error,
                (Some(night), None | Some([])) => night.as_bytes().to_vec(),
                (Some(night), Some(path)) => name::join(night.as_bytes(), path),
            };
            error.at(path)
        };
        let _run_may_be_over = self.events.send(Event::Notice(notice.map_error(in_night)));
    }

    /// Reports the error that a request failed with.
    pub(super) fn failure(&self, error: Error) {
        let is_damage = error.kind() == ErrorKind::Damaged;
        self.send(if is_damage { Notice::damaged(error) } else { Notice::failed(error) });
    }
}
