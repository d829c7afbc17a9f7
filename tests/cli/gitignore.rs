//! `--gitignore`, with git itself as the judge.

use crate::support::Sandbox;
use crate::support::tools::need;

/// Asserts that packing `folder` takes the files that git tracks or would offer to add there.
#[track_caller]
fn assert_agrees(sandbox: &Sandbox, folder: &str) {
    let sorted = |script: &str| sandbox.ok(&format!("cd {folder}; {script} | sort -zu | cat -v"));
    let by_git = sorted("git ls-files -z --cached --others --exclude-standard");
    let packed = "hfa pack . --gitignore --exclude .git -o - | hfa list - --null";
    let files = r#"while IFS= read -rd '' f; do [ -d "$f" ] || printf '%s\0' "$f"; done"#;
    let by_hfa = sorted(&format!("{packed} | {files}"));
    let rules = sandbox.ok(&format!("cd {folder}; find . -name .gitignore -exec cat -v {{}} +"));
    assert_eq!(by_hfa.replace("^@", "\n"), by_git.replace("^@", "\n"), "under\n{rules}");
}

#[test]
fn every_corner_of_the_pattern_syntax() {
    need!("git");
    let patterns = [
        "[[:digit:]]*",
        "[![:alpha:]]",
        "[[:nope:]]",
        "[[:a]",
        "[a",
        "[z-a]",
        "[]a]",
        "[a-]",
        r"[\]]",
        "[^a]b",
        "s[!x]a",
        r"a\",
        r"\#c",
        "#c",
        r"\!d",
        "a ",
        r"a\ ",
        "a\t",
        "{a,b}",
        "?",
        "??",
        "é",
        "[é]?",
        "**",
        "**/",
        "s/**",
        "s/**/",
        "s/**/a",
        "s/***/a",
        "**/t/a",
        "s/**a",
        "/**/a",
        "*/a",
        "/a",
        "./a",
        "s/",
        "s//",
        "s/t",
        "a\r",
        "\u{feff}a",
        "*\n!*/\n!a",
        "!",
        "s\n!s/a",
        "s/*\n!s/t",
        "/",
        "A",
    ];
    let names = [
        "a", "b", "z", "ab", "1x", "-", "]", "[a", r"a\", "#c", "!d", "a ", "a\t", "{a,b}", "é",
        "s/a", "s/ba", "s/t/a", "s/t/u/a",
    ];
    let sandbox = Sandbox::new();
    for (number, pattern) in patterns.into_iter().enumerate() {
        sandbox.write(&format!("r/{number}/.gitignore"), format!("{pattern}\n"));
        names.iter().for_each(|name| sandbox.write(&format!("r/{number}/{name}"), ""));
    }
    sandbox.ok("git init -q r; touch r/19/$'\\xe9'");
    assert_agrees(&sandbox, "r");
}

#[test]
fn nested_files_parents_the_exclude_file_and_tracked_files() {
    need!("git");
    let sandbox = Sandbox::new();
    for init in ["", "--object-format=sha256"] {
        sandbox.ok(&format!(
            "rm -rf r; git init -q {init} r; cd r; mkdir -p src/gen src/lib build/deep .git/info
             printf '*.log\\nbuild/\\n/src/gen\\n!wanted.tmp\\n' > .gitignore
             echo '*.tmp' > .git/info/exclude; echo '!keep.log' > src/lib/.gitignore
             for d in . src src/gen src/lib build build/deep; do
                 touch $d/{{code,a.log,keep.log,a.tmp,wanted.tmp}}
             done
             git add -f src/a.log build/deep/code; git add -fN src/gen/code"
        ));
        for change in ["--refresh", "--index-version 4", "--split-index"] {
            sandbox.ok(&format!("git -C r update-index -q {change} > /dev/null || true"));
            ["r", "r/src"].into_iter().for_each(|folder| assert_agrees(&sandbox, folder));
        }
    }
    sandbox.ok("hfa pack r/src --gitignore; hfa diff src.hfa --gitignore");
    sandbox.ok("git -C r -c user.name=t -c user.email=t commit -qm first
                git -C r worktree add -q ../w; touch w/new w/new.tmp");
    assert_agrees(&sandbox, "w");
}

#[test]
fn rules_never_reach_into_a_git_folder_another_repository_or_a_named_path() {
    let sandbox = Sandbox::new();
    sandbox
        .ok("mkdir -p r/.git/logs r/inner/.git r/logs; printf 'logs\\n*.o\\n.*\\n' > r/.gitignore
                touch r/.git/logs/HEAD r/inner/a.o r/a.o r/logs/a.o");
    let packed =
        |path: &str| sandbox.words(&format!("hfa pack {path} --gitignore -o - | hfa list -"));
    assert_eq!(
        packed("r"),
        "r r/.git r/.git/logs r/.git/logs/HEAD r/inner r/inner/.git r/inner/a.o"
    );
    assert_eq!(packed("r/logs r/a.o"), "r/logs r/logs/a.o r/a.o");
}
