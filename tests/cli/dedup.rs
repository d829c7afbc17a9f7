//! What `--dedup` and `--base` save, and that the bytes depend on nothing else.

use crate::support::{MIB, Sandbox, noise, objects, prose};

fn new_size(sandbox: &Sandbox, archive: &str) -> usize {
    objects(&sandbox.ok(&format!("hfa info --json {archive}")))[0]["new_size"].as_u64().unwrap()
        as usize
}

#[test]
fn copies_are_stored_once_even_when_shifted_across_pieces() {
    let (sandbox, large) = (Sandbox::new(), noise(1, 6 * MIB));
    sandbox.write("t/a", &large);
    sandbox.write("t/b", [&noise(2, 300_001)[..], &large].concat());
    ["t/c", "t/d", "t/e/f"].iter().for_each(|name| sandbox.write(name, noise(3, 9000)));
    sandbox.ok("hfa pack t --dedup --method store; hfa extract t.hfa -C out; cat t.hfa | hfa extract - -C piped");
    assert!(new_size(&sandbox, "t.hfa") < 6 * MIB + 300_001 + 9000 + 100_000);
    ["out/t", "piped/t"].iter().for_each(|copy| sandbox.assert_same_tree("t", copy));
    sandbox.ok("hfa cat t.hfa t/b --range 4000000- | cmp - <(tail -c +4000001 t/b)
                hfa cat t.hfa t/d | cmp - t/d; hfa info t.hfa t/a > /dev/null");
}

#[test]
fn the_bytes_do_not_depend_on_threads_memory_or_holes_on_disk() {
    let sandbox = Sandbox::new();
    let mut image = [prose(1, 7 * MIB), vec![0; 3 * MIB + 100], prose(2, 7 * MIB)].concat();
    sandbox.write("t/image", &image);
    (0..30).for_each(|it| sandbox.write(&format!("t/{it}"), prose(it % 11, 70_000)));
    let pack = "hfa pack t --reproducible --method huffman -f";
    sandbox.ok(&format!(
        "{pack} --dedup -o 1.hfa -j 1; {pack} --dedup -o same.hfa -j 5; cmp 1.hfa same.hfa"
    ));
    (1..170).for_each(|it| image.insert(it * 100_000, b'+'));
    sandbox.write("t/image", &image);
    sandbox.ok(&format!(
        "{pack} --base 1.hfa -o 2.hfa -j 1; cp --sparse=always t/image x; mv x t/image
         {pack} --base 1.hfa -o same.hfa -j 7; cmp 2.hfa same.hfa
         {pack} --base 1.hfa -o same.hfa -q --max-memory 1M; cmp 2.hfa same.hfa; hfa diff 2.hfa"
    ));
}

#[test]
fn a_stream_whose_every_chunk_changed_costs_only_its_edits() {
    let (sandbox, old) = (Sandbox::new(), noise(1, 24 * MIB));
    // It grows so fast that its old bytes soon lie further off than any piece looks by itself.
    let new: Vec<u8> = old.chunks(3000).flat_map(|row| [row, &[b'+'; 800]].concat()).collect();
    sandbox.write("old", &old);
    sandbox.write("new", &new);
    sandbox.ok("hfa pack - -o 1.hfa --method store < old
                hfa pack - -o 2.hfa --method store --base 1.hfa < <(cat new); hfa cat 2.hfa stdin | cmp - new");
    assert!(new_size(&sandbox, "2.hfa") < (new.len() - old.len()) * 11 / 10);
}

#[test]
fn rotated_moved_and_returning_files_cost_next_to_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("t/log", noise(1, MIB));
    sandbox.write("t/old/small", noise(2, 3000));
    sandbox.write("t/away", noise(3, 50_000));
    sandbox.ok("hfa pack t -o 1.hfa --manifest m; mv t/away .; mv t/old t/new
                cp t/log t/log.1; echo more >> t/log.1; : > t/log
                hfa pack t -o 2.hfa --base 1.hfa; hfa pack t -o 2m.hfa --base m --manifest m; mv away t
                hfa pack t -o 3.hfa --base 2.hfa; hfa pack t -o 3m.hfa --base m; hfa diff 3.hfa; hfa diff 3m.hfa");
    assert!(new_size(&sandbox, "2.hfa") <= 65_536 && new_size(&sandbox, "2m.hfa") <= 65_536);
    // The appended line is too short for a manifest to have a hash of it.
    assert_eq!([new_size(&sandbox, "3.hfa"), new_size(&sandbox, "3m.hfa")], [0, "more\n".len()]);
}

#[test]
fn a_dump_under_a_new_name_costs_only_its_edits() {
    for size in [300_000, 5 * MIB] {
        let (sandbox, mut dump) = (Sandbox::new(), noise(1, size));
        sandbox.write("sunday", &dump);
        (1..size / 70_000).for_each(|it| dump.insert(it * 70_000, b'+'));
        sandbox.write("monday", &dump);
        sandbox.ok("hfa pack sunday --dedup --method store; hfa pack monday --base sunday.hfa --method store; hfa diff monday.hfa");
        assert!(new_size(&sandbox, "monday.hfa") < 1000);
    }
}

#[test]
fn an_import_draws_on_a_base_too() {
    let sandbox = Sandbox::new();
    sandbox.write("t/a", noise(1, 200_000));
    sandbox.ok("hfa pack t; hfa export t.hfa -o - | hfa import - -o 2.hfa --base t.hfa --label imported; hfa diff 2.hfa");
    assert_eq!(new_size(&sandbox, "2.hfa"), 0);
}
