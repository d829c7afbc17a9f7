//! Run-time CPU dispatch: one portable body, compiled twice.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicBool, Ordering};

/// Runs `body`, compiled for AVX2 and BMI2 if this processor has them.
///
/// Only what is inlined gets the wider instruction set, so the closure and everything hot beneath
/// it must be `#[inline(always)]`.
#[inline(always)]
pub(crate) fn dispatch<T>(body: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if has_avx2() {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
        #[inline(never)]
        fn wide<T>(body: impl FnOnce() -> T) -> T {
            body()
        }
        // SAFETY: `has_avx2` has found every feature that `wide` enables.
        return unsafe { wide(body) };
    }
    baseline(body)
}

#[inline(never)]
fn baseline<T>(body: impl FnOnce() -> T) -> T {
    body()
}

/// Whether the processor has AVX2 and the scalar extensions of the same generation.
#[cfg(target_arch = "x86_64")]
#[inline]
pub(crate) fn has_avx2() -> bool {
    use std::is_x86_feature_detected as has;
    static FOUND: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        has!("avx2")
            && has!("bmi1")
            && has!("bmi2")
            && has!("lzcnt")
            && has!("movbe")
            && has!("popcnt")
    });
    #[cfg(test)]
    if CEILING.get() < Extension::Avx2 {
        return false;
    }
    *FOUND
}

/// Whether it has AVX-512 with the instructions on bytes too. Older kinds lower the clock for it.
#[cfg(target_arch = "x86_64")]
#[inline]
pub(crate) fn has_avx512() -> bool {
    use std::is_x86_feature_detected as has;
    static FOUND: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        has!("avx512f") && has!("avx512bw") && has!("avx512vbmi") && has!("avx512vbmi2")
    });
    #[cfg(test)]
    if CEILING.get() < Extension::Avx512 {
        return false;
    }
    has_avx2() && *FOUND && !FORGO_AVX512.load(Ordering::Relaxed)
}

static FORGO_AVX512: AtomicBool = AtomicBool::new(false);

/// Makes the codec run as on a processor without AVX-512, so that a benchmark can measure both.
pub fn forgo_avx512() {
    FORGO_AVX512.store(true, Ordering::Relaxed);
}

/// The newest instructions that a test lets the kernels use.
#[cfg(test)]
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Extension {
    None,
    Avx2,
    Avx512,
}

#[cfg(test)]
thread_local!(static CEILING: std::cell::Cell<Extension> = Extension::Avx512.into());

#[cfg(test)]
fn up_to<T>(ceiling: Extension, body: impl FnOnce() -> T) -> T {
    let before = CEILING.replace(ceiling);
    let result = body();
    CEILING.set(before);
    result
}

/// Runs `body` as a processor without any extension would.
#[cfg(test)]
pub(crate) fn on_baseline<T>(body: impl FnOnce() -> T) -> T {
    up_to(Extension::None, body)
}

/// Runs `body` as a processor without AVX-512 would.
#[cfg(test)]
pub(crate) fn without_avx512<T>(body: impl FnOnce() -> T) -> T {
    up_to(Extension::Avx2, body)
}
