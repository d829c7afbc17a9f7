//! Slow storage, which strace makes by delaying each open and stat.

use crate::support::tools::need;
use crate::support::{Sandbox, prose, set_xattr};

const SLOWLY: &str = "strace -f --seccomp-bpf -o trace -e trace=openat,openat2,%%stat \
                      -e inject=openat,openat2,%%stat:delay_enter=500";

#[test]
fn asking_ahead_changes_no_byte_and_touches_nothing_excluded() {
    need!("strace");
    let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(1));
    let mut folders = vec![String::from("t"), format!("t{}", "/deep".repeat(30))];
    for number in 0..400 {
        let parent = folders[rng.usize(..folders.len())].clone();
        if number % 5 == 0 {
            folders.push(format!("{parent}/{number}"));
        }
        let suffix = ["c", "h", "o"][number % 3];
        sandbox.write(&format!("{parent}/{number}.{suffix}"), prose(1, rng.usize(..9000)));
    }
    sandbox.write("t/z/last", prose(2, 1_100_000));
    sandbox.write("t/z/noted", "x");
    set_xattr(&sandbox.path("t/z/noted"), "user.note", b"kept");
    sandbox.ok("mkdir -p t/z/forbidden/x t/deep/deep/z; ln t/z/last t/z/link; ln -s z t/y
                echo '*.o' > t/.gitignore; printf '*.h\\n!*.o\\n' > t/deep/.gitignore");
    let pack = "hfa pack t --gitignore --exclude forbidden --method huffman -o -";
    sandbox.ok(&format!("{pack} -j 1 > plain"));
    let threads = |limit: usize| -> usize {
        sandbox.ok(&format!("ulimit -n {limit}; {SLOWLY} {pack} -j 2 | cmp - plain"));
        let count = "grep -q forbidden trace || cut -d' ' -f1 trace | sort -u | wc -l";
        sandbox.ok(count).trim().parse().unwrap()
    };
    assert!(threads(1024) > 20 && threads(100) < 20);
}
