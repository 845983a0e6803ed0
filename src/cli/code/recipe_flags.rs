//! The flags that say which code to construct.

use std::str::FromStr;

use crate::cli::console::Console;
use crate::cli::exit::Failure;
use crate::design::de_peg;
use crate::design::peg::Size;
use crate::design::recipe::{Family, Recipe};

/// All of a recipe but its seed.
#[derive(clap::Args)]
pub struct RecipeFlags {
    /// de-peg or peg
    #[arg(long, default_value_t = Family::DePeg)]
    algorithm: Family,
    /// The number of columns
    #[arg(long, value_name = "M", default_value_t = 256)]
    length: usize,
    /// One less the ratio of rows to columns, such as 1/2 or 0.75
    #[arg(long, value_name = "R", default_value = "1/2")]
    rate: Rate,
    /// The ones in each column
    #[arg(long, value_name = "D", default_value_t = 4)]
    column_weight: usize,
    /// DE-PEG's g_max: the longest cycles that it weighs [default: 6 up to length 64, else 8]
    #[arg(long, value_name = "G")]
    g_max: Option<usize>,
    /// DE-PEG's T_th: the highest EMD of a cycle that it remembers [default: 5]
    #[arg(long, value_name = "T", visible_alias = "t-th")]
    emd_threshold: Option<usize>,
}

impl RecipeFlags {
    /// The recipe with this seed. It fails if no matrix has the size that the flags ask for, and
    /// warns of flags that the algorithm ignores.
    pub fn recipe(&self, seed: u64, console: Console) -> Result<Recipe, Failure> {
        let size = self.size()?;
        let has_de_peg_flag = self.g_max.is_some() || self.emd_threshold.is_some();
        if self.algorithm == Family::Peg && has_de_peg_flag {
            console.warn("--g-max and --emd-threshold have no effect on peg");
        }
        let default = de_peg::CycleLimits::for_length(self.length);
        let cycle_limits = de_peg::CycleLimits {
            longest_cycle: self.g_max.unwrap_or(default.longest_cycle),
            highest_emd: self.emd_threshold.unwrap_or(default.highest_emd),
        };
        Ok(Recipe {
            family: self.algorithm,
            size,
            cycle_limits,
            seed,
        })
    }

    fn size(&self) -> Result<Size, Failure> {
        let Rate(rate) = self.rate;
        let rows = self.length as f64 * (1.0 - rate);
        let size = Size {
            columns: self.length,
            rows: rows.round() as usize,
            column_weight: self.column_weight,
        };
        size.check().map_err(Failure::input)?;
        let is_fractional = (rows - rows.round()).abs() > 1e-6;
        if is_fractional {
            return Err(Failure::input(RateError::Uneven {
                length: self.length,
                rows,
                nearest: self.length - size.rows,
            }));
        }
        Ok(size)
    }
}

#[derive(Debug, thiserror::Error)]
enum RateError {
    #[error("a rate lies between 0 and 1, such as 1/2 or 0.75")]
    Syntax,
    #[error(
        "at that rate, {length} columns need {rows:.2} rows: use the rate {nearest}/{length}, \
         or another length"
    )]
    Uneven {
        length: usize,
        rows: f64,
        nearest: usize,
    },
}

/// A number strictly between 0 and 1, written as a fraction or with decimals.
#[derive(Clone, Copy)]
struct Rate(f64);

impl FromStr for Rate {
    type Err = RateError;

    fn from_str(text: &str) -> Result<Self, RateError> {
        let (numerator, denominator) = text.split_once('/').unwrap_or((text, "1"));
        let number = |text: &str| text.trim().parse::<f64>().map_err(|_| RateError::Syntax);
        let rate = number(numerator)? / number(denominator)?;
        if rate > 0.0 && rate < 1.0 {
            Ok(Self(rate))
        } else {
            Err(RateError::Syntax)
        }
    }
}
