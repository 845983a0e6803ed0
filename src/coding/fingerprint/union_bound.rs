//! How long a fingerprint must be.
//!
//! Any h+1 shards that lie on no one codeword get fingerprints that do, with a chance of at most
//! 2^(−16e) for each fold. The client picks those shards after it has seen the challenge, so the
//! bound is a union over all C(N, h+1) subsets.

use std::f64::consts::LN_2;

use dashu_int::UBig;
use dashu_int::ops::BitTest;

use super::math::MOST_FOLDS;
use crate::base::Thresholds;

/// The bits in one element of a fingerprint.
pub const ELEMENT_BITS: usize = 16;
/// A client's try at two blocks under one commitment wins with a chance of at most 2^(−this).
pub const SECURITY_BITS: usize = 128;

/// C(N, h+1), exactly, or 1 if there is no such subset.
fn subsets(thresholds: Thresholds) -> UBig {
    let nodes = thresholds.nodes();
    let size = nodes.min(thresholds.honest_voters() + 1);
    let mut count = UBig::ONE;
    for taken in 0..size.min(nodes - size) {
        count = count * (nodes - taken) / (taken + 1);
    }
    count
}

/// e: the fewest elements with which the bound is within [`SECURITY_BITS`].
pub fn safe_elements(thresholds: Thresholds) -> usize {
    let chances = subsets(thresholds) * MOST_FOLDS;
    let bits = (chances - UBig::ONE).bit_len() + SECURITY_BITS;
    bits.div_ceil(ELEMENT_BITS)
}

/// The natural logarithm of the bound, for fingerprints of `elements` that are made in `folds`
/// folds. It is positive where the bound says nothing.
pub fn ln_bound(thresholds: Thresholds, elements: usize, folds: usize) -> f64 {
    let chances = subsets(thresholds) * folds;
    let dropped_bits = chances.bit_len().saturating_sub(64);
    let leading = (chances >> dropped_bits).to_f64().value();
    let exponent = dropped_bits as f64 - (ELEMENT_BITS * elements) as f64;
    leading.ln() + exponent * LN_2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fingerprint_is_the_shortest_that_meets_the_bound() {
        let most = -(SECURITY_BITS as f64) * LN_2;
        for (nodes, faulty, expected) in [
            (1, 0, 9),
            (16, 5, 9),
            (100, 33, 14),
            (1000, 333, 66),
            (9000, 4410, 88),
            (9000, 2999, 525),
        ] {
            let thresholds = Thresholds::new(nodes, faulty).unwrap();
            let elements = safe_elements(thresholds);
            assert_eq!(elements, expected, "{thresholds}");
            assert!(ln_bound(thresholds, elements, MOST_FOLDS) <= most);
            assert!(ln_bound(thresholds, elements - 1, MOST_FOLDS) > most);
        }
    }

    #[test]
    fn the_bound_counts_every_subset() {
        let bound = ln_bound(Thresholds::new(20, 7).unwrap(), 1, 1).exp();
        assert!((bound - 77_520.0 / 65_536.0).abs() < 1e-9);
    }
}
