//! From trees on disk to an archive.

mod command;
mod detached;
mod large;
mod links;
mod measure;
mod planner;
mod read_ahead;
mod read_back;
mod recheck;
mod root;
mod small;
mod source;
mod stamps;
mod tally;

use std::cell::RefCell;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use self::command::CommandOutput;
use self::detached::DetachWatch;
use self::links::Links;
use self::measure::Measuring;
use self::planner::FilePlanner;
use self::read_back::reads_back;
use self::source::{CheckedRoot, Stream, StreamContent};
use self::tally::{Tally, Tallying};
use super::walk::roots::{self, RootPath};
use super::walk::{self, FoundEntry, Ignored, Walk, WalkOptions};
use super::{helper_count, thread_count};
use crate::dedup::base::Base;
use crate::destination::{self, Guard, Output, Product, Resuming, VolumeFiles};
use crate::entry::{Entry, EntryKind, Xattrs};
use crate::error::{Error, ErrorKind, Reason, Result};
use crate::format::header::Hints;
use crate::name;
use crate::omission::OmissionReason;
use crate::os::{self, Folder, Node, OwnerNames, bytes_of, mapped, path_of};
use crate::pattern::Excludes;
use crate::read::Archive;
use crate::report::{Notice, Observer, Report, Reporter, cancellable, observe};
use crate::store::{Location, Object};
use crate::write::options::WriteOptions;
use crate::write::pipeline::Pipeline;

/// At 2 ms a request, this many helpers come near to keeping a core busy.
const MOST_HELPERS: usize = 48;
/// A helper holds a folder and a file for the workers, and up to three folders while it scouts.
const DESCRIPTORS_PER_HELPER: usize = 5 + walk::FOLDERS_PER_HELPER;

/// Packs files and folders, which may be changing meanwhile.
///
/// A file that cannot be read is reported and left out. One that changes while it is read is
/// reported and stored as it was read.
///
/// ```
/// use hfa::{Output, Pack};
/// # let scratch = tempfile::tempdir()?;
/// # let archive = scratch.path().join("src.hfa");
///
/// let report = Pack::new().path("src").save(Output::create(&archive)?, &mut ())?;
/// assert!(report.is_ok() && report.written() < report.bytes());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Default)]
#[must_use]
pub struct Pack<'a> {
    paths: Vec<RootPath>,
    streams: Vec<Stream<'a>>,
    /// The archive to count changes against, if that is not the base.
    earlier: Option<Base>,
    /// The last backup could not be read, so `earlier` is an older one or none.
    is_earlier_unread: bool,
    /// It is one of a folder's nights, and so refuses some of what a plain pack only warns of.
    is_night: bool,
    refuses_empty: bool,
    volume_size: Option<u64>,
    resuming: Option<Resuming>,
    /// Set once it is known where the archive goes.
    volumes: Option<VolumeFiles>,
    directory: Option<PathBuf>,
    options: WriteOptions,
    walk: WalkOptions,
    ignored: Vec<PathBuf>,
    maps_files: bool,
    verifies: bool,
    ignores_changes: bool,
}

impl<'a> Pack<'a> {
    /// Returns a pack with no paths and the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a file or a folder. A leading `/` and all up to a last `..` are dropped from stored
    /// names, `.` stands for a folder's content, and `link/` for the folder behind a link.
    pub fn path(mut self, path: impl AsRef<Path>) -> Self {
        self.paths.push(RootPath::new(&os::slashed(path.as_ref())));
        self
    }

    /// Adds the file or the folder that `path` leads to, and stores it as `name`. Excludes, and
    /// the test for an unchanged file, go by that name.
    pub fn path_as(mut self, name: impl AsRef<Path>, path: impl AsRef<Path>) -> Self {
        self.paths
            .push(RootPath::renamed(&os::slashed(path.as_ref()), &os::slashed(name.as_ref())));
        self
    }

