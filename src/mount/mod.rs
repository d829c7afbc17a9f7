//! An archive as a read-only file system, through FUSE.
//!
//! The caller's thread mounts, builds the [`tree`], and then passes notices on to its observer.
//! Other threads answer the kernel from the start, at first from outlines of single folders.

mod builder;
mod files;
mod load;
mod server;
mod tree;
mod view;

use std::collections::HashSet;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use fuser::{MountOption, Session, SessionACL};

use self::builder::Settings;
use self::files::Files;
use self::server::Server;
use self::view::View;
use crate::base::cancel;
use crate::error::Reason;
use crate::error::{Error, ErrorKind, Result};
use crate::os::Undo;
use crate::os::bytes_of;
use crate::read::{Archive, Contents, Repeats, Selection};
use crate::report::observe;
use crate::report::{Notice, Observer, Report, Reporter};

/// Even with few cores, a read that waits for the network must not hold up a listing.
const FEWEST_THREADS: usize = 3;
const MOST_THREADS: usize = 16;

/// Shows an archive in a folder, read-only, as the tree that [`Extract`](crate::Extract) would make.
///
/// It needs Linux and the feature `mount`, and any user but root also needs `fusermount3`.
///
/// ```
/// use hfa::{ErrorKind, Mount, Observer};
/// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
/// # writer.add_file(hfa::Entry::file("motd"), &b"hello"[..])?;
/// # let mut archive = hfa::Archive::from_source(writer.finish()?)?;
/// # let scratch = tempfile::tempdir()?;
/// # let folder = scratch.path();
///
/// /// Reads one file once the tree is there, and then unmounts.
/// struct Visit(std::path::PathBuf, Option<std::io::Result<String>>);
///
/// impl Observer for Visit {
///     fn mounted(&mut self) {
///         self.1 = Some(std::fs::read_to_string(&self.0));
///     }
///
///     fn is_cancelled(&self) -> bool {
///         self.1.is_some()
///     }
/// }
///
/// let mut visit = Visit(folder.join("motd"), None);
/// let end = Mount::new(folder).run(&mut archive, &mut visit).unwrap_err();
/// # if end.kind() == ErrorKind::Write && visit.1.is_none() { return Ok(()); } // No FUSE here.
/// assert_eq!(end.kind(), ErrorKind::Cancelled);
/// assert_eq!(visit.1.unwrap()?, "hello");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Mount {
    directory: PathBuf,
    ignores_owner_names: bool,
    shows_owners: bool,
    allows_others: bool,
}

/// What the threads that answer the kernel tell the caller's.
enum Event {
    Notice(Notice),
    Unmounted(io::Result<()>),
}

impl Mount {
    /// Mounts on `directory`, which must exist.
    pub fn new(directory: impl Into<PathBuf>) -> Self {
        Self {
            directory: directory.into(),
            ignores_owner_names: false,
            shows_owners: true,
            allows_others: rustix::process::geteuid().is_root(),
        }
    }

    /// Shows owners by number, even where this system knows their names.
    pub fn numeric_owner(self, yes: bool) -> Self {
        Self { ignores_owner_names: yes, ..self }
    }

    /// With `false`, every file belongs to the user who mounts, who can then read what others own.
    pub fn same_owner(self, yes: bool) -> Self {
        Self { shows_owners: yes, ..self }
    }

    /// Whether other users may enter, as far as the stored rights let them. By default they may
    /// only if root mounts. Any other user needs `user_allow_other` in `/etc/fuse.conf` for it.
    pub fn allow_other(self, yes: bool) -> Self {
        Self { allows_others: yes, ..self }
    }

    /// Mounts, and returns once the folder is unmounted and no longer in use. A stream is first
    /// copied to a temporary file.
    ///
    /// [`Observer::mounted`] is called when the whole tree is in place. Damage is reported as it is
    /// met. [`Observer::is_cancelled`] is asked ten times a second, and unmounts even a folder in
    /// use, as [`clean_up_before_exit`](crate::clean_up_before_exit) does.
    pub fn run(&self, archive: &mut Archive, observer: &mut dyn Observer) -> Result<Report> {
        observe(observer, |reporter| self.serve(archive, reporter))
    }

