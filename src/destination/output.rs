//! The file that an archive or a tar is written to.
//!
//! Operations take any `Write`, which has no way to say "check this" or "complete". So they leave a
//! [`Demand`] on their thread while they flush or drop the writer, and an output in it answers.

use std::any::type_name;
use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use super::dependants::NeededArchive;
use super::guard::Guard;
use crate::base::read_at::ReadAt;
use crate::context::Context;
use crate::crypto::Identity;
use crate::entry::EntryKind;
use crate::error::{Error, ErrorKind, Result};
use crate::os::{self, FileId, Status, bytes_of};
use crate::report::{Notice, Report, Reporter, Severity};
use crate::store::{CreateOptions, Location, NewObject, OpenOutput};

/// An output that takes its name only on [`Self::commit`], complete and synced to disk.
///
/// Until then an older file of that name is untouched, and dropping the output leaves nothing.
/// A device, a FIFO or a file that is already open is simply written to.
///
/// No operation lets it replace that operation's input, a base that is needed, or a file that
/// cannot be told from one.
///
/// An operation that is given the output itself or a `BufWriter` of it, and not `&mut`, commits it,
/// unless it lacks what was asked for: see [`Report::is_discarded`]. Inside any other writer, which
/// may not be finished, that is an error.
#[must_use = "an output leaves no file unless it is committed"]
pub struct Output {
    /// Nothing once it is committed, or has failed in a way that cannot be undone.
    object: Option<Box<dyn NewObject>>,
    /// Nothing for a file that was open already.
    pub(super) location: Option<Location>,
    may_replace: bool,
    /// If it is a pipe, it is complete only once its reader has taken every byte.
    awaits_reader: bool,
    pub(super) context: Context,
}

// Release 1.0 had these two, and the threads of an upload must not take them away.
impl std::panic::RefUnwindSafe for Output {}
impl std::panic::UnwindSafe for Output {}

impl Context {
    /// As [`Output::create_at`], in this context.
    pub fn create(&self, location: &Location) -> Result<Output> {
        Output::new(self, location, CreateOptions::default())
    }

    /// As [`Output::replace_at`], in this context.
    pub fn replace(&self, location: &Location) -> Result<Output> {
        Output::new(self, location, CreateOptions { may_replace: true, is_private: false })
    }
}

