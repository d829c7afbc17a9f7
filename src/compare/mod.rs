//! What changed from one archive to another.
//!
//! The catalogs settle nearly all of it: another size or CRC is other content, and the same
//! references are the same content. Only what has the same CRC in different places is decoded.

mod content;
mod facts;

use std::collections::HashSet;
use std::io;

use self::content::hash_content;
use self::facts::{facts_of, memory_of};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::diff::Difference;
use crate::read::{Archive, Selection};
use crate::report::observe;
use crate::report::{Notice, Observer, Report, Reporter};

impl Archive {
    /// Calls `visit` with each selected path that differs from `older`, and how, in the order of
    /// the paths. [`Difference::New`] is in this archive only, and [`Difference::Missing`] in
    /// `older` only.
    ///
    /// Equal CRCs are never taken for equal content. Bases are needed only for files that the two
    /// archives store in different places.
    ///
    /// ```
    /// use hfa::{Archive, Difference, Entry, Selection, WriteOptions, Writer};
    ///
    /// let night = |text: &str| {
    ///     let mut writer = Writer::new(Vec::new(), &WriteOptions::new())?;
    ///     writer.add_file(Entry::file("motd"), text.as_bytes())?;
    ///     Archive::from_source(writer.finish()?)
    /// };
    /// let report = night("Monday")?.compare(&mut night("Sunday")?, &Selection::new(), &mut (), |path, how| {
    ///     assert_eq!((path, how), (&b"motd"[..], &[Difference::Content][..]));
    ///     Ok(())
    /// })?;
    /// assert_eq!(report.differences(), 1);
    /// # Ok::<(), hfa::Error>(())
    /// ```
    pub fn compare(
        &mut self,
        older: &mut Archive,
        selection: &Selection,
        observer: &mut dyn Observer,
        visit: impl FnMut(&[u8], &[Difference]) -> io::Result<()>,
    ) -> Result<Report> {
        observe(observer, |reporter| self.find_differences(older, selection, reporter, visit))
    }

    fn find_differences(
        &mut self,
        older: &mut Archive,
        selection: &Selection,
        reporter: &mut Reporter<'_>,
        mut visit: impl FnMut(&[u8], &[Difference]) -> io::Result<()>,
    ) -> Result<()> {
        let (mut of_new, mut of_old) = (Vec::new(), Vec::new());
        let newer_reporter = &mut Reporter::new(&mut of_new);
        let older_reporter = &mut Reporter::new(&mut of_old);
        let new = facts_of(self, selection, newer_reporter)?;
        let old = facts_of(older, selection, older_reporter).map_err(of_older)?;
        let _for_tables = self.context.memory.reserve(memory_of(&new) + memory_of(&old));

        let pairs = new.iter().filter_map(|(path, new)| Some((new, old.get(path)?)));
        let doubtful = Vec::from_iter(
            pairs.filter(|(new, old)| new.content == old.content && new.places != old.places),
        );
        let new_hashes = hash_content(self, doubtful.iter().map(|pair| pair.0.id), newer_reporter)?;
        let old_hashes = hash_content(older, doubtful.iter().map(|pair| pair.1.id), older_reporter)
            .map_err(of_older)?;

        reporter.report.entries = new.len() as u64;
        reporter.report.bytes =
            new.values().map(|facts| facts.content.0).fold(0, u64::saturating_add);
        pass_on(of_new, of_old, reporter);
        let mut paths =
            Vec::from_iter(new.keys().chain(old.keys().filter(|path| !new.contains_key(*path))));
        paths.sort();
        for path in paths {
            let differences = match (new.get(path), old.get(path)) {
                (Some(new), Some(old)) => {
                    let hashes = new_hashes.get(&new.id).zip(old_hashes.get(&old.id));
                    new.differences(old, hashes.is_some_and(|(new, old)| new != old))
                }
                (Some(_), None) => vec![Difference::New],
                _ => vec![Difference::Missing],
            };
            if !differences.is_empty() {
                reporter.report.differences += 1;
                visit(path, &differences).map_err(Error::write)?;
            }
        }
        Ok(())
    }
}

fn of_older(error: Error) -> Error {
    error.adding("this is about the older archive")
}

/// A path that only one of the archives has is a difference, and no mistake.
fn pass_on(new: Vec<Notice>, old: Vec<Notice>, reporter: &mut Reporter<'_>) {
    let is_unmatched = |notice: &Notice| notice.error.kind() == ErrorKind::NoMatch;
    let (unmatched, old): (Vec<_>, Vec<_>) = old.into_iter().partition(is_unmatched);
    let unmatched: HashSet<_> = unmatched.iter().map(|notice| notice.error.path()).collect();
    let new =
        new.into_iter().filter(|it| !is_unmatched(it) || unmatched.contains(&it.error.path()));
    new.chain(old.into_iter().map(|notice| notice.map_error(of_older)))
        .for_each(|it| reporter.notice(it));
}
