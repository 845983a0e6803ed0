//! `cito code inspect`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use serde_json::json;

use super::spaced;
use crate::cli::common::{Console, Exit, Finish};
use crate::cluster::options::read_matrix;
use crate::design::cycles::{self, MAX_CYCLE_LENGTH};

/// For each cycle length: a second or two, and at most a million cycles.
const CYCLE_STEPS: u64 = 1_000_000_000;
/// Elimination costs up to rows × columns × rank bit operations. This many take some seconds.
const MAX_RANK_WORK: u64 = 1 << 41;

#[derive(clap::Args)]
pub struct Args {
    /// An alist, or - for standard input
    file: PathBuf,
    /// The longest cycles to count [default: the girth plus 2]
    #[arg(long, value_name = "G", value_parser = RangedU64ValueParser::<usize>::new().range(4..=MAX_CYCLE_LENGTH as u64))]
    max_cycle_length: Option<usize>,
    /// List every cycle that is counted: its EMD, and its columns from 0
    #[arg(long)]
    list_cycles: bool,
}

pub fn tally(values: impl Iterator<Item = usize>) -> BTreeMap<usize, usize> {
    let mut counts = BTreeMap::new();
    values.for_each(|value| *counts.entry(value).or_default() += 1);
    counts
}

fn describe(counts: &BTreeMap<usize, usize>, measure: &str) -> String {
    let parts = counts
        .iter()
        .map(|(value, count)| format!("{count} of {measure} {value}"));
    parts.collect::<Vec<_>>().join(", ")
}

pub fn run(args: Args, console: Console) -> Finish {
    let matrix = read_matrix(&args.file)?;
    let (columns, rows) = (matrix.columns().len(), matrix.rows().len());
    let work = columns as u64 * rows as u64 * columns.min(rows) as u64;
    let rank = (work <= MAX_RANK_WORK).then(|| matrix.rank());
    let girth = cycles::girth(&matrix);
    let [column_degrees, row_degrees] =
        [matrix.columns(), matrix.rows()].map(|lists| tally(lists.iter().map(Vec::len)));
    let digest = hex::encode(matrix.digest());

    let mut text = String::new();
    let mut line = |label: &str, value: String| text += &format!("{label:10} {value}\n");
    line(
        "columns",
        format!("{columns}: {}", describe(&column_degrees, "degree")),
    );
    line(
        "rows",
        format!("{rows}: {}", describe(&row_degrees, "degree")),
    );
    line(
        "rank",
        match rank {
            Some(rank) => format!("{rank}, which leaves {} free symbols", columns - rank),
            None => "not computed: columns x rows x the lesser of the two passes 2^41".into(),
        },
    );
    line(
        "girth",
        girth.map_or("none: there are no cycles".into(), |girth| {
            girth.to_string()
        }),
    );
    line("digest", digest.clone());

    let mut counted = Vec::new();
    let lengths = girth.map(|girth| girth..=args.max_cycle_length.unwrap_or(girth + 2));
    for length in lengths.into_iter().flatten().step_by(2) {
        let label = format!("{length}-cycles");
        let Some(cycles) = cycles::of_length(&matrix, length, CYCLE_STEPS) else {
            line(&label, "not counted: too many, or too long".into());
            counted.push(json!({ "length": length, "count": null }));
            break;
        };
        let by_emd = tally(cycles.iter().map(|cycle| cycle.emd));
        line(
            &label,
            match cycles.len() {
                0 => "0".into(),
                count => format!("{count}: {}", describe(&by_emd, "EMD")),
            },
        );
        let mut entry = json!({ "length": length, "count": cycles.len(), "by_emd": by_emd });
        if args.list_cycles {
            cycles.iter().for_each(|cycle| {
                line("", format!("EMD {}: {}", cycle.emd, spaced(&cycle.columns)))
            });
            let listed = cycles
                .iter()
                .map(|cycle| json!({ "emd": cycle.emd, "columns": cycle.columns }));
            entry["list"] = listed.collect();
        }
        counted.push(entry);
    }
    let json = json!({
        "columns": columns,
        "rows": rows,
        "rank": rank,
        "girth": girth,
        "digest": digest,
        "column_degrees": column_degrees,
        "row_degrees": row_degrees,
        "cycles": counted,
    });
    console.result(&json, || text)?;
    Ok(Exit::Done)
}