    /// Adds a private file whose content is what `sh -c` prints for `line`. Commands run one after
    /// the other, before the paths are read. If one fails, so does the pack.
    ///
    /// ```
    /// use hfa::{Pack, Reason};
    ///
    /// let pack = |line| Pack::new().command("dump.sql", line).write_to(Vec::new(), &mut ());
    /// assert_eq!(pack("echo hello")?.bytes(), 6);
    /// assert_eq!(pack("echo hel; false").unwrap_err().reason(), Some(Reason::CommandFailed));
    /// # Ok::<(), hfa::Error>(())
    /// ```
    pub fn command(mut self, name: impl AsRef<Path>, line: impl Into<OsString>) -> Self {
        let entry = Entry::file(name::stored(os::without_drive(&os::slashed(name.as_ref()))));
        let entry = entry.with_mode(0o600).with_owner(os::own_owner());
        self.streams.push(Stream { entry, content: StreamContent::Command(line.into()) });
        self
    }

    /// Adds a file whose content is a stream. Streams are stored before the paths.
    pub fn stream(mut self, entry: Entry, content: impl Read + 'a) -> Self {
        let entry =
            Entry { path: name::stored(&entry.path), replaces: false, stamp: None, ..entry };
        self.streams.push(Stream { entry, content: StreamContent::Reader(Box::new(content)) });
        self
    }

    /// Takes relative paths from this folder, not from the current one.
    pub fn directory(self, directory: impl Into<PathBuf>) -> Self {
        Self { directory: Some(directory.into()), ..self }
    }

    /// Sets compression, parity and threads.
    pub fn options(self, options: WriteOptions) -> Self {
        Self { options, ..self }
    }

    /// Sets what is taken from the trees.
    pub fn walk(self, walk: WalkOptions) -> Self {
        Self { walk, ..self }
    }

    /// Leaves out a file wherever it lies. [`Self::save`] does so for its output unasked.
    pub fn ignore(mut self, file: impl Into<PathBuf>) -> Self {
        self.ignored.push(file.into());
        self
    }

    /// Reads large files through memory maps. This installs a SIGBUS handler for the life of
    /// the process, to survive a file that is cut short under its map.
    pub fn mmap(self, yes: bool) -> Self {
        Self { maps_files: yes, ..self }
    }

    /// Makes [`Self::save`] read the archive back and verify it before it takes its name.
    pub fn verify(self, yes: bool) -> Self {
        Self { verifies: yes, ..self }
    }

    /// Treats a file that changed while it was read, such as a log, as a note and not a fault.
    /// [`Report::changed`] still counts it.
    pub fn ignore_changed(self, yes: bool) -> Self {
        Self { ignores_changes: yes, ..self }
    }

    /// Fails with [`Reason::EmptySource`](crate::Reason::EmptySource), before the archive is
    /// complete, if a path or a stream is empty and was not so in the base. Without a base, it
    /// fails if a stream is empty, or if everything is. By default these are only notes.
    pub fn refuse_empty(self, yes: bool) -> Self {
        Self { refuses_empty: yes, ..self }
    }

    /// Counts changes, and judges what is empty, against `earlier` and not against the base. The
    /// new archive does not draw on it.
    pub fn compare_with(self, earlier: Base) -> Self {
        Self { earlier: Some(earlier), ..self }
    }

    /// Makes [`Self::save`] write no file that is larger than `bytes`, which must be 256 KiB or more.
    ///
    /// The archive keeps its name and its listing. The content that it has no room for goes into
    /// volumes beside it, named as in `home.0001.hfa`, which are its bases. This needs format 2.
    pub fn volume_size(self, bytes: u64) -> Self {
        Self { volume_size: Some(bytes), ..self }
    }

    /// Packs a night of a folder. `is_earlier_unread` says that the night before could not be read,
    /// so that any source which is empty now may have had content then.
    pub(crate) fn for_night(self, is_earlier_unread: bool) -> Self {
        Self { is_night: true, is_earlier_unread, ..self }
    }

    /// Fails if [`Self::save`] would refuse its settings for a file at `location`.
    pub(crate) fn check_settings(&self, location: &Location) -> Result<()> {
        if self.verifies && location.is_url() {
            return Err(cannot_read_back());
        }
        self.volume_size.map_or(Ok(()), VolumeFiles::check_size)
    }

    /// Keeps finished volumes if the pack fails. Without a volume size, it takes `usual_size`.
    pub(crate) fn resumable(self, resuming: Resuming, usual_size: u64) -> Self {
        Self {
            resuming: Some(resuming),
            volume_size: self.volume_size.or(Some(usual_size)),
            ..self
        }
    }

