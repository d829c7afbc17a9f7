//! `hfa codes`, through the binary.

use serde_json::{Value, json};

use crate::support::Sandbox;
use crate::support::tools::need;

fn codes(options: &[&str], input: &[u8]) -> String {
    let line = format!("codes - {}", options.join(" "));
    String::from_utf8(Sandbox::new().hfa_with_input(&line, input).exits(0).silently().stdout)
        .unwrap()
}

fn as_json(radix: &str, input: &[u8]) -> Value {
    serde_json::from_str(&codes(&["--json", "--radix", radix], input)).unwrap()
}

fn repeated(first: u8, counts: &[usize]) -> Vec<u8> {
    counts.iter().zip(first..=255).flat_map(|(&count, byte)| vec![byte; count]).collect()
}

fn textbook() -> Vec<u8> {
    repeated(b'a', &[45_000, 13_000, 12_000, 16_000, 9_000, 5_000])
}

fn fibonacci() -> Vec<u8> {
    let pairs = std::iter::successors(Some((1, 1)), |&(a, b)| Some((b, a + b)));
    repeated(0, &pairs.map(|pair| pair.0).take(30).collect::<Vec<_>>())
}

#[test]
fn the_known_answers_hold() {
    for (input, huffman, fixed) in [
        (textbook(), 224_000, 300_000),
        (repeated(b'A', &[60, 25, 10, 5]), 155, 200),
        (b"feeccbb".into(), 14, 14),
        (Vec::new(), 0, 0),
        (b"aaa".into(), 0, 0),
        (b"aab".into(), 3, 3),
        (repeated(0, &[2000; 256]), 4_096_000, 4_096_000),
    ] {
        let shown = as_json("2", &input);
        assert_eq!(
            [&shown["huffman_bits"], &shown["limited_bits"], &shown["fixed_bits"]],
            [huffman, huffman, fixed]
        );
        let entropy = shown["entropy_bits"].as_f64().unwrap();
        assert!((entropy..=entropy + input.len() as f64).contains(&f64::from(huffman)));
    }
}

#[test]
fn the_length_limit_costs_bits_on_a_deep_tree() {
    let shown = as_json("2", &fibonacci());
    assert_eq!(shown["codes"][29]["length"], 29);
    assert!(shown["limited_bits"].as_u64() > shown["huffman_bits"].as_u64());
}

#[test]
fn a_higher_radix_counts_digits_and_shows_its_padding() {
    let shown = as_json("3", &textbook());
    assert_eq!(
        [&shown["huffman_digits"], &shown["fixed_digits"], &shown["huffman_bits"]],
        [153_000, 200_000, 224_000]
    );
    let last = json!({"symbol": 102, "name": "'f'", "count": 5000, "length": 3, "codeword": "221"});
    assert_eq!(shown["codes"][5], last);
    assert!(codes(&["--tree", "--radix", "3"], &textbook()).contains("└─2 padding 0\n"));
}

#[test]
fn the_docs_show_what_is_printed() {
    for view in [codes(&[], &textbook()), codes(&["--tree"], &textbook())] {
        assert!(
            view.split("\n\n").all(|part| include_str!("../../docs/codes.md").contains(part)),
            "{view}"
        );
    }
}

#[test]
fn every_view_fits_80_columns_and_has_no_control_characters() {
    for input in [fibonacci(), repeated(0, &[1; 256]), b"x".into(), Vec::new()] {
        for args in [&[][..], &["--tree"], &["--radix", "40"], &["--radix", "256", "--tree"]] {
            for line in codes(args, &input).lines() {
                assert!(line.chars().count() <= 80 && !line.contains(char::is_control), "{line}");
            }
        }
    }
}

#[test]
fn graphviz_draws_every_node() {
    need!("dot");
    let sandbox = Sandbox::new();
    for (input, radix, nodes) in
        [(repeated(0, &[1; 256]), "2", 511usize), (textbook(), "3", 10), (Vec::new(), "2", 0)]
    {
        sandbox.write("tree.dot", codes(&["--dot", "--radix", radix], &input));
        let plain = sandbox.ok("dot -Tplain < tree.dot");
        let count = |what| plain.lines().filter(|line| line.starts_with(what)).count();
        assert_eq!((count("node "), count("edge ")), (nodes, nodes.saturating_sub(1)));
    }
}

#[test]
fn bad_requests_exit_2_and_say_why() {
    for (line, why) in [
        ("codes no-such-file", "no-such-file: cannot read"),
        ("codes .", ".: cannot read"),
        ("codes - --radix 1", "--radix"),
        ("codes - --tree --dot", "cannot be used with"),
    ] {
        Sandbox::new().hfa(line).exits(2).prints("").says(why);
    }
}
