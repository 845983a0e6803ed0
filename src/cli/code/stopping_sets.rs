//! `cito code stopping-sets`.

use std::path::PathBuf;

use super::matrix_args::MatrixArgs;
use super::progress::Countdown;
use super::search_flags::{Thoroughness, Threads, search_size};
use crate::cli::console::Console;
use crate::cli::exit::{Exit, Failure, Finish};
use crate::cli::file_args::{
    check_inputs_are_kept, check_outputs, check_result_has_room, print_result,
    takes_standard_output,
};
use crate::cluster::matrices::shell_word;
use crate::design::certificate::CodeCertificate;
use crate::design::stopping_sets::{PARTS, Search};
use crate::lab::codes::Findings;
use crate::lab::codes::resumable::{ResumableSearch, SavePoint, SearchEvent};
use crate::store::files;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    matrix: MatrixArgs,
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

impl Args {
    fn save_point(&self, search: &Search) -> SavePoint {
        match &self.checkpoint {
            Some(path) => SavePoint::Named(path.clone()),
            None if self.no_checkpoint => SavePoint::Nowhere,
            None => SavePoint::in_cache(search),
        }
    }

    /// The command that a certificate records, for whoever wants to search again.
    fn search_command(&self) -> String {
        let file = shell_word(&self.matrix.file);
        let max_size = self.max_size;
        let as_written = if self.matrix.as_written {
            " --as-written"
        } else {
            ""
        };
        format!("cito code stopping-sets {file} --max-size {max_size}{as_written}")
    }
}

/// Prints the sets and their covers. The checkpoint is removed only once the search has finished
/// and any certificate is written.
pub fn run(args: Args, console: Console) -> Finish {
    if takes_standard_output([&args.checkpoint]) {
        return Err(Failure::input(
            "a checkpoint is read again, so it needs a file",
        ));
    }
    let matrix = args.matrix.read(console)?;
    check_outputs([&args.certificate])?;
    let is_piped = takes_standard_output([&args.certificate]);
    check_result_has_room(is_piped, console.json)?;
    check_inputs_are_kept([&args.matrix.file], [&args.certificate, &args.checkpoint])?;
    if args.certificate.is_some() && args.certificate == args.checkpoint {
        return Err(Failure::input(
            "the checkpoint is removed at the end: give the certificate another file",
        ));
    }
    let mode = args.thoroughness.mode();
    let search = Search::new(&matrix, args.max_size, mode).map_err(Failure::input)?;
    let save_point = args.save_point(&search);
    let sets = search_with_countdown(&search, &save_point, &args.threads, console)?;

    if let Some(path) = &args.certificate {
        let certificate = CodeCertificate {
            build_command: args.built_by.clone(),
            search_command: args.search_command(),
            ..CodeCertificate::new(&matrix, args.max_size, sets.clone())
        };
        files::write(path, certificate.to_text().as_bytes())?;
    }
    save_point.clear();

    let findings = Findings::new(sets, args.max_size, mode);
    print_result(console, is_piped, &findings.to_json(), || {
        let mut text = findings.summary();
        if args.list {
            text += &findings.set_lines();
        }
        text
    })?;
    Ok(Exit::Done)
}

fn search_with_countdown(
    search: &Search,
    save_point: &SavePoint,
    threads: &Threads,
    console: Console,
) -> Result<Vec<Vec<u32>>, Failure> {
    let pool = threads.pool()?;
    let on_discard = |error| console.warn(&format!("{error}; starting again"));
    let search = ResumableSearch::open(search, save_point, on_discard)?;
    let done = search.parts_done();
    let countdown = Countdown::new("parts searched", done, PARTS, console);
    if done > 0
        && let Some(path) = save_point.path()
    {
        countdown.note(&format!(
            "resuming from {}: {done} of {PARTS} parts are done",
            path.display()
        ));
    }
    pool.install(|| search.finish(|event| show(event, &countdown)))
        .map_err(Failure::input)
}

fn show(event: SearchEvent, countdown: &Countdown) {
    match event {
        SearchEvent::PartDone => countdown.tick(),
        SearchEvent::FirstSaved(path) => countdown.note(&format!(
            "progress is kept in {}: if stopped, the same command resumes",
            path.display()
        )),
        SearchEvent::SaveFailed(error) => {
            countdown.warn(&format!("{error}; progress is not kept"));
        }
    }
}
