//! Trees that Python makes and compares, so that neither hfa nor a tar judges itself.

use crate::support::Sandbox;

/// One in a UTF-8 locale, which the tars need for the names in PAX records.
pub fn sandbox() -> Sandbox {
    Sandbox::new().with_variable("LC_ALL", "C.UTF-8")
}

/// One with every kind of entry in `tree`.
pub fn sandbox_with_tree() -> Sandbox {
    let sandbox = sandbox();
    sandbox.python(include_str!("make_tree.py"));
    sandbox
}

/// Compares all that can be restored of two folders, except the named properties.
#[track_caller]
pub fn assert_same(sandbox: &Sandbox, expected: &str, actual: &str, except: &[&str]) {
    let script = include_str!("describe_tree.py");
    let text = sandbox.python(&format!(
        "{script}\ndescribe({expected:?}, {except:?})\nprint()\ndescribe({actual:?}, {except:?})"
    ));
    let (expected_lines, actual_lines) = text.split_once("\n\n").unwrap();
    for (expected_line, actual_line) in expected_lines.lines().zip(actual_lines.lines()) {
        assert_eq!(expected_line, actual_line, "in {actual}");
    }
    assert_eq!(expected_lines.lines().count(), actual_lines.lines().count(), "in {actual}");
}
