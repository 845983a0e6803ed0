//! GF(2¹⁶) as `reed-solomon-simd` represents it. Addition is XOR.
//!
//! The field is GF(2)\[x\] modulo x¹⁶ + x⁵ + x³ + x² + 1. Bit i of an element is its coordinate on
//! the i-th vector of that crate's `CANTOR_BASIS`.

use reed_solomon_simd::engine::GF_MODULUS;
use reed_solomon_simd::engine::tables::{self, get_exp_log};

/// One element of the field. 0 and 1 are its zero and its one.
pub type Element = u16;

/// The product of `a` and `b`.
pub fn mul(a: Element, b: Element) -> Element {
    if b == 0 {
        return 0;
    }
    let field = get_exp_log();
    tables::mul(a, field.log[usize::from(b)], &field.exp, &field.log)
}

/// The element that gives `a` when multiplied by `b`. Panics if `b` is zero.
pub fn div(a: Element, b: Element) -> Element {
    assert_ne!(b, 0, "division by zero");
    let field = get_exp_log();
    let log_of_inverse = GF_MODULUS - field.log[usize::from(b)];
    tables::mul(a, log_of_inverse, &field.exp, &field.log)
}
