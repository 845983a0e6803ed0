//! `cito plan`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::advice;
use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::file_args::check_inputs_are_kept;
use super::plan_flags::PlanFlags;
use crate::base::text::{self, bytes};
use crate::design::alist;
use crate::planner::comparison::{Alternative, SchemeComparison, compare};
use crate::planner::summary::{PlanSummary, describe, summarise};
use crate::planner::{Plan, TreePlan};
use crate::store::files;

const EXAMPLES: &str = "\
Examples:
  cito plan --nodes 9000 --beta 0.49
  cito plan --nodes 1000 --scheme fingerprint-tree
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
    config: PlanFlags,
}

/// Plans, exports if asked to, and prints the plan beside its alternatives.
pub fn run(args: Args, console: Console) -> Finish {
    let config_file = args.config.config.clone();
    let options = args.config.resolve_unshaped(console)?;
    let inputs = Vec::from_iter(options.code_files().cloned().chain(config_file));
    let request = options.request()?;
    let plan = Plan::new(&request)?;
    if let Some(folder) = &args.export {
        let Some(tree) = plan.tree() else {
            return Err(Failure::input(format!(
                "{} has no matrices to export, and each block's commitment sets who holds which \
                 shard: drop --export, or use --scheme k-secure",
                plan.scheme()
            )));
        };
        export(tree, folder, &inputs)?;
    }
    let summary = summarise(&plan, request.block_bytes);
    let table = if args.no_compare {
        None
    } else {
        let comparison = compare(&request, &summary);
        Some(ComparisonTable::new(&comparison, &summary))
    };
    let output = PlanOutput { summary, table };
    console.result(&output, || output.to_text())?;
    Ok(Exit::Done)
}

/// Writes each layer's matrix, and a line for each node with its symbols for an ordinary quorum. It
/// writes nothing if that would replace one of the plan's `inputs`.
fn export(plan: &TreePlan, folder: &Path, inputs: &[PathBuf]) -> Result<(), Failure> {
    let mut outputs = Vec::new();
    for layer in plan.shape().layers() {
        let matrix = alist::write(plan.coding.codes.code(layer).matrix());
        outputs.push((folder.join(format!("layer-{layer}.alist")), matrix));
    }
    let mut lines = Vec::new();
    for node in plan.node_ids() {
        let symbols = plan.share(node, plan.last_tier()).symbols();
        lines.push(serde_json::to_string(&symbols).map_err(Failure::runtime)?);
    }
    let assignment = format!("[\n{}\n]\n", lines.join(",\n"));
    outputs.push((folder.join("assignment.json"), assignment));

    for (path, _) in &outputs {
        check_inputs_are_kept(inputs, [&Some(path.clone())])?;
    }
    files::create_folder(folder)?;
    for (path, text) in &outputs {
        files::write(path, text.as_bytes())?;
    }
    Ok(())
}

#[derive(Serialize)]
struct PlanOutput {
    #[serde(flatten)]
    summary: PlanSummary,
    #[serde(flatten)]
    table: Option<ComparisonTable>,
}

impl PlanOutput {
    fn to_text(&self) -> String {
        let summary = &self.summary;
        let payload = format!(
            "{} ({} bytes) for a block of {}",
            bytes(summary.payload_bytes),
            summary.payload_bytes,
            bytes(summary.block_bytes as u64)
        );
        let source = match summary.shards {
            Some(_) => "as N times the largest share",
            None => "by the paper's cost expression",
        };
        let formula = format!("{} {source}", bytes(summary.formula_bytes));
        let mut facts = describe(summary);
        facts.push(("payload", payload));
        facts.push(("formula", formula));
        let mut printed = text::facts(facts);
        if let Some(table) = &self.table {
            printed += &table.to_text();
        }
        printed
    }
}

/// A [`SchemeComparison`] in the command line's words.
#[derive(Serialize)]
struct ComparisonTable {
    #[serde(rename = "comparison")]
    rows: Vec<ComparisonRow>,
    /// The scheme that sends least without tiers, or the planned one if no other can serve.
    cheapest: String,
}