    fn serve(&self, archive: &mut Archive, reporter: &mut Reporter<'_>) -> Result<()> {
        self.check_directory().map_err(|cause| self.failure(cause))?;
        let (sender, events) = crossbeam_channel::unbounded();
        archive.spool()?;
        // The threads that decode must leave half of the memory to the tree.
        let _for_tree = archive.context.memory.reserve(archive.context.memory.limit() / 2);
        let contents = archive.contents()?;
        let selector = archive.selector(&Selection::new(), Repeats::LatestOnly)?;
        let settings = Settings::new(self, archive)?;
        let view = Arc::new(View::new(archive.outline(contents.threads.count)?, settings.clone()));
        let server =
            Server::new(Arc::clone(&view), Files::new(Arc::clone(&contents), sender.clone()));
        let config = self.config(contents.threads.count);
        let attach = || {
            let mut session = Session::new(server, &self.directory, &config)?;
            let mut unmounter = session.unmount_callable();
            // A mount that stays behind answers nothing, and `umount` still removes it.
            Ok((session, move || drop(unmounter.unmount())))
        };
        let (session, _unmounts) = Undo::after(attach).map_err(|cause| self.failure(cause))?;
        let serve = move || sender.send(Event::Unmounted(session.run())).is_ok();
        std::thread::Builder::new().spawn(serve).map_err(|cause| self.failure(cause))?;

        view.complete_with(|| load::whole(archive, selector, &settings, reporter))?;
        reporter.observer.mounted();
        self.relay(&events, &contents, reporter)
    }

    fn check_directory(&self) -> io::Result<()> {
        let is_dir = std::fs::metadata(&self.directory)?.is_dir();
        if is_dir { Ok(()) } else { Err(rustix::io::Errno::NOTDIR.into()) }
    }

    fn config(&self, threads: usize) -> fuser::Config {
        let mut config = fuser::Config::default();
        config.mount_options = vec![
            MountOption::FSName("hfa".into()),
            MountOption::Subtype("hfa".into()),
            MountOption::RO,
            MountOption::NoSuid,
            MountOption::NoDev,
            MountOption::DefaultPermissions,
        ];
        config.acl = if self.allows_others { SessionACL::All } else { SessionACL::Owner };
        config.n_threads = Some(threads.clamp(FEWEST_THREADS, MOST_THREADS));
        config
    }

    /// Reports what the readers meet, until the end.
    fn relay(
        &self,
        events: &Receiver<Event>,
        contents: &Contents,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let mut reported = HashSet::new();
        loop {
            cancel::check()?;
            let event = events.recv_timeout(Duration::from_millis(100));
            let overcome =
                contents.overcome_damage().into_iter().filter(|it| reported.insert(it.to_string()));
            overcome.for_each(|damage| reporter.damage(damage));
            match event {
                Ok(Event::Notice(notice)) => reporter.notice(notice),
                Ok(Event::Unmounted(outcome)) => return outcome.map_err(|it| self.failure(it)),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
        }
    }

    fn failure(&self, cause: io::Error) -> Error {
        const DEVICE: &str = "/dev/fuse";
        // The cause does not say whether it is about the folder or about the device.
        let open_device = || std::fs::File::options().read(true).write(true).open(DEVICE);
        let is_about_device = self.check_directory().is_ok() && open_device().is_err();
        let error = if is_about_device {
            Error::new(ErrorKind::Write, "cannot open it to mount")
                .for_reason(Reason::FuseUnavailable)
                .at(DEVICE)
        } else {
            Error::new(ErrorKind::Write, "cannot mount there").at(bytes_of(&self.directory))
        };
        // That of `fusermount3` is a line of its output.
        let cause = match cause.raw_os_error() {
            Some(_) => cause,
            None => io::Error::new(cause.kind(), cause.to_string().trim_end()),
        };
        error.because(cause)
    }
}
