//! What to take from a tree.

/// What to take from a tree. By default that is everything, and symlinks are not followed.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct WalkOptions {
    pub(in crate::fs) excludes: Vec<Vec<u8>>,
    pub(super) excludes_caches: bool,
    pub(super) reads_gitignore: bool,
    pub(in crate::fs) stays_on_file_system: bool,
    pub(in crate::fs) follows_links: bool,
    pub(in crate::fs) is_shallow: bool,
}

impl WalkOptions {
    /// Whether files that lie in the tree say what to leave out, so that a name alone cannot tell.
    pub(in crate::fs) fn reads_rule_files(&self) -> bool {
        self.excludes_caches || self.reads_gitignore
    }

    /// Returns options that take everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// Leaves out what this gitignore pattern matches. A leading `/` anchors it at the root of
    /// the stored names. An excluded folder is not entered.
    pub fn exclude(mut self, pattern: impl Into<Vec<u8>>) -> Self {
        self.excludes.push(pattern.into());
        self
    }

    /// Leaves out the content of a folder that has a valid `CACHEDIR.TAG`, except for that file.
    pub fn exclude_caches(self, yes: bool) -> Self {
        Self { excludes_caches: yes, ..self }
    }

    /// Leaves out what git would ignore, by the `.gitignore` files in a tree and above it in its
    /// repository, and by `.git/info/exclude`. Tracked files, `.git` and the named paths are taken.
    pub fn gitignore(self, yes: bool) -> Self {
        Self { reads_gitignore: yes, ..self }
    }

    /// Takes mount points but not their content.
    pub fn one_file_system(self, yes: bool) -> Self {
        Self { stays_on_file_system: yes, ..self }
    }

    /// Takes what symlinks point to. One that dangles or loops is still taken as a link.
    pub fn dereference(self, yes: bool) -> Self {
        Self { follows_links: yes, ..self }
    }

    /// With `false`, takes the named paths alone, and nothing beneath them.
    pub fn recursive(self, yes: bool) -> Self {
        Self { is_shallow: !yes, ..self }
    }
}
