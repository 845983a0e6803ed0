//! `cito code stopping-sets`.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::inspect::tally;
use super::resumable::SavePoint;
use super::{Thoroughness, Threads, resumable, search_size, spaced};
use crate::cli::common::{Console, Exit, Failure, Finish, check_outputs};
use crate::cluster::options::read_matrix;
use crate::design::certificate::CodeCertificate;
use crate::design::cover;
use crate::design::stopping_sets::{Mode, Search};
use crate::store::files;

/// The search for a minimum cover gets about a second.
const COVER_STEPS: u64 = 1_000_000_000;

#[derive(clap::Args)]
pub struct Args {
    /// An alist, or - for standard input
    file: PathBuf,
    /// The largest size to look for. Each size more takes 3 to 4 times as long
    #[arg(long, value_name = "S", value_parser = search_size())]
    max_size: usize,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    thoroughness: Thoroughness,
    /// Print every set, with columns from 0
    #[arg(long)]
    list: bool,
    /// Save the result as a certificate, for a deployment's --code-certificate
    #[arg(long, value_name = "FILE", conflicts_with = "heuristic")]
    certificate: Option<PathBuf>,
    /// A note for the certificate: the command that built the matrix
    #[arg(long, value_name = "COMMAND", requires = "certificate")]
    built_by: Option<String>,
    /// Where to keep the progress that a later run resumes [default: in ~/.cache/cito]
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Neither resume nor keep progress
    #[arg(long, conflicts_with = "checkpoint")]
    no_checkpoint: bool,
}

/// A path as one word of a shell command, which is no option either.
fn shell_word(path: &Path) -> String {
    let path = path.to_string_lossy();
    let path = if path.starts_with('-') && path != "-" {
        format!("./{path}")
    } else {
        path.into()
    };
    match path
        .chars()
        .all(|letter| letter.is_ascii_alphanumeric() || "/._-".contains(letter))
    {
        true => path,
        false => format!("'{}'", path.replace('\'', r"'\''")),
    }
}

pub fn run(args: Args, console: Console) -> Finish {
    let matrix = read_matrix(&args.file)?;
    check_outputs([&args.certificate])?;
    if args.certificate.is_some() && args.certificate == args.checkpoint {
        return Err(Failure::input(
            "the checkpoint is removed at the end: give the certificate another file",
        ));
    }
    let (max_size, mode) = (args.max_size, args.thoroughness.mode());
    let search = Search::new(&matrix, max_size, mode).map_err(Failure::input)?;
    let save_point = match args.checkpoint {
        Some(path) => SavePoint::Named(path),
        None if args.no_checkpoint => SavePoint::None,
        None => SavePoint::in_cache(&search),
    };
    let sets = resumable::search(&search, &args.threads.pool()?, &save_point, console)?;

    if let Some(path) = &args.certificate {
        let file = shell_word(&args.file);
        let certificate = CodeCertificate {
            build_command: args.built_by,
            search_command: format!("cito code stopping-sets {file} --max-size {max_size}"),
            ..CodeCertificate::new(&matrix, max_size, sets.clone())
        };
        files::write(path, certificate.to_text().as_bytes())?;
    }
    save_point.clear();
    let (json, text) = report(&sets, max_size, mode == Mode::Exhaustive, args.list);
    console.result(&json, || text)?;
    Ok(Exit::Done)
}

fn report(sets: &[Vec<u32>], max_size: usize, exhaustive: bool, list: bool) -> (Value, String) {
    let counts = tally(sets.iter().map(Vec::len));
    let (greedy, smallest) = (cover::greedy(sets), cover::minimum(sets, COVER_STEPS));
    let mut text = match exhaustive {
        true => {
            format!(
                "exhaustive search to size {max_size}: {} minimal stopping sets\n",
                sets.len()
            )
        }
        false => format!(
            "heuristic search to size {max_size}: {} minimal stopping sets found, and there may be more\n",
            sets.len()
        ),
    };
    counts
        .iter()
        .for_each(|(size, count)| text += &format!("  size {size}: {count}\n"));
    if !sets.is_empty() {
        text += &format!(
            "greedy cover of {} (columns from 0): {}\n",
            greedy.len(),
            spaced(&greedy)
        );
        let (size, columns) = (smallest.columns.len(), spaced(&smallest.columns));
        text += &match (size < greedy.len(), smallest.is_minimum) {
            (true, true) => format!("minimum cover of {size}: {columns}\n"),
            (true, false) => format!("smaller cover of {size}, not proved minimum: {columns}\n"),
            (false, true) => "no cover of these sets is smaller\n".into(),
            (false, false) => "a limited search found no smaller cover\n".into(),
        };
    }
    sets.iter()
        .filter(|_| list)
        .for_each(|set| text += &(spaced(set) + "\n"));
    let json = json!({
        "max_size": max_size,
        "exhaustive": exhaustive,
        "counts": counts,
        "cover": greedy,
        "smallest_cover": smallest.columns,
        "smallest_cover_is_minimum": smallest.is_minimum,
        "sets": sets,
    });
    (json, text)
}
