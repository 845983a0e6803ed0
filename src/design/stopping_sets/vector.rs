//! Arithmetic on 32 lanes of 16-bit numbers: in portable code, and with AVX2 and AVX-512.

/// How many numbers a vector holds.
pub const LANES: usize = 32;

/// One number for each lane. It is the portable [`Vector`], and how the others are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct Lanes(pub [i16; LANES]);

/// Lane-wise operations. Every implementation gives the same results, so a search takes the same
/// path and the same number of steps on every machine.
pub trait Vector: Copy {
    /// The same numbers, in this implementation's registers.
    fn load(lanes: &Lanes) -> Self;
    /// The inverse of [`Self::load`].
    fn store(self) -> Lanes;
    /// `value` in every lane.
    fn splat(value: i16) -> Self;
    /// The sum, which the caller must keep from overflowing.
    fn add(self, other: Self) -> Self;
    /// The sum, held at the ends of the range.
    fn saturating_add(self, other: Self) -> Self;
    /// The difference, which the caller must keep from overflowing.
    fn sub(self, other: Self) -> Self;
    /// The lesser, as signed numbers.
    fn min(self, other: Self) -> Self;
    /// The greater, as signed numbers.
    fn max(self, other: Self) -> Self;
    /// The product over 2¹⁶, rounded down: `other` is a fraction below one half.
    fn scale(self, other: Self) -> Self;
    /// `then` where `self` equals `other`, and `otherwise` elsewhere.
    fn if_equal(self, other: Self, then: Self, otherwise: Self) -> Self;
}

/// Implements operations on two vectors, each from what it does in one lane.
macro_rules! portable {
    ($($name:ident($a:ident, $b:ident) = $lane:expr;)*) => {$(
        #[inline(always)]
        fn $name(mut self, other: Self) -> Self {
            for lane in 0..LANES {
                let $a = self.0[lane];
                let $b = other.0[lane];
                self.0[lane] = $lane;
            }
            self
        }
    )*};
}

impl Vector for Lanes {
    #[inline(always)]
    fn load(lanes: &Lanes) -> Self {
        *lanes
    }

    #[inline(always)]
    fn store(self) -> Lanes {
        self
    }

    #[inline(always)]
    fn splat(value: i16) -> Self {
        Self([value; LANES])
    }

    portable! {
        add(a, b) = a + b;
        saturating_add(a, b) = a.saturating_add(b);
        sub(a, b) = a - b;
        min(a, b) = a.min(b);
        max(a, b) = a.max(b);
        scale(a, b) = ((i32::from(a) * i32::from(b)) >> 16) as i16;
    }

    #[inline(always)]
    fn if_equal(mut self, other: Self, then: Self, otherwise: Self) -> Self {
        for lane in 0..LANES {
            let mask = -i16::from(self.0[lane] == other.0[lane]);
            self.0[lane] = (then.0[lane] & mask) | (otherwise.0[lane] & !mask);
        }
        self
    }
}

/// An instruction set that this processor has. Only [`Self::available`] makes one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Instructions(Kind);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// A computation that any [`Vector`] can carry out. `run` must be `#[inline(always)]`, so that it
/// is compiled with the instructions of its caller.
pub trait Kernel {
    /// Carries the computation out with `V`.
    fn run<V: Vector>(&mut self) -> Lanes;
}

impl Instructions {
    /// From the slowest to the fastest.
    pub fn available() -> Vec<Self> {
        let kinds = [
            (Kind::Portable, true),
            #[cfg(target_arch = "x86_64")]
            (Kind::Avx2, is_x86_feature_detected!("avx2")),
            #[cfg(target_arch = "x86_64")]
            (Kind::Avx512, is_x86_feature_detected!("avx512bw")),
        ];
        kinds
            .into_iter()
            .filter(|&(_, present)| present)
            .map(|(kind, _)| Self(kind))
            .collect()
    }

    /// The last of [`Self::available`].
    pub fn fastest() -> Self {
        Self::available().pop().unwrap_or(Self(Kind::Portable))
    }

