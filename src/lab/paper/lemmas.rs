//! The paper's two lemmas as printed. A deployment uses neither: see [`crate::planner::bounds`].
//!
//! Throughout, `p` is the failure probability that is allowed, and `alpha` is a code's stopping
//! ratio: its smallest stopping set as a share of its length.

use super::committee::PaperCommittee;
use crate::base::Thresholds;
use crate::planner::bounds::{least, ln_coupon, ln_lemma_2};

/// The paper's M: the number of symbols in the base layer.
pub const SYMBOLS: usize = 256;

/// H_e, in nats.
fn entropy(share: f64) -> f64 {
    -share * share.ln() - (1.0 - share) * (1.0 - share).ln()
}

/// Lemma 1's largest committee: the last N below N^UB.
pub fn lemma_1_nodes(alpha: f64, gamma: f64, p: f64) -> usize {
    let upper_bound = (SYMBOLS as f64 * alpha + p.ln()) / entropy(gamma);
    (upper_bound.ceil() as usize).saturating_sub(1)
}

/// Lemma 1's k_min, or `None` if no k will do.
pub fn lemma_1_k(alpha: f64, committee: PaperCommittee, p: f64) -> Option<usize> {
    let symbols = SYMBOLS as f64;
    let nodes = committee.nodes as f64;
    let gamma = committee.gamma();
    let v = (nodes * entropy(gamma) - p.ln()) / symbols;
    if v >= alpha {
        return None;
    }
    let discriminant = 8.0 * alpha * v + v * v;
    let root = (2.0 * alpha + v + discriminant.sqrt()) / (2.0 * alpha * (alpha - v));
    let k = symbols / (nodes * gamma) * root.ln();
    Some(k.ceil() as usize)
}

/// k* by Lemma 2 as printed: ⌈γN⌉ draws, and the factor exp(N·H(γ)). It is at most [`SYMBOLS`].
pub fn lemma_2_k_as_printed(mu: usize, committee: PaperCommittee, p: f64) -> usize {
    lemma_2_k_with_draws(mu, committee, committee.draws(), p)
}

/// As [`lemma_2_k_as_printed`], but for the symbols of `draws` nodes.
pub fn lemma_2_k_with_draws(mu: usize, committee: PaperCommittee, draws: usize, p: f64) -> usize {
    let ln_factor = committee.nodes as f64 * entropy(committee.gamma());
    least(1, SYMBOLS, |k| {
        ln_factor + ln_coupon(SYMBOLS, mu, k, draws) <= p.ln()
    })
}

/// k* as a deployment finds it: h = N − 2f draws, and the exact factor C(N, h). It is at most
/// `symbols`, the length of the base layer.
pub fn lemma_2_k(symbols: usize, mu: usize, thresholds: Thresholds, p: f64) -> usize {
    let nodes = thresholds.nodes();
    let honest = thresholds.honest_voters();
    least(1, symbols, |k| {
        ln_lemma_2(symbols, mu, k, nodes, honest) <= p.ln()
    })
}

/// The expected number of distinct symbols among `k` draws with replacement.
pub fn distinct_symbols(k: usize) -> f64 {
    let symbols = SYMBOLS as f64;
    let never_drawn = (1.0 - 1.0 / symbols).powi(k as i32);
    symbols * (1.0 - never_drawn)
}
