//! How the frozen archives of version 2 were made.

use std::fs;
use std::time::Duration;

use hfa::{Archive, Location};

use super::{ARCHIVES, path, path_with_plugin, read_back};
use crate::format::writer::write_sparse;
use crate::support::Sandbox;
use crate::support::samples::{calls, drift, noise, pages, text};

/// The folder `tree` as it changes, and the archives of it in `v2`.
struct Origin(Sandbox);

impl Origin {
    fn shell(&self, script: &str) {
        self.0.run(script).exits(0);
    }

    fn edit(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let mut content = self.0.read(name);
        change(&mut content);
        self.0.write(name, content);
    }

    /// Holds the archive to the tree, so that its listing does not rest on a reader alone.
    fn pack_by(&self, runner: &str, name: &str, options: &str) {
        self.shell(&format!("{runner} $(type -p hfa) pack -C tree . -o v2/{name}.hfa {options}"));
        let frozen = ARCHIVES.iter().find(|it| it.name == name).unwrap();
        self.0.hfa(&format!("diff v2/{name}.hfa -C tree {}", frozen.flags())).exits(0);
        let archive = Archive::open_at(&Location::new(self.0.path(&format!("v2/{name}.hfa"))));
        let listing = read_back(archive.unwrap().keys(frozen.keys()).unwrap());
        self.0.write(&format!("v2/{name}.txt"), listing);
    }

    fn pack(&self, name: &str, options: &str) {
        self.pack_by("", name, options);
    }

    fn keys(&self) {
        self.shell(
            "mkdir -p v2/keys && cd v2/keys
             hfa keygen -o post-quantum > post-quantum.pub
             age-keygen -o x25519 && age-keygen -y x25519 > x25519.pub
             for kind in ed25519 rsa ecdsa; do ssh-keygen -qN '' -C '' -t $kind -f $kind; done
             echo 'guards nothing at all' > passphrase",
        );
        let identity = age::plugin::Identity::default_for_plugin("toy").unwrap();
        self.0.write("v2/keys/plugin", identity.to_string());
    }

    /// Copies, a file that repeats itself over several pieces, holes, links and filters.
    fn first_tree(&self) {
        let (sandbox, shared) = (&self.0, text(1, 40_000));
        sandbox.clear("tree");
        sandbox.write("tree/docs/report", &shared);
        sandbox.write("tree/docs/copy", &shared);
        sandbox.write("tree/log", text(2, 20_000));
        sandbox.write("tree/image", noise(3, 12_000));
        sandbox.write("tree/program", calls(4, 12_000));
        sandbox.write("tree/samples", drift(2, 12_000, 4));
        sandbox.write("tree/large", pages(5, 1 << 20).repeat(4));
        sandbox.write("tree/empty", "");
        sandbox.write("tree/z/copy", &shared);
        write_sparse(sandbox, "tree/holes", 500_000);
        self.shell("ln tree/log tree/log-too && ln -s docs/report tree/link");
        // A file that has only just changed gets no stamp.
        self.shell("touch -d @1700000000.5 tree/image");
        std::thread::sleep(Duration::from_secs(4));
    }

    /// Edits that become deltas, a move and a new mode.
    fn change(&self, night: u64) {
        let at = 3000 * night as usize;
        self.edit("tree/log", |log| log.extend(text(night, 500)));
        self.edit("tree/docs/report", |report| drop(report.splice(at..at + 9, noise(night, 40))));
        self.edit("tree/large", |large| large[at * 300..][..50].fill(b'!'));
        self.0.write(&format!("tree/new-{night}"), text(10 + night, 2000));
        self.shell(&format!("mv tree/z* tree/z{night} && chmod 64{night} tree/image"));
    }
}

/// Needs age, ssh-keygen and, for a processor without AES, qemu-x86_64.
#[test]
#[ignore = "writes the frozen archives, if there are none yet"]
fn freeze() {
    assert!(!path("").exists(), "version 2 is frozen");
    let origin = Origin(Sandbox::new());
    let copy_out = format!("cp -rT v2 '{0}' && chmod -R a+r '{0}'", path("").display());
    origin.keys();
    origin.shell(&copy_out);

    origin.first_tree();
    origin.pack("duplicates", "--dedup -l 1");
    origin.pack("format-1", "-l 1 --sign v2/keys/ecdsa");
    origin.pack("night-1", "--dedup -l 1 --parity 5% --label first");
    let sealed = "-l 1 -R v2/keys/x25519.pub --sign v2/keys/ed25519 --manifest state";
    origin.pack("sealed-1", &format!("{sealed} --parity 5%"));
    origin.change(2);
    origin.pack("from-format-1", "--base v2/format-1.hfa");
    origin.pack("night-2", "--base v2/night-1.hfa");
    origin.pack("sealed-2", &format!("{sealed} --base v2/sealed-1.hfa -i v2/keys/x25519"));
    origin.change(3);
    origin.pack("night-3", "--base v2/night-2.hfa --manifest v2/night-3.manifest");
    origin.pack("sealed-3", &format!("{sealed} --base state"));
    origin.shell("cp state v2/sealed-3.manifest");
    origin.change(4);
    origin.pack("night-4", "--base v2/night-3.manifest");

    origin.0.clear("tree");
    origin.0.write("tree/note", text(6, 1000));
    origin.0.write("tree/same", text(6, 1000));
    origin.0.write("tree/two chunks", noise(7, 17_000));
    origin.pack_by("qemu-x86_64 -cpu qemu64", "chacha20", "-R v2/keys/x25519.pub");
    fs::remove_file(origin.0.path("tree/two chunks")).unwrap();
    origin.pack("signed", "--dedup --sign v2/keys/rsa");
    origin.pack("post-quantum", "-R v2/keys/post-quantum.pub");
    origin.pack("x25519", "-R v2/keys/x25519.pub --method huffman");
    origin.pack("ssh-ed25519", "-R v2/keys/ed25519.pub --method store");
    origin.pack("ssh-rsa", "-R v2/keys/rsa.pub");
    origin.pack("passphrase", "--passphrase-file v2/keys/passphrase");
    origin.pack("two-recipients", "-R v2/keys/x25519.pub -R v2/keys/ed25519.pub");
    let plugin = format!("PATH='{}'", path_with_plugin());
    origin.shell(&format!("{plugin} hfa pack -C tree . -o v2/plugin.hfa -r age1toy1sh4lrv"));
    origin.shell("cp v2/x25519.txt v2/plugin.txt");
    origin.shell("touch -d @0 tree/*");
    origin.pack("reproducible", "--dedup --reproducible");
    origin.shell(&copy_out);
}
