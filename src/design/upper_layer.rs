//! The code that cito supplies for a layer above a user's base layer.

use super::certificate::CodeCertificate;
use super::peg::{BuildError, Size};
use super::recipe::{Family, Recipe};
use super::shipped;
use crate::ldpc::Matrix;

/// The fewest checks that take the paper's column weight of 4. With fewer, columns that heavy would
/// share most of their checks.
pub const FEWEST_CHECKS: usize = 16;

/// A matrix that depends on its size alone, so that a base layer always gives the same tree.
pub enum UpperLayer {
    /// The shipped DE-PEG code of that size.
    Shipped(Matrix, CodeCertificate),
    /// A PEG code of seed 0, which is quick to grow at any size.
    Built(Matrix, Recipe),
}

impl UpperLayer {
    /// The code of this size. There must be fewer rows than columns, and at least one.
    pub fn of_size(columns: usize, rows: usize) -> Result<Self, BuildError> {
        let fits =
            |matrix: &Matrix| matrix.columns().len() == columns && matrix.rows().len() == rows;
        let mut shipped = shipped::layers(Family::DePeg).into_iter();
        if let Some(code) = shipped.find(|code| fits(&code.matrix)) {
            return Ok(Self::Shipped(code.matrix, code.certificate));
        }
        let column_weight = match rows {
            FEWEST_CHECKS.. => 4,
            _ => rows.div_ceil(2).min(3),
        };
        let recipe = Recipe {
            size: Size {
                columns,
                rows,
                column_weight,
            },
            ..Recipe::of_the_paper(Family::Peg, columns, 0)
        };
        Ok(Self::Built(recipe.build()?, recipe))
    }
}
