//! The decoders' inner loops for x86-64 with BMI2.
//!
//! Six lanes need every register there is, and compilers spill or vectorise them. Each loop does
//! what the portable loop does in the kernel that calls it. Lane `n` keeps its bits in `r(8+n)`.
#![allow(unsafe_code)]

use std::arch::asm;

use super::cursors::{Cursors, ROUND};
use super::lengths::MAX_CODE_LENGTH;

/// Assembles the lines once for each lane, with `\lane` as its number and `\bits` and `\out` as
/// its registers.
macro_rules! each_lane {
    ($($line:expr),* $(,)?) => {
        concat!(
            ".macro hfa_lane lane, bits, out\n.if \\lane < {lanes}\n",
            $($line, "\n",)*
            ".endif\n.endm\n",
            "hfa_lane 0, r8, rcx\nhfa_lane 1, r9, rdx\nhfa_lane 2, r10, rsi\n",
            "hfa_lane 3, r11, rdi\nhfa_lane 4, r12, r14\nhfa_lane 5, r13, r15\n",
            ".purgem hfa_lane",
        )
    };
}

/// `Cursors::refill`, with the lanes' input pointers in an array at `$at`. Spoils `rax`.
macro_rules! refill {
    ($at:literal) => {
        each_lane!(
            r"tzcnt \bits, \bits",
            r"mov rax, \bits",
            r"shr \bits, 3",
            concat!(r"add \bits, [", $at, r" + 8 * \lane]"),
            concat!("mov [", $at, r" + 8 * \lane], \bits"),
            r"movbe \bits, [\bits]",
            r"and eax, 7",
            r"or \bits, 1",
            r"shlx \bits, \bits, rax",
        )
    };
}

/// Decodes `rounds` rounds of one symbol per lookup.
///
/// # Safety
/// The processor has BMI2 and MOVBE. `rounds` is from 1 to `cursors.safe_rounds()`. Any word
/// shifted right by `shift` is an index into `entries`. For each lane, `rounds * ROUND` bytes at
/// `out + lane * stride` may be written.
#[inline(always)]
pub(super) unsafe fn single<const LANES: usize>(
    (entries, shift): (*const u16, u32),
    cursors: &mut Cursors<'_, LANES>,
    (out, stride): (*mut u8, usize),
    rounds: usize,
) {
    const { assert!(ROUND == 5) };
    // SAFETY: the caller's promises cover every access, and `rbx` is restored.
    unsafe {
        asm!(
            "push rbx",
            "push rax",
            "mov ebx, edx",
            "lea rdx, [rdi + 2 * rsi]",
            "add rdx, rsi",
            each_lane!(r"mov \bits, [r15 + 8 * \lane]"),
            ".p2align 4",
            "2:",
            refill!("r14"),
            ".irp index, 0, 1, 2, 3, 4",
            each_lane!(
                r"shrx rax, \bits, rbx",
                r"movzx eax, word ptr [rcx + 2 * rax]",
                r"shlx \bits, \bits, rax",
                // Only the eight oldest registers can address a store from `ah`.
                r".if \lane == 0; mov [rdi + \index], ah; .endif",
                r".if \lane == 1; mov [rdi + rsi + \index], ah; .endif",
                r".if \lane == 2; mov [rdi + 2 * rsi + \index], ah; .endif",
                r".if \lane == 3; mov [rdx + \index], ah; .endif",
                r".if \lane == 4; mov [rdx + rsi + \index], ah; .endif",
                r".if \lane == 5; mov [rdx + 2 * rsi + \index], ah; .endif",
            ),
            ".endr",
            "add rdi, {round}",
            "add rdx, {round}",
            "cmp rdi, [rsp]",
            "jne 2b",
            each_lane!(r"mov [r15 + 8 * \lane], \bits"),
            "pop rax",
            "pop rbx",
            lanes = const LANES,
            round = const ROUND,
            inout("rax") out.add(rounds * ROUND) => _,
            in("rcx") entries,
            inout("edx") shift => _,
            in("rsi") stride,
            inout("rdi") out => _,
            in("r14") cursors.at.as_mut_ptr(),
            in("r15") cursors.bits.as_mut_ptr(),
            out("r8") _, out("r9") _, out("r10") _, out("r11") _, out("r12") _, out("r13") _,
        );
    }
}

/// Decodes `rounds` rounds of up to three symbols per lookup, and moves `outs` on.
///
/// # Safety
/// The processor has BMI2 and MOVBE. `rounds` is from 1 to `cursors.safe_rounds()`. `table` is
/// aligned to 64 bytes. For every longest code it has an entry and, from `COUNTS_AT` bytes on, a
/// count of at most 3. At each of `outs`, `3 * ROUND * rounds + 1` bytes may be written.
#[inline(always)]
pub(super) unsafe fn multi<const LANES: usize, const COUNTS_AT: usize>(
    table: *const u32,
    cursors: &mut Cursors<'_, LANES>,
    outs: &mut [*mut u8; LANES],
    rounds: usize,
) {
    // SAFETY: the caller's promises cover every access, and `rbx`, `rbp` and `rsp` are restored.
    unsafe {
        asm!(
            // From `rsp` up: six input pointers, the rounds left, and the three arrays' addresses.
            "push rbx",
            "push rbp",
            "push rsi",
            "push rdi",
            "push rdx",
            "push rcx",
            "sub rsp, 48",
            // A shift reads only the six lowest bits, so `rbx` is the table's address as well.
            "lea rbx, [rax + {shift}]",
            each_lane!(
                r"mov rax, [rdx + 8 * \lane]",
                r"mov [rsp + 8 * \lane], rax",
                r"mov \bits, [rdi + 8 * \lane]",
            ),
            "mov rax, rsi",
            each_lane!(r"mov \out, [rax + 8 * \lane]"),
            ".p2align 4",
            "2:",
            refill!("rsp"),
            ".rept {round}",
            each_lane!(
                r"shrx rax, \bits, rbx",
                r"mov ebp, [rbx + 4 * rax - {shift}]",
                r"movzx eax, byte ptr [rbx + rax + {counts} - {shift}]",
                r"shlx \bits, \bits, rbp",
                r"movbe [\out], ebp",
                r"add \out, rax",
            ),
            ".endr",
            "dec qword ptr [rsp + 48]",
            "jnz 2b",
            "mov rbx, [rsp + 72]",
            "mov rbp, [rsp + 64]",
            each_lane!(r"mov [rbx + 8 * \lane], \out", r"mov [rbp + 8 * \lane], \bits"),
            "mov rbx, [rsp + 56]",
            each_lane!(r"mov rax, [rsp + 8 * \lane]", r"mov [rbx + 8 * \lane], rax"),
            "add rsp, 80",
            "pop rbp",
            "pop rbx",
            lanes = const LANES,
            round = const ROUND,
            shift = const 64 - MAX_CODE_LENGTH,
            counts = const COUNTS_AT,
            inout("rax") table => _,
            inout("rcx") rounds => _,
            inout("rdx") cursors.at.as_mut_ptr() => _,
            inout("rdi") cursors.bits.as_mut_ptr() => _,
            inout("rsi") outs.as_mut_ptr() => _,
            out("r8") _, out("r9") _, out("r10") _, out("r11") _, out("r12") _, out("r13") _,
            out("r14") _, out("r15") _,
        );
    }
}