impl Output {
    /// An output at `path`, where there must be no regular file yet.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        Self::create_at(&Location::local(path.as_ref()))
    }

    /// An output that takes the place, the mode and if possible the owner of any file at `path`.
    pub fn replace(path: impl AsRef<Path>) -> Result<Self> {
        Self::replace_at(&Location::local(path.as_ref()))
    }

    /// As [`Self::create`], for a path, a URL or a store of the caller's.
    pub fn create_at(location: &Location) -> Result<Self> {
        Context::new().create(location)
    }

    /// As [`Self::replace`], for a path, a URL or a store of the caller's.
    pub fn replace_at(location: &Location) -> Result<Self> {
        Context::new().replace(location)
    }

    /// Writes to a file that is already open, such as standard output.
    pub fn from_file(file: File) -> Self {
        Self {
            object: Some(Box::new(OpenOutput(file))),
            location: None,
            may_replace: true,
            awaits_reader: false,
            context: Context::new(),
        }
    }

    pub(super) fn new(
        context: &Context,
        location: &Location,
        options: CreateOptions,
    ) -> Result<Self> {
        let object = Some(context.stores.create(location, options)?);
        Ok(Self {
            object,
            location: Some(location.clone()),
            may_replace: options.may_replace,
            awaits_reader: false,
            context: context.clone(),
        })
    }

    fn local_file(&self) -> Option<&File> {
        self.object.as_ref()?.local_file()
    }

    /// Whether each byte reaches its reader as it is written, so that nothing can be taken back.
    fn is_direct(&self) -> bool {
        self.local_file().is_some() && !self.can_read_back()
    }

    /// Whether the bytes would go to a terminal.
    pub fn is_terminal(&self) -> bool {
        self.local_file().is_some_and(File::is_terminal)
    }

    /// Syncs and closes the file, gives it its name, and syncs that. An upload is completed.
    /// After a failed write, no file gets the name.
    pub fn commit(mut self) -> Result<()> {
        self.finish()
    }

    fn finish(&mut self) -> Result<()> {
        if let Some(file) = self.local_file().filter(|_| self.awaits_reader) {
            os::drain(file).map_err(|cause| self.blame(Error::write(cause)))?;
        }
        let outcome = self.object.take().ok_or_else(earlier_failure).and_then(NewObject::commit);
        if let Some(location) = &self.location {
            self.context.archives.forget(&location.revision());
        }
        outcome.map_err(|cause| self.blame(Error::create(cause)))
    }

    fn blame(&self, error: Error) -> Error {
        match &self.location {
            Some(location) => location.blame(error),
            None => error,
        }
    }

    /// Applies the guard. An output that it refuses can never be committed.
    pub(crate) fn check(&mut self, guard: &Guard) -> Result<()> {
        self.awaits_reader = guard.has_manifest();
        let open_file = self.local_file().filter(|_| self.is_direct());
        let open_file = open_file.map(|file| Location::local(os::path_to(file)));
        let Some(location) = open_file.as_ref().or(self.location.as_ref()) else { return Ok(()) };
        let outcome = guard.check(&self.context, location, self.may_replace || open_file.is_some());
        outcome.map_err(|error| self.blame(error)).inspect_err(|_| self.object = None)
    }

    /// What a walk must leave out, lest the archive hold itself: the new file, and the one name of
    /// the file that it replaces.
    pub(crate) fn own_files(&self) -> Result<Vec<(FileId, Option<Vec<u8>>)>> {
        let new = self.local_file().map(Status::of).transpose().map_err(Error::write)?;
        let new = new.filter(|status| status.is(EntryKind::File)).map(|status| (status.id, None));
        let replaced = self.location.as_ref().filter(|_| !self.is_direct()).map(Location::resolved);
        let replaced = replaced
            .and_then(|old| Some((old.status()?.id, Some(bytes_of(&old.file_name()).to_vec()))));
        Ok(new.into_iter().chain(replaced).collect())
    }

    pub(crate) fn can_read_back(&self) -> bool {
        self.object.as_ref().is_some_and(|object| object.can_read_back())
    }

    /// Ends the writing, and opens what was written before it has its name.
    pub(crate) fn read_back(&mut self) -> Result<Arc<dyn ReadAt>> {
        self.object
            .as_mut()
            .ok_or_else(earlier_failure)
            .and_then(|object| object.read_back())
            .map_err(Error::write)
    }

    /// Commits the output if `keep` allows that. Returns whether it was discarded instead.
    fn conclude(&mut self, keep: Keep, is_plain: bool) -> Result<bool> {
        let replaces =
            || self.may_replace && self.location.as_ref().and_then(Location::key).is_some();
        match keep {
            _ if self.is_direct() && !is_plain => Ok(false),
            _ if self.is_direct() => self.finish().map(|()| false),
            Keep::Never => Ok(true),
            Keep::UnlessReplacing if replaces() => Ok(true),
            _ if is_plain => self.finish().map(|()| false),
            // A wrapper such as a compressor may have had more to write, and half a file must not
            // replace a whole one.
            _ => Err(Error::invalid(
                "the output was dropped inside another writer; pass `&mut`, and then commit it",
            )),
        }
    }
}

impl Identity {
    /// Writes the identity to a new file that only its owner may read, in the form that age does.
    /// It never replaces a file, since the archives that an older key opens would be lost.
    pub fn save(&self, path: impl AsRef<Path>, comment: &str) -> Result<()> {
        let options = CreateOptions { may_replace: false, is_private: true };
        let mut output = Output::new(&Context::new(), &Location::local(path.as_ref()), options)?;
        let comments = format!("# {comment}\n# public key: {}\n", self.recipient());
        for part in [&comments, self.secret(), "\n"] {
            output.write_all(part.as_bytes()).map_err(|cause| output.blame(Error::write(cause)))?;
        }
        output.commit()
    }
}

fn earlier_failure() -> io::Error {
    io::Error::other("an earlier write has failed")
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let outcome = self.object.as_mut().ok_or_else(earlier_failure)?.write(bytes);
        if outcome.as_ref().is_err_and(|error| error.kind() != io::ErrorKind::Interrupted)
            && !self.is_direct()
        {
            // A wrapper may drop the error, and what lacks bytes must never get the name.
            self.object = None;
        }
        outcome
    }

    fn flush(&mut self) -> io::Result<()> {
        answer(|request| match request {
            Demand::Check(guard) => self.check(guard).map(|()| false),
            Demand::Locate(target) => {
                let location = self.location.clone().filter(|_| !self.is_direct());
                let (context, may_replace) = (self.context.clone(), self.may_replace);
                target.set(location.map(|location| Target { context, location, may_replace }));
                Ok(false)
            }
            Demand::ReadBack(written) if self.can_read_back() => {
                self.read_back().map(|bytes| written.set(Some(bytes))).map(|()| false)
            }
            Demand::ReadBack(_) | Demand::Conclude { .. } => Ok(false),
        });
        Ok(())
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        answer(|request| match *request {
            Demand::Conclude { keep, is_plain } if self.object.is_some() => {
                self.conclude(keep, is_plain)
            }
            _ => Ok(false),
        });
    }
}

/// What an operation writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Product {
    Archive,
    Tar,
    /// The bytes of files, which cannot say what they lack.
    Content,
}

/// Whether what was written may get its name.
#[derive(Clone, Copy)]
enum Keep {
    Always,
    UnlessReplacing,
    Never,
}

