//! Run-time CPU dispatch: one portable body, compiled twice.
#![allow(unsafe_code)]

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
    if BASELINE_ONLY.get() {
        return false;
    }
    *FOUND
}

#[cfg(test)]
thread_local!(static BASELINE_ONLY: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });

/// Runs `body` as a processor without any extension would.
#[cfg(test)]
pub(crate) fn on_baseline<T>(body: impl FnOnce() -> T) -> T {
    BASELINE_ONLY.set(true);
    let result = body();
    BASELINE_ONLY.set(false);
    result
}
