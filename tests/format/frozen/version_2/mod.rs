//! The archives of `fixtures/v2`, which every later version must read.
//!
//! No file there may ever change. A failure here is a fault in the reader.

#[cfg(feature = "encryption")]
mod origin;

use std::fs;
use std::path::PathBuf;

use hfa::{Archive, Keys, Location};

use super::{assert_restored, listing, read_back};
use crate::format::reader;
use crate::support::{SOURCES, Sandbox};
use crate::support::{flipped, project_path};

/// Of every file, in the order of their names.
const CRC_OF_ALL: u32 = 0x2a585c1b;

/// An archive, with the files in `keys/` that open it and that signed it.
struct Frozen {
    name: &'static str,
    key: Option<&'static str>,
    signer: Option<&'static str>,
}

const fn clear(name: &'static str) -> Frozen {
    Frozen { name, key: None, signer: None }
}

const fn encrypted(name: &'static str, key: &'static str) -> Frozen {
    Frozen { name, key: Some(key), signer: None }
}

/// Each base comes before the archives that draw on it.
const ARCHIVES: [Frozen; 21] = [
    clear("duplicates"),
    clear("reproducible"),
    clear("night-1"),
    clear("night-2"),
    clear("night-3"),
    clear("night-4"),
    clear("format-1"),
    clear("from-format-1"),
    clear("format-1").signed_by("ecdsa"),
    clear("signed").signed_by("rsa"),
    encrypted("post-quantum", "post-quantum"),
    encrypted("x25519", "x25519"),
    encrypted("ssh-ed25519", "ed25519"),
    encrypted("ssh-rsa", "rsa"),
    encrypted("passphrase", "passphrase"),
    encrypted("two-recipients", "x25519"),
    encrypted("two-recipients", "ed25519"),
    encrypted("chacha20", "x25519"),
    encrypted("sealed-1", "x25519").signed_by("ed25519"),
    encrypted("sealed-2", "x25519").signed_by("ed25519"),
    encrypted("sealed-3", "x25519").signed_by("ed25519"),
];

fn path(name: &str) -> PathBuf {
    project_path(&format!("fixtures/v2/{name}"))
}

fn text(name: &str) -> String {
    fs::read_to_string(path(name)).expect(name)
}

impl Frozen {
    const fn signed_by(self, signer: &'static str) -> Self {
        Self { signer: Some(signer), ..self }
    }

    fn bytes(&self) -> Vec<u8> {
        fs::read(path(&format!("{}.hfa", self.name))).expect(self.name)
    }

    fn listing(&self) -> String {
        text(&format!("{}.txt", self.name))
    }

    fn keys(&self) -> Keys {
        let keys = match self.key.map(|name| (name, text(&format!("keys/{name}")))) {
            Some(("passphrase", line)) => Keys::new().passphrase(line.trim_end()),
            Some((name, identity)) => Keys::new().identities(name, identity).unwrap(),
            None => Keys::new(),
        };
        match self.signer {
            Some(name) => keys.signers(&text(&format!("keys/{name}.pub"))).unwrap(),
            None => keys,
        }
    }

    /// For a command that runs where `v2` is the folder of the fixtures.
    fn flags(&self) -> String {
        let key = self.key.map(|name| match name {
            "passphrase" => " --passphrase-file v2/keys/passphrase".into(),
            _ => format!(" -i v2/keys/{name}"),
        });
        let signer = self.signer.map(|name| format!(" --signer v2/keys/{name}.pub"));
        String::from_iter(["--bases v2".into()].into_iter().chain(key).chain(signer))
    }
}

/// Those that this build has the features for.
fn archives() -> impl Iterator<Item = &'static Frozen> {
    ARCHIVES.iter().filter(|it| cfg!(feature = "encryption") || it.key.or(it.signer).is_none())
}

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    std::os::unix::fs::symlink(path(""), sandbox.path("v2")).unwrap();
    sandbox
}

#[test]
fn the_files_are_untouched() {
    let files = walkdir::WalkDir::new(path("")).into_iter().map(Result::unwrap);
    let mut files = Vec::from_iter(files.map(|it| it.path().to_owned()).filter(|it| it.is_file()));
    files.sort();
    let all = Vec::from_iter(files.iter().flat_map(|path| fs::read(path).unwrap()));
    assert_eq!(crc32fast::hash(&all), CRC_OF_ALL);
}

