//! Compressed tars, in and out through other programs.

use crate::builder::{END, file};
use crate::scratch::{Scratch, noise};
use crate::tools::{have, need};

/// With `a.tar`, and `plain.hfa` as its import.
fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("a.tar", &[&file("a", &"text ".repeat(999))[..], &file("b", "2"), &END].concat());
    scratch.ok("hfa import a.tar -o plain.hfa");
    scratch
}

const SAME: &str = "hfa import z -o - | cmp - plain.hfa";

#[test]
fn rarer_compressors_are_recognized() {
    let scratch = scratch();
    for command in ["compress", "lzip", "xz -F lzma", "xz -F lzma -0", "lz4", "lz4 -l", "lzop"] {
        if have(&[command.split(' ').next().unwrap(), "gzip"]) {
            scratch.ok(&format!("{command} -c < a.tar > z; {SAME}"));
            scratch.exits("head -c 60 z | hfa import - -o cut.hfa", 2, &["standard input: "]);
        }
    }
}

#[test]
fn joined_streams_are_one_tar_and_padding_after_them_costs_nothing() {
    let scratch = scratch();
    for program in
        ["gzip", "bzip2", "zstd", "xz", "lzip", "lz4"].into_iter().filter(|it| have(&[it]))
    {
        let halves = format!("head -c 700 a.tar | {program}; tail -c +701 a.tar | {program}");
        scratch.ok(&format!("({halves}) > z; {SAME}; truncate -s 10240 z; {SAME}"));
    }
}

#[test]
fn junk_after_the_stream_is_a_warning_but_hides_no_cut() {
    let scratch = scratch();
    for program in ["gzip", "bzip2", "zstd", "lz4", "lzop"].into_iter().filter(|it| have(&[it])) {
        let first = |len| format!("(head -c {len} a.tar | {program}; echo a signature) > z");
        scratch.exits(&format!("{}; {SAME}", first("1M")), 0, &["after the compressed tar"]);
        let import = "hfa import z -f -o a.hfa";
        scratch.exits(&format!("{}; {import}", first("5632")), 3, &["may have been cut"]);
        scratch.exits(&format!("{}; {import}", first("1024")), 2, &["cut short"]);
    }
}

#[test]
fn junk_does_not_excuse_a_wrong_checksum() {
    need!("gzip");
    let script = "(gzip < a.tar | head -c -8; echo wrong sum and junk) | hfa import - -o a.hfa";
    scratch().exits(script, 2, &["gzip could not decompress"]);
}

#[test]
fn an_export_is_compressed_as_its_name_asks() {
    let scratch = scratch();
    scratch.ok("hfa export plain.hfa -o plain.tar");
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
            scratch.ok(&format!("hfa export plain.hfa -o x.{suffix}; mv x.{suffix} z"));
            scratch.ok(&format!("{program} -dc < z | cmp - plain.tar"));
            assert!(scratch.read("z").len() < 1000, "{suffix}");
        }
    }
}

#[test]
fn a_compressor_that_fails_fails_the_export_and_spares_the_old_tar() {
    let scratch = Scratch::new();
    scratch.write("large", &noise(1, 1 << 20));
    scratch.ok("hfa pack large; mkdir bin; echo old > a.tgz");
    let export = "hfa export large.hfa -f -o a.tgz";
    scratch.exits(&format!("hfa=$(type -p hfa); PATH=bin ${export}"), 2, &["needs gzip"]);
    for script in ["exit 1", "cat; exit 1", "echo part", "cat > /dev/null", "cat; kill -9 $$"] {
        scratch.ok(&format!("printf '#!/bin/sh\\n{script}' > bin/gzip; chmod +x bin/gzip"));
        scratch.exits(&format!("PATH=bin:$PATH {export}"), 2, &["a.tgz: gzip did not compress"]);
    }
    scratch.ok("printf '#!/bin/sh\\nexec cat' > bin/gzip");
    scratch.exits(&format!("ulimit -f 100; PATH=bin:$PATH {export}"), 2, &["a.tgz: cannot write"]);
    assert_eq!(scratch.ok("ls -A; cat a.tgz"), "a.tgz\nbin\nlarge\nlarge.hfa\nold\n");
}
