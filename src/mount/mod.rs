//! An archive, or a folder of nights, as a read-only file system, through FUSE.
//!
//! The caller's thread mounts, builds the [`tree`] of an archive, and then passes notices on to its
//! observer. Other threads answer the kernel from the start, at first from outlines of single
//! folders. The tree of a night is built by the thread that first needs it.

mod builder;
mod dispatch;
mod files;
mod hidden;
mod load;
mod nights;
mod notices;
mod place;
mod server;
mod shown;
mod top;
mod tree;
mod view;

use std::collections::HashSet;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use fuser::{MountOption, Session, SessionACL};

use self::builder::Settings;
use self::dispatch::Dispatcher;
use self::files::Files;
use self::nights::Nights;
use self::notices::{Event, Notices};
use self::server::Server;
use self::shown::Shown;
use self::view::View;
use crate::backups::{Backups, Night};
use crate::base::cancel;
use crate::base::memory::{MIB, thread_count};
use crate::context::Context;
use crate::error::Reason;
use crate::error::{Error, ErrorKind, Result};
use crate::os::Undo;
use crate::os::bytes_of;
use crate::read::{Archive, Repeats, Selection};
use crate::report::{Observer, Report, Reporter, observe};

/// The most threads that take requests from the kernel, and the most others that wait in a read.
const MOST_THREADS: usize = 16;
/// About what a thread takes while it reads.
const MEMORY_PER_READ: u64 = 32 * MIB;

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

    /// As [`Self::run`], for all nights of `backups`. Each is a folder that is named as its archive
    /// is without `.hfa`, and the link `latest` leads to the newest.
    ///
    /// A night is opened only when it is entered, and perhaps again later. Its archive then goes
    /// through `prepare`, which can set how bases are found, or refuse it as damaged and say why.
    /// `|_, archive| Ok(archive)` does neither. A night that cannot be opened is reported, and the
    /// others can still be read. [`Observer::mounted`] is called once the nights can be listed.
    pub fn run_backups(
        &self,
        backups: &Backups,
        prepare: impl Fn(&Night, Archive) -> Result<Archive, String> + Send + Sync + 'static,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        observe(observer, |reporter| {
            self.check_directory().map_err(|cause| self.failure(cause))?;
            backups.newest()?;
            hidden::check_backups(backups, &self.directory)?;
            let (sender, events) = crossbeam_channel::unbounded();
            let nights =
                Nights::new(self, backups, Box::new(prepare), Notices::new(sender.clone()))?;
            nights.check_keys()?;
            let (shown, context) = (Arc::new(Shown::Nights(Box::new(nights))), backups.context());
            let _for_trees = context.memory.reserve(nights::usual_tree_memory(context));
            let _unmounts = self.attach(&shown, context, thread_count(context.threads), sender)?;
            self.relay(&events, &shown, reporter)
        })
    }

    fn serve(&self, archive: &mut Archive, reporter: &mut Reporter<'_>) -> Result<()> {
        self.check_directory().map_err(|cause| self.failure(cause))?;
        let (sender, events) = crossbeam_channel::unbounded();
        archive.spool()?;
        // The threads that decode must leave half of the memory to the tree.
        let _for_tree = archive.context.memory.reserve(archive.context.memory.limit() / 2);
        let contents = archive.contents()?;
        hidden::check_archive(archive, &self.directory)?;
        let selector = archive.selector(&Selection::new(), Repeats::LatestOnly)?;
        let (settings, threads) = (Settings::new(self, archive)?, contents.threads.count);
        let view = Arc::new(View::new(archive.outline(threads)?, settings.clone()));
        let files = Arc::new(Files::new(contents, Notices::new(sender.clone())));
        let shown = Arc::new(Shown::Archive(Arc::clone(&view), files));
        let _unmounts = self.attach(&shown, &archive.context, threads, sender)?;

        view.complete_with(|| load::whole(archive, selector, &settings, reporter))?;
        self.relay(&events, &shown, reporter)
    }

    /// Mounts, and starts answering the kernel. Dropping the result unmounts.
    fn attach(
        &self,
        shown: &Arc<Shown>,
        context: &Context,
        threads: usize,
        events: Sender<Event>,
    ) -> Result<Undo> {
        // One more thread than those that decode is always free to take a request.
        let kernel_threads = (threads.max(2) + 1).min(MOST_THREADS);
        let readers = (context.memory.free() / MEMORY_PER_READ).clamp(1, MOST_THREADS as u64);
        let dispatcher = Dispatcher::new(kernel_threads, readers as usize);
        let server = Server::new(Arc::clone(shown), dispatcher);
        let attach = || {
            let mut session = Session::new(server, &self.directory, &self.config(kernel_threads))?;
            let mut unmounter = session.unmount_callable();
            // A mount that stays behind answers nothing, and `umount` still removes it.
            Ok((session, move || drop(unmounter.unmount())))
        };
        let (session, unmounts) = Undo::after(attach).map_err(|cause| self.failure(cause))?;
        let serve = move || events.send(Event::Unmounted(session.run())).is_ok();
        std::thread::Builder::new().spawn(serve).map_err(|cause| self.failure(cause))?;
        Ok(unmounts)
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
        config.n_threads = Some(threads);
        config
    }

    /// Says that the mount is ready, and then reports what the readers meet, each thing once.
    fn relay(
        &self,
        events: &Receiver<Event>,
        shown: &Shown,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        reporter.observer.mounted();
        let (mut reported, mut end) = (HashSet::new(), None);
        loop {
            cancel::check()?;
            // After the end, one more round gathers what the last reads have met.
            let last_outcome = end.take();
            let patience = Duration::from_millis(if last_outcome.is_some() { 0 } else { 100 });
            let first = events.recv_timeout(patience).ok();
            shown.report_overcome_damage();
            for event in first.into_iter().chain(events.try_iter()) {
                match event {
                    Event::Notice(notice) if reported.insert(notice.error.to_string()) => {
                        reporter.notice(notice);
                    }
                    Event::Notice(_) => {}
                    Event::Unmounted(outcome) => end = Some(outcome),
                }
            }
            if let Some(outcome) = last_outcome {
                return outcome.map_err(|cause| self.failure(cause));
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
