//! Sections 1 and 14: the ways to refuse an archive.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Damaged,
    Newer,
    OverLimit,
    MissingBase,
    Manifest,
}

#[derive(Debug)]
pub struct Refusal {
    pub verdict: Verdict,
    pub reason: &'static str,
}

pub type Result<T> = std::result::Result<T, Refusal>;

pub fn damaged<T>(reason: &'static str) -> Result<T> {
    Err(Refusal { verdict: Verdict::Damaged, reason })
}

pub fn newer<T>(reason: &'static str) -> Result<T> {
    Err(Refusal { verdict: Verdict::Newer, reason })
}

/// A broken rule is damage, unless the specification names another verdict.
pub fn require(rule: bool, otherwise: &'static str) -> Result<()> {
    if rule { Ok(()) } else { damaged(otherwise) }
}
