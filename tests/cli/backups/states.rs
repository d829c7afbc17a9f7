//! Backups after the folder, the keys or the host's state have changed behind their back.

use super::{assert_restores, backup_on, is_incremental, job, night_of};
use crate::support::{Sandbox, flipped, noise};

/// Runs `check` in the clear and with only a public key. It gets the options to write and to read.
fn with_and_without_a_key(check: impl Fn(&Sandbox, &str, &str)) {
    check(&job(), "", "");
    if cfg!(feature = "encryption") {
        let sandbox = job();
        sandbox.ok("hfa keygen -q -o key > key.pub");
        check(&sandbox, "-R key.pub", "-i key");
    }
}

#[test]
fn a_base_that_is_gone_or_damaged_is_stored_again() {
    for mishap in ["remove", "cut", "flip", "empty"] {
        with_and_without_a_key(|sandbox, writing, reading| {
            sandbox.ok(&backup_on(3, writing));
            sandbox.write("t/second", noise(2, 100_000));
            sandbox.ok(&backup_on(4, writing));
            let (first, bytes) = (night_of(3), sandbox.read(&night_of(3)));
            match mishap {
                "remove" => _ = sandbox.ok(&format!("rm {first}")),
                "cut" => sandbox.write(&first, &bytes[..30_000]),
                "flip" => sandbox.write(&first, flipped(&bytes, 30_000)),
                _ => sandbox.write(&first, ""),
            }
            sandbox.run(&backup_on(5, writing)).exits(0).says("2026-03-03");
            assert_restores(sandbox, 5, reading);
            assert!(sandbox.stat(&night_of(5)).len() < 100_000, "{mishap} {writing}");
            sandbox.ok(&backup_on(6, writing));
            assert!(is_incremental(sandbox, 6));
        });
    }
}

#[test]
fn a_lost_newest_night_costs_only_what_it_held() {
    with_and_without_a_key(|sandbox, writing, reading| {
        sandbox.ok(&format!("{}; echo new > t/new", backup_on(3, writing)));
        sandbox.ok(&format!("{}; rm {}", backup_on(4, writing), night_of(4)));
        sandbox.run(&backup_on(5, writing)).exits(0);
        assert!(is_incremental(sandbox, 5));
        assert_restores(sandbox, 5, reading);
    });
}

#[test]
fn disks_take_turns_at_one_path() {
    with_and_without_a_key(|sandbox, writing, reading| {
        for day in 3..=7 {
            let disk = day % 2;
            sandbox.ok(&format!("mkdir -p disk{disk}; mv disk{disk} b; echo {day} > t/{day}"));
            sandbox.run(&backup_on(day, &format!("{writing} --keep 7d"))).exits(0);
            assert_eq!(is_incremental(sandbox, day), day > 4);
            assert_restores(sandbox, day, reading);
            sandbox.ok(&format!("mv b disk{disk}"));
        }
    });
}

#[test]
fn a_state_that_is_lost_damaged_or_unwritable_costs_only_space() {
    for mishap in ["rm -r cache", "truncate -s '<90' cache/hfa/*/*", "rm -r cache; : > cache"] {
        with_and_without_a_key(|sandbox, writing, reading| {
            sandbox.ok(&format!("{}; {mishap}", backup_on(3, writing)));
            sandbox.run(&backup_on(4, writing)).exits(0);
            assert_restores(sandbox, 4, reading);
        });
    }
}

#[cfg(feature = "encryption")]
#[test]
fn todays_key_opens_all_of_tonight() {
    let sandbox = job();
    sandbox
        .ok("hfa keygen -q -o a > a.pub; hfa keygen -q -o c > c.pub; echo one > 1; echo two > 2");
    let nights = [
        ("", "", false),
        ("-R a.pub", "-i a", false),
        ("-R a.pub -i a", "-i a", true),
        ("-R a.pub -R c.pub -i a", "-i c", false),
        ("-R c.pub -R a.pub", "-i c", true),
        ("-R c.pub", "-i c", false),
        ("--passphrase-file 1", "--passphrase-file 1", false),
        ("--passphrase-file 1", "--passphrase-file 1", true),
        ("--passphrase-file 2", "--passphrase-file 2", false),
        ("", "", false),
    ];
    for (day, (writing, reading, draws_on_last)) in (3..).zip(nights) {
        sandbox.run(&backup_on(day, writing)).exits(0);
        assert_eq!(is_incremental(&sandbox, day), draws_on_last, "{day}");
        assert_restores(&sandbox, day, reading);
    }
}

#[cfg(feature = "encryption")]
#[test]
fn an_empty_path_is_refused_if_the_last_night_cannot_be_read() {
    for (before, mishap, after) in [
        ("--passphrase-file 1", "true", "--passphrase-file 2"),
        ("-R key.pub", "rm -r cache", "-R key.pub"),
        ("", "truncate -s 0 b/*", ""),
    ] {
        let sandbox = job();
        sandbox.ok("hfa keygen -q -o key > key.pub; echo one > 1; echo two > 2
                    mkdir -p home/ada; echo a > home/ada/a");
        sandbox
            .ok(&format!("{}; {mishap}; rm home/ada/a", backup_on(3, &format!("home {before}"))));
        let next = backup_on(4, &format!("home --keep 1d {after}"));
        sandbox.run(&next).exits(2).says("home: holds no file");
        assert!(sandbox.has(&night_of(3)) && !sandbox.has(&night_of(4)));
        sandbox.run(&format!("{next} --allow-empty")).exits(0);
    }
}

#[cfg(feature = "encryption")]
#[test]
fn a_full_disk_under_the_state_stops_no_backup() {
    let sandbox = job();
    sandbox.write("t/large", noise(2, 1 << 20));
    let script = format!(
        "hfa keygen -q -o key > key.pub; mkdir cache; mount -t tmpfs -o size=4k none cache
         echo full > cache/full; {}",
        backup_on(3, "-R key.pub --volume-size 256K")
    );
    let Some(run) = sandbox.run_with_mounts(&script) else { return };
    run.exits(0).says("No space left").says("the next night may be larger");
    assert_restores(&sandbox, 3, "-i key");
}

#[cfg(feature = "encryption")]
#[test]
fn a_stale_state_does_not_vouch_for_an_empty_path() {
    let sandbox = job();
    let backup = |day| backup_on(day, "home -R key.pub -q");
    sandbox.ok(&format!(
        "hfa keygen -q -o key > key.pub; mkdir home; {}; cp -a cache stale; echo a > home/a; {}
         rm -r home/a cache; mv stale cache",
        backup(3),
        backup(4)
    ));
    sandbox.run(&backup(5)).exits(2).says("home: is empty");
    sandbox.ok(&format!("{} --allow-empty; {}", backup(5), backup(6)));
}

#[cfg(feature = "encryption")]
#[test]
fn the_first_signed_night_draws_on_no_unsigned_one() {
    let key = crate::support::project_path("fixtures/v2/keys/ed25519").display().to_string();
    with_and_without_a_key(|sandbox, writing, _| {
        let signed = |day| backup_on(day, &format!("{writing} --sign {key} --keep 1d"));
        sandbox.ok(&backup_on(3, writing));
        sandbox.run(&signed(4)).exits(0).says("is not signed by today's key");
        sandbox.ok(&format!("{}; hfa verify b --signer {key}.pub", signed(5)));
        assert!(is_incremental(sandbox, 5));
    });
}
