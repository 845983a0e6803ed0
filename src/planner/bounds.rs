//! Bounds on the chance that some honest voters together miss too many symbols. Every probability
//! here is a natural logarithm, since they reach 10⁻¹⁰⁰⁰⁰.
//!
//! A deployment's digest covers its bound, so the order of the floating-point operations is fixed.

use std::f64::consts::{LN_2, TAU};
use std::sync::LazyLock;

use dashu_int::ops::BitTest;
use dashu_int::{IBig, UBig};

/// A function of `(symbols, mu, k, nodes, honest)`. It bounds the chance that some `honest` of the
/// `nodes`, each with `k` of the `symbols`, together miss `mu` or more.
pub type MissBound = fn(usize, usize, usize, usize, usize) -> f64;

/// ln C(n, k), or −∞ if k > n.
pub fn ln_choose(n: usize, k: usize) -> f64 {
    if k > n {
        f64::NEG_INFINITY
    } else {
        ln_factorial(n) - ln_factorial(k) - ln_factorial(n - k)
    }
}

fn ln_factorial(n: usize) -> f64 {
    static SMALL: LazyLock<Vec<f64>> = LazyLock::new(|| {
        let factorial = |n: i32| (1..=n).map(f64::from).product::<f64>();
        (0..64).map(|n| factorial(n).ln()).collect()
    });
    if let Some(&tabled) = SMALL.get(n) {
        return tabled;
    }
    // Stirling's series, whose next term is below 10⁻¹⁵ from 64 on.
    let x = n as f64;
    let series = (1.0 / 12.0 - (1.0 / 360.0 - 1.0 / (1260.0 * x * x)) / (x * x)) / x;
    x * x.ln() - x + 0.5 * (TAU * x).ln() + series
}

/// ln Σ exp(term), without overflow. It is −∞ for no terms.
pub fn ln_sum(terms: &[f64]) -> f64 {
    let largest = terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if !largest.is_finite() {
        return largest;
    }
    let scaled: f64 = terms.iter().map(|term| (term - largest).exp()).sum();
    largest + scaled.ln()
}

