//! The floating-point types that the crate works in.

use std::fmt::LowerExp;
use std::iter::Sum;

/// A floating-point type that sketches work in: `f32` or `f64`.
///
/// The trait is sealed. Data keeps its type from input to output, so `f32` points cost half the
/// memory and about half the time of `f64` points.
///
/// ```
/// use randsketch::{Real, Result, prelude::*, sketch::Gaussian};
///
/// fn shrink<T: Real>(point: &[T]) -> Result<Vec<T>> {
///     Gaussian::new(point.len(), 2, 7)?.sketch(point)
/// }
/// assert_eq!(shrink(&[1.0_f32; 9])?.len(), shrink(&[1.0_f64; 9])?.len());
/// # Ok::<(), randsketch::Error>(())
/// ```
pub trait Real: sealed::Float + nalgebra::RealField + Copy + Default + Sum + LowerExp {}

impl Real for f32 {}
impl Real for f64 {}

mod sealed {
    /// What the crate needs of a [`Real`](super::Real) and does not offer to users.
    pub trait Float: bytemuck::Pod {
        /// The type's name, for messages.
        const NAME: &'static str;
        /// Zero.
        const ZERO: Self;
        /// One.
        const ONE: Self;
        /// The gap between 1 and the next value.
        const ROUNDING: f64;
        /// The smallest positive normal value.
        const SMALLEST: f64;
        /// The largest finite value.
        const LARGEST: f64;

        /// The value nearest to `value`.
        fn narrow(value: f64) -> Self;
        /// The same value as an `f64`.
        fn widen(self) -> f64;
    }

    impl Float for f32 {
        const NAME: &'static str = "f32";
        const ZERO: Self = 0.0;
        const ONE: Self = 1.0;
        const ROUNDING: f64 = f32::EPSILON as f64;
        const SMALLEST: f64 = f32::MIN_POSITIVE as f64;
        const LARGEST: f64 = f32::MAX as f64;

        #[inline(always)]
        fn narrow(value: f64) -> Self {
            value as f32
        }

        #[inline(always)]
        fn widen(self) -> f64 {
            f64::from(self)
        }
    }

    impl Float for f64 {
        const NAME: &'static str = "f64";
        const ZERO: Self = 0.0;
        const ONE: Self = 1.0;
        const ROUNDING: f64 = f64::EPSILON;
        const SMALLEST: f64 = f64::MIN_POSITIVE;
        const LARGEST: f64 = f64::MAX;

        #[inline(always)]
        fn narrow(value: f64) -> Self {
            value
        }

        #[inline(always)]
        fn widen(self) -> f64 {
            self
        }
    }
}