    /// Runs `kernel`, compiled for these instructions.
    pub(super) fn run(self, kernel: &mut impl Kernel) -> Lanes {
        match self.0 {
            Kind::Portable => kernel.run::<Lanes>(),
            // SAFETY: `available` has detected the feature.
            #[cfg(target_arch = "x86_64")]
            Kind::Avx2 => unsafe { x86::with_avx2(kernel) },
            // SAFETY: likewise.
            #[cfg(target_arch = "x86_64")]
            Kind::Avx512 => unsafe { x86::with_avx512(kernel) },
        }
    }
}

/// The search spends most of its time here, and is several times as fast as with the baseline's
/// 128-bit registers.
///
/// SAFETY, for every block below: the two vector types are private, and only the two functions
/// that require their instructions name them. Each is 64 bytes of plain integers, as `Lanes` is.
#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::{Kernel, Lanes, Vector};

    /// Runs `kernel` on two 256-bit registers.
    #[target_feature(enable = "avx2")]
    pub fn with_avx2(kernel: &mut impl Kernel) -> Lanes {
        kernel.run::<Avx2>()
    }

    /// Runs `kernel` on one 512-bit register.
    #[target_feature(enable = "avx512bw")]
    pub fn with_avx512(kernel: &mut impl Kernel) -> Lanes {
        kernel.run::<Avx512>()
    }

    #[derive(Clone, Copy)]
    struct Avx2([__m256i; 2]);

    #[derive(Clone, Copy)]
    struct Avx512([__m512i; 1]);

    /// Implements [`Vector`] for a type, from the indices of its registers and an intrinsic for
    /// each operation.
    macro_rules! vector {
        ($type:ident, $registers:tt, $splat:ident, $select:ident, $($name:ident = $op:ident),*) => {
            impl Vector for $type {
                #[inline(always)]
                fn load(lanes: &Lanes) -> Self {
                    unsafe { transmute::<Lanes, Self>(*lanes) }
                }

                #[inline(always)]
                fn store(self) -> Lanes {
                    unsafe { transmute::<Self, Lanes>(self) }
                }

                #[inline(always)]
                fn splat(value: i16) -> Self {
                    Self([unsafe { $splat(value) }; _])
                }

                #[inline(always)]
                fn if_equal(self, other: Self, then: Self, otherwise: Self) -> Self {
                    Self(each!($registers, $select, (self, other, then, otherwise)))
                }

                $(#[inline(always)]
                fn $name(self, other: Self) -> Self {
                    Self(each!($registers, $op, (self, other)))
                })*
            }
        };
    }

    /// Applies an intrinsic to each register of the operands in turn, and makes an array of that.
    macro_rules! each {
        ([$($register:tt),*], $op:ident, $operands:tt) => {
            [$(each!($register of $op, $operands)),*]
        };
        ($register:tt of $op:ident, ($($operand:ident),*)) => {
            unsafe { $op($($operand.0[$register]),*) }
        };
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn select_256(a: __m256i, b: __m256i, then: __m256i, otherwise: __m256i) -> __m256i {
        _mm256_blendv_epi8(otherwise, then, _mm256_cmpeq_epi16(a, b))
    }

    #[inline]
    #[target_feature(enable = "avx512bw")]
    fn select_512(a: __m512i, b: __m512i, then: __m512i, otherwise: __m512i) -> __m512i {
        _mm512_mask_blend_epi16(_mm512_cmpeq_epi16_mask(a, b), otherwise, then)
    }

    vector! {
        Avx2, [0, 1], _mm256_set1_epi16, select_256,
        add = _mm256_add_epi16, saturating_add = _mm256_adds_epi16, sub = _mm256_sub_epi16,
        min = _mm256_min_epi16, max = _mm256_max_epi16, scale = _mm256_mulhi_epi16
    }

    vector! {
        Avx512, [0], _mm512_set1_epi16, select_512,
        add = _mm512_add_epi16, saturating_add = _mm512_adds_epi16, sub = _mm512_sub_epi16,
        min = _mm512_min_epi16, max = _mm512_max_epi16, scale = _mm512_mulhi_epi16
    }
}
