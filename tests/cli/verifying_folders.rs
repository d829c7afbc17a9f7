//! `hfa verify` of a folder of nights.

use serde_json::Value;

use crate::support::{MIB, Sandbox, noise};

/// The time of the first night.
const FIRST: u64 = 1_773_198_000;
const DAY: u64 = 86_400;

fn night(number: usize) -> String {
    format!("2026-03-1{}T030000Z.hfa", number + 1)
}

/// Four nights in `b`. Each adds a file named by its number, and the last two have lost `t/0`.
fn folder(options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir b; hfa keygen -o key > key.pub");
    for number in 0..4 {
        sandbox.write(&format!("t/{number}"), noise(number as u64, 2 * MIB));
        let base = match number {
            0 => "--dedup".into(),
            _ if options.is_empty() => format!("--base b/{}", night(number - 1)),
            _ => format!("--base b/{} -i key", night(number - 1)),
        };
        let removal = if number == 2 { "rm t/0;" } else { "" };
        sandbox.ok(&format!(
            "{removal} hfa pack t -o b/{} --method store {base} {options}",
            night(number)
        ));
    }
    sandbox
}

fn spoil(sandbox: &Sandbox, number: usize) {
    let name = format!("b/{}", night(number));
    let mut bytes = sandbox.read(&name);
    bytes[500_000..][..8].fill(0);
    sandbox.write(&name, bytes);
}

/// Runs `verify`, and returns its exit code and the numbers of the nights that it calls lost.
fn verdict(sandbox: &Sandbox, arguments: &str) -> (i32, Vec<usize>) {
    let run = sandbox.run(&format!("hfa verify b --json {arguments}"));
    let lost = run.verdicts().remove(0)["lost"].as_array().expect(&run.stderr).clone();
    let lost = Vec::from_iter((0..4).filter(|&number| lost.contains(&Value::from(night(number)))));
    for &number in &lost {
        assert!(run.stderr.contains(&format!("{}: this night", night(number))), "{}", run.stderr);
    }
    (run.code.unwrap(), lost)
}

/// The options to pack and to verify with: in the clear, with the key, and without it.
const KEYS: [(&str, &str); 3] = [("", ""), ("-R key.pub", "-i key"), ("-R key.pub", "")];

#[test]
fn a_fault_is_charged_to_the_nights_that_it_costs() {
    for (packing, key) in KEYS {
        let sandbox = folder(packing);
        sandbox.ok(&format!("hfa verify b {key}; cp -a b sound"));
        spoil(&sandbox, 0);
        assert_eq!(verdict(&sandbox, key), (4, vec![0, 1]), "{packing}");
        sandbox.ok(&format!("cp sound/* b; rm b/{}", night(1)));
        assert_eq!(verdict(&sandbox, key), (2, vec![2, 3]), "{packing}");
        sandbox.ok(&format!("cp sound/* b; truncate -s 1M b/{}", night(2)));
        assert_eq!(verdict(&sandbox, key), (4, vec![2, 3]), "{packing}");
        sandbox.ok(&format!("cp sound/* b; : > b/{}", night(3)));
        assert_eq!(verdict(&sandbox, key), (4, vec![3]), "{packing}");
    }
}

#[test]
fn an_expired_night_is_read_but_not_asked_for_its_bases() {
    for (packing, key) in KEYS {
        let sandbox = folder(packing);
        sandbox.ok(&format!("rm b/{}; touch b/{}", night(0), night(1).replace("hfa", "expired")));
        assert_eq!(verdict(&sandbox, key), (0, vec![]), "{packing}");
        spoil(&sandbox, 1);
        assert_eq!(verdict(&sandbox, key), (4, vec![2, 3]), "{packing}");
    }
}

#[test]
fn exactly_one_part_meets_each_damaged_segment() {
    for (packing, key) in KEYS {
        let sandbox = folder(packing);
        spoil(&sandbox, 1);
        let mut verdicts =
            [1, 2, 3].map(|part| verdict(&sandbox, &format!("{key} --part {part}/3")));
        verdicts.sort();
        assert_eq!(verdicts, [(0, vec![]), (0, vec![]), (4, vec![1, 2, 3])], "{packing}");
    }
}

#[test]
fn a_folder_must_have_a_night_that_is_new_enough() {
    let sandbox = folder("");
    let at = |time: u64| sandbox.run(&format!("HFA_NOW={time} hfa verify b --max-age 1d2h"));
    at(FIRST + 3 * DAY + 26 * 3600).exits(0).silently();
    at(FIRST + 3 * DAY + 26 * 3600 + 1).exits(2).says("too old");
    at(FIRST - DAY).exits(2).says("future");
    sandbox.run("mkdir void; hfa verify void").exits(2).says("no backup");
    sandbox.run(&format!("hfa verify b/{} --part 1/2", night(0))).exits(2).says("no folder");
    for flag in
        ["--max-age 26", "--max-age h", "--max-age é", "--part 0/3", "--part 4/3", "--part 3"]
    {
        sandbox.run(&format!("hfa verify b {flag}")).exits(2).says("such as");
    }
}
