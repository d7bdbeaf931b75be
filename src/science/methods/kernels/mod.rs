//! Vectorized inner loops. Each is compiled for several instruction sets and picked at run time.
//!
//! Predictions never depend on the choice, so a stored model answers alike on every CPU.

pub mod absence;
mod bin_order;
pub mod boosting;
pub mod dense;
pub mod gini;
pub mod histogram;
pub mod intervals;
pub mod logistic;
mod math;
pub mod network;
mod roots;
mod shuffles;
pub mod softmax;
pub mod tape;
mod tiles;

pub use fearless_simd::Level;

/// Like fearless_simd's own, with fewer copies of each kernel to compile: a CPU without AVX2 gets the baseline.
macro_rules! dispatch {
    ($level:expr, $simd:ident => $work:expr) => {
        match $level {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            fearless_simd::Level::Avx512($simd) => $work,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            fearless_simd::Level::Avx2($simd) => $work,
            _ => {
                let $simd = $crate::methods::kernels::baseline();
                $work
            }
        }
    };
}
use dispatch;

/// Runs plain loops with the widest vectors at hand. `work` must be inlined, with all that it calls.
#[inline(always)]
pub fn vectorized(work: impl FnOnce()) {
    dispatch!(Level::new(), simd => fearless_simd::Simd::vectorize(simd, work));
}

/// What every CPU of the target has.
fn baseline() -> impl fearless_simd::Simd {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    return Level::baseline().as_sse2().expect("the target has SSE2");
    #[cfg(target_arch = "aarch64")]
    return Level::baseline().as_neon().expect("the target has NEON");
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")))]
    fearless_simd::Fallback::new()
}

/// Starts to bring `values` into the cache, and does not wait for them. Only x86-64 has a stable way to.
#[inline(always)]
pub fn prefetch<T>(values: &[T]) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        fearless_simd::kernel!(
            #[inline(always)]
            fn line(_sse2: Sse2, address: *const i8) {
                _mm_prefetch::<_MM_HINT_T0>(address);
            }
        );
        let sse2 = Level::baseline().as_sse2().expect("the target has SSE2");
        let (start, bytes) = (values.as_ptr().cast::<i8>(), size_of_val(values));
        for offset in (0..bytes + 63).step_by(64) {
            line(sse2, start.wrapping_add(offset.min(bytes.saturating_sub(1))));
        }
    }
    let _ = values;
}
