//! What other threads do for a pack: scouting for the walk, sealing, hashing and parity.

use std::io::Read;

use crate::support::{MIB, Sandbox, noise, prose};

/// Makes `t`, with many more entries than the walk examines by itself, or one scout at a time.
fn with_wide_tree(sandbox: Sandbox) -> Sandbox {
    let mut rng = fastrand::Rng::with_seed(2);
    sandbox.ok("mkdir -p t/bush");
    let mut folders = vec![String::from("t/bush")];
    for number in 0..2500 {
        let parent = folders[rng.usize(..folders.len())].clone();
        if number % 6 == 0 {
            folders.push(format!("{parent}/{number}"));
        }
        let suffix = ["c", "h", "o"][number % 3];
        sandbox.write(&format!("{parent}/{number}.{suffix}"), prose(1, rng.usize(..200)));
    }
    sandbox.ok("mkdir -p t/flat t/a t/m/n t/z; cd t; (cd flat; seq 1300 | xargs touch)
                (cd m/n; seq 700 | xargs touch); ln flat/7 z/hard; ln -s ../m z/soft
                echo '*.o' > bush/.gitignore");
    sandbox
}

#[test]
fn scouts_change_no_byte_whatever_is_walked_and_however_few_files_may_be_open() {
    let sandbox = with_wide_tree(Sandbox::new());
    // This goes beyond PATH_MAX, with names left over at each level.
    sandbox.ok("cd t/z; long=$(printf '%0100d' 0)
                for level in $(seq 60); do mkdir $long; touch x y; cd $long; done");
    for paths in ["t", "-C t .", "t/m t t/flat", "t --dereference", "t --gitignore --exclude n/"] {
        let pack = format!("hfa pack {paths} --method store -o -");
        sandbox.ok(&format!("{pack} -j 1 > alone.hfa"));
        for (threads, limit) in [(2, 1024), (16, 256), (2, 80)] {
            sandbox.ok(&format!("ulimit -n {limit}; {pack} -j {threads} | cmp - alone.hfa"));
        }
    }
    let listed = sandbox.ok("hfa pack t -j 2 -o - | hfa list --json - | wc -l");
    assert_eq!(listed, sandbox.ok("find t | wc -l"));
}

#[test]
fn a_folder_that_cannot_be_listed_is_reported_once_although_a_scout_met_it_first() {
    let sandbox = with_wide_tree(Sandbox::unprivileged());
    let run = sandbox.run(
        "mkdir t/z/shut; touch t/z/shut/file; chmod 0 t/z/shut
                           hfa pack t -j 1 -o - 2> alone > alone.hfa || test $? = 3
                           hfa pack t -j 2 -o - 2> scouted > scouted.hfa || test $? = 3
                           chmod 700 t/z/shut; cmp alone scouted; cmp alone.hfa scouted.hfa
                           grep -c t/z/shut scouted",
    );
    run.exits(0).prints("1\n");
}

#[test]
fn a_folder_that_changes_after_a_scout_has_listed_it_is_listed_again() {
    let sandbox = Sandbox::new();
    sandbox.write("t/large", noise(1, 32 * MIB));
    sandbox.ok("mkdir -p t/a t/y/inner t/z/{swapped,linked,gone} elsewhere new
                (cd t/a; seq 400 | xargs touch); (cd t/z/swapped; seq 700 | xargs touch)
                touch t/z/{linked,gone}/old elsewhere/secret new/fresh
                touch -d yesterday t/y/inner t/z t/z/*");
    let mut child = sandbox.spawn("hfa pack t -o - --method store -j 2");
    // The full pipe holds the walk within `t/large`, when scouts have been beyond it.
    let (mut pipe, mut archive) = (child.stdout.take().unwrap(), vec![0; 2 * MIB]);
    pipe.read_exact(&mut archive).unwrap();
    sandbox.ok("cd t/z; touch ../y/inner/added; rm -r gone linked
                ln -s ../../elsewhere linked; mv swapped ../../old; mv ../../new swapped");
    pipe.read_to_end(&mut archive).unwrap();
    assert!(child.wait().unwrap().success());
    sandbox.write("t.hfa", archive);
    sandbox.ok("hfa extract t.hfa -C out");
    sandbox.assert_same_tree("t/y", "out/t/y");
    sandbox.assert_same_tree("t/z", "out/t/z");
}

#[cfg(feature = "encryption")]
mod protected {
    use std::os::unix::fs::FileExt;

    use super::*;
    use crate::support::tools::need;

    #[test]
    fn hash_lists_and_runs_of_parity_stand_where_one_thread_puts_them() {
        need!("ssh-keygen");
        let sandbox = Sandbox::new();
        // Its segments are more than one hash list holds, and fill two groups of parity.
        let (file, data) = (std::fs::File::create(sandbox.path("t")).unwrap(), noise(3, 64 << 10));
        (0..2100).for_each(|piece| file.write_all_at(&data, piece * MIB as u64).unwrap());
        sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id
                    pack='hfa pack t --method store --sign id --parity 1% -o -'
                    $pack -j 1 > t.hfa; $pack -j 16 | cmp - t.hfa
                    hfa verify t.hfa --signer id.pub");
    }

    #[test]
    fn segments_that_are_sealed_side_by_side_are_signed_and_mended() {
        need!("ssh-keygen");
        let sandbox = Sandbox::new();
        sandbox.write("t/large", noise(4, 12 * MIB + 5));
        sandbox.write("t/small", "content");
        sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id; hfa keygen -o key > key.pub
                    hfa pack t --method store -j 16 -R key.pub --sign id --parity 5%
                    dd if=/dev/zero of=t.hfa bs=4K seek=1500 count=9 conv=notrunc status=none");
        sandbox.run("hfa extract t.hfa -C out -i key --signer id.pub").exits(4);
        sandbox.assert_same_tree("t", "out/t");
    }
}
