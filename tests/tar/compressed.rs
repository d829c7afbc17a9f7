//! Compressed tars, in and out through other programs.

use super::trees;
use crate::support::tools::{have, need};
use crate::support::{Sandbox, noise};
use crate::tar::builder::{END, file};

/// With `a.tar`, and `plain.hfa` as its import.
fn sandbox() -> Sandbox {
    let sandbox = trees::sandbox();
    sandbox.write("a.tar", [&file("a", &"text ".repeat(999))[..], &file("b", "2"), &END].concat());
    sandbox.ok("hfa import a.tar -o plain.hfa");
    sandbox
}

const SAME: &str = "hfa import z -o - | cmp - plain.hfa";

#[test]
fn rarer_compressors_are_recognized() {
    let sandbox = sandbox();
    for command in ["compress", "lzip", "xz -F lzma", "xz -F lzma -0", "lz4", "lz4 -l", "lzop"] {
        if have(&[command.split(' ').next().unwrap(), "gzip"]) {
            sandbox.ok(&format!("{command} -c < a.tar > z; {SAME}"));
            sandbox.run("head -c 60 z | hfa import - -o cut.hfa").exits(2).says("standard input: ");
        }
    }
}

#[test]
fn joined_streams_are_one_tar_and_padding_after_them_costs_nothing() {
    let sandbox = sandbox();
    for program in
        ["gzip", "bzip2", "zstd", "xz", "lzip", "lz4"].into_iter().filter(|it| have(&[it]))
    {
        let halves = format!("head -c 700 a.tar | {program}; tail -c +701 a.tar | {program}");
        sandbox.run(&format!("({halves}) > z; {SAME}; truncate -s 10240 z; {SAME}")).exits(0);
    }
}

#[test]
fn junk_after_the_stream_is_a_warning_but_hides_no_cut() {
    let sandbox = sandbox();
    for program in ["gzip", "bzip2", "zstd", "lz4", "lzop"].into_iter().filter(|it| have(&[it])) {
        let first = |len| format!("(head -c {len} a.tar | {program}; echo a signature) > z");
        sandbox.run(&format!("{}; {SAME}", first("1M"))).exits(0).says("after the compressed tar");
        let import = "hfa import z -f -o a.hfa";
        sandbox.run(&format!("{}; {import}", first("5632"))).exits(3).says("may have been cut");
        sandbox.run(&format!("{}; {import}", first("1024"))).exits(2).says("cut short");
    }
}

#[test]
fn junk_does_not_excuse_a_wrong_checksum() {
    need!("gzip");
    let script = "(gzip < a.tar | head -c -8; echo wrong sum and junk) | hfa import - -o a.hfa";
    sandbox().run(script).exits(2).says("gzip could not decompress");
}

#[test]
fn an_export_is_compressed_as_its_name_asks() {
    let sandbox = sandbox();
    sandbox.ok("hfa export plain.hfa -o plain.tar");
    for (suffix, program) in [
        ("tar.gz", "gzip"),
        ("TGZ", "gzip"),
        ("tar.zst", "zstd"),
        ("tar.xz", "xz"),
        ("tar.lzma", "xz"),
        ("tbz2", "bzip2"),
        ("tar.lz", "lzip"),
        ("tar.lz4", "lz4"),
        ("tar.lzo", "lzop"),
        ("tar.Z", "compress"),
    ] {
        if have(&[program]) {
            sandbox.ok(&format!("hfa export plain.hfa -o x.{suffix}; mv x.{suffix} z"));
            sandbox.ok(&format!("{program} -dc < z | cmp - plain.tar"));
            assert!(sandbox.read("z").len() < 1000, "{suffix}");
        }
    }
}

#[test]
fn a_compressor_that_fails_fails_the_export_and_spares_the_old_tar() {
    let sandbox = trees::sandbox();
    sandbox.write("large", noise(1, 1 << 20));
    sandbox.ok("hfa pack large; mkdir bin; echo old > a.tgz");
    let export = "hfa export large.hfa -f -o a.tgz";
    sandbox.run(&format!("hfa=$(type -p hfa); PATH=bin ${export}")).exits(2).says("needs gzip");
    for script in ["exit 1", "cat; exit 1", "echo part", "cat > /dev/null", "cat; kill -9 $$"] {
        sandbox.ok(&format!("printf '#!/bin/sh\\n{script}' > bin/gzip; chmod +x bin/gzip"));
        sandbox
            .run(&format!("PATH=bin:$PATH {export}"))
            .exits(2)
            .says("a.tgz: gzip did not compress");
    }
    sandbox.ok("printf '#!/bin/sh\\nexec cat' > bin/gzip");
    sandbox
        .run(&format!("ulimit -f 100; PATH=bin:$PATH {export}"))
        .exits(2)
        .says("a.tgz: cannot write");
    assert_eq!(sandbox.ok("ls -A; cat a.tgz"), "a.tgz\nbin\nlarge\nlarge.hfa\nold\n");
}
