//! `cito code screen`.

use super::progress::Countdown;
use super::recipe_flags::RecipeFlags;
use super::search_flags::{Seeds, Threads, search_size};
use crate::cli::console::Console;
use crate::cli::exit::{Exit, Failure, Finish};
use crate::design::stopping_sets::Mode;
use crate::lab::codes::{ScreenError, Screening};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    recipe_flags: RecipeFlags,
    #[command(flatten)]
    seeds: Seeds,
    /// Cover the stopping sets up to this size: mu - 1, for a base layer
    #[arg(long, value_name = "S", value_parser = search_size())]
    max_size: usize,
    /// Thin the field by quick searches, which may drop the best code. Finalists are always
    /// searched exhaustively
    #[arg(long)]
    heuristic: bool,
    #[command(flatten)]
    threads: Threads,
}

/// Prints the codes with the smallest covers, and the command that builds the best.
pub fn run(args: Args, console: Console) -> Finish {
    let screening = Screening {
        recipe: args.recipe_flags.recipe(0, console)?,
        seeds: args.seeds.range(),
        max_size: args.max_size,
        heuristic: args.heuristic,
    };
    let pool = args.threads.pool()?;
    let shortlist = pool
        .install(|| screening.run(|mode, codes| show_round(mode, codes, console)))
        .map_err(with_advice)?;
    console.result(&shortlist.to_json(), || shortlist.to_text())?;
    Ok(Exit::Done)
}

/// Shows a round's progress until what it returns is dropped. Each call of that counts one code.
fn show_round(mode: Mode, codes: usize, console: Console) -> impl Fn() + Sync {
    let unit = match mode {
        Mode::Exhaustive => "codes searched exhaustively",
        Mode::Heuristic { .. } => "codes of a heuristic round",
    };
    let countdown = Countdown::new(unit, 0, codes, console);
    move || countdown.tick()
}

fn with_advice(error: ScreenError) -> Failure {
    match error {
        ScreenError::TooManySets => Failure::input(format!("{error}: lower --max-size or --seeds")),
        ScreenError::Build(_) | ScreenError::Search(_) => Failure::input(error),
    }
}
