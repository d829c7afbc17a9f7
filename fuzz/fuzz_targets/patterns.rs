//! The rules of a `.gitignore` file. The input is a path, a line feed and the rules. What is beneath
//! an ignored path must be ignored too.
#![no_main]

use hfa::parsers::is_ignored;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut parts = input.splitn(2, |&byte| byte == b'\n');
    let (Some(path), Some(rules)) = (parts.next(), parts.next()) else { return };
    // A later rule can take back a folder alone, so this holds only without negations.
    if is_ignored(rules, path) == Some(true) && !rules.contains(&b'!') && !path.ends_with(b"/") {
        assert_eq!(is_ignored(rules, &[path, b"/file"].concat()), Some(true));
    }
});
