//! `cito plan`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::common::{Console, Exit, Failure, Finish};
use crate::base::text::{self, bytes};
use crate::cluster::options::Config;
use crate::design::alist;
use crate::planner::Plan;
use crate::planner::summary::{Comparison, PlanSummary, compare, describe, summarise};
use crate::store::files;

const EXAMPLES: &str = "\
Examples:
  cito plan --nodes 9000 --beta 0.49
  cito plan --nodes 16 --faulty 5 --scheme exact --seed 1 --export plan";

/// Work out a dispersal's cost and guarantee without running it, and compare the schemes
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Write each layer's matrix, as decoded with, and each node's symbols
    #[arg(long, value_name = "DIR")]
    export: Option<PathBuf>,
    /// Plan the chosen scheme alone
    #[arg(long)]
    no_compare: bool,
    #[command(flatten)]
    config: Config,
}

#[derive(Serialize)]
struct Output<'a> {
    #[serde(flatten)]
    summary: &'a PlanSummary,
    #[serde(flatten)]
    comparison: &'a Option<Comparison>,
}

pub fn run(args: Args, console: Console) -> Finish {
    let request = args.config.resolve()?.request()?;
    let plan = Plan::new(&request)?;
    args.export
        .iter()
        .try_for_each(|folder| export(&plan, folder))?;
    let summary = summarise(&plan, request.block_bytes);
    let comparison = (!args.no_compare).then(|| compare(&request, &summary));
    console.result(
        &Output {
            summary: &summary,
            comparison: &comparison,
        },
        || {
            let mut facts = describe(&summary);
            let payload = format!(
                "{} ({} bytes) for a block of {}",
                bytes(summary.payload_bytes),
                summary.payload_bytes,
                bytes(summary.block_bytes as u64)
            );
            facts.extend([
                ("payload", payload),
                (
                    "formula",
                    format!(
                        "{} by the paper's cost expression",
                        bytes(summary.formula_bytes)
                    ),
                ),
            ]);
            let compared = comparison.iter().map(|all| {
                format!(
                    "\n{}\nThe cheapest with an ordinary quorum, Reed-Solomon aside, is {}.\n",
                    all.table(),
                    all.cheapest
                )
            });
            text::facts(facts) + &compared.collect::<String>()
        },
    )?;
    Ok(Exit::Done)
}

fn export(plan: &Plan, folder: &Path) -> Result<(), Failure> {
    files::create_folder(folder)?;
    for layer in plan.shape().layers() {
        files::write(
            &folder.join(format!("layer-{layer}.alist")),
            alist::write(plan.coding.code(layer).matrix()).as_bytes(),
        )?;
    }
    let nodes = plan.node_ids().map(|node| {
        serde_json::to_string(&plan.share(node, plan.assignment.last_tier()).symbols())
    });
    let nodes = nodes
        .collect::<Result<Vec<_>, _>>()
        .map_err(Failure::runtime)?;
    Ok(files::write(
        &folder.join("assignment.json"),
        format!("[\n{}\n]\n", nodes.join(",\n")).as_bytes(),
    )?)
}
