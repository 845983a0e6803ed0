//! The two families of codes, and the covers of the shipped codes and of the authors'.

use super::sheet::Explanation;
use crate::base::{Layer, Position};
use crate::coding::cit::Shape;
use crate::design::shipped::Family;
use crate::design::{cover, shipped};
use crate::planner::certified_tree::layer_mu;

/// Both families, in the paper's order.
pub const FAMILIES: [Family; 2] = [Family::Peg, Family::DePeg];
/// The values of μ for which the paper gives its codes' covers, ascending.
pub const PUBLISHED_MUS: [usize; 5] = [17, 18, 19, 20, 21];
/// The μ of the paper's baseline, which is its PEG code's stopping distance.
pub const BASELINE_MU: usize = 17;
/// The μ at which the paper's k-secure dispersal costs least.
pub const BEST_MU: usize = 20;

/// Why a value that depends on the covers is not the paper's.
pub const OTHER_CODES: Explanation = "The authors' random codes were not published, so the shipped \
    ones have other covers. With the paper's covers, the same formula gives the paper's figure.";

/// The sizes of the layers' greedy covers, top layer first.
pub type CoverSizes = [usize; 4];

/// The covers of a dispersal with no secure phase.
pub const NO_COVERS: CoverSizes = [0; 4];

/// A family's name in the paper.
pub fn name(family: Family) -> &'static str {
    match family {
        Family::Peg => "PEG",
        Family::DePeg => "DE-PEG",
    }
}

/// The covers of the shipped codes, when the base layer's stopping sets below `mu` are covered.
///
/// # Panics
/// If their certificates do not reach `mu`: a cover of only some of the sets would flatter them.
pub fn shipped_covers(family: Family, mu: usize) -> CoverSizes {
    let codes = shipped::layers(family);
    std::array::from_fn(|index| {
        let certificate = &codes[index].certificate;
        let below = layer_mu(&Shape::paper(), Layer::at(index), mu);
        assert!(
            certificate.searched_to + 1 >= below,
            "the shipped codes are certified for mu = {mu}"
        );
        cover::greedy(&certificate.sets_below(below)).len()
    })
}

/// The covers of the authors' codes, as Table I prints them.
///
/// # Panics
/// If `mu` is not one of [`PUBLISHED_MUS`].
pub fn published_covers(family: Family, mu: usize) -> CoverSizes {
    let by_mu = match family {
        Family::Peg => [
            [0, 0, 0, 0],
            [0, 0, 0, 1],
            [0, 0, 1, 3],
            [0, 0, 1, 7],
            [0, 1, 2, 14],
        ],
        Family::DePeg => [
            [0, 0, 0, 0],
            [0, 0, 0, 0],
            [0, 0, 0, 1],
            [0, 0, 0, 4],
            [0, 1, 0, 13],
        ],
    };
    by_mu[mu - PUBLISHED_MUS[0]]
}