    /// Writes the archive and commits it. Neither it nor the file it replaces is packed.
    pub fn save(mut self, output: Output, observer: &mut dyn Observer) -> Result<Report> {
        if self.verifies && !output.can_read_back() {
            return Err(cannot_read_back());
        }
        if let Some(size) = self.volume_size {
            let volumes = VolumeFiles::new(&output, self.resuming.take(), self.verifies)?;
            self.options = self.options.in_volumes(volumes.plan(size)?);
            self.volumes = Some(volumes);
        }
        let volumes = self.volumes.clone();
        let mut is_complete = false;
        let outcome = observe(observer, |reporter| {
            let output = self.fill(output, reporter)?;
            // If a commit fails, the archive may be there all the same, and need its volumes.
            is_complete = true;
            destination::release(output, Product::Archive, reporter)
        });
        if !is_complete || outcome.as_ref().is_ok_and(Report::is_discarded) {
            volumes.inspect(VolumeFiles::discard);
        }
        outcome
    }

    /// Writes the whole archive to `output`, and verifies it if that was asked for.
    fn fill(mut self, mut output: Output, reporter: &mut Reporter<'_>) -> Result<Output> {
        output.check(&self.guard())?;
        let (verifies, base, volumes) =
            (self.verifies, self.options.base.clone(), self.volumes.clone());
        let keys;
        (self.options, keys) = self.options.verifying(verifies).with_own_keys()?;
        let (context, ignored) = (self.options.context.clone().keys(keys), output.own_files()?);
        reporter.report = self.run(&mut output, ignored, reporter.observer)?;
        if verifies {
            let archive = Archive::of(&context, Object::Seekable(output.read_back()?))?;
            let volumes = volumes.as_ref().map_or(Ok(Vec::new()), VolumeFiles::open)?;
            if !reads_back(archive, &base, &volumes, reporter.observer)? {
                return Err(Error::damaged(
                    "does not read back as it was written, and is discarded",
                ));
            }
        }
        Ok(output)
    }

    /// Writes the archive to any writer. That cannot be read back, so [`Self::verify`] is refused.
    pub fn write_to(self, out: impl Write, observer: &mut dyn Observer) -> Result<Report> {
        if self.verifies {
            return Err(cannot_read_back());
        }
        if self.volume_size.is_some() {
            return Err(VolumeFiles::no_place());
        }
        let guard = self.guard();
        observe(observer, |reporter| {
            destination::write(out, guard, Product::Archive, reporter, |out, reporter| {
                self.run(out, Vec::new(), reporter.observer).map(|report| reporter.report = report)
            })
        })
    }

    /// Tells the observer what would be packed, and reads no content.
    pub fn dry_run(self, observer: &mut dyn Observer) -> Result<Report> {
        cancellable(observer, |observer| self.survey(Vec::new(), observer))
    }

    fn guard(&self) -> Guard {
        let directory = self.directory.clone().unwrap_or_default();
        let locate = |path: &RootPath| Location::local(directory.join(path_of(&path.typed)));
        let paths = self.paths.iter().map(locate);
        Guard::default().packing(&paths.collect::<Vec<_>>()).writing(&self.options)
    }

    /// The folder that relative paths start at.
    fn folder(&self) -> &Path {
        self.directory.as_deref().unwrap_or(Path::new("."))
    }

    fn earlier(&self) -> Base {
        self.earlier.as_ref().unwrap_or(&self.options.base).clone()
    }

    fn survey(self, ignored: Ignored, observer: &mut dyn Observer) -> Result<Report> {
        let (base, earlier) = (self.base()?, self.earlier());
        let tally = RefCell::new(Tally::new(earlier.listing(), self.is_earlier_unread));
        let mut observer = Tallying { observer, tally: &tally };
        let mut reporter = Reporter::new(&mut observer);
        let (walk, _) =
            self.start_walk(&self.streams, &base, ignored, &mut tally.borrow_mut(), &mut reporter)?;
        for Stream { entry, .. } in &self.streams {
            reporter.entry(entry);
            tally.borrow_mut().assume_content(&entry.path);
        }
        let (mut links, mut owners) = (Links::default(), OwnerNames::default());
        walk.run(&mut reporter, &mut |mut found, reporter| {
            match check_readable(&found).and_then(|()| links.entry(&mut found, &mut owners)) {
                Ok(entry) => {
                    if entry.kind != EntryKind::Hardlink {
                        links.remember(&found, &entry.path);
                    }
                    reporter.entry(&entry);
                }
                Err(cause) => {
                    reporter.notice(walk::unreadable(cause, found.root.real_path(&found.path)))
                }
            }
            Ok(())
        })?;
        tally.borrow().check_empty(self.refuses_empty, self.folder(), &mut reporter)?;
        Ok(reporter.report)
    }

