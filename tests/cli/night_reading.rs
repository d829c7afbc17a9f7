//! A folder of nights stands for one of its nights wherever an archive is read.

use crate::support::Sandbox;

/// A sandbox whose folder `nights` has three nights of `t`. In each, `t/day` holds its day.
pub fn with_three_nights() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/big", crate::support::noise(1, 200_000));
    sandbox.ok("for day in 10 11 12; do
                    echo $day > t/day; echo secret$day > t/secret
                    hfa backup t -o nights --state state --time 2026-03-${day}T03:00:00Z
                done");
    sandbox
}

#[test]
fn each_command_reads_the_night_that_at_names() {
    let sandbox = with_three_nights();
    for (at, day) in [
        ("", 12),
        ("--at 2026-03-11", 11),
        ("--at 2026-03-11T03:00:00Z", 11),
        ("--at '2026-03-11 02:59'", 10),
    ] {
        for line in ["list -l $A", "cat $A t/day", "info $A", "export $A -o -", "diff $A --json"] {
            let [of_folder, of_night] = [
                format!("A=nights; hfa {line} {at}"),
                format!("A=nights/2026-03-{day}T030000Z.hfa; hfa {line}"),
            ]
            .map(|script| sandbox.run(&script).silently());
            assert_eq!((of_folder.code, of_folder.stdout), (of_night.code, of_night.stdout));
        }
        let restored =
            sandbox.ok(&format!("hfa restore nights/ {at} --sync -C out; cat out/t/day"));
        assert_eq!(restored, format!("{day}\n"));
    }
    let run = sandbox.run("hfa diff nights t/day --at 2026-03-10 --against nights").exits(1);
    assert!(run.text().starts_with("content"));
}

#[test]
fn no_night_is_a_failure_and_an_expired_one_is_none() {
    let sandbox = with_three_nights();
    sandbox.run("hfa list nights --at 2026-03-09").exits(2).says("nights: has no backup that old");
    sandbox.run("hfa extract t -C out").exits(2).says("t: has no backup");
    sandbox.run("hfa list nights/*10T*.hfa --at 2026-03-10").exits(2).says("--at");
    sandbox.run("hfa list absent --at 2026-03-10").exits(2).says("absent");
    assert!(!sandbox.has("out"));
    let expired = "touch nights/2026-03-11T030000Z.expired; hfa cat nights t/day --at 2026-03-11";
    assert_eq!(sandbox.words(expired), "10");
}

#[test]
#[cfg(feature = "encryption")]
fn a_sync_leaves_its_own_folder_and_key_where_they_lie_in_the_target() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("hfa keygen -o key > key.pub 2> /dev/null
                for day in 10 11; do
                    hfa backup t -o t/nights --state state -R key.pub --time 2026-03-$day
                done
                mv key t; touch t/nights/notes t/x; echo '*.tmp' > t/excludes");
    let before = sandbox.names("t/nights");
    sandbox.ok("hfa extract t/nights --at 2026-03-10 --sync --delete -i t/key \
                --exclude-from t/excludes");
    assert_eq!(sandbox.names("t/nights"), before);
    assert_eq!(sandbox.words("ls t"), "a excludes key nights sub void");
}
