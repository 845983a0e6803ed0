//! What it costs to disperse the paper's 1 MB block with the paper's tree.

use serde::Serialize;

use super::committee::PaperCommittee;
use super::families::{BASELINE_MU, CoverSizes, published_covers, shipped_covers};
use crate::coding::cit::Shape;
use crate::design::shipped::Family;
use crate::planner::cost::Formula;
use crate::planner::request::DEFAULT_BLOCK_BYTES;

/// The terms of C^T when each node is sent `k` symbols, and the secure phase sends `covers`.
pub fn formula(committee: PaperCommittee, k: usize, covers: CoverSizes) -> Formula {
    let thresholds = committee.thresholds();
    Formula::new(&Shape::paper(), thresholds, k, &covers, DEFAULT_BLOCK_BYTES)
}

/// The total cost of the paper's baseline: PEG codes at [`BASELINE_MU`].
pub fn baseline_bytes(committee: PaperCommittee, k: usize) -> u64 {
    formula(committee, k, shipped_covers(Family::Peg, BASELINE_MU)).total()
}

/// In the paper's unit, of 10⁹ bytes.
pub fn gigabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e9
}

/// What the shipped codes of one family cost, and what the authors' codes of that family do.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct FamilyCosts {
    /// The covers of the shipped codes.
    pub cover: CoverSizes,
    /// C^s, with the shipped codes.
    pub secure_bytes: u64,
    /// C^T, with the shipped codes.
    pub total_bytes: u64,
    /// C^T, with the authors' codes.
    pub total_bytes_with_paper_covers: u64,
}

impl FamilyCosts {
    fn new(committee: PaperCommittee, k: usize, family: Family, mu: usize) -> Self {
        let cover = shipped_covers(family, mu);
        let ours = formula(committee, k, cover);
        let theirs = formula(committee, k, published_covers(family, mu));
        Self {
            cover,
            secure_bytes: ours.secure.round() as u64,
            total_bytes: ours.total(),
            total_bytes_with_paper_covers: theirs.total(),
        }
    }
}

/// The costs of both families, at one committee, k and μ.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct CostsByFamily {
    peg: FamilyCosts,
    de_peg: FamilyCosts,
}

impl CostsByFamily {
    /// The costs when each node is sent `k` symbols, and stopping sets below `mu` are covered.
    ///
    /// # Panics
    /// If the paper gives no covers for `mu`.
    pub fn new(committee: PaperCommittee, k: usize, mu: usize) -> Self {
        Self {
            peg: FamilyCosts::new(committee, k, Family::Peg, mu),
            de_peg: FamilyCosts::new(committee, k, Family::DePeg, mu),
        }
    }

    /// The costs of one family.
    pub fn of(&self, family: Family) -> FamilyCosts {
        match family {
            Family::Peg => self.peg,
            Family::DePeg => self.de_peg,
        }
    }
}