    fn base(&self) -> Result<Arc<Folder>> {
        let directory = self.folder();
        let base = Folder::open(directory);
        // Absolute paths need no right to the current folder, which `sudo -u` often lacks.
        let is_unused =
            self.directory.is_none() && self.paths.iter().all(|path| path.typed.starts_with(b"/"));
        let base = if is_unused { Folder::open(Path::new("/")) } else { base };
        base.map_err(|cause| Error::read(cause).at(bytes_of(directory)))
    }

    /// Packs, and tells the observer the total unless there is a stream, which has no size.
    fn run(
        self,
        out: &mut dyn Write,
        ignored: Ignored,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        let dry_run = (observer.wants_total() && self.streams.is_empty()).then(|| {
            let (paths, directory) = (self.paths.clone(), self.directory.clone());
            let (walk, ignored, own) = (self.walk.clone(), self.ignored.clone(), ignored.clone());
            move |observer: &mut dyn Observer| {
                let pack = Pack { paths, directory, walk, ignored, ..Pack::new() };
                cancellable(observer, |observer| pack.survey(own, observer))
            }
        });
        let mut measuring = Measuring::new(observer, dry_run);
        let report = self.write(out, ignored, &mut measuring)?;
        measuring.finish(&report);
        Ok(report)
    }

