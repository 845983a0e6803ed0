//! `cito code screen`.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use serde_json::json;

use super::build::Design;
use super::progress::Progress;
use super::{Seeds, Threads, search_size};
use crate::base::text::{row, table};
use crate::cli::common::{Console, Exit, Failure, Finish};
use crate::design::recipe::Recipe;
use crate::design::screening::{self, Candidate};
use crate::design::stopping_sets::{Mode, Search};

/// How many of the finalists the text shows.
const SHOWN: usize = 16;
/// Every candidate's sets are held until its round ends.
const MAX_SETS_IN_ALL: usize = 10_000_000;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    design: Design,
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

#[derive(Debug, thiserror::Error)]
#[error(
    "the codes have more than {MAX_SETS_IN_ALL} sets between them: lower --max-size or --seeds"
)]
struct TooManySets;

pub fn run(args: Args, console: Console) -> Finish {
    let (recipe, pool) = (args.design.recipe(0, console)?, args.threads.pool()?);
    let finalists = screening::screen(args.seeds.range(), args.heuristic, |seeds, mode| {
        let unit = match mode {
            Mode::Exhaustive => "codes searched exhaustively",
            Mode::Heuristic { .. } => "codes of a heuristic round",
        };
        let progress = Progress::new(unit, 0, seeds.len());
        let held = AtomicUsize::new(0);
        let examine = |&seed: &u64| {
            let matrix = Recipe { seed, ..recipe }.build().map_err(Failure::input)?;
            let search = Search::new(&matrix, args.max_size, mode);
            let sets = search
                .and_then(|search| search.run(u64::MAX))
                .map_err(Failure::input)?;
            if held.fetch_add(sets.len(), Ordering::Relaxed) > MAX_SETS_IN_ALL {
                return Err(Failure::input(TooManySets));
            }
            progress.tick();
            Ok(sets)
        };
        pool.install(|| seeds.par_iter().with_max_len(1).map(examine).collect())
    })?;

    let distance = |candidate: &Candidate| candidate.sets.first().map(Vec::len);
    let mut grid = vec![row(["seed", "cover", "sets", "stopping distance"])];
    grid.extend(finalists.iter().take(SHOWN).map(|candidate| {
        let beyond = format!("over {}", args.max_size);
        vec![
            candidate.seed.to_string(),
            candidate.cover_size().to_string(),
            candidate.sets.len().to_string(),
            distance(candidate).map_or(beyond, |size| size.to_string()),
        ]
    }));
    let best = finalists.first().map(|best| {
        Recipe {
            seed: best.seed,
            ..recipe
        }
        .command()
    });
    let text = format!(
        "{} seeds, of which {} were searched exhaustively to size {}\n\n{}\nthe best: {}\n",
        args.seeds.seeds,
        finalists.len(),
        args.max_size,
        table(&grid, 0..4),
        best.as_deref().unwrap_or_default()
    );
    let finalists = finalists.iter().map(|candidate| {
        json!({
            "seed": candidate.seed,
            "cover_size": candidate.cover_size(),
            "sets": candidate.sets.len(),
            "stopping_distance": distance(candidate),
        })
    });
    let json = json!({
        "seeds": args.seeds.seeds,
        "max_size": args.max_size,
        "finalists": finalists.collect::<Vec<_>>(),
        "command": best,
    });
    console.result(&json, || text)?;
    Ok(Exit::Done)
}
