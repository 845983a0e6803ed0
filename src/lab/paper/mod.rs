//! The results of Mitra, Tauz and Dolecek, computed again and set beside the published ones.

pub mod fig2;
pub mod lemmas;
pub mod sheet;
pub mod table1;
pub mod table2;

use serde::Serialize;

use super::plot::Chart;
use crate::base::Thresholds;
use crate::coding::cit::Shape;
use crate::design::shipped::Family;
use crate::design::{cover, shipped};
use crate::planner::certified_tree::layer_mu;
use crate::planner::cost::Formula;
use crate::planner::plan::DEFAULT_BLOCK_BYTES;
use sheet::{Cause, Sheet};

/// The paper's order.
pub const FAMILIES: [Family; 2] = [Family::Peg, Family::DePeg];
/// The μ of the paper's baseline, which is its PEG code's stopping distance.
const BASELINE_MU: usize = 17;
/// The μ at which the paper's k-secure dispersal costs least.
const BEST_MU: usize = 20;
/// The paper's M.
const SYMBOLS: usize = 256;

/// The sizes of the layers' greedy covers, top layer first.
pub type Covers = [usize; 4];

/// One table or figure: the comparison, the numbers behind it, and its charts.
pub struct Reproduction {
    pub sheet: Sheet,
    pub json: serde_json::Value,
    pub csv: String,
    pub charts: Vec<Chart>,
}

/// A family's name in the paper.
pub fn name(family: Family) -> &'static str {
    match family {
        Family::Peg => "PEG",
        Family::DePeg => "DE-PEG",
    }
}

/// The covers of the shipped codes.
///
/// # Panics
/// If their certificates do not reach `mu`: a cover of only some of the sets would flatter them.
pub fn our_covers(family: Family, mu: usize) -> Covers {
    let codes = shipped::layers(family);
    std::array::from_fn(|at| {
        let (certificate, below) = (
            &codes[at].certificate,
            layer_mu(&Shape::paper(), at + 1, mu),
        );
        assert!(
            certificate.searched_to + 1 >= below,
            "the shipped codes are certified for mu = {mu}"
        );
        cover::greedy(&certificate.sets_below(below)).len()
    })
}

/// The paper's committee of `nodes`, of which a share `percent` / 100 is malicious.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Committee {
    pub nodes: usize,
    pub percent: usize,
}

impl Committee {
    /// γ = 1 − 2β.
    pub fn gamma(self) -> f64 {
        (100 - 2 * self.percent) as f64 / 100.0
    }

    /// ⌈γN⌉, the number of draws in Lemma 2 as printed.
    pub fn draws(self) -> usize {
        ((100 - 2 * self.percent) * self.nodes).div_ceil(100)
    }

    /// With f = ⌈βN⌉.
    fn thresholds(self) -> Thresholds {
        Thresholds::new(self.nodes, (self.percent * self.nodes).div_ceil(100))
            .expect("the paper's committees have an honest majority")
    }

    fn cost(self, k: usize, covers: Covers) -> Formula {
        Formula::new(
            &Shape::paper(),
            self.thresholds(),
            k,
            &covers,
            DEFAULT_BLOCK_BYTES,
        )
    }

    /// The cost of the paper's baseline: PEG codes at `BASELINE_MU`.
    fn baseline_bytes(self, k: usize) -> u64 {
        self.cost(k, our_covers(Family::Peg, BASELINE_MU)).total()
    }
}

/// What one family's codes cost, and what the authors' codes of that family do.
#[derive(Debug, Clone, Copy, Serialize)]
struct Costs {
    cover: Covers,
    secure_bytes: u64,
    total_bytes: u64,
    total_bytes_with_paper_covers: u64,
}

impl Costs {
    fn new(committee: Committee, k: usize, family: Family, mu: usize) -> Self {
        let cover = our_covers(family, mu);
        let ours = committee.cost(k, cover);
        Self {
            cover,
            secure_bytes: ours.secure.round() as u64,
            total_bytes: ours.total(),
            total_bytes_with_paper_covers: committee
                .cost(k, table1::published_covers(family, mu))
                .total(),
        }
    }
}

const OTHER_CODES: Cause = "The authors' random codes were not published, so the shipped ones have \
    other covers. With the paper's covers, the same formula gives the paper's figure.";

fn gigabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e9
}
