//! The vector unit of AArch64. Its registers hold 16 bytes, so a vector is two of them.

use std::arch::aarch64::{
    uint8x16_t, vandq_u8, vdupq_n_u8, veorq_u8, vld1q_u8, vqtbl1q_u8, vshrq_n_u8, vst1q_u8,
};

use super::unit::{Lanes, Table, Unit};

type Vector = [uint8x16_t; 2];

/// Proof that this processor has NEON.
#[derive(Clone, Copy)]
pub struct Neon(());

impl Neon {
    /// The unit, if this processor has it.
    pub fn detect() -> Option<Self> {
        std::arch::is_aarch64_feature_detected!("neon").then_some(Self(()))
    }
}

impl Unit for Neon {
    type Vector = Vector;

    #[inline(always)]
    fn load(self, lanes: &Lanes) -> Vector {
        // SAFETY: `self` proves NEON, and each half is 16 bytes, which need no alignment.
        unsafe { [vld1q_u8(lanes.as_ptr()), vld1q_u8(lanes[16..].as_ptr())] }
    }

    #[inline(always)]
    fn store(self, vector: Vector, lanes: &mut Lanes) {
        // SAFETY: as for `load`.
        unsafe {
            vst1q_u8(lanes.as_mut_ptr(), vector[0]);
            vst1q_u8(lanes[16..].as_mut_ptr(), vector[1]);
        }
    }

    #[inline(always)]
    fn xor(self, a: Vector, b: Vector) -> Vector {
        // SAFETY: `self` proves NEON.
        unsafe { [veorq_u8(a[0], b[0]), veorq_u8(a[1], b[1])] }
    }

    #[inline(always)]
    fn split(self, bytes: Vector) -> [Vector; 2] {
        // SAFETY: `self` proves NEON.
        unsafe {
            let mask = vdupq_n_u8(15);
            let low = [vandq_u8(bytes[0], mask), vandq_u8(bytes[1], mask)];
            let high = [vshrq_n_u8::<4>(bytes[0]), vshrq_n_u8::<4>(bytes[1])];
            [low, high]
        }
    }

    #[inline(always)]
    fn look_up(self, table: &Table, nibbles: Vector) -> Vector {
        // SAFETY: `self` proves NEON, and `table` is 16 bytes, which need no alignment.
        unsafe {
            let table = vld1q_u8(table.as_ptr());
            [vqtbl1q_u8(table, nibbles[0]), vqtbl1q_u8(table, nibbles[1])]
        }
    }
}