impl ComparisonTable {
    fn new(comparison: &SchemeComparison, planned: &PlanSummary) -> Self {
        let replication = ComparisonRow {
            payload_bytes: Some(planned.replication_bytes),
            stored_bytes: Some(planned.block_bytes as u64),
            failure_bound: Some(0.0),
            ..ComparisonRow::computed("replication", "computed: every node is sent the block")
        };
        let reed_solomon = ComparisonRow {
            payload_bytes: Some(comparison.reed_solomon.total),
            stored_bytes: Some(comparison.reed_solomon.share),
            fraud_proof_bytes: Some(comparison.reed_solomon.proof),
            failure_bound: Some(0.0),
            ..ComparisonRow::computed(
                "reed-solomon",
                "computed, not run: 16 rows with Merkle proofs",
            )
        };
        let floor = ComparisonRow {
            payload_bytes: Some(planned.floor_bytes),
            stored_bytes: Some(comparison.floor_share_bytes),
            ..ComparisonRow::computed("floor", "computed: N·b/h")
        };
        let schemes = comparison.alternatives.iter().map(ComparisonRow::of);
        Self {
            rows: schemes.chain([replication, reed_solomon, floor]).collect(),
            cheapest: comparison.cheapest.unwrap_or(planned.scheme).to_string(),
        }
    }

    fn to_text(&self) -> String {
        let head = [
            "scheme",
            "k",
            "sent",
            "stored a node",
            "largest proof",
            "failure bound",
        ];
        let mut rows = vec![text::row(head)];
        rows.extend(self.rows.iter().map(ComparisonRow::cells));
        format!(
            "\n{}\nOf the schemes that cito runs, --scheme {} sends least with an ordinary quorum.\n",
            text::table(&rows, 1..head.len()),
            self.cheapest
        )
    }
}

/// One way to disperse a block. A scheme's figures are those of its cheapest tier.
#[derive(Default, Serialize)]
struct ComparisonRow {
    name: String,
    /// Whether cito runs it. The others are computed for comparison.
    runs: bool,
    k: Option<usize>,
    payload_bytes: Option<u64>,
    stored_bytes: Option<u64>,
    fraud_proof_bytes: Option<u64>,
    failure_bound: Option<f64>,
    note: String,
    /// What the table shows in place of the note of a refused scheme. It leaves off the way out,
    /// which is the other rows.
    #[serde(skip)]
    short_note: Option<String>,
}

impl ComparisonRow {
    fn computed(name: &str, note: &str) -> Self {
        Self {
            name: name.into(),
            note: note.into(),
            ..Self::default()
        }
    }

    fn of(alternative: &Alternative) -> Self {
        let mut row = Self {
            name: alternative.scheme.to_string(),
            runs: true,
            ..Self::default()
        };
        if alternative.optimistic {
            row.name += " --optimistic";
        }
        match &alternative.summary {
            Ok(summary) => {
                let cheapest_tier = summary.tiers[0];
                row.k = Some(cheapest_tier.k);
                row.payload_bytes = Some(summary.payload_bytes);
                row.stored_bytes = Some(summary.stored_bytes);
                row.fraud_proof_bytes = Some(summary.fraud_proof_bytes as u64);
                row.failure_bound = summary.failure_bound;
                if alternative.optimistic {
                    row.note = format!("if {} nodes vote", cheapest_tier.votes);
                }
            }
            Err(error) => {
                row.note = advice::plan(error);
                row.short_note = Some(advice::plan_headline(error));
            }
        }
        row
    }

    fn cells(&self) -> Vec<String> {
        let or_dash = |cell: Option<String>| cell.unwrap_or_else(|| "-".into());
        vec![
            self.name.clone(),
            or_dash(self.k.map(|k| k.to_string())),
            or_dash(self.payload_bytes.map(bytes)),
            or_dash(self.stored_bytes.map(bytes)),
            or_dash(self.fraud_proof_bytes.map(bytes)),
            or_dash(self.failure_bound.map(probability)),
            self.short_note.as_ref().unwrap_or(&self.note).clone(),
        ]
    }
}

fn probability(bound: f64) -> String {
    if bound == 0.0 {
        "0".into()
    } else {
        format!("{bound:.1e}")
    }
}