impl Product {
    fn keep(self, report: &Report) -> Keep {
        let has_failed = report.count(Severity::Failed) > 0;
        let has_lost = report.count(Severity::Incomplete) > 0 || report.has_losses;
        // A repair without the key counts no entries, and loses none.
        let is_empty = report.entries == 0;
        match self {
            Self::Content if has_failed || has_lost => Keep::Never,
            // A mistyped PATH must not put something else in the place of a good file.
            Self::Tar if has_failed && !is_empty => Keep::UnlessReplacing,
            _ if has_failed => Keep::Never,
            _ if has_lost && is_empty => Keep::UnlessReplacing,
            _ => Keep::Always,
        }
    }
}

/// Where an output will get its name.
pub(super) struct Target {
    context: Context,
    pub(super) location: Location,
    may_replace: bool,
}

/// What an operation asks of the outputs in its writer.
enum Demand {
    Check(Guard),
    /// An output that will get a name says here which.
    Locate(Rc<Cell<Option<Target>>>),
    /// The writer has all its bytes. An output that can be read back leaves them here.
    ReadBack(Rc<Cell<Option<Arc<dyn ReadAt>>>>),
    /// The writer has all its bytes. It `is_plain` if flushing has passed on all that it will write.
    Conclude {
        keep: Keep,
        is_plain: bool,
    },
}

thread_local! {
    /// The request that is under way, and whether an output has been discarded so far.
    static REQUEST: Cell<Option<(Demand, Result<bool>)>> = const { Cell::new(None) };
}

/// Makes `request` of each output that `reach` flushes or drops.
fn ask(request: Demand, reach: impl FnOnce()) -> Result<bool> {
    /// Ends the request even if the writer panics.
    struct Scope;

    impl Drop for Scope {
        fn drop(&mut self) {
            REQUEST.take();
        }
    }

    let _scope = Scope;
    REQUEST.set(Some((request, Ok(false))));
    reach();
    REQUEST.take().map_or(Ok(false), |(_, outcome)| outcome)
}

fn answer(act: impl FnOnce(&Demand) -> Result<bool>) {
    // A thread that is ending has no request under way.
    if let Ok(Some((request, outcome))) = REQUEST.try_with(Cell::take) {
        let outcome = outcome.and_then(|was_discarded| Ok(act(&request)? || was_discarded));
        REQUEST.set(Some((request, outcome)));
    }
}

/// Applies the guard to any output that `out` is or leads to.
pub(super) fn check_within(out: &mut dyn Write, guard: Guard) -> Result<()> {
    let mut flushed = Ok(());
    ask(Demand::Check(guard), || flushed = out.flush())?;
    flushed.map_err(Error::write)
}

/// Where the output that `out` is or leads to will get its name.
pub(super) fn target_within(out: &mut dyn Write) -> Result<Option<Target>> {
    let (target, mut flushed) = (Rc::new(Cell::new(None)), Ok(()));
    ask(Demand::Locate(Rc::clone(&target)), || flushed = out.flush())?;
    flushed.map(|()| target.take()).map_err(Error::write)
}

/// Whether `W` is an output that the operation owns, with nothing before it that changes bytes.
fn is_plain<W>() -> bool {
    // The types are compared by name, because `TypeId` would rule out borrowed writers.
    [type_name::<Output>(), type_name::<BufWriter<Output>>()].contains(&type_name::<W>())
}

/// Ends the writing and opens what was written, if `out` is an output that can be read back.
pub(super) fn read_back<W: Write>(out: &mut W) -> Result<Option<Arc<dyn ReadAt>>> {
    if !is_plain::<W>() {
        return Ok(None);
    }
    let (written, mut flushed) = (Rc::new(Cell::new(None)), Ok(()));
    ask(Demand::ReadBack(Rc::clone(&written)), || flushed = out.flush())?;
    flushed.map(|()| written.take()).map_err(Error::write)
}

/// Drops a writer that has all its bytes. An output that goes with it is committed or discarded.
pub(crate) fn release<W: Write>(
    mut out: W,
    product: Product,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let replaced = target_within(&mut out)?.filter(|target| target.may_replace);
    let needed = replaced.and_then(|target| NeededArchive::at(target.context, target.location));
    let (keep, is_plain) = (product.keep(&reporter.report), is_plain::<W>());
    reporter.report.is_discarded = ask(Demand::Conclude { keep, is_plain }, || drop(out))?;
    if let Some(warning) = needed.and_then(NeededArchive::warning) {
        reporter.notice(warning);
    }
    if reporter.report.is_discarded && reporter.report.count(Severity::Failed) == 0 {
        let why = "the output is not kept, since it lacks what it was to hold";
        reporter.notice(Notice::note(Error::new(ErrorKind::Skipped, why)));
    }
    Ok(())
}
