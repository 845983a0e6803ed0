//! Bounds on the chance that some honest voters together miss too many symbols. Every probability
//! here is a natural logarithm, since they reach 10⁻¹⁰⁰⁰⁰.

use std::f64::consts::LN_2;
use std::sync::LazyLock;

use dashu_int::ops::BitTest;
use dashu_int::{IBig, UBig};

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
        (0..64)
            .map(|n| (1..=n).map(f64::from).product::<f64>().ln())
            .collect()
    });
    SMALL.get(n).copied().unwrap_or_else(|| {
        // Stirling's series, whose next term is below 10⁻¹⁵ from 64 on.
        let x = n as f64;
        let series = (1.0 / 12.0 - (1.0 / 360.0 - 1.0 / (1260.0 * x * x)) / (x * x)) / x;
        x * x.ln() - x + 0.5 * (std::f64::consts::TAU * x).ln() + series
    })
}

/// ln Σ exp(term).
pub fn ln_sum(terms: &[f64]) -> f64 {
    let top = terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if top.is_finite() {
        top + terms
            .iter()
            .map(|term| (term - top).exp())
            .sum::<f64>()
            .ln()
    } else {
        top
    }
}

/// The least number in `low..=high` for which a monotone `holds` is true, or `high`.
pub fn least(mut low: usize, mut high: usize, mut holds: impl FnMut(usize) -> bool) -> usize {
    while low < high {
        let middle = (low + high) / 2;
        if holds(middle) {
            high = middle
        } else {
            low = middle + 1
        }
    }
    low
}

fn choose(n: usize, k: usize) -> UBig {
    (0..k.min(n - k)).fold(UBig::ONE, |product, i| product * (n - i) / (i + 1))
}

/// Lemma 2's P_f: the chance that `draws` random `k`-subsets of `symbols` miss `mu` or more of them.
///
/// The sum alternates, with terms up to 4^symbols times its value, so it is taken in big integers.
/// Exact powers would have millions of digits. Each term is instead divided by the last one's power,
/// which makes the sum at least 1, and kept in fixed point with 2·symbols + 192 fractional bits.
pub fn ln_coupon(symbols: usize, mu: usize, k: usize, draws: usize) -> f64 {
    if k + mu > symbols {
        return f64::NEG_INFINITY;
    }
    let (most, bits) = (symbols - mu, 2 * symbols + 192);
    let mut sum = IBig::ZERO;
    // C(j, k) / C(most, k), C(symbols, j) and C(symbols − j − 1, mu − 1), as j comes down.
    let (mut ratio, mut subsets, mut weight) =
        (UBig::ONE << bits, choose(symbols, most), UBig::ONE);
    for j in (k..=most).rev() {
        let term = IBig::from(&subsets * &weight * fixed_power(&ratio, draws, bits));
        sum += if (most - j).is_multiple_of(2) {
            term
        } else {
            -term
        };
        ratio = ratio * (j - k) / j.max(1);
        subsets = subsets * j / (symbols - j + 1);
        weight = weight * (symbols - j) / (symbols - j - mu + 1);
    }
    let sum = sum.into_parts().1;
    let dropped = sum.bit_len().saturating_sub(64);
    let ln_scaled = (sum >> dropped).to_f64().value().ln() + (dropped as f64 - bits as f64) * LN_2;
    ln_scaled + draws as f64 * (ln_choose(most, k) - ln_choose(symbols, k))
}

fn fixed_power(base: &UBig, exponent: usize, bits: usize) -> UBig {
    (0..usize::BITS - exponent.leading_zeros())
        .rev()
        .fold(UBig::ONE << bits, |power, bit| {
            let squared = power.sqr() >> bits;
            if exponent >> bit & 1 == 1 {
                (squared * base) >> bits
            } else {
                squared
            }
        })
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

/// The chance that `honest` or more of the `nodes` hold none of `size` given symbols, from above.
pub fn ln_all_lack(symbols: usize, size: usize, k: usize, nodes: usize, honest: usize) -> f64 {
    ln_binomial_tail(
        nodes,
        ln_choose(symbols - size, k) - ln_choose(symbols, k),
        honest,
    )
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

/// P[Bin(trials, q) ≥ least], from above.
pub fn ln_binomial_tail(trials: usize, ln_q: f64, least: usize) -> f64 {
    let q = ln_q.exp();
    if q * trials as f64 >= least as f64 {
        return 0.0;
    }
    let ln_first =
        ln_choose(trials, least) + least as f64 * ln_q + (trials - least) as f64 * (-q).ln_1p();
    let (mut sum, mut term) = (1.0, 1.0);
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
