//! Archives that are their own bases, or each other's (SPEC.md, "Summary").

use crate::format::builder::Source;
use crate::format::fixtures::version_2::{copy, first, referring};
use crate::format::reader::sources::Id;
use crate::support::Sandbox;

const FIRST: &str = "2026-03-01T030000Z.hfa";
const SECOND: &str = "2026-03-02T030000Z.hfa";

/// An archive with the id `own`, whose file `b` comes from the file `a` of that base.
fn drawing_on(own: Id, base: Id, name: &str) -> Vec<u8> {
    let builder = referring(&[Source::in_base(base, 0, &first())], copy());
    builder.base(base, name).summary_with(|summary| summary.id = own).finish()
}

#[test]
fn an_archive_may_be_its_own_base() {
    let sandbox = Sandbox::new();
    sandbox.write(&format!("nights/{FIRST}"), drawing_on([1; 16], [1; 16], "renamed.hfa"));
    sandbox.ok(&format!("hfa verify nights/{FIRST} nights; hfa prune nights --keep 1d"));
    assert_eq!(sandbox.ok("hfa cat nights b"), "hello\n");
    // From a pipe, no file in the current folder has its id.
    sandbox.run(&format!("cat nights/{FIRST} | hfa verify -")).exits(2).says("is missing");
}

#[test]
fn two_archives_may_be_bases_of_each_other() {
    let sandbox = Sandbox::new();
    sandbox.write(&format!("nights/{FIRST}"), drawing_on([1; 16], [2; 16], SECOND));
    sandbox.write(&format!("nights/{SECOND}"), drawing_on([2; 16], [1; 16], FIRST));
    sandbox.ok("hfa verify nights; hfa prune nights --keep 1d; hfa verify nights");
    assert_eq!(sandbox.ok("hfa cat nights b"), "hello\n");
}
