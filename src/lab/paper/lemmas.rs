//! The paper's two lemmas as printed. A deployment uses neither: see `dispersal::bounds`.

use super::{Committee, SYMBOLS};
use crate::base::Thresholds;
use crate::planner::bounds::{least, ln_coupon, ln_lemma_2};

/// H_e, in nats.
fn entropy(p: f64) -> f64 {
    -p * p.ln() - (1.0 - p) * (1.0 - p).ln()
}

/// Lemma 1's largest committee: the last N below N^UB, for a code of stopping ratio `alpha`.
pub fn lemma_1_nodes(alpha: f64, gamma: f64, p: f64) -> usize {
    (((SYMBOLS as f64 * alpha + p.ln()) / entropy(gamma)).ceil() as usize).saturating_sub(1)
}

/// Lemma 1's k_min, or `None` if no k will do.
pub fn lemma_1_k(alpha: f64, committee: Committee, p: f64) -> Option<usize> {
    let (symbols, nodes, gamma) = (SYMBOLS as f64, committee.nodes as f64, committee.gamma());
    let v = (nodes * entropy(gamma) - p.ln()) / symbols;
    let root = (2.0 * alpha + v + (8.0 * alpha * v + v * v).sqrt()) / (2.0 * alpha * (alpha - v));
    (v < alpha).then(|| (symbols / (nodes * gamma) * root.ln()).ceil() as usize)
}

/// k* by Lemma 2 as printed, with the factor exp(N·H(γ)), for `draws` nodes' symbols.
pub fn lemma_2_k_as_printed(mu: usize, committee: Committee, draws: usize, p: f64) -> usize {
    let ln_factor = committee.nodes as f64 * entropy(committee.gamma());
    least(1, SYMBOLS, |k| {
        ln_factor + ln_coupon(SYMBOLS, mu, k, draws) <= p.ln()
    })
}

/// k* as a deployment finds it: h = N − 2f draws, and the exact factor C(N, h).
pub fn lemma_2_k(symbols: usize, mu: usize, thresholds: Thresholds, p: f64) -> usize {
    let (nodes, honest) = (thresholds.nodes(), thresholds.honest_voters());
    least(1, symbols, |k| {
        ln_lemma_2(symbols, mu, k, nodes, honest) <= p.ln()
    })
}

/// The expected number of distinct symbols among `k` draws with replacement.
pub fn distinct_symbols(k: usize) -> f64 {
    SYMBOLS as f64 * (1.0 - (1.0 - 1.0 / SYMBOLS as f64).powi(k as i32))
}
