//! Tables that turn one product in GF(2¹⁶) into seven in GF(16), by Toom and Cook's method.
//!
//! In the Cantor basis the elements below 16 are the subfield GF(16). Any element is a cubic over it
//! in [`THETA`], so a product has degree six, and its values at seven points fix it. Those values
//! are products of nibbles. Finding them and interpolating are both linear, so a whole sum of
//! products can stay as seven nibbles until its end.

use std::array::from_fn;
use std::sync::LazyLock;

use super::super::field::{Element, div, mul};
use super::super::vector::Table;

/// How many points there are: the elements 0 to 6.
pub const POINTS: usize = 7;
/// Any element outside GF(256) has degree four over GF(16).
const THETA: Element = 256;

/// All the tables, which fit the nearest cache.
#[repr(align(64))]
pub struct Tower {
    /// At a + 16·b, the table from x to a·x in the low nibble and b·x in the high one.
    pub products: [Table; 256],
    /// At \[i\]\[n\], what nibble n of an element adds to its values at the points 2i, in the low
    /// nibble, and 2i + 1, in the high one.
    pub values: [[Table; 4]; POINTS.div_ceil(2)],
    /// What the value at each point adds to the low byte of an element, and to its high byte.
    pub elements: [[Table; 2]; POINTS],
}

/// Made on first use.
pub static TOWER: LazyLock<Tower> = LazyLock::new(|| {
    let cubics = cubics();
    let value = |element: usize, point: usize| {
        let is_unused = point == POINTS;
        let value = evaluate(cubics[element], point as Element);
        if is_unused { 0 } else { value as u8 }
    };
    let two_values = |element, i| value(element, 2 * i) | value(element, 2 * i + 1) << 4;
    let times = |a: usize, x: usize| mul(a as Element, x as Element) as u8;
    let part = |point: usize, value: usize| mul(lagrange(point as Element), value as Element);
    Tower {
        products: from_fn(|both| from_fn(|x| times(both % 16, x) | times(both / 16, x) << 4)),
        values: from_fn(|i| from_fn(|n| from_fn(|x| two_values(x << (4 * n), i)))),
        elements: from_fn(|point| from_fn(|byte| from_fn(|x| part(point, x).to_le_bytes()[byte]))),
    }
});

/// The value of the cubic whose coefficients are the nibbles of `cubic`, the constant lowest.
fn evaluate(cubic: u16, at: Element) -> Element {
    let coefficients = [12, 8, 4, 0].map(|shift| cubic >> shift & 15);
    coefficients.iter().fold(0, |sum, next| mul(sum, at) ^ next)
}

/// For each element, the cubic that has it as its value at [`THETA`].
fn cubics() -> Vec<u16> {
    let mut elements = vec![0];
    for bit in 0..16 {
        let added = evaluate(1 << bit, THETA);
        elements.extend_from_within(..);
        for element in &mut elements[1 << bit..] {
            *element ^= added;
        }
    }
    let mut cubics = vec![0; elements.len()];
    for (cubic, element) in elements.into_iter().enumerate() {
        cubics[usize::from(element)] = cubic as u16;
    }
    cubics
}

/// The value at [`THETA`] of the polynomial that is one at `point` and zero at the other six.
fn lagrange(point: Element) -> Element {
    let others = (0..POINTS as Element).filter(|&other| other != point);
    let ratios = others.map(|other| div(THETA ^ other, point ^ other));
    ratios.fold(1, mul)
}
