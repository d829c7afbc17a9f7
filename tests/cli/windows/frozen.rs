//! The frozen archives, which must read on Windows as they do here.

use std::fs;

use super::sandbox;
use crate::support::project_path;

/// Whether Windows can have the entry on this line of a frozen archive's listing.
fn is_restorable(fields: &[&str]) -> bool {
    matches!(fields[1], "file" | "dir" | "hardlink") && !fields[0].contains('\\')
}

/// Holds each archive in `folder` to the listing beside it, and returns how many there were.
fn assert_all_read(folder: &str, keys: &str) -> usize {
    let sandbox = sandbox();
    sandbox.ok(&format!("cp -r '{}' frozen", project_path(folder).display()));
    let files = fs::read_dir(sandbox.path("frozen")).unwrap();
    let files = files.map(|file| file.unwrap().file_name().into_string().unwrap());
    // The toy plugin is a script, which Windows cannot start.
    let names = files.filter_map(|file| Some(file.strip_suffix(".hfa")?.to_owned()));
    let names = Vec::from_iter(names.filter(|name| name != "plugin"));
    for name in &names {
        let archive = format!("frozen/{name}.hfa {keys}");
        let listing = String::from_utf8(sandbox.read(&format!("frozen/{name}.txt"))).unwrap();
        let entries = Vec::from_iter(listing.lines().map(|line| Vec::from_iter(line.split('\t'))));
        let code = if entries.iter().all(|fields| is_restorable(fields)) { 0 } else { 3 };
        sandbox.ok(&format!("$EXE verify -q {archive}"));
        sandbox.run(&format!("rm -rf out; $EXE extract {archive} -C out")).exits(code);
        for fields in entries.iter().filter(|fields| is_restorable(fields)) {
            if let [path, "file", size, crc, ..] = fields[..] {
                let content = sandbox.read(&format!("out/{path}"));
                assert_eq!(content.len().to_string(), size, "{name}: {path}");
                assert_eq!(format!("{:08x}", crc32fast::hash(&content)), crc, "{name}: {path}");
            }
        }
        // A tar has all the entries and all their metadata.
        sandbox.ok(&format!(
            "$EXE export {archive} -qo - > there.tar; hfa export {archive} -qo - | cmp - there.tar"
        ));
    }
    names.len()
}

#[test]
#[ignore = "needs Wine"]
fn those_of_format_1_are_read() {
    assert!(assert_all_read("fixtures/v1", "") >= 10);
}

#[test]
#[ignore = "needs Wine"]
fn those_of_format_2_are_read() {
    let keys =
        ["x25519", "post-quantum", "ed25519", "rsa"].map(|key| format!("-i frozen/keys/{key}"));
    let keys = format!("{} --passphrase-file frozen/keys/passphrase", keys.join(" "));
    assert!(assert_all_read("fixtures/v2", &keys) >= 19);
}
