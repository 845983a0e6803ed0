//! What a plan is asked to be.

use crate::base::Thresholds;
use crate::design::certificate::CertifiedCode;
use crate::design::shipped::Family;
use crate::protocol::Scheme;

/// The paper's p_th.
pub const DEFAULT_FAILURE_PROBABILITY: f64 = 1e-8;
/// The paper's b.
pub const DEFAULT_BLOCK_BYTES: usize = 1_000_000;

/// Where a tree's codes come from.
#[derive(Debug, Clone)]
pub enum Codes {
    /// The scheme's own: the shipped DE-PEG codes, where it has a choice.
    Unchosen,
    /// The codes that come with cito, which fit the paper's tree.
    Shipped(Family),
    /// The user's own, top layer first. They set the tree's shape.
    Custom(Vec<CertifiedCode>),
}

/// All that a plan depends on: equal requests give equal plans. Planning checks the fields.
#[derive(Debug, Clone)]
pub struct PlanRequest {
    /// The committee to plan for.
    pub thresholds: Thresholds,
    /// How symbols are to be assigned.
    pub scheme: Scheme,
    /// The tree's codes. `lean` draws its own, and refuses any but the default. A fingerprint
    /// scheme refuses any choice.
    pub codes: Codes,
    /// The paper's μ, or `None` for the scheme's own choice. A scheme that has none refuses one.
    pub mu: Option<usize>,
    /// The block that costs are given for, and that a scheme may tune its tree to.
    pub block_bytes: usize,
    /// The most that the chance of a broken guarantee may be, over all tiers together.
    pub failure_probability: f64,
    /// Whether each symbol travels with a proof of its own, as in the paper.
    pub separate_proofs: bool,
    /// Whether to add tiers of smaller shares that need more votes.
    pub optimistic: bool,
    /// The valid phase's k for the ordinary quorum, in place of a guarantee.
    pub unsafe_k: Option<usize>,
    /// The length of a fingerprint, in place of a guarantee.
    pub unsafe_fingerprint_bits: Option<usize>,
    /// The source of every random choice.
    pub seed: u64,
}

impl PlanRequest {
    /// The defaults for a committee: `k-secure` on the shipped DE-PEG codes.
    pub fn new(thresholds: Thresholds, seed: u64) -> Self {
        Self {
            thresholds,
            scheme: Scheme::KSecure,
            codes: Codes::Unchosen,
            mu: None,
            block_bytes: DEFAULT_BLOCK_BYTES,
            failure_probability: DEFAULT_FAILURE_PROBABILITY,
            separate_proofs: false,
            optimistic: false,
            unsafe_k: None,
            unsafe_fingerprint_bits: None,
            seed,
        }
    }
}
