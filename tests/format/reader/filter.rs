//! Section 7, "Filters".

/// `earlier` is the sum of the sizes of the file's earlier blocks in this segment.
pub fn undo(filter: usize, block: &mut [u8], earlier: usize) {
    match filter {
        0 => undo_x86_calls(block, earlier),
        stride => undo_delta(block, stride),
    }
}

fn undo_delta(b: &mut [u8], stride: usize) {
    for i in stride..b.len() {
        b[i] = b[i].wrapping_add(b[i - stride]);
    }
}

fn undo_x86_calls(b: &mut [u8], p: usize) {
    const REACH: i64 = 1 << 24;
    let mut i = 0;
    while i + 5 <= b.len() {
        if b[i] != 0xe8 {
            i += 1;
            continue;
        }
        let v = i64::from(i32::from_le_bytes([b[i + 1], b[i + 2], b[i + 3], b[i + 4]]));
        if (-REACH..REACH).contains(&v) {
            let undone = (v - (p + i) as i64 + REACH).rem_euclid(2 * REACH) - REACH;
            b[i + 1..i + 5].copy_from_slice(&(undone as i32).to_le_bytes());
        }
        i += 5;
    }
}