#[test]
fn the_second_reader_finds_in_the_clear_ones_what_their_listings_say() {
    let mut earlier = Vec::new();
    for frozen in ARCHIVES.iter().filter(|it| it.key.is_none()) {
        let archive = reader::outline(&frozen.bytes()).unwrap().filled(&earlier).unwrap();
        assert_eq!(listing::of(&archive), frozen.listing(), "{}", frozen.name);
        earlier.push(archive);
    }
    let bases = |index: usize| earlier[index].summary().bases.len();
    assert_eq!([2, 3, 4, 5, 7].map(bases), [0, 1, 2, 3, 1]);
}

#[test]
fn the_library_reads_them_whole() {
    for frozen in archives() {
        let from_file = Archive::from_source(frozen.bytes());
        for archive in [from_file, Archive::from_reader(std::io::Cursor::new(frozen.bytes()))] {
            let archive = archive.unwrap().bases_in(Location::new(path(""))).keys(frozen.keys());
            assert_eq!(read_back(archive.expect(frozen.name)), frozen.listing(), "{}", frozen.name);
        }
    }
}

#[test]
fn the_command_verifies_and_restores_them() {
    let sandbox = sandbox();
    for frozen in archives() {
        let (bytes, flags) = (frozen.bytes(), frozen.flags());
        for source in SOURCES {
            sandbox.on(source, &bytes, &format!("verify {flags}")).exits(0);
            sandbox.extract(source, &bytes, &flags).exits(0);
            assert_restored(&sandbox, &frozen.listing(), frozen.name);
        }
    }
}

#[cfg(feature = "encryption")]
fn path_with_plugin() -> String {
    format!("{}:{}", project_path("tests/common").display(), std::env::var("PATH").unwrap())
}

#[test]
#[cfg(feature = "encryption")]
fn a_plugin_still_opens_its_archive() {
    let sandbox = sandbox();
    let mut extract = sandbox.hfa_command("extract v2/plugin.hfa -C out -i v2/keys/plugin");
    assert!(extract.env("PATH", path_with_plugin()).status().unwrap().success());
    assert_restored(&sandbox, &text("plugin.txt"), "plugin");
}

#[test]
fn the_manifest_still_serves_as_a_base() {
    let sandbox = sandbox();
    sandbox.hfa("extract v2/night-3.hfa -C tree").exits(0);
    sandbox.hfa("pack -C tree . -o next.hfa --base v2/night-3.manifest").exits(0);
    sandbox.hfa("diff next.hfa --bases v2 -C tree").exits(0);
    let bases = sandbox.hfa("info next.hfa --json").exits(0).json()[0]["bases"].take();
    assert!(bases.as_array().unwrap().iter().any(|it| it["name"] == "night-1.hfa"), "{bases}");
}

#[test]
#[cfg(feature = "encryption")]
fn the_manifest_of_an_encrypted_chain_still_serves_without_the_key() {
    let (sandbox, key) = (sandbox(), "--bases v2 -i v2/keys/x25519");
    sandbox.hfa(&format!("extract v2/sealed-3.hfa -C tree {key}")).exits(0);
    let pack = "pack -C tree . -o next.hfa -R v2/keys/x25519.pub --base v2/sealed-3.manifest";
    sandbox.hfa(pack).exits(0);
    sandbox.hfa(&format!("diff next.hfa -C tree {key}")).exits(0);
    assert!(sandbox.read("next.hfa").len() < clear("sealed-1").bytes().len() / 4);
}

#[test]
fn their_parity_still_mends_without_a_key() {
    let sandbox = sandbox();
    for name in ["night-1", "sealed-1"] {
        let sound = clear(name).bytes();
        let mut damaged = flipped(&sound, sound.len() - 1);
        damaged[..4096].fill(0);
        sandbox.write("damaged.hfa", damaged);
        sandbox.hfa("repair damaged.hfa -fo mended.hfa").exits(0);
        assert!(sandbox.read("mended.hfa") == sound, "{name}");
    }
}
