//! The names that a file on Windows cannot have. The rule does no I/O, so it is tested everywhere.

/// The longest name and the longest path, in UTF-16 units.
const LONGEST_NAME: usize = 255;
const LONGEST_PATH: usize = 32_767;

const DEVICES: [&str; 6] = ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"];
/// These are devices if one digit follows.
const NUMBERED_DEVICES: [&str; 2] = ["COM", "LPT"];

/// Why Windows cannot have a file at `path`, whose components are separated by `/`. It is `None`
/// if every component names an ordinary file in its folder, and does so for every program.
pub(crate) fn why_forbidden(path: &[u8]) -> Option<&'static str> {
    let why_not_name = |name| {
        let name = match as_one_name(name) {
            Ok(name) => name,
            Err(why) => return Some(why),
        };
        if name.ends_with(['.', ' ']) {
            // Programs drop these, and so would open another file.
            Some("Windows allows no name that ends in a dot or a space")
        } else {
            is_device(name).then_some("Windows keeps this name for a device")
        }
    };
    let is_too_long = || String::from_utf8_lossy(path).encode_utf16().count() > LONGEST_PATH;
    crate::name::components(path)
        .find_map(why_not_name)
        .or_else(|| is_too_long().then_some("the path is too long for Windows"))
}

/// Returns `name` as text if the system takes it as a single name within a folder, and not as a
/// path, a drive, a stream or a pattern. The error says why it does not.
pub(super) fn as_one_name(name: &[u8]) -> Result<&str, &'static str> {
    let name = str::from_utf8(name).map_err(|_| "Windows allows only names that are Unicode")?;
    if name.contains(['/', '\\', ':', '*', '?', '"', '<', '>', '|']) {
        Err(r#"Windows allows none of \ : * ? " < > | in a name"#)
    } else if name.contains(|character| character < ' ') {
        Err("Windows allows no control character in a name")
    } else if name.encode_utf16().count() > LONGEST_NAME {
        Err("the name is too long for Windows")
    } else {
        Ok(name)
    }
}

/// Whether `name` stands for a device. Case, a suffix and spaces before the suffix do not matter.
fn is_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or(name).trim_end_matches(' ');
    let is_among = |devices: &[&str], stem: &str| {
        devices.iter().any(|device| device.eq_ignore_ascii_case(stem))
    };
    match stem.strip_suffix(|last| matches!(last, '0'..='9' | '¹' | '²' | '³')) {
        Some(letters) => is_among(&NUMBERED_DEVICES, letters),
        None => is_among(&DEVICES, stem),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_forbidden(names: &[&str], reason: &str) {
        for name in names {
            for path in [name.to_string(), format!("a/{name}"), format!("{name}/a")] {
                let why = why_forbidden(path.as_bytes());
                assert!(why.is_some_and(|why| why.contains(reason)), "{path}: {why:?}");
            }
        }
    }

    #[test]
    fn no_name_is_a_path_a_drive_a_stream_or_a_pattern() {
        let paths = [r"..\up", r"\root", r"\\host\share", r"a\b", "C:", "C:x", r"C:\x"];
        assert_forbidden(&paths, "none of");
        assert_forbidden(
            &["a:b", "a::$DATA", ":b", "*", "a?", "<", ">", "a|b", "\"a\""],
            "none of",
        );
        assert_forbidden(&["a\0b", "a\nb", "\x1f"], "control");
    }

    #[test]
    fn no_name_is_a_device() {
        assert_forbidden(&["CON", "con", "Prn", "aux", "NUL", "CONIN$", "conout$"], "device");
        assert_forbidden(&["con.txt", "nul.tar.gz", "CON .txt", "conin$.a"], "device");
        assert_forbidden(&["COM0", "COM1", "com9.log", "LPT1", "COM¹", "lpt².a", "LPT³"], "device");
    }

    #[test]
    fn no_name_loses_its_end() {
        assert_forbidden(&["a.", "a ", "a. ", "..", "...", ".. ", " ", "CON."], "ends in");
    }

    #[test]
    fn names_are_unicode_and_not_too_long() {
        // The second is half of a surrogate pair.
        for name in [&b"caf\xe9"[..], b"\xed\xa0\x80", b"\xc1\x9c"] {
            assert!(why_forbidden(name).is_some_and(|why| why.contains("Unicode")));
        }
        assert_forbidden(&[&"a".repeat(256), &"🙂".repeat(128)], "too long");
        assert_forbidden(&[&"a/".repeat(16_384)], "too long");
        assert_eq!(why_forbidden("名".repeat(255).as_bytes()), None);
    }

    #[test]
    fn names_that_only_look_like_those_are_allowed() {
        for path in ["console", "COM", "COM10", "CON1", "a.con", ".con", "con x", "COM⁴", "LPT1a"]
        {
            assert_eq!(why_forbidden(path.as_bytes()), None, "{path}");
        }
        for path in [" a", ".a", "..a", "a b/naïve 名.txt", "a~1", "$a", "a;b=c&d%", "\x7f", ""] {
            assert_eq!(why_forbidden(path.as_bytes()), None, "{path}");
        }
    }
}
