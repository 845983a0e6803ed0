//! `cito code build`.

use std::path::PathBuf;
use std::str::FromStr;

use crate::cli::common::{Console, Exit, Failure, Finish, check_outputs, save};
use crate::design::alist;
use crate::design::de_peg::Thresholds;
use crate::design::peg::Size;
use crate::design::recipe::{Family, Recipe};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    design: Design,
    /// The same options and seed give the same matrix, on any machine
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Write the alist here, not to standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

/// All of a recipe but its seed.
#[derive(clap::Args)]
pub struct Design {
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

#[derive(Debug, thiserror::Error)]
enum RateError {
    #[error("a rate lies between 0 and 1, such as 1/2 or 0.75")]
    Syntax,
    #[error(
        "at that rate, {length} columns need {rows:.2} rows: use the rate {nearest}/{length}, or another length"
    )]
    Uneven {
        length: usize,
        rows: f64,
        nearest: usize,
    },
}

#[derive(Clone, Copy)]
struct Rate(f64);

impl FromStr for Rate {
    type Err = RateError;

    fn from_str(text: &str) -> Result<Self, RateError> {
        let (above, below) = text.split_once('/').unwrap_or((text, "1"));
        let number = |text: &str| text.trim().parse::<f64>().map_err(|_| RateError::Syntax);
        let rate = number(above)? / number(below)?;
        (rate > 0.0 && rate < 1.0)
            .then_some(Self(rate))
            .ok_or(RateError::Syntax)
    }
}

impl Design {
    pub fn recipe(&self, seed: u64, console: Console) -> Result<Recipe, Failure> {
        let (length, rows) = (self.length, self.length as f64 * (1.0 - self.rate.0));
        let size = Size {
            columns: length,
            rows: rows.round() as usize,
            column_weight: self.column_weight,
        };
        size.check().map_err(Failure::input)?;
        if (rows - rows.round()).abs() > 1e-6 {
            return Err(Failure::input(RateError::Uneven {
                length,
                rows,
                nearest: length - size.rows,
            }));
        }
        if self.algorithm == Family::Peg && self.g_max.or(self.emd_threshold).is_some() {
            console.warn("--g-max and --emd-threshold have no effect on peg");
        }
        let default = Thresholds::for_length(length);
        let thresholds = Thresholds {
            longest_cycle: self.g_max.unwrap_or(default.longest_cycle),
            highest_emd: self.emd_threshold.unwrap_or(default.highest_emd),
        };
        Ok(Recipe {
            family: self.algorithm,
            size,
            thresholds,
            seed,
        })
    }
}

pub fn run(args: Args, console: Console) -> Finish {
    let recipe = args.design.recipe(args.seed, console)?;
    check_outputs([&args.out])?;
    let matrix = recipe.build().map_err(Failure::input)?;
    let (alist, digest) = (alist::write(&matrix), hex::encode(matrix.digest()));
    let Size { columns, rows, .. } = recipe.size;
    let json = serde_json::json!({
        "columns": columns,
        "rows": rows,
        "digest": digest,
        "command": recipe.command(),
        "alist": alist,
    });
    save(&args.out, || &alist)?;
    console.result(&json, || match &args.out {
        Some(path) => {
            format!(
                "{}: {columns} columns, {rows} rows, digest {digest}\n",
                path.display()
            )
        }
        None => alist,
    })?;
    Ok(Exit::Done)
}
