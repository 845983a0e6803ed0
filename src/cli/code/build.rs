//! `cito code build`.

use std::path::PathBuf;

use super::recipe_flags::RecipeFlags;
use crate::cli::console::Console;
use crate::cli::exit::{Exit, Failure, Finish};
use crate::cli::file_args::{
    check_outputs, check_result_has_room, name_of_output, print_result, save, takes_standard_output,
};
use crate::design::alist;
use crate::design::peg::Size;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    recipe_flags: RecipeFlags,
    /// The same options and seed give the same matrix, on any machine
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Write the alist here, not to standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

/// Prints the matrix as an alist, or writes it to a file and prints its size and digest.
pub fn run(args: Args, console: Console) -> Finish {
    let recipe = args.recipe_flags.recipe(args.seed, console)?;
    check_outputs([&args.out])?;
    let is_piped = takes_standard_output([&args.out]);
    check_result_has_room(is_piped, console.json)?;
    let matrix = recipe.build().map_err(Failure::input)?;
    let alist = alist::write(&matrix);
    save(&args.out, || &alist)?;

    let digest = matrix.digest().to_string();
    let Size { columns, rows, .. } = recipe.size;
    let json = serde_json::json!({
        "columns": columns,
        "rows": rows,
        "digest": digest,
        "command": recipe.command(),
        "alist": alist,
    });
    print_result(console, is_piped, &json, || match &args.out {
        Some(path) => {
            let path = name_of_output(path);
            format!("{path}: {columns} columns, {rows} rows, digest {digest}\n")
        }
        None => alist,
    })?;
    Ok(Exit::Done)
}
