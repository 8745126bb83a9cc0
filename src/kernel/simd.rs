//! Run-time choice of the instruction set.

use std::fmt;
use std::sync::LazyLock;

use fearless_simd::Level;

/// The vector instructions that the crate's kernels run on.
///
/// The best level that the processor has is chosen at run time, so no compiler flag is needed. To
/// measure a lower one, set the environment variable `RANDSKETCH_SIMD` to `avx2` or `portable`
/// before the first call; any other value is ignored. Dense matrix products choose their own
/// instructions and do not obey it.
///
/// ```
/// let level = randsketch::SimdLevel::current();
/// assert!(["AVX-512", "AVX2", "NEON", "portable"].contains(&level.to_string().as_str()));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SimdLevel {
    /// What every processor of the target has, such as SSE2 on x86-64.
    Portable,
    /// 128-bit vectors on 64-bit ARM.
    Neon,
    /// 256-bit vectors with fused multiply-add.
    Avx2,
    /// 512-bit vectors, on Ice Lake, Zen 4 and later.
    Avx512,
}

impl SimdLevel {
    /// The level in use.
    pub fn current() -> Self {
        match level() {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Level::Avx512(_) => Self::Avx512,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Level::Avx2(_) => Self::Avx2,
            #[cfg(target_arch = "aarch64")]
            Level::Neon(_) => Self::Neon,
            _ => Self::Portable,
        }
    }
}

impl fmt::Display for SimdLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Portable => "portable",
            Self::Neon => "NEON",
            Self::Avx2 => "AVX2",
            Self::Avx512 => "AVX-512",
        })
    }
}

/// AVX2, or the baseline on a processor without it.
fn at_most_avx2() -> Level {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    if let Some(avx2) = Level::new().as_avx2() {
        return Level::Avx2(avx2);
    }
    Level::baseline()
}

/// The level that kernels dispatch on.
#[inline]
pub(crate) fn level() -> Level {
    static CHOSEN: LazyLock<Level> =
        LazyLock::new(|| match std::env::var("RANDSKETCH_SIMD").as_deref() {
            Ok("avx2") => at_most_avx2(),
            Ok("portable") => Level::baseline(),
            _ => Level::new(),
        });
    #[cfg(test)]
    if let Some(level) = FORCED.get() {
        return level;
    }
    *CHOSEN
}

/// Evaluates an expression with the SIMD token of [`level`]: `with_simd!(simd => kernel(simd, x))`.
///
/// The expression is compiled once for each level, and whatever it calls must be
/// `#[inline(always)]`, closures too, to get that level's instructions.
macro_rules! with_simd {
    ($simd:pat => $body:expr) => {{
        let level = $crate::kernel::level();
        // `dispatch!` would add an SSE4.2 copy of every kernel, which next to no processor runs.
        #[cfg(target_arch = "x86_64")]
        let result = match level {
            fearless_simd::Level::Avx512(token) => $crate::kernel::with_simd!(@on token, $simd => $body),
            fearless_simd::Level::Avx2(token) => $crate::kernel::with_simd!(@on token, $simd => $body),
            #[cfg(test)]
            fearless_simd::Level::Fallback(token) => $crate::kernel::with_simd!(@on token, $simd => $body),
            _ => {
                let token = fearless_simd::Level::baseline().as_sse2().expect("x86-64 has SSE2");
                $crate::kernel::with_simd!(@on token, $simd => $body)
            }
        };
        #[cfg(not(target_arch = "x86_64"))]
        let result = fearless_simd::dispatch!(level, $simd => $body);
        result
    }};
    (@on $token:ident, $simd:pat => $body:expr) => {
        fearless_simd::Simd::vectorize(
            $token,
            #[inline(always)]
            || {
                let $simd = $token;
                $body
            },
        )
    };
}
pub(crate) use with_simd;

#[cfg(test)]
thread_local!(static FORCED: std::cell::Cell<Option<Level>> = const { std::cell::Cell::new(None) });

/// Runs `test` once at each level that this processor has. The level holds on this thread only.
#[cfg(test)]
pub(crate) fn at_every_level(mut test: impl FnMut()) {
    for level in [Level::fallback(), Level::baseline(), at_most_avx2(), Level::new()] {
        // Shown only when the test fails, where the last line names the level at fault.
        eprintln!("at {level:?}");
        FORCED.set(Some(level));
        test();
    }
    FORCED.set(None);
}
