//! The unit of any processor, in safe code. Tests hold the others to it.

use super::unit::{Lanes, Table, Unit};

/// Vectors as plain arrays.
#[derive(Clone, Copy)]
pub struct Portable;

impl Unit for Portable {
    type Vector = Lanes;

    fn load(self, lanes: &Lanes) -> Lanes {
        *lanes
    }

    fn store(self, vector: Lanes, lanes: &mut Lanes) {
        *lanes = vector;
    }

    fn xor(self, a: Lanes, b: Lanes) -> Lanes {
        std::array::from_fn(|lane| a[lane] ^ b[lane])
    }

    fn split(self, bytes: Lanes) -> [Lanes; 2] {
        [bytes.map(|byte| byte & 15), bytes.map(|byte| byte >> 4)]
    }

    // Unrolled at each of its many uses, it would cost more in code than it saves in calls.
    #[inline(never)]
    fn look_up(self, table: &Table, nibbles: Lanes) -> Lanes {
        nibbles.map(|nibble| table[usize::from(nibble & 15)])
    }
}
