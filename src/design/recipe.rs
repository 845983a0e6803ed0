//! Everything that determines a constructed matrix.

use std::fmt;
use std::str::FromStr;

use super::de_peg::CycleLimits;
use super::peg::{BuildError, Size};
use super::{de_peg, peg};
use crate::ldpc::Matrix;

/// A way to construct codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Family {
    /// The paper's dispersal-efficient PEG, whose small stopping sets are cheap to cover.
    DePeg,
    /// Plain progressive edge growth, which the paper compares with.
    Peg,
}

/// A name that is no [`Family`]'s.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("no code is called {0:?}: use de-peg or peg")]
pub struct UnknownFamily(String);

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::DePeg => "de-peg",
            Self::Peg => "peg",
        })
    }
}

impl FromStr for Family {
    type Err = UnknownFamily;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.trim().to_ascii_lowercase().as_str() {
            "de-peg" | "de_peg" | "depeg" => Ok(Self::DePeg),
            "peg" => Ok(Self::Peg),
            _ => Err(UnknownFamily(name.to_owned())),
        }
    }
}

/// How to construct one matrix. The same recipe gives the same matrix on any machine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Recipe {
    /// The construction.
    pub family: Family,
    /// The matrix's dimensions and column weight.
    pub size: Size,
    /// Which cycles DE-PEG counts as bad. PEG ignores these.
    pub cycle_limits: CycleLimits,
    /// Decides between checks that the construction finds equally good.
    pub seed: u64,
}

impl Recipe {
    /// A layer with the paper's parameters: rate 1/2 and column weight 4.
    pub fn of_the_paper(family: Family, columns: usize, seed: u64) -> Self {
        let size = Size {
            columns,
            rows: columns / 2,
            column_weight: 4,
        };
        Self {
            family,
            size,
            cycle_limits: CycleLimits::for_length(columns),
            seed,
        }
    }

    /// Constructs the matrix.
    pub fn build(&self) -> Result<Matrix, BuildError> {
        match self.family {
            Family::DePeg => de_peg::build(self.size, self.cycle_limits, self.seed),
            Family::Peg => peg::build(self.size, self.seed),
        }
    }

    /// The command that writes this matrix, with nothing left to a default.
    pub fn command(&self) -> String {
        let Size {
            columns,
            rows,
            column_weight,
        } = self.size;
        let divides_both = |divisor: &usize| columns % divisor == 0 && rows % divisor == 0;
        let common = (1..=columns).rev().find(divides_both).unwrap_or(1);
        let data = columns.saturating_sub(rows);
        let rate = format!("{}/{}", data / common, columns / common);
        let cycle_limits = match self.family {
            Family::DePeg => format!(
                " --g-max {} --emd-threshold {}",
                self.cycle_limits.longest_cycle, self.cycle_limits.highest_emd
            ),
            Family::Peg => String::new(),
        };
        format!(
            "cito code build --algorithm {} --length {columns} --rate {rate} \
             --column-weight {column_weight}{cycle_limits} --seed {}",
            self.family, self.seed
        )
    }
}
