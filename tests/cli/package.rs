//! The Debian package, built around the binary of the tests and installed into a scratch root.

use crate::support::tools::{need, need_root};
use crate::support::{Sandbox, project_path};

const DPKG: &str = "PATH=$PATH:/usr/sbin:/sbin dpkg --root=$PWD/root --log=/dev/null \
                    --force-depends --force-script-chrootless";
const UNITS: &str = "root/usr/lib/systemd/system";

/// With the package installed in `root`.
fn installed() -> Sandbox {
    let sandbox = Sandbox::new().with_variable("DPKG_DEB_COMPRESSOR_TYPE", "none");
    let build = project_path("packaging/deb/build");
    let version = env!("CARGO_PKG_VERSION");
    let script = format!(
        "'{}' \"$(type -p hfa)\" .; mkdir -p root/var/lib/dpkg root/var/backups
         {DPKG} --path-include='*' -i hfa_{version}_*.deb",
        build.display()
    );
    sandbox.run(&script).exits(0);
    sandbox
}

/// Returns a script that does what systemd does to start the service, with its files under `root`.
fn service_script(sandbox: &Sandbox) -> String {
    let unit = sandbox.ok(&format!("cat {UNITS}/hfa-backup.service"));
    let setting = |key: &str| {
        unit.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('=')).expect(key)
    };
    // To systemd, ${NAME} is one word, and $NAME is a list of words that may be quoted.
    let command = setting("ExecStart").replace("${", "\\\"${").replace('}', "}\\\"");
    format!(
        "set -af; umask {}; . root{}; STATE_DIRECTORY=$PWD/root/var/lib/{}
         mkdir -p $STATE_DIRECTORY; eval \"root{command}\"",
        setting("UMask"),
        setting("EnvironmentFile"),
        setting("StateDirectory"),
    )
}

#[test]
fn the_installed_service_makes_nights_that_restore() {
    need_root!();
    need!("dpkg", "dpkg-deb", "gzip", "systemd-analyze");
    let sandbox = installed();
    for file in [
        "man/man1/hfa-backup.1.gz",
        "bash-completion/completions/hfa",
        "zsh/vendor-completions/_hfa",
        "fish/vendor_completions.d/hfa.fish",
        "doc/hfa/copyright",
    ] {
        assert!(sandbox.stat(&format!("root/usr/share/{file}")).len() > 500, "{file}");
    }
    assert_eq!(sandbox.ok("find root -name '*.wants'"), "", "the timer must be off");
    sandbox.ok(&format!(
        "mkdir units; cp {UNITS}/* units; sed -i \"s|=/usr/bin|=$PWD/root/usr/bin|\" units/*
         systemd-analyze verify --man=no units/*"
    ));

    sandbox.write("my files/report", "first");
    sandbox.write("my files/scratch.tmp", "left out");
    sandbox.ok(r#"sed -i -e "s|^BACKUP_PATHS=.*|BACKUP_PATHS=\"'my files'\"|" \
        -e 's|^BACKUP_FOLDER="|&root|' \
        -e "s|^BACKUP_OPTIONS=\"|&--exclude *.tmp --command db.sql 'echo rows' |" \
        root/etc/default/hfa-backup"#);
    let service = service_script(&sandbox);
    let night = |day: u32| sandbox.run(&format!("export HFA_NOW={}; {service}", day * 86_400));
    night(20_000).exits(0).silently();
    sandbox.write("my files/report", "the second");
    night(20_001).exits(0).silently();
    assert_eq!(sandbox.words("stat -c %a root/var/backups/hfa{,/*}"), "700 600 600");

    sandbox.ok("mv 'my files' away");
    night(20_002).exits(2).says("my files: ");

    // A purge leaves the nights, and they restore without anything else.
    sandbox.run(&format!("{DPKG} --purge hfa")).exits(0);
    assert!(!sandbox.has("root/var/lib/hfa") && !sandbox.has("root/etc/default/hfa-backup"));
    sandbox.ok("hfa verify root/var/backups/hfa; hfa extract root/var/backups/hfa -C out");
    assert_eq!(sandbox.names("out"), "db.sql my files my files/report");
    assert_eq!(sandbox.words("cat out/db.sql 'out/my files/report'"), "rows the second");
}