/// The least number in `low..=high` for which a monotone `holds` is true, or `high`.
pub fn least(mut low: usize, mut high: usize, mut holds: impl FnMut(usize) -> bool) -> usize {
    while low < high {
        let middle = (low + high) / 2;
        if holds(middle) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    low
}

fn choose(n: usize, k: usize) -> UBig {
    let mut product = UBig::ONE;
    for i in 0..k.min(n - k) {
        product = product * (n - i) / (i + 1);
    }
    product
}

/// Lemma 2's P_f: the chance that `draws` random `k`-subsets of `symbols` miss `mu` or more of
/// them. `mu` must be at least 1.
///
/// The sum alternates, with terms up to 4^symbols times its value, so it is taken in big integers.
/// Exact powers would have millions of digits. Each term is instead divided by the last one's
/// power, which makes the sum at least 1, and kept in fixed point with 2·symbols + 192 fractional
/// bits.
pub fn ln_coupon(symbols: usize, mu: usize, k: usize, draws: usize) -> f64 {
    if k + mu > symbols {
        return f64::NEG_INFINITY;
    }
    let most_held = symbols - mu;
    let fraction_bits = 2 * symbols + 192;
    // C(j, k) / C(most_held, k), in fixed point.
    let mut ratio = UBig::ONE << fraction_bits;
    // C(symbols, j).
    let mut subsets = choose(symbols, most_held);
    // C(symbols − j − 1, mu − 1).
    let mut weight = UBig::ONE;
    let mut sum = IBig::ZERO;
    for j in (k..=most_held).rev() {
        let term = IBig::from(&subsets * &weight * fixed_power(&ratio, draws, fraction_bits));
        if (most_held - j).is_multiple_of(2) {
            sum += term;
        } else {
            sum -= term;
        }
        ratio = ratio * (j - k) / j.max(1);
        subsets = subsets * j / (symbols - j + 1);
        weight = weight * (symbols - j) / (symbols - j - mu + 1);
    }
    let (_sign, magnitude) = sum.into_parts();
    let ln_divisor = draws as f64 * (ln_choose(most_held, k) - ln_choose(symbols, k));
    fixed_ln(magnitude, fraction_bits) + ln_divisor
}

/// Raises a fixed-point number to a power, by squaring.
fn fixed_power(base: &UBig, exponent: usize, fraction_bits: usize) -> UBig {
    let exponent_bits = usize::BITS - exponent.leading_zeros();
    let mut power = UBig::ONE << fraction_bits;
    for bit in (0..exponent_bits).rev() {
        power = power.sqr() >> fraction_bits;
        if (exponent >> bit) & 1 == 1 {
            power = (power * base) >> fraction_bits;
        }
    }
    power
}

/// The logarithm of a fixed-point number, from its leading 64 bits.
fn fixed_ln(number: UBig, fraction_bits: usize) -> f64 {
    let dropped_bits = number.bit_len().saturating_sub(64);
    let leading = (number >> dropped_bits).to_f64().value();
    leading.ln() + (dropped_bits as f64 - fraction_bits as f64) * LN_2
}

/// Lemma 2 with the exact factor C(N, h): the chance that some `honest` of the `nodes`, each with
/// `k` distinct symbols, together miss `mu` or more.
pub fn ln_lemma_2(symbols: usize, mu: usize, k: usize, nodes: usize, honest: usize) -> f64 {
    ln_choose(nodes, honest) + ln_coupon(symbols, mu, k, honest)
}

/// The same for ACeD's assignment, where a node's `k` symbols are drawn with replacement.
pub fn ln_with_replacement(
    symbols: usize,
    mu: usize,
    k: usize,
    nodes: usize,
    honest: usize,
) -> f64 {
    ln_choose(nodes, honest) + ln_coupon(symbols, mu, 1, honest * k)
}

/// A bound on the chance that `honest` or more of the `nodes`, each with `k` distinct symbols, hold
/// none of `size` given ones. `size` must be at most `symbols`.
pub fn ln_all_lack(symbols: usize, size: usize, k: usize, nodes: usize, honest: usize) -> f64 {
    let ln_one_lacks = ln_choose(symbols - size, k) - ln_choose(symbols, k);
    ln_binomial_tail(nodes, ln_one_lacks, honest)
}

/// A bound that is often tighter than Lemma 2's: a union over the sets of `mu` symbols, not over
/// the sets of voters.
pub fn ln_by_symbol_sets(symbols: usize, mu: usize, k: usize, nodes: usize, honest: usize) -> f64 {
    ln_choose(symbols, mu) + ln_all_lack(symbols, mu, k, nodes, honest)
}

/// The smaller of Lemma 2 and [`ln_by_symbol_sets`], which bound the same event.
pub fn ln_either(symbols: usize, mu: usize, k: usize, nodes: usize, honest: usize) -> f64 {
    let by_voters = ln_lemma_2(symbols, mu, k, nodes, honest);
    by_voters.min(ln_by_symbol_sets(symbols, mu, k, nodes, honest))
}

/// A bound on P[Bin(trials, q) ≥ least].
fn ln_binomial_tail(trials: usize, ln_q: f64, least: usize) -> f64 {
    let q = ln_q.exp();
    if q * trials as f64 >= least as f64 {
        return 0.0;
    }
    let ln_first =
        ln_choose(trials, least) + least as f64 * ln_q + (trials - least) as f64 * (-q).ln_1p();
    // Both are in units of the first term.
    let mut term = 1.0;
    let mut sum = 1.0;
    for successes in least..trials {
        let ratio = (trials - successes) as f64 / (successes + 1) as f64 * q / (1.0 - q);
        term *= ratio;
        if term < 1e-13 {
            // The ratios only fall, so a geometric series bounds what is left.
            sum += term / (1.0 - ratio);
            break;
        }
        sum += term;
    }
    ln_first + sum.ln()
}