    fn write(
        mut self,
        out: &mut dyn Write,
        ignored: Ignored,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        let (base, earlier) = (self.base()?, self.earlier());
        let tally = RefCell::new(Tally::new(earlier.listing(), self.is_earlier_unread));
        let mut observer = Tallying { observer, tally: &tally };
        let mut reporter = Reporter::new(&mut observer);
        let streams = std::mem::take(&mut self.streams);
        let (mut walk, checked) =
            self.start_walk(&streams, &base, ignored, &mut tally.borrow_mut(), &mut reporter)?;
        let start = self.options.context.now().into();
        let mut watch = DetachWatch::new(&base, &checked, self.walk.is_shallow, start);
        if !self.walk.is_shallow {
            watch.expect_mounts(&checked, self.folder(), !self.walk.stays_on_file_system);
        }
        drop(checked);
        reporter.ignores_changes = self.ignores_changes;
        walk.helpers = helper_count(&self.options.context, MOST_HELPERS, DESCRIPTORS_PER_HELPER);
        let root = self.paths.iter().find(|path| path.stored.is_empty());
        let is_whole_folder = root.is_some();
        let threads = thread_count(self.options.context.threads);
        let hints = Hints { is_whole_folder, ..Hints::default() };
        let mut options = destination::with_present_base(&self.options, out)?.threads(threads);
        options.sees_all_xattrs = os::sees_all_xattrs();
        let mut pipeline = Pipeline::new(out, &options, hints)?;
        let root = root.and_then(|path| root::describe(&base, &path.typed, &mut reporter));
        if let Some(folder) = root {
            pipeline.add_root_folder(folder)?;
        }
        let maps_files = self.maps_files && mapped::install_guard();
        let mut planner =
            FilePlanner::new(pipeline, self.options.base.clone(), maps_files, walk.helpers);
        for Stream { mut entry, content } in streams {
            let mut content: Box<dyn Read + 'a> = match content {
                StreamContent::Reader(reader) => reader,
                StreamContent::Command(line) => {
                    entry.mtime = self.options.context.now().into();
                    let output = CommandOutput::start(&line);
                    Box::new(output.map_err(|error| error.at(&entry.path[..]))?)
                }
            };
            planner.add_stream(entry, &mut content, &mut reporter)?;
        }
        walk.run(&mut reporter, &mut |found, reporter| {
            if self.volumes.as_ref().is_some_and(|volumes| volumes.includes(found.status.id)) {
                return Ok(());
            }
            watch.note(&found, reporter);
            planner.add(found, reporter)
        })?;
        planner.settle(&mut reporter)?;
        let excludes = Excludes::new(&self.walk.excludes)?;
        watch.check(&mut reporter);
        if !self.walk.reads_rule_files() {
            watch.check_removed_mount_points(&excludes, &mut reporter);
        }
        reporter.report.omissions.rename(|path| roots::chosen_name(&self.paths, &excludes, path));
        tally.borrow().check_empty(self.refuses_empty, self.folder(), &mut reporter)?;
        planner.finish(&mut reporter)?;
        tally.borrow().count_into(&mut reporter.report);
        Ok(reporter.report)
    }

    /// Checks all that can be checked before a byte is written, and tells `tally` what to expect.
    fn start_walk<'w>(
        &'w self,
        streams: &[Stream<'_>],
        base: &'w Arc<Folder>,
        ignored: Ignored,
        tally: &mut Tally<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<(Walk<'w>, Vec<CheckedRoot<'w>>)> {
        let mut walk = Walk::new(base, &self.paths, &self.walk)?;
        walk.directory = self.directory.clone().unwrap_or_default();
        walk.ignored = ignored;
        walk.ignore(&self.ignored);
        let statuses = walk.check_roots()?;
        let mut wanted = Vec::from_iter(self.paths.iter().zip(statuses));
        wanted.retain(|(path, status)| !walk.excludes_root(path, status.as_ref()));
        if let Some(first) = self.paths.first().filter(|_| wanted.is_empty()) {
            let why =
                "an exclude pattern matches it or a folder above it, so no path is left to pack";
            let error = Error::new(ErrorKind::Skipped, why).at(&first.typed[..]);
            if self.refuses_empty {
                return Err(error.for_reason(Reason::EmptySource));
            }
            reporter.notice(Notice::note(error));
        }
        if self.refuses_empty && self.paths.is_empty() && streams.is_empty() {
            return Err(Error::invalid("there is nothing to pack").for_reason(Reason::EmptySource));
        }
        // The walk reports a path that may not be looked at.
        let checked = |(path, status): (&'w RootPath, Option<os::Status>)| {
            Some(CheckedRoot { path, status: status?, is_nested: false })
        };
        let mut roots: Vec<_> = wanted.into_iter().filter_map(checked).collect();
        source::check_names(&self.paths, streams)?;
        source::check_places(&mut roots)?;
        if self.is_night {
            source::check_not_ignored(&roots, !streams.is_empty(), &walk.ignored, reporter)?;
        }
        let is_command = |stream: &Stream<'_>| matches!(stream.content, StreamContent::Command(_));
        walk.fails_hidden_roots = self.is_night
            || streams.iter().any(is_command)
            || self.paths.iter().any(|path| path.is_renamed);

        for Stream { entry, .. } in streams {
            walk.claims.reserve(&entry.path);
            tally.expect_stream(&entry.path);
        }
        roots.iter().for_each(|root| tally.expect_root(root, self.walk.is_shallow));
        let (is_lone, place) = (self.paths.len() + streams.len() == 1, (&**base, &*walk.directory));
        for (stored, note) in source::without_their_data(&roots, is_lone, place, &self.walk) {
            tally.expect_no_data(stored);
            reporter.notice(note);
        }
        Ok((walk, roots))
    }
}

fn cannot_read_back() -> Error {
    Error::invalid("cannot be read back to be verified: only an archive in a local file can")
}

fn check_readable(found: &FoundEntry<'_>) -> io::Result<()> {
    let (EntryKind::File, Node::Named(dir, name)) = (found.kind, found.node) else { return Ok(()) };
    Ok(dir.check_readable(name)?)
}

fn replaced(path: Vec<u8>) -> Notice {
    let error =
        Error::new(ErrorKind::Changed, "left out: it was no longer a file when it was read");
    Notice::incomplete(error.at(path)).omitting(OmissionReason::Skipped)
}

fn over_limit(error: Error) -> Notice {
    Notice::incomplete(error).omitting(OmissionReason::Skipped)
}

/// Reads a node's extended attributes. If that fails, returns none and a notice, so that the rest
/// of the file is still stored.
fn xattrs_or_notice(node: Node<'_>, path: impl Fn() -> Vec<u8>) -> (Xattrs, Option<Notice>) {
    match node.xattrs() {
        Ok(xattrs) => (xattrs, None),
        Err(cause) => {
            let error = Error::new(ErrorKind::Metadata, "cannot read its extended attributes");
            let notice = Notice::incomplete(error.because(cause).at(path()));
            (Xattrs::default(), Some(notice.omitting(OmissionReason::Unreadable)))
        }
    }
}
